"""Names for the kinds of array that pass between the layers, and small helpers on them."""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Matrix: TypeAlias = Any
"""A SciPy sparse array, in CSR form unless a name says otherwise."""


def selector(columns: Indices, width: int) -> Matrix:
    """The matrix whose row k picks entry `columns[k]` of a vector of length `width`."""
    count = len(columns)
    return sp.csr_array((np.ones(count), columns, np.arange(count + 1)), shape=(count, width))


def widen(matrix: Matrix, width: int) -> Matrix:
    """`matrix` with empty columns added on the right. The data is shared."""
    parts = (matrix.data, matrix.indices, matrix.indptr)
    return sp.csr_array(parts, shape=(matrix.shape[0], width))


def scale_rows(matrix: Matrix, factors: Vector) -> Matrix:
    """A copy of `matrix` with row i multiplied by `factors[i]`."""
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sp.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def largest_by_group(values: Vector, groups: Indices, count: int, floor: float = 0.0) -> Vector:
    """The largest of the `values` in each of `count` groups, and at least `floor`."""
    largest = np.full(count, floor)
    np.maximum.at(largest, groups, values)
    return largest


def largest_activity(matrix: Matrix, lower: Vector, upper: Vector) -> Vector:
    """The most that each row of `matrix` can be on a box."""
    ends = np.where(matrix.data > 0, upper[matrix.indices], lower[matrix.indices])
    terms = np.where(matrix.data == 0, 0.0, ends) * matrix.data
    summands = sp.csr_array((terms, matrix.indices, matrix.indptr), shape=matrix.shape)
    return np.asarray(summands @ np.ones(len(lower)))


def finite_or_none(value: float | None) -> float | None:
    """None in place of an infinite or undefined number, as Pyomo and JSON want it."""
    return float(value) if value is not None and np.isfinite(value) else None
