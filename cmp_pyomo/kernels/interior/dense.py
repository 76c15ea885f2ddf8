"""Dense symmetric matrices made from sparse rows. Only the upper triangle, in C order, is used.

BLAS keeps its own threads for large products alone. They spin while they wait, so on a busy
machine short calls, and LAPACK's factorisation, would take ten times as long.
"""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, TypeAlias

import numpy as np
from scipy.linalg import blas, lapack
from threadpoolctl import ThreadpoolController  # type: ignore[import-untyped, unused-ignore]

from cmp_pyomo.core.arrays import Indices, Matrix, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.work import BLOCKED_FLOP, DENSE_ENTRY, SPARSE_ENTRY
from cmp_pyomo.kernels.compiled import Kernel

Triangle: TypeAlias = Any

LOOPS = Kernel("cmp_pyomo.kernels.interior.loops")
_WORTH_COMPILING = 0.04
"""Below this much work, a dense product is quicker than loading Numba would ever repay."""
_HEIGHT, _FEW_COLUMNS = 1024, 0.6
"""So many rows are made dense at once: on their own columns, if those are under this share."""
_SCATTERED, _OUTER_PRODUCT = 8 * SPARSE_ENTRY, 1.5 * SPARSE_ENTRY
"""The work of adding one entry of such a block's product, and one in the compiled loop."""
_BAND, _TILE = 192, 256
"""The rows and the columns of one task in a large factorisation."""
_SHARE = 64
"""Threads take this many rows of the result in turn."""
_WORTH_THREADS = 0.02
"""The least work of one call for which BLAS gets its threads."""


@cache
def _libraries() -> tuple[Any, int]:
    """The loaded copies of BLAS, and the threads that they were given."""
    found = ThreadpoolController().select(user_api="blas")
    return found, min((library["num_threads"] for library in found.info()), default=1)


@contextmanager
def threads_for(work: float = 0.0) -> Iterator[None]:
    """Let BLAS use the threads that calls of this much work each are worth."""
    libraries, given = _libraries()
    with libraries.limit(limits=given if work >= _WORTH_THREADS else 1):
        yield


def add_gram(out: Triangle, matrix: Matrix, weight: Vector, clock: Clock) -> None:
    """out += matrixᵀ diag(weight) matrix, for weights that are not negative."""
    n, lengths = len(out), np.diff(matrix.indptr)
    blocks = _blocks(matrix)
    dense = SPARSE_ENTRY * 4 * matrix.nnz + sum(
        len(rows) * len(columns) * (BLOCKED_FLOP * out.itemsize / 8 * len(columns) + SPARSE_ENTRY)
        + _SCATTERED * len(columns) ** 2 * (len(columns) < n)
        for rows, columns in blocks
    )
    sparse = _OUTER_PRODUCT * float(np.sum(lengths * (lengths / 2 + 20.0)))
    # Waiting for the compiler is no loss while it takes less than the dense product would.
    if dense > max(_WORTH_COMPILING, sparse) and LOOPS.load(clock, patience=dense):
        clock.charge(sparse)
        _add_sparse(out, matrix, weight)
        return
    clock.charge(dense)
    lone = matrix.indptr[:-1][lengths == 1]
    squares = weight[lengths == 1] * matrix.data[lone] ** 2
    diagonal(out)[:] += np.bincount(matrix.indices[lone], squares, n)
    update = blas.ssyrk if out.dtype == np.float32 else blas.dsyrk
    for rows, columns in blocks:
        part = matrix[rows] if len(columns) == n else matrix[rows][:, columns]
        block = part.astype(out.dtype, copy=False).toarray()
        block *= np.sqrt(weight[rows])[:, None]
        with threads_for(BLOCKED_FLOP * len(columns) * block.size):
            if len(columns) == n:
                update(1.0, block.T, 1.0, out.T, lower=True, overwrite_c=True)
            else:
                out[np.ix_(columns, columns)] += update(1.0, block.T, lower=True).T


def _blocks(matrix: Matrix) -> list[tuple[Indices, Indices]]:
    """Runs of the rows with several entries, each with its columns. Neighbours often share few."""
    n, rows = matrix.shape[1], np.flatnonzero(np.diff(matrix.indptr) > 1)
    blocks = []
    for first in range(0, len(rows), _HEIGHT):
        own, used = rows[first : first + _HEIGHT], np.zeros(n, dtype=bool)
        used[matrix.indices[matrix.indptr[own[0]] : matrix.indptr[own[-1] + 1]]] = True
        blocks.append((own, np.flatnonzero(used) if used.mean() < _FEW_COLUMNS else np.arange(n)))
    return blocks


