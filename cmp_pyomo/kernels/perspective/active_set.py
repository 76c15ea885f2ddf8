"""A primal active-set method for a quadratic plus a convex, piecewise quadratic term for each
variable. It updates a Cholesky factor as variables reach the ends of their pieces and leave them.
"""

import math

import numpy as np

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.kernels.compiled import INNER, REORDER, jit
from cmp_pyomo.kernels.perspective.state import LONGEST, PIECES, ActiveSet, Envelope, Split

_NOISE = 1e-14
"""The share of its terms below which a slope is rounding."""


@jit(REORDER, **INNER)
def add_multiple(target: Vector, factor: float, source: Vector) -> None:
    for j in range(len(source)):
        target[j] += factor * source[j]


@jit(REORDER, **INNER)
def _forward(factor: Vector, size: int, values: Vector) -> None:
    for a in range(size):
        total, line = values[a], factor[a]
        for b in range(a):
            total -= line[b] * values[b]
        values[a] = total / line[a]


@jit(REORDER, **INNER)
def _backward(factor: Vector, size: int, values: Vector) -> None:
    for a in range(size - 1, -1, -1):
        line = factor[a]
        values[a] = own = values[a] / line[a]
        for b in range(a):
            values[b] -= own * line[b]


@jit(REORDER, forceinline=True, **INNER)
def _append(split: Split, active: ActiveSet, size: int, j: int, piece: int) -> None:
    line, column = active.factor[size], split.hessian[j]
    for a in range(size):
        line[a] = column[active.free[a]]
    _forward(active.factor, size, line)
    rest = column[j] + (0.0 if piece % 2 else split.diagonal[j])
    for a in range(size):
        rest -= line[a] * line[a]
    line[size] = math.sqrt(max(rest, 0.0) + split.ridge[j])
    active.free[size], active.piece[j] = j, piece


@jit(REORDER, forceinline=True, **INNER)
def _remove(active: ActiveSet, size: int, place: int) -> None:
    """The lines below move up, and rotations make the factor triangular again."""
    factor, right = active.factor, active.scratch[0]
    active.piece[active.free[place]] = -1
    for a in range(place, size - 1):
        active.free[a], right[a] = active.free[a + 1], right[a + 1]
        line, below = factor[a], factor[a + 1]
        for b in range(a + 2):
            line[b] = below[b]
    for a in range(place, size - 1):
        length = math.sqrt(factor[a, a] ** 2 + factor[a, a + 1] ** 2)
        cosine, sine = factor[a, a] / length, factor[a, a + 1] / length
        for b in range(a, size - 1):
            one, other = factor[b, a], factor[b, a + 1]
            factor[b, a] = cosine * one + sine * other
            factor[b, a + 1] = cosine * other - sine * one


@jit(forceinline=True, **INNER)
def _slope(split: Split, envelope: Envelope, j: int, piece: int, x: float) -> float:
    return float(envelope.slopes[j, piece] if piece % 2 else split.diagonal[j] * x)


@jit(forceinline=True, **INNER)
def _entering(
    split: Split, envelope: Envelope, active: ActiveSet, live: int, x: Vector, reach: float
) -> tuple[int, int]:
    """The variable that gains most by leaving the end where it stands, and the piece it enters."""
    ends, best, chosen, entered = envelope.ends, 0.0, -1, -1
    for k in range(live):
        j = envelope.live[k]
        if active.piece[j] >= 0:
            continue
        above = below = np.int64(-1)
        for end in range(PIECES + 1):
            above += ends[j, end] <= x[j]
            below += ends[j, end] < x[j]
        gain, piece = 0.0, above
        if above < PIECES:
            gain = -active.gradient[j] - _slope(split, envelope, j, above, x[j])
        if gain <= 0 and below >= 0:
            gain, piece = active.gradient[j] + _slope(split, envelope, j, below, x[j]), below
        gain -= _NOISE * (split.roots[j] * reach + abs(active.linear[j]))
        if gain > best * split.roots[j]:
            best, chosen, entered = gain / split.roots[j], j, int(piece)
    return chosen, entered


@jit(forceinline=True, **INNER)
def _move(envelope: Envelope, active: ActiveSet, size: int, x: Vector) -> tuple[int, float]:
    """Newton's step, as far as the first end. Returns the place that it stops, and the length."""
    right, step = active.scratch[0], active.scratch[1]
    for a in range(size):
        step[a] = right[a]
    _forward(active.factor, size, step)
    _backward(active.factor, size, step)
    length, stopped, stop = 1.0, -1, 0.0
    for a in range(size):
        j = active.free[a]
        end = envelope.ends[j, active.piece[j] + (step[a] > 0)]
        if abs(end - x[j]) < length * abs(step[a]):
            length, stopped, stop = abs((end - x[j]) / step[a]), a, end
    for a in range(size):
        j, piece = active.free[a], active.piece[active.free[a]]
        moved = stop if a == stopped else x[j] + length * step[a]
        x[j] = min(max(moved, envelope.ends[j, piece]), envelope.ends[j, piece + 1])
        right[a] *= 1 - length
    return stopped, length


@jit(**INNER)
def minimise(split: Split, envelope: Envelope, active: ActiveSet, live: int, x: Vector) -> int:
    """Move `x`, which lies within the ends, to the minimiser. Returns the operations."""
    size = operations = np.int64(0)  # A plain 0 would have each callee compiled twice.
    for k in range(live):
        j = envelope.live[k]
        active.piece[j] = -1
        for piece in range(PIECES):
            if envelope.ends[j, piece] < x[j] < envelope.ends[j, piece + 1]:
                _append(split, active, size, j, piece)
                size, operations = size + 1, operations + size * (size + 40) // 2
    for iteration in range(10 * live + 10):
        reach = 0.0
        for j in range(len(x)):
            active.gradient[j] = active.linear[j]
        for j in range(len(x)):
            if x[j] != 0:
                add_multiple(active.gradient, x[j], split.hessian[j])
                reach, operations = reach + abs(x[j]) * split.roots[j], operations + len(x) // 2
        operations += 20 * live + 4 * len(x)
        new = -1
        if iteration:
            new, piece = _entering(split, envelope, active, live, x, reach)
            if new < 0 or operations > LONGEST:
                break
            _append(split, active, size, new, piece)
            size += 1
        for a in range(size):
            j = active.free[a]
            own = _slope(split, envelope, j, active.piece[j], x[j])
            active.scratch[0, a] = -active.gradient[j] - own
        while size:
            stopped, length = _move(envelope, active, size, x)
            operations += 2 * size * (size + 40)
            if stopped < 0:
                break
            if active.free[stopped] == new and length == 0:
                return int(operations)  # Its gain was rounding after all.
            _remove(active, size, stopped)
            size -= 1
    return int(operations)
