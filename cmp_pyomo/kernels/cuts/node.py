"""The kernel's entry points: load a node, add cuts to it in rounds, and put it away."""

import numpy as np

from cmp_pyomo.core.arrays import Mask
from cmp_pyomo.kernels.compiled import REORDER, jit
from cmp_pyomo.kernels.cuts import state
from cmp_pyomo.kernels.cuts.checks import node_bound
from cmp_pyomo.kernels.cuts.covering import activity, optimise, start
from cmp_pyomo.kernels.cuts.loops import fast, inlined
from cmp_pyomo.kernels.cuts.separation import is_known, separate
from cmp_pyomo.kernels.cuts.state import (
    BASIC,
    BASICS,
    BEFORE,
    COLUMNS,
    GAIN,
    MOST_NEW_CUTS,
    OBJECTIVE,
    OPERATIONS,
    ROUNDS,
    ROWS,
    WHOLE,
    Covering,
    Cuts,
    System,
    Vertices,
)

entry = jit(REORDER, _nrt=False, no_cfunc_wrapper=True)

_LEAST_ROUNDS = 2
_WALKS, _WALKS_IF_WHOLE = 2, 30
"""In a round. A whole z that no cut is found for goes to a solver, which costs far more."""
_CUTS_OF_WALK = 15
_POOLED = 0.88
"""A cut comes back from the pool if its values add up to less."""
_SLACK_IN_NODE, _SLACK_HANDED_ON = 0.1, 0.01
"""A cut with more slack is deleted."""


@entry
def load(
    system: System, lp: Covering, dropped: Mask, droppable: Mask, cuts: Cuts, basis: Mask
) -> None:
    """`cuts` and `basis` are the parent's, as `put_away` left them."""
    m = len(lp.cost)
    for i in range(m):
        lp.floor[i], lp.floor[m + i] = dropped[i], not droppable[i]
    for k in range(len(cuts)):
        lp.hashes[k] = 1
        _copy(cuts[k], lp.cuts[k])
        for place in range(cuts[k, 0]):
            lp.hashes[k] += lp.literal_hashes[cuts[k, place + 1]]
    for k in range(len(system.room) + len(cuts)):
        lp.is_tight[k] = basis[m + k]
    lp.counts[ROWS], lp.counts[ROUNDS] = len(cuts), 0
    start(system, lp, basis)


@entry
def tighten(
    system: System, at: Vertices, lp: Covering, cutoff: float, least_gain: float, operations: int
) -> tuple[float, bool]:
    """The checked bound after some rounds of cuts, and whether more are not worth while.

    They are while a round closes the share `least_gain` of the gap to `cutoff`. It returns after
    about so many `operations`, and can be called again.
    """
    counts, progress, is_finished = lp.counts, lp.progress, False
    counts[OPERATIONS] = 0
    while optimise(system, lp, cutoff, operations):
        gap, gain = cutoff - progress[OBJECTIVE], progress[OBJECTIVE] - progress[BEFORE]
        progress[GAIN] = gain if counts[ROUNDS] <= 1 else 0.5 * (gain + progress[GAIN])
        is_slow = counts[ROUNDS] >= _LEAST_ROUNDS and progress[GAIN] < least_gain * gap
        is_whole = _is_whole(lp)
        if gap <= 0.0 or (is_slow and not is_whole):
            is_finished = True
            break
        progress[BEFORE] = progress[OBJECTIVE]
        counts[ROUNDS] += 1
        if not _add_cuts(system, at, lp, is_whole, operations):
            is_finished = optimise(system, lp, cutoff, counts[OPERATIONS] + operations)
            break
    cuts = lp.cuts[: counts[ROWS]]
    return node_bound(system, cuts, lp.multipliers, lp.floor, lp.reduced), is_finished


