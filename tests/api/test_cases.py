"""Small models with answers worked out by hand. Each stands for a kind of fault."""

import math

import pyomo.environ as pyo
import pytest

import cmp_pyomo as cmp
from tests.builders import maximize, minimize, model_with, rows
from tests.support import need


@pytest.fixture(params=["auto", "mip", "search"])
def method(request):
    return request.param


def close(value):
    return pytest.approx(value, rel=1e-6, abs=1e-6)


def check(problem, method, **expected):
    result = problem.solve(method)
    assert {name: getattr(result, name) for name in expected} == close(expected)
    assert result.status == "optimal" or (
        method == "search" and result.status in ("local", "feasible")
    )
    return result


def softened(model, *expressions, **terms):
    problem = cmp.Problem(model)
    problem.soften(rows(model, *expressions), **terms)
    return problem


def test_a_tiny_binary_does_not_open_a_big_m_row(method):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2, 3], bounds=(-1e7, 1e7))
    rows(m, m.x[1] + m.x[2] + m.x[3] == 1, m.x[1] + 2 * m.x[2] + 3 * m.x[3] == 5, name="hard")
    problem = cmp.Problem(m)
    problem.sparsify(m.x)
    assert (check(problem, method, count=2).x == 0).sum() == 1


def test_no_default_m_cuts_off_the_answer(method):
    m = model_with(x=(0, 1e7))
    check(softened(m, m.x <= 0, m.x >= 5e6, m.x >= 6e6), method, count=1)


def test_solver_slack_is_no_violation(method):
    m = model_with(x=(0, 3e6))
    maximize(m, m.x)
    check(softened(m, m.x <= 2e6, penalty=2e6), method, objective=2e6, count=0)


def test_equalities_and_ranges_count_once(method):
    m = model_with(x=(-10, 10))
    minimize(m, m.x)
    check(softened(m, m.x == 4, (1, m.x, 2), (1.5, m.x, 3), penalty=10), method, objective=11.5)


def test_a_range_with_variable_ends(method):
    m = model_with(x=(0, 10), y=(0, 2))
    maximize(m, m.x)
    problem = softened(m, pyo.inequality(m.y - 1, m.x, m.y + 1), penalty=10)
    assert check(problem, method, objective=3).families["size"].tolist() == [1]


@pytest.mark.parametrize(("penalty", "objective"), [(3, 7), (7, 4)])
def test_a_price_is_taken_off_a_maximum(method, penalty, objective):
    m = model_with(x=(0, 10))
    maximize(m, m.x)
    check(softened(m, m.x <= 4, penalty=penalty), method, objective=objective)


def open_ended(**terms):
    m = model_with(x=(0, None))
    minimize(m, -m.x)
    return softened(m, m.x <= 1, m.x <= 2, **terms)


@pytest.mark.parametrize("terms", [{"penalty": 1}, {"penalty": 1e6}, {"at_most": 2}])
def test_unbounded_once_rows_are_dropped(method, terms):
    result = open_ended(**terms).solve(method)
    assert (result.status, result.x, result.objective) == ("unbounded", None, None)


@pytest.mark.parametrize(("budget", "objective"), [(0, -1), (1, -2)])
def test_a_budget_keeps_it_bounded(method, budget, objective):
    check(open_ended(at_most=budget), method, objective=objective)


def test_ranked_counts_are_an_answer_when_the_objective_is_unbounded(method):
    m = model_with(x=(0, None), y=(0, 1))
    minimize(m, -m.x)
    result = softened(m, m.y >= 2).solve(method)
    assert (result.status, result.count) == ("feasible", 1)
    assert "unbounded" in result.warnings[0]


def test_fixed_variables_and_constant_rows(method):
    m = model_with(x=(0, 1), y=(0, 5))
    problem = softened(m, m.x + m.y <= 2, m.y >= 1)
    for fixed, count in [(None, 0), (5, 1), (0, 1), (None, 0)]:
        m.y.unfix() if fixed is None else m.y.fix(fixed)
        check(problem, method, count=count)


def test_mutable_params_are_read_afresh(method):
    m = model_with(x=(0, 10))
    m.p = pyo.Param(initialize=2, mutable=True)
    minimize(m, m.x)
    problem = softened(m, m.x >= m.p, penalty=5)
    check(problem, method, objective=2)
    m.p = 8
    check(problem, method, objective=5)


