"""One column at a time jumps to where a violated side just holds.

A move is scored by the weighted excess of all the sides that it touches. Where no move of a few
violated sides gains, their weights grow, and the best of those moves is made all the same. Hard
sides come first, then overdrawn budgets, then the goal.
"""

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.kernels.compiled import INNER, OUTER, jit
from cmp_pyomo.kernels.jumps.state import (
    BEST,
    BUDGETED,
    CHANGED,
    HARD,
    MOVES,
    PRICED,
    RANDOM,
    TOLERANCE,
    VALUE,
    Sides,
    Walk,
)

_SIDES, _COLUMNS = 4, 16
"""A move is chosen among so many violated sides, and at most so many columns of each."""
_TABU, _TABU_SPREAD = 2, 8
"""For how many moves a column may not go back: the least, and the spread above that."""
_CANDIDATE, _MOVE = 8, 30
"""What these cost, in visits to an entry."""


@jit(**OUTER)
def walk(s: Sides, w: Walk, balance: float, allowed: int) -> int:
    """Go on for about `allowed` operations, and return how many it took.

    `balance` is a factor on the growth of the goal's weights. It stops early only if nothing is
    left to gain.
    """
    operations, counts = 0, w.counts
    while operations < allowed:
        is_overdrawn = False
        for room in w.room:
            is_overdrawn |= room < 0
        if not (counts[HARD] or is_overdrawn) and w.values[VALUE] < w.values[BEST] - TOLERANCE:
            w.values[BEST] = w.values[VALUE]
            for j in w.changed[: counts[CHANGED]]:
                w.best[j], w.is_changed[j] = w.x[j], False
            counts[CHANGED] = 0
        if not counts[HARD] + counts[BUDGETED] + counts[PRICED]:
            break
        top, column, step, sampled = -np.inf, -1, 0.0, 0
        for _ in range(_SIDES):
            kind = HARD if counts[HARD] else BUDGETED
            if kind != HARD and not is_overdrawn:
                draw = _random(w, counts[BUDGETED] + counts[PRICED])
                kind = BUDGETED if draw < counts[BUDGETED] else PRICED
            if sampled >= counts[kind] and kind == HARD:
                break
            side, sampled = w.violated[kind, _random(w, counts[kind])], sampled + 1
            start, length = s.row_starts[side], s.row_starts[side + 1] - s.row_starts[side]
            entry, own = _random(w, length), -np.inf
            for _ in range(min(length, _COLUMNS)):
                entry = _random(w, length) if length > _COLUMNS else (entry + 1) % length
                j, jump = (
                    s.row_columns[start + entry],
                    -w.excess[side] / s.row_values[start + entry],
                )
                if s.integer[j]:
                    jump = np.ceil(jump - TOLERANCE) if jump > 0 else np.floor(jump + TOLERANCE)
                jump = min(max(jump, s.box[0, j] - w.x[j]), s.box[1, j] - w.x[j])
                operations += _CANDIDATE
                if jump != 0 and w.tabu[int(jump > 0), j] <= counts[MOVES]:
                    operations += s.column_starts[j + 1] - s.column_starts[j]
                    score = _score(s, w, j, jump)
                    own = max(own, score)
                    if score > top:
                        top, column, step = score, j, jump
            if own <= 0:
                is_pressing = kind == HARD or (kind == BUDGETED and is_overdrawn)
                w.weight[side] += 1.0 if is_pressing else balance * s.urge[side]
        counts[MOVES] += 1
        operations += _MOVE
        if column >= 0:
            w.tabu[int(step < 0), column] = counts[MOVES] + _TABU + _random(w, _TABU_SPREAD)
            operations += 2 * (s.column_starts[column + 1] - s.column_starts[column])
            _move(s, w, column, step)
    return operations


@jit(forceinline=True, **INNER)
def _random(w: Walk, count: int) -> int:
    """A whole number below `count`, from a linear congruential generator."""
    w.counts[RANDOM] = w.counts[RANDOM] * 6364136223846793005 + 1442695040888963407
    return int((((w.counts[RANDOM] >> 33) & 0x7FFFFFFF) * count) >> 31)


@jit(**INNER)
def _score(s: Sides, w: Walk, column: int, step: float) -> float:
    gain = 0.0
    for entry in range(s.column_starts[column], s.column_starts[column + 1]):
        side = np.uint64(s.column_rows[np.uint64(entry)])
        before = w.excess[side]
        after = before + s.column_values[np.uint64(entry)] * step
        # Half is for holding at all, and half for the distance.
        change = max(before, 0.0) - max(after, 0.0) + (before > TOLERANCE) - (after > TOLERANCE)
        gain += w.weight[side] * change
    return gain


@jit(**INNER)
def _move(s: Sides, w: Walk, column: int, step: float) -> None:
    w.x[column] += step
    if not w.is_changed[column]:
        w.is_changed[column], w.changed[w.counts[CHANGED]] = True, column
        w.counts[CHANGED] += 1
    for entry in range(s.column_starts[column], s.column_starts[column + 1]):
        side = s.column_rows[entry]
        before = w.excess[side]
        w.excess[side] = after = before + s.column_values[entry] * step
        if max(before, after) <= 0:
            continue
        w.values[VALUE] += s.slope[side] * (max(after, 0.0) - max(before, 0.0))
        change = int(after > TOLERANCE) - int(before > TOLERANCE)
        if change == 0:
            continue
        kind, condition = s.kind[side], s.condition[side]
        if change > 0:
            w.violated[kind, w.counts[kind]], w.place[side] = side, w.counts[kind]
        else:
            last = w.violated[kind, w.counts[kind] - 1]
            w.violated[kind, w.place[side]], w.place[last] = last, w.place[side]
        w.counts[kind] += change
        if condition >= 0:
            w.broken[condition] += change
            if w.broken[condition] == (change > 0):
                w.values[VALUE] += change * s.price[condition]
                for budget in range(len(w.room)):
                    w.room[budget] -= change * s.draws[condition, budget]


def warm_up() -> None:
    one, whole = np.ones(1), np.zeros(1, dtype=np.int64)
    tables = np.zeros((1, 1)), np.zeros((2, 1)), np.ones(1, dtype=bool)
    sides = Sides.of(sp.csr_array(np.ones((1, 1))), whole, one, whole, one, one, *tables)
    walk(sides, Walk.at(sides, one, -one, one, one, 0), 1.0, 1)
