"""The search for a small conflict. Whenever it is stopped, it has a set that cannot hold.

1. Prove that the whole cannot hold, by its LP relaxation if that will do.
2. Narrow it to a start: a sparse vertex of the relaxation's proofs, or a part grown around what a
   point breaks.
3. Thin the start out, with a witness for each member that stays.
4. Look for a smaller conflict, by thinning again with other members put in.
5. Thin out the bounds of integer variables, which have held until now. So the other witnesses
   meet all of those, as a certificate must.
"""

from dataclasses import dataclass, field

import numpy as np

from cmp_pyomo.conflicts.iis.exchanges import smaller
from cmp_pyomo.conflicts.iis.oracle import Oracle
from cmp_pyomo.conflicts.iis.points import Point, Points
from cmp_pyomo.conflicts.iis.starts import around, grown, refuted, sparsest
from cmp_pyomo.conflicts.iis.subsystem import Subsystem
from cmp_pyomo.conflicts.iis.thinning import Thinning
from cmp_pyomo.core.arrays import Indices, Mask
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.solvers.factory import Choice

_GRACE = 0.5
"""Seconds past a deadline for the first proof, and again for the question of integrality."""
_FIRST_RUNS = 8
"""Where proofs name no members, the deletion filter begins with so many runs of them."""
_ONE_BOUND, _ALL_BOUNDS = 0.2, 1.0
"""The work for testing an integer's bound at first; and for all, beyond what the rest has taken.
Without its bound, branching on an integer may never end. A bound that is not settled stays."""


@dataclass(frozen=True, eq=False)
class Iis:
    holds: bool | None
    """Whether the whole can hold. Where that was not settled, all of it are the `members`."""
    whole: Subsystem
    members: Mask
    witnesses: dict[int, Point] = field(default_factory=dict)
    integer: bool = False
    """Whether the members could hold if there were no integrality."""

    @property
    def irreducible(self) -> bool:
        return self.holds is False and {*np.flatnonzero(self.members)} <= {*self.witnesses}


def find_iis(
    whole: Subsystem,
    choice: Choice,
    clock: Clock,
    *,
    seed: int | None = 0,
    distance: Indices | None = None,
    is_infeasible: bool = False,
) -> Iis:
    """With no `seed`, the first irreducible conflict is returned, and no smaller one looked for.

    Rows at a greater `distance` are the first to go; by default, the longest. `is_infeasible`
    says that the caller has a proof already.
    """
    first, every, before = clock.extended(_GRACE), whole.members, clock.meter.work
    oracle, rng = Oracle(whole, choice, first), np.random.default_rng(seed or 0)
    answer = relaxed = refuted(oracle, every, choice, rng, first)
    is_linear = relaxed.holds is False and relaxed.core is not None
    needs_integers = whole.system.variables.integer.any() and relaxed.holds is not False
    if needs_integers and (oracle.names_cores or not is_infeasible):
        answer = oracle.test(every, first)
    if answer.holds and not (is_infeasible and needs_integers and answer is relaxed):
        return Iis(True, whole, ~every)
    if answer.holds is None and not is_infeasible:
        return Iis(None, whole, every)

    start = every if answer.core is None else answer.core | whole.integer_bounds
    if seed is not None and is_linear:
        start = sparsest(oracle, start, choice, rng, clock.share(0.25))
    elif seed is not None and answer.core is None and relaxed.x is not None:
        start = grown(whole, relaxed.x, choice, clock.share(0.25))
    order = _order(whole, distance)
    best = Thinning(Points(whole.keeping(around(whole, start))), start, choice)
    length = 1 if answer.core is not None else max(1, int(start[order].sum()) // _FIRST_RUNS)
    is_thin = best.run(order, clock, length)
    if is_thin and seed is not None and whole.system.variables.integer.any():
        best = smaller(best, order, rng, clock.share(0.5))
    if is_thin:
        last = clock.working(_ALL_BOUNDS + clock.meter.work - before)
        best.run(np.flatnonzero(whole.integer_bounds), last, first_work=_ONE_BOUND)
    integer = _needs_integers(whole.keeping(best.members), choice, clock.extended(_GRACE))
    return Iis(False, whole, best.members, best.witnesses, integer)


def _order(whole: Subsystem, distance: Indices | None) -> Indices:
    """The members but for the bounds of integers, with the other bounds last."""
    lengths = np.diff(whole.system.rows.matrix.indptr)
    far, m = np.full(whole.count + 2, -1.0), len(whole.rows)
    np.maximum.at(far, whole.owner[:m], lengths if distance is None else distance)
    order = np.argsort(-far[:-2], kind="stable")
    return np.compress((whole.members & ~whole.integer_bounds)[order], order)


def _needs_integers(part: Subsystem, choice: Choice, clock: Clock) -> bool:
    if not part.system.variables.integer.any():
        return False
    return Oracle(part, choice, clock).relaxed(part.members, clock).holds is True
