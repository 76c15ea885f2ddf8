"""The pool of cuts. It gives the master those rows that its point violates."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Indices, Mask, Matrix, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.engines.scenarios.mixing import Covers, deepest, rows_of
from cmp_pyomo.engines.scenarios.recourse import MARGIN, Cut

_DIGITS = 9
"""Cuts that agree to so many digits are the same."""
_ONE = 1 - 1e-6
_MOST_ENTRIES = 300_000
"""A larger pool takes longer to scan than the master takes to solve, and is halved."""


class Inequalities(NamedTuple):
    """matrix @ (y, z) >= lower."""

    matrix: Matrix
    lower: Vector


class CutPool:
    """Its tables have a line for each cut, and its slopes only the columns that blocks hold."""

    def __init__(self, master: Stage, columns: Indices) -> None:
        own, self._budgets = master.spec.variables, master.budgets
        self._columns, self._n, self._count = columns, len(own), len(master.price)
        self._lower, self._upper = own.lower[columns], own.upper[columns]
        self._is_counted = own.integer[columns] & (self._lower == 0)
        self._is_binary = self._is_counted & (self._upper == 1)
        self._keys: list[bytes] = []
        self._slopes, self._least = np.zeros((0, len(columns))), np.zeros(0)
        """`_least` is the least that each left side can be within the bounds."""
        self._conditions = np.zeros((0, 0), dtype=np.int64)
        self._levels = np.zeros((0, 1))
        """Downwards, and filled up with the floor, which is always the last."""
        self._last_used, self._scans = np.zeros(0), 0

    def __len__(self) -> int:
        return len(self._keys)

    def add(self, cut: Cut) -> bool:
        """False if it has no floor, and so cannot be written without a big M."""
        slope = cut.slope[self._columns]
        ends = np.where(slope > 0, self._lower, self._upper)[slope != 0]
        least = float(slope[slope != 0] @ ends)
        margin = MARGIN * float(np.abs(slope[slope != 0]) @ np.nan_to_num(np.abs(ends), posinf=0))
        order, floor = np.argsort(-cut.levels, kind="stable"), max(cut.floor - margin, least)
        conditions, levels = cut.conditions[order], cut.levels[order] - margin
        for budget in self._budgets:
            beyond = np.cumsum(budget.weight[conditions]) > budget.room
            floor = max(floor, levels[beyond].max(initial=-math.inf))
        if floor == -math.inf:
            return False
        conditions, levels = conditions[levels > floor], np.append(levels[levels > floor], floor)
        numbers = np.concatenate([slope, levels])
        key = np.round(numbers / (np.abs(numbers).max() or 1.0), _DIGITS).tobytes()
        key += conditions.tobytes()
        if key not in self._keys:
            self._append(key, slope, least, conditions, levels)
        return True

    def lost(self, y: Vector, tolerance: float) -> Mask | None:
        """The scenarios that the cuts show `y` not to serve; None if it is below a floor."""
        room = tolerance * np.maximum(np.abs(self._levels), 1.0)
        is_short = (self._slopes @ y[self._columns])[:, None] < self._levels - room
        if is_short[:, -1].any():
            return None
        lost = np.zeros(self._count, dtype=bool)
        lost[self._conditions[is_short[:, :-1]]] = True
        return lost

    def violated(self, x: Vector, by: float, most: int, clock: Clock) -> Inequalities | None:
        """At most so many rows that the master's point `x` misses `by` this share of their size."""
        y, z = x[self._columns], x[self._n : self._n + self._count]
        self._scans += 1
        clock.charge(work.CUT_SCAN(self._slopes.size + self._levels.size))
        cuts, covers = self._covers(y)
        distance, top = deepest(covers, y, z, by)
        chosen = np.argsort(-distance, kind="stable")[: min(most, np.count_nonzero(distance))]
        if not len(chosen):
            return None
        self._last_used[cuts[chosen]] = self._scans
        rows = np.zeros((len(chosen), len(x)))
        of_y, of_z, lower = rows_of(covers.take(chosen), top[chosen], z)
        rows[:, self._columns], rows[:, self._n : self._n + self._count] = of_y, of_z
        size = np.abs(of_y).max(axis=1, initial=0.0)
        size = np.where(size > 0, size, np.where(lower != 0, np.abs(lower), 1.0))
        return Inequalities(_sparse(rows / size[:, None]), lower / size)

    def _covers(self, y: Vector) -> tuple[Indices, Covers]:
        """The cuts that the binaries at 1 do not meet by themselves, with those taken out.

        A left side that has no least value is left as it is.
        """
        is_set = self._is_binary & (y >= _ONE)
        taken = np.maximum(self._slopes, 0.0) @ is_set
        cuts = np.flatnonzero(self._levels[:, 0] > self._least + taken)
        slopes, is_bounded = self._slopes[cuts], np.isfinite(self._least[cuts])
        slopes[is_set & (slopes > 0)] = 0.0
        least = np.where(is_bounded, self._least[cuts], 0.0)
        levels = self._levels[cuts] - (least + taken[cuts])[:, None]
        levels = np.maximum(levels, np.where(is_bounded, 0.0, -np.inf)[:, None])
        may_clip = is_bounded[:, None] & self._is_counted
        return cuts, Covers(slopes, least, levels, self._conditions[cuts], may_clip)

    def _append(
        self, key: bytes, slope: Vector, least: float, conditions: Indices, levels: Vector
    ) -> None:
        if self._slopes.size + self._levels.size > _MOST_ENTRIES:
            self._keep(np.sort(np.argsort(-self._last_used, kind="stable")[: len(self) // 2]))
        width = max(len(conditions), self._conditions.shape[1])
        if wider := width - self._conditions.shape[1]:
            self._conditions = np.pad(self._conditions, ((0, 0), (0, wider)))
            self._levels = np.hstack([self._levels, self._levels[:, [-1] * wider]])
        missing = (0, width - len(conditions))
        self._keys.append(key)
        self._slopes, self._least = np.vstack([self._slopes, slope]), np.append(self._least, least)
        self._conditions = np.vstack([self._conditions, np.pad(conditions, missing)])
        self._levels = np.vstack([self._levels, np.pad(levels, missing, mode="edge")])
        self._last_used = np.append(self._last_used, self._scans)

    def _keep(self, cuts: Indices) -> None:
        self._keys = [self._keys[k] for k in cuts]
        self._slopes, self._least = self._slopes[cuts], self._least[cuts]
        self._conditions, self._levels = self._conditions[cuts], self._levels[cuts]
        self._last_used = self._last_used[cuts]


def _sparse(dense: Vector) -> Matrix:
    """Several times quicker than SciPy's own conversion, on the few rows of one round."""
    rows, columns = np.nonzero(dense)
    starts = np.searchsorted(rows, np.arange(len(dense) + 1))
    return sp.csr_array((dense[rows, columns], columns, starts), shape=dense.shape)
