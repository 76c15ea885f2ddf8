"""linopy's labelled arrays as flat ones, in the order of their labels."""

from collections.abc import Sequence
from typing import Any

import linopy
import numpy as np
from numpy.typing import NDArray

from cmp_pyomo.core.arrays import Indices, Mask
from cmp_pyomo.core.errors import UnsupportedError
from cmp_pyomo.core.logic import Indicator
from cmp_pyomo.frontends.library_reading import Listing, ends_of

MASKED = -1
"""The label of a variable, a row or a term that is not there."""


def stated_rows(constraint: Any) -> Mask:
    """The rows that linopy gives a solver: unmasked, with a variable and with a finite side."""
    stated = constraint.labels.values.ravel() != MASKED
    if isinstance(constraint, linopy.constraints.Constraint):
        stated &= (terms_of(constraint, "vars") != MASKED).any(axis=1)
    limit = per_label(constraint, constraint.rhs)
    if (open_ended := np.flatnonzero(stated & np.isinf(limit))).size:
        lower, upper = ends_of(
            per_label(constraint, constraint.sign)[open_ended], limit[open_ended]
        )
        stated[open_ended] = (lower > -np.inf) | (upper < np.inf)
    return np.asarray(stated)


def indicators_of(constraint: Any, stated: Mask, first: int, columns: Listing) -> list[Indicator]:
    """Those of the rows from `first` on."""
    data = constraint.mutable().data
    labels, values = (per_label(constraint, data[f"binary_{p}"])[stated] for p in ("var", "val"))
    pairs = zip(columns_of(labels, columns, constraint.name).tolist(), values, strict=True)
    return [Indicator(row, j, int(value)) for row, (j, value) in enumerate(pairs, first)]


def set_labels(variable: Any) -> Any:
    """The labels of a variable's special ordered sets: a line for each, in order along it."""
    return variable.labels.transpose(..., variable.attrs["sos_dim"])


def per_label(array: Any, part: Any) -> Any:
    """One value of `part` for each of the array's labels, flattened in their order."""
    return part.variable.set_dims(dict(array.labels.sizes)).values.ravel()


def terms_of(constraint: Any, part: str) -> Any:
    """A line of terms for each of the constraint's labels."""
    labels, terms = constraint.labels, getattr(constraint, part).variable
    width = terms.sizes[constraint.term_dim]
    sizes = {**labels.sizes, constraint.term_dim: width}
    return terms.set_dims(sizes).values.reshape(labels.size, width)


def columns_of(labels: Any, columns: Listing, where: str) -> Indices:
    found = columns.find(-1 - labels.astype(np.int64))
    if (found < 0).any():
        raise UnsupportedError(
            f"`{where}` has a variable that was removed from the linopy model. State it again."
        )
    return found


def unmasked(labels: Any) -> Indices:
    return np.asarray(labels[labels != MASKED], dtype=np.int64)


def joined(parts: Sequence[Any], kind: Any) -> NDArray[Any]:
    return np.concatenate([np.zeros(0, dtype=kind), *parts]).astype(kind, copy=False)
