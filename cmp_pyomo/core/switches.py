"""Switched rows: the one form that all logic takes in a Spec.

A switched row has to hold only while an affine function of binaries, its switch, is 0. The function
takes whole values that are never negative. It is stored as the row's curved term, so whatever takes
only linear rows refuses it, and whatever evaluates rows is exact with no big M.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Matrix, Vector
from cmp_pyomo.core.errors import UnsupportedError
from cmp_pyomo.core.terms import ByColumn, Curvature, Smooth

ON = 0.5
"""A switch below this value is 0, so its row applies."""


@dataclass(frozen=True, eq=False)
class Switch(Smooth):
    """Where `constant + signs @ x[binaries]` is 0, it is the row's own curve, `inner`.

    Elsewhere it cancels the row's linear part, `slopes @ x[columns]`, and leaves the value `rest`,
    which is within the row's ends. `columns` are all that the row or the switch has.
    """

    slopes: Vector
    rest: float
    constant: float
    binaries: Indices
    signs: Vector
    inner: Smooth | None = None

    @property
    def curvature(self) -> int:
        """With the binaries fixed."""
        return Curvature.CONVEX if self.inner is None else self.inner.curvature

    def is_on(self, x: Vector) -> bool:
        return bool(self.constant + self.signs @ x[self.binaries] < ON)

    def value(self, x: Vector) -> float:
        if self.is_on(x):
            return 0.0 if self.inner is None else self.inner.value(x)
        return self.rest - float(self.slopes @ x[self.columns])

    def gradient(self, x: Vector) -> Vector:
        if not self.is_on(x):
            return -self.slopes
        gradient = np.zeros(len(self.columns))
        if self.inner is not None:
            gradient[np.searchsorted(self.columns, self.inner.columns)] = self.inner.gradient(x)
        return gradient

    def scaled(self, factor: float) -> Self:
        inner = self.inner and self.inner.scaled(factor)
        return replace(self, slopes=self.slopes * factor, rest=self.rest * factor, inner=inner)

    def hessian(self, x: Vector) -> Matrix:
        raise _not_smooth()

    def build(self, variables: ByColumn, library: Any) -> Any:
        raise _not_smooth()


def _not_smooth() -> UnsupportedError:
    return UnsupportedError(
        'This method needs smooth rows, and the model has logic. Use method="auto".'
    )


@dataclass(frozen=True, eq=False)
class Switches:
    """Those of some rows together: `rows[k]` applies where `constant[k] + matrix[k] @ x` is 0."""

    rows: Indices
    constant: Vector
    matrix: Matrix

    @classmethod
    def of(cls, curves: Mapping[int, Smooth], width: int) -> "Switches":
        found = {row: curve for row, curve in curves.items() if isinstance(curve, Switch)}
        own = found.values()
        parts = (
            np.concatenate([np.zeros(0), *(switch.signs for switch in own)]),
            np.concatenate([np.zeros(0, dtype=np.int64), *(switch.binaries for switch in own)]),
            np.cumsum([0, *(len(switch.binaries) for switch in own)]),
        )
        return cls(
            np.array(list(found), dtype=np.int64),
            np.array([switch.constant for switch in own], dtype=float),
            sp.csr_array(parts, shape=(len(found), width)),
        )

    def __len__(self) -> int:
        return len(self.rows)

    def values(self, x: Vector) -> Vector:
        return np.asarray(self.constant + self.matrix @ x)


def has_switches(curves: Mapping[int, Smooth]) -> bool:
    return any(isinstance(curve, Switch) for curve in curves.values())


def switched_on(curves: Mapping[int, Smooth]) -> dict[int, Smooth]:
    """The rows' own curves, as if every row applied."""
    own = ((row, c.inner if isinstance(c, Switch) else c) for row, c in curves.items())
    return {row: curve for row, curve in own if curve is not None}
