"""M from the budget (Song, Luedtke and Küçükyavuz, 2014).

Of any conditions that a budget cannot drop together, one holds. So if k may be dropped, a side can
be no more than the (k+1)-th least of "the most that it can be while condition j holds". For two
sides with one left side, that most is the gap between their levels. For others it is a continuous
knapsack over the variables' bounds.
"""

import numpy as np

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Indices, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.duality import VANISHING
from cmp_pyomo.core.goals import Budget, Stage
from cmp_pyomo.reductions.excess_bounds import first_bounds
from cmp_pyomo.reductions.same_sides import SameSides

_MOST_ENTRIES = 4e6
"""Knapsacks need the sides as a dense matrix, and are left out beyond this size."""
_SAMPLE, _HELPERS = 8, 3
"""So many sides are held against all the others. The sides that bound these best, up to this
multiple of the budget, then serve for all."""
_WORTH_IT = 0.9
"""Unless a sampled M falls below this share, the knapsacks end there."""
_FAR = 1e9
"""Stands for an infinite bound while a multiplier is chosen. It never enters the result."""
_ROUNDING = 1e-14


def budget_bounds(stage: Stage, bounds: Vector, same: SameSides, clock: Clock) -> Vector:
    """`bounds`, lowered as far as `clock` allows."""
    if not len(bounds) or not stage.budgets:
        return bounds
    bounds, highest = bounds.copy(), same.highest(stage.spec, stage.budgets, bounds)
    room = np.maximum(highest[same.group] - same.level, 0.0) * same.scale
    bounds[same.side] = np.minimum(bounds[same.side], room)
    alone = same.side[~same.is_shared]
    alone = alone[~np.isin(stage.spec.sides.row[alone], list(stage.spec.rows.curves))]
    for budget in stage.budgets:
        own = alone[budget.weight[stage.spec.sides.condition[alone]] > 0]
        if len(own) and not clock.expired:
            bounds[own] = _by_knapsacks(stage, budget, own, bounds[own], clock)
    return bounds


def strong_bounds(stage: Stage, bounds: Vector, clock: Clock) -> Vector:
    """`bounds`, lowered by the budgets, and by an LP for each left side that has none even so."""
    same = SameSides.of(stage.spec)
    bounds = budget_bounds(stage, bounds, same, clock)
    return first_bounds(stage, bounds, same.side[same.first], Clock(clock.meter, clock.deadline))


def _by_knapsacks(
    stage: Stage, budget: Budget, chosen: Indices, bounds: Vector, clock: Clock
) -> Vector:
    sides, variables = stage.spec.sides.take(chosen), stage.spec.variables
    sparse = sides.slopes(stage.spec.rows.matrix)
    columns = np.unique(sparse.indices)
    if not 0 < len(columns) * len(sides) <= _MOST_ENTRIES:
        return bounds
    slopes, limits = sparse[:, columns].toarray(), sides.sign * sides.limit
    box = variables.lower[columns], variables.upper[columns]

    def lowered(i: int, helpers: Indices) -> tuple[float, Indices]:
        """The M of side i, and the `helpers` by how well they bound it."""
        clock.charge(work.KNAPSACKS(len(helpers) * len(columns)))
        most = _most(slopes[i], slopes[helpers], limits[helpers], *box) - limits[i]
        order = np.argsort(most, kind="stable")
        beyond = order[_drawn(budget, sides.condition[helpers[order]]) > budget.room]
        return max(0.0, most[beyond].min(initial=bounds[i])), helpers[order]

    every, new, rank = np.arange(len(sides)), bounds.copy(), np.full(len(sides), len(sides))
    for i in every[:: -(-len(sides) // _SAMPLE)].tolist():
        if not clock.expired:
            new[i], order = lowered(i, every)
            rank[order] = np.minimum(rank[order], every)
    order = np.argsort(rank, kind="stable")
    spent = _drawn(budget, sides.condition[order])
    helpers = order[: 1 + np.searchsorted(spent, _HELPERS * budget.room, side="right")]
    for i in every[bounds > 0].tolist() if (new < _WORTH_IT * bounds).any() else ():
        if not clock.expired:
            new[i] = min(new[i], lowered(i, helpers)[0])
    return new


def _drawn(budget: Budget, conditions: Indices) -> Vector:
    """The running weight of `conditions`, in which each counts once."""
    weight, first = np.zeros(len(conditions)), np.unique(conditions, return_index=True)[1]
    weight[first] = budget.weight[conditions[first]]
    return np.cumsum(weight)


def _most(slope: Vector, rows: Vector, limits: Vector, lower: Vector, upper: Vector) -> Vector:
    """For each row @ x <= limit, a bound on slope @ x within it and the box.

    Any μ >= 0 gives one: μ · limit plus the most of (slope − μ · row) @ x on the box. The best μ
    is a ratio slope / row, the first at which the maximiser meets the limit.
    """
    low, high = np.maximum(lower, -_FAR), np.minimum(upper, _FAR)
    start = np.where(np.where(slope != 0, slope, -rows) > 0, high, low)
    ratios = np.divide(slope, rows, out=np.zeros(rows.shape), where=slope * rows > 0)
    order = np.argsort(ratios, axis=1)
    freed = np.take_along_axis(np.abs(rows) * (high - low) * (ratios > 0), order, axis=1)
    over = (rows * start).sum(axis=1) - limits
    passed = np.count_nonzero(np.cumsum(freed, axis=1) < over[:, None], axis=1)
    line = np.arange(len(rows))
    mu = ratios[line, order[line, np.minimum(passed, len(slope) - 1)]] * (over > 0)
    left, terms = slope - mu[:, None] * rows, np.abs(slope) + mu[:, None] * np.abs(rows)
    ends = np.where(left > 0, upper, lower)
    ends[np.isinf(ends) & (np.abs(left) <= VANISHING * terms)] = 0.0
    size = (terms * np.abs(np.where(np.isinf(ends), 0.0, ends))).sum(axis=1) + mu * np.abs(limits)
    return np.asarray(mu * limits + (left * ends).sum(axis=1) + _ROUNDING * size)
