"""A wrapper that gives any stepper a working set of conditions."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cmp_pyomo.core.arrays import Indices, Mask, Vector, largest_by_group
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.scaling import condition_sizes, row_sizes
from cmp_pyomo.core.spec import HARD, Conditions, Spec
from cmp_pyomo.solvers.plugin import Status
from cmp_pyomo.solvers.step import Step, Stepper, StepResult

_NOISE = 1e-9
"""An excess below this, relative to the row's size, does not bring a condition in."""
_SMALLEST_BATCH = 200
_MANY_CONDITIONS = 10_000
_TALL = 8
"""With many conditions, and this many for each variable, few of them can bind at once."""


def suits_working_set(spec: Spec) -> bool:
    return len(spec.conditions) >= max(_MANY_CONDITIONS, _TALL * len(spec.variables))


def restricted_to(spec: Spec, chosen: Indices) -> Spec:
    """`spec` with its hard rows and the `chosen` conditions only."""
    old = spec.conditions
    number = np.full(len(old) + 1, HARD)
    number[chosen] = np.arange(len(chosen))
    rows = np.flatnonzero((old.of_row == HARD) | (number[old.of_row] != HARD))
    parts = old.family[chosen], old.weight[chosen], old.cap[chosen]
    conditions = Conditions(number[old.of_row[rows]], *parts, [old.keys[c] for c in chosen])
    return replace(spec, rows=spec.rows.take(rows), conditions=conditions)


class WorkingSet:
    """Solves each step on some of the conditions, and adds those that the answer breaks.

    The answer is that of the whole step. Growth rebuilds the inner stepper, so conditions come
    in batches, together with those that are nearly broken.
    """

    def __init__(self, spec: Spec, make: Callable[[Spec], Stepper]) -> None:
        self.spec, self._make = spec, make
        self._sizes = condition_sizes(spec, row_sizes(spec.rows))
        self._members = np.zeros(len(spec.conditions), dtype=bool)
        self._rebuild()

    @property
    def size(self) -> int:
        return len(self._chosen)

    def solve(
        self, step: Step, clock: Clock | None = None, start: Vector | None = None
    ) -> StepResult:
        matters = ~step.dropped
        while True:
            part = replace(step, weight=step.weight[self._chosen], cap=step.cap[self._chosen])
            result = self._inner.solve(part, clock, start)
            outside = matters & ~self._members
            if not outside.any() or result.status in (Status.INFEASIBLE, Status.FAILED):
                break
            if result.status is Status.STOPPED:
                return replace(result, pressure=None)
            if result.x is None or result.status is Status.UNBOUNDED:
                self._grow(np.zeros(len(outside)), outside)
                continue
            distance = self._distance(result.x, step, clock)
            if not (distance[outside] > _NOISE).any():
                break
            self._grow(distance, outside)
        if result.pressure is None:
            return result
        pressure = np.zeros(len(matters))
        pressure[self._chosen] = result.pressure
        return replace(result, pressure=pressure)

    def _distance(self, x: Vector, step: Step, clock: Clock | None) -> Vector:
        """How far each condition is past the point at which it starts to matter."""
        spec, sides = self.spec, self.spec.sides
        if clock is not None:
            clock.charge(2e-9 * spec.rows.matrix.nnz + 3e-8 * len(sides))
        t = sides.values(spec.rows.values(x))
        signed = largest_by_group(t, sides.condition, len(step.cap), -np.inf)
        return np.asarray(
            (signed - np.where(step.weight > 0, 0.0, np.minimum(step.cap, 1e300))) / self._sizes
        )

    def _grow(self, distance: Vector, outside: Mask) -> None:
        candidates = np.flatnonzero(outside)
        batch = max(_SMALLEST_BATCH, self.size // 2)
        self._members[candidates[np.argsort(-distance[candidates], kind="stable")[:batch]]] = True
        self._rebuild()

    def _rebuild(self) -> None:
        self._chosen = np.flatnonzero(self._members)
        self._inner = self._make(restricted_to(self.spec, self._chosen))
