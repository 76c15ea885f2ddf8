"""Explanation: why each violated condition was given up, in the user's names."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from cmp_pyomo.core.arrays import finite_or_none
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.errors import InputError, unknown_name
from cmp_pyomo.core.outcome import Outcome
from cmp_pyomo.core.settings import Settings
from cmp_pyomo.core.spec import HARD, Spec
from cmp_pyomo.methods.repairs.reasons import Reason, reason_for_none, reasons_at
from cmp_pyomo.report.expressions import expression, inequality, shortened
from cmp_pyomo.report.presentation import Part, Section
from cmp_pyomo.report.text import MOST_LINES, figure, section_texts
from cmp_pyomo.solvers.factory import Choice

Origin: TypeAlias = tuple[Spec, Outcome]

WORK = 120.0
"""What all the conflicts of one result may take, without a time limit."""
_COLUMNS = {"name": str, "kind": str, "expression": str, "lower": float, "upper": float}
_KINDS = "given up", "kept", "hard", "cap", "bound"
_FINDINGS = {False: "conflict", True: "no_conflict", None: "unknown"}


@dataclass(frozen=True, eq=False, repr=False)
class Conflict:
    """What one condition cannot hold together with. docs/repair.md explains the fields."""

    name: str | None
    """The condition that was given up. None for the conflict of a problem with no point."""
    finding: str
    members: pd.DataFrame
    irreducible: bool
    integer: bool
    saves: float | None

    def sentence(self) -> str:
        """The finding in words."""
        if self.finding == "unknown":
            subject = "what is hard" if self.name is None else f"`{self.name}`"
            return f"No conflict was found for {subject} within the limits, and none was ruled out."
        if self.finding == "no_conflict":
            if self.name is None:
                return "The hard rows, bounds and caps can hold. It is a budget that is too small."
            saves = f" Giving it up saves {figure(self.saves)} in the objective."
            return f"`{self.name}` could hold with all that is kept.{saves if self.saves else ''}"
        whole = " in whole numbers" if self.integer else ""
        subject = "" if self.name is None else f"`{self.name}`: "
        if len(self.members) == 1:
            return f"{subject}this cannot hold{whole}, even alone."
        doubt = "" if self.irreducible else " Some of them may not be needed for that."
        these = "these" if subject else "These"
        return f"{subject}{these} {len(self.members):,} cannot all hold{whole}.{doubt}"

    def to_dict(self) -> dict[str, Any]:
        """As the JSON holds it, with None for an absent end."""
        lines = self.members.astype(object).where(~self.members.isin([-np.inf, np.inf]), None)
        return {**vars(self), "members": lines.to_dict("records")}

    def __repr__(self) -> str:
        return f"Conflict({self.name!r}, {self.finding}, {len(self.members)} members)"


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
        whole = pd.concat(parts or [_members([]).assign(condition=None)], ignore_index=True)
        return whole[["condition", *_COLUMNS]]

    def section(self) -> Section:
        """The conflicts, as a part of a report."""
        parts: list[Part] = [] if self else ["Nothing was given up."]
        for conflict in self:
            lines = conflict.members
            parts.append(conflict.sentence())
            if len(lines):
                ends = map(shortened, lines["expression"]), lines["lower"], lines["upper"]
                parts.append(lines[["name", "kind"]].assign(constraint=[*map(inequality, *ends)]))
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


def explain(origin: Origin | None, solver: str, time_limit: float | None) -> Explanation:
    limit = Settings(solver, time_limit).time_limit
    clock = Clock.start(limit) if limit is not None else Clock.start(work=WORK)
    with clock.catching_interrupts():
        return explained(*known(origin, "explain()"), Choice(solver), clock)


def explained(spec: Spec, outcome: Outcome, choice: Choice, clock: Clock) -> Explanation:
    tally, choice = outcome.tally, choice.general()
    if tally is None and outcome.status != "infeasible":
        raise InputError(
            f"The result is {outcome.status}, with no point, so nothing was given up that could "
            "be explained. Bound the variables, or give the solve more time."
        )
    if tally is None:
        return Explanation([_named(spec, reason_for_none(spec, choice, clock))])
    if tally.breach:
        raise InputError(f"The point is not feasible: {tally.breach}. Explain a repair instead.")
    return Explanation(_named(spec, reason) for reason in reasons_at(spec, tally, choice, clock))


def _named(spec: Spec, reason: Reason) -> Conflict:
    found, system, own = reason.found, reason.system, spec.variables
    m, n, rows = len(spec.rows), len(own), system.rows
    lines: list[tuple[Any, ...]] = []
    for i in found.members[found.members < m].tolist():
        c = spec.conditions.of_row[i]
        kind = "hard" if c == HARD else "kept" if reason.kept[c] else "cap"
        kind = "given up" if c == reason.condition else kind
        text = expression(rows, i, own.labels)
        lines.append((rows.labels[i].name, kind, text, rows.lower[i], rows.upper[i]))
    bounds = found.members[found.members >= m] - m
    for is_upper, j in (divmod(k, n) for k in bounds.tolist()):
        ends = (-np.inf, own.upper[j]) if is_upper else (own.lower[j], np.inf)
        lines.append((own.labels[j].name, "bound", own.labels[j].name, *ends))
    columns = np.union1d(system.columns_of(found.members[found.members < m]), bounds % max(1, n))
    proved = found.irreducible and (spec.assume_convex or spec.has_convex_rows)
    return Conflict(
        None if reason.condition is None else spec.condition_name(reason.condition),
        _FINDINGS[found.holds],
        _members(sorted(lines, key=lambda line: _KINDS.index(line[1]))),
        bool(proved),
        bool(own.integer[columns].any()),
        finite_or_none(reason.saves),
    )


def _members(lines: list[Any]) -> pd.DataFrame:
    frame = pd.DataFrame(lines, columns=list(_COLUMNS)).astype(_COLUMNS)
    return frame.assign(lower=frame["lower"] + 0.0, upper=frame["upper"] + 0.0)
