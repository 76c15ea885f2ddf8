"""The second paper's examples: its four algorithms on functions of one or two variables."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cmp_pyomo.core.checks import flag
from cmp_pyomo.io.files import PathLike
from cmp_pyomo.l0 import algorithms
from cmp_pyomo.l0.descent import ZERO_TOLERANCE
from cmp_pyomo.report.presentation import Part, Presentation, Section
from cmp_pyomo.reproduce import descent_views as views
from cmp_pyomo.reproduce.examples import EXAMPLES, Example
from cmp_pyomo.reproduce.study import Reproduction, Study
from cmp_pyomo.reproduce.tasks import Found, digest

_QUICK, _FULL = (41, 2000), (101, 10_000)
"""The points along each side of a surface, and the most steps of a run."""
_STEPS = [k / 100 for k in range(1, 20)]
"""Those under 1/L in Example 9.1, where L = 3 + √5."""
_TERMS = (
    "The paper prints neither its steps nor its starts for Examples 9.2 and 9.3, nor its step for "
    "9.1, so those here are ours. Every value is recounted at its point, with the count."
)
_COLUMNS = ["x", "y", "count", "value", "steps", "status"]


@dataclass(frozen=True)
class _Run:
    example: str
    algorithm: int
    start: tuple[float, ...]
    step: float = 0.1
    zero_tolerance: float = ZERO_TOLERANCE
    shrink: bool = False


@dataclass(frozen=True)
class _Descend:
    terms: _Run
    most: int

    @property
    def label(self) -> str:
        run = self.terms
        return f"Example {run.example}, Algorithm {run.algorithm} from {views.point(run.start)}"

    @property
    def key(self) -> str:
        return digest(self)

    def run(self, shared: Any) -> Found:
        run, example = self.terms, EXAMPLES[self.terms.example]
        options: dict[str, Any] = {"step": run.step, "zero_tolerance": run.zero_tolerance}
        options.update(max_iterations=self.most)
        fs = example.functions
        if run.algorithm == 4:
            found = algorithms.algorithm4(fs, example.phi, run.start, shrink=run.shrink, **options)
        elif run.algorithm == 3:
            found = algorithms.algorithm3(fs, np.ones(len(fs)), run.start, **options)
        else:
            descend = algorithms.algorithm1 if run.algorithm == 1 else algorithms.algorithm2
            found = descend(fs[0], run.start, **options)
        return {"status": found.stop_reason, "x": found.x.tolist(), "path": found.iterates.tolist()}


_RUNS = (
    *(_Run("4.1", 1, start, 0.25) for start in [(-1, 1), (-1, 0), (0, 1)]),
    _Run("9.1", 1, (-3, 2), zero_tolerance=0.0),
    _Run("9.1", 1, (-3, 2)),
    _Run("9.1", 1, (-3, 2), 0.05),
    _Run("9.1", 1, (3, 0)),
    _Run("9.1", 1, (0, 2)),
    _Run("9.1", 2, (0, 2)),
    _Run("9.2", 4, (3, 2)),
    _Run("9.2", 3, (3, 2)),
    _Run("9.3", 4, (3,), 0.15),  # With 0.1, its cycle happens to pass through the minimiser.
    _Run("9.3", 4, (3,), shrink=True),
)


def l0(
    *,
    out: PathLike | None = None,
    full: bool = False,
    workers: int = 1,
    scheduler: str | None = None,
    fresh: bool = False,
    progress: bool | None = None,
) -> Reproduction:
    """Draw Examples 4.1 and 9.1 to 9.3, with the algorithms' paths, into the folder `out`.

    `full` has finer surfaces and longer runs, and tries Example 9.1 with every step up to 1/L.
    """
    study = Study("l0", out, workers, scheduler, fresh, progress)
    fineness, most = _FULL if flag("full", full) else _QUICK
    swept = [_Run("9.1", 1, (-3, 2), step) for step in _STEPS] if full else []
    runs = [*_RUNS, *swept]
    founds = study.run([_Descend(run, most) for run in runs])
    table = pd.DataFrame(map(_line, runs, founds)).astype({"count": "Int64", "steps": "Int64"})
    table.insert(0, "run", np.arange(1, len(runs) + 1))
    paths = {
        k: np.array(found["path"])
        for k, found in enumerate(founds[: len(_RUNS)], 1)
        if "path" in found
    }
    tables = {"runs": table.head(len(_RUNS)), "minimizers": _minimizers()}
    if paths:
        tables["paths"] = _path_table(paths)
    sections = [Section("Terms", [_TERMS])]
    sections += [_section(example, tables, paths, fineness) for example in EXAMPLES.values()]
    if swept:
        tables["steps"] = table.tail(len(swept))[["step", *_COLUMNS]].reset_index(drop=True)
        title = "Example 9.1 from (-3, 2), with each step"
        sections.append(Section(title, [tables["steps"].round(6)]))
    title = "The l0 examples of Cong, Ding, Mordukhovich, Nguyen and Zhao"
    headline = f"{table['value'].notna().sum()} of {len(table)} runs gave a point."
    return study.write(Presentation(title, headline, sections=sections), tables)


def _line(run: _Run, found: Found) -> dict[str, Any]:
    line = {**vars(run), "start": views.point(run.start), **dict.fromkeys(_COLUMNS, np.nan)}
    if "x" in found:
        line.update(_recounted(EXAMPLES[run.example], found["x"]), steps=len(found["path"]) - 1)
    return {**line, "status": found["status"]}


def _recounted(example: Example, x: Any) -> dict[str, Any]:
    place = dict(zip("xy", [*x, np.nan], strict=False))
    return {**place, "count": np.count_nonzero(x), "value": example.value(x)}


def _minimizers() -> pd.DataFrame:
    return pd.DataFrame(
        {"example": name, **_recounted(example, x)}
        for name, example in EXAMPLES.items()
        for x in example.minimizers
    )


def _path_table(paths: Mapping[int, Any]) -> pd.DataFrame:
    return pd.DataFrame(
        {"run": run, "iteration": k, **_recounted(EXAMPLES[_RUNS[run - 1].example], x)}
        for run, path in paths.items()
        for k, x in enumerate(path)
    )


def _section(
    example: Example, tables: Mapping[str, pd.DataFrame], paths: Mapping[int, Any], fineness: int
) -> Section:
    runs, minimizers = (
        table[table["example"] == example.name].drop(columns="example").dropna(axis=1, how="all")
        for table in (tables["runs"], tables["minimizers"])
    )
    parts: list[Part] = [example.words, "Its local minimisers, one for each support that has one:"]
    parts += [minimizers.round(6), "The runs, and the best point of each:", runs.round(6)]
    parts.append(views.surface(example, fineness))
    walked = [
        views.Walk(_caption(_RUNS[k - 1]), tables["paths"][tables["paths"]["run"] == k])
        for k in runs["run"]
        if k in paths
    ]
    if walked:
        parts += [views.paths(example, walked, fineness), views.descents(example, walked)]
    return Section(f"Example {example.name}", parts)


def _caption(run: _Run) -> str:
    step = f"t = {run.step:g}" + "/√(k+1)" * run.shrink
    exact = ", exact zeros" * (not run.zero_tolerance)
    return f"Alg. {run.algorithm} from {views.point(run.start)}, {step}{exact}"
