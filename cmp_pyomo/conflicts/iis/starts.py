"""Small sets of members that cannot hold, for the deletion filter to start from."""

from itertools import islice

import numpy as np

from cmp_pyomo.conflicts.growth import find_conflict
from cmp_pyomo.conflicts.iis.linear import LinearTests
from cmp_pyomo.conflicts.iis.oracle import Oracle
from cmp_pyomo.conflicts.iis.subsystem import Answer, Subsystem
from cmp_pyomo.conflicts.iis.vertices import vertices
from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.solvers.factory import Choice

_NEAR_ROWS = 2000
"""A model of so many rows is searched whole, and a larger one around the conflict at hand."""
_FEW_ROWS, _TRIES = 100, 4
_WORK = 1.0
"""For the conflicts that share no row with the first; and again for the vertices."""
_MOST_DISJOINT = 10
_PATIENCE = 40
"""The search ends after so many vertices in a row that are no sparser."""
_FEW = 500
"""Among no more members than this, deleting in runs is quicker than growing a part."""


def around(whole: Subsystem, members: Mask) -> Mask:
    """`members`, the rows nearest to them by shared variables, and the bounds in all of those."""
    m, pattern = len(whole.rows), whole.pattern
    if m <= _NEAR_ROWS:
        return whole.members
    near = whole.owners(np.arange(m))
    rows = (whole.holding(members) & (whole.owner >= 0))[:m]
    while (room := _NEAR_ROWS - int(rows.sum())) > 0:
        shared = (pattern @ (rows @ pattern > 0)) / pattern.sum(axis=1).clip(1e-300) * ~rows
        if not shared.any():
            break
        rows[np.argsort(-shared, kind="stable")[: min(room, np.count_nonzero(shared))]] = True
    return members | whole.involved(whole.owners(np.flatnonzero(rows)) | ~near)


def refuted(
    oracle: Oracle, members: Mask, choice: Choice, rng: np.random.Generator, clock: Clock
) -> Answer:
    """The linear relaxation's answer, with a core if it cannot hold.

    On an ill-conditioned LP solvers stall over bare feasibility, but still find a vertex. So that
    comes first, except where it is much the slower way: on the smallest models and on large ones.
    """
    whole = oracle.part

    def by_vertex() -> Answer:
        part = whole.keeping(members)
        for core in islice(vertices(part, ~whole.integer_bounds, choice, rng, clock), _TRIES):
            if LinearTests(part.keeping(core), choice).relaxed(core, clock).holds is False:
                return Answer(False, core=core)
        return Answer(None)

    if whole.system.rows.curves:
        return oracle.relaxed(members, clock)
    is_first = _FEW_ROWS < len(whole.rows) <= _NEAR_ROWS
    answer = by_vertex() if is_first else Answer(None)
    if answer.holds is None:
        answer = oracle.relaxed(members, clock)
    return by_vertex() if answer.holds is None and not (is_first or clock.expired) else answer


def sparsest(
    oracle: Oracle, core: Mask, choice: Choice, rng: np.random.Generator, clock: Clock
) -> Mask:
    """A conflict of the linear relaxation that is no larger than its `core`."""
    whole = oracle.part
    free, is_row = whole.integer_bounds, whole.owners(np.arange(len(whole.rows)))

    def size(members: Mask) -> int:
        return int((members & ~free).sum())

    best, rest, own = core, whole.members, clock.share(0.5).working(_WORK)
    for _ in range(_MOST_DISJOINT):  # Each wrong number makes conflicts of its own.
        rest = rest & ~(core & is_row)
        if own.expired or (other := refuted(oracle, rest, choice, rng, own).core) is None:
            break
        core, best = other, min(best, other | free, key=size)

    near, own, idle = whole.keeping(around(whole, best)), clock.working(_WORK), 0
    tests = LinearTests(near, choice)
    for members in vertices(near, ~free, choice, rng, own):
        idle += 1
        if size(members) < size(best) and tests.relaxed(members | free, own).holds is False:
            best, idle = members | free, 0
        if idle == _PATIENCE:
            break
    return best


def grown(whole: Subsystem, x: Vector, choice: Choice, clock: Clock) -> Mask:
    """A part that cannot hold, from around what rounding `x` breaks; or else all the members."""
    if whole.members.sum() <= _FEW:
        return whole.members
    system = whole.system
    rounded = np.where(system.variables.integer, np.round(x), x)
    found = find_conflict(system, rounded, choice, clock)
    if found.holds is not False:
        return whole.members
    return whole.owners(found.members) | whole.integer_bounds
