"""The members of a conflict in the user's names: as a table, rolled up, and as a graph."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cmp_pyomo.conflicts.iis.members import Elements
from cmp_pyomo.conflicts.iis.search import Iis
from cmp_pyomo.core.components import component_of
from cmp_pyomo.core.details import Details
from cmp_pyomo.core.labels import Label
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.core.words import counted
from cmp_pyomo.report.expressions import (
    expression,
    inequality,
    params_text,
    settings,
    shortened,
    switch_text,
)
from cmp_pyomo.report.graph import MOST_NODES, Graph
from cmp_pyomo.report.presentation import Part
from cmp_pyomo.report.rollup import Item, Rollup, grouped
from cmp_pyomo.report.text import MOST_LINES

ROW, BOUND, FIXED = "row", "bound", "fixed"
COLUMNS = {
    "name": str,
    "kind": str,
    "expression": str,
    "lower": float,
    "upper": float,
    "params": str,
}
_NOUNS = {
    "given up": "given-up row",
    FIXED: "fixing",
    "kept": "kept row",
    "hard": "hard row",
    ROW: "row",
    "cap": "capped row",
    BOUND: "bound",
}
"""For each kind, in the order in which members are listed."""


class Member(NamedTuple):
    name: str
    kind: str
    expression: str
    lower: float
    upper: float
    params: Sequence[str]
    number: int
    elements: Sequence[int]
    """Its rows and bounds in the Iis's whole."""

    @property
    def statement(self) -> str:
        if self.lower == -np.inf and self.upper == np.inf:
            return shortened(self.expression)
        return inequality(shortened(self.expression), self.lower, self.upper)

    @property
    def noun(self) -> str:
        side = "lower " if self.lower > -np.inf else "upper " if self.upper < np.inf else ""
        return side * (self.kind == BOUND) + _NOUNS[self.kind]


@dataclass(frozen=True, eq=False)
class Listing:
    iis: Iis
    spec: Spec
    members: Sequence[Member]
    groups: pd.DataFrame
    group: Sequence[int]
    by_component: bool

    @classmethod
    def of(
        cls,
        iis: Iis,
        elements: Elements,
        details: Details,
        kind_of_row: Callable[[int], str] = lambda _: ROW,
        by_component: bool = False,
    ) -> "Listing":
        """`kind_of_row` is given a row's position in the Spec."""
        part, owned = iis.whole, dict[int, list[int]]()
        listed = part.holding(iis.members) & (part.owner >= 0)
        for element in np.flatnonzero(listed).tolist():
            owned.setdefault(int(part.owner[element]), []).append(element)
        namer = _Namer(iis, elements, details, kind_of_row, by_component)
        members = [namer.member(number, own) for number, own in owned.items()]
        members.sort(key=lambda member: list(_NOUNS).index(member.kind))
        items = [Item(m.name, m.noun, m.statement, m.params) for m in members]
        return cls(iis, elements.spec, members, *grouped(items, details.index_names), by_component)

    @cached_property
    def table(self) -> pd.DataFrame:
        return members_table([(*m[:5], params_text(m.params)) for m in self.members])

    def parts(self, drawn: bool = True) -> list[Part]:
        """The table, rolled up if it is long, and the graph if it is small."""
        if not self.members:
            return []
        heading = "size" if self.by_component else "constraint"
        shown = self.table[["name", "kind"]].copy()
        shown[heading] = [member.statement for member in self.members]
        if (self.table["params"] != "").any():
            shown["params"] = self.table["params"]
        if len(shown) > MOST_LINES and len(self.groups) < len(shown):
            return [Rollup(shown, list(self.groups["summary"]), self.group)]
        graph = self._graph() if drawn and not self.by_component else None
        return [shown] if graph is None else [shown, graph]

    def _graph(self) -> Graph | None:
        whole = self.iis.whole
        rows, labels, m = whole.system.rows, whole.system.variables.labels, len(whole.rows)
        left = [member for member in self.members if member.elements[0] < m]
        ways: dict[tuple[int, int], float] = {}
        for k, member in enumerate(left):
            for i in member.elements:
                way = float(np.isfinite(rows.lower[i])) - float(np.isfinite(rows.upper[i]))
                span = slice(*rows.matrix.indptr[i : i + 2])
                signs = way * np.sign(rows.matrix.data[span]) * (len(member.elements) == 1) + 0.0
                for j, sign in zip(rows.matrix.indices[span].tolist(), signs.tolist(), strict=True):
                    ways[k, j] = sign
                for j in rows.curves[i].columns.tolist() if i in rows.curves else ():
                    ways[k, j] = 0.0
        hidden = self.spec.logic.hidden
        ways = {(k, j): way for (k, j), way in ways.items() if int(whole.columns[j]) not in hidden}
        place = {j: k for k, j in enumerate(sorted({j for _, j in ways}))}
        if len(self.members) < 2 or not place or max(len(left), len(place)) > MOST_NODES:
            return None
        variables = []
        for j in place:
            own = [b for b in self.members if {m + j, m + len(labels) + j} & set(b.elements)]
            ends = max([-np.inf, *(b.lower for b in own)]), min([np.inf, *(b.upper for b in own)])
            text = inequality(labels[j].name, *ends) if own else labels[j].name
            variables.append((text, text, any(b.kind == FIXED for b in own)))
        nodes = [(row.name, row.statement, row.kind == "given up") for row in left]
        return Graph(nodes, variables, [(k, place[j], way) for (k, j), way in ways.items()])


