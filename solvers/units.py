"""Units in which a Program's numbers are all near 1, whatever units its author chose."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Vector, scale_rows
from cmp_pyomo.core.scaling import power_of_two, row_sizes
from cmp_pyomo.core.terms import LeastSquares, Quadratic
from cmp_pyomo.solvers.program import Program
from cmp_pyomo.solvers.solution import Solution

_ROUNDS = 12
"""Rows and columns are balanced in turn, and the order of magnitude is all that matters."""


@dataclass(frozen=True, eq=False)
class Units:
    """What one new unit of each variable, of each row and of the objective is in the old ones.

    They are powers of two, so nothing is rounded. They serve a Program that `is_conic`.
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
        power = np.ones(len(logs))
        for row, curve in program.curves.items():  # A square counts as a coefficient does.
            assert isinstance(curve, Quadratic)
            own = np.flatnonzero(curve.lengths)
            i, j = np.append(i, np.full(len(own), row)), np.append(j, curve.columns[own])
            logs = np.append(logs, 2 * np.log2(curve.lengths[own]))
            power = np.append(power, np.full(len(own), 2.0))
        ended, ends = _logarithms(program.row_lower, program.row_upper)
        bounded, bounds = _logarithms(program.lower, program.upper)
        by_row, by_column = np.concatenate([i, ended]), np.concatenate([j, bounded])
        movable = np.ones(n, dtype=bool) if program.integer is None else ~program.integer
        columns = np.zeros(n)
        for _ in range(_ROUNDS):
            rows = _means(by_row, np.concatenate([logs + power * columns[j], ends]), m)
            wanted = np.concatenate([(rows[i] - logs) / power, bounds])
            columns = movable * _means(by_column, wanted, n)
        return cls._with_cost(program, np.exp2(np.round(columns)), np.exp2(np.round(rows)))

    @classmethod
    def of_rows(cls, program: Program) -> "Units":
        """The variables as they are, and each row's largest coefficient near 1."""
        return cls._with_cost(program, np.ones(len(program.cost)), power_of_two(row_sizes(program)))

    @classmethod
    def _with_cost(cls, program: Program, columns: Vector, rows: Vector) -> "Units":
        costs = np.abs(program.cost) * columns
        if program.terms:
            costs = np.maximum(costs, program.hessian().diagonal() * columns**2)
        typical = np.median(costs[costs > 0]) if costs.any() else 1.0
        return cls(columns, rows, float(power_of_two(np.array(typical))))

    def applied(self, program: Program) -> Program:
        matrix = scale_rows(program.matrix, 1 / self.rows)
        matrix.data *= self.columns[matrix.indices]
        return replace(
            program,
            cost=program.cost * self.columns / self.cost,
            offset=program.offset / self.cost,
            terms=tuple(self._term(term, self.cost) for term in program.terms),
            lower=program.lower / self.columns,
            upper=program.upper / self.columns,
            matrix=matrix,
            row_lower=program.row_lower / self.rows,
            row_upper=program.row_upper / self.rows,
            curves={i: self._term(curve, self.rows[i]) for i, curve in program.curves.items()},
        )

    def restored(self, found: Solution) -> Solution:
        """A solution of the `applied` Program, in the old units."""
        return Solution(
            found.status,
            None if found.x is None else found.x * self.columns,
            found.objective * self.cost,
            found.bound * self.cost,
            None if found.duals is None else found.duals * self.cost / self.rows,
            None if found.ray is None else found.ray / self.rows,
            found.message,
        )

    def _term(self, term: Any, unit: float) -> Any:
        stretch = sp.diags_array(self.columns[term.columns])
        matrix = term.matrix @ stretch
        matrix = matrix if isinstance(term, LeastSquares) else stretch @ matrix
        return replace(term, matrix=sp.csr_array(matrix)).scaled(1 / unit)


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
