"""The arrays of the local search. This module does not load Numba."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Mask, Matrix, Vector

HARD, BUDGETED, PRICED = range(3)
"""The kinds of side. The violated ones of each kind have a list of their own."""
MOVES, RANDOM, CHANGED = range(3, 6)
"""Places in `Walk.counts`, after the lengths of those lists."""
TOLERANCE = 1e-8
"""The excess that is rounding, on a side whose largest coefficient is 1."""
VALUE, BEST = range(2)
"""Places in `Walk.values`."""


class Sides(NamedTuple):
    """Rows a·x <= limit. The goal is the sum of `slope` times each one's excess, plus the price of
    each condition with a violated side."""

    row_starts: Indices
    row_columns: Indices
    row_values: Vector
    column_starts: Indices
    column_rows: Indices
    column_values: Vector
    kind: Indices
    slope: Vector
    condition: Indices
    """Or -1."""
    urge: Vector
    """The step by which a side's weight grows for the sake of the goal."""
    price: Vector
    draws: Vector
    """For each condition, what it takes from each budget."""
    box: Vector
    integer: Mask

    @classmethod
    def of(cls, matrix: Matrix, *rest: Vector | Indices | Mask) -> "Sides":
        both = sp.csr_array(matrix), sp.csc_array(matrix)
        parts = [(m.indptr.astype(np.int64), m.indices.astype(np.int64), m.data) for m in both]
        return cls._make([*parts[0], *parts[1], *map(np.ascontiguousarray, rest)])


class Walk(NamedTuple):
    x: Vector
    excess: Vector
    """a·x - limit, for each side."""
    weight: Vector
    violated: Indices
    """A list for each kind."""
    place: Indices
    """Of each violated side in its list."""
    broken: Indices
    """How many sides of each condition are violated."""
    room: Vector
    """What is left of each budget."""
    tabu: Indices
    """The move from which each column may fall again, and from which it may rise."""
    best: Vector
    changed: Indices
    """A list of the columns that have moved since `best` was `x`."""
    is_changed: Mask
    counts: Indices
    values: Vector

    @classmethod
    def at(
        cls, sides: Sides, x: Vector, excess: Vector, weight: Vector, room: Vector, seed: int
    ) -> "Walk":
        """`room` is each budget's whole."""
        m, n, is_violated = len(excess), len(x), excess > TOLERANCE
        violated, place = np.zeros((3, m), dtype=np.int64), np.zeros(m, dtype=np.int64)
        counts = np.array([0, 0, 0, 0, seed | 1, 0], dtype=np.int64)
        for kind in (HARD, BUDGETED, PRICED):
            members = np.flatnonzero(is_violated & (sides.kind == kind))
            counts[kind], violated[kind, : len(members)] = len(members), members
            place[members] = np.arange(len(members))
        owners = sides.condition[is_violated]
        broken = np.bincount(owners[owners >= 0], minlength=len(sides.price)).astype(np.int64)
        value = sides.slope @ np.maximum(excess, 0.0) + sides.price @ (broken > 0)
        return cls(
            x.copy(),
            excess,
            weight,
            violated,
            place,
            broken,
            room - (broken > 0) @ sides.draws,
            np.zeros((2, n), dtype=np.int64),
            x.copy(),
            np.zeros(n, dtype=np.int64),
            np.zeros(n, dtype=bool),
            counts,
            np.array([value, np.inf]),
        )