@entry
def put_away(system: System, lp: Covering, basis: Mask) -> int:
    """Pool the tight cuts. Return the number of those worth handing on, which now come first."""
    m, budgets = len(lp.cost), len(system.room)
    _drop_slack_cuts(system, lp, _SLACK_HANDED_ON)
    for k in range(lp.counts[ROWS]):
        if lp.is_tight[budgets + k]:
            place = lp.hashes[k] % len(lp.pool)
            lp.pool_hashes[place] = lp.hashes[k]
            _copy(lp.cuts[k], lp.pool[place])
    for i in range(m):
        basis[i] = lp.column[i] == BASIC
    for k in range(budgets + lp.counts[ROWS]):
        basis[m + k] = lp.is_tight[k]
    return int(lp.counts[ROWS])


@fast
def _add_cuts(system: System, at: Vertices, lp: Covering, is_whole: bool, operations: int) -> bool:
    _drop_slack_cuts(system, lp, _SLACK_IN_NODE)
    counts, before = lp.counts, lp.counts[ROWS]
    most = before + MOST_NEW_CUTS
    counts[OPERATIONS] += 2 * lp.pool.size
    for k in range(len(lp.pool)):
        code = lp.pool_hashes[k]
        is_violated = code != 0 and activity(lp.pool[k], lp.value) < _POOLED
        if is_violated and counts[ROWS] < most and not is_known(lp, code):
            _copy(lp.pool[k], lp.cuts[counts[ROWS]])
            lp.hashes[counts[ROWS]], lp.is_tight[len(system.room) + counts[ROWS]] = code, False
            counts[ROWS] += 1
    for walk in range(_WALKS_IF_WHOLE if is_whole else _WALKS):
        is_needed = counts[ROWS] == before and counts[OPERATIONS] < 2 * operations
        if counts[ROWS] < most and (walk < _WALKS or is_needed):
            separate(system, at, lp, min(most, counts[ROWS] + _CUTS_OF_WALK))
    return bool(counts[ROWS] > before)


@inlined
def _is_whole(lp: Covering) -> bool:
    nearest = 0.5
    for k in range(lp.counts[BASICS]):
        nearest = min(nearest, abs(lp.value[lp.basics[k]] - 0.5))
    return nearest >= 0.5 - WHOLE


@fast
def _drop_slack_cuts(system: System, lp: Covering, slack: float) -> None:
    """Keep the tight cuts, and those within `slack` of it for which there is room."""
    m, budgets, kept = len(lp.cost), len(system.room), 0
    first, spare = 2 * m + budgets, len(lp.cuts) - m - 2 * MOST_NEW_CUTS
    moved = lp.multipliers  # They are written afresh by the next solve.
    for k in range(lp.counts[ROWS]):
        is_tight = lp.is_tight[budgets + k]
        if is_tight or (spare > 0 and activity(lp.cuts[k], lp.value) < 1.0 + slack):
            _copy(lp.cuts[k], lp.cuts[kept])
            lp.hashes[kept], lp.is_tight[budgets + kept], moved[k] = lp.hashes[k], is_tight, kept
            kept, spare = kept + 1, spare - (not is_tight)
    for c in range(lp.counts[COLUMNS]):
        if lp.owner[c] >= first:
            lp.owner[c] = first + int(moved[lp.owner[c] - first])
    lp.counts[ROWS] = kept


@fast
def _copy(source: Cuts, target: Cuts) -> None:
    for place in range(source[0] + 1):
        target[place] = source[place]


def warm_up() -> None:
    rng, none = np.random.default_rng(0), np.zeros(1, dtype=bool)
    system = System(np.ones((1, 2)), np.zeros(1, np.int64), np.ones(1), np.ones((0, 1)), np.ones(0))
    at, lp = state.new_vertices(system, rng), state.new_covering(system, rng)
    load(system, lp, none, ~none, lp.cuts[:0], none)
    tighten(system, at, lp, 1.0, 1.0, 1000)
    put_away(system, lp, np.zeros(len(lp.is_tight) + 1, dtype=bool))
