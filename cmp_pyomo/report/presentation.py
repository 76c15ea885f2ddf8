"""What an application adds to a result's summary and report, as plain data."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, TypeAlias

import pandas as pd

from cmp_pyomo.report.chart_data import Image
from cmp_pyomo.report.charts import Chart, Curve, Mark, Picture
from cmp_pyomo.report.graph import Graph
from cmp_pyomo.report.rollup import Rollup

Part: TypeAlias = str | pd.DataFrame | Chart | Picture | Rollup | Graph


@dataclass(frozen=True, eq=False)
class Section:
    """Paragraphs, tables and charts under a heading. All text is shown as it is, never as markup.

    A table's index is not shown. With `terminal`, the summary has the paragraphs and tables too.
    """

    title: str
    parts: Sequence[Part]
    terminal: bool = True


@dataclass(frozen=True, eq=False)
class Presentation:
    """An application's own words, figures and sections, for the summary and the page."""

    title: str = "cmp-pyomo report"
    headline: str = ""
    """The answer in the application's own words. It replaces the count and the objective."""
    figures: Mapping[str, float | str | None] = field(default_factory=dict)
    """A few key figures: tiles on the page, and further columns of a frontier's table."""
    sections: Sequence[Section] = ()
    lists_violations: bool = True
    """Whether the summary lists the violated rows. The page does if there are any."""
    notice: str = ""
    """A caution that ends the summary, and heads the page."""
    allowed: Sequence[str] = ()
    """Families whose violations are meant, as a dose-volume goal's are. The page omits them."""

    @property
    def charts(self) -> list[Chart]:
        """Those of all the sections."""
        return [p for section in self.sections for p in section.parts if isinstance(p, Chart)]

    def as_document(self) -> dict[str, Any]:
        """As the JSON holds it."""
        sections = [{**vars(s), "parts": list(map(_written, s.parts))} for s in self.sections]
        return {**vars(self), "sections": sections, "allowed": list(self.allowed)}

    @classmethod
    def from_document(cls, document: Mapping[str, Any]) -> "Presentation":
        """The inverse of `as_document`."""
        sections = [
            Section(**{**s, "parts": list(map(_read, s["parts"]))}) for s in document["sections"]
        ]
        return cls(**{**document, "figures": dict(document["figures"]), "sections": sections})


def _written(part: Part) -> Any:
    if isinstance(part, Chart) and part.image is not None:
        return {**asdict(replace(part, image=None)), "image": part.image.as_document()}
    if isinstance(part, Chart | Graph):
        return asdict(part)
    if isinstance(part, Rollup):
        return {**_written(part.table), "summaries": part.summaries, "group": part.group}
    if isinstance(part, pd.DataFrame):
        return {"columns": list(part.columns), "rows": part.to_numpy(dtype=object).tolist()}
    return part


def _read(part: Any) -> Part:
    if isinstance(part, str):
        return part
    if "columns" in part:
        table = pd.DataFrame(part["rows"], columns=part["columns"])
        return Rollup(table, part["summaries"], part["group"]) if "group" in part else table
    if "edges" in part:
        return Graph(**part)
    curves, marks = [Curve(**c) for c in part["curves"]], [Mark(**m) for m in part["marks"]]
    image = Image.from_document(part["image"]) if part.get("image") else None
    return Chart(**{**part, "curves": curves, "marks": marks, "image": image})
