"""The dual simplex method for piecewise-linear costs, with long steps.

Any multipliers with cost + Σ multiplier × row = 0 give a bound. An iteration takes a row whose
activity disagrees with its multiplier, and moves that multiplier for as long as the bound rises.
The basic rows' duals make up for it, and pass their breakpoints on the way.
"""

from typing import Any

import numpy as np

from cmp_pyomo.kernels.tableau.basis import (
    NEGLIGIBLE,
    balance,
    express,
    hold,
    invert,
    pivot,
    set_multiplier,
    solve_for_variables,
)
from cmp_pyomo.kernels.tableau.handle import inlined, inner
from cmp_pyomo.kernels.tableau.lanes import (
    bits,
    first,
    lane_numbers,
    larger,
    largest,
    load,
    repeated,
    size,
    smaller,
    smallest,
    store,
    total,
    where,
)
from cmp_pyomo.kernels.tableau.layout import BLOCK, CUT_OFF, LANES, OPTIMAL, PAUSED, STUCK
from cmp_pyomo.kernels.tableau.span import span

FEASIBLE = 1e-9
"""An activity may be this far from where it belongs."""
_LEAST_PIVOT, _SMALL_PIVOT = 1e-9, 1e-5
_MOST_AGE = 1000
"""The inverse is worked out afresh after this many pivots, or after a small one."""


@inner
def uniform(s: Any) -> float:
    """A random number between 0 and 1, from Knuth's linear congruential generator."""
    s.random = s.random * 6364136223846793005 + 1442695040888963407
    return (((s.random >> 24) & (2**40 - 1)) + 0.5) / 2**40


@inlined
def _worse(s: Any, i: int, activity: Any, worst: Any, at: Any) -> tuple[Any, Any]:
    """For each lane, the scaled disagreement that is the worst so far, and its block."""
    off = larger(activity - load(s.most, i), load(s.least, i) - activity) - FEASIBLE
    off = off * load(s.scale, i)
    return larger(off, worst), where(off > worst, i, at)


@inlined
def _entering(s: Any) -> int:
    """Bring the activities up to date, and give the row that disagrees most, or -1.

    Exact steepest edges save a tenth of the iterations, and cost more than that.
    """
    count = solve_for_variables(s) if s.is_stale else 0
    activity, columns = s.activity, s.columns
    worst, at = repeated(0.0), repeated(0.0)
    for i in span(0, s.width, LANES):
        worst, at = _worse(s, i, load(activity, i), worst, at)
    for i in span(s.width, s.end, BLOCK):
        a, b = load(activity, i), load(activity, i + LANES)
        c, d = load(activity, i + 2 * LANES), load(activity, i + 3 * LANES)
        for k in span(0, count):
            start, change = s.changed[k] + i, s.change[k]
            a += change * load(columns, start)
            b += change * load(columns, start + LANES)
            c += change * load(columns, start + 2 * LANES)
            d += change * load(columns, start + 3 * LANES)
        store(activity, i, a)
        store(activity, i + LANES, b)
        store(activity, i + 2 * LANES, c)
        store(activity, i + 3 * LANES, d)
        worst, at = _worse(s, i, a, worst, at)
        worst, at = _worse(s, i + LANES, b, worst, at)
        worst, at = _worse(s, i + 2 * LANES, c, worst, at)
        worst, at = _worse(s, i + 3 * LANES, d, worst, at)
    s.work += (count + 6) * s.end / LANES
    most = largest(worst)
    if not most > 0:
        return -1
    if s.idle > s.width:  # It may be cycling, and a random choice ends that.
        lanes = bits(worst > 0)
        for _ in span(0, int(LANES * uniform(s))):
            lanes = lanes & (lanes - 1) or bits(worst > 0)
        return int(total(where(lane_numbers() != first(lanes), 0.0, at))) + first(lanes)
    return int(largest(where(worst >= most, at + lane_numbers(), 0.0)))


@inner
def _next_value(s: Any, row: int, value: float, is_rising: bool) -> float:
    kink = s.kink[row]
    if is_rising:
        return kink if value < kink else s.high[row]
    return kink if value > kink else s.low[row]


