"""Which variable the tree branches on, and which it can fix without branching."""

import numpy as np

from cmp_pyomo.core.arrays import Indices, Mask, Vector

_PRIOR = 0.1
"""The mean gain of all variables counts as this many trials of each."""
_LEAST_GAIN = 1e-6
"""Beside the largest gain, so that a product of two still tells them apart."""
_TINY = 1e-100


class PseudoCosts:
    """What a unit step down (0) or up (1) on each variable has raised the bound by."""

    def __init__(self, count: int) -> None:
        self._gains, self._trials = np.zeros((2, count)), np.zeros((2, count))

    def note(self, column: int, is_up: bool, gain: float) -> None:
        self._gains[int(is_up), column] += max(gain, 0.0)
        self._trials[int(is_up), column] += 1

    def is_known(self, column: int) -> bool:
        return bool(self._trials[:, column].all())

    def ranked(self, x: Vector, columns: Indices) -> Indices:
        """The fractional `columns`, by the product of their two expected gains."""
        part = x[columns] % 1
        mean = (self._gains.sum(axis=1) + _TINY) / (self._trials.sum(axis=1) + _TINY)
        rates = self._gains[:, columns] + _PRIOR * mean[:, None]
        gains = rates / (self._trials[:, columns] + _PRIOR) * np.array([part, 1 - part])
        scores = np.maximum(gains, _LEAST_GAIN * gains.max()).prod(axis=0)
        return np.asarray(columns[np.argsort(-scores, kind="stable")])


def within_gap(
    lower: Vector, upper: Vector, integer: Mask, reduced_costs: Vector, gap: float
) -> tuple[Vector, Vector]:
    """The bounds beyond which an integer variable would cost more than `gap`."""
    reach = gap / np.maximum(np.abs(reduced_costs), _TINY)
    rises = integer & (reduced_costs > 0) & np.isfinite(lower)
    falls = integer & (reduced_costs < 0) & np.isfinite(upper)
    return (
        np.where(falls, np.maximum(lower, np.ceil(upper - reach)), lower),
        np.where(rises, np.minimum(upper, np.floor(lower + reach)), upper),
    )
