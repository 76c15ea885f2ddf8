"""A Loss's Hessian, swept on the variables that are off their bounds, and kept so by updates.

A hinge is a square with a slack s >= 0, and the slack is a variable like any column. With B the
basic variables, N the others and K the Hessian, the swept matrix S gives, for any changes,

    (−Δz on B, Δslope on N) = S (Δslope on B, Δz on N).

It holds the columns and the hinges that are likely to matter, each in a slot. A minimiser found
with it may therefore be a little off, and the caller checks it on the Loss.
"""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.blas import dgemm

from cmp_pyomo.core.arrays import Indices, Mask, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.work import BLOCKED_FLOP, CALL, ENTRY
from cmp_pyomo.kernels.box.loss import Loss
from cmp_pyomo.kernels.box.newton import Fit, cholesky

RIDGE = 1e-9
"""Added to each column's unit curvature, so that a dependent column can be swept too."""
_IDLE_COLUMNS, _IDLE_HINGES, _FEWEST_IDLE = 1.5, 1.0, 150
"""So many columns on a bound are held for each basic one, and inactive hinges for each active."""
_MOST_SLOTS = 4000
"""Beyond this many, which take 128 MB, no more idle ones are added."""


class Swept:
    """The matrix at a minimiser. The hinges' slacks come first, and then the columns."""

    def __init__(self, loss: Loss, fit: Fit, lower: Vector, upper: Vector, clock: Clock) -> None:
        """`fit` minimises the Loss between `lower` and `upper`."""
        self.loss, self.clock = loss, clock
        inside, overshoot = (fit.z > lower) & (fit.z < upper), loss.overshoot(fit.z)
        needed = inside | (fit.z != 0)
        spare = max(0, _MOST_SLOTS - int(needed.sum() + fit.active.sum())) // 2
        distance = np.where(lower < upper, np.abs(fit.gradient), np.inf)
        columns = _nearest(needed, distance, _IDLE_COLUMNS, spare)
        self.hinges = _nearest(fit.active, -overshoot, _IDLE_HINGES, spare)
        self._hinge_columns = loss.hinge_columns[:, self.hinges]
        h = self.first = len(self.hinges)
        self.column: Indices = np.concatenate([np.full(h, -1), columns])
        """In each slot; −1 for a slack."""
        self.basic: Mask = np.concatenate([~fit.active[self.hinges], inside[columns]])
        self.z: Vector = np.concatenate([(-overshoot[self.hinges]).clip(0), fit.z[columns]])
        slope = np.concatenate([overshoot[self.hinges], fit.gradient[columns]])
        self.slope: Vector = np.where(self.basic, 0.0, slope)
        self.value = fit.value
        self._entries = np.vstack([np.zeros((h, h)), self._in_hinges(columns)])
        """Each slot's entries in the hinges."""
        self._active = np.flatnonzero(~self.basic[:h])
        self._active_entries = self._entries[:, self._active]
        self._basic_rows: Vector | None = None
        self.matrix = np.zeros((len(self.z), len(self.z)))
        self.matrix[h:] = self._unswept(np.arange(h, len(self.z)))
        self.matrix[:h] = self._entries.T
        self.matrix[range(h), range(h)] = np.where(self.basic[:h], -1.0, 1.0)
        slots = h + np.flatnonzero(inside[columns])
        if len(slots):
            lines = self.matrix[slots]
            factor = cholesky(lines[:, slots])
            lines[range(len(slots)), slots] -= 1
            root = solve_triangular(factor, lines, lower=True, check_finite=False)
            self.matrix -= root.T @ root
            self.matrix[slots, slots] -= 2
        clock.charge(self.matrix.size * (4 * ENTRY + BLOCKED_FLOP * 1.5 * len(slots)) + 200 * CALL)

    def point(self) -> Vector:
        """The value of every column of the Loss."""
        z, held = np.zeros(len(self.loss)), self.column >= 0
        z[self.column[held]] = self.z[held]
        return z

    def hold(self, columns: Indices, unneeded: Mask) -> None:
        """Give each of `columns` a slot, at zero. It may take those of the `unneeded` columns."""
        new = np.setdiff1d(columns, self.column)
        if not len(new):
            return
        vacant = np.append(unneeded, True)[self.column] & ~np.isin(self.column, columns)
        slots = self.first + np.flatnonzero(vacant[self.first :])[: len(new)]
        if lacking := len(new) - len(slots):
            slots = np.append(slots, len(self.z) + np.arange(lacking))
            self._grow(lacking)
        self.column[slots], self._entries[slots] = new, self._in_hinges(new)
        self._active_entries[slots] = self._entries[slots][:, self._active]
        plain, basic = self._unswept(slots), self.first + np.flatnonzero(self.basic[self.first :])
        if self._basic_rows is None:
            self._basic_rows = self.matrix[basic]
        taken = plain[:, basic] @ self._basic_rows
        lines = plain - taken
        lines[:, basic] = -taken[:, basic]
        lines[:, slots] = plain[:, slots] - lines[:, basic] @ plain[:, basic].T
        self.matrix[slots], self.matrix[:, slots] = lines, lines.T
        self._basic_rows[:, slots] = lines[:, basic].T
        used = self.first + np.flatnonzero(self.z[self.first :])
        self.slope[slots] = (
            self.loss.cost[new]
            + self.loss.gram.block(new, self.column[used]) @ self.z[used]
            + self._entries[slots] @ self.slope[: self.first]
        )
        work = lines.size * (8 * ENTRY + BLOCKED_FLOP * 2 * (len(basic) + self.first))
        self.clock.charge(work + ENTRY * len(basic) * len(self.z) + 200 * CALL)

    def move(self, basic: Mask, z: Vector, slope: Vector, value: float) -> None:
        """Go to another minimiser, by one update whose rank is the number of changes of state."""
        slots = np.flatnonzero(basic != self.basic)
        if len(slots):
            lines, sign = self.matrix[slots], np.where(basic[slots], 1.0, -1.0)
            corner = lines[:, slots]
            lines[range(len(slots)), slots] -= sign
            solved = np.linalg.solve(corner, lines)
            dgemm(-1.0, lines.T, solved.T, 1.0, self.matrix.T, trans_b=True, overwrite_c=True)
            self.matrix[slots, slots] -= 2 * sign
        self.basic, self.z, self.slope, self.value = basic, z, slope, value
        self._active = np.flatnonzero(~basic[: self.first])
        self._active_entries, self._basic_rows = self._entries[:, self._active], None
        self.clock.charge(self.matrix.size * (ENTRY + BLOCKED_FLOP * 2 * len(slots)) + 30 * CALL)

    def _unswept(self, slots: Indices) -> Vector:
        """Those columns' rows of the Hessian, swept on the basic slacks only."""
        h, own = self.first, self._entries[slots]
        lines = np.empty((len(slots), len(self.z)))
        lines[:, :h] = own
        lines[:, h:] = self.loss.gram.block(self.column[slots], self.column[h:])
        lines[:, h:] += self._active_entries[slots] @ self._active_entries[h:].T
        lines[range(len(slots)), slots] += RIDGE
        return lines

    def _in_hinges(self, columns: Indices) -> Vector:
        return np.asarray(self._hinge_columns[columns].toarray())

    def _grow(self, more: int) -> None:
        self.matrix = np.pad(self.matrix, (0, more))
        self._entries = np.pad(self._entries, ((0, more), (0, 0)))
        self._active_entries, self._basic_rows = self._entries[:, self._active], None
        self.column, self.basic = np.pad(self.column, (0, more)), np.pad(self.basic, (0, more))
        self.z, self.slope = np.pad(self.z, (0, more)), np.pad(self.slope, (0, more))


def _nearest(needed: Mask, distance: Vector, share: float, most: int) -> Indices:
    """Those that are `needed`, and that `share` of their number from the nearest others."""
    others = np.flatnonzero(~needed & (distance < np.inf))
    count = min(most, max(_FEWEST_IDLE, int(share * needed.sum())))
    return np.union1d(np.flatnonzero(needed), others[np.argsort(distance[others])[:count]])
