"""A walk among local minimisers, as in engines/search, with every step on this simplex.

A kick shakes the present point and descends by continuation: the rows within a band are charged,
those beyond it are dropped as far as the budgets go, and the band shrinks. The walk goes to the
new point if it is better or not much worse. The present point is the first node on the stack.
"""

import math
from typing import Any

import numpy as np

from cmp_pyomo.kernels.tableau.basis import balance, restore, save, set_multiplier
from cmp_pyomo.kernels.tableau.decisions import is_affordable, spend
from cmp_pyomo.kernels.tableau.handle import inner
from cmp_pyomo.kernels.tableau.layout import FINISHED, OPTIMAL, PAUSED, POINT
from cmp_pyomo.kernels.tableau.simplex import FEASIBLE, solve, uniform
from cmp_pyomo.kernels.tableau.span import span

_SHRINK = 0.6
_NARROWEST = 1e-5
"""A band this small a share of a typical excess makes the charged rows as good as hard."""
_MOST_ROUNDS = 40
_MOST_DROPPED = 3
"""The most binding conditions that a kick drops."""
_NOISE = 2.0
"""The most noise on the logarithms of the prices."""
_SWAPS = 0.1
"""The share of the kicks that only take one condition back, drop one, or both."""
_WORTH = 0.15
"""A budget's price is this share of what a binding row's dual promises over a typical excess."""
_TIE = 1e-9


@inner
def _measure(s: Any) -> float:
    """Each condition's scaled excess and dual. Gives the goal's value."""
    value = 0.0
    for p in span(0, s.width):
        value += s.cost[p] * s.activity[p]
    for k in span(0, s.conditions):
        head, excess = s.heads[k], 0.0
        for i in span(head, s.tail[head]):
            excess = max(excess, (s.activity[i] - s.kink[i] - 2 * FEASIBLE) * s.scale[i])
        s.excess[head], s.pull[head] = excess, 0.0
        value += s.price[head] if excess > 0 else 0.0
    for k in span(0, s.free_count):
        row = s.basis[s.free[k]]
        s.pull[s.head[row]] += max(s.dual[s.free[k]], 0.0) / s.scale[row]
    s.work += 20 * s.rows
    return value


@inner
def _charge(s: Any) -> None:
    """Set up the next step."""
    steepness = 1 / max(s.band, _NARROWEST * s.typical)
    for k in span(0, s.conditions):
        head = s.heads[k]
        rate = 0.0 if s.is_dropped[head] else s.rate[head] * steepness
        for i in span(head, s.tail[head]):
            s.slope[i] = rate * s.scale[i]
            if s.most[i] < np.inf:
                set_multiplier(s, i, s.slope[i] if s.activity[i] > s.kink[i] + FEASIBLE else 0.0)
    balance(s)


@inner
def _drop_beyond(s: Any, level: float) -> None:
    for k in span(0, s.conditions):
        s.is_dropped[s.heads[k]] = s.excess[s.heads[k]] >= level


@inner
def _fit_budgets(s: Any) -> None:
    """Take back the dropped conditions with the least excess, until every budget holds."""
    count = 0
    for b in span(0, s.budgets):
        s.spent[b] = 0.0
    for k in span(0, s.conditions if s.budgets else 0):
        if s.is_dropped[s.heads[k]]:
            s.listed[count] = s.heads[k]
            spend(s, s.heads[k], 1.0)
            count += 1
    for b in span(0, s.budgets):
        while s.spent[b] > s.room[b]:
            least, chosen = np.inf, 0
            for k in span(0, count):
                row = s.listed[k]
                if s.is_dropped[row] and s.excess[row] < least * s.draw[b * s.rows + row]:
                    least, chosen = s.excess[row] / s.draw[b * s.rows + row], row
            if not chosen:
                break
            s.is_dropped[chosen] = 0
            spend(s, chosen, -1.0)
            s.work += 4 * count


@inner
def _spend_the_rest(s: Any) -> bool:
    """Drop the binding condition that gains most, of those that cost only budget."""
    best, chosen = 0.0, 0
    for k in span(0, s.free_count):
        row = s.head[s.basis[s.free[k]]]
        is_free = s.weight[row] > 0 and s.price[row] == 0 and not s.is_dropped[row]
        if is_free and s.pull[row] > best * s.weight[row] and is_affordable(s, row):
            best, chosen = s.pull[row] / s.weight[row], row
    s.is_dropped[chosen] = 1
    return chosen > 0


