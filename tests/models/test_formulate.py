"""The AbstractModels, `Problem.data` and `Problem.formulate`, solved by Pyomo's own interfaces."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity

import cmp_pyomo as cmp
from tests.small_models import (
    FORMULATIONS,
    enumerated,
    exponential,
    one_row,
    parabola,
    random_problem,
    solved,
    text_of,
    workshop,
)
from tests.support import need


def from_file(name, file="orders.dat"):
    return getattr(cmp.models, name)().create_instance(str(cmp.instances.example(file)))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("mip", 390),
        # Both first steps charge more for a shortfall than making costs, so the hours run out.
        # An hour saves 196, 72 and 73.5 in direct DC, which leaves 7.5 tables short.
        ("direct_dc", 4 * 30 + 12 * 2.5 + 3 * 30 + 300 * 7.5),
        ("penalty_dc", 4 * 30 + 12 * 2.5 + 3 * 30 + 3000 * 7.5),
        # A unit short costs at most 0.6, so nothing is made.
        ("one_sided_qp", 0.01 * (30**2 + 10**2 + 30**2)),
        ("qp", 1e-6 * (30**2 + 10**2 + 30**2)),
    ],
)
def test_each_model_instantiates_from_the_bundled_file(name, value):
    assert isinstance(getattr(cmp.models, name)(), pyo.AbstractModel)
    assert solved(from_file(name)) == pytest.approx(value, rel=1e-5)


def test_the_native_mpcc_goes_through_pyomos_transformations():
    instance = from_file("mpcc")
    assert instance.switch.ctype is Complementarity
    pyo.TransformationFactory("mpec.simple_disjunction").apply_to(instance)
    pyo.TransformationFactory("gdp.bigm").apply_to(instance)
    assert solved(instance) == pytest.approx(390)


def test_a_data_file_holds_groups_budgets_and_a_quadratic():
    need("scip")
    instance = from_file("mip", "tracking.dat")
    assert solved(instance, "scip_direct") == pytest.approx(2, abs=1e-5)
    assert {c: round(z.value) for c, z in instance.z.items()} == {"box": 1, "total": 0}
    with pytest.raises(cmp.UnsupportedError, match="budget `wishes`"):
        from_file("direct_dc", "tracking.dat")


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("sense", ["minimize", "maximize"])
def test_the_exact_formulations_match_enumeration(seed, sense):
    problem = random_problem(seed, sense=sense)
    best = enumerated(seed) * (1 if sense == "minimize" else -1)
    for instance in (
        problem.formulate("mip"),
        problem.formulate("mpcc", complementarity="disjunctive"),
        cmp.models.mip().create_instance(problem.data()),
    ):
        assert solved(instance) == pytest.approx(best, abs=1e-5)
        assert problem.evaluate(instance).objective == pytest.approx(best, abs=1e-5)


def test_a_budget_matches_enumeration():
    problem = random_problem(1, at_most=3)
    best = enumerated(1, penalty=0, at_most=3)
    assert solved(problem.formulate("mip")) == pytest.approx(best, abs=1e-5)
    assert solved(problem.formulate("mpcc", complementarity="disjunctive")) == pytest.approx(best)


@pytest.mark.parametrize("name", FORMULATIONS[2:])
def test_data_and_formulate_give_the_same_model(name):
    need("gurobi")
    weights = np.arange(1, 8) / 2
    terms = {"penalty": 2, "weights": weights, "max_excess": 4}
    problem = random_problem(3, one_sided=True, quadratic=True, sense="maximize", **terms)
    instance = getattr(cmp.models, name)().create_instance(problem.data())
    assert solved(instance, "gurobi") == pytest.approx(solved(problem.formulate(name), "gurobi"))


def test_least_squares_become_a_quadratic():
    problem = cmp.Problem.from_arrays([[1.0]], 0, None, least_squares=([[1.0]], [-2.0]))
    problem.soften(problem.rows, penalty=3)
    # (x + 2)² + 3 (−x)⁺ is least at −½.
    assert solved(problem.formulate("direct_dc")) == pytest.approx(3.75)
    assert solved(cmp.models.direct_dc().create_instance(problem.data())) == pytest.approx(3.75)


@pytest.mark.parametrize("name", FORMULATIONS)
def test_the_users_model_is_left_alone(name):
    problem = workshop(penalty=100)
    before = text_of(problem.model)
    copy = problem.formulate(name)
    assert text_of(problem.model) == before
    assert copy.hours.active and not copy.order["chairs"].active and not copy.cost.active


def test_a_copy_keeps_its_mutable_params():
    m = pyo.ConcreteModel()
    m.p = pyo.Param(initialize=2, mutable=True)
    m.x = pyo.Var(bounds=(0, 10))
    m.cost, m.wish = pyo.Objective(expr=m.x), pyo.Constraint(expr=m.x >= m.p)
    problem = cmp.Problem(m)
    problem.soften(m.wish, penalty=5)
    copy = problem.formulate("direct_dc")
    assert solved(copy) == pytest.approx(2)
    copy.p = 8
    assert solved(copy) == pytest.approx(8)


def test_soft_bounds_fixed_variables_ranges_and_blocks():
    m = pyo.ConcreteModel()
    m.off = pyo.Block()
    m.off.y = pyo.Var(bounds=(0, 2))
    m.off.deactivate()
    m.x, m.k = pyo.Var(within=pyo.NonNegativeReals), pyo.Var(initialize=1)
    m.k.fix()
    m.cmp = pyo.Constraint(expr=pyo.inequality(-10, m.x, 10))
    m.near = pyo.Constraint(expr=pyo.inequality(m.off.y - 3, m.x, m.off.y + 1))
    m.never = pyo.Constraint(expr=m.k >= 2)
    m.cost = pyo.Objective(expr=m.x)
    problem = cmp.Problem(m)
    problem.soften(m.x, penalty=1)
    problem.soften([m.near, m.never], penalty=20)
    copy = problem.formulate("mip")
    assert solved(copy) == pytest.approx(-3 + 1 + 20)
    assert (copy.x.value, m.x.value, m.x.lb) == (pytest.approx(-3), None, 0)


def test_a_nonlinear_model_is_formulated_and_has_no_generic_data():
    need("scip")
    assert solved(exponential(5).formulate("mip"), "scip_direct") == pytest.approx(np.log(2), 1e-5)
    with pytest.raises(cmp.UnsupportedError, match="formulate"):
        exponential(5).data()


def test_a_dc_step_touches_its_objective_at_the_point():
    # At x = −2 the row is far. The step is (x + 2)² + 3 (−x)⁺ − 3 (−x − 1), least there.
    step = parabola(3).formulate("direct_dc", epsilon=1, at=[-2])
    assert cmp.models.linearize(step) == pytest.approx(3)
    assert (solved(step), step.x[0].value) == pytest.approx((3, -2))
    step.x[0].value = -0.25
    assert cmp.models.linearize(step) == pytest.approx(1.75**2 + 0.75)
    assert (solved(step), step.x[0].value) == pytest.approx((3.75, -0.5))


def test_stages_hold_the_goals_before_them():
    problem = workshop(priority=1)
    with pytest.raises(cmp.InputError, match=r"stage=: 0 \(priority 1\), 1 \(objective\)"):
        problem.formulate("mip")
    assert solved(problem.formulate("mip", stage=0)) == pytest.approx(1)
    assert solved(problem.formulate("mip", stage="objective")) == pytest.approx(210)
    assert solved(problem.formulate("mip", stage=1, reached=[2])) == pytest.approx(90)
    assert solved(problem.formulate("mip", stage=1, reached=problem.solve())) == pytest.approx(210)


def test_m_is_derived_or_vouched_for_and_never_guessed():
    problem = one_row([(0, None)], lambda x: x, lambda x: x <= -1, penalty=3)
    for name, parameters in (("mip", {}), ("mpcc", {"complementarity": "disjunctive"})):
        with pytest.raises(cmp.UnsupportedError, match=r"`wish`: `x\[0\]` has no upper bound"):
            problem.formulate(name, **parameters)
        assert solved(problem.formulate(name, big_m=50, **parameters)) == pytest.approx(3)
    problem.model.y = pyo.Var(bounds=(1, 2))
    problem.model.total = pyo.Constraint(expr=problem.model.x[0] + problem.model.y <= 8)
    assert problem.formulate("mip").cmp.M["wish.upper"] == pytest.approx(8)
    assert problem.data()[None]["M"] == {"wish.upper": pytest.approx(8)}


@pytest.mark.parametrize(
    ("name", "parameters", "words"),
    [
        ("mipp", {}, "Did you mean 'mip'"),
        ("direct_dc", {"epsilom": 1}, "Did you mean 'epsilon'"),
        ("direct_dc", {"epsilon": 0}, "above 0"),
        ("direct_dc", {"at": {"make[chairs]": 1}}, r"make\[tables\]` has no finite value"),
        ("penalty_dc", {"gamma": 100}, "more than the penalty"),
        ("mpcc", {"complementarity": "smoth"}, "Did you mean 'smooth'"),
        ("mpcc", {"mpec_bound": 1}, "smooth"),
        ("mip", {"stage": 1}, "no stage 1"),
        ("qp", {"alpha": 1}, "below 1"),
    ],
)
def test_bad_parameters_are_named(name, parameters, words, caplog):
    with pytest.raises(cmp.InputError, match=words):
        workshop(penalty=100).formulate(name, **parameters)
    assert not caplog.records


def test_qp_refuses_a_range():
    problem = one_row([(0, 9)], lambda x: x, lambda x: pyo.inequality(1, x, 2), penalty=1)
    with pytest.raises(cmp.UnsupportedError, match="one_sided_qp"):
        problem.formulate("qp")


def test_the_native_mpcc_bounds_each_excess_that_can_be_bounded():
    """The hard row keeps x below 4, so x <= 1 is passed by 3 at most. Nothing limits y."""
    problem = cmp.Problem.from_arrays([[1, 0], [0, 1], [1, 0]], None, [1, 1, 4], c=[-1, 0])
    family = problem.soften(problem.rows[:2], penalty=2)
    assert [eta.ub for eta in problem.formulate("mpcc").cmp.eta.values()] == [
        pytest.approx(3),
        None,
    ]
    problem.remove(family)
    problem.soften(problem.rows[0], penalty=2)
    instance = problem.formulate("mpcc")
    for name in ("mpec.simple_disjunction", "gdp.bigm"):
        pyo.TransformationFactory(name).apply_to(instance)
    assert solved(instance) == pytest.approx(-4 + 2)