def members_table(lines: Sequence[Any]) -> pd.DataFrame:
    frame = pd.DataFrame(lines, columns=list(COLUMNS)).astype(COLUMNS)
    return frame.assign(lower=frame["lower"] + 0.0, upper=frame["upper"] + 0.0)


@dataclass(frozen=True, eq=False)
class _Namer:
    iis: Iis
    elements: Elements
    details: Details
    kind_of_row: Callable[[int], str]
    by_component: bool

    def member(self, number: int, own: Sequence[int]) -> Member:
        whole = self.iis.whole
        rows, variables, m = whole.system.rows, whole.system.variables, len(whole.rows)
        if own[0] < m:
            own = [i for i in own if i < m]  # A Piecewise has bounds of its own too.
            kinds = (self.kind_of_row(int(whole.rows[i])) for i in own)
            label, kind = rows.labels[own[0]], min(kinds, key=list(_NOUNS).index)
            lines = (self._row(i) for i in own)
        else:
            is_upper, j = divmod(own[0] - m, len(variables))
            label, place = variables.labels[j], is_upper * len(self.elements.binary)
            kind = FIXED if self.elements.fixings[place + whole.columns[j]] else BOUND
            value = float((variables.upper if is_upper else variables.lower)[j] + 0.0)
            ends = (-np.inf, value) if is_upper else (value, np.inf)
            lines = (line for line in [(label.name, *((value, value) if kind == FIXED else ends))])
        if self.by_component:
            count = len({(k - m) % len(variables) for k in own}) if kind == FIXED else len(own)
            size = counted(count, _NOUNS[kind])
            return Member(component_of(label), kind, size, -np.inf, np.inf, (), number, own)
        first, *others = lines
        if kind not in (BOUND, FIXED) and label in (known := self.elements.spec.logic.statements):
            first = known[label], -np.inf, np.inf
        elif others:
            first = "; ".join(inequality(*line) for line in (first, *others)), -np.inf, np.inf
        return Member(label.name, kind, *first, self._params(label, kind, own), number, own)

    def _row(self, i: int) -> tuple[str, float, float]:
        system = self.iis.whole.system
        text = expression(system.rows, i, system.variables.labels)
        line = text, float(system.rows.lower[i] + 0.0), float(system.rows.upper[i] + 0.0)
        if premise := switch_text(system.rows, i, system.variables.labels):
            return f"if {premise}, then {inequality(*line)}", -np.inf, np.inf
        return line

    def _params(self, label: Label, kind: str, own: Sequence[int]) -> list[str]:
        """A fixed variable that is a term of the row is no datum of it."""
        found: Mapping[str, Any] = {} if kind == FIXED else self.details.params(label)
        system = self.iis.whole.system
        if found and own[0] < len(system.rows):
            terms = system.variables.labels.take(system.rows.matrix[list(own)].indices).names()
            found = {name: value for name, value in found.items() if name not in terms}
        return settings(found)
