"""The HTML report: one file that loads nothing, and runs no script but its own."""

import base64
import hashlib
import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import groupby
from numbers import Real
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from cmp_pyomo import __version__
from cmp_pyomo.core.findings import Findings
from cmp_pyomo.report import standard
from cmp_pyomo.report.changes import changes_sections
from cmp_pyomo.report.charts import Chart, Picture
from cmp_pyomo.report.graph import Graph, laid_out
from cmp_pyomo.report.presentation import Part, Presentation, Section
from cmp_pyomo.report.rollup import Rollup
from cmp_pyomo.report.text import (
    MOST_LINES,
    column_figures,
    figure,
    verdict,
)

MOST_ROWS = 5000
"""A table on the page is cut here, so that a browser still sorts it at once."""
_MOST_ROWS_OF_A_POINT = 100
_DIGITS = 6
_TEMPLATES = Path(__file__).parent / "templates"


class Page(str):
    """The text of a report. A notebook shows it as a page."""

    def __repr__(self) -> str:
        return f"<HTML report of {len(self):,} characters>"

    def _repr_html_(self) -> str:
        frame = 'sandbox="allow-scripts" style="width:100%;height:48em;border:0"'
        return f'<iframe title="Report" {frame} srcdoc="{html.escape(self)}"></iframe>'


@dataclass(frozen=True)
class _Head:
    status: str
    verdict: str
    figures: Mapping[str, Any]
    warnings: Sequence[str]


def result_page(findings: Findings, own: Presentation) -> Page:
    findings = _without_allowed(findings, own)
    violations = standard.violations_section(findings)
    if own.lists_violations and len(findings.violations) > 1:
        violations = replace(
            violations, parts=[*violations.parts, standard.violations_chart(findings)]
        )
    if not own.lists_violations and findings.violations.empty:
        violations = replace(violations, parts=[])  # It would hide, say, a plan's missed goal.
    values = [] if own.sections else [standard.values_section(findings)]
    run = standard.run_sections(findings)
    unfolded = 0 if own.sections else 2  # Without an application, progress and families lead.
    sections = [
        *changes_sections(findings),
        *own.sections,
        *standard.holdout_sections(findings),
        violations,
        *values,
        *run[:unfolded],
    ]
    head = _head(findings, own)
    return Page(_render("page.html", own, head, sections, MOST_ROWS, detail=run[unfolded:]))


def result_fragment(findings: Findings, own: Presentation) -> str:
    """What the summary says, for a notebook's cell."""
    return _render("fragment.html", own, _head(findings, own), _brief(findings, own), MOST_LINES)


def frontier_page(
    points: Sequence[tuple[Findings, Presentation]], overview: Sequence[Part], own: Presentation
) -> Page:
    folded = [
        {"verdict": verdict(*point), "sections": _laid_out(_brief(*point), _MOST_ROWS_OF_A_POINT)}
        for point in points
    ]
    head = _frontier_head([findings for findings, _ in points], own)
    sections = [Section("The frontier", overview), *own.sections]
    return Page(_render("page.html", own, head, sections, MOST_ROWS, folded))


def frontier_fragment(results: Sequence[Findings], table: pd.DataFrame, own: Presentation) -> str:
    sections = [Section("The frontier", [table])]
    return _render("fragment.html", own, _frontier_head(results, own), sections, MOST_ROWS)


def plain_page(own: Presentation, status: str, warnings: Sequence[str]) -> Page:
    """A page of the sections alone, which belong to no single result."""
    head = _Head(status, own.headline, own.figures, warnings)
    return Page(_render("page.html", own, head, own.sections, MOST_ROWS))


def _without_allowed(findings: Findings, own: Presentation) -> Findings:
    lines = findings.violations
    return replace(findings, violations=lines[~lines["family"].isin(own.allowed)])


def _head(findings: Findings, own: Presentation) -> _Head:
    figures = own.figures or standard.key_figures(findings)
    return _Head(findings.status, verdict(findings, own), figures, findings.warnings)


def _frontier_head(results: Sequence[Findings], own: Presentation) -> _Head:
    warnings = list(dict.fromkeys(w for result in results for w in result.warnings))
    return _Head("frontier", own.headline, own.figures, warnings)


def _brief(findings: Findings, own: Presentation) -> list[Section]:
    sections = [
        replace(section, parts=[p for p in section.parts if not isinstance(p, Chart)])
        for section in (*changes_sections(findings), *own.sections)
        if section.terminal
    ]
    sections += standard.holdout_sections(findings)
    listed = own.lists_violations and len(findings.violations)
    return [*sections, standard.violations_section(findings)] if listed else sections


def _render(
    template: str,
    own: Presentation,
    head: _Head,
    sections: Sequence[Section],
    most: int,
    points: Sequence[Any] = (),
    detail: Sequence[Section] = (),
) -> str:
    script, style = ((_TEMPLATES / name).read_text("utf-8") for name in ("sort.js", "page.css"))
    return (
        _environment()
        .get_template(template)
        .render(
            own=own,
            head=head,
            sections=_laid_out(sections, most),
            points=points,
            detail=_laid_out(detail, most),
            script=script,
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
            style=style,
            version=__version__,
        )
    )


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["shown"] = lambda value: figure(value, _DIGITS)
    return environment


def _laid_out(sections: Sequence[Section], most: int) -> list[dict[str, Any]]:
    """Neighbouring charts share a row."""
    laid_out = []
    for section in sections:
        blocks: list[dict[str, Any]] = []
        for drawn, parts in groupby(section.parts, lambda part: isinstance(part, Chart)):
            views = [_view(part, most) for part in parts]
            blocks += [{"charts": views}] if drawn else views
        if blocks:
            laid_out.append({"title": section.title, "blocks": blocks})
    return laid_out


def _view(part: Part, most: int) -> dict[str, Any]:
    if isinstance(part, str):
        return {"text": part}
    if isinstance(part, Graph):
        return {"graph": laid_out(part)}
    if isinstance(part, Rollup):
        tables = (table for _, table in part.table.groupby(np.array(part.group)))
        share = max(MOST_LINES, most // len(part.summaries))
        views = (_view(table, share) for table in tables)
        return {"folded": list(zip(part.summaries, views, strict=True))}
    if isinstance(part, Picture):
        return {"title": part.title, "png": base64.b64encode(part.png).decode()}
    if isinstance(part, Chart):
        from cmp_pyomo.report.drawing import as_svg, is_small

        svg = base64.b64encode(as_svg(part)).decode()
        return {"title": part.title, "caption": part.caption, "svg": svg, "small": is_small(part)}
    numeric = map(pd.api.types.is_numeric_dtype, part.dtypes)
    cells = [
        zip(column_figures(column, _DIGITS), map(_sort_key, column), strict=True)
        for _, column in part.head(most).items()
    ]
    return {
        "columns": list(zip(part.columns, numeric, strict=True)),
        "rows": list(zip(*cells, strict=True)),
        "left_out": max(0, len(part) - most),
    }


def _sort_key(cell: Any) -> str:
    return repr(float(cell)) if isinstance(cell, Real) and not pd.isna(cell) else ""
