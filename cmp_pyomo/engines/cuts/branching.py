"""Pseudo-costs: what branching has gained so far says where to branch, and how much is left."""

import math
from typing import NamedTuple

import numpy as np

from cmp_pyomo.core.arrays import Indices, Vector

_TINY = 1e-9
_ENOUGH = 5
"""The branches of each kind from which the size of the tree can be guessed."""
_BIAS = 4.0
"""Gains grow with depth, so the guess is about this many times too high."""


class Branch(NamedTuple):
    """How a node came from its parent."""

    item: int
    is_dropped: bool
    distance: float
    """By how much it moves the item's z."""
    parent_bound: float


class PseudoCosts:
    """Row 0 of each array is for keeping an item, and row 1 for dropping it."""

    def __init__(self, price: Vector) -> None:
        self._price = price / (price.max(initial=0.0) or 1.0) + _TINY
        self._rates, self._trials = np.zeros((2, 2, len(price)))
        """The sum of the gains for a unit of z, and their number."""
        self._gains = [0.0, 0.0]

    def note(self, branch: Branch, bound: float) -> None:
        side, gain = int(branch.is_dropped), max(0.0, bound - branch.parent_bound)
        self._rates[side, branch.item] += gain / branch.distance
        self._trials[side, branch.item] += 1
        self._gains[side] += gain

    def most_promising(self, candidates: Indices, z: Vector) -> int:
        """By the product of the two gains. An item starts with the mean, scaled by its price."""
        usual = (self._rates.sum(axis=1) + _TINY) / (self._trials @ self._price + _TINY)
        rates = self._rates[:, candidates] + np.outer(usual, self._price[candidates])
        keep, drop = rates / (self._trials[:, candidates] + 1)
        return int(candidates[np.argmax(keep * drop * z[candidates] * (1 - z[candidates]))])

    def nodes_to_close(self, gaps: Vector) -> float:
        """The nodes below some that have these `gaps`, if each branch gains what is usual.

        With gains of l and r, a gap G takes exp(λG) leaves, where exp(−λl) + exp(−λr) = 1.
        """
        trials = self._trials.sum(axis=1)
        if trials.min() < _ENOUGH or not min(self._gains):
            return math.inf
        gains = self._gains / trials
        low, high = math.log(2) / gains.max(), math.log(2) / gains.min()
        for _ in range(20):
            rate = math.sqrt(low * high)
            low, high = (rate, high) if np.exp(-rate * gains).sum() > 1 else (low, rate)
        return float(np.sum(2 * np.exp(np.minimum(rate * gaps[gaps > 0], 100.0)) - 1)) / _BIAS
