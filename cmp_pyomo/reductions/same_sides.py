"""Soft rows with the same left side, up to scale, and what the budgets leave open of them.

    before   a·x <= u_s  unless s is dropped,  for u_1 <= u_2 <= ... <= u_S
    after    a·x <= u_s  unless s is dropped,  for s <= k + 1;  and always a·x <= u_(k+1)

where the first k + 1 conditions cannot all be dropped within the budgets.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cmp_pyomo.core.arrays import Indices, Mask, Matrix, Vector, scale_rows
from cmp_pyomo.core.goals import Budget, Stage
from cmp_pyomo.core.scaling import largest_entries
from cmp_pyomo.core.spec import HARD, Spec

_SAME_HASH = 1e-11
"""Rows whose hashes are this near are compared entry by entry."""
_SAME_ENTRY = 1e-15
"""What scaling two equal rows can leave between their entries, beside the entries."""
_COMPARISONS = 3
"""A row that differs from the first of its hash is compared with the next, so many times."""
_CHUNK = 500_000
"""The nonzeros that are compared at a time, so that no copy of the whole matrix is made."""
WORTH_REDUCING = 50
"""Fewer rows than this cost a solver nothing."""


@dataclass(frozen=True, eq=False)
class SameSides:
    """The sides in groups: t_j = scale · (a·x − level), with one `a` for each group.

    The arrays run over the groups in turn, and within each from the tightest level to the
    loosest. A side is left out if a tighter one of its own condition is in its group.
    """

    side: Indices
    group: Indices
    scale: Vector
    level: Vector

    @classmethod
    def of(cls, spec: Spec) -> "SameSides":
        sides = spec.sides
        twin, factor = _twins(spec)
        signed = sides.sign * factor[sides.row]
        group = np.unique(2 * twin[sides.row] + (signed > 0), return_inverse=True)[1]
        level = sides.sign * sides.limit / np.abs(signed)
        order = np.lexsort((level, group))
        pairs = group[order] * len(spec.conditions) + sides.condition[order]
        order = order[np.sort(np.unique(pairs, return_index=True)[1])]
        return cls(order, group[order], np.abs(signed[order]), level[order])

    @cached_property
    def first(self) -> Indices:
        """Where each group begins."""
        return np.flatnonzero(np.diff(self.group, prepend=-1))

    @cached_property
    def is_shared(self) -> Mask:
        """The entries that are not alone in their group."""
        return np.asarray(np.bincount(self.group)[self.group] > 1)

    def ceilings(self, spec: Spec, budgets: Sequence[Budget]) -> Indices:
        """For each group, the first entry that always holds within the budgets, or −1."""
        beyond, owner = np.zeros(len(self.side), dtype=bool), spec.sides.condition[self.side]
        for budget in budgets:
            beyond |= _running_sums(budget.weight[owner], self.first) > budget.room
        entries, found = np.flatnonzero(beyond)[::-1], np.full(len(self.first), -1)
        found[self.group[entries]] = entries
        return found

    def highest(self, spec: Spec, budgets: Sequence[Budget], bounds: Vector) -> Vector:
        """The most that each group's a·x can be, from the budgets and the sides' `bounds` M."""
        ceilings = self.ceilings(spec, budgets)
        reach = np.minimum.reduceat(self.level + bounds[self.side] / self.scale, self.first)
        return np.minimum(reach, np.where(ceilings < 0, np.inf, self.level[ceilings]))


class OpenLevels:
    """The Reduction: rows that a group's ceiling implies go, and the ceiling becomes hard."""

    def apply(self, stage: Stage) -> Stage:
        spec, sides = stage.spec, stage.spec.sides
        if not stage.budgets or len(sides) < WORTH_REDUCING:
            return stage
        same = SameSides.of(spec)
        ceilings = same.ceilings(spec, stage.budgets)
        ceilings[~same.is_shared[same.first]] = -1
        own = ceilings[same.group]
        stays = spec.conditions.of_row == HARD
        stays[sides.row[same.side[(own < 0) | (np.arange(len(own)) <= own)]]] = True
        has_row = np.zeros(len(spec.conditions), dtype=bool)
        has_row[sides.condition[stays[sides.row]]] = True
        stays[spec.first_row[~has_row]] = True  # Every condition keeps its number, and so a row.
        hard = same.side[ceilings[ceilings >= 0]]
        if np.count_nonzero(~stays) - len(hard) < WORTH_REDUCING:
            return stage
        added, is_upper = spec.rows.take(sides.row[hard]), sides.sign[hard] > 0
        lower, upper = (
            np.where(is_upper, -np.inf, added.lower),
            np.where(is_upper, added.upper, np.inf),
        )
        rows = spec.rows.take(np.flatnonzero(stays)) + replace(added, lower=lower, upper=upper)
        of_row = np.concatenate([spec.conditions.of_row[stays], np.full(len(hard), HARD)])
        conditions = replace(spec.conditions, of_row=of_row)
        return replace(stage, spec=replace(spec, rows=rows, conditions=conditions))


def _running_sums(values: Vector, first: Indices) -> Vector:
    """Sums from the start of each group, and never above the true ones by more than rounding.

    They are taken in extended precision, since one running sum passes through all the groups.
    """
    sums = np.cumsum(values, dtype=np.longdouble)
    before = np.repeat((sums - values)[first], np.diff(first, append=len(values)))
    slack = len(values) ** 0.5 * np.finfo(np.longdouble).eps * sums
    return np.asarray(sums - before - slack, dtype=float)


def _twins(spec: Spec) -> tuple[Indices, Vector]:
    """For each row, a soft row of which it is a multiple, or itself; and its signed size.

    Two rows are compared only if they give the same product with one random vector.
    """
    matrix, soft = spec.rows.matrix, spec.soft_rows
    hashes = matrix @ np.random.default_rng(0).uniform(1, 2, matrix.shape[1])
    factor = np.where(hashes < 0, -1.0, 1.0) * largest_entries(matrix)
    hashes /= factor
    flat, twin = soft[~np.isin(soft, list(spec.rows.curves))], np.arange(len(hashes))
    order = flat[np.argsort(hashes[flat], kind="stable")]
    for _ in range(_COMPARISONS):
        is_new = np.diff(hashes[order], prepend=-1.0) > _SAME_HASH * np.maximum(hashes[order], 1.0)
        twin[order] = order[is_new][np.cumsum(is_new) - 1]
        doubted, is_unlike = np.sort(order[~is_new]), np.zeros(len(twin), dtype=bool)
        pieces = 1 + int(np.diff(matrix.indptr)[doubted].sum()) // _CHUNK
        for rows in np.array_split(doubted, pieces) if len(doubted) else ():
            own, other = (scale_rows(matrix[r], 1 / factor[r]) for r in (rows, twin[rows]))
            is_unlike[rows] = _differ(own, other)
        order = order[is_unlike[order]]
        twin[order] = order
    return twin, factor


def _differ(own: Matrix, other: Matrix) -> Mask:
    difference = own - other
    if difference.nnz:
        difference = abs(difference) > _SAME_ENTRY * abs(own)
    return np.asarray(np.diff(difference.indptr) > 0)
