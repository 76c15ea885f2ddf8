"""Why each violated condition was given up: what it conflicts with, or else what it saves."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cmp_pyomo.conflicts.growth import distances, find_conflict
from cmp_pyomo.conflicts.iis.members import Elements
from cmp_pyomo.conflicts.iis.search import Iis, find_iis
from cmp_pyomo.conflicts.iis.subsystem import ABSENT, Subsystem
from cmp_pyomo.conflicts.subsystems import system_keeping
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
    holds: bool | None
    iis: Iis | None
    """Its rows have the ends that applied: their own if hard or `kept`, else their caps."""
    saves: float | None = None


def reasons_at(
    spec: Spec,
    elements: Elements,
    tally: Tally,
    choice: Choice,
    clock: Clock,
    only: int | None = None,
) -> Iterator[Reason]:
    """Each violated condition in turn, or `only` one, is put back among those that are kept."""
    violated = np.flatnonzero(tally.violated) if only is None else np.array([only])
    owner = elements.by_name()
    saved = Savings(spec, tally, choice, clock)
    values = elements.spec.rows.values(tally.x)
    # Without this, the kept rows might have a conflict of their own.
    eased = forgiving(elements.spec, replace(tally, row_values=values))
    for k, c in enumerate(violated.tolist()):
        kept = ~tally.violated
        kept[c] = True
        system = elements.declared(system_keeping(eased, kept))
        share = clock.share(min(1.0, _FAIR_SHARES / (len(violated) - k + _FAIR_SHARES / 2)))
        share = share if len(violated) - k > 1 else clock
        found = find_conflict(system, tally.x, choice, share)
        if found.holds is not False:
            yield Reason(c, kept, found.holds, None, saved(c) if found.holds else None)
            continue
        grown = np.isin(owner, owner[found.members])
        whole = Subsystem.of(system, np.where(grown, owner, ABSENT))
        far = distances(whole.system, spec.conditions.of_row[whole.rows] == c)
        iis = find_iis(whole, choice, share, seed=None, distance=far, is_infeasible=True)
        yield Reason(c, kept, None, None) if iis.holds else Reason(c, kept, False, iis)


def reason_for_none(elements: Elements, choice: Choice, clock: Clock) -> Reason:
    """Among the hard rows, the bounds, the caps, and the conditions that no budget affords."""
    spec = elements.spec
    kept = np.zeros(len(spec.conditions), dtype=bool)
    for budget in budgets_of(spec):
        kept[budget.members[budget.amounts > budget.room]] = True
    system = elements.declared(system_keeping(spec, kept))
    iis = find_iis(Subsystem.of(system, elements.by_name()), choice, clock)
    return Reason(None, kept, iis.holds, iis if iis.holds is False else None)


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