@inner
def _breakpoint(s: Any, row: int, value: float, is_rising: bool) -> float:
    """The multiplier beyond which the row no longer belongs at `value`."""
    if is_rising:
        return np.inf if value >= s.high[row] else 0.0 if value < s.kink[row] else s.slope[row]
    return -np.inf if value <= s.low[row] else s.slope[row] if value > s.kink[row] else 0.0


@inlined
def _nearest(s: Any) -> tuple[int, float]:
    """The place with the least ratio."""
    least, at = load(s.ratio, 0), repeated(0.0)
    for p in span(LANES, s.width, LANES):
        ratio = load(s.ratio, p)
        least, at = smaller(ratio, least), where(least > ratio, p, at)
    value = smallest(least)
    return int(largest(where(least > value, 0.0, at + lane_numbers()))), value


@inlined
def _iterate(s: Any, row: int, cutoff: float) -> None:
    """Move the multiplier of `row` to where the bound is greatest."""
    express(s, s.matrix, row * s.width)
    s.work += (s.free_count + 10) * s.width / LANES
    is_rising = s.activity[row] > s.most[row]
    sign, value = (1.0, s.most[row]) if is_rising else (-1.0, s.least[row])
    rate, multiplier = sign * (s.activity[row] - value), s.multiplier[row]
    for p in span(0, s.width, LANES):
        speed, dual = -sign * load(s.line, p), load(s.dual, p)
        room = where(speed > 0, load(s.above, p) - dual, dual - load(s.below, p))
        # Of several ties, the little that is added makes the largest pivot come first.
        ratio = (larger(room, 0.0) + NEGLIGIBLE / 100) / size(speed)
        store(s.ratio, p, where(size(speed) > _LEAST_PIVOT, ratio, np.inf))
    step, bound, leaving = 0.0, s.bound, -1
    while True:
        s.work += 40
        place, ratio = _nearest(s)
        stop = _breakpoint(s, row, value, is_rising)
        own = sign * (stop - multiplier)
        if own <= ratio:
            if own == np.inf:  # The rows cannot hold together, and the bound rises without end.
                own = step + 2 * (max(cutoff - bound, 0.0) + 1e-3) / rate
                bound, step = bound + rate * (own - step), own
                stop = multiplier + sign * step
                break
            bound, step = bound + rate * (own - step), own
            passed = _next_value(s, row, value, is_rising)
            rate, value = rate - sign * (passed - value), passed
            if rate <= FEASIBLE:
                break
            continue
        speed = -sign * s.line[place]
        stop = s.above[place] if speed > 0 else s.below[place]
        bound, step = bound + rate * (ratio - step), ratio
        passed = _next_value(s, s.basis[place], s.value[place], speed > 0)
        rate -= speed * (passed - s.value[place])
        if rate <= FEASIBLE:
            leaving = place
            break
        hold(s, place, passed)
        further = s.above[place] if speed > 0 else s.below[place]
        s.ratio[place] = ratio + (further - stop) / speed
    for p in span(0, s.width, LANES):
        store(s.dual, p, load(s.dual, p) - sign * step * load(s.line, p))
    s.idle = 0 if bound > s.bound + NEGLIGIBLE else s.idle + 1
    s.bound = bound
    if leaving < 0:
        set_multiplier(s, row, stop)
        return
    set_multiplier(s, s.basis[leaving], stop)
    if abs(s.line[leaving]) < _SMALL_PIVOT:
        s.age = _MOST_AGE
    place = pivot(s, row, leaving)
    s.dual[place] = multiplier + sign * step
    hold(s, place, value)
    s.work += 100 + s.free_count * (10 + s.width / 4)


@inner
def refresh(s: Any) -> None:
    """Rid the node of the errors that updates have left in it."""
    invert(s)
    balance(s)


@inner
def solve(s: Any, cutoff: float, allowance: float) -> int:
    """Until the node is optimal, its bound passes `cutoff`, or the work is at `allowance`."""
    while s.bound <= cutoff:
        if s.age >= _MOST_AGE:
            idle = s.idle
            refresh(s)
            s.idle = idle
        row = _entering(s)
        if row < 0:
            return OPTIMAL
        if s.work >= allowance:
            return PAUSED
        if s.idle > 20 * s.rows:
            return STUCK
        _iterate(s, row, cutoff)
    return CUT_OFF if s.bound < np.inf else STUCK
