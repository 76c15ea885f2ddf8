"""Quick products with a sparse matrix, to about seven digits.

They are bound by the speed of memory, so a large matrix is held in six bytes for each nonzero.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache, cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from cmp_pyomo.core.arrays import Indices, Matrix, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.work import SPARSE_ENTRY
from cmp_pyomo.kernels.interior.dense import LOOPS, threads

_WORTH_COMPILING = 800_000
"""With fewer nonzeros, SciPy's products take less than loading Numba would save."""
_PARTS, _WORTH_PARTS = 4, 1_000_000
"""From so many nonzeros on, the rows are dealt out to threads. The number of parts is fixed, so
that the rounding does not depend on the number of threads."""
_COMPILED_ENTRY = SPARSE_ENTRY / 2


class Products:
    """With the rows `rows` of `matrix`; by default with all."""

    def __init__(self, matrix: Matrix, clock: Clock) -> None:
        self._matrix, self._clock, self._packed = matrix, clock, None
        if matrix.nnz >= _WORTH_COMPILING and LOOPS.load(clock):
            index = np.uint16 if matrix.shape[1] <= 2**16 else np.uint32
            parts = (matrix.data, np.float32), (matrix.indices, index), (matrix.indptr, np.uint32)
            self._packed = tuple(part.astype(kind) for part, kind in parts)
            clock.charge(2 * SPARSE_ENTRY * matrix.nnz)
        self._choose(np.arange(matrix.shape[0]))

    def on_rows(self, rows: Indices) -> "Products":
        """The same for some of the rows. A large matrix is not copied."""
        part = object.__new__(Products)
        part._matrix, part._clock, part._packed = self._matrix, self._clock, self._packed
        part._choose(self._rows[rows].astype(int))
        return part

    def times(self, x: Vector) -> Vector:
        self._clock.charge(self.work)
        if self._packed is None:
            return np.asarray(self._own @ x)
        single, out = x.astype(np.float32), np.empty(len(self._rows), np.float32)
        self._run("multiply", [(self._rows[part], single, out[part]) for part in self._parts])
        return out.astype(float)

    def transposed_times(self, y: Vector) -> Vector:
        if self._packed is None:
            self._clock.charge(self.work)
            return np.asarray(self._transposed @ y)
        self._clock.charge(1.5 * self.work * np.count_nonzero(y) / max(1, len(y)))
        single = y.astype(np.float32)
        return self._summed("add_rows", [single[part] for part in self._parts])

    def normal_times(self, x: Vector) -> Vector:
        """Aᵀ A x."""
        if self._packed is None:
            return self.transposed_times(self.times(x))
        self._clock.charge(2 * self.work)
        return self._summed("add_normal_product", [x.astype(np.float32)] * len(self._parts))

    def _choose(self, rows: Indices) -> None:
        self._rows = rows.astype(np.uint32)
        sizes = np.append(0, np.cumsum(np.diff(self._matrix.indptr)[rows]))
        count = _PARTS if sizes[-1] >= _WORTH_PARTS else 1
        cuts = np.searchsorted(sizes, sizes[-1] * np.arange(count) / count).tolist()
        self._parts = [slice(*ends) for ends in pairwise([*cuts, len(rows)])]
        self.work = float(sizes[-1]) * (SPARSE_ENTRY if self._packed is None else _COMPILED_ENTRY)
        """Of one product."""

    @cached_property
    def _own(self) -> Matrix:
        is_whole = np.array_equal(self._rows, np.arange(self._matrix.shape[0]))
        return self._matrix if is_whole else self._matrix[self._rows]

    @cached_property
    def _transposed(self) -> Matrix:
        return self._own.T

    def _summed(self, name: str, inputs: list[Any]) -> Vector:
        sums = np.zeros((len(inputs), self._matrix.shape[1]), np.float32)
        self._run(name, list(zip((self._rows[p] for p in self._parts), inputs, sums, strict=True)))
        return np.asarray(sums.sum(axis=0, dtype=float))

    def _run(self, name: str, tasks: list[tuple[Any, ...]]) -> None:
        loop, count = getattr(LOOPS.module, name), min(threads(), len(tasks))

        def work(thread: int) -> None:
            for task in tasks[thread::count]:
                loop(self._packed, *task)

        others = [_pool(os.getpid()).submit(work, thread) for thread in range(1, count)]
        work(0)
        for other in others:
            other.result()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since a forked one has none of its parent's threads."""
    return ThreadPoolExecutor(_PARTS - 1)
