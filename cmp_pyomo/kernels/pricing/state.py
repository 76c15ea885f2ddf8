"""The arrays that the compiled loops work on. This module does not load Numba.

Layers, choices, nodes and edges are numbered through all the blocks. An array of starts has one
entry more than it has owners.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cmp_pyomo.core.arrays import Indices, Matrix, Vector
from cmp_pyomo.kernels.diagrams.diagram import Diagram

TRIALS = 5
"""The sets of multipliers on the resources that one pricing tries. All of them guide its beam."""
WIDEST_BEAM = 512
COLUMNS = 40
"""The columns that are kept for each block."""

Small = NDArray[np.int32]


class Graphs(NamedTuple):
    """The diagrams of all blocks. Those with fewer resources leave the last ones unused."""

    block_layers: Indices
    block_nodes: Indices
    block_resources: Indices
    """The number of resources of each block."""
    layer_choices: Indices
    node_edges: Indices
    head: Small
    """Counted from the block's root."""
    choice: Small
    """Counted from the block's first choice."""
    usage: Vector
    signature: Indices
    """A hash of each choice's usage. That of a path is their sum."""
    ends: Vector
    remaining: Vector
    multipliers: Vector
    """On each block's resources: positive on the upper end. They carry over between pricings."""

    @classmethod
    def of(cls, diagrams: Sequence[Diagram]) -> "Graphs":
        resources = np.array([d.usage.shape[1] for d in diagrams], dtype=np.int64)

        def padded(array: Vector) -> Vector:
            wide = np.zeros((*array.shape[:-1], max(1, resources.max())))
            wide[..., : array.shape[-1]] = array
            return wide

        usage = np.vstack([padded(d.usage) for d in diagrams])
        keys = np.random.default_rng(0).integers(2**62, size=usage.shape[1])
        # This many steps to the unit keep the usual fractions of a row's largest entry exact.
        steps = np.round(usage * 720720 * 1000).astype(np.int64)
        fans = [np.bincount(d.tail, minlength=d.head[-1] + 1) for d in diagrams]
        return cls(
            _starts([len(d.layers) for d in diagrams]),
            _starts([len(fan) for fan in fans]),
            resources,
            _starts(np.concatenate([np.diff(d.layers.starts) for d in diagrams])),
            _starts(np.concatenate(fans)),
            np.concatenate([d.head for d in diagrams]).astype(np.int32),
            np.concatenate([d.choice for d in diagrams]).astype(np.int32),
            usage,
            steps @ keys,
            np.array([padded(d.ends) for d in diagrams]),
            np.concatenate([padded(d.remaining) for d in diagrams], axis=1),
            np.zeros((len(diagrams), usage.shape[1])),
        )


class Scratch(NamedTuple):
    """Room for pricing any one block."""

    live: Small
    """The tails, heads and choices of the edges that the fixed choices leave."""
    is_reached: NDArray[np.bool_]
    charged: Vector
    """For each trial, each choice's cost with the multipliers' charges."""
    onward: Vector
    """For each trial, the cheapest way from each node to the end at those costs."""
    offsets: Vector
    trial: Vector
    slopes: Vector
    path: Small
    sums: Vector
    """Of the labels of two layers: the cost, the cost in each trial, and the usage."""
    marks: Indices
    """Their nodes and signatures."""
    history: Small
    """The parent and the choice of every label."""
    estimates: Vector
    candidates: Indices
    seen: Indices

    @classmethod
    def of(cls, graphs: Graphs) -> "Scratch":
        def most(starts: Indices) -> int:
            return int(np.diff(starts).max())

        nodes, layers, count = most(graphs.block_nodes), most(graphs.block_layers), TRIALS
        resources, fan = graphs.usage.shape[1], WIDEST_BEAM * most(graphs.layer_choices)
        return cls(
            np.zeros((3, most(graphs.node_edges[graphs.block_nodes])), dtype=np.int32),
            np.zeros(nodes, dtype=bool),
            np.zeros((count, most(graphs.layer_choices[graphs.block_layers]))),
            np.zeros((count, nodes)),
            np.zeros(count),
            np.zeros(resources),
            np.zeros(resources),
            np.zeros(layers, dtype=np.int32),
            np.zeros((2, WIDEST_BEAM, 1 + count + resources)),
            np.zeros((2, WIDEST_BEAM, 2), dtype=np.int64),
            np.zeros((layers, WIDEST_BEAM, 2), dtype=np.int32),
            np.zeros(fan),
            np.zeros(fan, dtype=np.int64),
            np.zeros(8 * WIDEST_BEAM, dtype=np.int64),
        )


class Master(NamedTuple):
    """Minimise the choices' costs and the linking rows' penalties, over a mixture of columns for
    each block. A column is a path: one choice in each of the block's layers."""

    block_layers: Indices
    block_choices: Indices
    cost: Vector
    """Of each choice; infinite where it is ruled out."""
    choice_entries: Indices
    entry_row: Indices
    entry_value: Vector
    curvature: Vector
    """At least the second derivative of the smoothed penalties, along each choice."""
    ends: Vector
    slope: Vector
    """The cost of a unit of excess, below and above each row."""
    stiffness: Vector
    """The weight of each row's quadratic term in the augmented Lagrangian."""
    duals: Vector
    activity: Vector
    share: Vector
    """How much of each choice the mixtures hold."""
    columns: Small
    weights: Vector
    reduced: Vector
    """The reduced cost of each choice, as of the last visit to its block."""
    moved: Vector
    best: Small
    """The path that the last pricing found."""

    @classmethod
    def of(cls, graphs: Graphs, links: Matrix, ends: Vector) -> "Master":
        """`links` has a line for each choice. The costs, slopes and curvatures are still 0."""
        (choices, rows), layers = links.shape, len(graphs.layer_choices) - 1
        entries: Any = links.indptr.astype(np.int64), links.indices.astype(np.int64), links.data
        cost, curvature, share, reduced, moved = (np.zeros(choices) for _ in range(5))
        return cls._make(
            [
                graphs.block_layers,
                graphs.layer_choices[graphs.block_layers],
                cost,
                *entries,
                curvature,
                np.ascontiguousarray(ends),
                np.zeros((2, rows)),
                *(np.zeros(rows) for _ in range(3)),
                share,
                np.zeros((COLUMNS, layers), dtype=np.int32),
                np.zeros((len(graphs.block_resources), COLUMNS)),
                reduced,
                moved,
                np.zeros(layers, dtype=np.int32),
            ]
        )


def _starts(counts: Any) -> Indices:
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)
