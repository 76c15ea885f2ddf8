"""The quadratic terms of many rows, as one list of products of two columns."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Mask, Vector
from cmp_pyomo.core.terms import Quadratic


@dataclass(frozen=True, eq=False)
class Products:
    """Entry k adds factor[k] · x[first[k]] · x[second[k]] to row[k]."""

    row: Indices
    first: Indices
    second: Indices
    factor: Vector

    @classmethod
    def of(cls, curves: Mapping[int, Quadratic]) -> "Products":
        none, own = np.zeros(0, dtype=np.int64), curves.values()
        first = np.concatenate([none, *(q.columns.repeat(np.diff(q.matrix.indptr)) for q in own)])
        second = np.concatenate([none, *(q.columns[q.matrix.indices] for q in own)])
        entry = np.concatenate([np.zeros(0), *(q.matrix.data for q in own)])
        row = np.repeat(np.array(list(curves), dtype=np.int64), [q.matrix.nnz for q in own])
        both = cls(row, first, second, np.where(first == second, entry / 2, entry))
        return both.take((first <= second) & (entry != 0))

    def __len__(self) -> int:
        return len(self.row)

    def take(self, chosen: Mask) -> "Products":
        return Products(
            self.row[chosen], self.first[chosen], self.second[chosen], self.factor[chosen]
        )

    def swapped(self, where: Mask) -> "Products":
        """With the two columns exchanged in these entries."""
        first = np.where(where, self.second, self.first)
        return Products(self.row, first, self.first + self.second - first, self.factor)

    def curves(self) -> dict[int, Quadratic]:
        """Each row's term. All are cut from one matrix, since SciPy is slow to make small ones."""
        if not len(self):
            return {}
        width = 1 + int(max(self.first.max(), self.second.max()))
        keys = np.tile(self.row, 2) * width + np.concatenate([self.first, self.second])
        keys, places = np.unique(keys, return_inverse=True)
        entries = np.tile(self.factor, 2), (places, np.roll(places, len(self)))
        whole = sp.csr_array(entries, shape=(len(keys), len(keys)))
        rows, starts = np.unique(keys // width, return_index=True)
        found, ends = {}, [*starts[1:].tolist(), len(keys)]
        for row, start, end in zip(rows.tolist(), starts.tolist(), ends, strict=True):
            offsets = whole.indptr[start : end + 1]
            span = slice(offsets[0], offsets[-1])
            parts = whole.data[span], whole.indices[span] - start, offsets - offsets[0]
            matrix = sp.csr_array(parts, shape=(end - start, end - start))
            found[row] = Quadratic(keys[start:end] % width, matrix)
        return found
