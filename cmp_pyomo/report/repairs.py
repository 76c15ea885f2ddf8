"""What a repair adds to the summary and the report."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from cmp_pyomo.core.findings import Findings
from cmp_pyomo.core.recount import Tally, violated_rows
from cmp_pyomo.core.relaxed import moves_of
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.report.expressions import expression, shortened
from cmp_pyomo.report.presentation import Part, Section
from cmp_pyomo.report.text import figure

Line = Mapping[str, Any]


def repair_lines(spec: Spec, tally: Tally) -> list[Line]:
    """For each end that the point lies beyond: its row, and the limit at which it would hold."""
    rows = spec.rows
    return [
        {
            "name": rows.labels[move.position].name,
            "expression": expression(rows, move.position, spec.variables.labels),
            "side": move.side,
            "limit": move.limit,
            "excess": move.excess,
            "new_limit": move.new_limit,
        }
        for move in moves_of(rows, tally.row_values, violated_rows(spec, tally))
    ]


def repair_headline(findings: Findings, has_objective: bool) -> str:
    if findings.count is None:
        return ""
    size = int(findings.families["size"].sum())
    objective = f" The objective is {figure(findings.objective)}." if has_objective else ""
    if not findings.count:
        return f"The model is feasible as it is, so there is nothing to repair.{objective}"
    then = objective.replace(" is ", " is then ")
    return f"Give up {findings.count:,} of {size:,} soft conditions.{then}"


def repair_section(lines: Sequence[Line]) -> Section:
    return Section("To give up", [_table(lines)])


def alternatives_section(others: Sequence[Findings], wanted: int, no_more: bool) -> Section:
    parts: list[Part] = []
    for number, other in enumerate(others, start=1):
        objective = figure(other.objective)
        parts.append(f"{number}. Give up {other.count:,}, with objective {objective}:")
        parts.append(_table(other.extra["repairs"]))
    if len(others) < wanted:
        parts.append(
            "There is no other repair of this size or the next."
            if no_more
            else "No other repair of this size or the next was found within the limits."
        )
    return Section("Other repairs", parts)


def _table(lines: Sequence[Line]) -> pd.DataFrame:
    table = pd.DataFrame(lines).rename(columns={"new_limit": "would hold at"})
    # Each with its own digits: in a column of aligned decimals, a small limit would be rounded.
    limits = {name: table[name].map(figure) for name in ("limit", "would hold at")}
    return table.assign(expression=table["expression"].map(shortened), **limits)
