"""What the upper steps of a staircase can gain, from the duals of an LP that lacks them.

A step needs every condition below it dropped, so w_q is at most any average of their z. With each
upper step replaced by such an average, the short LP becomes a relaxation of the whole. The averages
are chosen by Sinkhorn's scaling, so that each z is charged in proportion to its reduced cost. The
short LP's duals then usually stay feasible, and prove its value for the whole staircase.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Mask, Vector
from cmp_pyomo.core.convex import Coefficients, Convex
from cmp_pyomo.core.duality import Multipliers, lower_bound
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.reductions.staircase import Staircase
from cmp_pyomo.solvers.program import Program

SCALINGS = 25
_LEAST_COST = 1e-6
"""Beside the largest, what a z with no reduced cost is taken to have."""
_FASTEST_GROWTH = 2.0


class Prices(NamedTuple):
    bound: float
    """On the whole stage."""
    passing: Vector
    """For each step of the whole staircase, a bound on the points that rise above its foot."""
    too_short: Mask
    """The chains whose upper steps would gain more than some z can be charged."""


def priced(
    stage: Stage, whole: Staircase, lengths: Indices, short: Program, z: Indices, at: Multipliers
) -> Prices:
    """`short` is the LP of `whole.shortened(lengths)`, and `at` its solution."""
    shape, places = (len(lengths), int(whole.lengths.max())), (whole.chain, whole.rank)
    upper, owner = np.zeros(shape), np.zeros(shape, dtype=np.int64)
    upper[places] = whole.heights * (whole.rank >= lengths[whole.chain])
    owner[places] = stage.spec.sides.condition[whole.side]
    leaders = len(stage.spec.hard_rows) + np.arange(len(lengths))
    worth = np.abs(at.duals[leaders, None])
    spare = np.maximum((short.cost - at.duals @ short.matrix)[z], 0.0)
    shares = _shares(upper, owner, worth, spare)

    entries = shares[places], (leaders[whole.chain], z[owner[places]])
    matrix = sp.csr_array(short.matrix - sp.csr_array(entries, shape=short.matrix.shape))
    ends = short.lower, short.upper, short.row_lower, short.row_upper
    bound = lower_bound(Convex(Coefficients(matrix), short.cost, *ends, short.offset), at)
    slope = bound.lagrangian.slope[z][owner]
    passing = bound.value + np.cumsum(np.maximum(slope, 0.0), axis=1)[places]
    overcharged = np.minimum(worth * shares, -slope) > _LEAST_COST * spare.max()
    return Prices(bound.value, passing, np.asarray(overcharged.any(axis=1)))


def _shares(heights: Vector, owner: Indices, worth: Vector, spare: Vector) -> Vector:
    """Each height, spread over the places up to its own. The arrays have a row for each chain."""
    spare = spare + (_LEAST_COST * spare.max() or 1.0)
    weight = spare / spare.max()
    for _ in range(SCALINGS):
        own = weight[owner]
        shares = own * np.cumsum((heights / np.cumsum(own, axis=1))[:, ::-1], axis=1)[:, ::-1]
        charged = np.bincount(owner.ravel(), (worth * shares).ravel(), len(spare))
        weight *= spare / np.maximum(charged, spare / _FASTEST_GROWTH)
        weight = np.maximum(weight / weight.max(), _LEAST_COST**2)
    return np.asarray(shares)
