"""A portfolio's headline, key figures and sections. `aim` says what its objective is."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from cmp_pyomo.core.findings import Findings
from cmp_pyomo.core.words import counted
from cmp_pyomo.instances.portfolio_charts import Samples, distribution, history, paths
from cmp_pyomo.instances.portfolio_risk import Sample
from cmp_pyomo.instances.returns import row_names
from cmp_pyomo.report.charts import Chart, Curve
from cmp_pyomo.report.presentation import Part, Presentation, Section

TITLE = "Portfolio"
_NOISE = 1e-9
"""A weight below this is the solver's noise."""
_MOST_BARS, _MOST_PATHS = 30, 3
_MEASURES = {
    "mean": ("mean return", "mean_return"),
    "cost": ("cost", None),
    "variance": ("volatility", "volatility"),
    "tracking": ("tracking error", "tracking_error"),
}
"""For each aim, the figure that stands for it, and that figure's key among a Sample's."""


def presented(
    findings: Findings, samples: Samples, aim: str, sectors: pd.DataFrame | None
) -> Presentation:
    fitted, holdout = samples["fitted"], samples.get("holdout")
    held, floor, level = _held(findings), fitted.floor, f"{100 * fitted.level:.3g}%"
    (measure, key), own = _MEASURES[aim], fitted.figures()
    value = findings.base_objective if key is None else own[key]
    does = f"costs {value:.8g}" if key is None else f"has a {measure} of {value:.6g}"
    headline = f"A portfolio of {counted(len(held), 'asset')} {does}"
    figures: dict[str, Any] = {measure: value}
    if aim in ("variance", "tracking"):
        figures["mean return"] = own["mean_return"]
    if floor is None:
        headline += f" and a mean return of {own['mean_return']:.6g}."
    else:
        under = f"{fitted.under.sum():,} of {counted(len(fitted.under), 'scenario')}"
        headline += f", and is under the floor of {floor:g} in {under}."
        figures["under the floor"] = _share(fitted)
        figures[f"{level} VaR"] = fitted.value_at_risk
        figures[f"{level} CVaR"] = fitted.conditional_value_at_risk
    if findings.objective != findings.base_objective:
        headline += f" With the penalties the objective is {findings.objective:.8g}."
    figures["assets"] = len(held)
    if holdout is not None and floor is not None:
        figures["under it in the holdout"] = _share(holdout)
    if holdout is not None and aim in ("variance", "tracking"):
        figures[f"holdout {measure}"] = holdout.figures()[str(key)]
    has_path = aim in ("variance", "tracking") or fitted.index is not None
    risk: list[Part] = [
        _risk_table(samples, level),
        "VaR and CVaR are given as returns, like the floor: lower is worse."
        if floor is not None
        else "VaR and CVaR are given as returns: lower is worse.",
        history(samples),
        distribution(fitted, level),
    ]
    sections = [
        _weights(held),
        *([Section("Path", [paths({"portfolio": samples})], terminal=False)] if has_path else []),
        *([] if sectors is None else [Section("Sectors", [sectors.round(9)])]),
        Section("Risk", risk),
        *(_shortfalls(name, s) for name, s in samples.items() if s.under.any()),
    ]
    return Presentation(TITLE, headline, figures, sections, lists_violations=False)


def of_frontier(points: Sequence[Findings], samples: Sequence[Samples], aim: str) -> Presentation:
    """For a frontier on the number of assets."""
    shown = np.unique(np.linspace(0, len(points) - 1, _MOST_PATHS).round().astype(int))
    chart = paths({counted(count_held(points[k]), "asset"): samples[k] for k in shown})
    sections = [Section("Risk", [by_size(points, aim).parts[0], chart], terminal=False)]
    return Presentation(TITLE, "The best portfolio for each number of assets:", {}, sections)


