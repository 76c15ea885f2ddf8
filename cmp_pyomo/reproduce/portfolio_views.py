"""The tables and the pictures of the portfolio experiment."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cmp_pyomo.core.constants import REL_GAP
from cmp_pyomo.report.charts import Chart, Curve, Picture
from cmp_pyomo.report.presentation import Part, Presentation, Section
from cmp_pyomo.reproduce.plates import Plate
from cmp_pyomo.reproduce.solves import NO_POINT
from cmp_pyomo.reproduce.tasks import UNFINISHED

_STYLES = {
    "plain_mip": (5, "s"),
    "mip": (0, "+"),
    "mpcc": (3, "D"),
    "penalty_dc": (4, "^"),
    "direct_dc": (1, "v"),
    "auto": (2, "o"),
}
"""Each method's place in the palette, and its marker."""
_READING = (
    "`at_best` counts the instances on which a method has the best objective of this run, and "
    "`above_best` is its mean distance from that, in percent. `proved` counts its own proofs, "
    "and `at_limit` the solves that the time limit ended. Times are CPU seconds."
)


def presented(
    solves: pd.DataFrame, terms: Sequence[str]
) -> tuple[Presentation, dict[str, pd.DataFrame]]:
    best = solves.groupby(["scenarios", "instance"])["objective"].transform("min")
    solves = solves.copy()
    solves.insert(6, "above_best", (100 * (solves["objective"] / best - 1)).round(6))
    groups = solves.groupby(["scenarios", "method"], sort=False)
    summary = pd.DataFrame(
        {"scenarios": size, "method": name, **_summed(own)} for (size, name), own in groups
    )
    proved = solves[solves["status"] == "optimal"].drop_duplicates(["scenarios", "instance"])
    problems = solves.drop_duplicates(["scenarios", "instance"])
    headline = f"The optimum was proved for {len(proved)} of {len(problems)} problems."
    shown = summary.round({"above_best": 2, "worst": 2, "median_cpu": 3, "most_cpu": 3})
    pictures: list[Part] = []
    if solves["objective"].notna().any():
        pictures = [_objectives(solves), _times(solves, summary)]
    sections = [
        Section("Terms", terms),
        Section("The methods compared", [shown, _READING, *pictures]),
        Section("Every solve", [solves], terminal=False),
    ]
    title = "Portfolios: Figure 3 of Ahn, Gangammanavar and Troxell"
    return Presentation(title, headline, sections=sections), {"summary": summary, "solves": solves}


def _summed(own: pd.DataFrame) -> dict[str, object]:
    missing = own["status"][own["status"].isin([*UNFINISHED, NO_POINT])].value_counts()
    return {
        "solved": int(own["objective"].notna().sum()),
        "at_best": int((own["above_best"] <= 100 * REL_GAP).sum()),
        "above_best": own["above_best"].mean(),
        "worst": own["above_best"].max(),
        "proved": int((own["status"] == "optimal").sum()),
        "at_limit": int((own["stop_reason"] == "time_limit").sum()),
        "median_cpu": own["cpu_seconds"].dropna().median(),
        "most_cpu": own["cpu_seconds"].max(),
        "missing": ", ".join(f"{count} {status}" for status, count in missing.items()),
    }


def _objectives(solves: pd.DataFrame) -> Picture:
    sizes = solves.groupby("scenarios")
    plate = Plate(len(sizes), columns=2)
    for size, own in sizes:
        found = own.dropna(subset="objective").groupby("method", sort=False)
        curves = [
            Curve(name, part["instance"], part["objective"], "points", _STYLES[name][0])
            for name, part in found
        ]
        chart = Chart("objective", f"{size} scenarios", "instance", "objective", curves)
        ax = plate.chart(chart, markers="".join(_STYLES[curve.label][1] for curve in curves))
        ax.set_xticks(own["instance"].unique()[:: max(1, own["instance"].max() // 10)])
    return plate.picture("objectives", "The objective that each method reaches")


def _times(solves: pd.DataFrame, summary: pd.DataFrame) -> Picture:
    plate = Plate(2)
    methods = [
        (name, own) for name, own in summary.groupby("method", sort=False) if own.solved.any()
    ]
    markers = "".join(_STYLES[name][1] for name, _ in methods)
    for column, title, label, log in (
        ("above_best", "Objective", "mean % above the best found", ""),
        ("median_cpu", "Time (MIPs and MPCC are limited)", "CPU seconds: median, range", "y"),
    ):
        curves = [
            Curve(name, own["scenarios"], own[column], colour=_STYLES[name][0])
            for name, own in methods
        ]
        ax = plate.chart(Chart(column, title, "scenarios", label, curves), log=log, markers=markers)
        ax.set_xticks(np.unique(solves["scenarios"]))
    for (name, _), line in zip(methods, list(ax.lines), strict=True):
        spread = solves[solves["method"] == name].groupby("scenarios")["cpu_seconds"]
        least, most = spread.min(), spread.max()
        ax.fill_between(least.index, least, most, color=line.get_color(), alpha=0.12, linewidth=0)
    return plate.picture("times", "Quality and time as the scenarios grow")
