"""Other repairs, of the same size as a given one or of the next.

The search on conflicts gives them quickly, the likeliest first. Where that leaves too few, there is
a slower way. A repair that does not contain a known one keeps at least one of its conditions. So
make each of those hard in turn, repair again, and go on from the cheapest answer: a tree that
reaches every minimal repair, in order of size where each node is solved to optimality.
"""

import heapq
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count, islice, takewhile
from typing import Any

import numpy as np

from cmp_pyomo.core.arrays import Mask
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.data import has_curved_data
from cmp_pyomo.core.goals import is_better
from cmp_pyomo.core.misses import Misses
from cmp_pyomo.core.outcome import Outcome
from cmp_pyomo.core.recount import Recount, Tally
from cmp_pyomo.core.scaling import condition_sizes, row_sizes
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.core.step import Step
from cmp_pyomo.methods.driver import Plan
from cmp_pyomo.methods.repairs.likeliest import FEW, reopened, search_for
from cmp_pyomo.methods.repairs.search import RepairSearch, rounded
from cmp_pyomo.methods.run import Run
from cmp_pyomo.solvers.factory import Choice

Choices = frozenset[int]

_SIZES = 2
"""The size of the given repair, and the next that occurs."""
_SPARE_SOLVES = 2
"""Nodes that repeat a repair, or have none, are allowed for with this many more shares."""
_FINDING_SHARE, _SEARCH_SHARE = 0.85, 0.7
"""Of the clock, beside the later goals of the repairs found; and of that, beside the tree."""
_WORK_FOR_EACH, _SMALL = 1.2, 20_000
"""With no time limit, the search gets this work for each repair; beyond so many nonzeros, more."""
_NEXT_SIZE_WORK = 1.5
"""With no time limit, for larger repairs once all the smallest are known. They are less likely."""


def other_repairs(
    plan: Plan, spec: Spec, first: Outcome, wanted: int, clock: Clock
) -> tuple[list[Outcome], bool]:
    """Up to `wanted` repairs, none containing another; and whether there are proved no more."""
    if first.tally is None or not first.tally.violated.any():
        return [], first.tally is not None
    plan = replace(plan, settings=plan.settings.alone(), announce=None)
    clock = plan.clock_for(spec, clock, wanted + _SPARE_SOLVES)
    tallies, no_more = _found(plan, spec, first.tally, wanted, clock.share(_FINDING_SHARE))
    found, known = list[Outcome](), [_given_up(first.tally)]
    for k, tally in enumerate(_in_order(spec, tallies)):
        other = _finished(plan, spec, tally, first, clock.share(1 / (len(tallies) - k)))
        # One that was not proved least may have lost a condition since.
        if other.tally is not None and not any(own <= _given_up(other.tally) for own in known):
            found.append(other)
            known.append(_given_up(other.tally))
    return found, no_more and len(found) < wanted and first.status == "optimal"


def _found(
    plan: Plan, spec: Spec, first: Tally, wanted: int, clock: Clock
) -> tuple[list[Tally], bool]:
    """The repairs, and whether they are shown to be all."""
    choice, found = Choice(plan.settings.solver, plan.settings.solver_options), list[Tally]()
    if search := search_for(Recount(spec, plan.settings.tolerance), choice, clock.left):
        own, size = first.violated & search.ranked, search.size(first.violated)
        most = _WORK_FOR_EACH * (wanted + 1) * max(1.0, spec.rows.matrix.nnz / _SMALL)
        known, share = [own], clock.share(_SEARCH_SHARE, np.inf if clock.is_timed else most)
        for part in takewhile(lambda _: not share.expired, reopened(own)):
            dropped = (first.violated | (spec.conditions.weight == 0)) & ~part
            found += islice(search.repairs(dropped, known, size, share), wanted)
        if len(found) >= wanted:
            return _in_order(spec, found)[:wanted], False
        is_whole = own.sum() <= FEW and all(f.priority is not None for f in spec.families)
        if is_whole and search.floor > size:
            clock = clock if clock.is_timed else clock.share(at_most=_NEXT_SIZE_WORK)
            larger, no_more = _larger(
                search, known, wanted - len(found), clock.share(_SEARCH_SHARE)
            )
            found += larger
            if no_more or len(found) == wanted:
                return found, no_more
    if has_curved_data(spec):  # Each node of the tree would be this search again.
        return found, False
    tree = _Tree(plan, spec, clock, 1 / (wanted + _SPARE_SOLVES))
    found += islice(tree.repairs(first, found), wanted - len(found))
    return found, tree.is_exact


