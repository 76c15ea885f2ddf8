"""Conflict: rows, bounds and fixings that cannot all hold, with the evidence for that."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cmp_pyomo.conflicts.iis.certificate import certificate
from cmp_pyomo.conflicts.iis.subsystem import ALWAYS
from cmp_pyomo.core.errors import InputError, UnsupportedError
from cmp_pyomo.core.spec import Objective, Spec
from cmp_pyomo.core.words import counted
from cmp_pyomo.io import result_json
from cmp_pyomo.io.files import PathLike, saved, write_text
from cmp_pyomo.io.model_files.writer import check_format, write_model_file
from cmp_pyomo.report.conflicts import FIXED, Listing, members_table
from cmp_pyomo.report.presentation import Part, Presentation, Section
from cmp_pyomo.report.rollup import GROUP_COLUMNS
from cmp_pyomo.report.text import MOST_LINES, figure, section_texts

FINDINGS = {False: "conflict", True: "no_conflict", None: "unknown"}
_STATUS = {"conflict": "infeasible", "no_conflict": "feasible", "unknown": "unknown"}


@dataclass(frozen=True, eq=False, repr=False)
class Conflict:
    """An irreducible infeasible subsystem (IIS). docs/conflicts.md explains the fields."""

    name: str | None
    """The condition that was given up. None for the conflict of a problem with no point."""
    finding: str
    members: pd.DataFrame
    irreducible: bool
    integer: bool
    saves: float | None
    _listing: Listing | None = None

    @property
    def groups(self) -> pd.DataFrame:
        """The members rolled up: a `component`, `kind`, `size` and `summary` for each group."""
        listing = self._listing
        return pd.DataFrame(columns=GROUP_COLUMNS) if listing is None else listing.groups

    @property
    def witnesses(self) -> pd.DataFrame:
        """For each member that has one, under its position, a point that meets all the others."""
        if self._listing is None:
            return pd.DataFrame()
        iis, members = self._listing.iis, self._listing.members
        part, known = iis.whole.keeping(iis.members), iis.witnesses
        points = {k: known[m.number].over(part) for k, m in enumerate(members) if m.number in known}
        names = part.system.variables.labels.names()
        table = pd.DataFrame(list(points.values()), list(points), names, dtype=float)
        return table.loc[:, ~np.isin(part.columns, self._listing.spec.logic.hidden)]

    def sentence(self) -> str:
        """The finding in words."""
        count, has_hard = len(self.members), self._has_hard
        if self.finding == "unknown":
            subject = "what is hard" if self.name is None else f"`{self.name}`"
            if count:
                return (
                    "It was not settled within the limits whether the model can hold. "
                    f"Any conflict lies among these {count:,}."
                )
            return f"No conflict was found for {subject} within the limits, and none was ruled out."
        if self.finding == "no_conflict":
            if self is NO_CONFLICT:
                return "The model is feasible, so there is no conflict."
            if self.name is None:
                return "The hard rows, bounds and caps can hold. It is a budget that is too small."
            saves = f" Giving it up saves {figure(self.saves)} in the objective."
            return f"`{self.name}` could hold with all that is kept.{saves if self.saves else ''}"
        how = " in whole numbers" * self.integer
        if not count:
            return f"What is hard cannot hold{how}, even alone. Make less hard to see its conflict."
        how += " together with what is hard" * has_hard
        subject = "" if self.name is None else f"`{self.name}`: "
        if count == 1:
            return f"{subject}{'this' if subject else 'This'} cannot hold{how}" + (
                "." if has_hard else ", even alone."
            )
        doubt = "" if self.irreducible else " Some of them may not be needed for that."
        return f"{subject}{'these' if subject else 'These'} {count:,} cannot all hold{how}.{doubt}"

    def summary(self, most: int = MOST_LINES) -> str:
        """The finding and the members, rolled up by component if there are more than `most`."""
        return section_texts([Section("The conflict", self._parts(drawn=False))], most)[0]

    def report(self, path: PathLike | None = None) -> str:
        """One self-contained HTML page, also written to `path` if one is given."""
        from cmp_pyomo.report.page import plain_page

        own = Presentation("Conflict", self.sentence(), {}, [Section("Members", self._parts()[1:])])
        return saved(plain_page(own, _STATUS[self.finding], ()), path)

    def to_dict(self) -> dict[str, Any]:
        """As the JSON holds it, with None for an absent end."""
        lines = self.members.astype(object).where(~self.members.isin([-np.inf, np.inf]), None)
        public = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        tables = {"members": lines, "groups": self.groups}
        return public | {name: table.to_dict("records") for name, table in tables.items()}

    def to_json(self, path: PathLike | None = None) -> str:
        """The conflict as JSON, also written to `path` if one is given."""
        return saved(result_json.dumps(self.to_dict()), path)

    def write(self, path: PathLike) -> None:
        """Write the members, and whatever was held hard, as an infeasible .mps or .lp file."""
        check_format(path)
        iis = self._found("write").iis
        system = iis.whole.keeping(iis.members).system
        nothing = Objective(np.zeros(len(system.variables)))
        write_model_file(Spec.plain(system.variables, system.rows, nothing), path)

    def write_certificate(self, path: PathLike) -> None:
        """Write the members and their witnesses as JSON, in the MIP Competition 2027's format."""
        listing = self._found("write_certificate")
        spec = listing.spec
        if spec.has_switches:
            raise UnsupportedError(
                "The model has logic, and a certificate names only linear rows and bounds. "
                "Use conflict.witnesses, or conflict.write."
            )
        # A row that stands for a soft bound, or for a nonzero, has its variable's label.
        labels, variables = spec.rows.labels, set(spec.variables.labels.items)
        added = {labels[i].name for i in spec.soft_rows if labels[i] in variables}
        for member in listing.members:
            if member.kind == "cap" or (member.name in added and member.kind != FIXED):
                raise UnsupportedError(
                    f"`{member.name}` is a cap or a soft bound, which a certificate cannot name. "
                    "Call write_certificate on the answer of problem.conflict()."
                )
        names = [name for name in labels.names() if name not in added]
        document, lacking = certificate(listing.iis, names, spec.variables)
        write_text(path, result_json.dumps(document))
        if lacking and not listing.by_component:
            warnings.warn(
                f"In {path}, {counted(lacking, 'member')} could not be given a witness within the "
                "format's tolerance of 1e-5, so it does not prove the conflict irreducible.",
                stacklevel=2,
            )

    @property
    def _has_hard(self) -> bool:
        whole = None if self._listing is None else self._listing.iis.whole
        return whole is not None and bool((whole.owner == ALWAYS).any())

    def _parts(self, drawn: bool = True) -> list[Part]:
        return [self.sentence(), *(self._listing.parts(drawn) if self._listing else ())]

    def _found(self, what: str) -> Listing:
        if self.finding != "conflict" or self._listing is None:
            raise InputError(f"There is no conflict for {what} to write. {self.sentence()}")
        return self._listing

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        return f"Conflict({self.name!r}, {self.finding}, {len(self.members)} members)"


NO_CONFLICT = Conflict(None, "no_conflict", members_table([]), False, False, None)
"""What the command shows for a feasible model."""
