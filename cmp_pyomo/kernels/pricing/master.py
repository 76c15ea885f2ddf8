"""The master problem, by the method of multipliers with one block at a time.

The linking rows' penalties are smoothed around the present duals. A visit to a block moves weight
between pairs of its columns, each time to the minimum of a quadratic that lies above the smoothed
objective. No system is solved, so a visit takes microseconds.
"""

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Vector
from cmp_pyomo.kernels.compiled import INNER, OUTER, jit
from cmp_pyomo.kernels.diagrams.diagram import Diagram
from cmp_pyomo.kernels.pricing.paths import beam, relax
from cmp_pyomo.kernels.pricing.state import COLUMNS, Graphs, Master, Scratch, Small

# Numba optimises a function again inside each of its callers. Leaving the loop over these three
# to Python halves the time to compile.
__all__ = ["beam", "relax", "sweep", "warm_up"]


@jit(**OUTER)
def sweep(
    m: Master, blocks: Indices, passes: int, pull: float, pace: float, takes_new: bool
) -> tuple[float, int]:
    """Visit the `blocks` so many times. Returns the last one's least reduced cost, and the
    operations.

    `pull` rewards each choice by its share, which drives the mixtures toward single columns.
    After each pass the duals go the share `pace` of the way to the smoothed penalties' slopes.
    With `takes_new`, the block's path in `m.best` becomes a column first.
    """
    operations, least = 0, np.inf
    for _ in range(passes):
        for block in blocks:
            start, stop = m.block_layers[block], m.block_layers[block + 1]
            first, last = m.block_choices[block], m.block_choices[block + 1]
            _reduce_costs(m, first, last, pull)
            weights, reduced, moved = m.weights[block], m.reduced[first:last], m.moved[first:last]
            least, pivot, spare, worst = np.inf, 0, 0, -np.inf
            for p in range(COLUMNS):
                value = _cost(m.columns[p, start:stop], reduced)
                if value < least:
                    least, pivot = value, p
                # The place to fill next: that of the dearest unused column, or else the lightest.
                rank = -1e100 * (1 + weights[p]) if weights[p] > 0 else value
                if rank > worst:
                    worst, spare = rank, p
                operations += (stop - start) * (8 if weights[p] else 1) // 2
            curvature = m.curvature[first:last]
            if takes_new:
                old, new, pivot = m.columns[spare, start:stop], m.best[start:stop], spare
                _shift(old, new, weights[spare], reduced, curvature, moved)
                for layer in range(stop - start):
                    old[layer] = new[layer]
            for p in range(COLUMNS):
                if weights[p] > 0 and p != pivot:
                    source, target = m.columns[p, start:stop], m.columns[pivot, start:stop]
                    step = _best_step(source, target, reduced, curvature)
                    step = max(-weights[pivot], min(weights[p], step))
                    _shift(source, target, step, reduced, curvature, moved)
                    weights[p] -= step
                    weights[pivot] += step
                    if weights[p] > 0:
                        pivot = p
            least = _cost(m.columns[pivot, start:stop], reduced)
            _apply_moves(m, first, last)
            operations += 3 * (last - first + m.choice_entries[last] - m.choice_entries[first])
        for row in range(len(m.duals) if pace else 0):
            m.duals[row] += pace * (_slope(m, row) - m.duals[row])
    return least, operations


@jit(forceinline=True, **INNER)
def _slope(m: Master, row: int) -> float:
    """The derivative of a row's smoothed penalty."""
    above = m.duals[row] + m.stiffness[row] * (m.activity[row] - m.ends[1, row])
    below = m.duals[row] + m.stiffness[row] * (m.activity[row] - m.ends[0, row])
    return float(min(max(above, 0.0), m.slope[1, row]) + max(min(below, 0.0), -m.slope[0, row]))


@jit(**INNER)
def _reduce_costs(m: Master, first: int, last: int, pull: float) -> None:
    for choice in range(first, last):
        total = m.cost[choice] - pull * m.share[choice]
        if total < np.inf:
            for entry in range(m.choice_entries[choice], m.choice_entries[choice + 1]):
                total += m.entry_value[entry] * _slope(m, m.entry_row[entry])
        m.reduced[choice] = total


@jit(**INNER)
def _apply_moves(m: Master, first: int, last: int) -> None:
    for choice in range(first, last):
        if m.moved[choice] != 0:
            for entry in range(m.choice_entries[choice], m.choice_entries[choice + 1]):
                m.activity[m.entry_row[entry]] += m.entry_value[entry] * m.moved[choice]
            m.share[choice] += m.moved[choice]
            m.moved[choice] = 0.0


@jit({"reassoc"}, **INNER)
def _cost(column: Small, cost: Vector) -> float:
    total = 0.0
    for layer in range(len(column)):
        total += cost[np.uint32(column[layer])]
    return total


@jit({"reassoc"}, **INNER)
def _best_step(source: Small, target: Small, reduced: Vector, curvature: Vector) -> float:
    fall, bend = 0.0, 1e-300
    for layer in range(len(source)):
        old, new = np.uint32(source[layer]), np.uint32(target[layer])
        fall += reduced[old] - reduced[new]
        bend += (curvature[old] + curvature[new]) * (old != new)
    return fall / bend


@jit(**INNER)
def _shift(
    source: Small, target: Small, step: float, reduced: Vector, curvature: Vector, moved: Vector
) -> None:
    for layer in range(len(source) if step != 0 else 0):
        old, new = np.uint32(source[layer]), np.uint32(target[layer])
        moved[old] -= step
        reduced[old] -= step * curvature[old]
        moved[new] += step
        reduced[new] += step * curvature[new]


def warm_up() -> None:
    row = sp.csr_array(np.ones((1, 2)))
    diagram = Diagram.of(row, np.array([[0.0], [1.0]]), np.ones(2))
    assert diagram is not None
    graphs = Graphs.of([diagram])
    scratch, links = Scratch.of(graphs), sp.csr_array(np.ones((3, 1)))
    master = Master.of(graphs, links, np.zeros((2, 1)))
    relax(graphs, scratch, 0, master.reduced, np.inf, master.best)
    beam(graphs, scratch, 0, master.reduced, -np.inf, master.best, 1)
    sweep(master, np.zeros(0, dtype=np.int64), 1, 0.0, 0.0, False)
