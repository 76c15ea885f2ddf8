"""The loops that SciPy has no quick form of. Importing this module loads Numba."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np


def _compiled(function: Callable[..., None]) -> Any:
    jit: Any = numba.njit
    try:
        return jit(nogil=True, fastmath=True, cache=True)(function)
    except RuntimeError:  # There is no folder in which to keep the compiled code.
        return jit(nogil=True, fastmath=True)(function)


@_compiled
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
