"""The likeliest of the repairs with equally few conditions: the one whose total miss is least."""

from collections.abc import Iterator

import numpy as np

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Mask
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.constants import REL_GAP
from cmp_pyomo.core.data import Data
from cmp_pyomo.core.recount import Recount, Tally
from cmp_pyomo.methods.repairs.search import RepairSearch
from cmp_pyomo.methods.run import Run
from cmp_pyomo.solvers.factory import Choice
from cmp_pyomo.solvers.program import Needs

ENGINE = "likeliest"
FEW = 3
"""Repairs of up to so many conditions are searched in full; larger ones, by swapping one."""
_FIRST_SHARE, _LATER_SHARE = 0.7, 0.5
"""Of the clock: for a search before any method, and for one after the counts."""
_WORK_FOR_FEW, _WORK_FOR_MANY, _OF_THE_COUNT = 2.0, 0.2, 0.2
"""The later search may take this work, and this share of what the counts took."""
_ITERATIONS_PER_LINE = 0.25
"""For guessing the work of the relaxation's first solve, which nothing but a deadline stops."""


def search_for(recount: Recount, choice: Choice, allowance: float = np.inf) -> RepairSearch | None:
    """None where it does not suit the problem, or could not even start within the `allowance`."""
    spec = recount.spec
    (m, n), choice = spec.rows.matrix.shape, choice.general()
    first = _ITERATIONS_PER_LINE * min(m, n) * work.SIMPLEX_ITERATION(spec.rows.matrix.nnz, m + n)
    lp = Needs("LP", n + len(spec.sides), m)
    if first > allowance or not len(spec.sides) or not choice.offers(lp):
        return None
    search = RepairSearch(recount, choice)
    return search if search.relaxation.is_sound else None


def search_data(run: Run) -> bool:
    """Before any method, since a few wrong numbers are found far sooner this way.

    Returns whether it has settled the counts. The best point is then the likeliest.
    """
    spec = run.spec
    if any(family.priority is None for family in spec.families):
        return False
    with run.ledger.crediting(ENGINE, run.choice.used):
        if (search := search_for(run.recount, run.choice)) is None:
            return False
        depth = np.inf if Data.of(spec).curves else FEW
        found = search.repairs(~search.ranked, [], (np.inf,), run.clock.share(_FIRST_SHARE), depth)
        floor = (
            search.floor
            if (best := next(found, None)) is None
            else min(search.floor, search.size(best.violated))
        )
        if best is not None:
            run.offer(_as_started(run, search, best).x)
        elif floor[0] == np.inf:
            run.verdict = "infeasible"
            return True
        for position, bound in enumerate(floor):
            run.prove(position, bound)
            if not run.is_proved(position):
                return False  # A later bound is for the points that meet this one.
    return True


def _as_started(run: Run, search: RepairSearch, best: Tally) -> Tally:
    """In place of `best`, a repair as small that gives up all that the start did."""
    if not (settled := _started(run)).any():
        return best
    size, clock = search.size(best.violated), run.clock.share(_LATER_SHARE)
    return next(search.repairs(settled | ~search.ranked, [], size, clock), best)


def _started(run: Run) -> Mask:
    """The conditions that the start gave up."""
    if (start := run.start) is None:
        return np.zeros(len(run.spec.conditions), dtype=bool)
    return run.recount(start.x).violated if start.violated is None else start.violated


def prefer_likeliest(run: Run) -> None:
    """Replace the best point by a likelier one that is as good. What a start gave up stays."""
    best, settled = run.best, _started(run)
    if best is None or not best.violated.any():
        return
    is_few = best.violated.sum() <= FEW
    allowance = (_WORK_FOR_FEW if is_few else _WORK_FOR_MANY) + _OF_THE_COUNT * run.clock.meter.work
    clock = run.clock.share(_LATER_SHARE) if run.clock.is_timed else run.grace()
    clock = Clock(clock.meter, clock.deadline, clock.meter.work + allowance)
    if clock.expired or not (best.violated & ~settled).any():
        return
    with run.ledger.crediting(ENGINE, run.choice.used):
        if (search := search_for(run.recount, run.choice, allowance)) is None:
            return
        if (new := _likeliest(search, best, settled | ~search.ranked, clock)) is not best:
            run.best = new
            run.ledger.current.points += 1


def _likeliest(search: RepairSearch, best: Tally, settled: Mask, clock: Clock) -> Tally:
    def rank(tally: Tally, margin: float = 1.0) -> tuple[tuple[float, ...], float]:
        return search.size(tally.violated), margin * search.misses.total(tally)

    for part in reopened(best.violated & ~settled):
        if clock.expired:
            break
        dropped, size = best.violated & ~part, search.size(best.violated)
        found = next(search.repairs(dropped, [], size, clock), best)
        if rank(found, 1 + REL_GAP) < rank(best):
            best = found
    return best


def reopened(violated: Mask) -> Iterator[Mask]:
    """The parts of a repair to choose again: all of a small one, and else one at a time."""
    if violated.sum() <= FEW:
        yield violated
        return
    for c in np.flatnonzero(violated).tolist():
        yield np.asarray(np.arange(len(violated)) == c)
