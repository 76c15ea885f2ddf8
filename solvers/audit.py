"""Checks of a solver's verdict, which a method would otherwise turn into a proof.

A solver's tolerances are absolute, so in awkward units it calls a poor point optimal, a feasible
problem infeasible, or a bounded one unbounded. Each check here is independent of the units:

    optimal      the duals must bound the objective near the point's value
    infeasible   without a ray, HiGHS must not find a point either
    unbounded    HiGHS must find a direction in which the objective falls without end

They cover linear rows under a linear or convex quadratic objective.
"""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Vector, scale_rows
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.constants import REL_GAP
from cmp_pyomo.core.errors import SolverError
from cmp_pyomo.core.scaling import largest_entries
from cmp_pyomo.core.status import Status
from cmp_pyomo.solvers.highs import Highs
from cmp_pyomo.solvers.plugin import Solution
from cmp_pyomo.solvers.program import Program
from cmp_pyomo.solvers.units import Units

_CANCELLED = 1e-7
"""A sum this small beside its terms is zero. cbc reports only eight digits."""
_ROUNDING = 1e-12
"""A point that misses a row by this share of the row's terms meets it."""
_FAR = 1e9
"""A point this far out may rest on a solver's stand-in for infinity, such as cbc's 1e10."""


def upheld(program: Program, solution: Solution, clock: Clock) -> Solution:
    """`solution` itself if its verdict holds up, or else what is left of it."""
    if solution.status is Status.UNBOUNDED:
        return _if_endless(program, solution, clock)
    if not program.is_polyhedral:
        return solution
    if solution.status is Status.OPTIMAL:
        return _if_least(program, solution, clock)
    if solution.status is Status.INFEASIBLE and solution.ray is None and not program.has_integers:
        return _if_empty(program, solution, clock)
    return solution


def _if_least(program: Program, solution: Solution, clock: Clock) -> Solution:
    x, duals = solution.x, solution.duals
    if x is None:
        return solution
    allowed = REL_GAP * max(1.0, abs(solution.objective))
    # Pyomo's interfaces do not agree on the sign of a dual, and either sign gives a valid bound.
    is_loose = duals is not None and not any(
        _shortfall(program, x, sign * duals) <= allowed for sign in (1, -1)
    )
    if (is_loose or np.abs(x).max() >= _FAR) and _has_ray(program, clock):
        return Solution(Status.INFEASIBLE_OR_UNBOUNDED)
    if not is_loose:
        return solution
    message = "its duals do not bear out its optimum"
    return replace(solution, status=Status.INACCURATE, bound=-math.inf, message=message)


def _if_empty(program: Program, solution: Solution, clock: Clock) -> Solution:
    costless = replace(program, cost=np.zeros(len(program.cost)), terms=())
    units = Units.balancing(costless)
    found = _by_highs(units.applied(costless), clock)
    if found.status is not Status.OPTIMAL or found.x is None:
        return solution
    x = np.clip(found.x * units.columns, program.lower, program.upper)
    values, slack = program.matrix @ x, _ROUNDING * (abs(program.matrix) @ np.abs(x))
    if (values < program.row_lower - slack).any() or (values > program.row_upper + slack).any():
        return solution
    message = "it called a feasible problem infeasible"
    return Solution(Status.INACCURATE, x, program.value(x), message=message)


def _if_endless(program: Program, solution: Solution, clock: Clock) -> Solution:
    """With curved parts the objective can fall for ever along no straight line."""
    is_boxed = np.isfinite([program.lower, program.upper]).all()
    if not is_boxed and (not program.is_polyhedral or _has_ray(program, clock)):
        return solution
    if clock.out_of_time:
        return Solution(Status.STOPPED, solution.x)
    return Solution(Status.FAILED, message="it called a bounded problem unbounded")


def _shortfall(program: Program, x: Vector, duals: Vector) -> float:
    """An estimate of how far the Lagrangian bound from `duals` lies below the value at `x`."""
    ends = np.where(duals > 0, program.row_lower, program.row_upper)
    duals, ends = (np.where(np.isfinite(ends), each, 0.0) for each in (duals, ends))
    sizes, hessian = abs(program.matrix), program.hessian()
    row_terms = sizes @ np.abs(x)
    room = np.maximum(np.abs(program.matrix @ x - ends) - _CANCELLED * row_terms, 0.0)

    slope = program.cost + hessian @ x - duals @ program.matrix
    terms = np.abs(program.cost) + abs(hessian) @ np.abs(x) + np.abs(duals) @ sizes
    left = np.flatnonzero(np.abs(slope) > _CANCELLED * terms)
    travel = np.where(slope > 0, x - program.lower, program.upper - x) - _CANCELLED * np.abs(x)
    # A slope that no row opposes acts all the way to the bound. Any other is an error in the
    # duals, and is taken to act for as long as the variable's rows change by their own size.
    is_unopposed = 2 * np.abs(slope - program.cost) < np.abs(program.cost)
    reach = np.where(is_unopposed, np.inf, np.maximum(np.abs(x), _span(program, row_terms)))
    with np.errstate(divide="ignore"):
        to_bottom = np.abs(slope[left]) / hessian.diagonal()[left]
    travel = np.minimum(np.clip(travel, 0.0, reach)[left], to_bottom)
    return float(np.abs(duals) @ room + np.abs(slope[left]) @ travel)


def _span(program: Program, row_terms: Vector) -> Vector:
    """How far each variable moves before one of its rows has changed by about its own size."""
    ends = np.nan_to_num(np.abs([program.row_lower, program.row_upper]), posinf=0.0)
    size = np.maximum(row_terms, ends.max(axis=0))
    rate = np.divide(1.0, size, out=np.zeros(len(size)), where=size > 0) @ abs(program.matrix)
    return np.asarray(np.divide(1.0, rate, out=np.zeros(len(rate)), where=rate > 0))


def _has_ray(program: Program, clock: Clock) -> bool:
    """Whether the objective falls along a direction that no row, bound or curvature checks."""
    program = replace(program, integer=None)
    program = Units.balancing(program).applied(program)
    lower, upper = -1.0 * np.isinf(program.lower), 1.0 * np.isinf(program.upper)
    cost = program.cost * (lower < upper)
    if not cost.any():
        return False
    hessian = program.hessian()
    matrix, flat = sp.vstack([program.matrix, hessian], format="csr"), np.zeros(hessian.shape[0])
    low, high = (
        np.concatenate([np.where(np.isinf(end), end, 0.0), flat])
        for end in (program.row_lower, program.row_upper)
    )
    cost /= np.median(np.abs(cost[cost != 0]))
    cone = Program(cost, lower, upper, scale_rows(matrix, 1 / largest_entries(matrix)), low, high)
    ray = _by_highs(cone, clock).x
    return ray is not None and bool(cost @ ray < -_CANCELLED * (np.abs(cost) @ np.abs(ray)))


def _by_highs(program: Program, clock: Clock) -> Solution:
    """`optimize` skips the audit, which would otherwise check its own checks."""
    solver = Highs()
    try:
        solver.load(program)
    except SolverError:
        return Solution(Status.FAILED)
    return solver.optimize(clock, None, REL_GAP)
