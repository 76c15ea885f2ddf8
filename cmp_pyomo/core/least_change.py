"""The least change that makes some sums vanish: the linear algebra of refining a certificate."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Matrix, Vector
from cmp_pyomo.core.clock import Clock

_MOST_SVD = 3e7
"""Rows times columns squared. A larger system goes through its normal equations."""
_RANK = 3e-15
"""A singular value below this share of the largest is zero."""
_RIDGE = 1e-14
"""Added to the unit diagonal of the normal equations, which may be singular."""
_SPARSE_SLOWNESS = 50
"""How much longer an operation takes in a sparse product than in a dense one."""
_CHUNK = 4_000_000
"""The entries of a sparse matrix that are made dense at a time."""
_CANCELLED = 1e-6
"""An entry that a change brings to this share of itself was meant to become zero."""


def least_change(
    blocks: Sequence[Any], square: Matrix | None, diagonal: Vector, wanted: Vector, clock: Clock
) -> tuple[list[Vector], Vector]:
    """Solve (Σ MᵀM + square + diagonal²) p = wanted, and return each M p, and p.

    The M are the `blocks`, dense or sparse, and `square` is positive semidefinite.
    """
    count, k = sum(block.shape[0] for block in blocks), len(wanted)
    if (count + k) * k * k <= _MOST_SVD:
        clock.charge(work.REFINEMENT + 10 * work.FLOP * (count + k) * k * k)
        whole, p = _by_svd(blocks, square, diagonal, wanted)
        ends = np.cumsum([block.shape[0] for block in blocks])
        return np.split(whole, ends)[:-1], p
    matrix = sp.vstack([sp.csr_array(block) for block in blocks], format="csr")
    rest = sp.diags_array(diagonal**2) + (0 if square is None else square)
    p = _by_normal_equations(matrix, sp.csr_array(rest), wanted, clock)
    return [block @ p for block in blocks], p


def corrected(values: Vector, change: Vector) -> Vector:
    """The sum, with an exact zero where the two cancel."""
    new = values + change
    return np.where(np.abs(new) <= _CANCELLED * np.abs(values), 0.0, new)


def dense_root(square: Vector) -> Vector:
    """F with FᵀF = `square`, which is positive semidefinite."""
    lengths = np.sqrt(np.abs(np.diagonal(square)))
    units = np.where(lengths > 0, lengths, 1.0)
    values, vectors = np.linalg.eigh(square / np.outer(units, units))
    live = values > _RANK * values.max(initial=0.0)
    return np.asarray((vectors[:, live] * np.sqrt(values[live])).T * lengths)


def _by_svd(
    blocks: Sequence[Any], square: Matrix | None, diagonal: Vector, wanted: Vector
) -> tuple[Vector, Vector]:
    """It never forms MᵀM, whose rounding would hide a flat valley."""
    parts = [block.toarray() if sp.issparse(block) else block for block in blocks]
    if square is not None:
        parts.append(dense_root(square.toarray()))
    matrix = np.vstack([*parts, np.diag(diagonal)[diagonal > 0]])
    lengths = np.linalg.norm(matrix, axis=0)
    lengths[lengths == 0] = 1.0
    try:
        left, values, right = np.linalg.svd(matrix / lengths, full_matrices=False)
    except np.linalg.LinAlgError:
        return np.zeros(len(matrix)), np.zeros(len(wanted))
    live = values > _RANK * values.max(initial=0.0)
    half = right[live] @ (wanted / lengths) / values[live]
    return left[:, live] @ half, (half / values[live]) @ right[live] / lengths


def _by_normal_equations(matrix: Matrix, rest: Matrix, wanted: Vector, clock: Clock) -> Vector:
    from scipy.linalg import LinAlgError, cho_factor, cho_solve
    from scipy.sparse.linalg import splu

    m, k = matrix.shape
    squares = np.bincount(matrix.indices, matrix.data**2, k) + rest.diagonal()
    units = np.where(squares > 0, squares, 1.0) ** -0.5
    scale = sp.diags_array(units)
    matrix, rest = matrix @ scale, scale @ rest @ scale + _RIDGE * sp.eye_array(k)
    products = float(np.sum(np.diff(matrix.indptr) ** 2.0))
    try:
        if _SPARSE_SLOWNESS * products <= (m + k) * k * k:
            normal = sp.csc_array(matrix.T @ matrix + rest)
            clock.charge(work.REFINEMENT + work.SPARSE_ENTRY * (products + 100 * normal.nnz))
            if _SPARSE_SLOWNESS * normal.nnz <= k * k:
                factors = splu(normal, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
                return np.asarray(units * factors.solve(units * wanted))
            dense = normal.toarray()
        else:
            dense, length = rest.toarray(), max(1, _CHUNK // k)
            for first in range(0, m, length):
                part = matrix[first : first + length].toarray()
                dense += part.T @ part
            clock.charge(work.REFINEMENT + work.BLOCKED_FLOP * m * k * k)
        clock.charge(work.BLOCKED_FLOP * k**3 / 3)
        dense.flat[:: k + 1] += _RIDGE * k**0.5
        return np.asarray(units * cho_solve(cho_factor(dense, overwrite_a=True), units * wanted))
    except (RuntimeError, LinAlgError, ValueError):
        return np.zeros(k)
