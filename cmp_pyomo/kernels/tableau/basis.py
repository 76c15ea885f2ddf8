"""The basis and its inverse, and what must be kept in step with them.

Only the free variables have a line of the inverse, so most loops are as long as their number.
"""

from typing import Any

import numpy as np

from cmp_pyomo.kernels.tableau.handle import inlined, inner
from cmp_pyomo.kernels.tableau.lanes import (
    bits,
    first,
    lane_numbers,
    load,
    repeated,
    store,
    total,
    where,
)
from cmp_pyomo.kernels.tableau.layout import LANES
from cmp_pyomo.kernels.tableau.span import span

NEGLIGIBLE = 1e-11
"""A multiplier this near to a breakpoint may be taken to lie on either side of it."""
_SINGULAR = 1e-9


@inlined
def hold(s: Any, place: int, value: float) -> None:
    """Hold the row in `place` at `value`: one of its ends, or its kink."""
    row = s.basis[place]
    kink, slope = s.kink[row], s.slope[row]
    below, above = slope if value > kink else 0.0, 0.0 if value < kink else slope
    s.value[place] = value
    s.below[place] = below if value > s.low[row] else -np.inf
    s.above[place] = above if value < s.high[row] else np.inf
    s.is_stale = 1


@inner
def hold_by_dual(s: Any, place: int) -> None:
    row, dual = s.basis[place], s.dual[place]
    value = s.low[row] if dual < -NEGLIGIBLE else s.kink[row]
    hold(s, place, s.high[row] if dual > s.slope[row] + NEGLIGIBLE else value)


@inlined
def set_multiplier(s: Any, row: int, multiplier: float) -> None:
    """For a row outside the basis."""
    low, kink, high, slope = s.low[row], s.kink[row], s.high[row], s.slope[row]
    s.multiplier[row] = multiplier
    s.least[row] = low if multiplier <= 0 else kink if multiplier <= slope else high
    s.most[row] = low if multiplier < 0 else kink if multiplier < slope else high


@inner
def place_of(s: Any, row: int) -> int:
    """-1 for a row outside the basis."""
    if s.most[row] == np.inf:
        for place in span(0, s.width):
            if s.basis[place] == row:
                return place
    return -1


@inner
def _dual_term(s: Any, row: int, multiplier: float) -> float:
    """The least of the row's cost less multiplier × activity."""
    kink, high = s.kink[row], s.high[row]
    at_high = s.slope[row] * (high - kink) - multiplier * high
    return min(-multiplier * s.low[row], -multiplier * kink, at_high)


@inner
def reshape(s: Any, row: int, low: float, kink: float, high: float, slope: float) -> None:
    """Change a row's cost. The multipliers stay as they are, and so still give a bound."""
    place = place_of(s, row)
    multiplier = s.multiplier[row] if place < 0 else s.dual[place]
    s.bound -= _dual_term(s, row, multiplier)
    s.low[row], s.kink[row], s.high[row], s.slope[row] = low, kink, high, slope
    s.bound += _dual_term(s, row, multiplier)
    if place < 0:
        set_multiplier(s, row, multiplier)
    else:
        hold_by_dual(s, place)


@inlined
def express(s: Any, vector: Any, start: int) -> None:
    """Write vector[start:] in terms of the basic rows, to `line`: a line of the tableau."""
    for p in span(0, s.width, LANES):
        line = load(vector, start + p) * load(s.at_bound, p)
        for k in span(0, s.free_count):
            j = s.free[k]
            line += vector[start + j] * load(s.inverse, j * s.width + p)
        store(s.line, p, line)


