"""The rows of a Form that the interior-point method works on.

Few hard rows are near their limits. The others would cost most of each iteration, and their
barriers would double the number of iterations, so they join only when an iterate nears them.
So do the squared hinges that are below their limits, since those cost nothing there.
"""

import numpy as np

from cmp_pyomo.core.arrays import Indices, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.work import SPARSE_ENTRY
from cmp_pyomo.kernels.interior.form import Form

_FEWEST_ROWS, _ROWS_A_COLUMN = 500, 1.5
"""The hard rows to begin with: so many, or so many for each variable."""
_WORTH_IT = 6.0
"""With fewer than this multiple of those, all the rows are taken."""
_JOINING = 0.5
"""At most this share of those join at one iteration."""
_NEARING = 0.5
"""A row joins once it has less than this share of the room that it had an iteration before."""


class Shortlist:
    def __init__(self, whole: Form, x: Vector, z: Vector, clock: Clock) -> None:
        self._whole, self._clock = whole, clock
        self._count = int(max(_FEWEST_ROWS, _ROWS_A_COLUMN * len(x)))
        is_idle = whole.curvature > 0
        if is_idle.any():
            is_idle &= self._sides_at(x) < 0
        self._waiting = np.flatnonzero(is_idle | ((whole.cap == 0) & ~whole.equal))
        self.rows: Indices = np.arange(len(z))
        """Their places in the whole Form."""
        self.form = whole
        if len(self._waiting) <= _WORTH_IT * self._count:
            self._waiting = self._waiting[:0]
            return
        self._root, self._sides = np.sqrt(whole.stiffness[1]), self._sides_at(x)
        urgency = (self._sides * self._root + z / self._root)[self._waiting]
        self._waiting = self._waiting[np.argsort(-urgency, kind="stable")[self._count :]]
        self._choose(np.setdiff1d(self.rows, self._waiting))

    def spread(self, z: Vector) -> Vector:
        """Multipliers for the whole Form, from those of these rows."""
        spread = np.zeros(len(self._whole.limit))
        spread[self.rows] = z
        return spread

    def extend(self, x: Vector) -> bool:
        """If `x` breaks a row that waits, add the rows that it breaks or nears, and say so."""
        if not len(self._waiting):
            return False
        before, self._sides = self._sides[self._waiting], self._sides_at(x)
        sides = self._sides[self._waiting]
        if not (sides > 0).any():
            return False
        due = np.flatnonzero(sides > _NEARING * np.minimum(before, 0.0))
        order = np.argsort(-(sides * self._root[self._waiting])[due], kind="stable")
        due = due[order[: int(_JOINING * self._count)]]
        self._choose(np.concatenate([self.rows, self._waiting[due]]))
        self._waiting = np.delete(self._waiting, due)
        return True

    def _sides_at(self, x: Vector) -> Vector:
        self._clock.charge(SPARSE_ENTRY * self._whole.matrix.nnz)
        return np.asarray(self._whole.matrix @ x - self._whole.limit)

    def _choose(self, rows: Indices) -> None:
        self.rows, self.form = rows, self._whole.on_rows(rows)
        self._clock.charge(12 * SPARSE_ENTRY * self.form.matrix.nnz)
