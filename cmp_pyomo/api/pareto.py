"""Pareto: the Results that no other beats in every objective and in the count."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from cmp_pyomo.api.frontier import Frontier
from cmp_pyomo.api.result import Result
from cmp_pyomo.core.checks import one_of
from cmp_pyomo.core.words import counted
from cmp_pyomo.report.charts import Chart, Curve

_MOST_CHARTS = 6


class Pareto(Frontier):
    """A list of Results, by count and then by the first objective. Line k of `table` is `self[k]`.

    If no point was found, its one Result says why.
    """

    def __init__(self, results: Iterable[Result], names: Sequence[str], family: str | None) -> None:
        super().__init__(results, family or "")
        self.names = list(names)
        axes = ", ".join([*names, *([f"the count of `{family}`"] if family else [])])
        words = f"{counted(len(self), 'non-dominated point')} in {axes}:"
        self.presentation = replace(self.presentation, headline=words)

    @property
    def table(self) -> pd.DataFrame:
        """A line for each point: the counts, each objective, and the status of its own solve."""
        lines = []
        for result in self:
            line: dict[str, Any] = {}
            for own in result.families.to_dict("records"):
                prefix = "" if own["name"] == self.family else f"{own['name']} "
                line[f"{prefix}count"] = own["count"]
                if own["weighted_count"] != own["count"] and result.x is not None:
                    line[f"{prefix}weighted_count"] = own["weighted_count"]
            values = result.extra["objectives"] or dict.fromkeys(self.names)
            line |= {
                (f"objective {k}" if k in (*line, "status") else k): v for k, v in values.items()
            }
            line["status"] = result.status
            lines.append({**line, **result.presentation.figures, **line})
        table = pd.DataFrame(lines)
        for name in [name for name in table if name.endswith("weighted_count")]:
            table[name] = table[name].fillna(table[name.replace("weighted_count", "count")])
        return table

    def chart(self, x: str | None = None, y: str | None = None) -> Chart:
        """One objective against another, with a series for each count."""
        x, y = (one_of("objective", n or self.names[k], self.names) for k, n in enumerate((x, y)))
        series: dict[str, list[tuple[float, float]]] = {}
        for result in self:
            if values := result.extra["objectives"]:
                counts = result.families.set_index("name")["weighted_count"]
                label = f"{self.family}: {counts[self.family]:g}" if self.family else ""
                series.setdefault(label, []).append((values[x], values[y]))
        columns = {label: np.transpose(points) for label, points in series.items()}
        curves = [Curve(label, own[0], own[1], "points") for label, own in columns.items()]
        return Chart("pareto", "The non-dominated points", x, y, curves)

    def plot(self, ax: Any = None, x: str | None = None, y: str | None = None) -> Any:
        """Draw two objectives, by default the first two, on Matplotlib axes, and return them."""
        return self.chart(x, y).plot(ax)

    def _charts(self) -> list[Chart]:
        return [self.chart(*pair) for pair in combinations(self.names, 2)][:_MOST_CHARTS]

    def _shown_table(self) -> pd.DataFrame:
        return self.table

    def _repr_html_(self) -> str:
        return self[0]._repr_html_() if self[0].x is None else str(self.table.to_html())
