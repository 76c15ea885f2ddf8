"""Every form of the step gives the same optimum."""

import pickle
from functools import partial

import numpy as np
import pyomo.environ as pyo
import pytest

import cmp_pyomo as cmp
from cmp_pyomo.core.goals import stage_of
from cmp_pyomo.methods.walks import DirectWalk, PenaltyWalk
from cmp_pyomo.solvers import Status, Step, create
from cmp_pyomo.solvers.factory import Choice
from cmp_pyomo.steppers.dual import DualStepper
from cmp_pyomo.steppers.fallback import Fallback
from cmp_pyomo.steppers.lowered import LoweredStepper
from cmp_pyomo.steppers.persistent import PyomoStepper
from cmp_pyomo.steppers.table import whole_stepper
from cmp_pyomo.steppers.working_set import WorkingSet
from tests.small_models import one_row, random_problem, solved
from tests.support import need

VARIANTS = {
    "plain": {},
    "maximised": {"sense": "maximize"},
    "grouped": {"penalty": 1, "group_by": lambda i: i // 2, "weights": lambda k: 1 + k % 3},
    "capped": {"penalty": 1, "max_excess": 4},
    "quadratic": {"quadratic": True, "sense": "maximize"},
}


def stepper(kind, spec):
    if kind == "dual":
        return Fallback(DualStepper(spec, create("highs")), partial(stepper, "highs", spec))
    if kind == "working set":
        return WorkingSet(spec, partial(whole_stepper, choice=Choice()))
    need(kind)
    solver = create(kind)
    if solver.pyomo_name:
        return Fallback(PyomoStepper(spec, solver), partial(LoweredStepper, spec, solver))
    return LoweredStepper(spec, solver)


def random_steps(spec, count=8):
    """Elastic, hard and dropped conditions, with and without f0 and a linear term."""
    rng, m = np.random.default_rng(1), len(spec.conditions)
    for k in range(count):
        hard = rng.random(m) < rng.choice([0, 2 / m, 0.9])
        weight = rng.uniform(0, 2, m) * (rng.random(m) < 0.7) * ~hard
        linear = rng.normal(size=len(spec.variables)) if k % 2 else None
        yield Step(weight, np.where(hard, 0, spec.conditions.cap), [1, 0, 0.5][k % 3], linear)


def value_of(spec, step, x):
    """The step's objective, worked out from the rows alone."""
    values, excess = spec.rows.matrix @ x, np.zeros(len(step.cap))
    over = np.maximum(spec.rows.lower - values, values - spec.rows.upper)
    np.maximum.at(excess, spec.conditions.of_row, over)
    assert (excess <= step.cap + 1e-6).all()
    linear = 0 if step.linear is None else step.linear @ x
    return step.factor * spec.objective.value(x) + linear + step.weight @ excess


PAIRS = [
    (kind, variant)
    for kind in (
        "clarabel",
        "gurobi",
        "scip",
        "ipopt",
        "dual",
        "working set",
        "pyomo:highs",
        "cbc",
        "glpk",
    )
    for variant in VARIANTS
    if not (kind in ("cbc", "glpk", "dual") and variant == "quadratic")
    and (kind, variant) != ("dual", "grouped")
]


@pytest.mark.parametrize(("kind", "variant"), PAIRS)
def test_steppers_agree(kind, variant):
    spec = random_problem(4, m=300 if kind == "working set" else 12, **VARIANTS[variant])
    if kind == "working set" and variant == "capped":
        spec = random_problem(4, m=300, penalty=1, max_excess=6)
    spec, seen = spec.spec(), set()
    reference, other = stepper("highs", spec), stepper(kind, spec)
    for step in random_steps(spec):
        expected, found = reference.solve(step), other.solve(step)
        assert found.status is expected.status
        seen.add(found.status)
        if found.status is Status.OPTIMAL:
            assert found.objective == pytest.approx(expected.objective, abs=1e-5)
            assert value_of(spec, step, found.x) == pytest.approx(expected.objective, abs=1e-5)
    assert seen == {Status.OPTIMAL, Status.INFEASIBLE}


@pytest.mark.parametrize(
    "kind", ["highs", "clarabel", "ipopt", "dual", "pyomo:highs", "cbc", "glpk"]
)
def test_pressure_and_unboundedness(kind):
    problem = cmp.Problem.from_arrays([[2.0], [1.0]], None, [2, 5], c=[3], sense="maximize")
    problem.soften(problem.rows, penalty=1)
    spec = problem.spec()
    steps = stepper(kind, spec)
    kept = steps.solve(Step.restricted(spec, np.array([True, True])))
    assert [kept.objective, *kept.pressure] == pytest.approx([-3, 1.5, 0], abs=1e-6)
    assert steps.solve(Step.restricted(spec, np.array([False, False]))).status is Status.UNBOUNDED


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("name", ["direct_dc", "penalty_dc"])
def test_a_linearized_instance_is_the_walks_step(name, variant):
    problem, rng = random_problem(4, m=12, **VARIANTS[variant]), np.random.default_rng(0)
    spec = problem.spec()
    for x in rng.uniform(-1.5, 1.5, (3, 3)):
        stage = stage_of(spec, 0, ())
        direct = name == "direct_dc"
        walk = DirectWalk(stage, 0.7) if direct else PenaltyWalk(stage, 20.0)
        instance = problem.formulate(name, at=x, **({"epsilon": 0.7} if direct else {"gamma": 20}))
        assert cmp.models.linearize(instance) == pytest.approx(spec.objective.sign * walk.value(x))
        step = walk.step(x)
        lowered = stepper("clarabel", spec).solve(step).objective
        dropped = (
            pyo.value(instance.cmp.tangent_constant) if direct else stage.price @ (step.weight == 0)
        )
        assert spec.objective.sign * solved(instance) == pytest.approx(lowered + dropped, abs=1e-5)


def test_a_spec_with_nonlinear_parts_pickles():
    problem = one_row([(1, 3)] * 2, lambda x, y: pyo.exp(x) + y**2, lambda x, y: x <= y, penalty=1)
    m = problem.model
    m.p = pyo.Param(initialize=2, mutable=True)
    m.curved = pyo.Constraint([0], rule=lambda m, _: m.p * pyo.log(m.x[0] * m.x[1]) >= 1)
    spec, x = problem.spec(), np.array([1.0, 2.0])
    spec.rows.curves[1].hessian(x)
    m.p = 100
    copy = pickle.loads(pickle.dumps(spec))
    assert copy.objective.value(x) == pytest.approx(np.e + 4)
    assert copy.objective.gradient(x) == pytest.approx([np.e, 4])
    assert copy.rows.values(x)[1] == pytest.approx(2 * np.log(2))
    assert copy.rows.jacobian(x).toarray()[1] == pytest.approx([2, 1])
    assert copy.rows.curves[1].hessian(x).toarray() == pytest.approx(np.diag([-2, -0.5]))
