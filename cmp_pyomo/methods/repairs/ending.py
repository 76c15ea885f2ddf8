"""The end of a repair: the counts are announced, and the later goals are taken in order."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cmp_pyomo.conflicts.growth import find_conflict
from cmp_pyomo.conflicts.subsystems import system_keeping
from cmp_pyomo.core.data import has_curved_data
from cmp_pyomo.core.goals import EXCESS, OBJECTIVE
from cmp_pyomo.core.outcome import Outcome
from cmp_pyomo.core.recount import Tally
from cmp_pyomo.core.relaxed import forgiving
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.step import Step
from cmp_pyomo.methods.conclusion import ONLY_THE_COUNTS
from cmp_pyomo.methods.repairs.curved_data import CurvedLaterGoals
from cmp_pyomo.methods.repairs.later_goals import LaterGoals
from cmp_pyomo.methods.repairs.likeliest import prefer_likeliest
from cmp_pyomo.methods.run import Run
from cmp_pyomo.solvers.factory import Choice

log = logging.getLogger(__name__)

COUNT = "count"
GOALS = (COUNT, EXCESS, OBJECTIVE)
"""In their order. `stop_after` names the last that is worked on."""


def finish_repair(
    run: Run,
    method: str,
    options: dict[str, object],
    stop_after: str = OBJECTIVE,
    announce: Callable[[str], None] | None = None,
    is_chosen: bool = False,
) -> Outcome:
    """The status speaks of the counts. The last two stages hold for this choice of conditions.

    Unless that `is_chosen` already, a likelier one of the same size is looked for first.
    """
    run.goals = tuple(goal for goal in run.goals if goal.is_ranked)
    if stop_after != OBJECTIVE:
        options = {**options, "stop_after": stop_after}
    if run.best is None:
        return run.conclude(method, options)
    reason = run.conclude(method, options).stop_reason
    _take_back(run)
    sentence = _counts_in_words(run, run.best)
    log.info("%.2f s: %s", run.clock.elapsed, sentence)
    if announce is not None:
        announce(f"{run.clock.elapsed:7.2f} s  {sentence}")
    if not is_chosen and not (stop_after == COUNT and run.spec.has_integers):
        prefer_likeliest(run)
    later = (CurvedLaterGoals if has_curved_data(run.spec) else LaterGoals)(
        run, run.best, stop_after
    )
    least = Status.OPTIMAL if stop_after == COUNT else later.lower_excess()
    best = later.lower_objective() if stop_after == OBJECTIVE else Status.OPTIMAL
    run.best, run.verdict, run.local = later.tally, None, None
    run.warnings = {w: None for w in run.warnings if w != ONLY_THE_COUNTS}
    if best is Status.UNBOUNDED:
        run.warn("The objective is unbounded in the repaired model, so it was left as it fell.")
    elif least is not Status.OPTIMAL or best is not Status.OPTIMAL:
        what, status = (OBJECTIVE, best) if least is Status.OPTIMAL else (EXCESS, least)
        remedy = " Give a larger time_limit or rel_gap." if status is Status.STOPPED else ""
        run.warn(
            f"The counts stand, but the solve that makes the {what} least did not finish.{remedy}"
        )
    outcome = run.conclude(method, options)
    reason = "proved" if outcome.status == "optimal" else reason.replace("proved", "converged")
    return replace(outcome, stages=(*outcome.stages, *later.stages()), stop_reason=reason)


def _counts_in_words(run: Run, tally: Tally) -> str:
    claim = "proved least" if run.has_proved_counts else "not proved least"
    return f"the count is {int(tally.violated.sum()):,}, {claim}"


def _take_back(run: Run) -> None:
    """Where the counts are not proved, see at least that nothing is given up needlessly."""
    spec, first, clock = run.spec, run.best, run.grace().share(0.5)
    if first is None or spec.rows.curves:
        return
    ranked = sum(goal.price for goal in run.goals) > 0
    violated = np.flatnonzero(first.violated & ranked)
    choice = Choice(run.settings.solver, run.settings.solver_options).general()
    for c in violated[np.argsort(first.excess[violated], kind="stable")]:
        best = run.best or first
        if clock.expired or run.has_proved_counts:
            return
        if best.violated[c]:
            kept = ~best.violated
            kept[c] = True
            system = system_keeping(forgiving(spec, best), kept)
            found = find_conflict(system, best.x, choice, clock.share(0.25))
            if found.x is not None:
                run.offer(found.x)
            if run.best is best and found.holds is not False:  # The whole model may be steadier.
                step = Step.restricted(spec, ~best.violated)
                step.weight[c] = 1.0
                if (x := run.counting_stepper.solve(step, clock).x) is not None:
                    run.offer(x)
