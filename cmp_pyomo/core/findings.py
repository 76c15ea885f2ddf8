"""An Outcome in the user's names: the fields of a Result."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from cmp_pyomo.core.arrays import largest_by_group
from cmp_pyomo.core.data import as_changed, change_lines
from cmp_pyomo.core.labels import plain_index
from cmp_pyomo.core.outcome import (
    EngineOutcome,
    Outcome,
    Progress,
    StageOutcome,
    Standing,
    relative_gap,
)
from cmp_pyomo.core.recount import Tally, passed_end, violated_rows
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.core.words import encodable

TABLES: dict[str, dict[str, Any]] = {
    "stages": dict(zip(StageOutcome._fields, (str, float, float, bool), strict=True)),
    "violations": {
        "name": str,
        "family": str,
        "condition": object,
        "component": str,
        "index": object,
        "side": str,
        "limit": float,
        "value": float,
        "excess": float,
        "weight": float,
    },
    "families": {
        "name": str,
        "kind": str,
        "size": int,
        "count": "Int64",
        "weighted_count": float,
        "budget": float,
        "worst_excess": float,
    },
    "history": dict(zip(Progress._fields, (int, float, float, float, int), strict=False)),
    "holdout": {"family": str, "size": int, "count": "Int64", "share": float, "share_upper": float},
    "engines": dict(zip(EngineOutcome._fields, (str, object, float, int, int), strict=True)),
    "bound_history": dict(zip(Standing._fields, (float, str, float, float), strict=True)),
    "changes": {"name": str, "was": float, "now": float, "family": str},
}
"""The columns of each table, with their types."""


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """Every figure here comes from the recount of `x`. docs/reference.md explains the fields."""

    status: str
    stop_reason: str
    objective: float | None
    base_objective: float | None
    count: int | None
    bound: float | None
    gap: float | None
    stages: pd.DataFrame
    x: pd.Series | None
    violations: pd.DataFrame
    families: pd.DataFrame
    history: pd.DataFrame
    method: str
    solver: str | None
    options: Mapping[str, Any]
    seconds: float
    warnings: list[str]
    extra: Mapping[str, Any] = field(default_factory=dict)
    """An application's own figures. In JSON they stand beside the other fields."""
    engines: pd.DataFrame = field(default_factory=lambda: table("engines", ()), kw_only=True)
    holdout: pd.DataFrame = field(default_factory=lambda: table("holdout", ()), kw_only=True)
    bound_history: pd.DataFrame = field(
        default_factory=lambda: table("bound_history", ()), kw_only=True
    )
    changes: pd.DataFrame = field(default_factory=lambda: table("changes", ()), kw_only=True)


def table(name: str, lines: Any) -> pd.DataFrame:
    """One of the TABLES, from tuples in the order of its columns."""
    lines = list(lines)
    columns = enumerate(TABLES[name].items())
    return pd.DataFrame(
        {c: pd.Series([v[k] for v in lines], dtype=kind) for k, (c, kind) in columns}
    )


def fields_of(spec: Spec, outcome: Outcome) -> dict[str, Any]:
    """The arguments of Findings."""
    tally, sign = outcome.tally, spec.objective.sign
    figures: dict[str, Any] = dict.fromkeys(("objective", "base_objective", "count", "gap", "x"))
    if tally is not None:
        spec, tally = as_changed(spec, tally)
        names = spec.variables.labels.take(spec.shown.tolist()).names()
        figures.update(
            objective=sign * tally.values[-1] + 0.0,
            base_objective=sign * tally.base + 0.0,
            count=int(tally.violated.sum()),
            x=pd.Series(tally.x[spec.shown], index=names, dtype=float, name="x"),
            changes=table("changes", change_lines(spec, tally)),
        )
        if outcome.bound is not None:
            figures["gap"] = relative_gap(figures["objective"], outcome.bound)
    same = ("status", "stop_reason", "bound", "method", "solver", "options", "seconds")
    return {
        **figures,
        **{name: getattr(outcome, name) for name in same},
        "warnings": list(outcome.warnings),
        "stages": table("stages", outcome.stages),
        "engines": table("engines", outcome.engines),
        "bound_history": table("bound_history", outcome.bound_history),
        "history": table("history", outcome.history),
        "violations": table("violations", () if tally is None else _violations(spec, tally)),
        "families": table("families", _families(spec, tally)),
    }


def _violations(spec: Spec, tally: Tally) -> Iterator[tuple[Any, ...]]:
    rows, conditions = spec.rows, spec.conditions
    for i in violated_rows(spec, tally).tolist():
        label, c, value = rows.labels[i], conditions.of_row[i], tally.row_values[i]
        name, key = label.name, conditions.keys[c]
        yield (
            name,
            spec.families[conditions.family[c]].name,
            name if key is None else key,
            encodable(label.component),
            plain_index(label.full),
            *passed_end(spec, tally, i),
            value,
            tally.row_excess[i],
            conditions.weight[c],
        )


def _families(spec: Spec, tally: Tally | None) -> Iterator[tuple[Any, ...]]:
    conditions, size = spec.conditions, len(spec.families)
    sizes = np.bincount(conditions.family, minlength=size).tolist()
    figures: list[Any] = [[None] * size] * 3
    if tally is not None:
        owner, weight = conditions.family[tally.violated], conditions.weight[tally.violated]
        figures = [
            np.bincount(owner, minlength=size).tolist(),
            np.bincount(owner, weight, size).tolist(),
            largest_by_group(tally.excess[tally.violated], owner, size).tolist(),
        ]
    for family, own, count, weighted, worst in zip(spec.families, sizes, *figures, strict=True):
        yield family.name, family.kind, own, count, weighted, family.budget, worst
