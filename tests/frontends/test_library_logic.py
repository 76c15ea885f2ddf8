"""Logic and quadratic rows from gurobipy, PuLP, linopy and highspy."""

import highspy
import numpy as np
import pandas as pd
import pytest

import cmp_pyomo as cmp
from tests.library_models import gurobi_model, highs_model, pulp_variable
from tests.support import library

approx = pytest.approx
pytestmark = pytest.mark.filterwarnings("ignore:.*PuLP 4.0", "ignore:.*freeze_constraints")

CONSTRUCTS = {
    "sos1": lambda m, x, b: m.addSOS(1, x),
    "sos2": lambda m, x, b: m.addSOS(2, x, [3, 1, 2]),
    "indicator": lambda m, x, b: m.addConstr((b[0] == 0) >> (x[0] + 2 * x[1] + 1 == 2)),
    "max": lambda m, x, b: m.addGenConstrMax(x[0], x[1:], 1),
    "min": lambda m, x, b: m.addGenConstrMin(x[0], x[1:]),
    "capped min": lambda m, x, b: m.addGenConstrMin(x[0], x[1:], -1),
    "abs": lambda m, x, b: m.addGenConstrAbs(x[0], x[1]),
    "and": lambda m, x, b: m.addGenConstrAnd(b[1], [b[0], b[2]]),
    "or": lambda m, x, b: m.addGenConstrOr(b[0], [b[1], x[0]]),
    "pwl": lambda m, x, b: m.addGenConstrPWL(x[0], x[1], [-1, 0, 0, 1], [0, 2, -1, -0.5]),
    "quadratic": lambda m, x, b: m.addConstr(x[0] ** 2 + x[0] * x[1] + x[1] ** 2 + x[2] <= 1),
}


@pytest.mark.parametrize("kind", CONSTRUCTS)
def test_gurobis_constructs_hard_and_soft_agree_with_gurobi(kind):
    m, rng = gurobi_model(), np.random.default_rng(0)
    x, b = list(m.addVars(3, lb=-3, ub=4).values()), list(m.addVars(3, vtype="B").values())
    m.addRange(x[0] + x[1], -5, 6)
    construct = CONSTRUCTS[kind](m, x, b)
    hard, soft, gains = cmp.Problem(m), cmp.Problem(m), []
    soft.soften(construct, penalty=0.25)
    for cost in [[1, -1, 1, -2, 1, -2], *rng.integers(-4, 5, (4, 6)).tolist()]:
        m.setAttr("Obj", x + b, cost)
        m.optimize()
        held, free = m.ObjVal, m.copy()
        if kind == "or":
            free.getVars()[0].VType = "B"
        free.remove([*free.getSOSs(), *free.getGenConstrs(), *free.getQConstrs()])
        free.optimize()
        gains.append(held - free.ObjVal)
        assert hard.solve().objective == approx(held, abs=1e-4)
        assert soft.solve().objective == approx(min(held, free.ObjVal + 0.25), abs=1e-4)
    assert max(gains) > 0.25


def test_a_gurobi_construct_has_its_own_name_in_a_repair_and_a_conflict():
    m = gurobi_model()
    x, y = m.addVar(lb=2, name="x"), m.addVar(ub=1, name="y")
    m.addGenConstrMax(y, [x], 0, "peak")
    problem = cmp.Problem(m)
    assert "peak" in str(problem.solve().explain())
    problem.soften(m)
    result = problem.repair()
    assert (result.count, set(result.violations["name"])) == (1, {"peak"})


def semi_in_gurobipy(whole):
    m = gurobi_model()
    x = m.addVar(2.5, 9, 1, "N" if whole else "S")
    return m, m.addConstr(x >= 1)


def semi_in_highspy(whole):
    m, kinds = highs_model(), highspy.HighsVarType
    x = m.addVariable(2.5, 9, 1, kinds.kSemiInteger if whole else kinds.kSemiContinuous)
    return m, m.addConstr(x >= 1)


def recent_linopy(**options):
    linopy = library("linopy")
    if not hasattr(linopy.Model, "add_indicator_constraints"):
        pytest.skip("this version of linopy has no logic")
    return linopy.Model(**options)


def semi_in_linopy(whole):
    m = recent_linopy()
    x = m.add_variables(3 if whole else 2.5, 9, semi_continuous=True)
    m.add_objective(1 * x)
    return m, m.add_constraints(x >= 1)


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("build", [semi_in_gurobipy, semi_in_highspy, semi_in_linopy])
def test_a_semi_continuous_variable(build, whole):
    model, wish = build(whole)
    problem = cmp.Problem(model)
    assert problem.solve().objective == approx(3 if whole else 2.5)
    problem.soften(wish, penalty=2)
    assert problem.solve().objective == approx(2) == problem.evaluate().objective


def test_sets_in_pulp():
    pulp = library("pulp")
    m = pulp.LpProblem(sense=pulp.LpMaximize)
    a, b, c = (pulp_variable(m, name, 0, 1) for name in "abc")
    m += 4 * a + 2 * b + c

    def add_set(order, key, weights):
        if hasattr(m, "add_sos_group"):
            m.add_sos_group(getattr(pulp._rustcore.SosKind, f"Sos{order}"), key, weights)
        else:
            getattr(m, f"sos{order}")[key] = weights

    add_set(2, "near", {a: 1, b: 3, c: 2})
    problem = cmp.Problem(m)
    assert problem.solve().objective == approx(5)
    add_set(1, "one", {a: 1, c: 2})
    assert problem.solve().objective == approx(4)
    problem.soften(getattr(m, "sos2", "sos2*"), penalty=1)
    result = problem.solve()
    assert (result.objective, set(result.violations["name"])) == (approx(5), {"sos2[near]"})


@pytest.mark.parametrize("frozen", [False, True])
def test_sets_and_indicators_in_linopy(frozen):
    m = recent_linopy(freeze_constraints=frozen)
    steps, sites = pd.RangeIndex(3, name="step"), pd.Index(["north", "south"], name="site")
    x = m.add_variables(0, 1, coords=[steps, sites], name="x")
    closed = m.add_variables(coords=[sites], binary=True, name="closed")
    m.add_constraints(closed.sum() >= 1, name="saving")
    m.add_sos_constraints(x, 2, "step")
    idle = m.add_indicator_constraints(closed, 1, x.sum("step") <= 0, name="idle")
    worth = library("xarray").DataArray([[4, 1], [1, 2], [3, 4]], [steps, sites])
    m.add_objective((worth * x).sum(), sense="max")
    problem = cmp.Problem(m)
    assert problem.solve().objective == approx(6)  # South, at steps 1 and 2.
    problem.soften(["x-sos", idle], penalty=1.5)
    result = problem.solve()  # North in full and south as before, less two prices.
    assert result.objective == approx(8 + 6 - 3) and "x-sos[north]" in set(
        result.violations["name"]
    )
