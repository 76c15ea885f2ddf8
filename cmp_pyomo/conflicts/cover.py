"""A count as a covering problem: every conflict must lose a member.

    minimise price @ z  subject to  Σ_{i in C} z_i >= 1 for each conflict C,  draws @ z <= room

z_i is 1 where item i is dropped. An item is an open condition, or several that are the same row
and so fail together. Any multipliers of these rows give a bound, which `Cover.bound` works out.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from cmp_pyomo.core.arrays import Indices, Mask, Matrix, Vector
from cmp_pyomo.core.duality import VANISHING
from cmp_pyomo.core.goals import Stage

NO_ITEM = -1
"""Of a condition that is free to drop, or that no budget affords."""
_WHOLE = 1e-6
"""A part of a bound that passes a whole number of grains by less is not rounded up."""


@dataclass(frozen=True, eq=False)
class Cover:
    stage: Stage
    item: Indices
    """Of each condition."""
    price: Vector
    draws: Vector
    """A row for each budget."""
    room: Vector

    @classmethod
    def of(cls, stage: Stage) -> "Cover":
        chosen = np.flatnonzero(stage.open)
        item = np.full(len(stage.price), NO_ITEM)
        item[chosen] = np.unique(_first_equal(stage)[chosen], return_inverse=True)[1]
        count = int(item.max(initial=NO_ITEM)) + 1
        weights = [stage.price, *(budget.weight for budget in stage.budgets)]
        sums = np.array([np.bincount(item[chosen], w[chosen], count) for w in weights], float)
        return cls(stage, item, sums[0], sums[1:], np.array([b.room for b in stage.budgets]))

    def __len__(self) -> int:
        return len(self.price)

    @property
    def ceiling(self) -> float:
        """No choice costs this much, so such a bound says that there is none."""
        return self.stage.spec.objective.constant + 2 * float(self.price.sum()) + self.stage.unit

    def cost(self, dropped: Mask) -> float:
        return self.stage.spec.objective.constant + float(self.price @ dropped)

    def items_of(self, conditions: Indices) -> Indices:
        items = np.unique(self.item[conditions])
        return np.compress(items != NO_ITEM, items)

    def kept(self, dropped: Mask) -> Mask:
        """The conditions that hold when these items are `dropped`."""
        return np.asarray(~np.append(dropped, False)[self.item] & ~self.stage.free)

    def bound(
        self, conflicts: Matrix, duals: Vector, lower: Mask, upper: Mask
    ) -> tuple[float, Vector]:
        """What `duals` prove for lower <= z <= upper, and each item's reduced cost.

        They are those of the budgets and then of the `conflicts`, and need not be optimal.
        """
        spent, y = np.split(np.abs(duals), [len(self.room)])
        load, charge = y @ conflicts, self.price + spent @ self.draws
        reduced = charge - load
        value = y.sum() - spent @ self.room + reduced @ np.where(reduced < 0, upper, lower)
        terms = y.sum() + spent @ np.abs(self.room) + (load + charge) @ ((reduced < 0) | lower)
        return self.stage.spec.objective.constant + float(value - VANISHING * terms), reduced

    def rounded_bound(self, conflicts: Matrix, duals: Vector, lower: Mask, upper: Mask) -> float:
        """Conflicts that share no item are paid for apart, so each part's bound is rounded up."""
        grain, y = self.stage.grain, np.abs(duals[len(self.room) :])
        if not grain:
            return -math.inf
        used, y = conflicts[np.flatnonzero(y)], y[y > 0]
        graph = sp.block_array([[None, used], [used.T, None]])
        count, part = connected_components(graph, directed=False)
        reduced = self.price - y @ used
        shares = np.concatenate([y, reduced * np.where(reduced < 0, upper, lower)])
        grains = np.bincount(part, shares, count) / grain
        whole = np.ceil(grains - _WHOLE - VANISHING * np.abs(shares).sum() / grain)
        return self.stage.spec.objective.constant + grain * float(whole.sum())


def _first_equal(stage: Stage) -> Indices:
    """For each condition, the first that is the very same lone, linear row."""
    spec, first = stage.spec, np.arange(len(stage.price))
    rows, owner = spec.rows, spec.conditions.of_row
    is_lone = np.bincount(owner[spec.soft_rows], minlength=len(first)) == 1
    lone = np.flatnonzero(is_lone & ~np.isin(spec.first_row, list(rows.curves)))
    at = spec.first_row[lone]
    matrix = rows.matrix[at]
    probe = np.random.default_rng(0).random(matrix.shape[1])
    keys = np.column_stack([matrix @ probe, rows.lower[at], rows.upper[at]])
    _, places, kind = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    twin = places[kind.ravel()]
    is_same = np.diff(sp.csr_array(matrix != matrix[twin]).indptr) == 0
    first[lone[is_same]] = lone[twin[is_same]]
    return first
