"""The second derivative G of a quadratic objective: as an n × n matrix, or left as its factors."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Matrix, Vector, widen
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.work import DENSE_ENTRY, SPARSE_ENTRY
from cmp_pyomo.kernels.interior import dense
from cmp_pyomo.kernels.interior.dense import Triangle
from cmp_pyomo.kernels.interior.products import Products

Multiplier: TypeAlias = Callable[[Vector], Vector]


@dataclass(frozen=True, eq=False)
class DenseGram:
    upper: Triangle

    @property
    def diagonal(self) -> Vector:
        return dense.diagonal(self.upper)

    def times(self, x: Vector) -> Vector:
        return dense.times(self.upper, x)

    def quick_times(self, clock: Clock) -> Multiplier:
        """A product that charges the clock, and need only be right to about seven digits."""

        def times(x: Vector) -> Vector:
            clock.charge(DENSE_ENTRY * self.upper.size / 2)
            return dense.times(self._single, x)

        return times

    def triangle(self, kept: Indices, kind: type) -> Triangle:
        """A copy of the rows and columns `kept`, which must rise."""
        return dense.part(self._single if kind is np.float32 else self.upper, kept, kind)

    def changed(self, factor: float, more: int) -> "DenseGram":
        """Times `factor`, and with `more` variables that it does not involve."""
        upper = self.upper if factor == 1 else factor * self.upper
        return self if factor == 1 and not more else DenseGram(np.pad(upper, (0, more)))

    @cached_property
    def _single(self) -> Triangle:
        return self.upper.astype(np.float32)


@dataclass(frozen=True, eq=False)
class FactoredGram:
    """G = rowsᵀ rows + quadratic, with the methods of a DenseGram."""

    rows: Matrix
    quadratic: Matrix

    @cached_property
    def diagonal(self) -> Vector:
        squares = np.bincount(self.rows.indices, self.rows.data**2, self.rows.shape[1])
        return np.asarray(squares + self.quadratic.diagonal())

    def times(self, x: Vector) -> Vector:
        return np.asarray(self.rows.T @ (self.rows @ x) + self.quadratic @ x)

    def quick_times(self, clock: Clock) -> Multiplier:
        products = Products(self.rows, clock)

        def times(x: Vector) -> Vector:
            clock.charge(SPARSE_ENTRY * self.quadratic.nnz)
            return np.asarray(products.normal_times(x) + self.quadratic @ x)

        return times

    def triangle(self, kept: Indices, kind: type) -> Triangle:
        raise NotImplementedError("A matrix-free Form is never factorised.")

    def changed(self, factor: float, more: int) -> "FactoredGram":
        if factor == 1 and not more:
            return self
        quadratic = sp.block_diag([self.quadratic, sp.csr_array((more, more))], format="csr")
        return FactoredGram(widen(self.rows, quadratic.shape[1]) * factor**0.5, factor * quadratic)


Gram: TypeAlias = DenseGram | FactoredGram
