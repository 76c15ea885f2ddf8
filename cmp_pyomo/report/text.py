"""A result in words and in plain tables."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from cmp_pyomo.core.findings import Findings
from cmp_pyomo.core.goals import EXCESS, OBJECTIVE
from cmp_pyomo.core.holdout import CONFIDENCE
from cmp_pyomo.report.changes import changes_sections
from cmp_pyomo.report.presentation import Presentation, Section
from cmp_pyomo.report.printable import printable
from cmp_pyomo.report.rollup import Rollup

MOST_LINES = 25
"""A table in the terminal is cut here. The JSON has all of it."""
_WRITTEN_OUT = 1e12
"""Below this a large number is easier to read in full than with an exponent."""
_ALIGNED = 1e-3, _WRITTEN_OUT

_STOPPED = {
    "time_limit": " The time limit was reached.",
    "work_limit": " A time limit would let it work longer.",
    "interrupted": " The run was interrupted.",
    "solver_error": " The solver failed.",
}
_WITHOUT_POINT = {
    "infeasible": "Infeasible: the hard rows, caps and budgets cannot all hold. "
    "`explain` shows which conflict, and `repair` what to give up once more is soft.",
    "unbounded": "Unbounded: the objective improves without end once conditions are given up.",
    "unknown": "No point was found, and nothing was proved.",
}
_CLAIMS = {
    "optimal": "That is proved optimal.",
    "local": "That is a local optimum; a better one may exist.",
    "feasible": "A better answer may exist.",
    "unknown": "The point breaks something hard.",
}


def figure(value: Any, digits: int = 8) -> str:
    """A cell of a table."""
    if value is None or value is pd.NA or (isinstance(value, float) and pd.isna(value)):
        return "-"
    if isinstance(value, float) and 10**digits <= abs(value) < _WRITTEN_OUT:
        return f"{value:.0f}"
    return f"{value:.{digits}g}" if isinstance(value, float) else printable(value)


def column_figures(column: pd.Series, digits: int = 8) -> list[str]:
    """The cells of a column, with their decimal points in line unless that would hide one."""
    values = column.tolist()
    sizes = [abs(v) for v in values if isinstance(v, float) and v and math.isfinite(v)]
    if column.dtype.kind != "f" or not sizes or not _ALIGNED[0] < max(sizes) < _ALIGNED[1]:
        return [figure(value, digits) for value in values]
    places = max(0, digits - 1 - max(-1, math.floor(math.log10(max(sizes)))))
    while places and all(f"{size:.{places}f}".endswith("0") for size in sizes):
        places -= 1
    return [
        f"{v + 0.0:.{places}f}" if pd.notna(v) and (not v or _shows(v, places)) else figure(v, 3)
        for v in values
    ]


def _shows(value: float, places: int) -> bool:
    return math.isclose(round(value, places), value, rel_tol=0.01)


def verdict(findings: Findings, own: Presentation) -> str:
    """The answer in a sentence or two."""
    stopped = _STOPPED.get(findings.stop_reason, "")
    if findings.count is None:
        return (own.headline or _WITHOUT_POINT[findings.status]) + stopped
    size = int(findings.families["size"].sum())
    verb = "is" if findings.count == 1 else "are"
    counted = f"{findings.count:,} of {size:,} soft conditions {verb} violated"
    if not findings.count:
        counted = f"All {size:,} soft conditions hold" if size > 1 else "Nothing is violated"
    answer = own.headline or f"{counted}, with objective {figure(findings.objective)}."
    is_repair = (findings.stages["name"] == EXCESS).any()
    claim = _repair_claim(findings) if is_repair else _CLAIMS[findings.status]
    return f"{answer} {claim}{stopped}"


def _repair_claim(findings: Findings) -> str:
    """A repair's status speaks only of its counts, so this names what is proved and what is not."""
    proved = dict(zip(findings.stages["name"], findings.stages["proved"], strict=True))
    later = {name: proved.pop(name) for name in (EXCESS, OBJECTIVE)}
    has_objective = findings.base_objective or findings.history["base_objective"].any()
    if later[OBJECTIVE] and not has_objective:
        del later[OBJECTIVE]
    if not findings.count:
        del later[EXCESS]
    counts = {f"the count at {name}": done for name, done in proved.items()}
    if len(set(proved.values())) == 1:
        counts = {"the counts" if len(proved) > 1 else "the count": all(proved.values())}
    if all(counts.values()) and all(later.values()) and len(later) < 2:
        return _CLAIMS["optimal"]
    done = [_listed(goal for goal in counts if counts[goal])]
    if for_choice := _listed(f"the {name}" for name in later if later[name]):
        done.append(f"for this choice {for_choice}" if findings.count else for_choice)
    goals = {**counts, **{f"the {name}": is_done for name, is_done in later.items()}}
    shown, left = ", and ".join(filter(None, done)), _listed(g for g in goals if not goals[g])
    if not left:
        return f"That is proved optimal: {shown}."
    doubt = f"Not proved: {left}. {_CLAIMS['feasible']}"
    return f"Proved: {shown}. {doubt}" if shown else _CLAIMS["feasible"]


