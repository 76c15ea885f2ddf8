"""Frontier: the Results that trade the base objective against the count of one family."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pandas as pd

from cmp_pyomo.api.result import Result
from cmp_pyomo.io import result_json
from cmp_pyomo.io.files import PathLike, saved
from cmp_pyomo.io.tables.writer import write_csv, write_workbook
from cmp_pyomo.report.charts import Chart
from cmp_pyomo.report.presentation import Presentation
from cmp_pyomo.report.printable import printable
from cmp_pyomo.report.standard import frontier_chart
from cmp_pyomo.report.text import frontier_verdict, plain_table, section_texts, without_repeats


class Frontier(list[Result]):
    """A list of Results, by rising count. If no budget has a point, its one Result says why."""

    def __init__(self, results: Iterable[Result], family: str) -> None:
        super().__init__(results)
        self.family = family
        first = self[0].presentation if self else Presentation()
        self.presentation = Presentation(first.title, notice=first.notice)
        """An application may replace this, to add sections on the frontier as a whole."""

    @property
    def table(self) -> pd.DataFrame:
        """A line for each point: the family's counts, the objective, and what is proved of it."""
        lines = []
        for result in self:
            own = result.families.set_index("name").loc[self.family]
            figures = {
                name: getattr(result, name) for name in ("base_objective", "bound", "status")
            }
            line = {"count": own["count"], "weighted_count": own["weighted_count"], **figures}
            for held in result.holdout[result.holdout["family"] == self.family].itertuples():
                line.update(holdout_share=held.share, holdout_share_upper=held.share_upper)
            # The standard columns come first, and win over a figure of the same name.
            lines.append({**line, **result.presentation.figures, **line})
        return pd.DataFrame(lines).astype({"base_objective": float, "bound": float})

    def summary(self) -> str:
        """The table of the points, as text."""
        if self[0].x is None:
            return self[0].summary()
        heading = f"The best base objective for each count of `{self.family}`:"
        own = self.presentation
        parts = [
            printable(own.headline or heading),
            plain_table(self._shown_table(), len(self)),
        ]
        parts += [*section_texts(own.sections), printable(own.notice)]
        return "\n\n".join(filter(None, parts))

    def plot(self, ax: Any = None) -> Any:
        """Draw the base objective against the count on Matplotlib axes, and return them."""
        return frontier_chart(self.table, self.family).plot(ax)

    def report(self, path: PathLike | None = None) -> str:
        """One self-contained HTML page, also written to `path` if one is given."""
        from cmp_pyomo.report.page import frontier_page

        if self[0].x is None:
            return self[0].report(path)
        points = [(result, result.presentation) for result in self]
        overview = [*self._charts(), self._shown_table()]
        return saved(frontier_page(points, overview, self._worded()), path)

    def to_json(self, path: PathLike | None = None) -> str:
        """{"frontier": [result, ...]}, also written to `path` if one is given."""
        return saved(result_json.dumps({"frontier": [result.to_dict() for result in self]}), path)

    def to_csv(self, path: PathLike) -> None:
        """Write `table` as CSV."""
        write_csv(self.table, path)

    def to_excel(self, path: PathLike) -> None:
        """Write a workbook with `table`, and with `x` in a column for each point."""
        points = {f"point {k}": r.x for k, r in enumerate(self, 1) if r.x is not None}
        x = pd.DataFrame(points).reset_index(names="name")
        write_workbook({"frontier": self.table, "x": x}, path)

    def _worded(self) -> Presentation:
        headline = self.presentation.headline or frontier_verdict(self.table, self.family)
        return replace(self.presentation, headline=headline)

    def _charts(self) -> list[Chart]:
        return [frontier_chart(self.table, self.family)]

    def _shown_table(self) -> pd.DataFrame:
        return without_repeats(self.table)

    def _repr_html_(self) -> str:
        from cmp_pyomo.report.page import frontier_fragment

        if self[0].x is None:
            return self[0]._repr_html_()
        return frontier_fragment(self, self._shown_table(), self._worded())

    def __str__(self) -> str:
        return self.summary()
