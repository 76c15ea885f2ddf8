"""A Program's values and exact sparse derivatives, as cyipopt asks for them."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from cmp_pyomo.core.arrays import Indices, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.terms import Quadratic, Smooth
from cmp_pyomo.solvers.program import Program


class Callbacks:
    """The methods have the names that cyipopt looks for.

    The objective counts as one more row, after the others. All quadratics are held as one list
    of entries, because an MPCC has one for each condition.
    """

    def __init__(self, program: Program, clock: Clock) -> None:
        self._program, self._clock = program, clock
        self.iterations = 0
        self._m = m = len(program.row_lower)
        parts = [*program.curves.items(), *((m, term) for term in program.terms)]
        self._general = [(row, part) for row, part in parts if not isinstance(part, Quadratic)]
        x = program.inner_point()
        squares = _entries([(row, part) for row, part in parts if isinstance(part, Quadratic)], x)
        self._row, self._i, self._j, self._q = squares

        self._linear = linear = program.matrix.tocoo()
        rows = _joined([linear.row, self._row, *([r] * len(p.columns) for r, p in self._general)])
        columns = _joined([linear.col, self._i, *(part.columns for _, part in self._general)])
        self._in_rows = rows < m
        self._jacobian = _Pattern(rows[self._in_rows], columns[self._in_rows])
        self._gradient_columns = columns[~self._in_rows]

        others = _entries(self._general, x)
        self._owner, i, j = (_joined(pair) for pair in zip(squares[:3], others[:3], strict=True))
        self._lower_half = i >= j
        self._hessian = _Pattern(i[self._lower_half], j[self._lower_half])

    def objective(self, x: Vector) -> float:
        return self._program.value(x)

    def gradient(self, x: Vector) -> Vector:
        slopes = self._slopes(x)[~self._in_rows]
        return self._program.cost + np.bincount(self._gradient_columns, slopes, len(x))

    def constraints(self, x: Vector) -> Vector:
        squares = np.bincount(self._row, self._q * x[self._i] * x[self._j], self._m + 1)
        values: Vector = self._program.matrix @ x + squares[:-1] / 2
        for row, part in self._general:
            if row < self._m:
                values[row] += part.value(x)
        return values

    def jacobianstructure(self) -> tuple[Indices, ...]:
        return self._jacobian.places

    def jacobian(self, x: Vector) -> Vector:
        return self._jacobian.add_up(self._slopes(x)[self._in_rows])

    def hessianstructure(self) -> tuple[Indices, ...]:
        return self._hessian.places

    def hessian(self, x: Vector, multipliers: Vector, factor: float) -> Vector:
        values = np.concatenate([self._q, *(part.hessian(x).data for _, part in self._general)])
        weighted = values * np.append(multipliers, factor)[self._owner]
        return self._hessian.add_up(weighted[self._lower_half])

    def intermediate(self, *_: Any) -> bool:
        self.iterations += 1
        return not self._clock.out_of_time

    def _slopes(self, x: Vector) -> Vector:
        general = (part.gradient(x) for _, part in self._general)
        return np.concatenate([self._linear.data, self._q * x[self._j], *general])


def _joined(parts: Iterable[Any]) -> Indices:
    return np.concatenate([[], *parts]).astype(np.int64)


def _entries(
    parts: list[tuple[int, Smooth]], x: Vector
) -> tuple[Indices, Indices, Indices, Vector]:
    """The Hessians at `x`, as the row that owns each entry, its two columns, and its value."""
    blocks = [(row, part.columns, part.hessian(x)) for row, part in parts]
    return (
        _joined(np.full(block.nnz, row) for row, _, block in blocks),
        _joined(columns[block.row] for _, columns, block in blocks),
        _joined(columns[block.col] for _, columns, block in blocks),
        np.concatenate([[], *(block.data for _, _, block in blocks)]),
    )


class _Pattern:
    """A fixed sparsity pattern in which a place may be named more than once."""

    def __init__(self, rows: Indices, columns: Indices) -> None:
        width = int(columns.max(initial=0)) + 1
        places, self._slot = np.unique(rows * width + columns, return_inverse=True)
        # Ipopt rejects a pattern with no entry.
        self.places = np.divmod(places if len(places) else np.zeros(1, dtype=np.int64), width)

    def add_up(self, values: Vector) -> Vector:
        return np.bincount(self._slot, values, len(self.places[0])).astype(float)
