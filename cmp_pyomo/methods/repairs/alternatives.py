"""Other repairs, of the same size as a given one or of the next.

A repair that does not contain a known one keeps at least one of its conditions. So make each of
those hard in turn, repair again, and go on from the cheapest answer: a tree that reaches every
minimal repair, in order of size where each node is solved to optimality.
"""

import heapq
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.goals import is_better
from cmp_pyomo.core.outcome import Outcome
from cmp_pyomo.core.recount import Tally
from cmp_pyomo.core.scaling import condition_sizes, row_sizes
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.core.step import Step
from cmp_pyomo.methods.driver import Plan
from cmp_pyomo.methods.run import Run

Choices = frozenset[int]

_SIZES = 2
"""The size of the given repair, and the next that occurs."""
_SPARE_SOLVES = 2
"""Nodes that repeat a repair, or have none, are allowed for with this many more shares."""


def other_repairs(
    plan: Plan, spec: Spec, first: Outcome, wanted: int, clock: Clock
) -> tuple[list[Outcome], bool]:
    """Up to `wanted` repairs, none containing another; and whether there are proved no more."""
    if first.tally is None or not first.tally.violated.any():
        return [], first.tally is not None
    plan = replace(plan, settings=plan.settings.alone(), announce=None)
    clock = plan.clock_for(spec, clock, wanted + _SPARE_SOLVES)
    tree = _Tree(plan, spec, clock, 1 / (wanted + _SPARE_SOLVES))
    found: list[Outcome] = []
    for tally in tree.repairs(first.tally):
        found.append(_finished(plan, spec, tally, first, clock.share(1 / (wanted - len(found)))))
        if len(found) == wanted:
            return found, False
    return found, tree.is_exact and first.status == "optimal"


class _Tree:
    def __init__(self, plan: Plan, spec: Spec, clock: Clock, share: float) -> None:
        self._plan, self._clock, self._allowance = plan, clock, share * clock.left
        self._spec = spec.without_objective()
        self._weight = spec.conditions.weight / condition_sizes(spec, row_sizes(spec.rows))
        self.is_exact = True

    def repairs(self, first: Tally) -> Iterator[Tally]:
        """A node waits at its parent's size, and is solved only when nothing smaller is left."""
        known, sizes, order = [_given_up(first)], [_size(first)], count()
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
    return replace(plan, method=replace(plan.method, solve=solve))


def _given_up(tally: Tally) -> Choices:
    return frozenset(np.flatnonzero(tally.violated).tolist())


def _size(tally: Tally) -> tuple[float, ...]:
    """The ranked counts, by priority."""
    return tally.values[:-1]
