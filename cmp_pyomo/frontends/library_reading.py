"""A Reading, from the listings and the arrays that another library's model yields."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Mask, Matrix, Vector
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.labels import Labels
from cmp_pyomo.core.source import Reading, open_ends
from cmp_pyomo.core.spec import Objective, Rows, Variables
from cmp_pyomo.core.terms import Quadratic


@dataclass(frozen=True, eq=False)
class Listing:
    """A model's constraints, or its variables, as they stand now."""

    ids: Indices
    """They last while the model changes. A constraint's is at least 0, a variable's below 0."""
    labels: Labels
    objects: Sequence[Any] = ()
    hidden: Sequence[int] = ()
    """The numbers of the library's own auxiliaries, which a target may hold to no effect."""

    def __len__(self) -> int:
        return len(self.ids)

    def __add__(self, other: "Listing") -> "Listing":
        ids, objects = np.concatenate([self.ids, other.ids]), [*self.objects, *other.objects]
        return Listing(ids, self.labels + other.labels, objects, [*self.hidden, *other.hidden])

    def find(self, ids: Indices) -> Indices:
        """The position of each of `ids`, or -1."""
        index, positions = self._lookup
        return np.asarray(positions[index.get_indexer(ids)])

    @cached_property
    def _lookup(self) -> tuple[Any, Indices]:
        index = pd.Index(self.ids)
        first = np.flatnonzero(~index.duplicated())  # PuLP can add a constraint under two names.
        return index[first], np.append(first, -1)


def reading_of(
    rows: Listing,
    columns: Listing,
    matrix: Any,
    ends: tuple[Any, Any],
    bounds: tuple[Any, Any],
    integer: Mask,
    objective: Objective,
    binary: Mask | None = None,
) -> Reading:
    """`matrix` and `ends` are those of the first rows. The others are left empty, for constructs.

    Without `binary`, the binary variables are the integer ones with bounds within 0 and 1.
    """
    variables = Variables(*open_ends(*bounds), integer, columns.labels)
    if binary is None:
        binary = integer & (variables.lower >= 0) & (variables.upper <= 1)
    (lower, upper), matrix = open_ends(*ends), _tidy(matrix)
    free = np.full(len(rows) - len(lower), np.inf)
    matrix.resize(len(rows), len(columns))
    own = Rows(matrix, np.append(lower, -free), np.append(upper, free), rows.labels)
    fixed = np.full(len(columns), np.nan)
    return Reading(variables, own, objective, rows.ids, columns.ids, binary, fixed, columns.objects)


def ends_of(sense: Any, limit: Any) -> tuple[Vector, Vector]:
    """The lower and upper ends of rows whose senses begin with "<", ">" or "="."""
    sense, limit = np.asarray(sense, dtype="U1"), np.asarray(limit, dtype=float)
    return np.where(sense == "<", -np.inf, limit), np.where(sense == ">", np.inf, limit)


def objective_of(cost: Any, constant: float, maximise: bool, products: Any = None) -> Objective:
    """cost @ x + constant + xᵀ products x."""
    sign = -1.0 if maximise else 1.0
    term = None if products is None else quadratic_of(products * sign)
    linear = sign * np.asarray(cost, dtype=float)
    return Objective(linear, sign * constant, () if term is None else (term,), sign)


def quadratic_of(products: Any) -> Quadratic | None:
    """xᵀ products x, as a term on the variables that occur in it."""
    entries = sp.coo_array(products)
    if not np.isfinite(entries.data).all():
        raise InputError("A quadratic coefficient is NaN or infinite. Give finite numbers.")
    columns, place = np.unique(np.append(entries.row, entries.col), return_inverse=True)
    local = sp.csr_array((entries.data, place.reshape(2, -1)), shape=(len(columns),) * 2)
    matrix = _tidy(local + local.T)
    return Quadratic(columns.astype(np.int64), matrix) if matrix.nnz else None


def _tidy(matrix: Any) -> Matrix:
    own = sp.csr_array(matrix, dtype=float, copy=True)
    own.sum_duplicates()
    own.eliminate_zeros()
    return own
