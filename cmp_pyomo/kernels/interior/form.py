"""The form that the interior-point method solves, and how a point of it is judged.

    minimise    ½ xᵀ G x + cost @ x + offset + Σ_i price_i s_i + ½ curvature_i s_i²
    subject to  matrix @ x − limit <= s,   0 <= s <= cap,   lower <= x <= upper

A row with cap 0 is hard, and an `equal` row holds as an equation.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Mask, Matrix, Vector, scale_rows
from cmp_pyomo.kernels.interior.dense import dot
from cmp_pyomo.kernels.interior.gram import DenseGram, Gram

_ROUNDING = 2e-14
"""The share of the objective's largest part that is lost when its parts cancel."""
_FAR = 1e5
"""A proof of infeasibility must hold out to this multiple of the variables' natural sizes."""
_RAY_SLACK = 1e-8
"""What a direction of unbounded descent may break, beside what it gains."""


class Quality(NamedTuple):
    objective: float
    gap: float
    """How far the objective may be above the minimum."""
    error: float
    """The gap, relative to the objective, and with rounding forgiven."""
    breach: float
    """The largest excess over anything hard, relative to its limit."""


@dataclass(frozen=True, eq=False)
class Form:
    gram: Gram
    cost: Vector
    offset: float
    lower: Vector
    upper: Vector
    matrix: Matrix
    limit: Vector
    price: Vector
    curvature: Vector
    """A row that has one has no price and no cap."""
    cap: Vector
    equal: Mask

    @cached_property
    def squares(self) -> Matrix:
        matrix = self.matrix
        return sp.csr_array((matrix.data**2, matrix.indices, matrix.indptr), shape=matrix.shape)

    @cached_property
    def stiffness(self) -> tuple[Vector, Vector]:
        """A natural second derivative for each variable and each row.

        They stand in for scaling: with them, no choice depends on the user's units.
        """
        own = np.maximum(self.gram.diagonal, 0.0)
        columns = np.ones(len(own))
        for _ in range(2):
            rows = _inverse(self.squares @ _inverse(columns))
            columns = self.squares.T @ rows
        both = (own > 0) & (columns > 0)
        if both.any():
            unit = float(np.median(own[both] / columns[both]))
        else:
            forces = self.cost * np.sqrt(_inverse(columns)), self.price * np.sqrt(_inverse(rows))
            ends = np.concatenate([self.lower, self.upper])
            ends = np.where(np.isfinite(ends), ends, 0.0) * np.sqrt(np.tile(columns, 2))
            lengths = self.limit * np.sqrt(rows)
            unit = _typical(np.concatenate(forces)) / _typical(lengths if lengths.any() else ends)
        columns = own + unit * columns
        columns[columns == 0] = _typical(columns)
        rows = _inverse(self.squares @ (1 / columns))
        return columns, np.where(rows > 0, rows, 1.0)

    @cached_property
    def _unit(self) -> float:
        """An objective smaller than this is measured against it, and not against itself."""
        columns, rows = self.stiffness
        forces = np.concatenate([self.cost**2 / columns, self.price**2 / rows])
        return min(1.0, float(forces.max(initial=0.0)) or 1.0)

    def sizes(self, x: Vector) -> Vector:
        """How far each variable might yet move."""
        columns = self.stiffness[0]
        energy = dot(columns, x * x) / max(1, len(x))
        return np.asarray(np.abs(x) + np.sqrt(max(energy, self._unit) / columns))

    def slacks(self, t: Vector) -> Vector:
        return np.clip(t, 0.0, self.cap)

    def feasible_duals(self, z: Vector) -> Vector:
        """The nearest multipliers at which the slacks' part of the dual function is finite."""
        most = np.where((self.cap == np.inf) & (self.curvature == 0), self.price, np.inf)
        return np.clip(z, np.where(self.equal, -np.inf, 0.0), most)

    def quality(self, x: Vector, z: Vector) -> Quality:
        """Of a point within its bounds, and of the rows' multipliers."""
        t, z = self.matrix @ x - self.limit, self.feasible_duals(z)
        s, curved = self.slacks(t), self.gram.times(x)
        charges = (self.price + self.curvature * s / 2) * s
        objective = dot(x, curved / 2 + self.cost) + self.offset + float(charges.sum())
        conjugate = np.maximum(z - self.price, 0) * np.where(self.cap < np.inf, self.cap, 0.0)
        conjugate += z * z * _inverse(self.curvature) / 2
        slope = curved + self.cost + self.matrix.T @ z
        room = np.minimum(np.where(slope > 0, x - self.lower, self.upper - x), self.sizes(x))
        gap = float(np.abs(charges + conjugate - z * t).sum()) + dot(np.abs(slope), room)
        noise = _ROUNDING * dot(np.abs(self.cost) + np.abs(curved), self.sizes(x))
        excess = np.where(self.equal, np.abs(t), t - self.cap)
        breach = float(np.max(excess / self.row_scale, initial=0.0))
        return Quality(objective, gap, (gap - noise) / max(self._unit, abs(objective)), breach)

    @cached_property
    def row_scale(self) -> Vector:
        """What an excess is relative to. A row of tiny numbers is held to their size."""
        norms = np.sqrt(self.squares @ np.ones(len(self.cost)))
        return np.asarray(np.maximum(np.abs(self.limit), np.where(norms > 0, norms, 1).clip(max=1)))

    def on_rows(self, rows: Indices) -> "Form":
        parts = ("matrix", "limit", "price", "curvature", "cap", "equal")
        return replace(self, **{name: getattr(self, name)[rows] for name in parts})

    def elastic(self) -> "Form":
        """The least total excess over what is hard, which is 0 just when this Form is feasible."""
        rows, twice = np.flatnonzero(self.cap < np.inf), np.flatnonzero(self.equal)
        count, n = len(rows) + len(twice), len(self.cost)
        return Form(
            DenseGram(np.zeros((n, n))),
            np.zeros(n),
            0.0,
            self.lower,
            self.upper,
            sp.vstack([self.matrix[rows], -self.matrix[twice]], format="csr"),
            np.concatenate([(self.limit + self.cap)[rows], -self.limit[twice]]),
            1 / self.row_scale[np.concatenate([rows, twice])],
            np.zeros(count),
            np.full(count, np.inf),
            np.zeros(count, dtype=bool),
        )

    def farkas_ray(self, x: Vector, z: Vector) -> Vector | None:
        """Multipliers made from `z` that show that the hard rows cannot hold, or None."""
        ray = np.where(self.equal, z, np.maximum(z, 0.0)) * (self.cap < np.inf)
        # A variable with no upper bound spoils the proof unless some row's multiplier holds it.
        columns, rows, entries = self._ceilings
        if len(columns):
            lacking = np.maximum(-(self.matrix.T @ ray)[columns], 0.0)
            ray = ray + np.bincount(rows, lacking / entries, len(ray))
        slope, reach = self.matrix.T @ ray, _FAR * self.sizes(x)
        best = np.clip(np.where(slope > 0, x - reach, x + reach), self.lower, self.upper)
        margin = dot(slope, best) - dot(ray, self._ends)
        return ray if margin > _RAY_SLACK * dot(np.abs(ray), self.row_scale) else None

    @cached_property
    def _ends(self) -> Vector:
        """What each row may not pass at any price, where there is such a value."""
        return np.asarray(self.limit + np.where(self.cap < np.inf, self.cap, 0.0))

    @cached_property
    def _ceilings(self) -> tuple[Indices, Indices, Vector]:
        """The variables that only a row keeps from rising, each one's tightest, and its entry.

        Such a row has no negative entry, and none of its variables can be negative.
        """
        matrix = self.matrix
        mixed = (matrix.data < 0) | (self.lower < 0)[matrix.indices]
        is_mixed = np.diff(np.append(0, np.cumsum(mixed))[matrix.indptr]) > 0
        rows = np.flatnonzero(~is_mixed & (self.cap < np.inf) & (self._ends > 0))
        if not len(rows):
            return rows, rows, np.zeros(0)
        tightness = scale_rows(matrix[rows], 1 / self._ends[rows]).tocsc()
        most = tightness.max(axis=0).toarray().ravel()
        columns = np.flatnonzero((most > 0) & (self.upper == np.inf))
        rows = rows[np.ravel(tightness.argmax(axis=0))[columns]]
        return columns, rows, most[columns] * self._ends[rows]

    def descends_for_ever(self, direction: Vector) -> bool:
        columns, rows = self.stiffness
        least = np.where(np.isfinite(self.lower), 0.0, -np.inf)
        d = np.clip(direction, least, np.where(np.isfinite(self.upper), 0.0, np.inf))
        length = np.sqrt(dot(columns, d * d))
        if dot(self.cost, d) >= 0:
            return False
        rise = self.matrix @ d
        rise = np.where(self.equal, np.abs(rise), np.maximum(rise, 0.0))
        firm = (self.cap < np.inf) | (self.curvature > 0)
        gain = -dot(self.cost, d) - dot(self.price * ~firm, rise)
        broken = np.append(rise * np.sqrt(rows) * firm, self.gram.times(d) / columns**0.5)
        steep = gain > np.sqrt(_RAY_SLACK) * dot(np.abs(self.cost), np.abs(d))
        return bool(steep and np.abs(broken).max() <= _RAY_SLACK * length)


def _inverse(values: Vector) -> Vector:
    """1 / values, with 0 for 0."""
    return np.asarray(np.divide(1.0, values, out=np.zeros(len(values)), where=values > 0))


def _typical(values: Vector) -> float:
    return float(np.median(np.abs(values[values != 0]))) if values.any() else 1.0
