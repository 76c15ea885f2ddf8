"""The unit in which the search measures each condition's excess.

Multiplying a row by a number multiplies its size by the same number, so the user's units for
rows decide nothing; and the columns are balanced first, so those for variables hardly do.
"""

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Matrix, Vector, largest_by_group, scale_rows
from cmp_pyomo.core.scaling import condition_sizes
from cmp_pyomo.core.spec import Spec

_ROUNDS = 4
"""Of balancing, and of whitening. A size need only be roughly right."""
_MOST_FLOPS = 2e8
"""Whitening is skipped beyond rows × columns² of this, about a tenth of a second in all."""
_LIMIT_RANGE = 10.0
"""A row's limit may move its size by at most this factor."""
_RIDGE = 1e-10
"""The share of the largest eigenvalue that keeps dependent columns from dividing by zero."""
_FILLED = 0.3
"""Whitening suits rows that each hold at least this share of the variables."""


def natural_sizes(spec: Spec, x: Vector) -> tuple[Vector, Vector]:
    """Each condition's size by its limits, and by its coefficients. Neither is always better.

    Curved rows are measured by their slope at `x`.
    """
    free = np.flatnonzero(spec.variables.lower < spec.variables.upper)
    matrix = sp.csr_array(spec.rows.jacobian(x)[:, free])
    matrix.data[~np.isfinite(matrix.data)] = 0.0
    matrix, sizes = _balanced(matrix)
    by_limit = _by_limit(spec, sizes)
    soft = matrix[spec.soft_rows]
    m, n = soft.shape
    if 2 * n <= m and m * n * n <= _MOST_FLOPS and soft.nnz >= _FILLED * m * n > 0:
        sizes[spec.soft_rows] *= _whitened_lengths(soft.toarray())
    return condition_sizes(spec, by_limit), condition_sizes(spec, sizes)


def _by_limit(spec: Spec, sizes: Vector) -> Vector:
    """Sizes in proportion to the limits, as far as those stay near the `sizes` by coefficient."""
    sides = spec.sides
    ratio = largest_by_group(np.abs(sides.limit), sides.row, len(sizes)) / sizes
    if not ratio.any():
        return sizes.copy()
    relative = np.clip(ratio / np.median(ratio[ratio > 0]), 1 / _LIMIT_RANGE, _LIMIT_RANGE)
    return np.asarray(sizes * np.where(ratio > 0, relative, 1.0))


def _balanced(matrix: Matrix) -> tuple[Matrix, Vector]:
    """Rows and columns scaled to a like root mean square, and what each row was divided by."""
    sizes = _root_mean_square(matrix)
    matrix = scale_rows(matrix, 1 / sizes)
    for _ in range(_ROUNDS):
        matrix.data /= _root_mean_square(sp.csr_array(matrix.T))[matrix.indices]
        rows = _root_mean_square(matrix)
        matrix, sizes = scale_rows(matrix, 1 / rows), sizes * rows
    return matrix, sizes


def _root_mean_square(matrix: Matrix) -> Vector:
    mean = matrix.power(2).sum(axis=1) / np.maximum(np.diff(matrix.indptr), 1)
    return np.where(mean > 0, np.sqrt(mean), 1.0)


def _whitened_lengths(rows: Vector) -> Vector:
    """The rows' lengths in coordinates in which their directions are evenly spread.

    This is Tyler's iteration. It takes out what all the rows have in common, such as a mean.
    """
    lengths = np.ones(len(rows))
    for _ in range(_ROUNDS):
        unit = rows / lengths[:, None]
        values, vectors = np.linalg.eigh(unit.T @ unit)
        lengths = np.sqrt((rows @ vectors) ** 2 @ (1 / (np.abs(values) + _RIDGE * values[-1])))
        lengths = np.where(lengths > 0, lengths / lengths.mean(), 1.0)
    return lengths
