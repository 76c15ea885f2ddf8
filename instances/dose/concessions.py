"""A plan for goals that cannot all be met: each in turn gives way to those before it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.outcome import Outcome
from cmp_pyomo.core.settings import Settings, Start
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.step import Step
from cmp_pyomo.engines.shape import FEW_CONDITIONS
from cmp_pyomo.instances.dose.case import DoseCase
from cmp_pyomo.instances.dose.goal_rows import unpriced, with_goals, with_least_miss
from cmp_pyomo.instances.dose.goals import Goal
from cmp_pyomo.kernels.interior.shape import suits_condensed
from cmp_pyomo.methods import registry
from cmp_pyomo.methods.driver import Plan
from cmp_pyomo.methods.run import Run

_FIRST_TRY = 0.7
"""The share of a time limit that goes to all the goals at once, if they may be in conflict."""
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
    x = np.clip(0.0, base.variables.lower, base.variables.upper)
    is_safe = not goals or Run(spec, plan.settings, clock).recount(x).breach is None
    outcome = plan.run(spec, clock if is_safe else _share(clock, _FIRST_TRY), start, repair)
    if outcome.tally is not None or not goals:
        return spec, outcome
    quiet = replace(plan.settings, callback=None)
    helper = Plan.of("search", {}, quiet)
    if Run(base, quiet, clock).recount(x).breach is not None:
        alone = helper.run(base, _share(clock, 1 / (len(goals) + 2)))
        if alone.tally is None:
            return base, replace(alone, method=outcome.method)
        x = alone.tally.x
    held: list[Goal] = []
    for place, goal in enumerate(goals):
        if goal.eased_to(case, case.dose(x)) is not goal and not clock.out_of_time:
            own, joined = _share(clock, 1 / (len(goals) - place + 1)), None
            # A missed goal leaves too little room for this, and all of them have just been tried.
            if held == list(goals[:place]) and place < len(goals) - 1:
                joined = _any_plan(quiet, with_goals(base, case, [*held, goal]), _share(own, 0.5))
            if joined is None:
                missing = with_least_miss(with_goals(base, case, held), case, goal, place)
                joined = _least_miss(helper, missing, case, goal, x, own)
            x = joined
        held.append(goal.eased_to(case, case.dose(x)))
    spec = with_goals(base, case, held)
    final = plan.run(spec, clock, Start(x), repair)
    if final.tally is not None and held != list(goals):
        final = _without_claims(final, proved=outcome.status == "infeasible")
    return spec, final


def _is_provable(spec: Spec) -> bool:
    """On a tall case, a tree over hundreds of voxels would take all the time and prove nothing."""
    return len(spec.conditions) <= FEW_CONDITIONS or not suits_condensed(spec)


def _share(clock: Clock, fraction: float) -> Clock:
    """Without a time limit, each solve takes the work that suits its size."""
    return clock.share(fraction) if clock.is_timed else clock


def _any_plan(settings: Settings, spec: Spec, clock: Clock) -> Vector | None:
    """The first plan that the search finds: a gap of 100% asks for no better."""
    tally = Plan.of("search", {}, replace(settings, rel_gap=1.0)).run(unpriced(spec), clock).tally
    return None if tally is None else tally.x


def _least_miss(
    plan: Plan, spec: Spec, case: DoseCase, goal: Goal, x: Vector, clock: Clock
) -> Vector:
    """A plan that keeps the earlier goals, as `x` does, and comes as near to `goal` as it can."""
    n, in_dose = len(x), goal.kind != "V"
    if in_dose:
        x = np.append(x, abs(goal.eased_to(case, case.dose(x)).dose - goal.dose))
    tally = plan.run(spec, clock, Start(x)).tally
    if tally is None:
        return x[:n]
    if in_dose and goal.eased_to(case, case.dose(tally.x[:n])) is not goal:
        # The target error still pulls a little, so the last word goes to the miss alone.
        run = Run(spec, plan.settings, clock)
        step = replace(Step.restricted(spec, ~tally.violated, 0.0), linear=np.eye(1, n + 1, n)[0])
        found = run.stepper().solve(step, clock, tally.x)
        if found.status is Status.OPTIMAL and found.x is not None:
            nearer = run.recount.of_solver_point(found.x)
            if nearer.breach is None and nearer.x[n] < tally.x[n] - _WORTH_IT * max(1.0, goal.dose):
                tally = nearer
    return tally.x[:n]


def _without_claims(outcome: Outcome, proved: bool) -> Outcome:
    """Bounds and proofs were for the eased goals, and not for those that were asked."""
    cause = (
        "The goals cannot all be met" if proved else "No plan was found that meets all the goals"
    )
    warning = f"{cause}, so they were taken in the order given."
    if outcome.stop_reason in ("time_limit", "interrupted"):
        warning += " The run was cut short: with more time, a missed goal may come nearer or hold."
    return replace(
        outcome,
        status="feasible",
        stop_reason="converged" if outcome.stop_reason == "proved" else outcome.stop_reason,
        bound=None,
        stages=tuple(stage._replace(bound=None, proved=False) for stage in outcome.stages),
        warnings=(warning, *outcome.warnings),
    )