def _add_sparse(out: Triangle, matrix: Matrix, weight: Vector) -> None:
    add_outer_products = LOOPS.module.add_outer_products

    def parts(held: Matrix) -> tuple[Any, ...]:
        indices = (a.astype(np.int32, copy=False) for a in (held.indices, held.indptr))
        return held.data, *(a.view(np.uint32) for a in indices)

    by_row = parts(matrix if matrix.has_sorted_indices else matrix.sorted_indices())
    by_column, lines, count = parts(matrix.tocsc()), np.arange(len(out), dtype=np.uint32), threads()

    def add(thread: int) -> None:
        add_outer_products(out, by_row, by_column, weight, lines[lines // _SHARE % count == thread])

    with ThreadPoolExecutor(count) as pool:
        list(pool.map(add, range(count)))


def threads() -> int:
    """As many as BLAS takes: the cores that the process may use, or OMP_NUM_THREADS."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores or 1, int(asked) if asked.isdigit() else 8))


def diagonal(triangle: Triangle) -> Vector:
    """A view that can be written to."""
    return np.asarray(triangle.reshape(-1)[:: len(triangle) + 1])


def part(triangle: Triangle, kept: Any, kind: type = np.float64) -> Triangle:
    """A copy of the rows and columns `kept`, which must rise."""
    if len(kept) == len(triangle):
        return triangle.astype(kind)
    out: Triangle = np.zeros((len(kept), len(kept)), dtype=kind)
    for first in range(0, len(kept), _SHARE):
        lines = slice(first, first + _SHARE)
        out[lines, first:] = triangle[kept[lines]].take(kept[first:], axis=1)
    return out


def times(triangle: Triangle, x: Vector) -> Vector:
    product = blas.ssymv if triangle.dtype == np.float32 else blas.dsymv
    return np.asarray(product(1.0, triangle.T, x, lower=True), dtype=float) if len(x) else x


def factorise(triangle: Triangle, clock: Clock) -> bool:
    """Overwrite with the Cholesky factor, in either precision. False if it has none."""
    work = BLOCKED_FLOP * len(triangle) ** 3 / 3 + 4 * DENSE_ENTRY * triangle.size
    clock.charge(work * triangle.itemsize / 8)
    if not len(triangle):
        return True
    if work >= _WORTH_THREADS:
        return _factorise_by_tiles(triangle)
    (cholesky,) = lapack.get_lapack_funcs(["potrf"], [triangle])
    return bool(cholesky(triangle.T, lower=True, clean=False, overwrite_a=True)[1] == 0)


def _factorise_by_tiles(upper: Triangle) -> bool:
    """A band of rows at a time. Unlike LAPACK's threads, these sleep while they wait."""
    cholesky, invert = lapack.get_lapack_funcs(["potrf", "trtri"], [upper])

    def finish(band: slice, inverse: Triangle, first: int) -> None:
        tile, done = slice(first, first + _TILE), upper[: band.start]
        upper[band, tile] = inverse @ (upper[band, tile] - done[:, band].T @ done[:, tile])

    with ThreadPoolExecutor(threads()) as pool:
        for top in range(0, len(upper), _BAND):
            band = slice(top, top + _BAND)
            corner = upper[band, band] - upper[:top, band].T @ upper[:top, band]
            lower, fault = cholesky(corner.T, lower=True)
            if fault:
                return False
            upper[band, band] = lower.T
            task = partial(finish, band, invert(lower, lower=True)[0])
            list(pool.map(task, range(band.stop, len(upper), _TILE)))
    return True


def solved(factor: Triangle, b: Vector) -> Vector:
    if not len(b):
        return b
    substitute = blas.strsv if factor.dtype == np.float32 else blas.dtrsv
    forward = substitute(factor.T, b, lower=True)
    return np.asarray(substitute(factor.T, forward, lower=True, trans=1), dtype=float)


def probes(factor: Triangle, count: int) -> Vector:
    """Columns drawn from the normal law whose covariance is the inverse of what was factorised."""
    draws = np.random.default_rng(0).standard_normal((len(factor), count), dtype=np.float32)
    return np.asarray(blas.strsm(1.0, factor.T, draws, lower=True, trans_a=1))


def dot(a: Vector, b: Vector) -> float:
    return float(a @ b)
