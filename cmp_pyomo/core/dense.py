"""Large matrices with few zeros, worked on without a second copy of their entries."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Matrix, Vector

_PIECE = 250_000
"""The entries of a sparse matrix that are worked on at a time."""


def compressed(values: Vector) -> Matrix:
    """`values` in CSR form. If it has no zero, the two share their memory."""
    (m, n), filled = values.shape, values != 0
    kind = np.int32 if values.size < 2**31 else np.int64
    columns = np.broadcast_to(np.arange(n, dtype=kind), (m, n))
    if filled.all():
        entries, lengths = (values.ravel(), columns.flatten()), np.full(m, n)
    else:
        entries, lengths = (values[filled], columns[filled]), np.count_nonzero(filled, axis=1)
    return sp.csr_array((*entries, np.append(0, lengths.cumsum()).astype(kind)), shape=(m, n))


def full_view(matrix: Matrix) -> Vector | None:
    """The matrix as an array in the same memory, if every entry is stored."""
    m, n = matrix.shape
    is_full = matrix.nnz == m * n and matrix.format == "csr" and matrix.has_canonical_format
    return matrix.data.reshape(m, n) if is_full else None


def column_squares(matrix: Matrix, weight: Vector) -> Vector:
    """The sum over each column of its squared entries, each times its row's `weight`."""
    if (full := full_view(matrix)) is not None:
        return np.asarray(np.einsum("i,ij,ij->j", weight, full, full))
    total = np.zeros(matrix.shape[1])
    for rows, own in _pieces(matrix):
        weights = np.repeat(weight[rows], np.diff(matrix.indptr[rows.start : rows.stop + 1]))
        total += np.bincount(matrix.indices[own], weights * matrix.data[own] ** 2, len(total))
    return total


def column_peaks(matrix: Matrix) -> Vector:
    """The largest absolute entry of each column."""
    if (full := full_view(matrix)) is not None:
        return np.asarray(np.maximum(full.max(axis=0, initial=0), -full.min(axis=0, initial=0)))
    peaks = np.zeros(matrix.shape[1])
    for _, own in _pieces(matrix):
        np.maximum.at(peaks, matrix.indices[own], np.abs(matrix.data[own]))
    return peaks


def _pieces(matrix: Matrix) -> Iterator[tuple[slice, slice]]:
    """Runs of rows, each with the places of its entries."""
    m = matrix.shape[0]
    length = max(1, _PIECE * m // max(1, matrix.nnz))
    for first in range(0, m, length):
        last = min(first + length, m)
        yield slice(first, last), slice(matrix.indptr[first], matrix.indptr[last])
