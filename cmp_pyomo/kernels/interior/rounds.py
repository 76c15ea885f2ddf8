"""What the two first-order methods share: a rough point of a Form, improved round by round.

The rows' prices may change from one iteration to the next, which is what a continuation needs.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from cmp_pyomo.core.arrays import Indices, Mask, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.kernels.interior.dense import dot
from cmp_pyomo.kernels.interior.form import Form

_SETTLED = 0.04
"""The penalties rise until held rows are within this share of a unit of their limits."""
_FIRMEST = 1e4
"""Rows that do not settle at this multiple of the penalties are most likely in conflict."""
_LINEAR_FIRMNESS = 300.0
"""Under a cost that no curvature limits, it takes this much more to say so."""


class Pull(NamedTuple):
    """The rows in play, as an iteration sees them when it asks for their prices."""

    rows: Indices
    excess: Vector
    """Where the last iteration left each row: positive if it passes its limit."""
    force: Vector
    """A row whose price is at least this is held at its limit."""


Prices: TypeAlias = Callable[[Pull], Vector]


class Point(NamedTuple):
    x: Vector
    excess: Vector
    """Each row's side. It is exactly 0 where the row is held at its limit."""
    duals: Vector
    pushes: Vector
    """The bounds' multipliers."""
    firmness: float = 1.0
    """The factor by which large multipliers have raised the penalties."""


class Rounds(ABC):
    give: Vector
    """Moving a row by t costs the objective about ½ (t / give)²."""

    def __init__(self, form: Form, x: Vector, clock: Clock) -> None:
        self.form, self.clock = form, clock
        x = np.clip(x, form.lower, form.upper)
        self.point = Point(x, form.matrix @ x - form.limit, np.zeros(len(form.limit)), 0 * x)
        self.sides: Vector = self.point.excess
        """matrix @ x − limit, after the last round."""
        self.margin = np.zeros(len(form.limit))
        """How far each limit is moved in."""
        self.is_linear: Mask = (form.gram.diagonal == 0) & (form.cost != 0)
        """Variables with a cost and no curvature. The rows must bear all of that cost."""
        self._firmest = _FIRMEST * (_LINEAR_FIRMNESS if self.is_linear.any() else 1.0)

    @abstractmethod
    def round(self, count: int, prices: Prices | None = None) -> None:
        """`count` iterations at one set of penalties, by default at the Form's own prices."""

    def resume(self, count: int, prices: Prices | None = None) -> None:
        """More iterations at the last round's penalties, which may be cheaper than a new round."""
        self.round(count, prices)

    def looks_infeasible(self, point: Point) -> bool:
        return point.firmness >= self._firmest

    def stiffen(self, factor: float) -> None:
        firmness = np.clip(factor * self.point.firmness, 1.0, self._firmest)
        self.point = self.point._replace(firmness=float(firmness))

    @abstractmethod
    def round_work(self, count: int) -> float:
        """About what a round of `count` iterations will be charged."""

    def objective(self) -> float:
        """Without the prices, and to first order as it will be once the held rows hold exactly."""
        form, (x, excess, duals, *_) = self.form, self.point
        smooth = dot(x, form.gram.times(x) / 2 + form.cost) + form.offset
        squares = dot(form.curvature, np.maximum(excess, 0.0) ** 2) / 2
        return smooth + squares + dot(duals, form.matrix @ x - form.limit - excess)

    def firm_up(self, unit: float) -> None:
        """Suit the penalties to the forces, for rows that move by `unit` times their give."""
        point = self.point
        held = np.flatnonzero((point.excess == 0) & (point.duals != 0))
        if len(held):
            strain = self.sides[held] / self.give[held]
            change = np.clip(np.sqrt(np.mean(strain**2)) / (_SETTLED * unit), 0.5, 8.0)
            self.stiffen(change)


class RowCosts(NamedTuple):
    """What some rows of a Form pay for their sides, with the penalties `rho` of one round."""

    rho: Vector
    price: Vector
    curvature: Vector
    cap: Vector
    least: Vector
    """Of a side: 0 for an equation."""

    @classmethod
    def of(cls, form: Form, rows: Indices, rho: Vector) -> "RowCosts":
        least = np.where(form.equal[rows], 0.0, -np.inf)
        return cls(rho, form.price[rows], form.curvature[rows], form.cap[rows], least)

    def take(self, rows: Indices) -> "RowCosts":
        return RowCosts(*(part[rows] for part in self))

    def sides(self, v: Vector) -> Vector:
        """The proximal step: the z with the least cost plus ½ rho (z − v)²."""
        passed = np.clip((self.rho * v - self.price) / (self.rho + self.curvature), 0.0, self.cap)
        return np.where(v > 0, passed, np.maximum(v, self.least))

    def forces(self, v: Vector) -> Vector:
        """The slope of that least value, which is the next multiplier."""
        return np.asarray(self.rho * (v - self.sides(v)))
