"""Which problems the condensed method suits, and whether its dense matrices fit in memory."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Mask
from cmp_pyomo.core.errors import UnsupportedError
from cmp_pyomo.core.spec import Objective, Spec
from cmp_pyomo.core.terms import LeastSquares, Quadratic
from cmp_pyomo.core.work import BLOCKED_FLOP, SPARSE_ENTRY

_LEAST_NONZEROS = 20_000
"""On less than this, a general solver takes a few hundredths of a second anyway."""
_SPARSE_SLOWNESS = 200
"""How much longer a general solver takes than `condensed` for a dense system of one size."""
_SLOW_STEP, _ENDLESS_STEP = 300.0**3, 4000.0**3
"""The operations in a sparse factor at which a step takes a second, and half an hour."""
_SAMPLES, _FULLEST = 9, 90
"""The rows whose fill is counted, and the percentile of length above which a line is full."""
SLOW_COLUMNS = 1500
"""From this many variables on, an exact step takes seconds."""
_FACTORS, _PRODUCTS = 30, 5000
"""A run takes about so many dense factorisations, or else so many products with all the rows."""
_WORTH_EXACTNESS = 45.0
"""An exact answer is worth this much work, however quick a rough one would be."""
_BYTES_AN_ENTRY = 28
"""The objective's matrix, a part of it, the Newton matrix, and one in single precision."""
_MEMORY_SHARE = 0.7
_ASSUMED_MEMORY = 8 * 2**30
"""Where the system does not say."""
_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_KNOWN: WeakKeyDictionary[Objective, Any] = WeakKeyDictionary()
"""By objective, rows and conditions. Every point of a frontier asks again."""


def suits_condensed(spec: Spec) -> bool:
    """Whether `spec` is a convex QP whose linear systems would be dense for any solver."""
    if not spec.objective.terms or spec.rows.curves or spec.has_integers:
        return False
    known = _KNOWN.setdefault(spec.objective, WeakKeyDictionary())
    verdicts = known.setdefault(spec.rows, WeakKeyDictionary())
    if spec.conditions not in verdicts:
        verdicts[spec.conditions] = _is_dense(spec)
    return bool(verdicts[spec.conditions])


def _is_dense(spec: Spec) -> bool:
    sums = [term for term in spec.objective.terms if isinstance(term, LeastSquares)]
    matrices = spec.rows.matrix, *(term.matrix for term in sums)
    lengths = np.concatenate([np.diff(matrix.indptr) for matrix in matrices]).astype(float)
    sizes = np.bincount(spec.conditions.of_row[spec.soft_rows])
    n = len(spec.variables) + int(np.count_nonzero(sizes > 1))
    long = lengths[lengths > 1]
    if long.sum() < _LEAST_NONZEROS:
        return False
    # The median, since one full row, such as a budget, costs a sparse solver nothing.
    is_dense = len(long) >= n and (
        max(np.median(long) ** 2 * len(long), np.sort(long)[-n] ** 2 * n) >= n * n
    )
    enough = np.clip(float(n) ** 3 / _SPARSE_SLOWNESS, _SLOW_STEP, _ENDLESS_STEP)
    if not is_dense and min(len(long), n) ** 3 >= enough:
        is_dense = _sparse_factor_work(spec, sums) >= enough
    return bool(is_dense and spec.objective.is_piecewise_quadratic)


def _sparse_factor_work(spec: Spec, sums: list[LeastSquares]) -> float:
    """About the operations in one factor of a sparse solver, on the rows or on the columns.

    What lies within two links of a row is taken to fill in. The fullest rows and columns are no
    links, since such a solver leaves them to the last.
    """
    n = len(spec.variables)
    blocks = [spec.rows.matrix, *(term.spread(n) for term in sums)]
    links = sp.vstack([block != 0 for block in blocks], format="csr")
    links = links[_is_link(np.diff(links.indptr))]
    links = links[:, _is_link(np.bincount(links.indices, minlength=n))]
    count = links.shape[0]
    rows = np.arange(count)[:, None] == np.linspace(0, count - 1, _SAMPLES).astype(int)
    for _ in range(2):
        rows = links @ (links.T @ rows)
    filled = np.minimum(rows.sum(axis=0), (links.T @ rows).sum(axis=0))
    return float(min(links.shape) * np.median(filled) ** 2)


def _is_link(lengths: Indices) -> Mask:
    joins = lengths > 1
    return joins & (lengths <= np.percentile(lengths[joins], _FULLEST)) if joins.any() else joins


def has_slow_steps(spec: Spec) -> bool:
    """Whether an exact step takes seconds, so that a run can afford only a few."""
    return len(spec.variables) >= SLOW_COLUMNS and suits_condensed(spec)


def is_matrix_free(spec: Spec) -> bool:
    """Whether n × n matrices do not fit in memory, or take far longer than products with the rows.

    A first-order method meets an equation only slowly, so with one the matrices always pay.
    """
    n, rows = len(spec.variables), spec.rows
    sums = (term for term in spec.objective.terms if isinstance(term, LeastSquares | Quadratic))
    products = _PRODUCTS * SPARSE_ENTRY * (rows.matrix.nnz + sum(term.matrix.nnz for term in sums))
    pays = _FACTORS * BLOCKED_FLOP * n**3 / 3 <= max(products, _WORTH_EXACTNESS)
    return n > _most_columns() or not (pays or (rows.lower == rows.upper).any())


def _most_columns() -> int:
    """How many this machine has the memory for."""
    return int((_MEMORY_SHARE * _memory() / _BYTES_AN_ENTRY) ** 0.5)


def check_memory(columns: int) -> None:
    if columns > (most := _most_columns()):
        needed, there = _BYTES_AN_ENTRY * columns**2, _memory()
        raise UnsupportedError(
            f"The dense matrices for {columns:,} variables need {needed / 2**30:,.1f} GB, and this "
            f"machine has {there / 2**30:,.1f} GB. Use at most {most:,} variables, a larger "
            "machine, or the solver option matrix_free=True."
        )


def _memory() -> int:
    """The bytes that this process can count on: the machine's, or its container's."""
    try:
        limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    except (AttributeError, ValueError, OSError):
        return _ASSUMED_MEMORY
    for path in _GROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)
