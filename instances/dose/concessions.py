"""The goals in their order. A plan that holds the first k is in hand before the next is tried.

So whenever the run ends, no goal has been given up for a later one. A goal that is out of reach is
eased to what can be reached, and the later ones must respect that.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.goals import stage_of
from cmp_pyomo.core.outcome import Outcome
from cmp_pyomo.core.recount import Recount, Tally
from cmp_pyomo.core.settings import Settings, Start
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.step import Step
from cmp_pyomo.engines.shape import FEW_CONDITIONS
from cmp_pyomo.engines.smoothed.first_point import first_point
from cmp_pyomo.instances.dose.case import DoseCase
from cmp_pyomo.instances.dose.goal_rows import (
    is_priced,
    unpriced,
    with_goal,
    with_goals,
    with_least_miss,
)
from cmp_pyomo.instances.dose.goals import Goal
from cmp_pyomo.kernels.interior.shape import has_slow_steps, suits_condensed
from cmp_pyomo.methods import registry
from cmp_pyomo.methods.driver import Plan
from cmp_pyomo.methods.run import Run

_GOAL_WORK = 3.0
"""Under a time limit, the search for one goal begins nothing new after this much work."""
_ROUGH_GAP = 0.05
"""On a large case, this spares the exact polish, which takes minutes beside a missed goal."""
_FIRST_PLAN_WORK = 1.0
"""On a tall case, the search for any plan begins nothing new after this much work."""
_WORTH_IT = 1e-5
"""The target error is given up only to come nearer to a goal by this share of its dose."""


def solve_with_goals(
    plan: Plan,
    base: Spec,
    case: DoseCase,
    goals: Sequence[Goal],
    clock: Clock,
    start: Start | None,
    repair: bool,
) -> tuple[Spec, Outcome]:
    """The Spec that was solved in the end, and its Outcome. `base` has no goal in it."""
    spec = with_goals(base, case, goals)
    if plan.name == "auto" and not _is_provable(spec):
        plan = replace(plan, method=registry.find("search"))
    starts = [] if start is None else [start.x]
    starts.append(np.clip(0.0, base.variables.lower, base.variables.upper))
    if not goals or _first_feasible(spec, plan.settings, starts) is not None:
        return spec, plan.run(spec, clock, start, repair)
    quiet = replace(plan.settings, callback=None)
    with clock.catching_interrupts():
        x = _first_feasible(base, quiet, starts)
        if x is None:
            alone = _first_plan(quiet, base, clock)
            if alone.tally is None:
                return base, replace(alone, method=plan.name)
            x = alone.tally.x
        order = _Order(quiet, base, case, x)
        for place, goal in enumerate(goals):
            order.take(goal, clock, len(goals) - place)
        all_met = order.held == list(goals)
        spec = spec if all_met else order.spec
        if order.optimum is not None and plan.method.runs_engines and not (repair or all_met):
            final = _restated(order.optimum, Run(spec, plan.settings, clock), order.x, plan.name)
        elif all_met:
            final = _final(plan, spec, clock, start, order.x, repair)
        else:
            rough = replace(plan, settings=_rough(plan.settings, spec))
            final = rough.run(spec, clock, Start(order.x), repair)
    if final.tally is not None and not all_met:
        final = _without_claims(final, order.is_conflict_proved, clock)
    return spec, final


class _Order:
    """The goals so far, each as asked or else as eased, and a plan `x` that holds them all."""

    def __init__(self, settings: Settings, base: Spec, case: DoseCase, x: Vector) -> None:
        self._settings, self._case, self.spec, self.x = settings, case, base, x
        self.held: list[Goal] = []
        self.is_conflict_proved, self._has_missed = False, False
        self.optimum: Outcome | None = None
        """The slow solve that gave `x`, if another for the objective alone would only repeat it."""

    def take(self, goal: Goal, clock: Clock, goals_left: int) -> None:
        self._goals_left = goals_left
        case, place = self._case, len(self.held)
        joined = with_goal(self.spec, case, goal, place)
        if goal.eased_to(case, case.dose(self.x)) is not goal and not clock.out_of_time:
            self.optimum, found = None, self._meeting(joined, clock)
            self.x = self._nearest(goal, clock) if found is None else found
        eased = goal.eased_to(case, case.dose(self.x))
        self._has_missed |= eased is not goal
        self.spec = joined if eased is goal else with_goal(self.spec, case, eased, place)
        self.held.append(eased)

    def _for_one(self, clock: Clock) -> Clock:
        """A goal may use all the time, since it comes before the rest, but only its share of work.

        With no time limit, each solve takes the work that suits its size.
        """
        if not clock.is_timed:
            return clock
        work = min(_GOAL_WORK, clock.seconds_left / (2 * self._goals_left + 1))
        return replace(clock, work_limit=clock.meter.work + work)

    def _meeting(self, spec: Spec, clock: Clock) -> Vector | None:
        """Any plan within `spec`, if one is cheaper to find than the least miss."""
        if suits_condensed(spec):
            found = first_point(stage_of(spec, 0, ()), self.x, clock)
            if found is not None and _first_feasible(spec, self._settings, [found]) is not None:
                return found
        # A missed goal leaves too little room. On a large case, a failure would take minutes.
        if self._has_missed or has_slow_steps(spec):
            return None
        own = self._for_one(clock)
        if not _is_provable(spec):
            own = replace(own, work_limit=min(own.work_limit, own.meter.work + _FIRST_PLAN_WORK))
        outcome = _first_plan(self._settings, spec, own)
        self.is_conflict_proved = outcome.status == "infeasible"
        return None if outcome.tally is None else outcome.tally.x

    def _nearest(self, goal: Goal, clock: Clock) -> Vector:
        """A plan that keeps the earlier goals, and comes as near to `goal` as it can."""
        case, x, n, in_dose = self._case, self.x, len(self.x), goal.kind != "V"
        if clock.out_of_time:
            return x
        spec = with_least_miss(self.spec, case, goal, len(self.held))
        if in_dose:
            x = np.append(x, abs(goal.eased_to(case, case.dose(x)).dose - goal.dose))
        settings = _rough(self._settings, spec)
        outcome = Plan.of("search", {}, settings).run(spec, self._for_one(clock), Start(x))
        if (tally := outcome.tally) is None:
            return self.x
        if has_slow_steps(spec):
            self.optimum = None if is_priced(self.spec) else outcome
        elif in_dose and goal.eased_to(case, case.dose(tally.x[:n])) is not goal:
            return _without_objective(Run(spec, settings, clock), tally, goal)[:n]
        return tally.x[:n]


def _is_provable(spec: Spec) -> bool:
    """On a tall case, a tree over hundreds of voxels would take all the time and prove nothing."""
    return len(spec.conditions) <= FEW_CONDITIONS or not suits_condensed(spec)


def _rough(settings: Settings, spec: Spec) -> Settings:
    gap = max(settings.rel_gap, _ROUGH_GAP)
    return replace(settings, rel_gap=gap) if has_slow_steps(spec) else settings


def _first_feasible(spec: Spec, settings: Settings, points: Iterable[Vector]) -> Vector | None:
    recount = Recount(spec, settings.tolerance)
    return next((x for x in points if recount(x).breach is None), None)


def _first_plan(settings: Settings, spec: Spec, clock: Clock) -> Outcome:
    """The search ends at its first plan, since a gap of 100% asks for no better."""
    method = "auto" if _is_provable(spec) else "search"
    return Plan.of(method, {}, replace(settings, rel_gap=1.0)).run(unpriced(spec), clock)


def _without_objective(run: Run, tally: Tally, goal: Goal) -> Vector:
    """The target error still pulls a little, so the last step minimises the miss alone."""
    n = len(tally.x) - 1
    step = replace(Step.restricted(run.spec, ~tally.violated, 0.0), linear=np.eye(1, n + 1, n)[0])
    found = run.stepper().solve(step, run.clock, tally.x)
    if found.status is Status.OPTIMAL and found.x is not None:
        nearer = run.recount.of_solver_point(found.x)
        if nearer.breach is None and nearer.x[n] < tally.x[n] - _WORTH_IT * max(1.0, goal.dose):
            return nearer.x
    return tally.x


def _final(
    plan: Plan, spec: Spec, clock: Clock, start: Start | None, x: Vector, repair: bool
) -> Outcome:
    """The solve for the objective. `x` holds every goal, and is the answer if it finds nothing."""
    if start is None and plan.method.runs_engines:  # A paper's method has a start of its own.
        start = Start(x)
    outcome = plan.run(spec, clock, start, repair)
    if outcome.tally is None and (start is None or start.x is not x):
        return plan.run(spec, clock, Start(x), repair)
    return outcome


def _restated(source: Outcome, run: Run, x: Vector, method: str) -> Outcome:
    """`x` as the answer of `run`, with the account of the solve that found it."""
    run.offer(x)
    return replace(run.conclude(method, {}), engines=source.engines, solver=source.solver)


def _without_claims(outcome: Outcome, proved: bool, clock: Clock) -> Outcome:
    """Bounds and proofs were for the eased goals, and not for those that were asked."""
    cause = (
        "The goals cannot all be met" if proved else "No plan was found that meets all the goals"
    )
    warning = f"{cause}, so they were taken in the order given."
    reason = clock.reason if clock.out_of_time else outcome.stop_reason
    if reason in ("time_limit", "interrupted"):
        warning += " The run was cut short: with more time, a missed goal may come nearer or hold."
    return replace(
        outcome,
        status="feasible",
        stop_reason="converged" if reason == "proved" else reason,
        bound=None,
        stages=tuple(stage._replace(bound=None, proved=False) for stage in outcome.stages),
        warnings=(warning, *outcome.warnings),
    )
