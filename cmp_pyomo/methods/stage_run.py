"""Work on one goal, and the loop that takes the goals in their order."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.constants import LEAST_GAP, NEGLIGIBLE_MULTIPLIER
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.core.recount import Tally
from cmp_pyomo.core.scaling import condition_sizes, objective_unit, row_sizes
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.step import Step, Stepper, StepResult
from cmp_pyomo.core.terms import LeastSquares
from cmp_pyomo.kernels.interior.shape import has_slow_steps
from cmp_pyomo.methods.run import Run

_RELAXING = 0.2
"""The share of the run that a relaxation with integer variables gets."""
_NO_GAIN = 1e-8
"""A relative gain this small is within an interior-point solver's accuracy."""
_TIGHT = 1e-6
"""Without duals, a condition this near its limit, relative to its size, may be binding."""
_GRACE_SECONDS, _GRACE_SHARE = 0.4, 0.05
"""About half of the second and the tenth by which a run may pass its time limit."""
_OF_GAP, _OF_GRAIN = 0.9, 0.999
"""A cutoff stays a little inside what it may ignore, so that rounding cannot reopen the gap."""


class StageRun:
    """A Run, seen from one of its stages."""

    def __init__(self, run: Run, stage: Stage, clock: Clock) -> None:
        self.run, self.stage, self.spec, self.clock = run, stage, stage.spec, clock
        self.nothing = np.zeros(len(stage.price), dtype=bool)
        self.droppable = stage.affordable(self.nothing)
        """The conditions that no budget forbids from the outset."""
        self.relaxed: StepResult | None = None
        """The step with all of those dropped."""
        self._last: Vector | None = None if run.start is None else run.start.x
        run.position = stage.position

    @cached_property
    def stepper(self) -> Stepper:
        is_ranked = self.run.recount.goals[self.stage.position].is_ranked
        return self.run.counting_stepper if is_ranked else self.run.stepper(self.spec)

    @cached_property
    def sizes(self) -> Vector:
        return condition_sizes(self.spec, row_sizes(self.spec.rows))

    @cached_property
    def is_dear(self) -> bool:
        """Whether a step takes seconds, so that only the search may call for one."""
        counts_rows = not any(family.sparse for family in self.spec.families)
        has_choice = bool((self.droppable & ~self.stage.free).any())
        return counts_rows and has_choice and has_slow_steps(self.spec)

    @property
    def best(self) -> Tally | None:
        return self.run.best

    @property
    def value(self) -> float:
        """The goal at the best point so far."""
        return math.inf if self.best is None else self.best.values[self.stage.position]

    @property
    def bound(self) -> float:
        return self.run.bounds[self.stage.position]

    @property
    def cutoff(self) -> float:
        """Whatever cannot go below this value is not worth looking at."""
        value = self.value
        if value == math.inf:
            return value
        return value - max(_OF_GAP * self._allowed_gap(value), _OF_GRAIN * self.stage.grain)

    @property
    def is_settled(self) -> bool:
        value = self.value
        closed = value < math.inf and value - self.bound <= self._allowed_gap(value)
        return closed or self.run.verdict is not None

    @cached_property
    def unit(self) -> float:
        """The size of the goal's coefficients, if below 1.

        The status measures a gap against at least 1. The work goes on until it is also closed
        against this, or any point would do for a goal in tiny units.
        """
        objective = self.spec.objective
        own = 0.0 if objective.is_constant else objective_unit(objective)
        return min(1.0, max(own, float(self.stage.price.max(initial=0.0)))) or 1.0

    def _allowed_gap(self, value: float) -> float:
        return max(self.run.settings.rel_gap, LEAST_GAP) * max(self.unit, abs(value))

    def prove(self, bound: float) -> None:
        """Record a bound; infinity says that there is no point. Both need a convex problem."""
        if not self.spec.is_convex:
            return
        if bound < math.inf or self.best is not None:
            self.run.prove(self.stage.position, self.stage.rounded_up(bound))
        else:
            self.run.verdict = "infeasible"

    def solve(self, step: Step, clock: Clock | None = None) -> StepResult:
        """One step. It starts from the last point only where a solver can make use of that."""
        cold = self.spec.has_integers or not self.spec.is_convex or self.spec.rows.curves
        result = self.stepper.solve(step, clock or self.clock, self._last if cold else None)
        if result.point is not None:
            self._last = result.point
        return result

    def restrict(self, dropped: Mask, clock: Clock | None = None) -> StepResult:
        """The restricted problem, with its unboundedness noted where the budgets allow it."""
        result = self.solve(Step.restricted(self.spec, ~dropped), clock)
        if result.status is Status.UNBOUNDED and self.stage.within_budgets(dropped):
            self.declare_unbounded()
        return result

    def polish(self, dropped: Mask, clock: Clock | None = None) -> StepResult:
        """The restricted problem, with its point offered."""
        result = self.restrict(dropped, clock)
        if result.point is not None:
            self.run.offer(result.point)
        return result

    def declare_unbounded(self) -> None:
        if self.spec.is_convex:
            self.run.verdict = "unbounded"
        else:
            self.run.warn("The solver's points grew without end: the objective may be unbounded.")

    def signed_excess(self, x: Vector) -> Vector:
        """Each condition's largest t_j at `x`: negative where it holds with room to spare."""
        return self.spec.signed_excess(x)

    def pressure(self, result: StepResult) -> Vector:
        """The step's duals per unit of size; for a solver with none, 1 on what may bind."""
        if result.pressure is not None:
            scaled = result.pressure * self.sizes
            return np.where(scaled > NEGLIGIBLE_MULTIPLIER * scaled.max(initial=0), scaled, 0.0)
        if result.x is None or self.spec.has_integers:
            return np.ones(len(self.nothing))
        return np.asarray(self.signed_excess(result.x) >= -_TIGHT * self.sizes, dtype=float)

    def relax(self) -> None:
        """Drop all that may be dropped. That gives a first bound, and often settles the rest."""
        objective = self.spec.objective
        if objective.is_constant:
            self.prove(objective.constant)
            if self.is_settled:
                return
        if self.is_dear and (floor := _floor_on_box(self.spec)) > -math.inf:
            self.prove(floor)
            self.run.offer(np.clip(0.0, self.spec.variables.lower, self.spec.variables.upper))
            return
        result = None
        if self.spec.has_integers:  # This step is then a MIP, which could take all the time.
            result = self.polish(self.droppable, self.run.clock.share(_RELAXING))
        if result is None or (result.status is Status.STOPPED and result.x is None):
            result = self.polish(self.droppable, grace(self.run))
        self.relaxed = result
        if result.status is Status.INFEASIBLE:
            self.prove(math.inf)
        elif result.status in (Status.OPTIMAL, Status.STOPPED):
            self.prove(result.bound)
        elif result.status is Status.FAILED:
            self.note_failure(result.message)

    def note_failure(self, message: str) -> None:
        self.run.stop_reason = "solver_error"
        self.run.warn(f"The solver failed ({message}). Rescale the model, or try another.")

    def make_local(self, clock: Clock, improve: bool = True) -> None:
        """Move the best point until it is a local minimiser, and mark it as one.

        Without `improve` the point is only tested.
        """
        convex = self.spec.is_convex and not self.spec.has_integers
        while (best := self.best) is not None and not self.is_settled and not clock.out_of_time:
            if self.spec.objective.is_constant:
                self.run.local = best if convex else None
                return
            dropped = best.violated | self.stage.free
            result = self.restrict(dropped, clock)
            spare = self.stage.affordable(dropped) & (self.stage.price == 0)
            pressure = self.pressure(result) * spare * convex
            if self.is_dear and pressure.any():
                return
            for c in np.argsort(-pressure, kind="stable")[: np.count_nonzero(pressure)]:
                if result.status is not Status.OPTIMAL or self._gains(result, best):
                    break
                result = self.restrict(dropped | (np.arange(len(dropped)) == c), clock)
            if result.status is not Status.OPTIMAL or result.x is None:
                return
            if not self._gains(result, best):
                self.run.local = best if convex else None
                return
            if improve:
                self.run.offer(result.x)
            if self.best is best:
                return

    def _gains(self, result: StepResult, best: Tally) -> bool:
        return result.objective < best.base - _NO_GAIN * max(self.unit, abs(best.base))


