"""The master's rows, made from cuts a·y >= h_s that hold unless scenario s is dropped.

With the h_s sorted downwards to the floor that the budgets give, any subset of the levels makes a
*mixing inequality* (Günlük and Pochet, 2001):

    a·y + Σ_q (h_q − h_(q+1)) z_q >= h_1

It is strengthened as a *knapsack cover*: the binaries that are now 1 are taken to be 1, which
lowers every level, and no integer's coefficient need then exceed the highest level that is used.
"""

from typing import NamedTuple

import numpy as np

from cmp_pyomo.core.arrays import Indices, Mask, Vector

_NEARLY_DROPPED = 0.9
_TINY = 1e-9


class Covers(NamedTuple):
    """Cuts, a line for each, as slopes @ y − least >= levels."""

    slopes: Vector
    least: Vector
    levels: Vector
    """Downwards, and filled up with the floor, which is always the last."""
    conditions: Indices
    may_clip: Mask
    """The coefficients of whole numbers that start from 0."""

    def take(self, lines: Indices) -> "Covers":
        return Covers._make(part[lines] for part in self)

    def clipped(self, highest: Vector) -> Vector:
        return np.minimum(
            self.slopes, highest[:, None], out=self.slopes.copy(), where=self.may_clip
        )


def deepest(covers: Covers, y: Vector, z: Vector, by: float) -> tuple[Vector, Indices]:
    """How far (y, z) lies beyond each cut's best row, and the level at which that row starts.

    The floor, the top, and the first scenario that is mostly kept are tried. The distance is 0
    unless the row is missed `by` this share of its largest coefficient.
    """
    levels, line = covers.levels, np.arange(len(covers.least))
    dropped = np.minimum.accumulate(z[covers.conditions], axis=1)
    steps = np.hstack([(levels[:, :-1] - levels[:, 1:]) * (1 - dropped), levels[:, -1:]])
    needed = np.cumsum(steps[:, ::-1], axis=1)[:, ::-1]
    first_kept = np.count_nonzero(dropped > _NEARLY_DROPPED, axis=1)
    distance, top = np.zeros(len(line)), 0 * line
    floor = top + dropped.shape[1]
    for start in (floor, top, first_kept) if first_kept.any() else (floor, top):
        slopes = covers.clipped(levels[line, start])
        miss = needed[line, start] + covers.least - slopes @ y
        miss[miss <= by * np.abs(slopes).max(axis=1, initial=_TINY)] = 0.0
        miss /= np.linalg.norm(slopes, axis=1) + _TINY
        top, distance = np.where(miss > distance, start, top), np.maximum(miss, distance)
    return distance, top


def rows_of(covers: Covers, top: Indices, z: Vector) -> tuple[Vector, Vector, Vector]:
    """The coefficients of y and of z, and the lower ends, of the rows that start at `top`.

    Each step goes to the scenario with the least z at or above it, which cuts deepest.
    """
    levels, line = covers.levels, np.arange(len(top))
    place = np.arange(levels.shape[1] - 1)
    is_used = place >= top[:, None]
    dropped = np.minimum.accumulate(np.where(is_used, z[covers.conditions], 2.0), axis=1)
    is_new = np.diff(dropped, axis=1, prepend=2.0) < 0
    charged = covers.conditions[line[:, None], np.maximum.accumulate(is_new * place, axis=1)]
    of_z = np.zeros((len(top), len(z)))
    np.add.at(of_z, (line[:, None], charged), (levels[:, :-1] - levels[:, 1:]) * is_used)
    return covers.clipped(levels[line, top]), of_z, levels[line, top] + covers.least