def test_indexed_and_deactivated_blocks(method):
    m = model_with(x=(0, 10))
    minimize(m, m.x)
    m.b = pyo.Block([2, 5, 9])
    for least, block in m.b.items():
        block.c = pyo.Constraint(expr=m.x >= least)
    problem = cmp.Problem(m)
    problem.soften(m.b, penalty=3.5)
    line = check(problem, method, objective=8.5).violations.iloc[0]
    assert (line["name"], line["index"]) == ("b[9].c", 9)
    m.b[9].deactivate()
    check(problem, method, objective=5)


def test_a_variable_on_a_deactivated_block(method):
    m = model_with(x=(0, 10))
    m.b = pyo.Block()
    m.b.y = pyo.Var(bounds=(0, 4))
    m.b.deactivate()
    minimize(m, m.x)
    check(softened(m, m.x + m.b.y >= 6, penalty=5), method, objective=2)


def test_a_reference_does_not_count_a_row_twice(method):
    m = model_with(x=(0, 10))
    minimize(m, m.x)
    m.again = pyo.Reference(rows(m, m.x >= 3))
    problem = cmp.Problem(m)
    problem.soften(m, penalty=2)
    check(problem, method, objective=2, count=1)


def test_a_variable_in_a_dropped_row_only(method):
    m = model_with(y=(2, 3))
    check(softened(m, m.y <= 1), method, count=1)
    assert 2 <= m.y.value <= 3


@pytest.mark.parametrize(("penalty", "objective"), [(1, 1), (5, 4)])
def test_a_quadratic_objective(method, penalty, objective):
    m = model_with(x=(-5, 5))
    minimize(m, (m.x + 2) ** 2)
    check(softened(m, m.x >= 0, penalty=penalty), method, objective=objective)


def stuck_at_zero():
    m = model_with(x=(-10, 10))
    minimize(m, (m.x - 3) ** 2)
    problem = cmp.Problem(m)
    problem.sparsify(m.x, penalty=4)
    return problem


def test_a_start_at_zero_does_not_trap(method):
    assert stuck_at_zero().solve(method, start={"x": 0}).objective == close(4)


def test_a_trapped_method_does_not_say_optimal():
    result = stuck_at_zero().solve("direct_dc", start={"x": 0}, epsilon=0.01)
    assert result.objective == close(9)
    assert result.status != "optimal"


def test_the_frontier_reaches_a_count_that_no_penalty_does(method):
    m = model_with(x=(0, 10))
    minimize(m, m.x)
    frontier = softened(m, m.x >= 10, m.x >= 9).frontier(method=method)
    assert [(r.count, r.base_objective) for r in frontier] == [(0, 10), (1, 9), (2, 0)]


def test_a_share_is_of_the_weight(method):
    m = model_with(x=(0, 10))
    maximize(m, m.x)
    limits = (m.x <= k for k in (1, 2, 3, 4))
    check(softened(m, *limits, weights=[1, 1, 1, 7], at_most="30%"), method, objective=4)


def test_a_share_is_not_rounded_down(method):
    m = model_with(x=(0, 200))
    maximize(m, m.x)
    problem = softened(m, *(m.x <= k for k in range(1, 101)), at_most="29%")
    check(problem, method, objective=30, count=29)


@pytest.mark.parametrize(("penalty", "objective"), [(1, -1.25), (0.5, -2)])
def test_quadratic_cross_terms(method, penalty, objective):
    m = model_with(x=(-10, 10), y=(-10, 10))
    minimize(m, m.x**2 + m.y**2 + m.x * m.y - 3 * m.x - 3 * m.y)
    problem = cmp.Problem(m)
    problem.sparsify([m.x, m.y], penalty=penalty)
    check(problem, method, objective=objective)


@pytest.mark.parametrize("sense", ["OBJSENSE MAX", "OBJSENSE\n    MAX"])
def test_mps_conventions(method, sense, tmp_path):
    path = tmp_path / "ranged.mps"
    path.write_text(
        f"NAME ranged\n{sense}\nROWS\n N gain\n E band\nCOLUMNS\n    x gain 1 band 1\n"
        "RHS\n    rhs band 5 gain -7\nRANGES\n    rng band -3\nBOUNDS\n UP bnd x 10\nENDATA\n"
    )
    problem = cmp.read(path)
    problem.soften(problem.rows, penalty=100)
    check(problem, method, objective=12)
    assert problem.evaluate([0]).violations["limit"].tolist() == [2]