def _floor_on_box(spec: Spec) -> float:
    """A bound that takes no step: sums of squares are never negative."""
    objective, variables = spec.objective, spec.variables
    if not all(isinstance(term, LeastSquares) for term in objective.terms):
        return -math.inf
    used = np.flatnonzero(objective.linear)
    ends = np.where(objective.linear > 0, variables.lower, variables.upper)
    return objective.constant + float(objective.linear[used] @ ends[used])


def grace(run: Run) -> Clock:
    """The clock for the last few steps, within the overrun that a time limit allows."""
    return run.clock.extended(_GRACE_SECONDS + _GRACE_SHARE * (run.settings.time_limit or 0.0))


def solve_by_stages(run: Run, solve_stage: Callable[[StageRun], None]) -> None:
    """Call `solve_stage` for each goal that its relaxation does not settle."""
    open_goals = sum(goal.price.any() or not run.spec.objective.is_constant for goal in run.goals)
    _try_start(run)
    for position in range(len(run.goals)):
        clock = run.clock.share(1 / max(1, open_goals - position))
        stage_run = StageRun(run, run.stage(position), run.clock)
        stage_run.relax()
        if position and run.best is not None and not stage_run.is_settled:
            stage_run.polish(run.best.violated | stage_run.stage.free, grace(run))
        if not stage_run.is_settled and run.stop_reason != "solver_error":
            stage_run.clock = clock
            solve_stage(stage_run)
            if clock.expired and not stage_run.is_settled:
                run.stop_reason = clock.reason
        if not run.goals[position].is_ranked:
            stage_run.make_local(grace(run))
        if run.verdict is not None or run.best is None:
            return


def _try_start(run: Run) -> None:
    """Offer the start first, so that only a strictly better answer replaces it."""
    start = run.start
    if start is None:
        return
    violated = run.recount(start.x).violated if start.violated is None else start.violated
    if start.violated is None or np.array_equal(run.recount(start.x).violated, violated):
        run.offer(start.x)
    if run.best is not None and has_slow_steps(run.spec):
        return  # `make_local` polishes the start at the end, if it is still the best.
    spec = run.spec.without_objective() if run.goals[-1].is_ranked else run.spec
    result = run.stepper(spec).solve(Step.restricted(spec, ~violated), run.clock, start.x)
    if result.x is not None:
        run.offer(result.x)
    run.offer(start.x)
