"""How a portfolio fares on some scenarios, and the sections that show it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.findings import Findings
from cmp_pyomo.core.words import counted
from cmp_pyomo.instances.returns import row_names
from cmp_pyomo.report.charts import Chart, Curve, Mark
from cmp_pyomo.report.presentation import Part, Presentation, Section

_SLACK = 1e-9
"""5% of 60 scenarios is 3, however it rounds; and a weight below this is the solver's noise."""
_MOST_BARS = 30
_BINS = 50
_MOST_POINTS = 2000
"""A chart of more scenarios than this shows the lowest and the highest of each stretch."""


@dataclass(frozen=True, eq=False)
class Sample:
    """A portfolio's return in each scenario. `level` is the share of them in the tail."""

    returns: pd.Series
    under: Mask
    level: float

    @property
    def value_at_risk(self) -> float:
        """The highest floor that no more than `level` of the scenarios fall below."""
        ordered = np.sort(self.returns.to_numpy())
        return float(ordered[min(math.floor(self.level * len(ordered) + _SLACK), len(ordered) - 1)])

    @property
    def conditional_value_at_risk(self) -> float:
        """The mean of the worst `level` of the scenarios, the last of them counted in part."""
        ordered = np.sort(self.returns.to_numpy())
        tail = max(self.level * len(ordered), 1.0)
        return float(np.clip(tail - np.arange(len(ordered)), 0, 1) @ ordered / tail)

    def figures(self) -> dict[str, Any]:
        names = row_names(self.returns.index)
        return {
            "scenarios": len(names),
            "first": names[0],
            "last": names[-1],
            "under_floor": int(self.under.sum()),
            "mean_return": float(self.returns.mean()),
            "volatility": float(self.returns.std()) if len(names) > 1 else None,
            "level": self.level,
            "var": self.value_at_risk,
            "cvar": self.conditional_value_at_risk,
            "worst_return": float(self.returns.min()),
        }


def presented(
    findings: Findings, floor: float, fitted: Sample, holdout: Sample | None, has_costs: bool
) -> Presentation:
    weights: pd.Series = findings.x
    cost = findings.base_objective if has_costs else None
    held = weights[weights.abs() > _SLACK].sort_values(ascending=False, kind="stable")
    samples = {"fitted": fitted} if holdout is None else {"fitted": fitted, "holdout": holdout}
    mean, level = float(fitted.returns.mean()), f"{100 * fitted.level:.3g}%"
    aim = f"has a mean return of {mean:.6g}" if cost is None else f"costs {cost:.8g}"
    headline = (
        f"A portfolio of {counted(len(held), 'asset')} {aim}, and is under the floor of "
        f"{floor:g} in {fitted.under.sum():,} of {counted(len(fitted.under), 'scenario')}."
    )
    if findings.objective != findings.base_objective:
        headline += f" With the penalties the objective is {findings.objective:.8g}."
    figures: dict[str, Any] = {
        **({"mean return": mean} if cost is None else {"cost": cost}),
        "under the floor": _share(fitted),
        f"{level} VaR": fitted.value_at_risk,
        f"{level} CVaR": fitted.conditional_value_at_risk,
        "assets": len(held),
        **({} if holdout is None else {"under it in the holdout": _share(holdout)}),
    }
    largest = held.head(_MOST_BARS)
    title = "Weights" if len(held) == len(largest) else f"The {_MOST_BARS} largest weights"
    bars = Chart("weights", title, "", "weight", [Curve("", largest.index, largest, "bars")])
    risk: list[Part] = [
        _risk_table(samples, level),
        "VaR and CVaR are given as returns, like the floor: lower is worse.",
        _history(samples, floor),
        _distribution(fitted, floor, level),
    ]
    sections = [
        Section("Weights", [bars, pd.DataFrame({"asset": held.index, "weight": held.to_numpy()})]),
        Section("Risk", risk),
        *(_shortfalls(name, s, floor) for name, s in samples.items() if s.under.any()),
    ]
    return Presentation("Portfolio", headline, figures, sections, lists_violations=False)


def _share(sample: Sample) -> str:
    return f"{sample.under.mean():.2%}"


def _risk_table(samples: dict[str, Sample], level: str) -> pd.DataFrame:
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
                f"{level} VaR": _rounded(own["var"]),
                f"{level} CVaR": _rounded(own["cvar"]),
                "worst": _rounded(own["worst_return"]),
            }
        )
    return pd.DataFrame(lines)


def _rounded(value: float | None) -> float:
    """Four digits are more than a sample's statistics can claim."""
    return math.nan if value is None else float(f"{value:.4g}")


def _shortfalls(name: str, sample: Sample, floor: float) -> Section:
    dated = isinstance(sample.returns.index, pd.DatetimeIndex)
    values = sample.returns.to_numpy()[sample.under]
    labels = np.array(row_names(sample.returns.index))[sample.under]
    lines = {"date" if dated else "scenario": labels, "return": values, "shortfall": floor - values}
    title = "Under the floor" + (" in the holdout" if name == "holdout" else "")
    return Section(f"{title}, the worst first", [pd.DataFrame(lines).sort_values("return")])


def _history(samples: dict[str, Sample], floor: float) -> Chart:
    dated = isinstance(samples["fitted"].returns.index, pd.DatetimeIndex)
    curves, start = [], 1
    for name, sample in samples.items():
        y = sample.returns.to_numpy()
        x = sample.returns.index.to_numpy() if dated else start + np.arange(len(y))
        shown, start, first = _extremes(y), start + len(y), name == "fitted"
        under = shown[sample.under[shown]]
        label = name if len(samples) > 1 else ""
        curves.append(Curve(label, x[shown], y[shown], colour=0 if first else 2))
        curves.append(Curve("under the floor" if first else "", x[under], y[under], "points", 1))
    title, marks = "The return in each scenario", [Mark("floor", y=floor)]
    return Chart("returns", title, "" if dated else "scenario", "return", curves, marks)


def _extremes(values: Vector) -> Any:
    if len(values) <= _MOST_POINTS:
        return np.arange(len(values))
    stretches = np.array_split(np.arange(len(values)), _MOST_POINTS // 2)
    return np.unique([(s[values[s].argmin()], s[values[s].argmax()]) for s in stretches])


def _distribution(sample: Sample, floor: float, level: str) -> Chart:
    values = sample.returns.to_numpy()
    room = _SLACK * max(1.0, float(np.abs(values).max()))  # All the returns may be equal.
    bins = min(_BINS, 2 * math.isqrt(len(values)))
    counts, edges = np.histogram(values, bins, (values.min() - room, values.max() + room))
    marks = [
        Mark("floor", x=floor),
        Mark(f"{level} VaR", x=sample.value_at_risk, colour=4),
        Mark(f"{level} CVaR", x=sample.conditional_value_at_risk, colour=1),
    ]
    curves = [Curve("", edges, counts, "histogram")]
    return Chart("distribution", "The fitted returns", "return", "scenarios", curves, marks)
