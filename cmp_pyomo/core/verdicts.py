"""The checks of the three verdicts on a convex problem: optimal, infeasible and unbounded.

They take a solver's evidence, refine it where it is rough, and believe only the arithmetic.
"""

import math
from itertools import chain
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Matrix, Vector, scale_rows
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.constants import REL_GAP, TOLERANCE
from cmp_pyomo.core.convex import Convex
from cmp_pyomo.core.duality import ROUNDING, VANISHING, Bound, Multipliers, lower_bound
from cmp_pyomo.core.least_change import corrected, least_change
from cmp_pyomo.core.refinement import NOISE, refined_bounds
from cmp_pyomo.core.scaling import largest_entries

_GAP = REL_GAP / 2
"""A point this near its bound, relative to its value, is optimal."""
_NEAR_ZERO = 1e-9
"""A value this small, beside the cost of a unit of a variable or beside 1, is a solver's zero."""
_FEW = 400
"""With more variables, the last digits would be slow to get, and that small a gap is forgiven."""
_HARMLESS = 1e-11
"""Rounding of this share, of the value or of that cost, is not taken off a bound."""
_CLEAR = 1e-11
"""The share of its terms by which a ray must prove its point."""
_SAME = VANISHING / 10
"""Two sums that differ by this share of their terms differ only by rounding."""
_ROUNDS = 4
_BINDING = 1e-7
"""A row that changes along a direction by less than this share of its terms is meant to stay."""


class Optimum(NamedTuple):
    bound: float
    """No feasible point has a lower objective."""
    is_attained: bool
    """Whether the value that was given meets the bound."""


def checked_optimum(
    problem: Convex, x: Vector, duals: Vector, value: float, clock: Clock
) -> Optimum:
    """What the rows' `duals` prove of the point `x`, whose objective is `value`."""
    best = lower_bound(problem, Multipliers(duals, x))
    allowed = _GAP * abs(value)
    if abs(value - best.computed) <= _SAME * best.magnitude <= _HARMLESS * abs(value):
        return Optimum(value, True)
    if abs(value - best.value) <= _HARMLESS * abs(value):
        return Optimum(best.value, True)
    if not (math.isfinite(value) and np.isfinite(best.lagrangian.slope).all()):
        return Optimum(-math.inf, False)
    unit = _unit(problem)
    if abs(value) <= _NEAR_ZERO * unit or len(x) > _FEW:
        allowed += _NEAR_ZERO * unit
    if value - best.value > allowed:
        for bound in refined_bounds(problem, best, allowed, clock):
            best = max(best, bound, key=lambda each: each.value)
            if value - best.value <= allowed:
                break
    is_attained = abs(value - best.computed) <= allowed + ROUNDING * best.magnitude
    return Optimum(_rounded(best, value, max(unit, abs(value))), is_attained)


def checked_ray(
    problem: Convex, ray: Vector, clock: Clock, x: Vector | None = None
) -> Vector | None:
    """Multipliers, made from ±`ray`, that prove that the rows cannot hold; or None.

    The rows on which they are not zero conflict. Quadratic rows need the point `x` at which
    their weighted sum is least.
    """
    if not np.isfinite(ray).all():
        return None
    problem = problem.without_objective()
    x = np.clip(0.0, problem.lower, problem.upper) if x is None else x
    first = lower_bound(problem, Multipliers(ray, x))
    if _proves_empty(first):
        return first.lagrangian.multipliers.duals
    second = lower_bound(problem, Multipliers(-ray, x))
    # The right sign presses on ends that exist, and so loses the fewest multipliers.
    signs = sorted((first, second), key=lambda b: -np.abs(b.lagrangian.multipliers.duals).sum())
    refined = (refined_bounds(problem, b, _GAP * abs(b.lagrangian.constant), clock) for b in signs)
    for bound in chain([second], *refined):
        if _proves_empty(bound):
            return bound.lagrangian.multipliers.duals
    return None


