"""A reading of the user's model and its families, put together as a Spec."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cmp_pyomo.core.arrays import Indices, Vector, selector
from cmp_pyomo.core.constants import TOLERANCE
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.families import Resolved
from cmp_pyomo.core.source import Reading
from cmp_pyomo.core.spec import HARD, Conditions, Rows, Spec


def check_disjoint(families: Sequence[Resolved]) -> None:
    """Refuse a member that is in two families. A variable may be softened and sparsified."""
    for k, family in enumerate(families):
        for other in families[:k]:
            shared = np.flatnonzero(np.isin(family.members.ids, other.members.ids))
            if len(shared) and family.spec.sparse == other.spec.sparse:
                raise InputError(
                    f"`{family.members.labels[shared[0]].name}` is in two families, "
                    f"`{other.spec.name}` and `{family.spec.name}`. Leave it out of one with "
                    "exclude=..., or call problem.harden on it first."
                )


def assemble(reading: Reading, families: Sequence[Resolved]) -> Spec:
    """The Spec. Its rows are the model's own, then one for each soft or sparsified variable."""
    check_disjoint(families)
    variables, rows = reading.variables, reading.rows
    lower, upper = variables.lower.copy(), variables.upper.copy()
    of_row, first = np.full(len(rows), HARD), 0
    for family in families:
        members, condition = family.members, first + family.condition
        member = _positions(reading.row_ids, members.ids)
        own = np.flatnonzero(member >= 0)
        of_row[own] = condition[member[own]]
        chosen = members.is_variable
        if chosen.any():
            columns = _positions(members.ids[chosen], reading.column_ids)
            if family.threshold is None:
                ends = variables.lower[columns], variables.upper[columns]
                lower[columns] = np.where(reading.binary[columns], 0.0, -np.inf)
                upper[columns] = np.where(reading.binary[columns], 1.0, np.inf)
            else:
                ends = 0.0 - family.threshold, family.threshold
            rows += Rows(selector(columns, len(lower)), *ends, variables.labels.take(columns))
            of_row = np.concatenate([of_row, condition[chosen]])
        first += len(family.keys)
    _pin(lower, upper, reading.fixed)
    conditions = Conditions(
        of_row,
        np.repeat(np.arange(len(families)), [len(family.keys) for family in families]),
        np.concatenate([np.zeros(0), *(family.weight for family in families)]),
        np.concatenate([np.zeros(0), *(family.cap for family in families)]),
        [key for family in families for key in family.keys],
    )
    hard = replace(variables, lower=lower, upper=upper)
    return Spec(hard, rows, (reading.objective,), conditions, tuple(f.spec for f in families))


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
