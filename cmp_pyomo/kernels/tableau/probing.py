"""Lowering a row's upper end, its big M, so that its slope and with it the bound can rise."""

from typing import Any

from cmp_pyomo.kernels.tableau.basis import balance, place_of, reshape, restore, save
from cmp_pyomo.kernels.tableau.check import proved_bound
from cmp_pyomo.kernels.tableau.decisions import charge, cutoff, drop, is_lone, keep
from cmp_pyomo.kernels.tableau.handle import inner
from cmp_pyomo.kernels.tableau.layout import CUT_OFF, FAR, FINISHED, LANES, NEAR, PAUSED
from cmp_pyomo.kernels.tableau.simplex import solve
from cmp_pyomo.kernels.tableau.span import span

_SLACK = 1e-7
"""A proved end is moved out by this much, so that no vertex lies on it."""
_LEAST_STEP = 0.02
"""Of the reach that is left. Shorter steps would cost iterations, and gain next to nothing."""
_MOST_ITERATIONS = 200
_SWEEP_ITERATIONS = 45
"""For each condition: a subtree of more iterations than this repays a sweep of probes."""
_NARROWER = 0.8
"""The next sweep comes when the gap has shrunk to this share."""
_WITHIN = 0.3
"""A row is probed if it is violated, or holds by less than this share of its big M."""


@inner
def _iteration_work(s: Any) -> float:
    return float(s.end * (s.free_count + 6) / LANES + 400)


@inner
def find_ranges(s: Any) -> int:
    """The least and the most of each undecided row, on the rows before `end`. It uses up `cost`."""
    while s.cursor < 2 * s.rows:
        if s.work >= s.allowance:
            return PAUSED
        row, sign = s.cursor % s.rows, 1.0 if s.cursor < s.rows else -1.0
        s.cursor += 1
        if s.share[row] >= 0:
            for p in span(0, s.width):
                s.cost[p] = sign * s.matrix[row * s.width + p]
            balance(s)
            solve(s, FAR, s.work + _MOST_ITERATIONS * _iteration_work(s))
            least = proved_bound(s, s.bound - _SLACK) - _SLACK
            if sign > 0:
                s.floor[row] = least
            else:
                s.ceiling[row] = -least
    return FINISHED


@inner
def probe(s: Any, row: int) -> None:
    """Find the level above which the row, once dropped, takes the bound to the target.

    The row is held at a level that falls whenever the bound passes the target. The last
    multipliers then prove the claim for every higher level, since the bound is linear in it.
    """
    kink, high, limit = s.kink[row], s.high[row], cutoff(s)
    level, is_proved = min(high, kink + NEAR), False
    allowance = s.work + _MOST_ITERATIONS * _iteration_work(s)
    save(s, s.stacked)
    drop(s, row)
    reshape(s, row, level, level, high, 0.0)
    while level > kink and s.work < allowance and solve(s, limit + _SLACK, allowance) == CUT_OFF:
        place = place_of(s, row)
        pull = -(s.multiplier[row] if place < 0 else s.dual[place])
        step = max((s.bound - limit) / pull, _LEAST_STEP * (level - kink), _SLACK)
        level, is_proved = max(level - step, kink) if pull > 0 else kink, True
        reshape(s, row, level, level, high, 0.0)
    if is_proved:
        short = s.target - proved_bound(s, min(s.target, s.bound - _SLACK))
        if not short <= 0:
            level = level + short / -s.used[row] if s.used[row] < 0 else high
            level += _SLACK
    s.kink[row] = kink
    restore(s, s.stacked)
    if is_proved and level <= kink and is_lone(s, row):
        keep(s, row)
    elif is_proved and level < high:
        charge(s, row, level, s.share[row])


@inner
def row_to_probe(s: Any) -> int:
    """The next of this node's sweep, or 0. A node with a wide gap has one, if none did lately."""
    gap = s.target - s.bound
    if not s.cursor and s.probe_gap < gap < _NARROWER * s.probed_gap:
        s.cursor, s.probed_gap = s.width, gap
    while s.cursor:
        row = s.cursor
        s.cursor = (row + 1) % s.rows
        reach = s.high[row] - s.kink[row]
        if s.share[row] >= 0 and s.activity[row] - s.kink[row] > -_WITHIN * reach and reach > 0:
            return int(row)
    return 0


@inner
def learn_when_to_probe(s: Any, work: float) -> None:
    """The other branch of this node took `work`. Follow the gap from which a sweep would pay."""
    gap = s.target - s.bound
    would_pay = work > _SWEEP_ITERATIONS * s.conditions * _iteration_work(s)
    if would_pay and gap < s.probe_gap:
        s.probe_gap = min(s.probe_gap - 0.2 * (s.probe_gap - gap), 2 * gap)
    elif gap > s.probe_gap and work > 0 and not would_pay:
        s.probe_gap += 0.2 * (gap - s.probe_gap)