def _larger(
    search: RepairSearch, known: list[Mask], wanted: int, clock: Clock
) -> tuple[list[Tally], bool]:
    """Those of the next size, once all of the first are `known`. The tree finds far larger ones."""
    free, found = ~search.ranked, list[Tally]()
    has_tree = not has_curved_data(search.misses.spec)
    depth = known[0].sum() + FEW if has_tree else np.inf
    for tally in search.repairs(free, known, (np.inf,), clock, depth):
        size = search.size(tally.violated)
        if not found and search.floor < size and has_tree:
            return [], False  # The tree can tell whether a size lies between.
        found.append(tally)
        search.largest = size
        if len(found) == wanted:
            break
    return found, search.floor > search.largest or search.floor[0] == np.inf


def _in_order(spec: Spec, tallies: list[Tally]) -> list[Tally]:
    misses = Misses.of(spec)
    return sorted(tallies, key=lambda tally: (rounded(_size(tally)), misses.total(tally)))


class _Tree:
    def __init__(self, plan: Plan, spec: Spec, clock: Clock, share: float) -> None:
        self._plan, self._clock, self._allowance = plan, clock, share * clock.left
        self._spec = spec.without_objective()
        self._weight = spec.conditions.weight / condition_sizes(spec, row_sizes(spec.rows))
        self.is_exact = True

    def repairs(self, first: Tally, others: list[Tally]) -> Iterator[Tally]:
        """A node waits at its parent's size, and is solved only when nothing smaller is left."""
        known, sizes, order = list(map(_given_up, [first, *others])), [_size(first)], count()
        queue: list[tuple[Any, bool, int, Choices, Tally]] = [
            (sizes[0], False, next(order), frozenset(), first)
        ]
        seen: set[Choices] = set()
        while queue:
            size, waits, _, hard, tally = heapq.heappop(queue)
            if waits:
                if (solved := self._solve(hard, tally)) is not None:
                    heapq.heappush(queue, (_size(solved), False, next(order), hard, solved))
                continue
            given_up = _given_up(tally)
            if is_better(sizes[-1], size):
                if len(sizes) == _SIZES:
                    return
                sizes.append(size)
            if not any(other <= given_up for other in known):
                known.append(given_up)
                yield tally
            for child in (hard | {c} for c in sorted(given_up)):
                if child not in seen:
                    seen.add(child)
                    heapq.heappush(queue, (size, True, next(order), child, tally))

    def _solve(self, hard: Choices, parent: Tally) -> Tally | None:
        if self._clock.expired:
            self.is_exact = False
            return None
        cap = self._spec.conditions.cap.copy()
        cap[list(hard)] = 0.0
        spec = replace(self._spec, conditions=replace(self._spec.conditions, cap=cap))

        def solve(run: Run, options: Any) -> None:
            # As small as the parent is small enough, and one elastic step often finds such a swap.
            run.prove(0, parent.values[0])
            step = Step.elastic(spec, self._weight * ~parent.violated)
            result = run.stepper().solve(step, run.clock.share(0.5))
            if result.x is not None:
                run.offer(result.x)
            self._plan.method.solve(run, options)

        outcome = _with(self._plan, solve).run(spec, self._clock.share(at_most=self._allowance))
        self.is_exact &= outcome.status in ("optimal", "infeasible")
        return outcome.tally


def _finished(plan: Plan, spec: Spec, tally: Tally, first: Outcome, clock: Clock) -> Outcome:
    """With the least excess and then the best objective. The first repair's bounds hold for it."""

    def solve(run: Run, _: object) -> None:
        run.offer(tally.x)
        for position, stage in enumerate(first.stages[: len(run.goals)]):
            if stage.bound is not None and run.goals[position].is_ranked:
                run.prove(position, stage.bound)
            if stage.value is None or is_better([stage.value], [tally.values[position]]):
                break  # The later bounds are for points that are as good on this goal.

    return _with(plan, solve).run(spec, clock, repair=True)


def _with(plan: Plan, solve: Callable[[Run, Any], None]) -> Plan:
    return replace(plan, method=replace(plan.method, solve=solve), is_chosen=True)


def _given_up(tally: Tally) -> Choices:
    return frozenset(np.flatnonzero(tally.violated).tolist())


def _size(tally: Tally) -> tuple[float, ...]:
    """The ranked counts, by priority."""
    return tally.values[:-1]
