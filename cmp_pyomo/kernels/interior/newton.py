"""The condensed Newton system (G + diag(extra) + Aᵀ diag(weight) A) dx = b.

Near a solution most rows have almost no weight, and many variables are pinned to a bound. The
Cholesky factor leaves both out, and conjugate gradients on the whole system make up for that.
"""

import numpy as np

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.work import NEWTON_SOLVE, SPARSE_ENTRY
from cmp_pyomo.kernels.interior import dense
from cmp_pyomo.kernels.interior.dense import dot
from cmp_pyomo.kernels.interior.form import Form

_PINNED = 30.0
"""A variable whose bound is this many times stiffer than all else is solved for alone."""
_FAINT = 1e-4
"""Rows that together make this share of the diagonal are left out of the factor."""
_SHIFTS = (2e-7, 1e-14, 1e-12, 1e-10, 1e-7, 1e-4)
"""The shares by which the diagonal is raised, in turn, until rounding lets it be factorised.
The first is for single precision, which serves a large system until the weights spread too far."""
_LARGE = 1000
_MOST_ITERATIONS = 25
_SLOW = 10
"""After a solve of more iterations than this, later factors are more exact."""


class Newton:
    def __init__(self, clock: Clock, columns: int) -> None:
        self._clock = clock
        self._boldness = 1.0
        self._slowest = 0
        self._is_single = columns >= _LARGE

    def factorise(self, form: Form, extra: Vector, weight: Vector) -> bool:
        self._form, clock = form, self._clock
        if self._slowest > _SLOW:
            self._boldness /= 1 if self._is_single else 10
            self._is_single = False
        self._extra, self._weight, self._slowest = extra, weight, 0
        self._x = self._image = np.zeros(len(extra))
        own = form.gram.diagonal
        coupled = own + form.squares.T @ weight
        self._diagonal = coupled + extra
        self._free = free = np.flatnonzero(extra * self._boldness < _PINNED * coupled)
        share = weight * (form.squares @ (1 / (own + extra)))
        order = np.argsort(share)
        faint = np.searchsorted(np.cumsum(share[order]), _FAINT * self._boldness * len(free))
        rows = np.sort(order[faint:])
        matrix = form.matrix[rows]
        matrix = matrix if len(free) == len(extra) else matrix[:, free]
        clock.charge(SPARSE_ENTRY * (2 * form.matrix.nnz + 6 * matrix.nnz + 100 * len(weight)))
        for shift in _SHIFTS[not self._is_single :]:
            self._is_single = shift == _SHIFTS[0]
            self._factor = None  # Frees the last one first.
            self._factor = form.gram.triangle(free, np.float32 if self._is_single else np.float64)
            dense.add_gram(self._factor, matrix, weight[rows], clock)
            dense.diagonal(self._factor)[:] = self._diagonal[free] * (1 + shift)
            if dense.factorise(self._factor, clock):
                return True
        return False

    def solve(self, b: Vector, sizes: Vector, allowed: float) -> Vector:
        """A solution with sizes @ |residual| <= allowed. It starts from the last on this factor."""
        x, residual = self._x.copy(), b - self._image
        direction, last, count = np.zeros(len(b)), np.inf, 0
        while count < _MOST_ITERATIONS and (not count or dot(sizes, np.abs(residual)) > allowed):
            towards = self._approximate(residual)
            energy = dot(residual, towards)
            direction, last = towards + energy / last * direction, energy
            image = self._times(direction)
            if energy <= 0 or (curvature := dot(direction, image)) <= 0:
                break
            x += energy / curvature * direction
            residual -= energy / curvature * image
            count += 1
        self._x, self._image, self._slowest = x, b - residual, max(self._slowest, count)
        return x

    def _approximate(self, b: Vector) -> Vector:
        x: Vector = b / self._diagonal
        x[self._free] = dense.solved(self._factor, b[self._free])
        return x

    def _times(self, x: Vector) -> Vector:
        form = self._form
        entries = len(x) ** 2 / 2 + len(self._free) ** 2
        self._clock.charge(NEWTON_SOLVE(form.matrix.nnz, entries))
        rows = form.matrix.T @ (self._weight * (form.matrix @ x))
        return np.asarray(form.gram.times(x) + self._extra * x + rows)
