"""Natural sizes of rows, conditions and objectives, so that the user's units decide nothing."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from cmp_pyomo.core.arrays import Matrix, Vector, largest_by_group
from cmp_pyomo.core.spec import Objective, Spec
from cmp_pyomo.core.terms import Quadratic, Smooth

_SMALLEST_UNIT = 2.0**-30
"""Costs are never scaled up by more, which would push the penalties out of a solver's range."""


class HasRows(Protocol):
    @property
    def matrix(self) -> Matrix: ...

    @property
    def curves(self) -> Mapping[int, Smooth]: ...


def power_of_two(values: Vector) -> Vector:
    """The nearest powers of two, by which numbers can be scaled with no rounding."""
    return np.exp2(np.round(np.log2(values)))


def largest_entries(matrix: Matrix) -> Vector:
    """The size of each row's largest entry, or 1 for an empty row."""
    sizes, filled = np.ones(matrix.shape[0]), np.flatnonzero(np.diff(matrix.indptr))
    if len(filled):
        sizes[filled] = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[filled])
    return np.where(sizes > 0, sizes, 1.0)


def row_sizes(rows: HasRows) -> Vector:
    """Each row's largest coefficient; 1 for a curved row and for a constant one."""
    sizes = largest_entries(rows.matrix)
    sizes[list(rows.curves)] = 1.0
    return sizes


def condition_sizes(spec: Spec, sizes: Vector) -> Vector:
    """The largest of the `sizes` of each condition's rows."""
    soft = spec.soft_rows
    return largest_by_group(sizes[soft], spec.conditions.of_row[soft], len(spec.conditions))


def objective_unit(objective: Objective) -> float:
    """What to divide an objective of tiny coefficients by, for a solver's absolute tolerances."""
    largest = float(np.abs(objective.linear).max(initial=0.0))
    for term in objective.terms:
        size = np.abs(term.matrix.data).max(initial=0.0) if isinstance(term, Quadratic) else 1.0
        largest = max(largest, size)
    if not 0 < largest < 1:
        return 1.0
    return max(float(power_of_two(np.array(largest))), _SMALLEST_UNIT)
