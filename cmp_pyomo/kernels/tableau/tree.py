"""Depth-first branch and bound on keeping or dropping a condition.

It asks whether any point costs less than `target`. An undecided row is charged the steepest slope
that stays under its price, which is the big-M relaxation without the binary variables. A node is
closed only by a checked bound. Between calls, all the open nodes are on the stack.
"""

from typing import Any

from cmp_pyomo.kernels.tableau.basis import reshape, restore, save
from cmp_pyomo.kernels.tableau.check import proved_bound
from cmp_pyomo.kernels.tableau.decisions import (
    MARGIN,
    charge,
    cutoff,
    drop,
    is_affordable,
    is_lone,
    keep,
)
from cmp_pyomo.kernels.tableau.handle import inner
from cmp_pyomo.kernels.tableau.lanes import (
    bits,
    first,
    lane_numbers,
    larger,
    largest,
    load,
    repeated,
    where,
)
from cmp_pyomo.kernels.tableau.layout import CUT_OFF, FINISHED, LANES, PAUSED, POINT, STUCK
from cmp_pyomo.kernels.tableau.probing import learn_when_to_probe, probe, row_to_probe
from cmp_pyomo.kernels.tableau.simplex import FEASIBLE, refresh, solve
from cmp_pyomo.kernels.tableau.span import span

_SHIFTS = 2
"""How often a node moves the groups' shares toward their most violated rows."""


@inner
def _keep_costly(s: Any) -> bool:
    """Keep the lone rows whose price would close the gap. Gives whether one was violated."""
    gap, is_checked, is_violated = s.target - s.bound, False, False
    for i in span(s.width, s.rows, LANES):
        rise = load(s.share, i) - load(s.multiplier, i) * (load(s.high, i) - load(s.kink, i))
        costly = bits((rise > gap) & (load(s.share, i) > 0))
        while costly:
            row = i + first(costly)
            costly &= costly - 1
            if not is_lone(s, row):
                continue
            if not is_checked:
                gap, is_checked = s.target - proved_bound(s, s.bound - 1e-7), True
            if s.share[row] - max(s.used[row], 0.0) * (s.high[row] - s.kink[row]) > gap + MARGIN:
                is_violated |= s.activity[row] > s.kink[row] + FEASIBLE
                keep(s, row)
                s.work += 20
    return is_violated


@inner
def _shift_shares(s: Any) -> None:
    """A group's price may be split in any way, and counts most on the row that is furthest out."""
    for k in span(0, s.conditions):
        head, worst, part = s.heads[k], 0, 0.0
        if s.share[head] < 0 or is_lone(s, head):
            continue
        for i in span(head, s.tail[head]):
            excess = s.activity[i] - s.kink[i]
            if excess > FEASIBLE and excess > part * (s.high[i] - s.kink[i]):
                worst, part = i, excess / (s.high[i] - s.kink[i])
        if worst and s.share[worst] < 0.9 * s.price[worst]:
            for i in span(head, s.tail[head]):
                charge(s, i, s.high[i], (s.share[i] + s.price[i] * (i == worst)) / 2)
                s.work += 30
    s.work += 4 * s.rows


@inner
def _most_violated(s: Any) -> int:
    """Among the undecided rows, or 0. Pseudo-costs and strong branching cost what they save."""
    best, at = repeated(0.0), repeated(0.0)
    for i in span(s.width, s.rows, LANES):
        excess = load(s.activity, i) - load(s.kink, i)
        is_candidate = (excess > FEASIBLE) & (load(s.share, i) >= 0)
        score = where(is_candidate, excess * load(s.priority, i), 0.0)
        best, at = larger(score, best), where(score > best, i + lane_numbers(), at)
    s.work += s.rows
    return int(largest(where(best >= largest(best), at, 0.0)))


@inner
def _push(s: Any) -> None:
    save(s, s.stacked)
    s.stacked += 1


@inner
def _pop(s: Any) -> None:
    s.stacked -= 1
    restore(s, s.stacked)
    if s.to_keep:
        learn_when_to_probe(s, s.work - s.stacked_at[s.stacked])
        keep(s, s.to_keep)
        s.to_keep = 0
    row, limit = s.goal_row, s.goal_limit
    if row and limit < s.high[row]:
        reshape(s, row, min(s.low[row], limit), limit, limit, 0.0)


@inner
def _branch(s: Any, row: int) -> None:
    """Drop first and stack the other branch, so that the stack is only as deep as the drops."""
    s.doubts = s.shifts = 0
    s.nodes += 2
    if is_affordable(s, row):
        s.to_keep, s.stacked_at[s.stacked] = row, s.work
        _push(s)
        s.to_keep = 0
        drop(s, row)
    else:
        keep(s, row)


@inner
def explore(s: Any) -> int:
    """Until no node is left, the allowance is spent, or a node's point beats the target."""
    while s.stacked:
        _pop(s)
        while True:
            status = PAUSED if s.work >= s.allowance else solve(s, cutoff(s), s.allowance)
            if status == CUT_OFF:
                if proved_bound(s, s.target) >= s.target:
                    break
                status = STUCK if s.doubts else status
                s.doubts += 1
                refresh(s)
            if s.stacked + 2 > s.capacity:
                status = STUCK
            if status == PAUSED or status == STUCK:  # noqa: SIM109  # A tuple is slow to compile.
                _push(s)
                return status
            if status == CUT_OFF or _keep_costly(s):
                continue
            if s.has_groups and s.shifts < _SHIFTS:
                s.shifts += 1
                _shift_shares(s)
                continue
            row = _most_violated(s)
            if not row:
                _push(s)
                return POINT
            probed = row_to_probe(s)
            if probed:
                probe(s, probed)
            else:
                _branch(s, row)
    return FINISHED
