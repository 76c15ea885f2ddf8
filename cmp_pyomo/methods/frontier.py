"""The best base objective for each budget on one family.

A penalty reaches only the counts on the convex hull of this curve, so each point is a solve
under a budget. Each starts from the point below it, and then again from the point above.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.goals import Budget
from cmp_pyomo.core.outcome import Outcome
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.methods.driver import Plan
from cmp_pyomo.methods.run import is_better
from cmp_pyomo.methods.settings import Start

MOST_POINTS = 41
"""Without `counts`, a longer frontier is sampled at this many budgets."""
_WORTH = 5.0
"""Without a time limit, the whole frontier gets the work of this many solves."""

Point = tuple[Spec, Outcome]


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
) -> list[Point]:
    """The points that no other dominates, by rising count; or one failure if there is none."""
    whole = plan.clock_for(spec, clock, _WORTH)
    weight = spec.conditions.weight * (spec.conditions.family == family)
    found: dict[float, Point] = {}

    def visit(budget: float, share: float, origin: Start | None) -> None:
        own = with_budget(spec, family, budget)
        outcome = plan.run(own, whole.share(share), origin)
        if budget not in found or _improves(outcome, found[budget][1]):
            found[budget] = own, outcome

    with clock.catching_interrupts():
        if counts is None:
            top = spec.families[family].budget
            top = float(weight.sum()) if top is None else top
            visit(top, 0.1, start)
            counts = _budgets(spec, weight, _reach(found[top][1], weight, top))
        budgets = sorted(set(counts))
        _sweep(plan, spec, family, budgets, whole, start, found, visit)
    return _undominated([found[budget] for budget in sorted(found)], weight)


def _sweep(plan, spec, family, budgets, whole, start, found, visit) -> None:  # type: ignore[no-untyped-def]
    for k, budget in enumerate(budgets):
        if not whole.out_of_time or not found:
            visit(budget, 0.7 / (len(budgets) - k), start)
            start = _start_from(found[budget][1]) or start
    for k in reversed(range(len(budgets) - 1)):
        pair = [found[b][1] for b in budgets[k : k + 2] if b in found]
        if len(pair) == 2 and pair[0].stop_reason != "proved" and not whole.expired:
            visit(budgets[k], 1 / (k + 1), _start_from(pair[1]))


def _start_from(outcome: Outcome) -> Start | None:
    return None if outcome.tally is None else Start(outcome.tally.x)


def _improves(new: Outcome, old: Outcome) -> bool:
    if new.tally is None or old.tally is None:
        return old.status == "unknown"
    if is_better(old.tally.values, new.tally.values):
        return False
    return new.status == "optimal" or is_better(new.tally.values, old.tally.values)


def _reach(outcome: Outcome, weight: np.ndarray, top: float) -> float:
    """The budget beyond which nothing more is gained."""
    return top if outcome.tally is None else float(weight @ outcome.tally.violated)


def _budgets(spec: Spec, weight: np.ndarray, top: float) -> list[float]:
    """Every weight that can be violated, up to `top`, or a sample that is denser near zero."""
    room, sums = Budget("", weight, top).room, {0.0}
    sizes, copies = np.unique(weight[weight > 0], return_counts=True)
    for size, count in zip(sizes.tolist(), copies.tolist(), strict=True):
        steps = size * np.arange(min(count, MOST_POINTS) + 1)
        sums = {round(s + step, 12) for s in sums for step in steps.tolist() if s + step <= room}
        if len(sums) > MOST_POINTS:
            sample = top * np.linspace(0, 1, MOST_POINTS) ** 2
            whole = (weight == np.round(weight)).all()
            return sorted(set((np.ceil(sample) if whole else sample).clip(max=room).tolist()))
    return sorted(sums)


def _undominated(points: list[Point], weight: np.ndarray) -> list[Point]:
    reached = [
        (float(weight @ o.tally.violated), o.tally.values, (s, o)) for s, o in points if o.tally
    ]
    if not reached:
        telling = [point for point in points if point[1].status == "unbounded"]
        return (telling or points)[-1:]
    kept: list[Point] = []
    best: tuple[float, ...] = (math.inf,)
    for _, values, point in sorted(reached, key=lambda entry: (entry[0], *np.round(entry[1], 9))):
        if not kept or is_better(values, best):
            kept.append(point)
            best = values
    for spec, outcome in points:
        if outcome.status == "unbounded":
            budget = max(family.budget or 0 for family in spec.families)
            note = f"With a budget of {budget:g} or more, the objective is unbounded."
            kept[-1] = kept[-1][0], replace(kept[-1][1], warnings=(*kept[-1][1].warnings, note))
            break
    return kept
