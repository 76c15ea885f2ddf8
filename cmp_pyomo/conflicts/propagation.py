"""Conflicts that bound propagation shows, with no solve: a day off against a shift on that day.

Every row that is kept narrows the bounds of its integer variables, round by round. Where a row
can then no longer hold, it conflicts with the rows that led to those bounds.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Indices, Mask, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.spec import HARD, Spec

_ROUNDS = 24
"""Longer chains give large conflicts, which are worth little."""
_MOST_ROWS = 200
"""A conflict that takes more rows than this is given up."""
_ROUNDING = 1e-12
"""The share of a row's terms that adding them up can lose."""


class Propagation:
    """Over the linear rows, each end as a side: slopes @ x <= limit."""

    def __init__(self, spec: Spec, tolerance: float) -> None:
        """A conflict holds even if each row is forgiven the recount's `tolerance`."""
        rows, self._variables = spec.rows, spec.variables
        limit = np.concatenate([rows.upper, -rows.lower])
        row = np.tile(np.arange(len(rows)), 2)
        present = np.isfinite(limit) & ~np.isin(row, list(rows.curves))
        limit = _on_grid(spec, limit + tolerance * np.maximum(1.0, abs(limit)))
        self._is_crossed = (limit + np.roll(limit, len(rows)) < 0)[present]
        self._slopes = sp.vstack([rows.matrix, -rows.matrix], format="csr")[present]
        self._slopes.eliminate_zeros()
        self._limit, self._owner = limit[present], spec.conditions.of_row[row[present]]
        self._side = self._slopes.tocoo().row
        self._end = 2 * self._slopes.indices + (self._slopes.data < 0)
        """The bound at which each entry is least: 2j for column j's lower, 2j + 1 for its upper."""

    def conflicts(self, kept: Mask, clock: Clock) -> Iterator[Indices]:
        """Sets of `kept` conditions that cannot all hold with the hard rows."""
        own, slope, side = self._variables, self._slopes.data, self._side
        bounds = np.column_stack([own.lower, own.upper]).ravel()
        active, is_integer = np.append(kept, True)[self._owner], own.integer[self._end // 2]
        causes: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for s in np.flatnonzero(active & self._is_crossed).tolist():
            yield self._conditions({s})
        active &= ~self._is_crossed
        idle = 0
        for now in range(_ROUNDS):
            clock.charge(work.PROPAGATION(len(slope), len(active)))
            room = self._room(bounds)
            for s in np.flatnonzero(active & (room < 0)).tolist():
                active[s] = False
                if (sides := self._explained(s, now, causes, clock)) is not None:
                    yield self._conditions(sides)
                if clock.expired:
                    return
            # Lower and upper bounds move in turn, so that they never cross.
            sign = 1.0 if now % 2 else -1.0
            k = np.flatnonzero(is_integer & (sign * slope > 0) & (active & (room < np.inf))[side])
            moved, end = self._end[k] ^ 1, bounds[self._end[k]]
            new = sign * np.floor(sign * end + room[side[k]] / abs(slope[k]))
            gains = np.flatnonzero(sign * new < sign * bounds[moved])
            gains = gains[np.argsort(sign * new[gains], kind="stable")]
            gains = gains[np.unique(moved[gains], return_index=True)[1]]
            bounds[moved[gains]] = new[gains]
            for bound, s in zip(moved[gains].tolist(), side[k[gains]].tolist(), strict=True):
                causes[bound].append((now, s))
            idle = 0 if len(gains) else idle + 1
            if idle == 2 or clock.expired:
                return

    def _room(self, bounds: Vector) -> Vector:
        """What each side has to spare where it is least."""
        terms, count = self._slopes.data * bounds[self._end], len(self._limit)
        least = np.bincount(self._side, terms - _ROUNDING * abs(terms), count)
        return np.asarray(self._limit - least)

    def _explained(
        self, failed: int, now: int, causes: dict[int, list[tuple[int, int]]], clock: Clock
    ) -> set[int] | None:
        """The sides that set the bounds which `failed` saw in that round, and so on back."""
        starts, seen, pending = self._slopes.indptr, {(now, failed)}, [(now, failed)]
        while pending and len(seen) <= _MOST_ROWS:
            when, s = pending.pop()
            ends = self._end[starts[s] : starts[s + 1]].tolist()
            clock.charge(work.CALL * (2 + len(ends) / 4))
            for end in ends:
                cause = max((c for c in causes.get(end, ()) if c[0] < when), default=None)
                if cause is not None and cause not in seen:
                    seen.add(cause)
                    pending.append(cause)
        return None if pending else {s for _, s in seen}

    def _conditions(self, sides: set[int]) -> Indices:
        owners = np.unique(self._owner[list(sides)])
        return np.compress(owners != HARD, owners)


def _on_grid(spec: Spec, limit: Vector) -> Vector:
    """The limits of both ends, rounded down where a row takes only multiples of a whole number."""
    matrix, entries = spec.rows.matrix, spec.rows.matrix.tocoo()
    is_whole = spec.variables.integer[entries.col] & (entries.data % 1 == 0)
    grain = np.zeros(matrix.shape[0], dtype=np.int64)
    np.gcd.at(grain, entries.row[is_whole], entries.data[is_whole].astype(np.int64))
    grain[entries.row[~is_whole]] = 0
    step = np.tile(grain, 2)
    return np.where(step > 0, np.floor(limit / step.clip(1)) * step.clip(1), limit)
