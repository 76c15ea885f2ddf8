"""Why each violated condition was given up: what it conflicts with, or else what it saves."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cmp_pyomo.conflicts.irreducible import Found, find_conflict
from cmp_pyomo.conflicts.subsystems import System, system_keeping
from cmp_pyomo.core.arrays import Mask
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.constants import REL_GAP
from cmp_pyomo.core.goals import budgets_of
from cmp_pyomo.core.recount import Tally
from cmp_pyomo.core.relaxed import forgiving
from cmp_pyomo.core.rounding import allowed_gap, rounding_at
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.step import Step, Stepper
from cmp_pyomo.solvers.factory import Choice
from cmp_pyomo.steppers.table import make_stepper

_FAIR_SHARES = 4
"""One condition may take this many even shares of what is left, as most need far less."""


@dataclass(frozen=True, eq=False)
class Reason:
    condition: int | None
    """None for the conflict of a problem that has no point."""
    kept: Mask
    system: System
    """The rows with the ends that applied: their own if hard or `kept`, else their caps."""
    found: Found
    saves: float | None = None


def reasons_at(spec: Spec, tally: Tally, choice: Choice, clock: Clock) -> Iterator[Reason]:
    """Each violated condition in turn is put back among those that `tally` keeps."""
    violated = np.flatnonzero(tally.violated)
    saved = Savings(spec, tally, choice, clock)
    eased = forgiving(spec, tally)  # Or the kept rows might have a conflict of their own.
    for k, c in enumerate(violated.tolist()):
        kept = ~tally.violated
        kept[c] = True
        system = system_keeping(eased, kept)
        share = clock.share(min(1.0, _FAIR_SHARES / (len(violated) - k + _FAIR_SHARES / 2)))
        found = find_conflict(system, tally.x, choice, share if len(violated) - k > 1 else clock)
        yield Reason(c, kept, system, found, saved(c) if found.holds else None)


def reason_for_none(spec: Spec, choice: Choice, clock: Clock) -> Reason:
    """Among the hard rows, the bounds, the caps, and the conditions that no budget affords."""
    kept = np.zeros(len(spec.conditions), dtype=bool)
    for budget in budgets_of(spec):
        kept[budget.members[budget.amounts > budget.room]] = True
    system, own = system_keeping(spec, kept), spec.variables
    found = find_conflict(system, np.clip(0.0, own.lower, own.upper), choice, clock)
    return Reason(None, kept, system, found)


class Savings:
    """By how much the best base objective worsens when one violated condition must hold."""

    def __init__(self, spec: Spec, tally: Tally, choice: Choice, clock: Clock) -> None:
        self._spec, self._tally, self._choice, self._clock = spec, tally, choice, clock

    def __call__(self, condition: int) -> float | None:
        """Infinite if it cannot hold, and None if the solver could not tell."""
        if self._spec.objective.is_constant:
            return 0.0
        if not self._spec.is_convex or self._clock.expired or not math.isfinite(self._base):
            return None
        rise = self._best([condition]) - self._base
        return None if math.isnan(rise) else max(0.0, rise)

    @cached_property
    def _stepper(self) -> Stepper:
        return make_stepper(self._spec, self._choice)

    @cached_property
    def _base(self) -> float:
        return self._best([])

    def _best(self, returned: list[int]) -> float:
        kept = ~self._tally.violated
        kept[returned] = True
        result = self._stepper.solve(Step.restricted(self._spec, kept), self._clock)
        if result.status is Status.INFEASIBLE:
            return math.inf
        if result.status is not Status.OPTIMAL or result.x is None:
            return math.nan
        rounding = rounding_at(self._spec.objective, result.x)
        is_least = result.objective - result.bound <= allowed_gap(
            result.objective, REL_GAP, rounding
        )
        return result.objective if is_least else math.nan
