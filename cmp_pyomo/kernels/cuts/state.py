"""The arrays that the kernel works on. It allocates none of its own."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cmp_pyomo.core.arrays import Indices, Mask, Vector

Cuts = NDArray[np.uint16]
"""A row for each cut: its number of literals, and then those."""

LANES = 8
"""The rows of a tableau are padded to a multiple of this, for the vector instructions."""
NOISE = 4096
"""The places at which a stretch of random numbers can start."""
ROWS, BASICS, COLUMNS, OPERATIONS, ROUNDS = range(5)
"""The places in `Covering.counts`."""
OBJECTIVE, BEFORE, GAIN = range(3)
"""The places in `Covering.progress`: now, a round ago, and the recent gain of a round."""
WHOLE = 1e-6
"""A z this near to 0 or 1 is whole."""
MOST_NEW_CUTS = 40
"""In one round."""
_POOL = 4096
_SHORTLIST = 6
"""The violated rows among which the steepest edge is looked for."""
_PERTURBATION = 1e-7
"""The most that is taken off a price, as a share of it."""
BASIC, ABSENT = -1, -2
"""In place of a column of the tableau."""


class System(NamedTuple):
    """Inequality k is g·x <= h, with rows[k] = (g, −h). It is scaled by powers of two only."""

    rows: Vector
    literal: Indices
    price: Vector
    draws: Vector
    room: Vector


class Vertices(NamedTuple):
    """A tableau of {y >= 0 : yᵀG = 0, yᵀh = −1}. The support of each vertex is a conflict.

    Its first columns hold the inverse of the basis, and its last row the reduced costs.
    """

    tableau: Vector
    basic: Indices
    source: Indices
    """The inequality of each column."""
    cost: Vector
    barred: Vector
    """The step before which a column may not enter."""
    steepest: Vector
    relief: Vector
    keys: Vector
    key_bits: Indices
    y: Vector
    support: Indices
    residual: Vector
    terms: Vector
    marked: Mask
    noise: Vector
    seed: Indices


class Covering(NamedTuple):
    """The covering LP of one node, with each basic z written in the slacks of the tight rows.

    A row is known by a number: first the bounds of the 2m literals, then the budgets, then the
    cuts. Each column of the tableau is the slack of one, its `owner`.
    """

    counts: Indices
    progress: Vector
    cuts: Cuts
    hashes: Indices
    is_tight: Mask
    """Whether each budget and cut owns a column."""
    multipliers: Vector
    """Of the budgets and the cuts."""
    value: Vector
    floor: Vector
    """Of each literal: 1 where the node has fixed it at that."""
    tableau: Vector
    column: Indices
    """Of each item."""
    basics: Indices
    owner: Indices
    dual: Vector
    slopes: Vector
    shortlist: Indices
    shortfall: Vector
    keys: Vector
    key_bits: Indices
    cost: Vector
    """The prices, a little perturbed against cycling."""
    reduced: Vector
    pool: Cuts
    """Cuts that were tight at other nodes. A cut's hash gives its place."""
    pool_hashes: Indices
    literal_hashes: Indices


def padded(count: int) -> int:
    return -(-count // LANES) * LANES


def new_vertices(system: System, rng: np.random.Generator) -> Vertices:
    count, d = system.rows.shape
    width = padded(count + d)
    keys = np.zeros(width)
    return Vertices(
        tableau=_aligned(d + 1, width),
        basic=np.zeros(d, dtype=np.int64),
        source=np.zeros(width, dtype=np.int64),
        cost=np.zeros(width),
        barred=np.zeros(width),
        steepest=np.zeros(width),
        relief=np.zeros(width),
        keys=keys,
        key_bits=keys.view(np.int64),
        y=np.zeros(d),
        support=np.zeros(d, dtype=np.int64),
        residual=np.zeros(d),
        terms=np.zeros(d),
        marked=np.zeros(2 * len(system.price) + 1, dtype=bool),
        noise=rng.random(NOISE + width),
        seed=rng.integers(1, 2**62, 1),
    )


def new_covering(system: System, rng: np.random.Generator) -> Covering:
    m, budgets, length = len(system.price), len(system.room), system.rows.shape[1] + 1
    width, capacity = padded(m), 2 * m + 4 * MOST_NEW_CUTS
    keys, cost = np.zeros(width), system.price * (1 - _PERTURBATION * rng.random(m))
    return Covering(
        counts=np.zeros(5, dtype=np.int64),
        progress=np.zeros(3),
        cuts=np.zeros((capacity, length), dtype=np.uint16),
        hashes=np.zeros(capacity, dtype=np.int64),
        is_tight=np.zeros(budgets + capacity, dtype=bool),
        multipliers=np.zeros(budgets + capacity),
        value=np.zeros(2 * m + 1),
        floor=np.zeros(2 * m),
        tableau=_aligned(m, width),
        column=np.zeros(m, dtype=np.int64),
        basics=np.zeros(m, dtype=np.int64),
        owner=np.zeros(width, dtype=np.int64),
        dual=np.zeros(width),
        slopes=_aligned(_SHORTLIST, width),
        shortlist=np.zeros(_SHORTLIST, dtype=np.int64),
        shortfall=np.zeros(_SHORTLIST),
        keys=keys,
        key_bits=keys.view(np.int64),
        cost=np.where(cost > 0, cost, 1e-9 * rng.random(m)),
        reduced=np.zeros(m),
        pool=np.zeros((_POOL, length), dtype=np.uint16),
        pool_hashes=np.zeros(_POOL, dtype=np.int64),
        literal_hashes=rng.integers(0, 2**52, 2 * m),
    )


def _aligned(rows: int, width: int) -> Any:
    """Zeros, with each row at the start of a cache line."""
    spare = np.zeros(rows * width + LANES)
    skip = -spare.ctypes.data // spare.itemsize % LANES
    return spare[skip : skip + rows * width].reshape(rows, width)
