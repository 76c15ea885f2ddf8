"""What a planner is shown of an IMRT plan."""

import cmp_pyomo as cmp
from cmp_pyomo.instances import DoseCase, imrt, proton
from tests.instances.test_imrt import LADDER


def test_the_page_of_a_missed_goal():
    plan = imrt(LADDER, "PTV=50", goal=["PTV:Dmin>=45", "Organ:Dmax<=8"]).solve()
    page = plan.report()
    assert "Organ:Dmax&lt;=8 is missed" in page and "Nothing is violated" not in page
    assert page.index("not a medical device") < page.index("Goals met")
    chart = cmp.read_result(plan.to_json()).charts["dvh"]
    assert [(m.x, m.y, m.upwards) for m in chart.marks if m.y is not None] == [
        (45, 100, True),
        (8, 0, False),
    ]
    assert chart.caption in page and "▲" in chart.caption


def test_a_histogram_says_when_it_is_cut():
    case = DoseCase([[1.0], [40.0]], {"PTV": [0], "Body": [1]})
    problem = imrt(case, "PTV=50", spare="Body=30")
    assert "ends at 75 Gy" in problem.evaluate([50]).charts["dvh"].caption
    assert "ends at" not in problem.evaluate([1]).charts["dvh"].caption


def test_a_comparison_names_the_method_without_a_plan():
    problem = imrt(LADDER, "PTV=50", spare="Organ=25")
    good = problem.solve()
    problem.add_rows([1], None, -1)
    both = problem.compare({"first": good, "second": problem.solve()})
    assert both.extra["comparison"]["status"].tolist() == ["optimal", "infeasible"]
    assert "second gave no plan" in both.warnings[-1]
    assert [mark.x for mark in both.charts["dvh Organ"].marks] == [25]
    assert both.charts["dvh PTV"].from_zero


def test_limits_that_would_do_nothing():
    def warnings(case=LADDER, **given):
        return imrt(case, "PTV=50", **given).evaluate([50]).warnings

    assert "write 4500cGy" in warnings(goal="Organ:Dmax<=4500")[0]
    assert "write 4500cGy" in warnings(spare="Organ=4500")[0]
    assert warnings(spare="Organ=4500 cGy", goal="Organ:Dmax<=4500cGy") == []
    inside = DoseCase([[1.0], [1.0]], {"PTV": [0, 1], "Urethra": [1]})
    assert "No voxel of Urethra counts as spared" in warnings(inside, spare="Urethra=45")[0]


def test_doses_in_centigray():
    plan = imrt(LADDER, "PTV=5000cGy", spare="Organ = 25 Gy").evaluate([50])
    assert plan.extra["structures"]["prescribed"].tolist() == [50, 25]


def test_a_proton_plan_warns_of_a_hot_spot():
    case = DoseCase([[1.0, 0], [0, 1], [40, 40]], {"PTV": [0, 1], "Body": [2]})
    poor, warning = proton(case, "PTV=50", at_most=1).solve().warnings
    assert "--conform" in poor
    assert "Body gets 2000.0 Gy" in warning and "--spare" in warning
    empty, one, two = proton(case, "PTV=50").frontier()
    assert not empty.warnings and one.warnings[-1] == two.warnings[-1]
    assert "in 2 of 3 plans" in one.warnings[-1]
