"""The model with just the violated ends moved, so that a point holds in it."""

from collections.abc import Iterator
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import NamedTuple, TypeVar

import numpy as np

from cmp_pyomo.core.arrays import Indices, Mask, Vector
from cmp_pyomo.core.data import as_changed
from cmp_pyomo.core.labels import ParamLabel
from cmp_pyomo.core.recount import Tally, violated_rows
from cmp_pyomo.core.spec import Rows, Spec, Variables

Ends = TypeVar("Ends", Rows, Variables)

_DIGITS = 8
"""A new limit is rounded outwards to the digits that tables show, so the figure shown holds."""
_ROUNDING = 1e-13
"""A value this near to such a figure, relatively, is that figure."""
_UNSEEN = 1e-8
"""A tenth of the excess that solvers forgive by default."""


class Move(NamedTuple):
    """One end of a row or of a variable, and where it must go. The advice and the file share it."""

    position: int
    side: str
    limit: float
    excess: float
    new_limit: float


def new_limit(value: float, upwards: bool) -> float:
    """The end at which a row with this `value` holds."""
    nearest = float(f"{value:.{_DIGITS}g}") if abs(value) > _ROUNDING else 0.0
    if not np.isfinite(value) or abs(nearest - value) <= _ROUNDING * max(1.0, abs(value)):
        return nearest
    context = Context(_DIGITS, ROUND_CEILING if upwards else ROUND_FLOOR)
    return float(context.create_decimal_from_float(value))


def forgiving(spec: Spec, tally: Tally) -> Spec:
    """With the rows and bounds moved that hold only by the grace of the tolerance.

    It is `spec` itself if there are none that a solver would call violated.
    """
    own = spec.variables
    rows = np.flatnonzero(~tally.row_violated & (tally.row_excess > _UNSEEN))
    columns = np.flatnonzero(np.maximum(own.lower - tally.x, tally.x - own.upper) > _UNSEEN)
    if not len(rows) and not len(columns):
        return spec
    variables = moved_ends(own, tally.x, columns)
    return replace(spec, variables=variables, rows=moved_ends(spec.rows, tally.row_values, rows))


def moves_of(ends: Rows | Variables, values: Vector, chosen: Indices) -> Iterator[Move]:
    """The ends that must move for the `chosen` to hold. Crossed ends may both have to."""
    lowers, uppers = ends.lower[chosen].tolist(), ends.upper[chosen].tolist()
    for i, value, lower, upper in zip(
        chosen.tolist(), values[chosen].tolist(), lowers, uppers, strict=True
    ):
        if np.isnan(value):  # The row is not defined at the point, so no limit would do.
            side, limit = ("lower", lower) if upper == np.inf else ("upper", upper)
            yield Move(i, side, limit + 0.0, np.inf, value)
        if upper < value < lower and min(lower - value, value - upper) <= _UNSEEN:
            value = lower if lower - value < value - upper else upper
        if value < lower:
            new = new_limit(value, upwards=False)
            new = min(new, upper) if value <= upper else new
            yield Move(i, "lower", lower + 0.0, lower - value, new)
        if value > upper:
            new = new_limit(value, upwards=True)
            new = max(new, lower) if value >= lower else new
            yield Move(i, "upper", upper + 0.0, value - upper, new)


def moved_ends(rows: Ends, values: Vector, chosen: Indices) -> Ends:
    ends = {"lower": rows.lower.copy(), "upper": rows.upper.copy()}
    for move in moves_of(rows, values, chosen):
        if not np.isnan(move.new_limit):
            ends[move.side][move.position] = move.new_limit
    return replace(rows, lower=ends["lower"], upper=ends["upper"])


def relaxed(spec: Spec, tally: Tally) -> Spec:
    """With the violated ends moved, and all hard.

    Soft bounds are bounds again, and what only counts nonzeros is left out. Adjusted data are
    numbers again, at their new values.
    """
    spec, tally = as_changed(spec, tally)
    rows, own = moved_ends(spec.rows, tally.row_values, violated_rows(spec, tally)), spec.variables
    counting = np.isin(np.arange(len(rows)), np.append(spec.sparse_rows, spec.data_rows))
    is_bound = bound_rows(spec) & ~counting
    columns = rows.matrix.indices[rows.matrix.indptr[:-1][is_bound]]
    lower, upper = own.lower.copy(), own.upper.copy()
    lower[columns] = np.maximum(lower[columns], rows.lower[is_bound])
    upper[columns] = np.minimum(upper[columns], rows.upper[is_bound])
    variables = replace(own, lower=lower, upper=upper)
    rows = rows.take(np.flatnonzero(~is_bound & ~counting))
    return _without_params(Spec.plain(variables, rows, spec.objective))


def _without_params(model: Spec) -> Spec:
    """Their columns are empty by now. They are the last, so the curved terms keep their places."""
    own, n = model.variables, len(model.variables)
    while n and type(own.labels[n - 1]) is ParamLabel:
        n -= 1
    if n == len(own):
        return model
    variables = Variables(own.lower[:n], own.upper[:n], own.integer[:n], own.labels.take(range(n)))
    objective = replace(model.objective, linear=model.objective.linear[:n])
    return Spec.plain(variables, replace(model.rows, matrix=model.rows.matrix[:, :n]), objective)


def bound_rows(spec: Spec) -> Mask:
    """The rows that were made of a variable. Each carries that variable's very label."""
    matrix, found = spec.rows.matrix, np.zeros(len(spec.rows), dtype=bool)
    for i in spec.soft_rows[np.diff(matrix.indptr)[spec.soft_rows] == 1].tolist():
        found[i] = spec.rows.labels[i] is spec.variables.labels[matrix.indices[matrix.indptr[i]]]
    return found
