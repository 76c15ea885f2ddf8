"""Explanation: why each violated condition was given up, in the user's names."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from cmp_pyomo.api.conflict import FINDINGS, Conflict
from cmp_pyomo.conflicts.iis.members import Elements
from cmp_pyomo.core.arrays import finite_or_none
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.data import Data, with_constants
from cmp_pyomo.core.details import Details
from cmp_pyomo.core.errors import InputError, unknown_name
from cmp_pyomo.core.outcome import Outcome
from cmp_pyomo.core.recount import Tally
from cmp_pyomo.core.settings import Settings
from cmp_pyomo.core.spec import HARD, Spec
from cmp_pyomo.methods.repairs.reasons import Reason, reason_for_none, reasons_at
from cmp_pyomo.report.conflicts import COLUMNS, Listing, members_table
from cmp_pyomo.report.presentation import Part, Section
from cmp_pyomo.report.text import MOST_LINES, section_texts
from cmp_pyomo.solvers.factory import Choice

Origin: TypeAlias = tuple[Spec, Outcome]

WORK = 120.0
"""What one search for a conflict, or all the conflicts of a result, may take with no time limit."""
_MOST_GRAPHS = 10
"""Only the first conflicts of a long explanation are drawn."""


class Explanation(list[Conflict]):
    """A Conflict for each violated condition. Index it by position, or by the condition's name."""

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return super().__getitem__(key)
        for conflict in self:
            if conflict.name == key:
                return conflict
        raise unknown_name("violated condition", key, [c.name for c in self if c.name])

    @property
    def table(self) -> pd.DataFrame:
        """The members of all the conflicts, under the `condition` that each explains."""
        parts = [c.members.assign(condition=c.name) for c in self]
        whole = pd.concat(parts or [members_table([]).assign(condition=None)], ignore_index=True)
        return whole[["condition", *COLUMNS]]

    def section(self) -> Section:
        """The conflicts, as a part of a report."""
        parts: list[Part] = [] if self else ["Nothing was given up."]
        for k, conflict in enumerate(self):
            parts += conflict._parts(drawn=k < _MOST_GRAPHS)
        return Section("The conflict" if self and self[0].name is None else "Conflicts", parts)

    def summary(self, most: int = MOST_LINES) -> str:
        """Each conflict, with up to `most` of its members, as text."""
        return section_texts([self.section()], most)[0]

    def __str__(self) -> str:
        return self.summary()

    __repr__ = __str__


def known(origin: Origin | None, what: str) -> Origin:
    if origin is None:
        raise InputError(
            f"{what} needs the model, and a result that was read from JSON does not hold it. "
            f"Call problem.evaluate(result).{what}, or repair again with start=result."
        )
    return origin


def allowance(time_limit: float | None) -> Clock:
    return Clock.start(work=WORK) if time_limit is None else Clock.start(time_limit)


def explain(
    origin: Origin | None, details: Details, solver: str, time_limit: float | None
) -> Explanation:
    clock = allowance(Settings(solver, time_limit).time_limit)
    with clock.catching_interrupts():
        return explained(*known(origin, "explain()"), details, Choice(solver), clock)


def explained(
    spec: Spec, outcome: Outcome, details: Details, choice: Choice, clock: Clock
) -> Explanation:
    tally, choice = outcome.tally, choice.general()
    if tally is None and outcome.status != "infeasible":
        raise InputError(
            f"The result is {outcome.status}, with no point, so nothing was given up that could "
            "be explained. Bound the variables, or give the solve more time."
        )
    if tally is not None and tally.breach:
        raise InputError(f"The point is not feasible: {tally.breach}. Explain a repair instead.")
    if tally is not None and len(spec.data_rows):
        return Explanation(_with_changes(spec, tally, details, choice, clock))
    elements = Elements.of(spec, details)
    if tally is None:
        reasons = [reason_for_none(elements, choice, clock)]
    else:
        reasons = list(reasons_at(spec, elements, tally, choice, clock))
    return Explanation(_named(elements, details, reason) for reason in reasons)


def _with_changes(
    spec: Spec, tally: Tally, details: Details, choice: Choice, clock: Clock
) -> Iterator[Conflict]:
    """Each conflict is one of the user's own rows, with all the other changes made."""
    data, violated = Data.of(spec), np.flatnonzero(tally.violated).tolist()
    for k, c in enumerate(violated):
        x, own = tally.x.copy(), data.conditions == c
        x[data.columns[own]] = data.was[own]
        elements = Elements.of(with_constants(spec, x), details)
        share = clock.share(min(1.0, 2 / (len(violated) - k)))
        for reason in reasons_at(spec, elements, replace(tally, x=x), choice, share, only=c):
            yield _named(elements, details, reason)


def _named(elements: Elements, details: Details, reason: Reason) -> Conflict:
    spec, iis = elements.spec, reason.iis
    name = None if reason.condition is None else spec.condition_name(reason.condition)
    if iis is None:
        saves = finite_or_none(reason.saves)
        return Conflict(name, FINDINGS[reason.holds], members_table([]), False, False, saves)

    def kind(row: int) -> str:
        c = spec.conditions.of_row[row]
        if c == HARD:
            return "hard"
        return "given up" if c == reason.condition else "kept" if reason.kept[c] else "cap"

    listing = Listing.of(iis, elements, details, kind)
    return Conflict(name, "conflict", listing.table, iis.irreducible, iis.integer, None, listing)
