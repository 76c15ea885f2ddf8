"""What the paper's methods share: one count to work on, a random start, and no polish."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.checks import flag
from cmp_pyomo.core.errors import UnsupportedError
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.step import Step, StepResult
from cmp_pyomo.engines.local_minimum import make_local
from cmp_pyomo.methods.run import Run
from cmp_pyomo.methods.stage_run import StageRun

_VERTICES = 3
"""A random point of the hard set is a random mixture of this many of its vertices."""
FELL_BACK = "found no point of its own, so this one ignores the soft conditions."


@dataclass(frozen=True, kw_only=True)
class PaperOptions:
    polish: bool = False
    """End with the restricted problem, which makes the point a local minimiser."""

    def __post_init__(self) -> None:
        flag("polish", self.polish)


def run_paper_method(
    run: Run,
    name: str,
    options: PaperOptions,
    solve: Callable[[StageRun], None],
    takes_budgets: bool = False,
) -> None:
    """Run `solve` on the one goal that counts. A ranked count is then held while f0 is lowered."""
    _check_served(run, name, takes_budgets)
    first = StageRun(run, run.stage(0), run.clock)
    first.relax()
    if run.verdict is not None:
        return
    fallback, run.best = run.best, None
    run.history.clear()
    with run.ledger.crediting(name, run.choice.used):
        solve(first)
    if run.best is None and run.verdict is None:
        run.best = fallback
        if fallback is not None:
            run.warn(f"{name} {FELL_BACK}")
    if run.best is None or run.verdict is not None:
        return
    if len(run.goals) > 1:
        last = StageRun(run, run.stage(1), run.grace())
        if run.spec.objective.is_constant:
            last.relax()
        last.polish(run.best.violated)
        make_local(last.board, last.tools, last.clock, improve=options.polish)
    elif not run.goals[0].is_ranked and options.polish:
        make_local(first.board, first.tools, run.grace())


def _check_served(run: Run, name: str, takes_budgets: bool) -> None:
    if sum(goal.is_ranked or goal.price.any() for goal in run.recount.goals) > 1:
        raise UnsupportedError(
            f"{name} minimises one sum, and this problem has several goals in order. "
            'Use method="auto", "search" or "mip", or give every family a penalty.'
        )
    for family in run.spec.families:
        if family.budget is not None and not takes_budgets:
            raise UnsupportedError(
                f"{name} cannot hold the budget of `{family.name}`. "
                'Use method="auto", "search" or "mip", or give a penalty in place of at_most.'
            )


def take(stage_run: StageRun, result: StepResult) -> Vector | None:
    """The point of a step, or None with the reason noted."""
    if result.status is Status.FAILED:
        stage_run.board.note_failure(result.message)
    elif result.status is Status.STOPPED:
        stage_run.run.stop_reason = stage_run.clock.reason
    return None if result.status is Status.UNBOUNDED else result.x


def starting_point(stage_run: StageRun) -> Vector:
    """The user's start, or else a seeded random point that satisfies all that is hard."""
    run, spec = stage_run.run, stage_run.spec
    if run.start is not None:
        return run.start.x
    lower, upper = spec.variables.lower, spec.variables.upper
    low = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper - 1, -1.0))
    high = np.where(np.isfinite(upper), upper, np.where(np.isfinite(lower), lower + 1, 1.0))
    drawn = run.recount.of_solver_point(run.rng.uniform(low, high))
    if drawn.breach is None:
        return drawn.x
    points = []
    for _ in range(1 if spec.has_integers or not spec.is_convex else _VERTICES):
        # A cost may push a variable only toward a bound, or there would be no vertex.
        cost = run.rng.normal(size=len(low))
        cost = np.where(np.isfinite(lower), cost, -np.abs(cost))
        cost = np.where(np.isfinite(upper), cost, np.abs(cost) * np.isfinite(lower))
        step = Step(np.zeros(len(spec.conditions)), spec.conditions.cap, 0.0, cost)
        if (x := stage_run.solve(step).x) is not None:
            points.append(x)
    return run.rng.dirichlet(np.ones(len(points))) @ np.array(points) if points else drawn.x
