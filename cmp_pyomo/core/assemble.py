"""A reading of the user's model and its families, put together as a Spec."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np

from cmp_pyomo.core.arrays import Indices, Mask, Vector, selector
from cmp_pyomo.core.constants import TOLERANCE
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.families import Resolved
from cmp_pyomo.core.lowering import NO_MEMBER, lowered
from cmp_pyomo.core.minimums import with_minimums
from cmp_pyomo.core.source import Reading
from cmp_pyomo.core.spec import HARD, Conditions, Rows, Spec


def check_disjoint(families: Sequence[Resolved]) -> None:
    """Refuse a member that is in two families. A variable may be softened and sparsified."""
    for sparse in (False, True):
        alike = [family for family in families if family.spec.sparse == sparse]
        if len(alike) < 2:
            continue
        ids = _joined([family.members.ids for family in alike])
        _, first, same = np.unique(ids, return_index=True, return_inverse=True)
        for k in np.flatnonzero(first[same] != np.arange(len(ids)))[:1]:
            one, other = [family for family in alike if ids[k] in family.members.ids][:2]
            label = other.members.labels[np.argmax(other.members.ids == ids[k])]
            raise InputError(
                f"`{label.name}` is in two families, `{one.spec.name}` and `{other.spec.name}`. "
                "Leave it out of one with exclude=..., or call problem.harden on it first."
            )


def assemble(reading: Reading, families: Sequence[Resolved]) -> Spec:
    """The Spec. Its rows are the model's own, its logic's, and one for each counted variable."""
    check_disjoint(families)
    reading, logic = lowered(with_minimums(reading, families))
    variables, rows = reading.variables, reading.rows
    lower, upper = variables.lower.copy(), variables.upper.copy()
    sizes = [len(family.keys) for family in families]
    ids = _joined([family.members.ids for family in families])
    firsts = accumulate(sizes, initial=0)
    condition = _joined([first + f.condition for f, first in zip(families, firsts, strict=False)])
    is_sparse = _joined([np.full(len(f.members), f.spec.sparse) for f in families]) > 0
    # The rows of a semi-continuous variable have its number. They stay hard if it is sparsified.
    owners = _positions(reading.row_ids, np.where(is_sparse, NO_MEMBER + 1, ids))
    of_row = np.append(condition, HARD)[owners]
    chosen = np.flatnonzero(_joined([family.members.is_variable for family in families]))
    if len(chosen):
        columns = _positions(ids[chosen], reading.column_ids)
        threshold = np.concatenate([_thresholds(family) for family in families])[chosen]
        softened = np.isnan(threshold)
        low = np.where(softened, lower[columns], 0.0 - threshold)
        high = np.where(softened, upper[columns], threshold)
        has_rows = np.isin(chosen, owners)
        low[has_rows], high[has_rows] = -np.inf, np.inf
        rows += Rows(selector(columns, len(lower)), low, high, variables.labels.take(columns))
        of_row = np.concatenate([of_row, condition[chosen]])
        freed = columns[softened]
        lower[freed] = np.where(reading.binary[freed], 0.0, -np.inf)
        upper[freed] = np.where(reading.binary[freed], 1.0, np.inf)
    _pin(lower, upper, reading.fixed)
    conditions = Conditions(
        of_row,
        np.repeat(np.arange(len(families)), sizes),
        np.concatenate([np.zeros(0), *(family.weight for family in families)]),
        np.concatenate([np.zeros(0), *(family.cap for family in families)]),
        [key for family in families for key in family.keys],
    )
    hard = replace(variables, lower=lower, upper=upper)
    specs = tuple(family.spec for family in families)
    return Spec(hard, rows, (reading.objective,), conditions, specs, logic=logic)


def _joined(parts: Sequence[Indices | Mask]) -> Indices:
    return np.concatenate([np.zeros(0, dtype=np.int64), *parts])


def _thresholds(family: Resolved) -> Vector:
    """For each member; NaN where it is softened and not sparsified."""
    return np.full(len(family.members), np.nan) if family.threshold is None else family.threshold


def _positions(ids: Indices, among: Indices) -> Indices:
    """Where each of `ids` stands in `among`, or -1."""
    if not len(among):
        return np.full(len(ids), -1)
    order = np.argsort(among)
    found = order[np.minimum(np.searchsorted(among, ids, sorter=order), len(among) - 1)]
    return np.where(among[found] == ids, found, -1)


def _pin(lower: Vector, upper: Vector, fixed: Vector) -> None:
    """Close the bounds on fixed values. A value outside its hard bounds leaves them crossed."""
    columns = np.flatnonzero(~np.isnan(fixed))
    value = fixed[columns]
    slack = TOLERANCE * np.maximum(1.0, np.abs(value))
    lower[columns] = np.where(lower[columns] > value + slack, lower[columns], value)
    upper[columns] = np.where(upper[columns] < value - slack, upper[columns], value)
