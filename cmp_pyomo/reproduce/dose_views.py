"""The tables and the pictures of the radiotherapy experiment."""

from collections.abc import Iterator, Sequence

import pandas as pd

from cmp_pyomo.instances.dose.views import NOTICE
from cmp_pyomo.report.charts import Chart, Curve, Mark, Picture
from cmp_pyomo.report.presentation import Part, Presentation, Section
from cmp_pyomo.reproduce.dose_shares import SHARES
from cmp_pyomo.reproduce.plates import Plate
from cmp_pyomo.reproduce.solves import TIMED

_READING = (
    "In percent: `over` is the share of healthy voxels above their limit, and `far_over` of those "
    "more than 10% above; `mean_excess` and `worst_excess` are how far those are above it; `under` "
    "is the share of the target below its dose, and `mean_shortfall` how far those voxels are "
    "below. The objective is the target's squared error plus the priced count, for every method."
)
_WHOLE = (
    "A histogram is by volume, over the whole contour. The shares below count each voxel once: "
    "for its target, or else for the organ with the lowest limit."
)
_BARS = (
    ("over", "Healthy voxels over the limit", "% of healthy voxels"),
    ("mean_excess", "Their mean excess", "% of the limit"),
    ("far_over", "More than 10% over", "% of healthy voxels"),
    ("under", "Target voxels under the dose", "% of target voxels"),
    ("mean_shortfall", "Their mean shortfall", "% of the dose"),
    ("objective", "Objective", "Gy², with the priced count"),
)
_SWEPT = {"qp": "1 − α", "one_sided_qp": "λ̄ (hinge_penalty)", "direct_dc": "ε (Gy)"}
_SWEEP_ROWS = (
    ("% of healthy voxels", {"over": "over the limit", "far_over": "more than 10% over"}),
    ("% of target voxels", {"under": "under the dose"}),
    ("% of the dose", {"mean_shortfall": "mean shortfall of those under"}),
)
_WIDTHS = 5.5, 3.2, 1.3
"""Small values of ε often give one plan, and their curves must not hide each other."""
_ROUNDED = {**dict.fromkeys([*SHARES, "cpu_seconds"], 2), "objective": 1, "bound": 1}


def presented(
    solves: pd.DataFrame,
    structures: pd.DataFrame,
    curves: Sequence[pd.DataFrame],
    terms: Sequence[str],
) -> tuple[Presentation, dict[str, pd.DataFrame]]:
    cases = list(structures["case"].unique())
    solves = solves.sort_values("case", key=lambda names: names.map(cases.index), kind="stable")
    timed, plain = solves["method"].isin(TIMED), solves.drop(columns="compared")
    figures = [*SHARES, "objective", "cpu_seconds", "status"]
    progress = ["status", "stop_reason", "objective", "bound", "over", "solver", "cpu_seconds"]
    tables = {
        "cases": structures,
        "comparison": solves[solves["compared"] & ~timed][["case", "method", *figures]],
        "sweeps": solves.dropna(subset="value")[["case", "method", "parameter", "value", *figures]],
        "limited": solves[timed][["case", "method", *progress]],
        "histograms": pd.concat(curves) if curves else pd.DataFrame(),
        "solves": plain,
    }
    tables = {name: table.reset_index(drop=True) for name, table in tables.items() if len(table)}
    shown = {name: table.round(_ROUNDED) for name, table in tables.items()}
    sections = [Section("Terms", [*terms, structures])]
    if "histograms" in tables:
        drawn = _histograms(tables["histograms"], structures, cases)
        sections.append(Section("Figure 4: direct DC's dose-volume histograms", [_WHOLE, *drawn]))
    if "comparison" in tables:
        words = "At the paper's parameters: α = 1 − 1e-6, λ̄ = 0.01 and ε = 1."
        parts: list[Part] = [words, shown["comparison"], _READING]
        parts += _comparisons(tables["comparison"], cases)
        sections.append(Section("Figure 5: the methods compared", parts))
    if "sweeps" in tables:
        listed = shown["sweeps"].assign(value=shown["sweeps"]["value"].map("{:.9g}".format))
        parts = [*_sweeps(tables["sweeps"], cases), listed.drop(columns="method")]
        sections.append(Section("Figure 6: the sweeps of α, λ̄ and ε", parts))
    if "limited" in tables:
        sections.append(Section("The MIP and the MPCC under the time limit", [shown["limited"]]))
    sections.append(Section("Every solve", [tables["solves"]], terminal=False))
    title = "Radiotherapy: Figures 4 to 6 of Ahn, Gangammanavar and Troxell"
    headline = f"{solves['objective'].notna().sum()} of {len(solves)} solves gave a plan."
    return Presentation(title, headline, sections=sections, notice=NOTICE), tables


