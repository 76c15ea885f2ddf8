"""A dense primal active-set method for least squares under linear rows.

    minimise ½ ‖F x − target‖² + cost @ x   subject to   lower <= [I; A] x <= upper

It works on F by singular values and never forms FᵀF, so it finds the bottom of a valley that is
too flat for a method on the normal equations. F may have any rank, and may have no rows.
"""

from typing import NamedTuple

import numpy as np

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.status import Status

_RANK = 3e-15
"""A singular value below this is zero, for rows or columns of length 1."""
_NOISE = 1e-14
"""A slope or a multiplier that is this share of its terms is zero."""
_NEAR = 1e-9
"""A start this near an end, relative to the row's terms, is taken to lie on it."""
_MOST_WORK = 2.0
"""The method is a last resort, and gives up after about this many seconds."""


class Answer(NamedTuple):
    status: Status
    x: Vector
    duals: Vector | None = None
    """Of the rows of A."""


class _Face(NamedTuple):
    """The way to the least point of a face, and the residual there."""

    move: Vector
    residual: Vector | None
    """None if there is no least point: the objective falls along `move` for ever."""


def minimise(
    root: Vector,
    target: Vector,
    cost: Vector,
    matrix: Vector,
    lower: Vector,
    upper: Vector,
    start: Vector,
    clock: Clock,
) -> Answer:
    """From a `start` that is feasible, or nearly. The ends are the bounds', and then the rows'."""
    n = len(cost)
    lengths = np.linalg.norm(root, axis=0)
    units = 1 / np.where(lengths > 0, lengths, np.median(lengths[lengths > 0]) if root.any() else 1)
    rows = np.vstack([np.eye(n), matrix]) * units
    sizes = np.linalg.norm(rows, axis=1)
    sizes[sizes == 0] = 1.0
    ends = lower / sizes, upper / sizes
    found = _walk(
        root * units, target, cost * units, rows / sizes[:, None], *ends, start / units, clock
    )
    x = np.clip(found.x * units, lower[:n], upper[:n])
    for end, scaled in zip((lower, upper), ends, strict=True):
        x = np.where(found.x == scaled[:n], end[:n], x)
    return Answer(found.status, x, None if found.duals is None else found.duals / sizes[n:])


def _walk(
    root: Vector,
    target: Vector,
    cost: Vector,
    rows: Vector,
    lower: Vector,
    upper: Vector,
    x: Vector,
    clock: Clock,
) -> Answer:
    n, sizes = len(x), np.abs(rows)
    values, near = rows @ x, _NEAR * (sizes @ np.abs(x))
    side = np.select([values <= lower + near, values >= upper - near], [1, -1], 0)
    each = (
        work.ACTIVE_SET_ITERATION
        + 20 * work.FLOP * n * n * (n + len(root))
        + work.ENTRY * rows.size
    )
    for _ in range(min(20 + 6 * n, int(_MOST_WORK / each))):
        if clock.out_of_time:
            return Answer(Status.STOPPED, x)
        clock.charge(each)
        ends, free = np.where(side > 0, lower, upper), side[:n] == 0
        held = n + np.flatnonzero(side[n:])
        x = np.where(free, x, ends[:n])
        inverse, basis = _inverse_and_null_space(rows[held][:, free])
        x[free] += inverse @ (ends[held] - rows[held] @ x)
        face = _least_on_face(root[:, free], root @ x - target, cost[free], basis)
        move = np.zeros(n)
        move[free] = face.move
        rise = rows @ move
        moving = np.flatnonzero((side == 0) & (np.abs(rise) > _NOISE * (sizes @ np.abs(move))))
        room = np.where(rise > 0, upper, lower)[moving] - rows[moving] @ x
        reach = np.maximum(room / rise[moving], 0.0)
        if reach.min(initial=np.inf) < (np.inf if face.residual is None else 1.0):
            first = moving[np.argmin(reach)]
            x, side[first] = x + reach.min() * move, -np.sign(rise[first])
            continue
        if face.residual is None:
            return Answer(Status.INFEASIBLE_OR_UNBOUNDED, x)
        x, slope, duals = x + move, cost + face.residual @ root, np.zeros(len(rows))
        duals[held] = slope[free] @ inverse
        terms = np.abs(cost) + np.linalg.norm(face.residual) + np.abs(duals) @ sizes
        duals[:n] = slope - duals @ rows
        wrong = -duals * side * (lower < upper) - _NOISE * (sizes @ terms)
        if wrong.max() <= 0:
            return Answer(Status.OPTIMAL, x, duals[n:])
        side[np.argmax(wrong)] = 0
    return Answer(Status.INACCURATE, x)


def _inverse_and_null_space(rows: Vector) -> tuple[Vector, Vector]:
    left, values, right = np.linalg.svd(rows, full_matrices=len(rows) < rows.shape[1])
    rank = np.count_nonzero(values > _RANK * values.max(initial=1.0))
    return (right[:rank].T / values[:rank]) @ left[:, :rank].T, right[rank:].T


def _least_on_face(root: Vector, residual: Vector, cost: Vector, basis: Vector) -> _Face:
    reduced = root @ basis
    left, values, right = np.linalg.svd(reduced, full_matrices=len(reduced) < reduced.shape[1])
    rank = np.count_nonzero(values > _RANK * values.max(initial=1.0))
    curved, flat = basis @ right[:rank].T, basis @ right[rank:].T
    fall = cost @ flat
    if np.linalg.norm(fall) > _NOISE * np.linalg.norm(cost):
        return _Face(-flat @ fall, None)
    change = residual @ left[:, :rank] + cost @ curved / values[:rank]
    return _Face(-curved @ (change / values[:rank]), residual - left[:, :rank] @ change)
