"""The quadratic model of a Loss, swept on the support, and updated by one rank at a time.

With K the Hessian and S the basic columns, it holds K_SS⁻¹, the coefficients K_SS⁻¹ K_S: of every
column on the basic ones, and what is left of each column's square. From those, the effect of any
swap of one column for another takes a few operations on vectors.
"""

import numpy as np
from scipy.linalg.blas import dger

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.work import CALL, ENTRY, FLOP
from cmp_pyomo.engines.subsets.fits import DEPENDENT, Subset, Subsets
from cmp_pyomo.kernels.box.loss import line_of

_SPARE = 16
"""Room for so many more basic columns is made at a time."""


class Tableau:
    """`z` minimises the model over the `basic` columns, and `value` is the model's there."""

    def __init__(self, subsets: Subsets, subset: Subset) -> None:
        fit, loss = subset.fit, subsets.loss
        self._loss, self._clock = loss, subsets.clock
        self.z, self.gradient, self.value = fit.z.copy(), fit.gradient.copy(), fit.value
        self.active = fit.active.copy()
        self.basic = subsets.inside(self.z)
        k, n = len(self.basic), len(loss)
        lines = loss.lines(self.basic, self.active)
        # One array for both, so that a pivot is one call: n coefficients, then the inverse.
        self._table = np.zeros((k + _SPARE, n + k + _SPARE))
        self._table[:k, n : n + k] = subsets.inverse(self.basic, self.active)
        self._table[:k, :n] = self.inverse @ lines
        self.rest = loss.diagonal(self.active) - np.einsum("ij,ij->j", lines, self.coefficients)
        slope = self.gradient[self.basic]
        move = -(self.inverse @ slope)
        self.z[self.basic] += move
        self.gradient += move @ lines
        self.value += float(slope @ move) / 2
        self._clock.charge(lines.size * (2 * FLOP * k + 6 * ENTRY))

    @property
    def coefficients(self) -> Vector:
        return self._table[: len(self.basic), : len(self.z)]

    @property
    def inverse(self) -> Vector:
        k, n = len(self.basic), len(self.z)
        return self._table[:k, n : n + k]

    def leave(self, place: int, at: float = 0.0) -> None:
        """Hold the basic column in `place` at a value. The last one takes its place."""
        table, n, last = self._table, len(self.z), len(self.basic) - 1
        line, column = table[place].copy(), self.basic[place]
        pivot = max(line[n + place], 1.0)
        own, shift = line[n : n + last + 1], (self.z[column] - at) / pivot
        self.z[self.basic] -= shift * own
        self.z[column] = at
        self.gradient -= shift * line[:n]
        self.rest += line[:n] ** 2 / pivot
        self.value += shift * shift * pivot / 2
        self._add(-1 / pivot, own, line)
        table[place] = table[last]
        table[:, n + place] = table[:, n + last]
        table[last], table[:, n + last] = 0.0, 0.0
        self.basic[place] = self.basic[last]
        self.basic = self.basic[:last]

    def enter(self, column: int) -> bool:
        """Make `column` basic, unless it depends on those that are."""
        n, k = len(self.z), len(self.basic)
        if k == len(self._table):
            self._table = np.pad(self._table, (0, _SPARE))
        row = self._loss.lines(np.array([column]), self.active)[0]
        line = self._residual(row)
        # The table has these coefficients too, but updates that mix the two copies blow up.
        own = -line[n : n + k]
        pivot = row[column] - float(row[self.basic] @ own)
        self._clock.charge(self._loss.work_at(1) / 2)
        if pivot <= DEPENDENT:
            self.rest[column] = 0.0
            return False
        line[n + k] = 1.0
        shift = -self.gradient[column] / pivot
        self.z[self.basic] -= shift * own
        self.z[column] += shift
        self.gradient += shift * line[:n]
        self.rest -= line[:n] ** 2 / pivot
        self.value -= shift * shift * pivot / 2
        self._add(-1 / pivot, own, line)
        self._table[k] = line / pivot
        self.basic = np.append(self.basic, column)
        return True

    def switch(self, hinge: int) -> bool:
        """Put a hinge into the model or take it out, unless the basis would be singular."""
        n, k = len(self.z), len(self.basic)
        row = line_of(self._loss.hinges, hinge)
        line = self._residual(row)
        own = -line[n : n + k]
        pivot = (-1.0 if self.active[hinge] else 1.0) + float(row[self.basic] @ own)
        if abs(pivot) < DEPENDENT**0.5:
            return False
        shift = (float(row @ self.z) - self._loss.limit[hinge]) / pivot
        self.z[self.basic] -= shift * own
        self.gradient += shift * line[:n]
        self.rest += line[:n] ** 2 / pivot
        self.value += shift * shift * pivot / 2
        self._add(1 / pivot, own, line)
        self.active[hinge] ^= True
        return True

    def _residual(self, line: Vector) -> Vector:
        """What the basic columns leave of `line`, and then −K_SS⁻¹ line_S."""
        weights = line[self.basic]
        used = np.flatnonzero(weights)
        if 4 * len(used) < len(weights):
            residual = -weights[used] @ self._table[used]
        else:
            residual = -weights @ self._table[: len(weights)]
        residual[: len(line)] += line
        self._clock.charge(8 * CALL + ENTRY * len(used) * len(line) / 4)
        return np.asarray(residual)

    def _add(self, factor: float, own: Vector, line: Vector) -> None:
        if len(own):
            dger(factor, line, own, a=self._table[: len(own)].T, overwrite_a=True)
        self._clock.charge(12 * CALL + ENTRY * len(line) * (4 + len(own) / 4))
