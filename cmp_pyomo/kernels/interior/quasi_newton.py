"""Limited-memory BFGS within bounds, and the line search that goes with it."""

from collections import deque
from collections.abc import Callable

import numpy as np

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.kernels.interior.dense import dot

_MEMORY = 10
_SHORTENINGS = 8
"""A step that the bounds turn uphill is quartered, at most so many times."""
_SECANTS, _FLAT = 8, 0.02
"""A line search ends after so many trials, or at this share of its first slope."""


class QuasiNewton:
    """Bertsekas's two-metric projection: variables about to reach a bound follow the gradient."""

    def __init__(self, lower: Vector, upper: Vector, diagonal: Vector) -> None:
        """`diagonal` is about that of the second derivative."""
        self._lower, self._upper, self._inverse = lower, upper, 1 / diagonal
        self._pairs: deque[tuple[Vector, Vector, float]] = deque(maxlen=_MEMORY)
        self._scale = 1.0

    def step(self, x: Vector, slope: Vector) -> tuple[Vector, float] | None:
        """A step downhill, and the multiple of it that the bounds allow. None at a minimum."""
        plain = -self._scale * self._inverse * slope
        self._free = free = (x + plain > self._lower) & (x + plain < self._upper)
        wanted = np.where(free, self._direction(slope * free), plain)
        for trial in [*(wanted / 4**k for k in range(_SHORTENINGS)), plain]:
            step = np.clip(x + trial, self._lower, self._upper) - x
            if dot(step, slope) < 0:
                moving = np.flatnonzero(step)
                ends = np.where(step > 0, self._upper, self._lower)[moving]
                return step, max(1.0, float(np.min((ends - x[moving]) / step[moving])))
        return None

    def learn(self, step: Vector, change: Vector) -> None:
        """The step that was taken, and the change in the gradient along it."""
        change = change * (self._free | (step != 0))
        curvature = dot(step, change)
        if curvature > 0:
            self._pairs.append((step, change, 1 / curvature))
            self._scale = curvature / dot(change, self._inverse * change)

    def _direction(self, slope: Vector) -> Vector:
        q, shares = -slope, []
        for step, change, inverse in reversed(self._pairs):
            shares.append(inverse * dot(step, q))
            q -= shares[-1] * change
        q *= self._scale * self._inverse * self._free
        for (step, change, inverse), share in zip(self._pairs, reversed(shares), strict=True):
            q += (share - inverse * dot(change, q)) * step
        return q


def step_length(slope_at: Callable[[float], float], first: float, longest: float) -> float:
    """Near the minimum of a convex function on [0, longest], whose slope at 0 is `first` < 0."""
    low, low_slope, high, high_slope, length = 0.0, first, np.inf, np.inf, 1.0
    for _ in range(_SECANTS):
        slope = slope_at(length)
        if abs(slope) <= -_FLAT * first or (slope < 0 and length >= longest):
            return length
        if slope < 0:
            low, low_slope, high_slope = length, slope, high_slope / 2
        else:
            # Halving the slope at the end that stays keeps a kink from stalling the secants.
            low_slope /= 1 + (high < np.inf)
            high, high_slope = length, slope
        if high < np.inf:
            length = low - low_slope * (high - low) / (high_slope - low_slope)
        else:
            length = min(longest, length * first / min(first - slope, first / 10))
    return length
