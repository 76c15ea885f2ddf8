"""The charts and sections that every result and every frontier has."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cmp_pyomo.core.findings import Findings
from cmp_pyomo.report.charts import Chart, Curve
from cmp_pyomo.report.presentation import Part, Section
from cmp_pyomo.report.text import holdout_lines

MOST_BARS = 20


def progress_chart(findings: Findings) -> Chart:
    return _over_time(findings, "progress", "count", "Violations over time")


def objective_chart(findings: Findings) -> Chart:
    return _over_time(findings, "objective", "base_objective", "Base objective over time")


def bound_chart(findings: Findings) -> Chart:
    """Of the last goal that had a point."""
    lines = findings.bound_history.dropna()
    lines = lines[lines["goal"] == lines["goal"].iloc[-1]] if len(lines) else lines
    curves = []
    for colour, (column, label) in enumerate((("value", "best found"), ("bound", "proved bound"))):
        seconds, values = (lines[name].to_numpy(dtype=float) for name in ("seconds", column))
        if len(lines):
            seconds = np.append(seconds, max(seconds[-1], findings.seconds))
            curves.append(Curve(label, seconds, np.append(values, values[-1]), "steps", colour))
    goal = lines["goal"].iloc[-1] if len(lines) else "objective"
    return Chart("bound", "The bound closing on the best value", "seconds", goal, curves)


def violations_chart(findings: Findings) -> Chart:
    worst = findings.violations.nlargest(MOST_BARS, "excess")
    bars = Curve("", worst["name"], worst["excess"], "bars", colour=1)
    return Chart("violations", "The largest excesses", "", "excess", [bars])


def frontier_chart(table: pd.DataFrame, family: str) -> Chart:
    counts, values = table["weighted_count"].astype(float), table["base_objective"]
    proved = table["status"] == "optimal"
    kinds = ("proved optimal", proved, 0), ("best found", ~proved, 1)
    curves = [Curve("", counts, values, "steps", colour=6)]
    curves += [Curve(w, counts[own], values[own], "points", k) for w, own, k in kinds if own.any()]
    title = "The best base objective for each count"
    return Chart("frontier", title, f"count of {family}", "base objective", curves)


def key_figures(findings: Findings) -> Mapping[str, float | str | None]:
    figures = {
        "violated": findings.count,
        "objective": findings.objective,
        "bound": findings.bound,
        "gap": None if findings.gap is None else f"{findings.gap:.2%}",
    }
    return {name: value for name, value in figures.items() if value is not None}


def violations_section(findings: Findings) -> Section:
    """The worst first, without the columns that would say the same on every line."""
    lines = findings.violations.sort_values("excess", ascending=False, kind="stable")
    if lines.empty:
        words = "There is no point to check." if findings.x is None else "Nothing is violated."
        return Section("Violations", [words])
    idle = {
        "component": True,
        "index": True,
        "family": len(findings.families) == 1,
        "condition": (lines["condition"] == lines["name"]).all(),
        "weight": (lines["weight"] == 1).all(),
    }
    shown = lines.drop(columns=[column for column, dropped in idle.items() if dropped])
    return Section("Violations", [shown])


def holdout_sections(findings: Findings) -> list[Section]:
    lines = holdout_lines(findings)
    return [Section("Holdout", [*lines, findings.holdout])] if lines else []


def values_section(findings: Findings) -> Section:
    if findings.x is None:
        return Section("Variables", [])
    shown = findings.x[findings.x != 0]
    table = pd.DataFrame({"name": shown.index, "value": shown.to_numpy()})
    words = f"Nonzero: {len(shown):,} of {len(findings.x):,}."
    return Section("Variables", [words, table] if len(shown) else [words])


def run_sections(findings: Findings) -> list[Section]:
    charts: list[Part] = [progress_chart(findings)]
    if findings.history["base_objective"].any():
        charts.append(objective_chart(findings))
    if findings.bound_history.dropna()["bound"].nunique() > 1:
        charts.append(bound_chart(findings))
    run = {
        "method": findings.method,
        "solver": findings.solver,
        "stop reason": findings.stop_reason,
        "seconds": round(findings.seconds, 2),
        **findings.options,
    }
    given = [(name, value) for name, value in run.items() if value is not None and value != {}]
    tables = [findings.families, findings.stages]
    return [
        Section("Progress", charts if len(findings.history) else ["No step was recorded."]),
        Section("Families and goals", [table for table in tables if len(table)]),
        Section("Engines", [findings.engines] if len(findings.engines) else []),
        Section("The run", [pd.DataFrame(given, columns=["setting", "value"], dtype=object)]),
    ]


def _over_time(findings: Findings, name: str, column: str, title: str) -> Chart:
    seconds, values = (findings.history[c].to_numpy(dtype=float) for c in ("seconds", column))
    curves, last = [], getattr(findings, column)
    if last is not None:
        end = np.max(seconds, initial=findings.seconds)
        seconds, values = np.append(seconds, end), np.append(values, last)
        curves.append(Curve("answer", [end], [last], "points", colour=1))
    steps = Curve("", seconds, values, "steps", colour=0)
    return Chart(name, title, "seconds", column.replace("_", " "), [steps, *curves])
