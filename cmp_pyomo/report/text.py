"""A result in words and in plain tables."""

from typing import Any

import pandas as pd

from cmp_pyomo.core.findings import Findings
from cmp_pyomo.report.printable import printable

MOST_LINES = 25
"""A table in the terminal is cut here. The JSON has all of it."""

_STOPPED = {
    "time_limit": " The time limit was reached.",
    "work_limit": " A time limit would let it work longer.",
    "interrupted": " The run was interrupted.",
    "solver_error": " The solver failed.",
}
_WITHOUT_POINT = {
    "infeasible": "Infeasible: the hard rows, caps and budgets cannot all hold.",
    "unbounded": "Unbounded: the objective improves without end once conditions are given up.",
    "unknown": "No point was found, and nothing was proved.",
}
_CLAIMS = {
    "optimal": "That is proved optimal.",
    "local": "That is a local optimum; a better one may exist.",
    "feasible": "A better answer may exist.",
    "unknown": "The point breaks something hard.",
}


def figure(value: Any) -> str:
    """A cell of a table."""
    if value is None or value is pd.NA or (isinstance(value, float) and pd.isna(value)):
        return "-"
    return f"{value:.8g}" if isinstance(value, float) else printable(value)


def verdict(findings: Findings) -> str:
    """The answer in a sentence or two."""
    stopped = _STOPPED.get(findings.stop_reason, "")
    if findings.count is None:
        return _WITHOUT_POINT[findings.status] + stopped
    size = int(findings.families["size"].sum())
    verb = "is" if findings.count == 1 else "are"
    counted = f"{findings.count:,} of {size:,} soft conditions {verb} violated"
    if not findings.count:
        counted = f"All {size:,} soft conditions hold" if size > 1 else "Nothing is violated"
    claim = _CLAIMS[findings.status]
    return f"{counted}, with objective {figure(findings.objective)}. {claim}{stopped}"


def plain_table(frame: pd.DataFrame, most: int = MOST_LINES) -> str:
    """Text to the left and numbers to the right, cut after `most` lines."""
    columns = []
    for name in frame.columns:
        cells = [printable(name), *map(figure, frame[name].head(most).tolist())]
        width, numeric = max(map(len, cells)), pd.api.types.is_numeric_dtype(frame[name])
        columns.append([cell.rjust(width) if numeric else cell.ljust(width) for cell in cells])
    lines = ["  " + "  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]
    if len(frame) > most:
        lines.append(f"  ... and {len(frame) - most:,} more")
    return "\n".join(lines)


def summary(findings: Findings, most: int = MOST_LINES) -> str:
    """The verdict, the bounds, and the violated rows by name."""
    parts = [verdict(findings)]
    for stage in findings.stages.itertuples():
        if findings.count is not None and not stage.proved and not pd.isna(stage.bound):
            goal = "the objective" if stage.name == "objective" else f"the count at {stage.name}"
            parts[0] += f"\nThe bound on {goal} is {figure(stage.bound)}."
    if len(findings.families) > 1:
        parts.append(plain_table(findings.families, most))
    if len(findings.violations):
        shown = findings.violations[["name", "side", "limit", "value", "excess"]]
        if len(shown) > most:
            shown = shown.sort_values("excess", ascending=False, kind="stable")
        parts.append(plain_table(shown, most))
    return "\n\n".join(parts)
