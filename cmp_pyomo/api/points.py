"""Points as users give them: a Result, a mapping from names to values, or an array."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cmp_pyomo.api.piecewise_points import with_piecewise_values
from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.choices import Chooser
from cmp_pyomo.core.constants import TOLERANCE
from cmp_pyomo.core.data import Data
from cmp_pyomo.core.errors import InputError, unknown_name
from cmp_pyomo.core.findings import Findings
from cmp_pyomo.core.settings import Start
from cmp_pyomo.core.spec import Spec


def as_point(spec: Spec, given: Any, what: str, *, lenient: bool = False) -> Vector:
    """The values in column order, with NaN where none is given.

    With `lenient`, names that the model no longer has are passed over.
    """
    n = len(spec.shown)
    if isinstance(given, Findings):
        if given.x is None:
            raise InputError(f"{what} is a result with no point ({given.status}). Give another.")
        changed = dict(zip(given.changes["name"], given.changes["now"], strict=True))
        given, lenient = {**given.x.to_dict(), **changed} if changed else given.x, True
    if isinstance(given, pd.Series) and not all(isinstance(key, str) for key in given.index):
        given = given.to_numpy()
    try:
        if not isinstance(given, Mapping | pd.Series):
            x = np.array(given, dtype=float).ravel()
            return _spread(spec, x)
        named = {str(getattr(key, "name", key)): value for key, value in given.items()}
        values = np.array(list(named.values()), dtype=float).reshape(len(named))
    except (TypeError, ValueError):
        raise InputError(
            f"{what} does not fit. Give a Result, a mapping from names to numbers, or {n} numbers."
        ) from None
    column = {name: j for j, name in enumerate(spec.variables.labels.names())}
    found = np.array([column.get(name, -1) for name in named], dtype=int)
    if (found < 0).any() and not (lenient and (found >= 0).any()):
        raise unknown_name(f"variable in {what}:", list(named)[np.argmin(found)], column)
    x = np.full(len(spec.variables), np.nan)
    x[found[found >= 0]] = values[found >= 0]
    return x


def _spread(spec: Spec, shown: Vector) -> Vector:
    """A point with NaN for the hidden binaries of the logic, unless it has their values."""
    if len(shown) == len(spec.variables):
        return shown
    x = np.full(len(spec.variables), np.nan)
    x[spec.shown] = shown.reshape(len(spec.shown))
    return x


def with_choices(spec: Spec, x: Vector) -> Vector:
    """`x`, with the binaries of the logic that it lacks set to suit the other variables."""
    x = with_piecewise_values(spec, _spread(spec, x))
    return np.where(_chosen(spec), _filled(spec, x), x)


def _chosen(spec: Spec) -> Mask:
    chosen = np.zeros(len(spec.variables), dtype=bool)
    for columns in spec.logic.choices:
        chosen[columns] = True
    return chosen


def complete(spec: Spec, x: Vector, what: str) -> Vector:
    """`x` with a value for the fixed and the unused variables. Any other gap is an error."""
    variables, x = spec.variables, _with_data(spec, with_choices(spec, x))
    needed = np.bincount(spec.rows.matrix.indices, minlength=len(x)) + np.abs(spec.objective.linear)
    for term in (*spec.objective.terms, *spec.rows.curves.values()):
        needed[term.columns] = 1
    lacking = np.isnan(x) & (needed > 0) & (variables.lower < variables.upper)
    for j in np.flatnonzero(np.isinf(x) | lacking)[:1]:
        raise InputError(
            f"`{variables.labels[j].name}` has no finite value in {what}. Give it one."
        )
    return _filled(spec, x)


def as_start(spec: Spec, given: Any) -> Start | None:
    if given is None:
        return None
    x = _filled(spec, with_piecewise_values(spec, as_point(spec, given, "start")))
    return Start(x, _violated(spec, given) if isinstance(given, Findings) else None)


def best_point(spec: Spec, points: Sequence[Findings]) -> Findings:
    """Of a frontier's points, the one that does best on the goals as they are now."""
    priorities = sorted({f.priority for f in spec.families if f.priority is not None}, reverse=True)

    def goals(point: Findings) -> tuple[float, ...]:
        if point.base_objective is None:
            return (np.inf,)
        found = dict(zip(point.families["name"], point.families["weighted_count"], strict=True))
        counts = [(family, found.get(family.name, 0.0)) for family in spec.families]
        overspent = sum(max(0.0, n - f.budget) for f, n in counts if f.budget is not None)
        ranked = (sum(n for f, n in counts if f.priority == p) for p in priorities)
        priced = sum((f.penalty or 0.0) * n for f, n in counts)
        return overspent, *ranked, spec.objective.sign * point.base_objective + priced

    return min(points, key=goals)


def _with_data(spec: Spec, x: Vector) -> Vector:
    """An adjusted datum that is not given has its present value."""
    return np.where(np.isnan(x), Data.of(spec).unchanged(x), x)


def _filled(spec: Spec, x: Vector) -> Vector:
    variables, x = spec.variables, _with_data(spec, x)
    lower = np.where(variables.integer, np.ceil(variables.lower), variables.lower)
    upper = np.where(variables.integer, np.floor(variables.upper), variables.upper)
    unset = ~np.isfinite(x)
    x = np.where(unset, np.clip(0.0, lower, upper), x)
    if not (unset & _chosen(spec)).any():
        return x
    return Chooser(spec, TOLERANCE).filled(x, unset & (lower < upper))


def _violated(spec: Spec, earlier: Findings) -> Mask:
    """The conditions that `earlier` gave up, found by name in the model as it is now."""
    lines = earlier.violations
    families, owner = spec.families, spec.conditions.of_row
    pairs = set(zip(lines["family"], lines["name"], strict=True))
    renamed = set(lines["name"][~lines["family"].isin([family.name for family in families])])
    violated = np.zeros(len(spec.conditions), dtype=bool)
    for row in spec.soft_rows if len(lines) else ():
        name, family = spec.rows.labels[row].name, families[spec.conditions.family[owner[row]]]
        violated[owner[row]] |= name in renamed or (family.name, name) in pairs
    return violated
