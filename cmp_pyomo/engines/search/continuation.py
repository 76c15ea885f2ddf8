"""Continuation: the count is replaced by min(excess / width, 1), and the width shrinks.

Each step charges the conditions within the band and drops those beyond it, which majorises that
surrogate more tightly than the paper's DCA does. A dropped condition that comes back within the
band is charged again. When no condition is left in the band, the point solves its restricted
problem, and so needs no separate polish.
"""

import math
from dataclasses import dataclass

import numpy as np

from cmp_pyomo.core.arrays import Indices, Mask, Vector
from cmp_pyomo.core.status import Status
from cmp_pyomo.engines.search.space import Point, SearchSpace


@dataclass(frozen=True)
class Pace:
    shrink: float
    """The factor on the width at each round."""
    keep: float
    """Where only the count matters there is no scale, so a round keeps this share of the band."""


STEADY = Pace(0.6, 0.85)
HASTY = Pace(0.3, 0.5)
"""For the first descent, so that a large problem has an answer soon."""
_MOST_ROUNDS = 200
_STEEPER = 30.0
"""An unbounded step is tried again with its charges this much higher."""


def descend(
    space: SearchSpace, price: Vector, width: float, dropped: Mask, pace: Pace
) -> Point | None:
    """From the charges price / width on all but `dropped`."""
    point, boost = None, 1.0
    by_rank = space.stage.counts_only or space.board.best is None
    for _ in range(_MOST_ROUNDS):
        rate = price * ~dropped * (boost if space.stage.counts_only else boost / width)
        reached = space.elastic(rate)
        if reached is None:
            if space.last_status is not Status.UNBOUNDED or boost > _STEEPER**3:
                return point or space.restricted(dropped)
            boost *= _STEEPER
            continue
        point = reached
        in_band = point.violated & (rate > 0)
        if not in_band.any() or space.board.is_settled or space.board.clock.expired:
            break
        if not by_rank:
            width = min(width * pace.shrink, float(point.excess[in_band].max()))
            dropped = point.violated & (point.excess >= width)
        else:
            worst = _worst(space, point, in_band, 1 - pace.keep)
            width = float(point.excess[worst].min())
            dropped = point.violated & dropped & (point.excess >= width)
            dropped[worst] = True
    return point


def _worst(space: SearchSpace, point: Point, among: Mask, share: float) -> Indices:
    """That share of the conditions, and at least one. Ties are broken at random."""
    candidates = space.rng.permutation(np.flatnonzero(among))
    order = np.argsort(-point.excess[candidates], kind="stable")
    return candidates[order[: math.ceil(share * len(candidates))]]
