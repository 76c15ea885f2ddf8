"""Rows that give way at a cost, through a column of their own.

    before   a·x + under - over = b,  at the cost p·under + q·over
    after    a·x, at the cost p for each unit below b and q for each unit above it

Arrays with two lines have the side below the row's lower end first.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Mask, Matrix, Vector
from cmp_pyomo.core.spec import HARD, Spec

_ROUNDING = 1e-9
"""An excess this far above a whole number of steps needs no further step."""


@dataclass(frozen=True, eq=False)
class ElasticRows:
    """The linear rows of a Spec, with their slack columns taken out."""

    matrix: Matrix
    ends: Vector
    """Between these, a row costs nothing."""
    limits: Vector
    """Beyond these it is infeasible: its slack or its `max_excess` is used up."""
    slope: Vector
    """The cost of a unit of excess on each side, or 0."""
    is_rigid: Mask
    """The hard rows that have no slack column."""
    is_slack: Mask
    slack: Indices
    """The column that takes up each side's excess, or -1."""
    step: Vector
    """How far that column moves for a unit of excess."""
    rest: Vector
    """Each slack column's cheapest value, and 0 for the others."""
    integer: Mask

    @classmethod
    def of(cls, spec: Spec) -> "ElasticRows":
        rows, own, cost = spec.rows, spec.variables, spec.objective.linear
        entries, m, n = sp.coo_array(rows.matrix), len(rows), len(own)
        used = entries.data != 0
        row, column, value = entries.row[used], entries.col[used], entries.data[used]
        is_hard, ends = spec.conditions.of_row == HARD, np.array([rows.lower, rows.upper])
        cheapest = np.where(cost > 0, own.lower, own.upper)
        is_lone = (np.bincount(column, minlength=n) == 1) & (cost != 0) & (own.lower < own.upper)
        lone = np.flatnonzero((is_lone & np.isfinite(cheapest))[column] & is_hard[row])
        # Where two columns could serve one side, the cheaper is the slack.
        lone = lone[np.argsort(np.abs(cost[column[lone]] / value[lone]), kind="stable")]
        side = (value[lone] * cost[column[lone]] < 0).astype(int)
        first = np.unique(side * m + row[lone], return_index=True)[1]
        first = first[np.isfinite(ends[side[first], row[lone[first]]])]
        place, j, a = (side[first], row[lone[first]]), column[lone[first]], value[lone[first]]
        slack, (step, slope, reach) = np.full((2, m), -1), np.zeros((3, 2, m))
        slack[place], step[place] = j, np.sign(cost[j]) / np.abs(a)
        slope[place], reach[place] = np.abs(cost[j] / a), np.abs(a) * (own.upper - own.lower)[j]
        reach[:, spec.soft_rows] = spec.conditions.cap[spec.conditions.of_row[spec.soft_rows]]
        is_slack = np.zeros(n, dtype=bool)
        is_slack[j] = True
        rest, kept = np.where(is_slack, cheapest, 0.0), ~is_slack[column]
        ends = ends - rows.matrix @ rest
        return cls(
            sp.csr_array((value[kept], (row[kept], column[kept])), shape=(m, n)),
            ends,
            ends + np.array([[-1.0], [1.0]]) * reach,
            slope,
            is_hard & (slack < 0).all(axis=0),
            is_slack,
            slack,
            step,
            rest,
            own.integer,
        )

    def completed(self, x: Vector) -> Vector:
        """`x` with the least slack that its other columns call for."""
        x, used = np.where(self.is_slack, self.rest, x), self.slack >= 0
        columns, step = self.slack[used], self.step[used]
        distance = excess_beyond(self.ends, self.matrix @ x)[used] * np.abs(step)
        whole = np.ceil(distance - _ROUNDING)
        x[columns] += np.sign(step) * np.where(self.integer[columns], whole, distance)
        return x


def excess_beyond(ends: Vector, activity: Vector) -> Vector:
    """How far each row is below its lower end, and how far above its upper one."""
    return np.array([ends[0] - activity, activity - ends[1]]).clip(min=0.0)
