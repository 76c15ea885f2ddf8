"""A wrapper that gives any stepper a working set of conditions."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Indices, Mask, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.scaling import condition_sizes, row_sizes
from cmp_pyomo.core.spec import HARD, Conditions, Spec
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.step import Step, Stepper, StepResult

_NOISE = 1e-9
"""An excess below this, relative to the row's size, does not bring a condition in."""
_MARGIN, _LEAST_MARGIN = 0.5, 100
"""With those that are needed come this share more, and at least this many: the nearest."""
_HOPELESS = 0.6
"""A set with this share of the conditions saves less than it costs, so all come in for good."""
_MEMORY = 100
"""The solves after which a condition that has not been needed may leave."""
_FEWEST_CONDITIONS, _TALL = 500, 6
"""From this many conditions, and this many for each variable, few of them bind at once."""


def suits_working_set(spec: Spec) -> bool:
    tall = len(spec.conditions) >= max(_FEWEST_CONDITIONS, _TALL * len(spec.variables))
    return tall and not spec.has_integers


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

    The answer is that of the whole step. A change of members rebuilds the inner stepper, so they
    come in batches, together with the conditions that were lately nearest to being broken.
    """

    def __init__(self, spec: Spec, make: Callable[[Spec], Stepper]) -> None:
        self.spec, self._make = spec, make
        count = len(spec.conditions)
        self._sizes = condition_sizes(spec, row_sizes(spec.rows))
        self._nearest = np.full((2, count), -np.inf)
        """The largest distance of each condition, in this span of solves and in the one before."""
        self._solves = 0
        self._members = np.zeros(count, dtype=bool)
        self._rebuild()

    @property
    def size(self) -> int:
        return len(self._chosen)

    def solve(
        self, step: Step, clock: Clock | None = None, start: Vector | None = None
    ) -> StepResult:
        if self.size == len(self._members):
            return self._inner.solve(step, clock, start)
        clock, matters = clock or Clock(), ~step.dropped
        self._forget(clock)
        while True:
            part = replace(step, weight=step.weight[self._chosen], cap=step.cap[self._chosen])
            result = self._inner.solve(part, clock, start)
            outside = matters & ~self._members
            if result.status in (Status.INFEASIBLE, Status.FAILED, Status.STOPPED):
                break
            if result.point is None:
                if not outside.any():
                    break
                self._grow(np.zeros(len(outside)), outside, clock)
                continue
            distance = self._distance(result.point, step, clock)
            if not (distance[outside] > _NOISE).any():
                np.maximum(self._nearest[0], distance, out=self._nearest[0])
                break
            self._grow(distance, outside, clock)
        if result.pressure is None:
            return result
        duals = np.zeros(len(matters))
        duals[self._chosen] = result.pressure
        return replace(result, pressure=duals)

    def _distance(self, x: Vector, step: Step, clock: Clock) -> Vector:
        """How far each condition is past the point at which it starts to matter."""
        spec, sides = self.spec, self.spec.sides
        clock.charge(work.WORKING_SET_SCAN(spec.rows.matrix.nnz, len(sides)))
        t = spec.signed_excess(x)
        return np.asarray((t - np.where(step.weight > 0, 0.0, step.cap)) / self._sizes)

    def _grow(self, distance: Vector, outside: Mask, clock: Clock) -> None:
        """A point far from the answer breaks nearly everything, so at most double the set."""
        candidates = np.flatnonzero(outside)
        lately = np.maximum(self._nearest.max(axis=0), distance)[candidates]
        broken = distance[candidates] > _NOISE
        order = np.lexsort((-lately, ~broken))
        least = max(_LEAST_MARGIN, _MARGIN * self.size)
        most = max(self.size, 4 * len(self.spec.variables), least)
        count = np.clip((1 + _MARGIN) * broken.sum(), least, most)
        self._members[candidates[order[: int(count)]]] = True
        if self._members.mean() > _HOPELESS:
            self._members[:] = True
        self._rebuild(clock)

    def _forget(self, clock: Clock) -> None:
        self._solves += 1
        if self._solves % _MEMORY:
            return
        lately = self._nearest.max(axis=0)
        self._nearest = np.stack([np.full(len(lately), -np.inf), self._nearest[0]])
        needed = int((lately > -_NOISE).sum())
        count = needed + int(max(_LEAST_MARGIN, _MARGIN * needed))
        if (1 + _MARGIN) * count < self.size:
            self._members[:] = False
            self._members[np.argsort(-lately, kind="stable")[:count]] = True
            self._rebuild(clock)

    def _rebuild(self, clock: Clock | None = None) -> None:
        self._chosen = np.flatnonzero(self._members)
        part = restricted_to(self.spec, self._chosen)
        self._inner = self._make(part)
        if clock is not None:
            clock.charge(work.NEW_STEPPER(part.rows.matrix.nnz))
