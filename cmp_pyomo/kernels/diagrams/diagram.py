"""A layered graph whose paths are the points that meet a block's short rows.

A node stands for the sums that the rows still open have reached. Rows that span many layers, such
as a limit on the month's hours, would need too many nodes. They stay outside, as resources that a
path uses up.
"""

from dataclasses import dataclass

import numpy as np

from cmp_pyomo.core.arrays import Indices, Matrix, Vector, scale_rows
from cmp_pyomo.core.scaling import largest_entries
from cmp_pyomo.kernels.diagrams.layers import SLACK, Layers

_SPANS = (10, 6, 3, 1)
"""Rows of up to so many layers go into the graph: the first of these that keeps it narrow."""
_WIDEST = 1500
"""The most nodes in a layer, before equivalent ones are merged."""
_MOST_RESOURCES = 40
_MOST_ENTRIES = 3e7
"""For the dense table of each choice's effect on each row, and for the sums of all the nodes."""


@dataclass(frozen=True, eq=False)
class Diagram:
    """Nodes are numbered layer by layer. The root is the first, and all paths end at the last."""

    layers: Layers
    tail: Indices
    head: Indices
    choice: Indices
    """These three describe the edges, sorted by their tails."""
    usage: Vector
    """What each choice uses of each resource."""
    ends: Vector
    """The least and the most that a path may use of each."""
    remaining: Vector
    """The least and the most that a path from each node to the end can use."""
    operations: int
    """The numbers that were worked out on the way."""

    @classmethod
    def of(cls, matrix: Matrix, ends: Vector, most: Vector) -> "Diagram | None":
        """For whole numbers between 0 and `most`, under ends[0] <= matrix @ x <= ends[1].

        None if the rows do not suit a diagram, or if they show that there is no point.
        """
        sizes = largest_entries(matrix)
        matrix, ends = scale_rows(matrix, 1 / sizes), ends / sizes
        layers = Layers.of(matrix, ends, most)
        if layers.starts[-1] * matrix.shape[0] > _MOST_ENTRIES:
            return None
        effect = (layers.settings @ matrix.T).toarray()
        low, high = (f.reduceat(effect, layers.starts[:-1]) for f in (np.minimum, np.maximum))
        if (low.sum(axis=0) > ends[1] + SLACK).any() or (high.sum(axis=0) < ends[0] - SLACK).any():
            return None
        binds = np.array([low.sum(axis=0) < ends[0] - SLACK, high.sum(axis=0) > ends[1] + SLACK])
        ends = np.where(binds, ends, [[-np.inf], [np.inf]])
        touched = low < high
        span = len(layers) - touched[::-1].argmax(axis=0) - touched.argmax(axis=0)
        for longest in _SPANS:
            long = np.flatnonzero(binds.any(axis=0) & (span > longest))
            if len(long) > _MOST_RESOURCES:
                return None
            below, above = (np.flatnonzero(side & (span <= longest)) for side in binds)
            tables = _transitions(
                layers,
                np.hstack([-effect[:, below], effect[:, above]]),
                np.hstack([-high[:, below], low[:, above]]),
                np.hstack([-low[:, below], high[:, above]]),
                np.concatenate([-ends[0, below], ends[1, above]]),
            )
            if tables is not None:
                operations = effect.size + sum(table.size for table in tables) * longest
                return _reduced(layers, tables, effect[:, long], ends[:, long], operations)
        return None


def _transitions(
    layers: Layers, effect: Vector, low: Vector, high: Vector, limit: Vector
) -> list[Indices] | None:
    """For each layer, the node that each node and choice lead to, or -1. None if it is too wide.

    The rows are Σ effect <= limit, and `low` and `high` are each layer's least and greatest effect.
    """
    # After each layer: a sum above `ceiling` is sure to fail, and all below `floor` are alike.
    ceiling = limit + SLACK - (low.sum(axis=0) - np.cumsum(low, axis=0))
    floor = limit - (high.sum(axis=0) - np.cumsum(high, axis=0))
    touched = low < high
    has_begun = np.logical_or.accumulate(touched, axis=0)
    is_open = has_begun & np.logical_or.accumulate(touched[::-1], axis=0)[::-1]
    stays_open = np.vstack([is_open[:-1] & is_open[1:], np.zeros(len(limit), dtype=bool)])
    key = np.random.default_rng(0).random(len(limit)) + 1
    states, tables, entries = np.zeros((1, 0)), [], 0
    for layer, (first, last) in enumerate(zip(layers.starts, layers.starts[1:], strict=False)):
        rows = is_open[layer].nonzero()[0]
        if (entries := entries + len(states) * (last - first) * len(rows)) > _MOST_ENTRIES:
            return None
        sums = np.zeros((len(states), 1, len(rows)))
        if layer:
            sums[:, 0, stays_open[layer - 1, rows]] = states
        sums = sums + effect[first:last, rows]
        holds = (sums <= ceiling[layer, rows]).all(axis=2)
        stays = stays_open[layer, rows]
        states = np.maximum(sums[holds][:, stays], floor[layer, rows[stays]])
        _, distinct, node = np.unique((states * key[rows[stays]]).sum(axis=1), True, True)
        if len(distinct) > _WIDEST:
            return None
        states = states[distinct]
        tables.append(np.full(holds.shape, -1))
        tables[-1][holds] = node
    return tables


def _reduced(
    layers: Layers, tables: list[Indices], usage: Vector, ends: Vector, operations: int
) -> Diagram | None:
    """From the last layer up: drop the dead ends, and merge nodes that have the same futures."""
    key = np.random.default_rng(0).integers(2**62, size=np.diff(layers.starts).max())
    both = np.hstack([usage, -usage])
    least, renamed = [np.zeros((1, both.shape[1]))], np.array([0, -1])
    for layer in reversed(range(len(tables))):
        table = renamed[tables[layer]]
        alive = (table.max(axis=1, initial=-1) >= 0).nonzero()[0]
        if not len(alive):
            return None
        _, distinct, node = np.unique(table[alive] @ key[: table.shape[1]], True, True)
        renamed = np.full(len(table) + 1, -1)
        renamed[alive] = node
        tables[layer] = table = table[alive[distinct]]
        onward = least[-1][table] + both[layers.starts[layer] : layers.starts[layer + 1]]
        onward[table < 0] = np.inf
        least.append(onward.min(axis=1))
    nodes, edges = np.cumsum([0, *map(len, tables)]), []
    for layer, table in enumerate(tables):
        node, choice = (table >= 0).nonzero()
        heads = nodes[layer + 1] + table[node, choice]
        edges.append([nodes[layer] + node, heads, layers.starts[layer] + choice])
    tail, head, choice = np.hstack(edges)
    fewest, negated = np.hsplit(np.vstack(least[::-1]), 2)
    remaining = np.array([fewest, -negated])
    return Diagram(
        layers, tail, head, choice, usage, _reachable(usage, ends), remaining, operations
    )


def _reachable(usage: Vector, ends: Vector) -> Vector:
    """The ends, moved in to multiples of the smallest use where all uses are such multiples."""
    unit = np.where(usage == 0, np.inf, np.abs(usage)).min(axis=0)
    is_even = (np.abs(usage / unit - np.round(usage / unit)) < SLACK).all(axis=0)
    rounded = np.array([np.ceil(ends[0] / unit - 1e-6), np.floor(ends[1] / unit + 1e-6)]) * unit
    return np.where(is_even, rounded, ends)
