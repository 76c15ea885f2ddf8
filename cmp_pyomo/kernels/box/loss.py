"""A convex, piecewise quadratic objective, in the form that work on a few columns needs.

    f(z) = ½ zᵀ G z + cost @ z + constant + ½ ‖(H z − limit)⁺‖²,    x = scale · z

The scale gives G + HᵀH a unit diagonal, so that no tolerance depends on the user's units.
"""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Mask, Matrix, Vector, scale_rows, selector
from cmp_pyomo.core.clock import Clock, Meter
from cmp_pyomo.core.spec import Objective
from cmp_pyomo.core.terms import LeastSquares, Quadratic, SquaredHinge
from cmp_pyomo.core.work import CALL, ENTRY

_MOST_DENSE = 25_000_000
"""The entries of the largest array that is held dense: 200 MB."""
_DENSE_SHARE = 0.03
"""BLAS beats a sparse product from about this share of nonzeros."""


class Loss:
    """G is held whole where it fits, and else as Q + BᵀB."""

    def __init__(self, objective: Objective) -> None:
        n = len(objective.linear)
        squares, target = _stacked(objective, hinged=False)
        hinges, self.limit = _stacked(objective, hinged=True)
        parts = [term.spread(n) for term in objective.terms if isinstance(term, Quadratic)]
        quadratic = sum(parts, sp.csr_array((n, n)))
        plain = quadratic.diagonal() + _column_squares(squares)
        whole = plain + _column_squares(hinges)
        self.scale: Vector = np.where(whole > 0, whole, 1.0) ** -0.5
        units = sp.diags_array(self.scale)
        self.cost: Vector = self.scale * (objective.linear - squares.T @ target)
        self.constant = objective.constant + 0.5 * float(target @ target)
        self.hinges: Matrix = sp.csr_array(hinges @ units)
        self.hinge_columns: Matrix = sp.csr_array(self.hinges.T)
        self._diagonal: Vector = plain * self.scale**2
        self._quadratic = sp.csr_array(units @ quadratic @ units)
        self._factor: Any = sp.csr_array((squares @ units).T)
        size = n * len(target)
        if _DENSE_SHARE * size <= squares.nnz and size <= max(_MOST_DENSE, 2 * squares.nnz):
            self._factor = self._factor.toarray()
        self._gram: Vector | None = None
        if n * n <= _MOST_DENSE:
            self._gram = _dense(self._factor @ self._factor.T)
            if parts:
                self._gram += self._quadratic.toarray()
            self._factor = None
        self.relaxed: dict[bytes, Vector] = {}
        """The first minimiser found, by its box. Every point of a frontier asks for it again."""

    def __len__(self) -> int:
        return len(self.scale)

    def overshoot(self, z: Vector) -> Vector:
        """H z − limit."""
        if not len(self.limit):
            return self.limit
        used = np.flatnonzero(z)
        return np.asarray(z[used] @ self.hinge_columns[used] - self.limit)

    def at(self, z: Vector) -> tuple[float, Vector, Vector]:
        """The value, the gradient and the overshoot."""
        used = np.flatnonzero(z)
        if self._gram is None:
            curved = self._quadratic @ z + self._factor @ (z[used] @ self._factor[used])
        else:
            curved = z @ self._gram if 3 * len(used) > len(z) else z[used] @ self._gram[used]
        value, gradient = self.constant + float(z @ (0.5 * curved + self.cost)), curved + self.cost
        overshoot = self.overshoot(z)
        if len(overshoot):
            over = np.maximum(overshoot, 0.0)
            value += 0.5 * float(over @ over)
            gradient += self.hinge_columns @ over
        return value, gradient, overshoot

    def work_at(self, columns: int) -> float:
        """What `at` costs at a point with so many nonzeros."""
        product = columns * len(self) if self._gram is not None else self._factor.size
        return float(ENTRY * (product + self.hinges.nnz) + CALL * (60 if len(self.limit) else 8))

    def block(self, rows: Indices, active: Mask, columns: Indices | None = None) -> Vector:
        """A part of the Hessian, while the `active` hinges are over their limits.

        Without `columns` it is the square part on `rows`.
        """
        others = rows if columns is None else columns
        if self._gram is None:
            block = _dense(self._factor[rows] @ self._factor[others].T)
            block += self._quadratic[rows][:, others].toarray()
        else:
            block = self._gram.take(rows[:, None] * len(self) + others)
        if active.any():
            own = self.hinged(rows, active)
            block += own @ (own if columns is None else self.hinged(columns, active)).T
        return np.asarray(block)

    def hinged(self, columns: Indices, active: Mask) -> Vector:
        """A row for each of `columns`, with its entries in the `active` hinges."""
        if not active.any():
            return np.zeros((len(columns), 0))
        return _dense(self.hinge_columns[columns][:, np.flatnonzero(active)])

    def lines(self, columns: Indices, active: Mask) -> Vector:
        """Those rows of the whole Hessian."""
        if self._gram is None:
            lines = _dense(self._factor[columns] @ self._factor.T)
            lines += self._quadratic[columns].toarray()
        else:
            lines = self._gram[columns]
        if len(columns) == 1 and len(active):
            lines[0] += self.hinge_columns @ (line_of(self.hinge_columns, columns[0]) * active)
        elif active.any():
            rows = self.hinges[np.flatnonzero(active)]
            lines += (rows.T @ rows[:, columns].toarray()).T
        return np.asarray(lines)

    def diagonal(self, active: Mask) -> Vector:
        if not active.any():
            return self._diagonal.copy()
        return self._diagonal + _column_squares(self.hinges[np.flatnonzero(active)])


_KEPT: WeakKeyDictionary[Objective, tuple[Meter, Loss]] = WeakKeyDictionary()


def loss_of(objective: Objective, clock: Clock) -> Loss:
    """One Loss serves a whole run. No later run sees it, so that a seed gives one answer."""
    kept = _KEPT.get(objective)
    if kept is None or kept[0] is not clock.meter:
        kept = _KEPT[objective] = clock.meter, Loss(objective)
    return kept[1]


def line_of(matrix: Matrix, row: int) -> Vector:
    """One row as a dense vector. SciPy's indexing takes twenty times as long."""
    line, own = np.zeros(matrix.shape[1]), slice(matrix.indptr[row], matrix.indptr[row + 1])
    line[matrix.indices[own]] = matrix.data[own]
    return line


def _stacked(objective: Objective, *, hinged: bool) -> tuple[Matrix, Vector]:
    """The sums of squares of one kind, as ½ ‖matrix @ x − target‖²."""
    n = len(objective.linear)
    matrices, targets = [sp.csr_array((0, n))], [np.zeros(0)]
    for term in objective.terms:
        if isinstance(term, LeastSquares) and isinstance(term, SquaredHinge) == hinged:
            root = np.sqrt(2 * term.weight)
            matrices.append(scale_rows(term.matrix, root) @ selector(term.columns, n))
            targets.append(root * term.target)
    return sp.vstack(matrices, format="csr"), np.concatenate(targets)


def _column_squares(matrix: Matrix) -> Vector:
    return np.bincount(matrix.indices, matrix.data**2, matrix.shape[1]).astype(float)


def _dense(matrix: Any) -> Vector:
    return np.asarray(matrix.toarray() if sp.issparse(matrix) else matrix)
