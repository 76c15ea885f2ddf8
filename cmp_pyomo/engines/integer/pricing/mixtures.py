"""The master problem's state, and the few things that a dive does to it."""

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Indices, Mask, Vector, selector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.engines.integer.pricing.decomposition import Decomposition
from cmp_pyomo.engines.integer.turns import Steps
from cmp_pyomo.kernels.compiled import Kernel
from cmp_pyomo.kernels.pricing.state import Master, Scratch

PRICING = Kernel("cmp_pyomo.kernels.pricing.master")
_PASSES = 8
"""Over the columns at hand, for each round of pricing. They take about as long as it does."""
_PACE = 0.5
"""The share of a full step that the duals take after each pass."""
_GAIN = 1e-3
"""A new column must be cheaper by this share of a typical cost."""


class Mixtures:
    """For each block, weights on some of its columns."""

    def __init__(self, model: Decomposition, clock: Clock) -> None:
        self._model, self._clock, self._loops = model, clock, PRICING.module
        self._graphs, self._scratch = model.graphs, Scratch.of(model.graphs)
        self._master = Master.of(model.graphs, model.links, model.penalties.ends)
        self._first = model.block_choices[model.block_of]
        """For each layer, the choice from which its block's columns count."""
        self._curvature = _curvatures(model)
        self._is_empty = True
        reduced = np.split(self._master.reduced, model.block_choices[1:-1])
        best = np.split(self._master.best, model.graphs.block_layers[1:-1])
        self._own = list(zip(reduced, best, strict=True))

    @property
    def duals(self) -> Vector:
        return self._master.duals

    def restart(self, plan: Indices, cost: Vector, slopes: Vector, free: Mask) -> None:
        """Put all weight on `plan`, and hold it fixed outside the `free` layers."""
        master, model = self._master, self._model
        if self._is_empty:
            master.columns[:], self._is_empty = plan - self._first, False
        place = master.weights.argmin(axis=1)
        master.columns[place[model.block_of], np.arange(len(plan))] = plan - self._first
        master.weights[:] = np.arange(master.weights.shape[1]) == place[:, None]
        master.share[:] = model.marked(plan)
        master.activity[:] = master.share @ model.links
        master.cost[:] = np.where(free[model.layer_of] | (master.share > 0), cost, np.inf)
        master.slope[:], master.ends[:] = slopes, model.penalties.ends
        self._clock.charge(work.PRICING_PLAN(model.links.nnz, len(cost)))

    def improve(self, blocks: Indices, stiffness: float, pull: float, width: int) -> Steps:
        """Price each of the `blocks` once, and settle the weights. `stiffness` and `pull` are in
        typical costs."""
        master, unit, sweep = self._master, self._model.typical_cost, self._loops.sweep
        master.stiffness[:] = stiffness * unit / self._model.penalties.unit**2
        master.curvature[:] = stiffness * unit * self._curvature
        pull, operations = float(pull * unit), 0
        for block, alone in zip(blocks.tolist(), blocks[:, None], strict=True):
            least, counted = sweep(master, alone, 1, pull, 0.0, False)
            operations += counted
            if self._price(block, least - _GAIN * unit, width):
                operations += sweep(master, alone, 1, pull, 0.0, True)[1]
            yield
        operations += sweep(master, blocks, _PASSES, pull, _PACE, False)[1]
        self._clock.charge(work.PRICING_CALL(operations, len(master.cost)))

    def are_single(self, blocks: Indices) -> bool:
        """Whether each of these blocks has all of its weight on one column."""
        return bool(self._master.weights[blocks].max(axis=1).min() > 1 - _GAIN)

    def heaviest(self) -> Indices:
        """The plan of each block's heaviest column."""
        master, block_of = self._master, self._model.block_of
        place = master.weights.argmax(axis=1)[block_of]
        return np.asarray(master.columns[place, np.arange(len(place))] + self._first)

    def cheapest(self, block: int, cost: Vector, cutoff: float, width: int) -> Indices | None:
        """The choices of a column below `cutoff`, at these costs of the block's own choices."""
        reduced, best = self._own[block]
        reduced[:] = cost
        is_found = self._price(block, float(cutoff), width)
        return best + self._model.block_choices[block] if is_found else None

    def _price(self, block: int, cutoff: float, width: int) -> bool:
        (reduced, best), given = self._own[block], (self._graphs, self._scratch, block)
        value, is_open, operations = self._loops.relax(*given, reduced, cutoff, best)
        if is_open:
            value, more = self._loops.beam(*given, reduced, value, best, width)
            operations += more
        self._clock.charge(work.PRICING_CALL(operations))
        return bool(value < cutoff)


def _curvatures(model: Decomposition) -> Vector:
    """Of each choice, for a stiffness of 1. Where several layers of one block move the same row
    their effects add up, so each is counted that many times."""
    entries, layers = model.links.tocoo(), len(model.block_of)
    if not entries.nnz:
        return np.zeros(entries.shape[0])
    touched = selector(model.layer_of, layers).T @ model.links.astype(bool).astype(float)
    blocks = selector(model.block_of, len(model.block_choices) - 1)
    crowd = sp.csr_array(blocks.T @ touched.astype(bool).astype(float))
    places = model.block_of[model.layer_of[entries.row]], entries.col
    squares = (entries.data / model.penalties.unit[entries.col]) ** 2 * crowd[places]
    return np.asarray(np.bincount(entries.row, squares, entries.shape[0]), dtype=float)
