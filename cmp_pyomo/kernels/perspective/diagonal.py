"""The diagonal that the perspective works on: as much as can be taken from a convex quadratic.

    maximise worth @ d   subject to   d >= 0,   matrix − diag(d) positive definite

A barrier method solves this roughly. Each of its points has passed a Cholesky factorisation with
room for rounding, so a bound is valid wherever the method is stopped.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg.lapack import dposv, dpotrf, dpotri

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.work import DIAGONAL_STEP

_ROUNDING = 1e-15
"""Times the order: the share of the diagonal that a Cholesky factorisation can be wrong by."""
_GAPS = 0.5, 0.1, 0.02
"""The barrier's weight leaves about these shares of the objective, one after the other."""
_MOST_STEPS, _CENTRED = 8, 1.0
"""For each weight: the Newton steps, and the squared decrement at which they end."""
_SMALLEST, _HALVINGS = 1e-6, 20
"""The shortest step; and the tries at a first point, each half of the last."""


class Diagonal:
    """`value` is zero unless the matrix is positive definite, its empty lines aside."""

    def __init__(self, matrix: Vector) -> None:
        self._used = np.flatnonzero(matrix.diagonal() > 0)
        self._scale = matrix.diagonal()[self._used]
        roots = np.sqrt(self._scale)
        self._matrix = matrix[np.ix_(self._used, self._used)] / roots / roots[:, None]
        self._size, self._own = len(matrix), np.zeros(len(roots))
        factor = self._factor(self._own) if len(roots) else None
        if factor is not None:
            # No entry can pass the reciprocal of the inverse's.
            self._own = 1 / dpotri(factor, lower=True)[0].diagonal()
            for _ in range(_HALVINGS):
                self._own = self._own / 2
                if self._factor(self._own) is not None:
                    return
            self._own[:] = 0.0

    @property
    def value(self) -> Vector:
        value = np.zeros(self._size)
        value[self._used] = self._own * self._scale
        return value

    def improve(self, worth: Vector) -> Iterator[float]:
        """Yields the work of each step."""
        gain, n = worth[self._used] * self._scale, len(self._own)
        if not (self._own.any() and gain.any()):
            return
        own = self._own * 0.8  # Newton's method is slow near the boundary.
        factor = self._factor(own)
        for gap in _GAPS:
            pull = gain * n / (gap * (gain @ own))
            for _ in range(_MOST_STEPS):
                if factor is None:
                    return
                own, factor, decrement = self._step(own, factor, pull)
                yield DIAGONAL_STEP(n**2, n**3)
                if decrement < _CENTRED:
                    break
            self._own = own

    def _step(self, own: Vector, factor: Vector, pull: Vector) -> tuple[Vector, Vector, float]:
        """Toward the greatest pull @ d + log det(matrix − diag(d)) + Σ log d."""

        def barrier(d: Vector, factor: Vector) -> float:
            return float(pull @ d + 2 * np.log(factor.diagonal()).sum() + np.log(d).sum())

        inverse = dpotri(factor, lower=True)[0]
        slope, hessian = pull - inverse.diagonal() + 1 / own, inverse**2
        hessian[np.diag_indices(len(own))] += own**-2
        _, step, failed = dposv(hessian, slope, lower=True, overwrite_a=True)
        length, before = min(1.0, 0.9 / max(float((-step / own).max()), 0.9)), barrier(own, factor)
        while length > _SMALLEST and not failed:
            trial = own + length * step
            found = self._factor(trial)
            if found is not None and barrier(trial, found) > before:
                return trial, found, float(slope @ step)
            length /= 2
        return own, factor, 0.0

    def _factor(self, own: Vector) -> Vector | None:
        rest = self._matrix.copy()
        rest[np.diag_indices(len(own))] -= own + _ROUNDING * (len(own) + 10)
        factor, failed = dpotrf(rest.T, lower=True, overwrite_a=True)
        return None if failed else factor
