"""A regression's figures, headline and sections."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cmp_pyomo.api.frontier import Frontier
from cmp_pyomo.api.result import Result
from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.words import counted
from cmp_pyomo.instances.cross_validation import Validation
from cmp_pyomo.report.charts import Chart, Curve
from cmp_pyomo.report.presentation import Part, Presentation, Section

TITLE = "Best-subset regression"
_MOST_BARS = 40


def figures(y: Vector, fitted: Vector, count: int) -> dict[str, Any]:
    n, rss, total = len(y), float(np.sum((y - fitted) ** 2)), float(np.sum((y - y.mean()) ** 2))
    has_residual = n > count + 1 and rss > np.finfo(float).eps * total > 0
    return {
        "rows": n,
        "rss": rss,
        "r_squared": 1 - rss / total if total else None,
        "bic": float(n * np.log(rss / n) + (count + 1) * np.log(n)) if has_residual else None,
    }


def presented(
    x: pd.Series, fit: dict[str, Any], predictors: pd.DataFrame, response: pd.Series
) -> Presentation:
    chosen = x.iloc[1:][x.iloc[1:] != 0]
    table = pd.concat([x.iloc[:1], chosen]).rename("coefficient").rename_axis("term")
    name, share = response.name, fit["r_squared"]
    headline = (
        f"{name} on {len(chosen):,} of {counted(len(x) - 1, 'predictor')} and "
        f"{counted(len(response), 'row')}: the residual sum of squares is {fit['rss']:.8g}."
    )
    shown = {"R²": None if share is None else round(share, 4), "BIC": fit["bic"]}
    parts: list[Part] = [table.reset_index()]
    if len(chosen):
        spread = predictors[chosen.index].std(ddof=0) * chosen
        bars = Curve("", spread.index[:_MOST_BARS], spread.iloc[:_MOST_BARS], "bars")
        title = "The effect of one standard deviation"
        parts.append(Chart("coefficients", title, "", str(name), [bars]))
    sections = [Section(f"Coefficients ({name})", parts)]
    return Presentation(TITLE, headline, shown, sections, lists_violations=False)


def of_frontier(response: pd.Series, sections: list[Section]) -> Presentation:
    headline = f"The least residual sum of squares of {response.name} for each count:"
    return Presentation(TITLE, headline, {}, sections)


def by_bic(points: list[Result], candidates: int) -> Section:
    """With `candidates`, the extended BIC: plain BIC takes noise from among so many for signal."""
    counts, name = [point.count or 0 for point in points], "Extended BIC" if candidates else "BIC"
    scores = [point.extra["fit"]["bic"] for point in points]
    if candidates:
        choices = [math.log(math.comb(candidates, k) or 1) for k in counts]
        scores = [score + 2 * more for score, more in zip(scores, choices, strict=True)]
    best = int(np.argmin(scores))
    chart = Chart("bic", f"{name} for each count", "predictors", name, [Curve("", counts, scores)])
    words = f"{name} is least with {counted(counts[best], 'predictor')}."
    return Section("By BIC", [words, chart, *points[best].presentation.sections[0].parts])


def with_validation(result: Result, validation: Validation) -> Result:
    late = "The time ran out during cross-validation, so a larger size may be better."
    warnings = [*result.warnings, *([] if validation.is_complete else [late])]
    extra = {**result.extra, "cv": validation.table, "cv_size": validation.best}
    return replace(result, warnings=warnings, extra=extra)


def validated_frontier(frontier: Frontier, validation: Validation, response: pd.Series) -> Frontier:
    errors = validation.table.set_index("size")["error"].to_dict()
    for k, result in enumerate(frontier):
        figures = {**result.presentation.figures, "CV error": errors.get(result.count)}
        own = replace(result.presentation, figures=figures)
        frontier[k] = replace(with_validation(result, validation), presentation=own)
    best = validation.best or 0
    within = [r for r in frontier if r.count is not None and r.count <= best]
    sections = [validation.section(), *(within[-1].presentation.sections if within else ())]
    frontier.presentation = of_frontier(response, sections)
    return frontier
