"""A stage as a dense convex QP whose nonzeros are counted, under a few hard rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cmp_pyomo.core.arrays import Indices, Mask, Vector
from cmp_pyomo.core.duality import ROUNDING
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.core.spec import HARD, Objective
from cmp_pyomo.core.terms import LeastSquares, Quadratic
from cmp_pyomo.kernels.perspective.problem import SparseQp
from cmp_pyomo.reductions.semi_continuous import SemiContinuous

MOST_VARIABLES, MOST_ROWS, MOST_BUDGETS = 4000, 100, 32


@dataclass(frozen=True, eq=False)
class SparseStage:
    """What is found in the rows. The dense arrays are only made by `dense`."""

    stage: Stage
    semi: SemiContinuous
    hard: Indices
    """The rows that have to hold, be it only within a cap."""
    counted: Indices
    """The rows that count a variable, and about which there is something to decide."""

    @classmethod
    def of(cls, stage: Stage) -> "SparseStage | None":
        spec, objective = stage.spec, stage.spec.objective
        if not (objective.is_quadratic and objective.is_piecewise_quadratic):
            return None
        if len(spec.shown) > MOST_VARIABLES or len(stage.budgets) > MOST_BUDGETS:
            return None
        semi = SemiContinuous.of(spec)
        if semi is None or spec.variables.integer[spec.shown].any():
            return None
        rows, owner = spec.rows, spec.conditions.of_row
        is_open = np.append(stage.open, False)[owner]
        counted = np.flatnonzero(is_open)
        if not np.isin(counted, spec.sparse_rows).all():
            return None
        lower, upper = _ends(stage)
        is_hard = (np.diff(rows.matrix.indptr) != 1) & ((lower > -np.inf) | (upper < np.inf))
        hard = np.flatnonzero(is_hard & ~semi.rows)
        is_plain = not (len(counted) or semi.minimum.any())
        return None if is_plain or len(hard) > MOST_ROWS else cls(stage, semi, hard, counted)

    @cached_property
    def dense(self) -> SparseQp | None:
        """None if the bounds alone leave no point."""
        stage, spec, n = self.stage, self.stage.spec, len(self.semi.minimum)
        row_lower, row_upper = _ends(stage)
        lower, upper, minimum = self._bounds(row_lower, row_upper)
        columns = spec.rows.matrix.indices[spec.rows.matrix.indptr[self.counted]]
        threshold, condition = np.full(n, np.inf), np.full(n, HARD)
        threshold[columns] = spec.rows.upper[self.counted]
        condition[columns] = spec.conditions.of_row[self.counted]
        threshold[threshold < minimum] = 0.0

        paid = stage.nothing
        paid[condition[(lower > threshold) | (upper < -threshold)]] = True
        if (lower > upper).any() or not stage.within_budgets(paid):
            return None
        is_counted = np.append(~paid, False)[condition] & (np.maximum(-lower, upper) > threshold)
        conditions, own = np.unique(condition[is_counted], return_inverse=True)
        # A variable with a minimum is off or on too, though nothing counts it.
        lone = np.flatnonzero(~is_counted & (minimum > 0))
        group = np.full(n, len(conditions) + len(lone))
        group[is_counted], group[lone] = own, len(conditions) + np.arange(len(lone))
        threshold[~is_counted], threshold[lone] = np.inf, 0.0

        def by_group(values: Vector) -> Vector:
            return np.pad(values[conditions], (0, len(lone) + 1))

        price = by_group(stage.price)
        draws = np.reshape([by_group(b.weight) for b in stage.budgets], (-1, len(price)))
        room = np.array([budget.room - budget.weight @ paid for budget in stage.budgets])
        binds = draws.sum(axis=1) > room
        square, cost, offset = _expanded(spec.objective, spec.shown)
        return SparseQp(
            square,
            cost,
            offset + float(stage.price @ paid),
            np.ascontiguousarray(spec.rows.matrix[self.hard][:, spec.shown].toarray()),
            np.concatenate([lower, row_lower[self.hard]]),
            np.concatenate([upper, row_upper[self.hard]]),
            threshold,
            minimum,
            group,
            price,
            draws[binds],
            room[binds],
        )

    def _bounds(self, row_lower: Vector, row_upper: Vector) -> tuple[Vector, Vector, Vector]:
        """With the rows of one variable among them; and the minimums that still say something."""
        matrix, semi = self.stage.spec.rows.matrix, self.semi
        lower, upper, minimum = semi.lower.copy(), semi.upper.copy(), semi.minimum
        single = np.flatnonzero((np.diff(matrix.indptr) == 1) & ~semi.rows)
        columns, entries = (part[matrix.indptr[single]] for part in (matrix.indices, matrix.data))
        ends = _divided(row_lower[single], row_upper[single], entries)
        np.maximum.at(lower, columns, ends[0])
        np.minimum.at(upper, columns, ends[1])
        lower = np.where(np.abs(lower) < minimum, minimum * (lower > 0), lower)
        upper = np.where(np.abs(upper) < minimum, 0.0 - minimum * (upper < 0), upper)
        has_gap: Mask = (lower <= 0) & (upper >= 0) & (lower < upper)
        return lower, upper, minimum * has_gap


def _ends(stage: Stage) -> tuple[Vector, Vector]:
    """Of each row, once all that may be dropped is."""
    spec = stage.spec
    reach = np.append(np.where(stage.droppable, spec.conditions.cap, 0.0), 0.0)
    own = reach[spec.conditions.of_row]
    return spec.rows.lower - own, spec.rows.upper + own


def _divided(lower: Vector, upper: Vector, entries: Vector) -> tuple[Vector, Vector]:
    """The bounds that rows of one entry give. A stored zero leaves all, or nothing."""
    flat = np.where((lower <= 0) & (upper >= 0), np.inf, -np.inf)
    divisor = np.where(entries == 0, 1.0, entries)
    low, high = np.where(entries > 0, [lower, upper], [upper, lower]) / divisor
    share = ROUNDING * (np.abs(divisor) != 1)  # So that rounding cuts off no point.
    low, high = low * (1 - share * np.sign(low)), high * (1 + share * np.sign(high))
    return np.where(entries == 0, -flat, low), np.where(entries == 0, flat, high)


def _expanded(objective: Objective, shown: Indices) -> tuple[Vector, Vector, float]:
    square, cost, offset = np.zeros((len(shown),) * 2), objective.linear[shown], objective.constant
    for term in objective.terms:
        assert isinstance(term, Quadratic | LeastSquares)
        if isinstance(term, Quadratic):
            own = term.matrix.toarray()
        elif term.matrix.nnz * 10 < np.prod(term.matrix.shape):
            own = term.expanded()[0].matrix.toarray()
        else:
            weighted = term.matrix.toarray() * np.sqrt(2 * term.weight)[:, None]
            own = weighted.T @ weighted
        if isinstance(term, LeastSquares):
            cost[term.columns] -= 2 * (term.matrix.T @ (term.weight * term.target))
            offset += float(term.weight @ term.target**2)
        square[np.ix_(term.columns, term.columns)] += own
    return square, cost, float(offset)
