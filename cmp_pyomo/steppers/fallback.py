"""A wrapper that hands a second stepper the steps that the first cannot settle."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.step import Step, Stepper, StepResult


class Fallback:
    """The second stepper is made only when it is needed.

    It takes the steps that end as FAILED and, with `retries_inaccurate`, as INACCURATE.
    """

    def __init__(
        self, first: Stepper, second: Callable[[], Stepper], retries_inaccurate: bool = True
    ) -> None:
        self.spec, self.first, self._make_second = first.spec, first, second
        self._doubtful = (Status.FAILED, Status.INACCURATE)[: 1 + retries_inaccurate]

    @cached_property
    def _second(self) -> Stepper:
        return self._make_second()

    def solve(
        self, step: Step, clock: Clock | None = None, start: Vector | None = None
    ) -> StepResult:
        first = self.first.solve(step, clock, start)
        if first.status not in self._doubtful:
            return first
        second = self._second.solve(step, clock, start if first.x is None else first.x)
        if first.x is None or second.status not in (*self._doubtful, Status.STOPPED):
            return second
        better = second if second.x is not None and second.objective < first.objective else first
        return replace(better, bound=max(first.bound, second.bound))


def innermost(stepper: Stepper) -> Stepper:
    """The stepper that gets each step first."""
    return innermost(stepper.first) if isinstance(stepper, Fallback) else stepper
