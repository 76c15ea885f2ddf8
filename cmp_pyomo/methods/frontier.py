"""The best base objective for each budget on one family.

A penalty reaches only the counts on the convex hull of this curve, so each point is a solve
under a budget. Each starts from the point below it, and then again from the point above.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.goals import Budget, is_better
from cmp_pyomo.core.outcome import Outcome
from cmp_pyomo.core.rounding import rounding_at
from cmp_pyomo.core.settings import Start
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.methods.driver import Plan
from cmp_pyomo.parallel.pool import Pool
from cmp_pyomo.steppers.box import is_large_box

MOST_POINTS = 41
"""Without `counts`, a longer frontier is sampled at this many budgets."""
_WORTH = 5.0
"""Without a time limit, the whole frontier gets the work of this many solves."""
_SEARCH_WORTH, _SEARCH_RISING = 1.2, 0.4
"""The best subsets of many columns or groups are beyond proof, and a few swaps lead from each to
the next. They get the work of fewer solves, and less of it on the way up."""
_LEAST_VISIT = 0.03
"""A point gets this much even when its share is used up: the last steps alone would cost more."""
_SETTING_UP = ("start", "relaxation", "polish")
_TOP, _RISING = 0.1, 0.7
"""The shares for finding where the frontier ends, and then for the pass from below."""


def with_budget(spec: Spec, family: int, budget: float) -> Spec:
    """`spec` with one family budgeted, and neither priced nor ranked."""
    families = list(spec.families)
    families[family] = replace(families[family], penalty=None, priority=None, budget=budget)
    return replace(spec, families=tuple(families))


def trace_frontier(
    plan: Plan,
    spec: Spec,
    family: int,
    counts: Sequence[float] | None,
    clock: Clock,
    start: Start | None = None,
) -> list[tuple[Spec, Outcome]]:
    """The points that no other dominates, by rising count; or one failure if there is none."""
    only_searches = is_large_box(spec)
    whole = plan.clock_for(spec, clock, _SEARCH_WORTH if only_searches else _WORTH)
    weight = spec.conditions.weight * (spec.conditions.family == family)
    alone = replace(plan.settings, workers=1, executor=None)
    tracer = _Tracer(replace(plan, settings=alone), spec, family)
    with clock.catching_interrupts(), Pool(spec, plan.settings) as pool:
        if counts is None:
            top = spec.families[family].budget
            top = float(weight.sum()) if top is None else top
            reached = tracer.visit(top, whole.share(_TOP), start).tally
            counts = _budgets(weight, top if reached is None else float(weight @ reached.violated))
        budgets = sorted(set(counts))
        rising = whole.share(_SEARCH_RISING if only_searches else _RISING)
        _rise_together(tracer, budgets, rising, whole, start, pool)
        tracer.fall(budgets, whole)
    kept = _undominated(tracer.found, spec, weight)
    notes = [*pool.failures, *_notes(tracer.found, budgets)]
    last = tracer.found[kept[-1]]
    tracer.found[kept[-1]] = replace(last, warnings=(*last.warnings, *notes))
    return [(with_budget(spec, family, budget), tracer.found[budget]) for budget in kept]


class _Tracer:
    """The best Outcome so far for each budget."""

    def __init__(self, plan: Plan, spec: Spec, family: int) -> None:
        self.plan, self.spec, self.family = plan, spec, family
        self.found: dict[float, Outcome] = {}
        self._least = _LEAST_VISIT

    def visit(self, budget: float, clock: Clock, start: Start | None) -> Outcome:
        before = clock.reading
        outcome = self.plan.run(with_budget(self.spec, self.family, budget), clock, start)
        if outcome.status == "unknown" and all(line[0] in _SETTING_UP for line in outcome.engines):
            # No engine had a turn. Fewer points, with longer shares, are better than none.
            self._least = max(self._least, 2 * (clock.reading - before))
        self.keep(budget, outcome)
        return self.found[budget]

    def keep(self, budget: float, outcome: Outcome) -> None:
        if budget not in self.found or _improves(outcome, self.found[budget]):
            self.found[budget] = outcome

    def rise(self, budgets: Sequence[float], clock: Clock, start: Start | None) -> None:
        for k, budget in enumerate(budgets):
            if not (clock.out_of_time and self.found):
                share = _for_one(clock, len(budgets) - k, self._least)
                start = _start_from(self.visit(budget, share, start)) or start

    def fall(self, budgets: Sequence[float], clock: Clock) -> None:
        known = [budget for budget in budgets if budget in self.found]
        due = [k for k, b in enumerate(known[:-1]) if self.found[b].stop_reason != "proved"]
        while due and not clock.expired:
            share, k = _for_one(clock, len(due), self._least), due.pop()
            self.visit(known[k], share, _start_from(self.found[known[k + 1]]))


def _rise_together(
    tracer: _Tracer,
    budgets: list[float],
    clock: Clock,
    whole: Clock,
    start: Start | None,
    pool: Pool,
) -> None:
    """Each worker takes a run of neighbouring budgets, and this process the first."""
    parts = [p.tolist() for p in np.array_split(budgets, min(len(budgets), pool.size + 1))]
    plan = replace(tracer.plan, settings=tracer.plan.settings.alone())
    limits = time.time() + clock.seconds_left, clock.work_left
    sent = (pool.submit(_rise, plan, tracer.family, part, start, *limits) for part in parts[1:])
    jobs = [job for job in sent if job is not None]
    tracer.rise(parts[0], clock, start)
    pool.wait(jobs, whole.share(0.5))
    for job in jobs:
        for budget, outcome in (job.result or {}).items():
            tracer.keep(budget, outcome)
    tracer.rise([b for b in budgets if b not in tracer.found], whole.share(_RISING), start)


def _rise(
    spec: Spec,
    plan: Plan,
    family: int,
    budgets: list[float],
    start: Start | None,
    until: float,
    work: float,
) -> dict[float, Outcome]:
    """Runs on a worker. `until` is a time of day, since a job may wait for its turn."""
    tracer = _Tracer(plan, spec, family)
    tracer.rise(budgets, Clock.start(until - time.time(), work), start)
    return tracer.found


def _for_one(clock: Clock, points: int, length: float) -> Clock:
    share, least = clock.share(1 / points), clock.extended(0.0).share(at_most=length)
    return share if share.left >= least.left else least


def _start_from(outcome: Outcome) -> Start | None:
    return None if outcome.tally is None else Start(outcome.tally.x)


def _improves(new: Outcome, old: Outcome) -> bool:
    if new.tally is None or old.tally is None:
        return old.status == "unknown"
    if is_better(old.tally.values, new.tally.values):
        return False
    return new.status == "optimal" or is_better(new.tally.values, old.tally.values)


def _budgets(weight: Vector, top: float) -> list[float]:
    """Every weight that can be violated, up to `top`, or a sample that is denser near zero."""
    room, sums = Budget.of("", weight, top).room, {0.0}
    sizes, copies = np.unique(weight[weight > 0], return_counts=True)
    for size, count in zip(sizes.tolist(), copies.tolist(), strict=True):
        steps = size * np.arange(min(count, MOST_POINTS) + 1)
        sums = {round(s + step, 12) for s in sums for step in steps.tolist() if s + step <= room}
        if len(sums) > MOST_POINTS:
            share = np.linspace(0, 1, MOST_POINTS)
            # The linear part keeps the budgets at least one smallest weight apart.
            linear = min(top, sizes[0] * (MOST_POINTS - 1))
            sample = linear * share + (top - linear) * share**2
            whole = (weight == np.round(weight)).all()
            return sorted(set((np.round(sample) if whole else sample).clip(max=room).tolist()))
    return sorted(sums)


def _undominated(found: dict[float, Outcome], spec: Spec, weight: Vector) -> list[float]:
    """The budgets whose points stay."""
    reached = [
        (float(weight @ outcome.tally.violated), outcome.tally, budget)
        for budget, outcome in sorted(found.items())
        if outcome.tally is not None
    ]
    if not reached:
        unbounded = [budget for budget in found if found[budget].status == "unbounded"]
        return [min(unbounded) if unbounded else max(found)]
    kept: list[float] = []
    best: tuple[float, ...] = (math.inf,)
    last_count = -1.0
    for count, tally, budget in sorted(reached, key=lambda entry: entry[0]):
        if not kept or is_better(tally.values, best, rounding_at(spec.objective, tally.x)):
            kept = [*(kept[:-1] if count == last_count else kept), budget]
            best, last_count = tally.values, count
    return kept


def _notes(found: dict[float, Outcome], budgets: list[float]) -> list[str]:
    notes = []
    if unbounded := [budget for budget in found if found[budget].status == "unbounded"]:
        notes.append(f"With a budget of {min(unbounded):g} or more, the objective is unbounded.")
    missed = [f"{b:g}" for b in budgets if b not in found or found[b].status == "unknown"]
    if missed:
        notes.append(
            f"No point was found, nor shown not to exist, for the budgets {', '.join(missed)}."
        )
    return notes
