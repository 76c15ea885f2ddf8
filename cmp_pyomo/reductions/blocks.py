"""The blocks into which a model falls without its linking rows: a nurse, a generator, a product."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from cmp_pyomo.core.arrays import Indices, Mask, Matrix
from cmp_pyomo.reductions.slack_columns import ElasticRows

NO_BLOCK = -1
_LARGEST_SHARE = 0.5
"""A model has fallen apart when no block has more than this share of its columns."""
_LENGTHS_TRIED = 6


@dataclass(frozen=True, eq=False)
class Blocks:
    of_column: Indices
    """NO_BLOCK for a slack column, and for one that is fixed."""
    of_row: Indices
    """NO_BLOCK for a linking row, which has columns of several blocks."""
    count: int

    @classmethod
    def of(cls, rows: ElasticRows, is_free: Mask) -> "Blocks":
        """Rows that can give way do not hold a block together. If the others leave the model in
        one piece, the longest of them are taken to be linking rows too."""
        columns = np.flatnonzero(is_free & ~rows.is_slack)
        matrix = rows.matrix[:, columns]
        length = np.diff(matrix.indptr)
        label = _components(matrix[rows.is_rigid])
        if not _is_apart(label):
            lengths = np.unique(length[rows.is_rigid])
            for _ in range(_LENGTHS_TRIED):  # A bisection.
                if not len(lengths):
                    break
                middle = len(lengths) // 2
                tried = _components(matrix[rows.is_rigid & (length <= lengths[middle])])
                if _is_apart(tried):
                    label, lengths = tried, lengths[middle + 1 :]
                else:
                    lengths = lengths[:middle]
        of_column, of_row = np.full(len(is_free), NO_BLOCK), np.full(len(length), NO_BLOCK)
        of_column[columns] = label
        if matrix.nnz:
            starts, blocks = matrix.indptr[:-1][length > 0], label[matrix.indices]
            least, most = np.minimum.reduceat(blocks, starts), np.maximum.reduceat(blocks, starts)
            of_row[length > 0] = np.where(least == most, least, NO_BLOCK)
        return cls(of_column, of_row, int(label.max(initial=-1)) + 1)

    @cached_property
    def columns(self) -> list[Indices]:
        return _members(self.of_column, self.count)

    @cached_property
    def rows(self) -> list[Indices]:
        return _members(self.of_row, self.count)

    @cached_property
    def sizes(self) -> Indices:
        return np.bincount(self.of_column[self.of_column != NO_BLOCK], minlength=self.count)

    @property
    def are_apart(self) -> bool:
        return self.count > 1 and bool(self.sizes.max() <= _LARGEST_SHARE * self.sizes.sum())


def _components(matrix: Matrix) -> Indices:
    """A label for each column. Joining each to the first of its row connects the whole row."""
    n, length = matrix.shape[1], np.diff(matrix.indptr)
    first = np.repeat(matrix.indices[matrix.indptr[:-1][length > 0]], length[length > 0])
    graph = sp.csr_array((np.ones(len(first), dtype=bool), (first, matrix.indices)), shape=(n, n))
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.int64)


def _is_apart(label: Indices) -> bool:
    return bool(np.bincount(label).max(initial=0) <= _LARGEST_SHARE * len(label))


def _members(label: Indices, count: int) -> list[Indices]:
    order = np.argsort(label, kind="stable")
    return np.split(order, np.searchsorted(label[order], np.arange(count)))[1:]