def test_a_failed_call_leaves_no_debris(method):
    m = model_with(x=(0, 10))
    soft = rows(m, m.x >= 1, m.x <= 0)
    before = [c.name for c in m.component_objects()]
    problem = cmp.Problem(m)
    with pytest.raises(cmp.InputError, match=r"soft\[1\]"):
        problem.soften(soft, weights={0: 1, 1: -1})
    assert not problem.families
    assert [c.name for c in m.component_objects(active=True)] == before
    assert problem.solve(method).status == "infeasible"


def test_without_a_point_the_variables_keep_their_values(method):
    m = model_with(x=(None, None))
    m.x = 7
    rows(m, m.x >= 2, m.x <= 1, name="hard")
    result = softened(m, m.x >= 0, penalty=1).solve(method)
    assert (result.status, result.stop_reason, result.x, m.x.value) == (
        "infeasible",
        "proved",
        None,
        7,
    )


def test_integrality_holds(method):
    m = pyo.ConcreteModel()
    m.n = pyo.Var(within=pyo.Integers, bounds=(0, 5))
    check(softened(m, m.n >= 1.2, m.n <= 1.8), method, count=1)


def test_l1_is_not_the_count(method):
    m = model_with(x=(0, 20))
    problem = softened(m, m.x <= 0, m.x <= 1, 10 * m.x >= 50)
    check(problem, method, count=1)
    assert problem.solve("l1").count == 2


def test_a_group_counts_once(method):
    m = model_with(x=(0, 10), y=(0, 10))
    minimize(m, m.x + m.y)
    problem = softened(m, m.x >= 4, m.y >= 4, penalty=5, group_by=lambda _: "both")
    problem.soften(rows(m, m.x >= 1, name="other"), penalty=5)
    result = check(problem, method, objective=6, count=1)
    assert result.violations["condition"].tolist() == ["both", "both"]


def test_a_larger_priority_comes_first(method):
    m = model_with(x=(0, 10))
    problem = softened(m, m.x >= 8, priority=1)
    problem.soften(rows(m, m.x <= 1, m.x <= 2, name="other"), priority=0)
    assert check(problem, method, count=2).stages["value"].tolist() == [0, 2, 0]
    assert m.x.value >= 8


def test_a_cap_is_hard(method):
    m = model_with(x=(0, 10))
    minimize(m, m.x)
    check(softened(m, m.x >= 9, max_excess=4, penalty=1), method, objective=6)


@pytest.mark.parametrize(("penalty", "objective"), [(5, -math.sqrt(2)), (2, -2)])
def test_a_convex_quadratic_row(method, penalty, objective):
    m = model_with(x=(-2, 2), y=(-2, 2))
    minimize(m, -m.x - m.y)
    check(softened(m, m.x**2 + m.y**2 <= 1, penalty=penalty), method, objective=objective)


@pytest.mark.parametrize(("penalty", "objective"), [(5, math.log(2)), (1, 2)])
def test_a_nonlinear_row_claims_only_what_is_known(penalty, objective):
    need("scip")
    m = model_with(x=(0, 3))
    maximize(m, m.x)
    problem = softened(m, pyo.exp(m.x) <= 2, penalty=penalty)
    for convex, status in ((False, "feasible"), (True, "optimal")):
        result = problem.solve(assume_convex=convex)
        assert (result.objective, result.status) == (close(objective), status)


def test_a_repair_gives_up_no_more_than_it_must(method):
    m = model_with(x=(0, 99))
    minimize(m, m.x)
    problem = softened(m, m.x >= 100)
    repaired = problem.repair(method)
    assert (m.x.value, repaired.violations["excess"][0], repaired.status) == (99, 1, "optimal")
    problem.solve(method)
    assert m.x.value == 0


def test_an_unspent_budget_is_spent(method):
    m = model_with(x=(0, 10))
    maximize(m, m.x)
    problem = softened(m, m.x <= 1, at_most=1)
    check(problem, method, objective=10)
    assert problem.certify({"x": 1}).local_minimizer is False