@inner
def _descends(s: Any, value: float) -> bool:
    """Choose what the next step drops, unless the descent is over. Its end is in `reached`."""
    top = 0.0
    for k in span(0, s.conditions):
        top = max(top, 0.0 if s.is_dropped[s.heads[k]] else s.excess[s.heads[k]])
    if top > 0:
        s.round += 1
        s.reached, s.band = np.inf, min(s.band * _SHRINK, top)
        s.typical = s.typical if s.typical else top
        _drop_beyond(s, s.band)
        _fit_budgets(s)
        return bool(s.round < _MOST_ROUNDS)
    has_gained, s.reached, s.band = value < s.reached - _TIE * abs(value), value, 0.0
    _drop_beyond(s, 1e-300)
    _fit_budgets(s)
    return has_gained and _spend_the_rest(s)


@inner
def _set_rates(s: Any, noise: float) -> None:
    for k in span(0, s.conditions):
        row = s.heads[k]
        factor = math.exp(noise * (2 * uniform(s) - 1)) if noise else 1.0
        s.rate[row] = (s.price[row] + s.worth * s.weight[row]) * factor
    s.work += 30 * s.conditions


@inner
def _size_up(s: Any) -> None:
    """From a point that the walk goes to: a typical excess, and what a unit of budget is worth."""
    excess = pull = weight = price = 0.0
    count = 0
    for k in span(0, s.conditions):
        row = s.heads[k]
        if s.excess[row] > 0:
            excess, count = excess + s.excess[row], count + 1
            price += s.price[row] + s.worth * s.weight[row]
        elif s.pull[row] > 0 and s.weight[row] > 0:
            pull, weight = pull + s.pull[row], weight + s.weight[row]
    if count:
        s.typical, s.unit = excess / count, price / count
    if pull:
        s.worth += 0.3 * (_WORTH * s.typical * pull / weight - s.worth)


@inner
def _kick(s: Any) -> None:
    s.round, s.reached = 0, np.inf
    if s.present == np.inf:  # Start afresh: with all charged, but lightly.
        _set_rates(s, _NOISE * uniform(s) if s.kicks else 0.0)
        _drop_beyond(s, np.inf)
        s.band = s.first_band
        return
    restore(s, 0)
    _measure(s)
    is_swap = uniform(s) < _SWAPS
    level = s.typical * math.exp(2 * uniform(s) - 1.3)
    forgotten, s.band = 0.5 * uniform(s), 0.0 if is_swap else level
    _set_rates(s, 0.0 if is_swap else _NOISE * uniform(s))
    least, nearest = np.inf, 0
    for k in span(0, s.conditions):
        row = s.heads[k]
        s.is_dropped[row] = s.excess[row] > s.band and (is_swap or uniform(s) > forgotten)
        if is_swap and s.excess[row] > 0:
            key = s.excess[row] / uniform(s) ** 2
            if key < least:
                least, nearest = key, row
    s.is_dropped[nearest] = 0
    for _ in span(
        0, int(uniform(s) * (2 if is_swap else _MOST_DROPPED + 1)) if s.free_count else 0
    ):
        row = s.head[s.basis[s.free[int(uniform(s) * s.free_count)]]]
        s.is_dropped[row], s.excess[row] = 1, s.typical
    _fit_budgets(s)


@inner
def walk(s: Any) -> int:
    """Until the allowance is spent, a point beats `target`, or `patience` kicks gain nothing."""
    while s.work < s.allowance:
        if s.needs_kick:
            if s.fruitless >= s.patience:
                return FINISHED
            _kick(s)
            s.needs_kick, s.needs_charge = 0, 1
            s.kicks += 1
            s.fruitless += 1
        if s.needs_charge:
            _charge(s)
            s.needs_charge = 0
            s.nodes += 1
        status = solve(s, 1e30, s.allowance)
        if status == PAUSED:
            break
        if status == OPTIMAL and _descends(s, _measure(s)):
            s.needs_charge = 1
            continue
        s.needs_kick = 1
        if status != OPTIMAL:
            s.reached = np.inf
        value = s.reached
        if value == np.inf and s.present == np.inf:
            s.worth = min(4 * s.worth, 1e6)
        if value < s.present - s.temperature * s.unit * math.log(uniform(s)):
            s.present = value
            _size_up(s)
            save(s, 0)
        if value + _TIE * abs(value) < s.record:
            s.record, s.fruitless = value, 0
            if value + _TIE * abs(value) < s.target:
                return POINT
    return PAUSED
