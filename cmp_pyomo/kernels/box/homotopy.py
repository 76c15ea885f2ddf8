"""The minimiser of a Loss, followed while some columns are let in or driven to zero.

It moves along straight lines. Where a variable meets a bound or wants to leave one, the swept
matrix changes by one rank. Those terms are kept apart from it, so a trial that fails costs no
update, and several trials can go on from one.
"""

import copy
import math

import numpy as np
from scipy.linalg.lapack import dpotrs

from cmp_pyomo.core.arrays import Indices, Vector
from cmp_pyomo.core.work import CALL, DENSE_ENTRY, ENTRY
from cmp_pyomo.kernels.box.newton import cholesky
from cmp_pyomo.kernels.box.sweeps import RIDGE, Swept

_SLACK = 1e-11
"""A bound may be passed by this share of the point's size, so that no step has length zero."""
_MOST_PIVOTS = 2
"""For each slot. A longer path is cycling."""
_LASTING = 0.04
"""The share of the present curvature that is expected to last to the end of a path."""


class Trial:
    """A minimiser near that of `swept`, which stays as it is until `accept`."""

    def __init__(self, swept: Swept, lower: Vector, upper: Vector) -> None:
        """`lower` and `upper` are the bounds of the Loss's columns, zero for those that are out."""
        self._swept, self.value = swept, swept.value
        self._lower = np.append(lower, 0.0)[swept.column]
        self._upper = np.append(upper, np.inf)[swept.column]
        self._basic, self._z, self._slope = swept.basic.copy(), swept.z.copy(), swept.slope.copy()
        # The matrix is now S − Σ sign · term termᵀ, with −2 or +2 on the diagonal of each change.
        self._terms, self._signs, self._count = np.empty((256, len(self._z))), np.empty(256), 0
        self._slack = _SLACK * (float(np.abs(self._z).max(initial=0.0)) or 1.0)
        swept.clock.charge(20 * CALL)

    def branch(self) -> "Trial":
        """A copy. It shares the terms, so only the last branch of a Trial can go on."""
        other = copy.copy(self)
        other._lower, other._upper = self._lower.copy(), self._upper.copy()
        other._basic, other._z, other._slope = (
            self._basic.copy(),
            self._z.copy(),
            self._slope.copy(),
        )
        return other

    def accept(self) -> None:
        self._swept.move(self._basic, self._z, self._slope, self.value)

    def rise(self, slots: Indices) -> float:
        """What holding these at zero would cost if no other variable met or left a bound."""
        z, moving = self._z[slots], self._basic[slots]
        cost, own = float(-self._slope[slots] @ z), slots[moving]
        self._swept.clock.charge(25 * CALL)
        if len(own):
            terms = self._terms[: self._count, own]
            block = (terms.T * self._signs[: self._count]) @ terms
            block -= self._swept.matrix[own[:, None], own]
            block.flat[:: len(own) + 1] += 2.0 * ~self._swept.basic[own]
            cost += float(z[moving] @ dpotrs(cholesky(block), z[moving], lower=True)[0]) / 2
        return cost

    def add(self, slots: Indices) -> bool:
        """Reach the minimiser where these have just been freed: a cost on them falls to zero."""
        slope, shift = self._slope[slots], np.zeros(len(self._z))
        can_rise, can_fall = self._upper[slots] > 0, self._lower[slots] < 0
        pull = np.abs(slope * np.where(slope < 0, can_rise, can_fall)).max(initial=0.0)
        shift[slots] = np.where(can_rise & can_fall, -slope, pull * (1.0 * can_rise - can_fall))
        self._slope += shift
        return self._follow(-shift, np.zeros(len(shift)), math.inf)

    def drop(self, slots: Indices, limit: float = math.inf) -> bool:
        """Reach the minimiser with these at zero, unless its value is heading above `limit`."""
        self._lower[slots] = self._upper[slots] = 0.0
        used = slots[self._basic[slots] | (self._z[slots] != 0)]
        change = np.zeros(len(self._z))
        change[used] = -self._z[used]
        for slot in used[self._basic[used]].tolist():
            self._pivot(slot, self._line(slot))
        terms = self._terms[: self._count]
        direction = change[used] @ self._swept.matrix[used]
        direction -= (self._signs[: self._count] * (terms[:, used] @ change[used])) @ terms
        direction[used] += 2.0 * self._swept.basic[used] * change[used]
        return self._follow(direction, change, limit)

    def _follow(self, direction: Vector, change: Vector, limit: float) -> bool:
        """Over one unit of time, the held variables move by `change`, and the rest must follow."""
        basic, z, lower, upper, slack = self._basic, self._z, self._lower, self._upper, self._slack
        state, movable = np.where(basic, -z, self._slope), lower < upper
        least = np.where(basic, -upper, np.where(movable & (z < upper), 0.0, -np.inf)) - slack
        most = np.where(basic, -lower, np.where(movable & (z > lower), 0.0, np.inf)) + slack
        left, value, first, size = 1.0, self.value, self._count, len(z)
        is_done, is_limited = False, limit < math.inf
        with np.errstate(divide="ignore", invalid="ignore"):
            while self._count < first + _MOST_PIVOTS * size:
                rates = np.abs(direction / (np.where(direction > 0, most, least) - state))
                slot = int(rates.argmax())
                step = 1 / float(rates[slot]) if rates[slot] * left > 1 else left
                if is_limited:
                    rate, curvature = float(change @ state), float(change @ direction)
                    if value + left * (rate + _LASTING * left * curvature / 2) > limit:
                        break
                    value += step * (rate + step * curvature / 2)
                state += step * direction
                left -= step
                if is_done := left <= 0:
                    break
                line = self._line(slot)
                pivot, speed = float(line[slot]), float(direction[slot])
                if (-pivot if basic[slot] else pivot) < RIDGE / 2:
                    break
                if basic[slot]:
                    z[slot] = lower[slot] if speed > 0 else upper[slot]
                    state[slot] = 0.0
                    ends = (0.0, np.inf) if speed > 0 else (-np.inf, 0.0)
                else:
                    state[slot], ends = -z[slot], (-upper[slot], -lower[slot])
                least[slot], most[slot] = ends[0] - slack, ends[1] + slack
                self._pivot(slot, line)
                direction -= (speed / pivot) * line
        pivots, held = self._count - first + 5, (self._count + first) / 2
        self._swept.clock.charge(pivots * (10 * CALL + size * (6 * ENTRY + held * DENSE_ENTRY / 3)))
        if is_done:
            self._settle(np.where(basic, -state, z + change), np.where(basic, 0.0, state))
        return is_done

    def _settle(self, z: Vector, slope: Vector) -> None:
        swept, self._slope = self._swept, slope
        self._z = np.clip(z, self._lower, self._upper)
        self.value = swept.value + float((swept.slope + slope) @ (self._z - swept.z)) / 2

    def _line(self, slot: int) -> Vector:
        """One row of the matrix as it is now."""
        terms, swept = self._terms[: self._count], self._swept
        line: Vector = swept.matrix[slot] - (self._signs[: self._count] * terms[:, slot]) @ terms
        line[slot] += 2 * (int(swept.basic[slot]) - int(self._basic[slot]))
        return line

    def _pivot(self, slot: int, line: Vector) -> None:
        """Change the slot's state. Its row `line` becomes the term, but for a factor."""
        if self._count == len(self._terms):
            self._terms, self._signs = np.tile(self._terms, (2, 1)), np.tile(self._signs, 2)
        sign, size = -1.0 if self._basic[slot] else 1.0, max(abs(float(line[slot])), RIDGE / 2)
        line[slot] -= sign
        np.multiply(line, size**-0.5, out=self._terms[self._count])
        self._signs[self._count], self._basic[slot] = sign, sign > 0
        self._count += 1
