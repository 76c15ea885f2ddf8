"""Other repairs, of the same size as a given one or of the next.

The search on conflicts gives them quickly, the likeliest first. Where that leaves too few, there is
a slower way. A repair that does not contain a known one keeps at least one of its conditions. So
make each of those hard in turn, repair again, and go on from the cheapest answer: a tree that
reaches every minimal repair, in order of size where each node is solved to optimality.
"""

import heapq
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count, islice
from typing import Any

import numpy as np

from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.data import has_curved_data
from cmp_pyomo.core.errors import UnsupportedError
from cmp_pyomo.core.goals import is_better
from cmp_pyomo.core.misses import Misses
from cmp_pyomo.core.outcome import Outcome
from cmp_pyomo.core.recount import Recount, Tally
from cmp_pyomo.core.scaling import condition_sizes, row_sizes
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.core.step import Step
from cmp_pyomo.methods.driver import Plan
from cmp_pyomo.methods.repairs.likeliest import FEW, reopened, search_for
from cmp_pyomo.methods.repairs.search import rounded
from cmp_pyomo.methods.run import Run
from cmp_pyomo.solvers.factory import Choice

Choices = frozenset[int]

_SIZES = 2
"""The size of the given repair, and the next that occurs."""
_SPARE_SOLVES = 2
"""Nodes that repeat a repair, or have none, are allowed for with this many more shares."""
_SEARCH_SHARE, _TREE_SHARE = 0.6, 0.7
"""Of the clock. The rest is for the later goals of the repairs found."""


def other_repairs(
    plan: Plan, spec: Spec, first: Outcome, wanted: int, clock: Clock
) -> tuple[list[Outcome], bool]:
    """Up to `wanted` repairs, none containing another; and whether there are proved no more."""
    if first.tally is None or not first.tally.violated.any():
        return [], first.tally is not None
    plan = replace(plan, settings=plan.settings.alone(), announce=None)
    clock = plan.clock_for(spec, clock, wanted + _SPARE_SOLVES)
    tallies, no_more = _searched(plan, spec, first.tally, wanted, clock.share(_SEARCH_SHARE))
    if len(tallies) < wanted and not no_more:
        tree = _Tree(plan, spec, clock.share(_TREE_SHARE), 1 / (wanted + _SPARE_SOLVES))
        tallies += islice(tree.repairs(first.tally, tallies), wanted - len(tallies))
        no_more = tree.is_exact
    found = [
        _finished(plan, spec, tally, first, clock.share(1 / (len(tallies) - k)))
        for k, tally in enumerate(_in_order(spec, tallies))
    ]
    return found, no_more and len(found) < wanted and first.status == "optimal"


def _searched(
    plan: Plan, spec: Spec, first: Tally, wanted: int, clock: Clock
) -> tuple[list[Tally], bool]:
    """The repairs that the search on conflicts finds, and whether it has shown them to be all."""
    choice = Choice(plan.settings.solver, plan.settings.solver_options)
    if (search := search_for(Recount(spec, plan.settings.tolerance), choice, clock.left)) is None:
        return [], False
    own, size = first.violated & search.ranked, search.size(first.violated)
    found, known = list[Tally](), [own]
    for part in reopened(own):
        dropped = (first.violated | (spec.conditions.weight == 0)) & ~part
        found += islice(search.repairs(dropped, known, size, clock), wanted)
        if clock.expired:
            break
    is_whole = own.sum() <= FEW and all(family.priority is not None for family in spec.families)
    if not is_whole or len(found) >= wanted or search.floor <= size:
        return _in_order(spec, found)[:wanted], False
    # Those of the next size. A much larger one is left to the tree.
    larger = search.repairs(dropped, known, (np.inf,), clock, own.sum() + FEW)
    if (second := next(larger, None)) is None:
        return found, search.floor[0] == np.inf
    if search.floor < (size := search.size(second.violated)):
        return ([*found, second] if has_curved_data(spec) else found), False
    found += [second, *islice(search.repairs(dropped, known, size, clock), wanted - len(found) - 1)]
    return found, search.floor > size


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

        plan = self._plan if has_curved_data(spec) else _with(self._plan, solve)
        try:
            outcome = plan.run(spec, self._clock.share(at_most=self._allowance))
        except UnsupportedError:  # Only data in nonconvex terms are left to change.
            self.is_exact = False
            return None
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
