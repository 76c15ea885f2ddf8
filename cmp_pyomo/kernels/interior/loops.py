"""The loops that SciPy has no quick form of. Importing this module loads Numba."""

from itertools import product
from typing import Any

import numpy as np

from cmp_pyomo.kernels.compiled import OUTER, REORDER, jit


@jit(REORDER)
def add_outer_products(out: Any, by_row: Any, by_column: Any, weight: Any, own: Any) -> None:
    """Add the rows `own`, which must rise, of the upper triangle of Aᵀ diag(weight) A to `out`.

    One row of `out` is finished at a time, so that it stays in the first-level cache. Indices are
    unsigned, which spares Numba the test for a negative one.
    """
    data, columns, starts = by_row
    entries, rows, tops = by_column
    cursor = starts[:-1].copy()
    for i in own:
        line = out[i]
        for k in range(tops[i], tops[i + 1]):
            row = rows[k]
            first = cursor[row]
            while columns[first] < i:
                first += np.uint32(1)
            cursor[row] = first
            factor = weight[row] * entries[k]
            for q in range(first, starts[row + np.uint32(1)]):
                line[columns[q]] += factor * data[q]


@jit(REORDER, **OUTER)
def multiply(matrix: Any, rows: Any, x: Any, out: Any) -> None:
    """out[k] = A[rows[k]] @ x."""
    data, columns, starts = matrix
    for k in range(len(rows)):
        total = np.float32(0.0)
        for q in range(starts[rows[k]], starts[rows[k] + np.uint32(1)]):
            total += data[q] * x[columns[q]]
        out[k] = total


@jit(REORDER, **OUTER)
def add_rows(matrix: Any, rows: Any, factors: Any, out: Any) -> None:
    """out += Σ_k factors[k] · A[rows[k]]."""
    data, columns, starts = matrix
    for k in range(len(rows)):
        factor = factors[k]
        if factor != 0:
            for q in range(starts[rows[k]], starts[rows[k] + np.uint32(1)]):
                out[columns[q]] += factor * data[q]


@jit(REORDER, **OUTER)
def add_normal_product(matrix: Any, rows: Any, x: Any, out: Any) -> None:
    """out += Bᵀ B x, for B = A[rows]. Each row is used twice while it is in the cache."""
    data, columns, starts = matrix
    for row in rows:
        first, end, total = starts[row], starts[row + np.uint32(1)], np.float32(0.0)
        for q in range(first, end):
            total += data[q] * x[columns[q]]
        for q in range(first, end):
            out[columns[q]] += total * data[q]


def warm_up() -> None:
    """Rows come in either precision, and so does a Gram matrix. Columns take 16 or 32 bits."""
    lines = np.zeros(1, np.uint32)
    for kind, result in product((np.float32, np.float64), repeat=2):
        empty = np.zeros(0, kind), lines[:0], np.zeros(2, np.uint32)
        add_outer_products(np.zeros((1, 1), result), empty, empty, np.ones(1), lines)
    x = np.zeros(1, np.float32)
    for index in (np.uint16, np.uint32):
        matrix = x[:0], np.zeros(0, index), np.zeros(2, np.uint32)
        for loop in (multiply, add_rows, add_normal_product):
            loop(matrix, lines, x, x.copy())
