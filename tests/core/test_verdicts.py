"""The checks of bounds and rays, and models on which solvers go wrong without them."""

import math
from itertools import combinations

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp

import cmp_pyomo as cmp
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.convex import Coefficients, Convex
from cmp_pyomo.core.duality import Multipliers, lower_bound
from cmp_pyomo.core.verdicts import checked_optimum, checked_ray, descends_for_ever
from cmp_pyomo.solvers import Status, Step
from tests.builders import minimize, model_with
from tests.support import need

INF = math.inf


def linear(cost, rows, row_lower, row_upper, lower=-INF, upper=INF):
    cost, ends = np.array(cost, dtype=float), np.array([row_lower, row_upper], dtype=float)
    bounds = (np.full(len(cost), float(end)) for end in (lower, upper))
    return Convex(Coefficients(sp.csr_array(np.array(rows, dtype=float))), cost, *bounds, *ends)


@pytest.mark.parametrize(("dual", "bound"), [(0, 0), (1, 3), (2, -2), (-1, 0)])
def test_any_multiplier_gives_a_bound(dual, bound):
    """Minimise x + 2y with x + y >= 3 on [0, 8]². At 2: 2·3 + (1 − 2)·8."""
    problem = linear([1, 2], [[1, 1]], [3], [INF], 0, 8)
    found = lower_bound(problem, Multipliers(np.array([float(dual)]), np.zeros(2)))
    assert found.value == pytest.approx(bound)


@pytest.mark.parametrize(("slope", "bound"), [(1.0, 3), (1 + 1e-10, -INF)])
def test_rough_duals_are_refined_but_a_small_slope_is_not_forgiven(slope, bound):
    problem = linear([1, slope], [[1, 1]], [3], [INF])
    found = checked_optimum(problem, np.array([3.0, 0]), np.array([1 + 1e-7]), 3.0, Clock())
    assert found == (pytest.approx(bound), bound == 3)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_ray_tells_parallel_rows_from_nearly_parallel_ones(sign):
    ray, ends = sign * np.array([1, -1 - 1e-8, 1e-14]), ([3, -INF, -INF], [INF, 1, 9])
    found = checked_ray(linear([0, 0], [[1, 1], [1, 1], [1, 0]], *ends), ray, Clock())
    assert np.sign(found).tolist() == [1, -1, 0]
    tilted = linear([0, 0], [[1, 1], [1, 1 + 1e-10], [0, 0]], *ends)
    assert checked_ray(tilted, ray, Clock()) is None


@pytest.mark.parametrize(("tilt", "is_endless"), [(0, True), (1e-10, False)])
def test_a_direction_must_stay_inside_every_row(tilt, is_endless):
    """y <= x <= (1 − tilt) y + 1 holds for ever only without the tilt."""
    problem = linear([-1, 0], [[1, -1], [1, tilt - 1]], [0, -INF], [INF, 1], lower=0)
    assert descends_for_ever(problem, np.array([1, 1 + 1e-9]), Clock()) == is_endless


@pytest.mark.parametrize("solver", ["auto", "clarabel", "condensed", "scip", "cbc", "pyomo:highs"])
@pytest.mark.parametrize("most", [INF, 1e10])
def test_a_slope_below_a_solvers_tolerance_counts(solver, most):
    """Each unit of z buys 1e-4 of y, and so gains 1e-8."""
    if solver != "auto":
        need(solver)
    rows, bounds = [[0, 1e4, -1], [1, 0, 0]], (0, [INF, INF, most])
    problem = cmp.Problem.from_arrays(rows, [-INF, 3], [0, INF], c=[1, -1e-4, 0], bounds=bounds)
    problem.soften(problem.rows[1], penalty=7)
    result = problem.solve(solver=solver)
    expected = ("unbounded", None) if most == INF else ("optimal", pytest.approx(3 - 100))
    assert (result.status, result.objective) == expected


