"""Result: the recounted answer of a solve."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from cmp_pyomo.api.adjusting import ModelLink, unused_data
from cmp_pyomo.api.explanation import Explanation, Origin, explain
from cmp_pyomo.api.relaxed_file import write_relaxed
from cmp_pyomo.core.checks import one_of
from cmp_pyomo.core.constants import TOLERANCE
from cmp_pyomo.core.details import Details
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.findings import TABLES, Findings, fields_of, table
from cmp_pyomo.core.outcome import Outcome
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.io import result_json
from cmp_pyomo.io.files import PathLike, saved
from cmp_pyomo.io.tables.writer import write_csv, write_workbook
from cmp_pyomo.methods import holdout
from cmp_pyomo.report import standard
from cmp_pyomo.report.charts import Chart
from cmp_pyomo.report.presentation import Presentation
from cmp_pyomo.report.text import MOST_LINES, figure, summary


@dataclass(frozen=True, eq=False, repr=False)
class Result(Findings):
    """The answer, with every figure recounted on the user's own rows."""

    presentation: Presentation = field(default_factory=Presentation)
    """An application's own words, tables and charts, for the summary and the report."""
    alternatives: tuple["Result", ...] = ()
    """The other repairs that `repair(alternatives=N)` found."""
    _origin: Origin | None = None
    """The frozen model and the recounted point. JSON does not hold them."""
    _details: Details = field(default_factory=Details)
    _link: ModelLink = field(default_factory=ModelLink)

    @classmethod
    def of(cls, spec: Spec, outcome: Outcome, model: Any = None) -> "Result":
        """For the toolkit's own use: the Result of a run on `spec`."""
        fields, held = fields_of(spec, outcome), spec.holdout
        if held is not None:
            x = None if outcome.tally is None else outcome.tally.x
            lines = holdout.scores(held, x, outcome.options.get("tolerance", TOLERANCE))
            fields["holdout"] = table("holdout", lines)
            fields["warnings"] += holdout.doubts(held)
        adjusts = bool(len(spec.data_rows))
        fields["warnings"] += unused_data(spec) if adjusts else []
        return cls(**fields, _origin=(spec, outcome), _link=ModelLink(model if adjusts else None))

    @classmethod
    def from_dict(cls, document: Any) -> "Result":
        """The inverse of `to_dict`."""
        fields = result_json.fields_from(document)
        shown = fields["extra"].pop("presentation", None)
        try:
            own = Presentation() if shown is None else Presentation.from_document(shown)
            others = tuple(map(cls.from_dict, fields["extra"].pop("alternatives", ())))
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"This result is damaged ({error!r}). Write it again.") from None
        return cls(**fields, presentation=own, alternatives=others)

    def explain(self, *, solver: str = "auto", time_limit: float | None = None) -> Explanation:
        """For each violated condition, an irreducible set that it conflicts with.

        For an infeasible result, the conflict in what is hard. Both are of the model as solved.
        """
        return explain(self._origin, self._details, solver, time_limit)

    def apply(self, model: Any = None) -> None:
        """Write the `changes` into the model's Params and fixed variables: all of them, or none.

        A result that was read from JSON needs the `model`, where it finds them by name.
        """
        self._link.write(self.changes, model)

    def write_relaxed(self, path: PathLike) -> None:
        """Write the model to a .mps or .lp file, with its changes and its new limits."""
        write_relaxed(self._origin, path)

    @property
    def charts(self) -> dict[str, Chart]:
        """All that `plot` can draw, by name."""
        makers = standard.progress_chart, standard.objective_chart, standard.violations_chart
        own = [make(self) for make in (*makers, standard.bound_chart)]
        return {chart.name: chart for chart in (*own, *self.presentation.charts)}

    def plot(self, name: str = "progress", ax: Any = None) -> Any:
        """Draw one of `charts` on Matplotlib axes, or on new ones, and return them."""
        charts = self.charts
        return charts[one_of("plot", name, charts)].plot(ax)

    def report(self, path: PathLike | None = None) -> str:
        """One self-contained HTML page, also written to `path` if one is given."""
        from cmp_pyomo.report.page import result_page

        return saved(result_page(self, self.presentation), path)

    def summary(self, most: int = MOST_LINES) -> str:
        """The verdict and up to `most` violated rows, as text."""
        return summary(self, self.presentation, most)

    def to_dict(self) -> dict[str, Any]:
        """What `to_json` writes, as plain Python data."""
        shown = self.presentation.as_document()
        more: dict[str, Any] = (
            {} if shown == Presentation().as_document() else {"presentation": shown}
        )
        if self.alternatives:
            more["alternatives"] = [other.to_dict() for other in self.alternatives]
        return result_json.as_document(self, **more)

    def to_json(self, path: PathLike | None = None) -> str:
        """The result as JSON, also written to `path` if one is given."""
        return saved(result_json.dumps(self.to_dict()), path)

    def to_csv(self, path: PathLike, table: str = "x") -> None:
        """Write `x`, or the `violations`, `families`, `stages` or `history`, as CSV."""
        tables = self._tables()
        write_csv(tables[one_of("table", table, tables)], path)

    def to_excel(self, path: PathLike) -> None:
        """Write a workbook with a sheet for `x` and one for each table."""
        write_workbook(self._tables(), path)

    def _tables(self) -> dict[str, pd.DataFrame]:
        x = pd.Series(dtype=float) if self.x is None else self.x
        point = pd.DataFrame({"name": x.index, "value": x.to_numpy()})
        return {"x": point, **{name: getattr(self, name) for name in TABLES}}

    def __str__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        from cmp_pyomo.report.page import result_fragment

        return result_fragment(self, self.presentation)

    def __repr__(self) -> str:
        return f"Result({self.status}, objective={figure(self.objective)}, count={self.count})"
