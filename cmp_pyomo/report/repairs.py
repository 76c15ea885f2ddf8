"""What a repair adds to the summary and the report."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cmp_pyomo.core.data import as_changed
from cmp_pyomo.core.details import Details
from cmp_pyomo.core.findings import Findings
from cmp_pyomo.core.recount import Tally, violated_rows
from cmp_pyomo.core.relaxed import moves_of
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.report.changes import MOST_IN_A_SENTENCE, change_sentence, changes_sections
from cmp_pyomo.report.expressions import expression, params_text, settings, shortened
from cmp_pyomo.report.presentation import Part, Section
from cmp_pyomo.report.rollup import Item, Rollup, grouped
from cmp_pyomo.report.text import MOST_LINES, figure

Line = Mapping[str, Any]


def repair_lines(spec: Spec, tally: Tally, details: Details) -> list[Line]:
    """For each end that the point lies beyond: its row, and the limit at which it would hold."""
    spec, tally = as_changed(spec, tally)
    rows, given_up = spec.rows, np.setdiff1d(violated_rows(spec, tally), spec.data_rows)
    return [
        {
            "name": rows.labels[move.position].name,
            "expression": _expression(spec, move.position),
            "side": move.side,
            "limit": move.limit,
            "excess": move.excess,
            "new_limit": move.new_limit,
        }
        | ({"params": own} if (own := details.params(rows.labels[move.position])) else {})
        for move in moves_of(rows, tally.row_values, given_up)
    ]


def _expression(spec: Spec, row: int) -> str:
    """A construct's own statement, unless the row is one of its alternatives."""
    rows = spec.rows
    statement = spec.logic.statements.get(rows.labels[row])
    if statement is None or row in rows.curves or row in spec.sparse_rows:
        return expression(rows, row, spec.variables.labels)
    return statement


def repair_headline(findings: Findings, has_objective: bool) -> str:
    if findings.count is None:
        return ""
    size = int(findings.families["size"].sum())
    objective = f" The objective is {figure(findings.objective)}." if has_objective else ""
    if not findings.count:
        return f"The model is feasible as it is, so there is nothing to repair.{objective}"
    then = objective.replace(" is ", " is then ")
    if len(findings.changes):
        return change_sentence(findings) + then
    return f"Give up {findings.count:,} of {size:,} soft conditions.{then}"


def repair_section(lines: Sequence[Line], details: Details) -> Section:
    return Section("To give up", [_table(lines, details.index_names)])


def alternatives_section(others: Sequence[Findings], wanted: int, no_more: bool) -> Section:
    parts: list[Part] = []
    for number, other in enumerate(others, start=1):
        objective = figure(other.objective)
        if len(other.changes):
            parts.append(f"{number}. {change_sentence(other)} The objective is then {objective}.")
            parts += (
                changes_sections(other)[0].parts if len(other.changes) > MOST_IN_A_SENTENCE else []
            )
        else:
            parts.append(f"{number}. Give up {other.count:,}, with objective {objective}:")
        parts += [_table(other.extra["repairs"])] if other.extra["repairs"] else []
    if len(others) < wanted:
        parts.append(
            "There is no other repair of this size or the next."
            if no_more
            else "No other repair of this size or the next was found within the limits."
        )
    return Section("Other repairs", parts)


def _table(
    lines: Sequence[Line], index_names: Callable[[str], Sequence[str]] = lambda _: ()
) -> Part:
    table = pd.DataFrame(lines).rename(columns={"new_limit": "would hold at"})
    # Each with its own digits: in a column of aligned decimals, a small limit would be rounded.
    limits = {name: table[name].map(figure) for name in ("limit", "would hold at")}
    table = table.assign(expression=table["expression"].map(shortened), **limits)
    params = [settings(line.get("params", {})) for line in lines]
    if any(params):
        table["params"] = list(map(params_text, params))
    if len(table) <= MOST_LINES:
        return table
    moves = zip(lines, limits["limit"], limits["would hold at"], params, strict=True)
    items = [
        Item(line["name"], "row", f"its {line['side']} limit {old} would hold at {new}", own)
        for line, old, new, own in moves
    ]
    groups, group = grouped(items, index_names)
    worst = table["excess"].groupby(pd.Series(group)).max().map(figure)
    missed = ("; missed by up to " + worst).where(groups["size"] > 1, "")
    summaries = [f"{text}{more}" for text, more in zip(groups["summary"], missed, strict=True)]
    return Rollup(table, summaries, group) if len(groups) < len(table) else table