@pytest.mark.parametrize("solver", ["highs", "condensed", "scip", "glpk", "pyomo:highs"])
def test_a_step_has_a_bound_and_a_conflict_only_if_it_is_checked(solver):
    need(solver)
    problem = cmp.Problem.from_arrays([[1], [1], [1]], [8, -INF, 0], [INF, 6, INF], c=[1])
    problem.soften(problem.rows, penalty=1)
    stepper = problem.stepper(solver)
    conflict = stepper.solve(Step(np.zeros(3), np.array([0, 0, INF])))
    assert conflict.status is Status.INFEASIBLE
    assert (conflict.pressure > 0).tolist() == [True, True, False]
    for checked, bound in ((True, pytest.approx(8)), (False, -INF)):
        result = stepper.solve(Step(np.zeros(3), np.array([0, INF, 0]), checked=checked))
        assert (result.objective, result.bound) == (pytest.approx(8), bound)


def test_a_far_point_on_a_parabola_is_found():
    model = model_with(x=(None, None), y=(None, None))
    model.above = pyo.Constraint(expr=model.x**2 <= model.y)
    model.far = pyo.Constraint(expr=model.x >= 5e4)
    problem = cmp.Problem(model)
    problem.soften(model.far)
    assert problem.solve().count == 0


def test_a_disc_far_from_the_origin():
    """A radius of 50, and 30 to the side, leave 40 below the centre."""
    model, centre = model_with(x=(None, None), y=(None, None)), 2e5
    model.disc = pyo.Constraint(expr=(model.x - centre) ** 2 + (model.y - centre) ** 2 <= 2500)
    model.side = pyo.Constraint(expr=model.x >= centre + 30)
    minimize(model, model.y - centre)
    problem = cmp.Problem(model)
    problem.soften(model.side)
    result = problem.solve()
    assert result.objective == pytest.approx(-40, rel=1e-5)
    assert result.bound <= -40 * (1 - 1e-6)


YEAR = np.arange(1985.0, 2020)
POWERS = np.vander(YEAR, 4, increasing=True)
TREND = ((YEAR - 2002) / 17) ** 3 + 0.1 * np.sin(YEAR)


def least_error(columns, target=TREND):
    scaled = columns / np.abs(columns).max(axis=0)
    return np.sum((target - scaled @ np.linalg.lstsq(scaled, target, rcond=None)[0]) ** 2)


@pytest.mark.parametrize("size", [1, 2, 3])
@pytest.mark.parametrize("through", ["table", "arrays"])
def test_the_best_powers_of_a_year(through, size):
    if through == "table":
        table = pd.DataFrame({"t": YEAR, "t2": YEAR**2, "t3": YEAR**3, "y": TREND})
        problem = cmp.instances.regression(table, "y", at_most=size)
    else:
        problem = cmp.Problem.from_arrays(np.zeros((0, 4)), [], [], least_squares=(POWERS, TREND))
        problem.sparsify(problem.variables[1:], at_most=size)
    best = min(least_error(POWERS[:, [0, *chosen]]) for chosen in combinations((1, 2, 3), size))
    result = problem.solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-6))


@pytest.mark.parametrize("solver", ["auto", "highs", "condensed"])
@pytest.mark.parametrize("limit", ["bound", "row"])
def test_powers_of_a_year_under_a_limit(limit, solver):
    """The free fit has 2e-4 for year³ and ends near 1, so each limit holds as an equation."""
    if limit == "bound":
        upper, ends = [INF, INF, INF, 1e-4], INF
        best = least_error(POWERS[:, :3], TREND - 1e-4 * POWERS[:, 3])
    else:
        upper, ends = INF, 0.5
        best = least_error(np.vander(YEAR - YEAR[-1], 4)[:, :3], TREND - 0.5)
    parts = {"least_squares": (POWERS, TREND), "bounds": (-INF, upper)}
    problem = cmp.Problem.from_arrays(POWERS[[-1, 0]], None, [ends, 99], **parts)
    problem.soften(problem.rows[1], penalty=1)
    result = problem.solve(solver=solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-6))