def by_size(points: Sequence[Findings], aim: str) -> Section:
    """The objective's figure against the number of assets, as a chart and a table."""
    measure, key = _MEASURES[aim]
    columns = {
        "assets": list(map(count_held, points)),
        measure: [p.base_objective if key is None else p.extra["risk"][key] for p in points],
    }
    if key is not None and points[0].extra["holdout"]:
        columns["in the holdout"] = [point.extra["holdout"][key] for point in points]
    lines = pd.DataFrame(columns).astype(dict.fromkeys(list(columns)[1:], float))
    curves = []
    for k, (name, label) in enumerate(zip(lines.columns[1:], ("fitted", "holdout"), strict=False)):
        label = label if len(lines.columns) > 2 else ""
        curves.append(Curve(label, lines["assets"], lines[name], "dashed" if k else "line", k))
        curves.append(Curve("", lines["assets"], lines[name], "points", k))
    title = f"The {measure} for each number of assets"
    chart = Chart("assets", title, "assets", measure, curves, from_zero=aim == "tracking")
    lines["status"] = [point.status for point in points]
    parts: list[Part] = [chart, lines]
    if len(points) == 1:
        parts.append("No other size was found: none meets the limits, or the time ran out.")
    return Section("The frontier against the number of assets", parts, terminal=False)


def count_held(findings: Findings) -> int:
    return len(_held(findings))


def failure(floor: float | None, required: float | None, best: float, flags: list[str]) -> str:
    """Why there may be no portfolio. `best` is the highest mean that the weights' bounds allow."""
    if required is not None and required > best:
        return (
            f"No portfolio has a mean return of {required:g}: within the limits on single weights "
            f"the most is {best:.6g}. Give --min-return for one row, in the table's units."
        )
    others = f" Or relax {' or '.join(flags)}." if flags else ""
    if floor is not None:
        return (
            f"No portfolio meets the floor of {floor:g} often enough within its limits. "
            "Lower the floor, or leave out --at-most to find the fewest scenarios under it."
            + others
        )
    return f"No portfolio meets all the limits. Allow more assets, or larger weights.{others}"


def _held(findings: Findings) -> pd.Series:
    weights: pd.Series = findings.x
    return weights[weights.abs() > _NOISE].sort_values(ascending=False, kind="stable")


def _weights(held: pd.Series) -> Section:
    largest = held[held.abs().rank(method="first", ascending=False) <= _MOST_BARS]
    title = "Weights" if len(held) == len(largest) else f"The {_MOST_BARS} largest weights"
    bars = Chart("weights", title, "", "weight", [Curve("", largest.index, largest, "bars")])
    return Section(
        "Weights", [bars, pd.DataFrame({"asset": held.index, "weight": held.to_numpy()})]
    )


def _share(sample: Sample) -> str:
    return f"{sample.under.mean():.2%}"


def _risk_table(samples: Samples, level: str) -> pd.DataFrame:
    lines = []
    for name, sample in samples.items():
        own = sample.figures()
        lines.append(
            {
                "sample": name,
                "from": own["first"],
                "to": own["last"],
                "rows": own["scenarios"],
                "under": own["under_floor"],
                "mean": _rounded(own["mean_return"]),
                "volatility": _rounded(own["volatility"]),
                "tracking error": _rounded(own["tracking_error"]),
                f"{level} VaR": _rounded(own["var"]),
                f"{level} CVaR": _rounded(own["cvar"]),
                "worst": _rounded(own["worst_return"]),
            }
        )
    idle = ["under"] * (samples["fitted"].floor is None)
    idle += ["tracking error"] * (samples["fitted"].index is None)
    return pd.DataFrame(lines).drop(columns=idle)


def _rounded(value: float | None) -> float:
    """Four digits are more than a sample's statistics can claim."""
    return math.nan if value is None else float(f"{value:.4g}")


def _shortfalls(name: str, sample: Sample) -> Section:
    floor = sample.floor or 0.0
    dated = isinstance(sample.returns.index, pd.DatetimeIndex)
    values = sample.returns.to_numpy()[sample.under]
    labels = np.array(row_names(sample.returns.index))[sample.under]
    lines = {"date" if dated else "scenario": labels, "return": values, "shortfall": floor - values}
    title = "Under the floor" + (" in the holdout" if name == "holdout" else "")
    return Section(f"{title}, the worst first", [pd.DataFrame(lines).sort_values("return")])
