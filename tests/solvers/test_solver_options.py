"""The user's solver options reach the solver that knows them, and never become a proof."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

import cmp_pyomo as cmp
from cmp_pyomo.solvers import Program, Status, create
from cmp_pyomo.solvers.clarabel import Clarabel
from cmp_pyomo.solvers.factory import Choice
from cmp_pyomo.solvers.highs import Highs
from cmp_pyomo.steppers.box import BoxStepper
from cmp_pyomo.steppers.fallback import innermost
from tests.builders import minimize, model_with
from tests.support import need


def knapsack():
    """And its optimum, by dynamic programming."""
    rng = np.random.default_rng(3)
    sizes = rng.integers(50, 1000, 40)
    worth, room = sizes + rng.integers(0, 200, 40), sizes.sum() // 2
    best = np.zeros(room + 1)
    for size, gain in zip(sizes, worth, strict=True):
        best[size:] = np.maximum(best[size:], best[:-size] + gain)
    ends, ones = (np.array([-math.inf]), np.array([room])), np.ones(40)
    return Program(-worth, 0 * ones, ones, sizes[None], *ends, integer=ones > 0), -best[-1]


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        *((name, "mip_rel_gap", 0.2) for name in ("highs", "pyomo:highs")),
        *((name, "objective_bound", -1e5) for name in ("highs", "pyomo:highs")),
        *(("gurobi", *pair) for pair in (("MIPGap", 0.2), ("Cutoff", -1e5), ("BestObjStop", 0))),
        *(("scip", f"limits/{limit}", value) for limit, value in (("gap", 0.2), ("primal", -1))),
        *(("cbc", *pair) for pair in (("ratio", 0.2), ("allow", 999), ("increment", 999))),
        *(("cbc", option, -1e5) for option in ("cutoff", "cuto")),
        ("glpk", "mipgap", 0.2),
    ],
)
@pytest.mark.parametrize("start", [None, np.zeros(40)])
def test_a_gap_or_a_cutoff_is_no_proof(name, option, value, start):
    need(name)
    solver, (program, optimum) = create(name, {option: value}), knapsack()
    solver.load(program)
    found = solver.solve(start=start)
    assert found.status is not Status.INFEASIBLE
    assert found.bound <= optimum + 1e-6


def test_a_cutoff_does_not_make_an_lp_infeasible():
    need("gurobi")
    problem = cmp.Problem.from_arrays([[1]], [2], None, c=[1], bounds=(0, 5))
    problem.soften(problem.rows, penalty=9)
    result = problem.solve("l1", "gurobi", solver_options={"Cutoff": -5})
    assert result.objective == pytest.approx(2)


def test_auto_hands_each_option_to_the_solver_that_knows_it():
    choice = Choice(options={"mip_rel_gap": 0.1, "tol_feas": 1e-9})
    assert choice.options_for(Highs) == {"mip_rel_gap": 0.1}
    assert choice.options_for(Clarabel) == {"tol_feas": 1e-9}


def sparse_fit():
    problem = cmp.Problem.from_arrays(np.zeros((0, 2)), [], [], least_squares=(np.eye(2), [1, 2]))
    problem.sparsify(problem.variables, at_most=1)
    return problem


@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("auto", {"no_such_option": 1}),
        ("auto", {"mip_rel_gap": "wide"}),
        ("condensed", {"no_such_option": 1}),
        ("clarabel", {"direct_solve_method": "guess"}),
    ],
)
def test_an_option_that_nobody_takes_is_refused(solver, options):
    with pytest.raises(cmp.InputError, match=next(iter(options))):
        sparse_fit().solve(solver=solver, solver_options=options)


def test_an_option_does_not_change_the_algorithm():
    assert isinstance(innermost(sparse_fit().stepper("auto", {"threads": 1})), BoxStepper)


@pytest.mark.parametrize("name", ["highs", "pyomo:highs"])
def test_the_threads_of_highs_can_change(name):
    program, optimum = knapsack()
    for options in ({}, {"threads": 2}, {"threads": 1}):
        solver = create(name, options)
        solver.load(program)
        assert solver.solve().objective == pytest.approx(optimum)


@pytest.mark.parametrize("base", ["variable", "number"])
def test_scip_takes_a_variable_exponent(base):
    need("scip")
    model = model_with(x=(1, 2), y=(0, 9))
    model.power = pyo.Constraint(expr=(model.x if base == "variable" else 2) ** model.y >= 8)
    model.wish = pyo.Constraint(expr=model.x >= 1)
    minimize(model, model.y)
    problem = cmp.Problem(model)
    problem.soften(model.wish, penalty=1)
    assert problem.solve("l1", "scip").objective == pytest.approx(3, rel=1e-5)
