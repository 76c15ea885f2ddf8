"""The part of a Loss's Hessian that has no hinge: G = D (Q + Bᵀ W B) D, with D diagonal."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Matrix, Vector
from cmp_pyomo.core.dense import full_view
from cmp_pyomo.core.work import DENSE_ENTRY, ENTRY, FLOP

MOST_DENSE = 25_000_000
"""The entries of the largest array that is made dense: 200 MB."""
_DENSE_SHARE = 0.03
"""BLAS beats a sparse product from about this share of nonzeros."""
_WIDE_FROM, _WIDE_SHARE = 1000, 0.25
"""From so many columns on, a B with this share of nonzeros and few rows serves in place of G."""
_COPIED = 200_000
"""From so many entries on, a sparse product is quicker than copying the rows that it needs."""
_MOST_KEPT = 2_000_000
"""The entries of the rows of G that are kept once they have been worked out: 16 MB."""


class WholeGram:
    """G as one array."""

    def __init__(self, quadratic: Matrix, squares: Any, weight: Vector, scale: Vector) -> None:
        rooted = sp.diags_array(np.sqrt(weight)) @ squares * scale
        self._whole = np.ascontiguousarray(_dense(rooted.T @ rooted))
        if quadratic.nnz:
            self._whole += quadratic.toarray()

    def times(self, z: Vector) -> Vector:
        used = np.flatnonzero(z)
        if 3 * len(used) > len(z):
            return z @ self._whole
        if len(used) * len(z) < _COPIED:
            return z[used] @ self._whole[used]
        sparse = sp.csr_array((z[used], used, [0, len(used)]), shape=(1, len(z)))
        return np.ravel(sparse @ self._whole)

    def block(self, rows: Indices, columns: Indices) -> Vector:
        return self._whole.take(rows[:, None] * len(self._whole) + columns)

    def lines(self, columns: Indices) -> Vector:
        return self._whole[columns]

    def work(self, columns: int) -> float:
        """What it costs to get so many rows of G."""
        return ENTRY * columns * len(self._whole)


class FactoredGram:
    """G from its factor, with no n × n array. It keeps the rows that were asked for last."""

    def __init__(self, quadratic: Matrix, squares: Any, weight: Vector, scale: Vector) -> None:
        self._quadratic, self._weight, self._scale = quadratic, weight, scale
        self._squares = sp.csc_array(squares) if sp.issparse(squares) else squares
        self._kept: dict[int, Vector] = {}
        self._room = _MOST_KEPT // len(scale)
        self._unpaid = 0.0

    def times(self, z: Vector) -> Vector:
        used = np.flatnonzero(z)
        if all(column in self._kept for column in used.tolist()):
            return np.asarray(z[used] @ self.lines(used))
        x = z * self._scale
        fitted = self._squares @ x if 8 * len(used) > len(z) else self._squares[:, used] @ x[used]
        self._unpaid += DENSE_ENTRY * self._squares.size
        return np.asarray(
            self._quadratic @ z + self._scale * ((self._weight * fitted) @ self._squares)
        )

    def block(self, rows: Indices, columns: Indices) -> Vector:
        if 8 * len(columns) > len(self._scale):
            return self.lines(rows)[:, columns]
        if 8 * len(rows) > len(self._scale):
            return self.lines(columns)[:, rows].T
        block = _dense(self._weighted(rows) @ self._squares[:, columns]) * self._scale[columns]
        if self._quadratic.nnz:
            block += self._quadratic[rows][:, columns].toarray()
        return block

    def lines(self, columns: Indices) -> Vector:
        lines, kept = np.empty((len(columns), len(self._scale))), self._kept
        is_new = np.array([column not in kept for column in columns.tolist()], dtype=bool)
        for place in np.flatnonzero(~is_new).tolist():
            column = int(columns[place])
            lines[place] = kept[column] = kept.pop(column)
        if len(new := columns[is_new]):
            found = _dense(self._weighted(new) @ self._squares)
            found *= self._scale
            if self._quadratic.nnz:
                found += self._quadratic[new].toarray()
            lines[is_new] = found
            self._unpaid += (DENSE_ENTRY + FLOP * len(new)) * self._squares.size
            for column, line in zip(new[: self._room].tolist(), found, strict=False):
                kept[column] = line.copy()
                if len(kept) > self._room:
                    del kept[next(iter(kept))]
        return lines

    def work(self, columns: int) -> float:
        """What it costs to get so many kept rows, and what the passes over B have cost since."""
        unpaid, self._unpaid = self._unpaid, 0.0
        return unpaid + ENTRY * min(columns, self._room) * len(self._scale)

    def _weighted(self, columns: Indices) -> Any:
        """Those rows of D Bᵀ W."""
        own = self._squares[:, columns].T
        if sp.issparse(own):
            return sp.diags_array(self._scale[columns]) @ own @ sp.diags_array(self._weight)
        return own * self._scale[columns, None] * self._weight


def gram_of(
    quadratic: Matrix, squares: Matrix, weight: Vector, scale: Vector
) -> WholeGram | FactoredGram:
    """`quadratic` is Q, `squares` is B, and `weight` and `scale` are the diagonals W and D."""
    (m, n), units = squares.shape, sp.diags_array(scale)
    held = full_view(squares)
    if held is None:
        fits = _DENSE_SHARE * m * n <= squares.nnz and m * n <= max(MOST_DENSE, 2 * squares.nnz)
        held = squares.toarray() if fits else squares
    is_wide = n > max(_WIDE_FROM, 2 * m) and squares.nnz > _WIDE_SHARE * m * n + quadratic.nnz
    kind = FactoredGram if is_wide or n * n > MOST_DENSE else WholeGram
    return kind(sp.csr_array(units @ quadratic @ units), held, weight, scale)


def _dense(matrix: Any) -> Vector:
    return np.asarray(matrix.toarray() if sp.issparse(matrix) else matrix)
