"""A block's variables as a sequence of layers, in each of which exactly one choice is made.

Binaries of which at most one can be 1, such as the shifts of one day, share a layer. The order
keeps the layers of each short row close together, whatever order the modeller wrote them in.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Matrix, Vector

SLACK = 1e-9
"""Forgives rounding in a sum of coefficients, on a row whose largest is 1."""
_SHORT_ROWS_FIRST = 3
"""A row of k layers draws each pair of them together with the weight 1 / k to this power."""
_MOST_ORDERED = 2000
"""More layers stay in the order of their columns, since the table of their ties is dense."""
_SLIGHT = 0.02
"""A layer with less than this share of its ties to the placed ones has only long rows with them."""


@dataclass(frozen=True, eq=False)
class Layers:
    starts: Indices
    """The first choice of each layer, and then their number. A layer's first choice is all 0."""
    settings: Matrix
    """For each choice, the value that it gives to each column."""

    @classmethod
    def of(cls, matrix: Matrix, ends: Vector, most: Vector) -> "Layers":
        """For whole numbers between 0 and `most`, under ends[0] <= matrix @ x <= ends[1]."""
        sides = sp.vstack([-matrix, matrix], format="csr")
        limits = np.concatenate([-ends[0], ends[1]])
        sides, limits = sides[np.isfinite(limits)], limits[np.isfinite(limits)]
        most = _tightened(sides, limits, most)
        free = np.flatnonzero(most > 0)
        if not len(free):
            return cls(np.arange(2), sp.csr_array((1, len(most))))
        sides = sides[:, free]
        binds = sides.maximum(0) @ most[free] > limits + SLACK
        sides, limits = sides[binds], limits[binds]
        layer = _grouped(sides, limits, most[free])
        layer = np.argsort(_ordered(sides, layer))[layer]
        order = np.argsort(layer, kind="stable")
        columns, counts = free[order], most[free[order]].astype(int)
        layer, column = np.repeat(layer[order], counts), np.repeat(columns, counts)
        value = 1.0 + np.arange(len(column)) - np.repeat(np.cumsum(counts) - counts, counts)
        starts = np.concatenate([[0], np.cumsum(1 + np.bincount(layer))])
        places = np.arange(len(column)) + layer + 1, column
        return cls(starts, sp.csr_array((value, places), shape=(starts[-1], len(most))))

    def __len__(self) -> int:
        return len(self.starts) - 1


def _tightened(sides: Matrix, limits: Vector, most: Vector) -> Vector:
    """`most`, lowered to what each row leaves room for."""
    room, entries, most = limits - sides.minimum(0) @ most, sides.tocoo(), most.copy()
    rising = entries.data > 0
    allowed = np.floor((room[entries.row[rising]] + SLACK) / entries.data[rising])
    np.minimum.at(most, entries.col[rising], np.maximum(allowed, 0.0))
    return most


def _grouped(sides: Matrix, limits: Vector, most: Vector) -> Indices:
    """A layer for each column. It joins the at-most-one row that most often occurs whole in other
    rows, as one day's shifts do, and a pair that may not follow each other does not."""
    n, length = len(most), np.diff(sides.indptr)
    if not sides.nnz:
        return np.arange(n)
    smallest = np.zeros(len(length))
    smallest[length > 0] = np.minimum.reduceat(sides.data, sides.indptr[:-1][length > 0])
    signs = sides.sign()
    is_clique = (length > 1) & (smallest > 0) & (2 * smallest > limits + SLACK)
    cliques = signs[is_clique]
    size, shared = np.diff(cliques.indptr), (cliques @ signs[~is_clique].T).tocoo()
    whole = np.bincount(shared.row[np.abs(shared.data) == size[shared.row]], minlength=len(size))
    rank, members = np.argsort(np.lexsort((size, whole))), cliques.tocoo()
    label = np.arange(n) - n
    np.maximum.at(label, members.col, rank[members.row])
    _, first, layer = np.unique(label, return_index=True, return_inverse=True)
    return np.asarray(np.argsort(np.argsort(first))[layer])


def _ordered(sides: Matrix, layer: Indices) -> Indices:
    """Of two passes, the one with the shorter spans. The first ends where the second can start."""
    entries = sides.tocoo()
    shape = sides.shape[0], int(layer.max()) + 1
    touched = sp.csr_array((np.ones(entries.nnz), (entries.row, layer[entries.col])), shape=shape)
    touched.data[:] = 1.0
    touched = touched[np.diff(touched.indptr) > 1]
    if not touched.nnz or shape[1] > _MOST_ORDERED:
        return np.arange(shape[1])
    weight = np.diff(touched.indptr).astype(float) ** -_SHORT_ROWS_FIRST
    affinity = (touched.T @ (touched * weight[:, None])).toarray()
    np.fill_diagonal(affinity, 0.0)
    affinity /= np.maximum(affinity.sum(axis=0), SLACK)

    def total_span(order: Indices) -> int:
        places, starts = np.argsort(order)[touched.indices], touched.indptr[:-1]
        return int(
            (np.maximum.reduceat(places, starts) - np.minimum.reduceat(places, starts)).sum()
        )

    forward = _greedy_order(affinity, np.arange(shape[1]))
    return min(forward, _greedy_order(affinity, forward[::-1]), key=total_span)


def _greedy_order(affinity: Vector, otherwise: Indices) -> Indices:
    """Next comes the layer with the largest share of its ties to those already placed. Where all
    such shares are slight, it is the first of `otherwise` that is left."""
    order, pull, waiting = [], np.zeros(len(affinity)), iter(otherwise.tolist())
    for _ in range(len(affinity)):
        layer = int(pull.argmax())
        if pull[layer] < _SLIGHT:
            layer = next(each for each in waiting if pull[each] >= 0)
        order.append(layer)
        pull += affinity[layer]
        pull[layer] = -np.inf
    return np.array(order)
