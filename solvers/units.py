"""Units in which a Program's numbers are all near 1, whatever units its author chose."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Matrix, Vector, largest_by_group, scale_rows
from cmp_pyomo.core.scaling import power_of_two, row_sizes
from cmp_pyomo.core.terms import Quadratic
from cmp_pyomo.solvers.program import Program

_ROUNDS = 12
"""Rows and columns are balanced in turn, and the order of magnitude is all that matters."""
_MILD = 2.0**6
"""A change of units by less than this factor is lost in a solver's own scaling."""
_RANGE = 1e6
"""Beside a coefficient this large, or in a column that is all this small, a dual value that
matters is within a simplex solver's absolute tolerance of zero."""


@dataclass(frozen=True, eq=False)
class Units:
    """What one new unit of each variable, of each row and of the objective is in the old ones.

    They are powers of two, so nothing is rounded. They serve a Program that `is_polyhedral`.
    """

    columns: Vector
    rows: Vector
    cost: float

    @classmethod
    def balancing(cls, program: Program) -> "Units":
        """Least squares on the logarithms of the coefficients, the rows' ends and the bounds."""
        entries, (m, n) = program.matrix.tocoo(), program.matrix.shape
        live = entries.data != 0
        i, j, logs = entries.row[live], entries.col[live], np.log2(np.abs(entries.data[live]))
        ended, ends = _logarithms(program.row_lower, program.row_upper)
        bounded, bounds = _logarithms(program.lower, program.upper)
        by_row, by_column = np.concatenate([i, ended]), np.concatenate([j, bounded])
        movable = np.ones(n, dtype=bool) if program.integer is None else ~program.integer
        columns = np.zeros(n)
        for _ in range(_ROUNDS):
            rows = _means(by_row, np.concatenate([logs + columns[j], ends]), m)
            columns = movable * _means(by_column, np.concatenate([rows[i] - logs, bounds]), n)
        scale = np.exp2(np.round(columns))
        costs = np.maximum(np.abs(program.cost) * scale, program.hessian().diagonal() * scale**2)
        typical = np.median(costs[costs > 0]) if costs.any() else 1.0
        return cls(scale, np.exp2(np.round(rows)), float(power_of_two(np.array(typical))))

    @property
    def are_mild(self) -> bool:
        factors = np.concatenate([self.columns, self.rows, [self.cost]])
        return bool(((factors < _MILD) & (factors > 1 / _MILD)).all())

    def applied(self, program: Program) -> Program:
        stretch = sp.diags_array(self.columns)
        hessian = sp.csr_array(stretch @ program.hessian() @ stretch / self.cost)
        return replace(
            program,
            cost=program.cost * self.columns / self.cost,
            offset=program.offset / self.cost,
            terms=(Quadratic(np.arange(len(self.columns)), hessian),) if program.terms else (),
            lower=program.lower / self.columns,
            upper=program.upper / self.columns,
            matrix=scale_rows(sp.csr_array(program.matrix @ stretch), 1 / self.rows),
            row_lower=program.row_lower / self.rows,
            row_upper=program.row_upper / self.rows,
        )


def is_out_of_range(matrix: Matrix) -> bool:
    """Whether even a simplex solver's optimum on these coefficients calls for an audit."""
    sizes = np.abs(matrix.data)
    if sizes.max(initial=0.0) > _RANGE:
        return True
    if sizes.min(initial=1.0) >= 1 / _RANGE:
        return False
    by_column = largest_by_group(sizes, matrix.indices, matrix.shape[1])
    return bool(((by_column > 0) & (by_column < 1 / _RANGE)).any())


def with_rows_scaled_up(program: Program) -> Program:
    """A solver's feasibility tolerance is absolute, and would swallow a row of tiny numbers."""
    factor = 1 / np.minimum(power_of_two(row_sizes(program)), 1.0)
    return replace(
        program,
        matrix=scale_rows(program.matrix, factor),
        row_lower=program.row_lower * factor,
        row_upper=program.row_upper * factor,
    )


def _logarithms(lower: Vector, upper: Vector) -> tuple[Indices, Vector]:
    """Where the ends are finite and not zero, and the logarithms of their sizes."""
    sizes = np.abs(np.concatenate([lower, upper]))
    places = np.flatnonzero((sizes > 0) & (sizes < np.inf))
    return places % max(1, len(lower)), np.log2(sizes[places])


def _means(groups: Indices, values: Vector, count: int) -> Vector:
    return np.bincount(groups, values, count) / np.maximum(np.bincount(groups, None, count), 1)