def _by_case(table: pd.DataFrame, cases: list[str]) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """A case's name may not suit a file, so its pictures go by its place."""
    for case, own in table.groupby("case", sort=False):
        yield case, f"-{cases.index(case) + 1}" * (len(cases) > 1), own


def _histograms(
    table: pd.DataFrame, structures: pd.DataFrame, cases: list[str]
) -> Iterator[Picture]:
    levels = structures.set_index(["case", "structure"])["Gy"]
    for case, suffix, own in _by_case(table, cases):
        plate = Plate(own["structure"].nunique(), title=case)
        for name, part in own.groupby("structure", sort=False):
            curves = [Curve(f"ε = {e:g}", c["Gy"], c["volume"]) for e, c in part.groupby("epsilon")]
            level = Mark("dose or limit", x=levels[case, name])
            ax = plate.chart(Chart("dvh", name, "dose (Gy)", "volume (%)", curves, [level]))
            for line, width in zip(ax.lines[: len(curves)], _WIDTHS, strict=False):
                line.set_linewidth(width)
            moving = part["Gy"][part["volume"].between(0, 100, inclusive="neither")]
            low, high = min([levels[case, name], *moving]), max([levels[case, name], *moving])
            ax.set_xlim(max(0.0, low - 0.05 * high), 1.05 * high or 1.0)
        yield plate.picture(f"histograms{suffix}", f"Dose-volume histograms of {case}")


def _comparisons(table: pd.DataFrame, cases: list[str]) -> Iterator[Picture]:
    for case, suffix, own in _by_case(table.dropna(subset="objective"), cases):
        plate = Plate(len(_BARS), height=2.0, title=case)
        for k, (column, title, unit) in enumerate(_BARS):
            curve = Curve("", own["method"], own[column].fillna(0), "bars", (1, 1, 1, 0, 0, 6)[k])
            ax = plate.chart(Chart(column, title, "", unit, [curve]))
            ax.bar_label(ax.containers[0], fmt=_short, padding=3, fontsize="small")
            ax.margins(x=0.18)
            ax.set_xlim(left=0)
        yield plate.picture(f"comparison{suffix}", f"The methods on {case}")


def _short(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _sweeps(table: pd.DataFrame, cases: list[str]) -> Iterator[Picture]:
    columns = [column for _, labels in _SWEEP_ROWS for column in labels]
    for case, suffix, own in _by_case(table.dropna(subset="objective"), cases):
        methods = own.groupby("method", sort=False)
        plate = Plate(len(_SWEEP_ROWS) * len(methods), len(methods), height=2.4, title=case)
        for row, (unit, labels) in enumerate(_SWEEP_ROWS):
            top = own[list(labels)].max(axis=None) or 1.0
            for name, part in methods:
                x = 1 - part["value"] if name == "qp" else part["value"]
                curves = [Curve(w, x, part[c], colour=columns.index(c)) for c, w in labels.items()]
                chart = Chart(name, "" if row else name, _SWEPT[name], unit, curves)
                plate.chart(chart, log="x", markers="os").set_ylim(-0.05 * top, 1.1 * top)
        yield plate.picture(f"sweeps{suffix}", f"The sweeps on {case}")
