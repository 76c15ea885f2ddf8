"""Charts of a portfolio's returns over time."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.instances.portfolio_risk import Sample
from cmp_pyomo.instances.weight_limits import in_percent
from cmp_pyomo.report.charts import Chart, Curve, Mark

Samples = Mapping[str, Sample]
"""The "fitted" rows, and then the "holdout" if there is one."""

_BINS = 50
_MOST_POINTS = 2000
"""A chart of more scenarios than this shows the lowest and the highest of each stretch."""
_LARGE_RETURN = 0.25
"""A typical net return that is larger than this is in percent."""
_GREY = 6


def paths(portfolios: Mapping[str, Samples]) -> Chart:
    """What 1 grows to in each portfolio and in the index. A holdout is dashed."""
    first = next(iter(portfolios.values()))
    x, size = _times(first), len(first["fitted"].returns)
    series = {name: [s.returns for s in own.values()] for name, own in portfolios.items()}
    if index := [s.index for s in first.values() if s.index is not None]:
        series["index"] = index
    values = np.array([np.concatenate(parts) for parts in series.values()])
    growth, units = _growth(values)
    curves = []
    for k, (name, y) in enumerate(zip(series, growth, strict=True)):
        colour, shown = _GREY if k == len(portfolios) else k, _extremes(y[:size])
        curves.append(Curve(name, x[shown], y[shown], colour=colour))
        if len(y) > size:
            later = size - 1 + _extremes(y[size - 1 :])
            curves.append(Curve("", x[later], y[later], "dashed", colour))
    caption = f"The table is taken to hold {units}, and the weights are restored after each row."
    caption += " The dashed part is the holdout." if len(x) > size else ""
    title = "The value of 1 invested" + (", beside the index" if index else "")
    return Chart("path", title, _time_label(x), "value", curves, caption=caption)


def history(samples: Samples) -> Chart:
    times, floor = _times(samples), samples["fitted"].floor
    curves, start = [], 0
    for name, sample in samples.items():
        y, x = sample.returns.to_numpy(), times[start:]
        shown, start, first = _extremes(y), start + len(y), name == "fitted"
        label, under = name if len(samples) > 1 else "", shown[sample.under[shown]]
        curves.append(Curve(label, x[shown], y[shown], colour=0 if first else 2))
        if floor is not None:
            curves.append(Curve("under the floor" * first, x[under], y[under], "points", 1))
    title, marks = "The return in each scenario", [] if floor is None else [Mark("floor", y=floor)]
    return Chart("returns", title, _time_label(times), "return", curves, marks)


def distribution(sample: Sample, level: str) -> Chart:
    values = sample.returns.to_numpy()
    room = 1e-9 * max(1.0, float(np.abs(values).max()))  # All the returns may be equal.
    bins = min(_BINS, 2 * math.isqrt(len(values)))
    counts, edges = np.histogram(values, bins, (values.min() - room, values.max() + room))
    marks = [
        *([] if sample.floor is None else [Mark("floor", x=sample.floor)]),
        Mark(f"{level} VaR", x=sample.value_at_risk, colour=4),
        Mark(f"{level} CVaR", x=sample.conditional_value_at_risk, colour=1),
    ]
    curves = [Curve("", edges, counts, "histogram")]
    return Chart("distribution", "The fitted returns", "return", "scenarios", curves, marks)


def _growth(values: Vector) -> tuple[Vector, str]:
    """The compounded returns in each line of `values`, and the units that they seem to be in."""
    if values.min() > 0 and abs(np.median(values) - 1) < _LARGE_RETURN:
        factors, units = values, "gross returns"
    elif in_percent(values) or np.median(np.abs(values)) > _LARGE_RETURN:
        factors, units = 1 + values / 100, "returns in percent"
    else:
        factors, units = 1 + values, "net returns"
    with np.errstate(over="ignore", invalid="ignore"):
        growth = np.cumprod(factors, axis=1)
    return np.where(np.isfinite(growth), growth, np.nan), units


def _times(samples: Samples) -> Any:
    """The dates of all the rows, or else their numbers."""
    labels = np.concatenate([sample.returns.index.to_numpy() for sample in samples.values()])
    return labels if labels.dtype.kind == "M" else 1 + np.arange(len(labels))


def _time_label(times: Any) -> str:
    return "" if times.dtype.kind == "M" else "scenario"


def _extremes(values: Vector) -> Any:
    if len(values) <= _MOST_POINTS:
        return np.arange(len(values))
    stretches = np.array_split(np.arange(len(values)), _MOST_POINTS // 2)
    return np.unique([(s[values[s].argmin()], s[values[s].argmax()]) for s in stretches])