def is_feasible(problem: Convex, x: Vector) -> bool:
    """Whether `x` meets the rows as a recount asks. A row of tiny numbers is held to their size."""
    coefficients = problem.coefficients
    floor = np.minimum(largest_entries(coefficients.matrix), 1.0)
    values = np.concatenate([coefficients.row_values(x), x])
    floor = np.concatenate([floor, np.ones(len(x))])
    lower = np.concatenate([problem.row_lower, problem.lower])
    upper = np.concatenate([problem.row_upper, problem.upper])
    return bool(
        (values >= lower - TOLERANCE * np.maximum(floor, np.abs(lower))).all()
        and (values <= upper + TOLERANCE * np.maximum(floor, np.abs(upper))).all()
    )


def recession_cone(problem: Convex) -> tuple[Matrix, Vector, Vector]:
    """Rows, with ends of zero, on the directions that no row and no curvature ever stops."""
    coefficients, n = problem.coefficients, len(problem.cost)
    lower, upper = (np.where(np.isinf(e), e, 0.0) for e in (problem.row_lower, problem.row_upper))
    if not coefficients.is_curved:
        return coefficients.matrix, lower, upper
    blocks, lowers = [coefficients.matrix], [lower]
    held = [c for i, c in coefficients.curves.items() if lower[i] == 0 or upper[i] == 0]
    for quadratic in [*coefficients.quadratics, *held]:
        blocks.append(quadratic.spread(n))
        lowers.append(np.zeros(n))
    for each in coefficients.squares:
        blocks.append(scale_rows(sp.csr_array(each.matrix), each.root))
        lowers.append(np.full(len(each.root), -np.inf if each.hinged else 0.0))
    matrix = sp.vstack(blocks, format="csr")
    return matrix, np.concatenate(lowers), np.pad(upper, (0, matrix.shape[0] - len(upper)))


def descends_for_ever(problem: Convex, direction: Vector, clock: Clock) -> bool:
    """Whether the objective falls without end along `direction`, once that is refined."""
    matrix, lower, upper = recession_cone(problem)
    least, most = (np.where(np.isinf(end), end, 0.0) for end in (problem.lower, problem.upper))
    sizes = abs(matrix) if problem.coefficients.is_curved else problem.coefficients.sizes.T
    if not _falls(problem, direction := np.clip(direction, least, most)):
        return False
    is_noise = np.abs(direction) < NOISE * np.abs(direction).max()
    for trial in (direction, np.where(is_noise, 0.0, direction)):
        rise = matrix @ trial
        if (np.abs(rise - np.clip(rise, lower, upper)) <= _SAME * (sizes @ np.abs(trial))).all():
            return _falls(problem, trial)
    for _ in range(_ROUNDS):
        direction = np.clip(direction, least, most)
        if not _falls(problem, direction):
            return False
        rise, terms = matrix @ direction, sizes @ np.abs(direction)
        excess = rise - np.clip(rise, lower, upper)
        if (np.abs(excess) <= _SAME * terms).all():
            return True
        is_near = (np.abs(rise) <= _BINDING * terms) & ((lower == 0) | (upper == 0))
        rows = np.flatnonzero((excess != 0) | is_near)
        block = scale_rows(sp.csr_array(matrix[rows].T), np.abs(direction))
        room = np.abs(rise - excess)[rows]
        (change,), _ = least_change([block], None, room, -excess[rows], clock)
        direction = corrected(direction, np.abs(direction) * change)
    return False


def _falls(problem: Convex, direction: Vector) -> bool:
    return bool(problem.cost @ direction < -_CLEAR * (np.abs(problem.cost) @ np.abs(direction)))


def _proves_empty(bound: Bound) -> bool:
    return bound.computed > _CLEAR * bound.magnitude


def _rounded(bound: Bound, value: float, size: float) -> float:
    """`value` itself where only a little rounding parts the two, so that 0 proves 0."""
    noise = _SAME * bound.magnitude
    is_same = abs(value - bound.computed) <= noise <= _HARMLESS * size
    return value if is_same else bound.value


def _unit(problem: Convex) -> float:
    """What a unit of a variable or of an excess costs at most, if that is below 1."""
    coefficients, parts = problem.coefficients, [problem.cost]
    if problem.elastic is not None:
        parts.append(problem.elastic.weight)
    parts += [problem.factor * each.lengths**2 for each in coefficients.quadratics]
    parts += [problem.factor * each.lengths**2 for each in coefficients.squares]
    return min(1.0, max(float(np.abs(part).max(initial=0.0)) for part in parts))
