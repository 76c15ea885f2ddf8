"""The curved terms of an objective or a row. Each keeps its structure until a solver needs less."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Matrix, Vector, scale_rows, selector
from cmp_pyomo.core.constants import CURVATURE_SLACK
from cmp_pyomo.core.dense import column_peaks, full_view

ByColumn: TypeAlias = Sequence[Any] | Mapping[int, Any]
"""A modelling library's variables. Only those of a term's own columns need be there."""
_FEW_NONZEROS = 16
"""A product with a full matrix skips the zeros of a point that has only one nonzero in so many."""


class Curvature(IntEnum):
    """What is known of a term. Multiplying by a sign gives the curvature of the signed term."""

    CONCAVE = -1
    UNKNOWN = 0
    CONVEX = 1


@dataclass(frozen=True, eq=False)
class Term(ABC):
    """A function of `x[columns]`. Its derivatives are with respect to those entries only."""

    columns: Indices

    @property
    @abstractmethod
    def curvature(self) -> int: ...

    @abstractmethod
    def value(self, x: Vector) -> float: ...

    @abstractmethod
    def gradient(self, x: Vector) -> Vector: ...

    @abstractmethod
    def scaled(self, factor: float) -> Self: ...


@dataclass(frozen=True, eq=False)
class Smooth(Term):
    """A term that solvers take as it is, with no auxiliary variables."""

    @abstractmethod
    def hessian(self, x: Vector) -> Matrix:
        """In COO form, with both triangles, and with the same pattern at every point."""

    @abstractmethod
    def build(self, variables: ByColumn, library: Any) -> Any:
        """The term over a modelling library's `variables`; `library` has its exp, log, ..."""


@dataclass(frozen=True, eq=False)
class Quadratic(Smooth):
    """½ yᵀ Q y, with y = x[columns] and Q symmetric."""

    matrix: Matrix

    @cached_property
    def curvature(self) -> int:
        if _is_semidefinite(self.matrix):
            return Curvature.CONVEX
        return Curvature.CONCAVE if _is_semidefinite(-self.matrix) else Curvature.UNKNOWN

    @cached_property
    def lengths(self) -> Vector:
        """The square roots of the diagonal. No entry of a semidefinite Q passes their products."""
        return np.asarray(np.sqrt(np.abs(self.matrix.diagonal())))

    def value(self, x: Vector) -> float:
        return 0.5 * float(x[self.columns] @ self.gradient(x))

    def gradient(self, x: Vector) -> Vector:
        return np.asarray(self.matrix @ x[self.columns])

    def hessian(self, x: Vector) -> Matrix:
        return self.matrix.tocoo()

    def scaled(self, factor: float) -> Self:
        return replace(self, matrix=self.matrix * factor)

    def spread(self, width: int) -> Matrix:
        """Q over all `width` variables."""
        local = self.matrix.tocoo()
        places = (self.columns[local.row], self.columns[local.col])
        return sp.csr_array((local.data, places), shape=(width, width))

    def build(self, variables: ByColumn, library: Any) -> Any:
        upper = sp.triu(self.matrix).tocoo()
        y = [variables[j] for j in self.columns]
        entries = zip(upper.row.tolist(), upper.col.tolist(), upper.data.tolist(), strict=True)
        return library.quicksum((q / 2 if i == j else q) * y[i] * y[j] for i, j, q in entries)


@dataclass(frozen=True, eq=False)
class LeastSquares(Term):
    """Σ weight · (B y − target)², with y = x[columns]."""

    matrix: Matrix
    target: Vector
    weight: Vector

    @property
    def curvature(self) -> int:
        return Curvature.CONVEX

    @cached_property
    def peaks(self) -> Vector:
        """The largest absolute entry of each column."""
        return column_peaks(self.matrix)

    def residual(self, x: Vector) -> Vector:
        matrix, y = self.in_use(x)
        return np.asarray(matrix @ y - self.target)

    def in_use(self, x: Vector) -> tuple[Any, Vector]:
        """B and y, without the columns at which y is zero where that saves time."""
        y, full = x[self.columns], full_view(self.matrix)
        if full is not None and _FEW_NONZEROS * len(used := np.flatnonzero(y)) < len(y):
            return full[:, used], y[used]
        return self.matrix, y

    def value(self, x: Vector) -> float:
        return float(self.weight @ self.residual(x) ** 2)

    def gradient(self, x: Vector) -> Vector:
        return np.asarray(self.matrix.T @ (2 * self.weight * self.residual(x)))

    def scaled(self, factor: float) -> Self:
        return replace(self, weight=self.weight * factor)

    def spread(self, width: int) -> Matrix:
        """B over all `width` variables. It is no copy where it has them in order already."""
        in_order = np.array_equal(self.columns, np.arange(width))
        matrix = self.matrix if in_order else self.matrix @ selector(self.columns, width)
        return sp.csr_array(matrix)

    def expanded(self) -> tuple[Quadratic, Vector, float]:
        """The two-sided sum as a quadratic, a slope on `columns` and a constant."""
        weighted = scale_rows(self.matrix, 2 * self.weight)
        gram = sp.csr_array(self.matrix.T @ weighted)
        constant = float(self.weight @ self.target**2)
        return Quadratic(self.columns, gram), -(weighted.T @ self.target), constant


@dataclass(frozen=True, eq=False)
class SquaredHinge(LeastSquares):
    """Σ weight · ((B y − target)⁺)²."""

    def residual(self, x: Vector) -> Vector:
        return np.maximum(super().residual(x), 0.0)


def curve_slopes(curves: Mapping[int, Term], x: Vector, shape: tuple[int, int]) -> Matrix:
    """The matrix whose row i is the gradient of `curves[i]` at `x`."""
    slopes = np.concatenate([curve.gradient(x) for curve in curves.values()])
    rows = np.repeat(list(curves), [len(curve.columns) for curve in curves.values()])
    columns = np.concatenate([curve.columns for curve in curves.values()])
    return sp.csr_array((slopes, (rows, columns)), shape=shape)


def _is_semidefinite(matrix: Matrix) -> bool:
    diagonal = matrix.diagonal()
    flat = diagonal == 0
    if (diagonal < 0).any() or matrix[np.flatnonzero(flat)].count_nonzero():
        return False
    live = np.flatnonzero(~flat)
    if matrix.count_nonzero() == len(live):
        return True
    # A unit diagonal makes the slack independent of the variables' units.
    unit = sp.diags_array(diagonal[live] ** -0.5)
    shifted = unit @ matrix[live][:, live] @ unit + CURVATURE_SLACK * sp.eye_array(len(live))
    from scipy.sparse.linalg import splu

    try:  # Without row exchanges, the pivots have the signs of the eigenvalues.
        factors = splu(sp.csc_array(shifted), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
    except RuntimeError:
        return False
    return bool((factors.U.diagonal() > 0).all() and (factors.perm_r == factors.perm_c).all())