def _listed(goals: Iterable[str]) -> str:
    return " and ".join(goals)


def frontier_verdict(table: pd.DataFrame, family: str) -> str:
    """The two ends of a frontier, and how much of it is proved."""
    ends = [
        f"{figure(line['base_objective'])} at a count of {figure(line['weighted_count'])}"
        for line in (table.iloc[0], table.iloc[-1])
    ]
    if len(table) == 1:
        return f"The frontier of {family!r} has one point: a base objective of {ends[0]}."
    proved = (table["status"] == "optimal").sum()
    return (
        f"Along the frontier of {family!r} the base objective goes from {ends[0]} to {ends[1]}. "
        f"Proved optimal: {proved} of {len(table)} points."
    )


def without_repeats(table: pd.DataFrame) -> pd.DataFrame:
    """A frontier's table without the standard columns that another one repeats."""
    standard = ["count", "weighted_count", "base_objective", "bound", "status"]
    twins = {"weighted_count": ["count"], "base_objective": table.columns.difference(standard)}
    values = {name: column.tolist() for name, column in table.items()}
    repeated = [name for name in twins if any(values[name] == values[t] for t in twins[name])]
    return table.drop(columns=repeated)


def plain_table(frame: pd.DataFrame, most: int = MOST_LINES) -> str:
    """Text to the left and numbers to the right, cut after `most` lines."""
    columns = []
    for name in frame.columns:
        cells = [printable(name), *column_figures(frame[name].head(most))]
        width, numeric = max(map(len, cells)), pd.api.types.is_numeric_dtype(frame[name])
        columns.append([cell.rjust(width) if numeric else cell.ljust(width) for cell in cells])
    lines = ["  " + "  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]
    if len(frame) > most:
        lines.append(f"  ... and {len(frame) - most:,} more")
    return "\n".join(lines)


def _plain(part: str | pd.DataFrame | Rollup, most: int) -> str:
    if isinstance(part, str):
        return "  " + printable(part)
    if isinstance(part, pd.DataFrame):
        return plain_table(part, most)
    if len(part.table) <= most:
        return plain_table(part.table, most)
    left_out = sum(group >= most for group in part.group)
    more = [f"... and {left_out:,} more"] if left_out else []
    return "\n".join(_plain(line, most) for line in [*part.summaries[:most], *more])


def section_texts(sections: Sequence[Section], most: int = MOST_LINES) -> list[str]:
    """The paragraphs and tables of the sections that are meant for the terminal."""
    texts = []
    for section in sections:
        shown = (p for p in section.parts if isinstance(p, str | pd.DataFrame | Rollup))
        lines = [_plain(part, most) for part in shown]
        if section.terminal and lines:
            texts.append("\n".join([printable(section.title), *lines]))
    return texts


def _bounds(findings: Findings) -> list[str]:
    """Those of the goals that are not proved. A count or an excess is never below 0."""
    stages, lines = findings.stages, []
    is_ranked = stages["name"].str.startswith("priority")
    for stage, ranked in zip(stages.itertuples(), is_ranked, strict=True):
        if findings.count is None or stage.proved or pd.isna(stage.bound):
            continue
        if stage.name == EXCESS and stage.bound <= 0:
            continue
        if not ranked:
            lines.append(f"The bound on the {stage.name} is {figure(stage.bound)}.")
        elif stage.bound > 0:
            level = f" at {stage.name}" if is_ranked.sum() > 1 else ""
            lines.append(f"The bound on the count{level} is {figure(stage.bound)}.")
    return lines


def holdout_lines(findings: Findings) -> list[str]:
    """What the held-out conditions say of fresh ones."""
    return [
        f"In the holdout of `{printable(line['family'])}`, {line['count']:,} of {line['size']:,} "
        f"{'is' if line['count'] == 1 else 'are'} violated: a share of {line['share']:.1%}, "
        f"and at most {line['share_upper']:.1%} with {CONFIDENCE:.0%} confidence."
        for line in findings.holdout.dropna().to_dict("records")
    ]


def summary(findings: Findings, own: Presentation, most: int = MOST_LINES) -> str:
    """The verdict, the bounds, the application's sections, and the violated rows by name."""
    parts = [
        "\n".join([printable(verdict(findings, own)), *_bounds(findings), *holdout_lines(findings)])
    ]
    parts += section_texts([*changes_sections(findings), *own.sections], most)
    if own.lists_violations and len(findings.families) > 1:
        parts.append(plain_table(findings.families, most))
    if own.lists_violations and len(findings.violations):
        shown = findings.violations[["name", "side", "limit", "value", "excess"]]
        if len(shown) > most:
            shown = shown.sort_values("excess", ascending=False, kind="stable")
        parts.append(plain_table(shown, most))
    return "\n\n".join([*parts, printable(own.notice)] if own.notice else parts)
