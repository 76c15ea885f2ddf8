"""A convex, piecewise quadratic objective, in the form that work on a few columns needs.

    f(z) = ½ zᵀ G z + cost @ z + constant + ½ ‖(H z − limit)⁺‖²,    x = scale · z

The scale gives G + HᵀH a unit diagonal, so that no tolerance depends on the user's units.
"""

from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Mask, Matrix, Vector, scale_rows
from cmp_pyomo.core.clock import Clock, Meter
from cmp_pyomo.core.dense import column_squares
from cmp_pyomo.core.spec import Objective
from cmp_pyomo.core.step import StepResult
from cmp_pyomo.core.terms import LeastSquares, Quadratic, SquaredHinge
from cmp_pyomo.core.work import CALL, ENTRY
from cmp_pyomo.kernels.box.gram import gram_of

_GATHERED = 20_000
"""Up to so many entries, NumPy combines the rows of a sparse matrix sooner than SciPy."""


class Loss:
    def __init__(self, objective: Objective) -> None:
        n = len(objective.linear)
        squares, target, weight = _stacked(objective, hinged=False)
        hinges, limit, steepness = _stacked(objective, hinged=True)
        hinges, self.limit = scale_rows(hinges, np.sqrt(steepness)), np.sqrt(steepness) * limit
        parts = [term.spread(n) for term in objective.terms if isinstance(term, Quadratic)]
        quadratic = sum(parts, sp.csr_array((n, n)))
        plain = quadratic.diagonal() + column_squares(squares, weight)
        whole = plain + column_squares(hinges, np.ones(len(limit)))
        self.scale: Vector = np.where(whole > 0, whole, 1.0) ** -0.5
        self.cost: Vector = self.scale * (objective.linear - (weight * target) @ squares)
        self.constant = objective.constant + 0.5 * float(weight @ target**2)
        self.hinges: Matrix = sp.csr_array(hinges @ sp.diags_array(self.scale))
        self.hinge_columns: Matrix = sp.csr_array(self.hinges.T)
        self._diagonal: Vector = plain * self.scale**2
        self.gram = gram_of(quadratic, squares, weight, self.scale)
        self.relaxed: dict[bytes, StepResult] = {}
        """The first step that was solved and checked. Each point of a frontier asks for it."""
        self.latest = np.zeros(n)
        """The last point that a search has offered. The step that checks it starts there."""

    def __len__(self) -> int:
        return len(self.scale)

    def overshoot(self, z: Vector) -> Vector:
        """H z − limit."""
        return _combined(self.hinge_columns, z) - self.limit if len(self.limit) else self.limit

    def at(self, z: Vector) -> tuple[float, Vector, Vector]:
        """The value, the gradient and the overshoot."""
        curved = self.gram.times(z)
        value, gradient = self.constant + float(z @ (0.5 * curved + self.cost)), curved + self.cost
        overshoot = self.overshoot(z)
        if len(overshoot):
            over = np.maximum(overshoot, 0.0)
            value += 0.5 * float(over @ over)
            gradient += _combined(self.hinges, over)
        return value, gradient, overshoot

    def work_at(self, columns: int) -> float:
        """What `at` costs at a point with so many nonzeros."""
        calls = 60 if len(self.limit) else 8
        return float(self.gram.work(columns) + ENTRY * self.hinges.nnz + CALL * calls)

    def block(self, rows: Indices, active: Mask, columns: Indices | None = None) -> Vector:
        """A part of the Hessian, while the `active` hinges are over their limits.

        Without `columns` it is the square part on `rows`.
        """
        block = self.gram.block(rows, rows if columns is None else columns)
        if active.any():
            own = self.hinged(rows, active)
            block += own @ (own if columns is None else self.hinged(columns, active)).T
        return np.asarray(block)

    def hinged(self, columns: Indices, active: Mask) -> Vector:
        """A row for each of `columns`, with its entries in the `active` hinges."""
        if not active.any():
            return np.zeros((len(columns), 0))
        return np.asarray(self.hinges[np.flatnonzero(active)][:, columns].toarray().T)

    def lines(self, columns: Indices, active: Mask) -> Vector:
        """Those rows of the whole Hessian."""
        lines = self.gram.lines(columns)
        if len(columns) == 1 and len(active):
            lines[0] += _combined(self.hinges, line_of(self.hinge_columns, columns[0]) * active)
        elif active.any():
            rows = self.hinges[np.flatnonzero(active)]
            lines += (rows.T @ rows[:, columns].toarray()).T
        return np.asarray(lines)

    def diagonal(self, active: Mask) -> Vector:
        if not active.any():
            return self._diagonal.copy()
        return self._diagonal + column_squares(self.hinges, active.astype(float))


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


def _combined(matrix: Matrix, weights: Vector) -> Vector:
    """weights @ matrix, from only the rows that it needs. SciPy is slow to start on a few."""
    rows = weights.nonzero()[0]
    starts = matrix.indptr[rows]
    lengths = matrix.indptr[rows + 1] - starts
    total = int(lengths.sum())
    if total > _GATHERED:
        return np.asarray(weights[rows] @ matrix[rows])
    places = np.arange(total) + (starts - lengths.cumsum() + lengths).repeat(lengths)
    entries = matrix.data.take(places) * weights[rows].repeat(lengths)
    return np.bincount(matrix.indices.take(places), entries, matrix.shape[1]).astype(float)


def _stacked(objective: Objective, *, hinged: bool) -> tuple[Matrix, Vector, Vector]:
    """The sums of squares of one kind, as ½ Σ weight · (matrix @ x − target)²."""
    n, none = len(objective.linear), np.zeros(0)
    terms = [
        term
        for term in objective.terms
        if isinstance(term, LeastSquares) and isinstance(term, SquaredHinge) == hinged
    ]
    matrices = [term.spread(n) for term in terms] or [sp.csr_array((0, n))]
    return (
        matrices[0] if len(matrices) == 1 else sp.vstack(matrices, format="csr"),
        np.concatenate([none, *(term.target for term in terms)]),
        2 * np.concatenate([none, *(term.weight for term in terms)]),
    )
