"""A StageRun, the public face of one goal's board; and the loop that takes the goals in order."""

from collections.abc import Callable

import numpy as np

from cmp_pyomo.conflicts.growth import find_conflict
from cmp_pyomo.conflicts.subsystems import system_keeping
from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.core.step import Step, StepResult
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.local_minimum import make_local
from cmp_pyomo.engines.relaxation import prove_box_bound, relaxed
from cmp_pyomo.engines.tools import Tools
from cmp_pyomo.kernels.interior.shape import suits_condensed
from cmp_pyomo.methods.run import Run
from cmp_pyomo.reductions.table import reduced
from cmp_pyomo.steppers.box import is_large_box

_POLISH = "polish"
"""In the table of engines: the steps from a start, from an earlier goal, and at the end."""
_INTEGER_SHARE = 0.2
"""With integer variables such a step is a MIP, so before the engines it gets only this share."""


class StageRun:
    """A Run, seen from one of its stages."""

    def __init__(self, run: Run, stage: Stage, clock: Clock) -> None:
        self.run, self.stage, self.spec = run, stage, stage.spec
        self.board = Board(run, stage, clock)
        is_ranked = run.recount.goals[stage.position].is_ranked
        shared = (lambda: run.counting_stepper) if is_ranked and not self.board.is_reduced else None
        self.tools = Tools(self.board, run.choice, run.rng, run.start, run.pool, shared)

    @property
    def clock(self) -> Clock:
        return self.board.clock

    def solve(self, step: Step, clock: Clock | None = None) -> StepResult:
        """One step, on the user's solver and by the stage's clock."""
        return self.tools.solve(step, clock)

    def polish(self, dropped: Mask, clock: Clock | None = None) -> StepResult:
        """The restricted problem, with its point offered."""
        return self.tools.polish(dropped, clock)

    def prove(self, bound: float) -> None:
        """Record a bound; infinity says that there is no point. Both need a convex problem."""
        self.board.prove(bound)

    def relax(self) -> None:
        prove_box_bound(self.board)
        relaxed(self.board, self.tools)


def solve_by_stages(run: Run, solve_stage: Callable[[StageRun], None]) -> None:
    """Call `solve_stage` for each goal that its relaxation does not settle."""
    take_goals_in_order(run, solve_stage, relax=True, reduce=False)


def take_goals_in_order(
    run: Run, solve_stage: Callable[[StageRun], None], relax: bool, reduce: bool = True
) -> None:
    """Without `relax`, the relaxation is left to whichever engine wants it.

    With `reduce`, `solve_stage` gets each stage after the reductions.
    """
    open_goals = sum(goal.price.any() or not run.spec.objective.is_constant for goal in run.goals)
    _try_start(run)
    for position in range(len(run.goals)):
        clock = run.clock.share(1 / max(1, open_goals - position))
        stage = run.stage(position)
        stage_run = StageRun(run, reduced(stage) if reduce else stage, run.clock)
        board, tools = stage_run.board, stage_run.tools
        prove_box_bound(board)
        is_split = reduce and board.shape.has_scenarios
        if relax and not is_split:
            relaxed(board, tools)
        # For a count, this step would be a whole MIP with no objective.
        is_idle = run.spec.has_integers and board.stage.counts_only
        if position and run.best is not None and not (board.is_settled or is_idle):
            with run.ledger.crediting(_POLISH, tools.choice.used):
                tools.polish(run.best.violated | board.stage.free, _early(run, run.grace()))
        if not board.is_settled and run.stop_reason != "solver_error":
            board.clock = clock
            solve_stage(stage_run)
            if clock.expired and not board.is_settled:
                run.stop_reason = clock.reason
        is_final = board.is_settled or (is_split and not board.shape.has_staircases)
        # With integer variables the last step is a whole MIP, which the engines have had already.
        is_final |= run.spec.has_integers and not relax
        if not (run.goals[position].is_ranked or is_final or run.best is None):
            with run.ledger.crediting(_POLISH, tools.choice.used):
                make_local(board, tools, run.grace())
        if run.verdict is not None or run.best is None:
            return


def _early(run: Run, clock: Clock) -> Clock:
    return clock.share(_INTEGER_SHARE) if run.spec.has_integers else clock


def _try_start(run: Run) -> None:
    """Offer the start first, so that only a strictly better answer replaces it."""
    if (start := run.start) is None:
        return
    with run.ledger.crediting("start", run.choice.used):
        violated = run.recount(start.x).violated if start.violated is None else start.violated
        if start.violated is None or np.array_equal(run.recount(start.x).violated, violated):
            run.offer(start.x)
        if start.violated is None and is_large_box(run.spec):
            return  # The subset search refits it, be it within the budgets or not.
        if run.best is not None and suits_condensed(run.spec):
            return  # `make_local` polishes the start at the end, if it is still the best.
        if run.goals[-1].is_ranked and run.spec.has_integers and _mends(run, start.x, violated):
            run.offer(start.x)
            return
        spec = run.spec.without_objective() if run.goals[-1].is_ranked else run.spec
        step = Step.restricted(spec, ~violated)
        result = run.stepper(spec).solve(step, _early(run, run.clock), start.x)
        if result.x is not None:
            run.offer(result.x)
        run.offer(start.x)


def _mends(run: Run, x: Vector, violated: Mask) -> bool:
    """Look for a point near `x`, by small MIPs around the rows that it breaks.

    Returns whether that has settled if the conditions outside `violated` can hold.
    """
    if run.spec.rows.curves or run.choice.general() is not run.choice:
        return False
    system, clock = system_keeping(run.spec, ~violated), _early(run, run.clock)
    found = find_conflict(system, x, run.choice, clock)
    if found.x is not None:
        run.offer(found.x)
    return found.holds is False or (found.x is not None and run.best is not None)