@inlined
def pivot(s: Any, row: int, place: int) -> int:
    """Put `row`, which is in `line`, in the basis for the one in `place`. Gives its place."""
    width, inverse, count = s.width, s.inverse, s.free_count
    factor = 1 / s.line[place]
    if s.at_bound[place]:
        for p in span(0, width, LANES):
            store(inverse, place * width + p, where(lane_numbers() != place - p, 0.0, 1.0))
        s.at_bound[place], s.free[count] = 0.0, place
        count += 1
    s.line[place] -= 1
    for k in span(0, count):
        start = s.free[k] * width
        share = inverse[start + place] * factor
        for p in span(0, width, LANES):
            store(inverse, start + p, load(inverse, start + p) - share * load(s.line, p))
    if row < width:  # A bound goes to its variable's own place, and what was there moves here.
        kept = 0
        for k in span(0, count):
            j = s.free[k]
            here, there = j * width + place, j * width + row
            inverse[here], inverse[there] = inverse[there], inverse[here]
            s.free[kept] = j
            kept += j != row
        s.basis[place], s.value[place], s.dual[place] = s.basis[row], s.value[row], s.dual[row]
        s.below[place], s.above[place] = s.below[row], s.above[row]
        s.at_bound[row], place, count = 1.0, row, kept
    s.basis[place], s.free_count = row, count
    s.multiplier[row], s.least[row], s.most[row] = 0.0, -np.inf, np.inf
    s.age += 1
    return place


@inner
def invert(s: Any) -> None:
    """Work the inverse out afresh. A row that depends on the others leaves the basis."""
    count = s.free_count
    for p in span(0, s.width):
        s.ratio[p], s.at_bound[p] = 1.0 - s.at_bound[p], 1.0
    for k in span(0, count):
        s.changed[k] = s.basis[s.free[k]]
        s.basis[s.free[k]] = s.free[k]
    s.free_count = 0
    for k in span(0, count):
        row, best, place = s.changed[k], _SINGULAR, -1
        express(s, s.matrix, row * s.width)
        for p in span(0, s.width):
            entry = abs(s.line[p]) * s.ratio[p] * s.at_bound[p]
            if entry > best:
                best, place = entry, p
        if place < 0:
            set_multiplier(s, row, 0.0)
        else:
            pivot(s, row, place)
    for p in span(0, s.width):
        if s.at_bound[p]:
            s.multiplier[p], s.least[p], s.most[p] = 0.0, -np.inf, np.inf
    for i in span(0, s.rows, LANES):
        store(s.activity, i, 0.0)
    s.age = 0
    s.work += count * (count * s.width / 4 + 100) + s.rows


@inner
def balance(s: Any) -> None:
    """Work out the duals and the bound from the multipliers outside the basis."""
    width, bound, used = s.width, s.paid, 0
    for p in span(0, width, LANES):
        store(s.residual, p, load(s.cost, p))
    for row in span(0, s.end):
        multiplier = s.multiplier[row]
        if multiplier != 0:
            bound += _dual_term(s, row, multiplier)
            used += 1
            for p in span(0, width, LANES):
                line = load(s.matrix, row * width + p)
                store(s.residual, p, load(s.residual, p) + multiplier * line)
    express(s, s.residual, 0)
    for p in span(0, width):
        s.dual[p] = -s.line[p]
        hold_by_dual(s, p)
        bound += s.slope[s.basis[p]] * max(s.value[p] - s.kink[s.basis[p]], 0.0)
        bound -= s.dual[p] * s.value[p]
    s.bound, s.idle = bound, 0
    s.work += s.end + used * (10 + width / 4) + 20 * width


@inlined
def solve_for_variables(s: Any) -> int:
    """Move the variables to the basis's point, and list in `changed` those that did move."""
    width, count = s.width, 0
    for k in span(0, s.free_count):
        j, sums = s.free[k], repeated(0.0)
        for p in span(0, width, LANES):
            sums += load(s.inverse, j * width + p) * load(s.value, p)
        value = total(sums)
        s.changed[count], s.change[count] = j * s.rows, value - s.activity[j]
        s.activity[j] = value
        count += 1
    for p in span(0, width, LANES):
        moved = bits((load(s.value, p) != load(s.activity, p)) & (load(s.at_bound, p) > 0))
        while moved:
            j = p + first(moved)
            moved &= moved - 1
            s.changed[count], s.change[count] = j * s.rows, s.value[j] - s.activity[j]
            s.activity[j] = s.value[j]
            count += 1
    s.is_stale = 0
    return count


@inner
def save(s: Any, level: int) -> None:
    for i in span(0, s.node_size, LANES):
        store(s.stack, level * s.node_size + i, load(s.node, i))
    s.work += s.node_size / 4


@inner
def restore(s: Any, level: int) -> None:
    for i in span(0, s.node_size, LANES):
        store(s.node, i, load(s.stack, level * s.node_size + i))
    s.work += s.node_size / 4
