"""What an engine works with: a stepper and random numbers of its own, and the run's workers."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property

import numpy as np

from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.constants import NEGLIGIBLE_MULTIPLIER
from cmp_pyomo.core.settings import Start
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.step import Step, Stepper, StepResult
from cmp_pyomo.engines.board import Board
from cmp_pyomo.parallel.pool import Pool
from cmp_pyomo.solvers.factory import Choice
from cmp_pyomo.steppers.table import make_stepper

_TIGHT = 1e-6
"""Without duals, a condition this near its limit, relative to its size, may be binding."""


class Tools:
    """An engine's own solver and random numbers."""

    def __init__(
        self,
        board: Board,
        choice: Choice,
        rng: np.random.Generator,
        start: Start | None = None,
        pool: Pool | None = None,
        shared: Callable[[], Stepper] | None = None,
    ) -> None:
        """`shared` gives a stepper that is warm from earlier work, in place of a new one."""
        self._board, self._stage, self._shared = board, board.stage, shared
        self.choice, self.rng, self.start, self.pool = choice, rng, start, pool
        self.on_exit = ExitStack()
        """What is put here is closed when the stage's engines stop, for whatever reason."""
        self.runs_on: Callable[[], bool] = lambda: False
        """Whether the engine is at work in a thread of its own, though its turn is over."""
        self._last = None if start is None else start.x

    def separate(self) -> "Tools":
        """For one more engine. Neither's steps or random numbers disturb the other's."""
        choice = replace(self.choice, used={})
        return Tools(self._board, choice, self.rng.spawn(1)[0], self.start, self.pool)

    @cached_property
    def stepper(self) -> Stepper:
        return self._shared() if self._shared else make_stepper(self._stage.spec, self.choice)

    def solve(self, step: Step, clock: Clock | None = None) -> StepResult:
        """One step. It starts from the last point only where a solver can make use of that."""
        spec = self._stage.spec
        cold = spec.has_integers or not spec.is_convex or spec.rows.curves
        result = self.stepper.solve(step, clock or self._board.clock, self._last if cold else None)
        if result.point is not None:
            self._last = result.point
        return result

    def restrict(self, dropped: Mask, clock: Clock | None = None) -> StepResult:
        """The restricted problem, with its unboundedness noted where the budgets allow it."""
        result = self.solve(Step.restricted(self._stage.spec, ~dropped), clock)
        if result.status is Status.UNBOUNDED:
            self._board.declare_unbounded(result.x, dropped)
        return result

    def polish(self, dropped: Mask, clock: Clock | None = None) -> StepResult:
        """Solve with the `dropped` conditions left out and the others hard, and offer the point."""
        result = self.restrict(dropped, clock)
        if result.point is not None:
            self._board.offer(result.point)
        return result

    def duals(self, result: StepResult) -> Vector:
        """Each condition's dual for a unit of its size; without duals, 1 if it may bind."""
        stage = self._stage
        if result.pressure is not None:
            scaled = result.pressure * stage.sizes
            return np.where(scaled > NEGLIGIBLE_MULTIPLIER * scaled.max(initial=0), scaled, 0.0)
        if result.x is None or stage.spec.has_integers:
            return np.ones(len(stage.price))
        return np.asarray(stage.spec.signed_excess(result.x) >= -_TIGHT * stage.sizes, dtype=float)
