"""The grain of some numbers: the largest number of which all of them are whole multiples."""

import math
from fractions import Fraction

import numpy as np

from cmp_pyomo.core.arrays import Indices, Vector

_PLACES = 9
"""The most decimal places that are looked for."""
_DENOMINATOR = 10**5
"""The largest denominator that is looked for in a ratio, as in 1/3 or 5/12."""
_LARGEST = 1e12
"""Scaled any further than this, every float would pass for a whole number."""
_ROUNDING = 4e-15
"""The relative error that a few operations leave in a float."""


class NoGrainError(ArithmeticError):
    """No scaling makes the numbers of this group whole."""

    def __init__(self, group: int) -> None:
        super().__init__(group)
        self.group = group


def grains(values: Vector, groups: Indices, count: int) -> Vector:
    """The grain of each of `count` groups. Zeros and infinities are left out; none gives 0."""
    used = np.isfinite(values) & (values != 0)
    values, groups, found = np.abs(values[used]), groups[used], np.zeros(count)
    for places in range(_PLACES + 1):
        scaled = values * 10.0**places
        whole = np.round(scaled)
        fits = (abs(scaled - whole) <= _ROUNDING * scaled) & (
            scaled <= (_LARGEST if places else 2.0**53)
        )
        is_left = np.bincount(groups, ~fits, count)[groups] > 0
        divisors = np.zeros(count, dtype=np.int64)
        np.gcd.at(divisors, groups[~is_left], whole[~is_left].astype(np.int64))
        found += divisors / 10.0**places
        values, groups = values[is_left], groups[is_left]
        if not len(values):
            return found
    order = np.argsort(groups, kind="stable")
    left, starts = np.unique(groups[order], return_index=True)
    for group, own in zip(left.tolist(), np.split(values[order], starts[1:]), strict=True):
        found[group] = _by_fractions(np.unique(own), group)
    return found


def _by_fractions(values: Vector, group: int) -> float:
    """`values` are positive, the least first."""
    parts, ratios = 1, values / values[0]
    for ratio in ratios.tolist():
        fraction = Fraction(ratio).limit_denominator(_DENOMINATOR)
        parts = math.lcm(parts, fraction.denominator)
        if abs(fraction - ratio) > _ROUNDING * ratio or parts * ratio > _LARGEST:
            raise NoGrainError(group)
    return float(values[0] / parts)
