"""Better multipliers from a solver's rough ones. Nothing rests on them until they give a bound.

A solver leaves slopes of about its tolerance on the variables that are off their bounds, and on
an infinite range any such slope spoils the bound. A round takes them out by the least change of
the multipliers, each relative to its own size, so that none changes its sign. For a sum of
squares, what that change costs the bound is the Newton decrement.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Mask, Matrix, Vector, scale_rows
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.convex import Convex
from cmp_pyomo.core.duality import (
    ROUNDING,
    Bound,
    Lagrangian,
    Multipliers,
    lagrangian,
    lower_bound,
    weighted_quadratics,
)
from cmp_pyomo.core.least_change import corrected, least_change
from cmp_pyomo.core.terms import curve_slopes

_ROUNDS = 6
NOISE = 1e-11
"""A multiplier this small beside the largest may be a rounded zero."""
_SAFE = 1e-3
"""A slope that is this share of its terms keeps its sign through a round."""
_TRIAL = 1e-8
"""A shift by this share of the point shows how the slopes respond."""
_WIDE = 200
"""From this many variables, a shift along one direction is tried before any factorisation."""


def refined_bounds(problem: Convex, first: Bound, loss: float, clock: Clock) -> Iterator[Bound]:
    """Bounds from ever more accurate multipliers, the cheapest first.

    `loss` is about how much of the bound the caller can spare.
    """
    found = first.lagrangian
    duals, x, _ = found.multipliers
    sizes = np.abs(duals)
    is_noise = (sizes > 0) & (sizes < NOISE * sizes.max(initial=0.0))
    if is_noise.any():
        yield lower_bound(problem, Multipliers(np.where(is_noise, 0.0, duals), x))
    if problem.factor and problem.coefficients.is_curved:
        yield lower_bound(
            problem, Multipliers(np.zeros(len(duals)), np.zeros(len(x)), _zeros(found))
        )
        if len(x) >= _WIDE and (shifted := _shifted(problem, found)) is not None:
            yield lower_bound(problem, shifted)
    # The slope on a variable at its bound means little until the residuals are accurate.
    spared = ((x == problem.lower) | (x == problem.upper)) & bool(problem.coefficients.squares)
    for _ in range(_ROUNDS):
        better = None if clock.out_of_time else _round(problem, found, spared, loss, clock)
        if better is None and not spared.any():
            return
        spared = np.zeros(len(x), dtype=bool)
        if better is not None:
            bound = lower_bound(problem, better)
            found = bound.lagrangian
            yield bound


def _zeros(found: Lagrangian) -> tuple[Vector, ...]:
    return tuple(np.zeros(len(u)) for u in found.multipliers.residuals or ())


def _shifted(problem: Convex, found: Lagrangian) -> Multipliers | None:
    """Touch the objective a little further toward the infinite ends, where it rises toward them.

    That mends every slope at once where the Hessian has no negative entry, as for a dose.
    """
    duals, x, _ = found.multipliers
    toward = 1.0 * np.isinf(problem.upper) - np.isinf(problem.lower)
    wrong = found.slope * toward < 0
    trial = _TRIAL * np.abs(x).max() * toward
    change = lagrangian(problem, Multipliers(duals, x + trial)).slope - found.slope
    if not wrong.any() or not (change[wrong] * toward[wrong] > 0).all():
        return None
    return Multipliers(duals, x + 1.5 * np.max(-found.slope[wrong] / change[wrong]) * trial)


def _round(
    problem: Convex, found: Lagrangian, spared: Mask, loss: float, clock: Clock
) -> Multipliers | None:
    (duals, x, residuals), slope = found.multipliers, found.slope
    loss = max(loss, ROUNDING * (found.magnitude + float(found.terms @ np.abs(x)))) or ROUNDING
    movable = (problem.lower < problem.upper) & ~spared
    wrong = movable & _costly_slopes(problem, found, loss)
    if not wrong.any():
        return None
    columns = np.flatnonzero(wrong | (movable & (np.abs(slope) <= _SAFE * found.terms)))

    room = _room(problem, duals)
    rows = np.flatnonzero(room)
    blocks = [_part(_jacobian(problem, x), rows, columns, -room[rows])]
    squares = problem.coefficients.squares if problem.factor else []
    used: list[Indices] = []
    for each, u in zip(squares, residuals or (), strict=True):
        used.append(np.flatnonzero(u > 0) if each.hinged else np.arange(len(u)))
        weights = math.sqrt(loss * problem.factor) * each.root[used[-1]]
        blocks.append(_part(each.matrix, used[-1], columns, weights))
    hessian = _hessian(problem, duals)
    curved = None if hessian is None else loss * hessian[columns][:, columns]
    own_room = np.where(wrong, 0.0, np.abs(slope))[columns]
    changes, step = least_change(blocks, curved, own_room, -(slope * wrong)[columns], clock)

    duals, moved = duals.copy(), x.copy()
    duals[rows] = corrected(duals[rows], room[rows] * changes[0])
    new = tuple(u.copy() for u in residuals or ())
    for u, places, change in zip(new, used, changes[1:], strict=True):
        u[places] = corrected(u[places], math.sqrt(loss / problem.factor) * change)
    if hessian is not None:
        moved[columns] = corrected(x[columns], loss * step * (hessian.diagonal()[columns] > 0))
    return Multipliers(duals, moved, new)


def _costly_slopes(problem: Convex, found: Lagrangian, loss: float) -> Mask:
    """The fewest slopes without which the rest take less than half of `loss` off the bound."""
    slope, x = found.slope, found.multipliers.x
    pressed = np.where(slope > 0, problem.lower, problem.upper)
    costs = np.abs(slope) * np.where(slope == 0, 0.0, np.abs(x - pressed))
    if not (problem.cost.any() or problem.coefficients.is_curved):
        costs[np.isfinite(costs) & (np.abs(slope) > _SAFE * found.terms)] = 0.0  # A ray has no x.
    order, costly = np.argsort(costs), np.zeros(len(x), dtype=bool)
    costly[order] = np.cumsum(costs[order]) > loss / 2
    return costly


def _room(problem: Convex, duals: Vector) -> Vector:
    """How far each multiplier can move: to zero, or to the weight of its row."""
    room, elastic = np.abs(duals), problem.elastic
    if elastic is None:
        return room
    load = np.bincount(elastic.group, room, len(elastic.cap))
    spare = np.where(elastic.cap > 0, np.abs(elastic.weight - load), np.inf)
    return np.asarray(np.minimum(room, spare[elastic.group]))


def _jacobian(problem: Convex, x: Vector) -> Any:
    coefficients = problem.coefficients
    if not coefficients.curves:
        return coefficients.transposed.T
    return coefficients.matrix + curve_slopes(coefficients.curves, x, coefficients.matrix.shape)


def _hessian(problem: Convex, duals: Vector) -> Matrix | None:
    n, parts = len(problem.cost), weighted_quadratics(problem, duals)
    spread = (weight * term.spread(n) for weight, term in parts)
    return sum(spread, sp.csr_array((n, n))) if parts else None


def _part(matrix: Any, rows: Indices, columns: Indices, weights: Vector) -> Any:
    if not sp.issparse(matrix):
        return weights[:, None] * matrix[np.ix_(rows, columns)]
    has_all_rows = len(rows) == matrix.shape[0]
    return scale_rows((matrix if has_all_rows else matrix[rows])[:, columns], weights)
