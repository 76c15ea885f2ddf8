"""A rough solution of a Form by ADMM, whose iterations cost a hundredth of a Newton step.

The bounds and the rows near their limits are split off. What is left is one linear system, in
single precision, that is factorised once for a whole round of iterations. The prices may change
from one iteration to the next, which is what a continuation needs.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from cmp_pyomo.core.arrays import Indices, Matrix, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.work import BLOCKED_FLOP, DENSE_ENTRY, SPARSE_ENTRY
from cmp_pyomo.kernels.interior import dense
from cmp_pyomo.kernels.interior.dense import dot
from cmp_pyomo.kernels.interior.form import Form

_RELAXATION = 1.7
_REBASE = 25
"""After so many iterations the gradient is taken afresh, in double precision."""
_FEWEST_ROWS, _ROWS_A_COLUMN, _SPARE_ROWS = 1500, 1.3, 1.3
"""The rows in play: so many, so many for each variable, or this multiple of those that act."""
_SETTLED = 0.04
"""The penalties rise until held rows are within this share of a unit of their limits."""
_FIRMEST = 1e4
"""Rows that do not settle at this multiple of the penalties are most likely in conflict."""
_PROBES = 32
"""Random vectors from which each row's give is estimated, to within about an eighth."""
_OPENING = 10
"""Iterations with no row, which bring the objective near its own minimum."""
_APPROACH = 3, 60
"""The rounds, and the iterations of each, that go before an exact solve."""


class Coupling(NamedTuple):
    """ADMM's penalties as shares of each row's and bound's stiffness, when free and when held.

    On what is not held at a limit, a penalty is only friction.
    """

    row: float
    held_row: float
    bound: float
    held_bound: float


LOOSE = Coupling(0.5, 4.0, 0.002, 0.03)
"""For many variables, whose flat directions take many iterations to travel."""
FIRM = Coupling(0.2, 1.6, 0.01, 0.05)
"""Settles better where there is time for many descents."""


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

    @property
    def looks_infeasible(self) -> bool:
        return self.firmness >= _FIRMEST


class Splitting:
    """It opens with a few iterations from `x` in which no row acts."""

    def __init__(self, form: Form, x: Vector, coupling: Coupling, clock: Clock) -> None:
        self.form, self.clock, self._coupling = form, clock, coupling
        x, nothing = np.clip(x, form.lower, form.upper), np.zeros(0)
        self.point = Point(x, form.matrix @ x - form.limit, np.zeros(len(form.limit)), 0 * x)
        no_rows = form.matrix[:0]
        factor, sigma = self._factor(no_rows, nothing, coupling.bound * form.stiffness[0])
        spread = np.sqrt(np.mean((form.matrix @ dense.probes(factor, _PROBES)) ** 2, axis=1))
        clock.charge(SPARSE_ENTRY * _PROBES / 2 * form.matrix.nnz)
        self.give: Vector = np.where(spread > 0, spread, 1.0)
        """Moving a row by t costs the objective about ½ (t / give)²."""
        self._iterate(_OPENING, np.arange(0), no_rows, factor, (nothing, sigma), None)

    def objective(self) -> float:
        """Without the prices, and to first order as it will be once the held rows hold exactly."""
        form, (x, excess, duals, *_) = self.form, self.point
        smooth = dot(x, dense.times(form.gram, x) / 2 + form.cost) + form.offset
        squares = dot(form.curvature, np.maximum(excess, 0.0) ** 2) / 2
        return smooth + squares + dot(duals, form.matrix @ x - form.limit - excess)

    def round_work(self, count: int) -> float:
        """About what a round of `count` iterations will be charged."""
        (m, n), nonzeros = self.form.matrix.shape, self.form.matrix.nnz
        own = nonzeros * min(1.0, 1.5 * max(_FEWEST_ROWS, _ROWS_A_COLUMN * n) / max(1, m))
        gram = min(
            BLOCKED_FLOP * n * own / max(1, nonzeros) * m * n,
            SPARSE_ENTRY * own * nonzeros / max(1, m),
        )
        return float(gram + BLOCKED_FLOP * n**3 / 4 + count * _iteration_work(own, n))

    def round(self, count: int, prices: Prices | None = None) -> None:
        """`count` iterations on one factor, by default at the Form's own prices."""
        if self.clock.out_of_time:
            return
        point, rows, columns = self.point, self._in_play(), self.form.stiffness[0]
        own = self._coupling
        rho = np.where(point.excess[rows] == 0, own.held_row, own.row) / self.give[rows] ** 2
        sigma = np.where(point.pushes, own.held_bound, own.bound) * columns
        rho, matrix = point.firmness * rho, self.form.matrix[rows]
        factor, sigma = self._factor(matrix, rho, point.firmness * sigma)
        self._iterate(count, rows, matrix, factor, (rho, sigma), prices)

    def _iterate(
        self,
        count: int,
        rows: Indices,
        matrix: Matrix,
        factor: dense.Triangle,
        penalties: tuple[Vector, Vector],
        prices: Prices | None,
    ) -> None:
        form, clock, point, (rho, sigma) = self.form, self.clock, self.point, penalties
        z, duals, y, pushes = point.excess[rows], point.duals[rows], point.x, point.pushes
        limit = form.limit[rows]
        transposed, price, cap = matrix.T, form.price[rows], form.cap[rows]
        yielding, least = rho + form.curvature[rows], np.where(form.equal[rows], 0.0, -np.inf)
        for iteration in range(count):
            if clock.out_of_time:
                break
            if iteration % _REBASE == 0:
                base, sides = y, matrix @ y - limit
                slope = dense.times(form.gram, base) + form.cost
            b = transposed @ (rho * (z - sides) - duals) + sigma * (y - base) - pushes - slope
            x = base + dense.solved(factor, b)
            v = _RELAXATION * (matrix @ x - limit) + (1 - _RELAXATION) * z + duals / rho
            if prices is not None:
                price = prices(Pull(rows, z, rho * v))
            passed = np.clip((rho * v - price) / yielding, 0.0, cap)
            z = np.where(v > 0, passed, np.maximum(v, least))
            duals = rho * (v - z)
            v = _RELAXATION * x + (1 - _RELAXATION) * y + pushes / sigma
            y = np.clip(v, form.lower, form.upper)
            pushes = sigma * (v - y)
            clock.charge(_iteration_work(matrix.nnz, len(y)))
        excess, all_duals = form.matrix @ y - form.limit, np.zeros(len(form.limit))
        excess[rows], all_duals[rows] = np.where(duals != 0, z, excess[rows]), duals
        self.point = Point(y, excess, all_duals, pushes, point.firmness)
        clock.charge(SPARSE_ENTRY * (form.matrix.nnz + 200 * len(excess)))

    def firm_up(self, unit: float) -> None:
        """Suit the penalties to the forces, for rows that move by `unit` times their give."""
        form, point = self.form, self.point
        held = np.flatnonzero((point.excess == 0) & (point.duals != 0))
        if len(held):
            strain = (form.matrix[held] @ point.x - form.limit[held]) / self.give[held]
            change = np.clip(np.sqrt(np.mean(strain**2)) / (_SETTLED * unit), 0.5, 8.0)
            firmness = np.clip(change * point.firmness, 1.0, _FIRMEST)
            self.point = point._replace(firmness=float(firmness))

    def _in_play(self) -> Indices:
        """The rows that act, the nearest of the others, and a sentinel for each variable.

        The nearest rows crowd together. A variable that is in none of them could run away, so
        the row that it would reach first is in play too.
        """
        form, point = self.form, self.point
        distance = np.where(form.equal, 0.0, np.maximum(-point.excess, 0.0))
        room = max(_FEWEST_ROWS, _ROWS_A_COLUMN * len(point.x), _SPARE_ROWS * np.sum(distance == 0))
        order = np.argsort(distance / self.give, kind="stable")
        if len(order) <= room + len(point.x) / 2:
            return np.arange(len(order))
        nearness, rest = np.zeros(len(order), dtype=np.float32), order[int(room) :]
        nearness[rest] = 1 / distance[rest]
        sizes = self._sizes
        speeds = sizes.data * nearness[sizes.indices]
        spans = ((a, b) for a, b in pairwise(sizes.indptr.tolist()) if a < b)
        sentinels = sizes.indices[[a + speeds[a:b].argmax() for a, b in spans]]
        self.clock.charge(3 * SPARSE_ENTRY * sizes.nnz)
        return np.union1d(order[: int(room)], sentinels)

    @cached_property
    def _sizes(self) -> Matrix:
        return abs(self.form.matrix.astype(np.float32)).tocsc()

    def _factor(self, matrix: Matrix, rho: Vector, sigma: Vector) -> tuple[dense.Triangle, Vector]:
        """The factor, and `sigma` as raised for single precision to have one."""
        while True:
            factor = self.form.gram.astype(np.float32)
            self.clock.charge(2 * DENSE_ENTRY * factor.size)
            dense.add_gram(factor, matrix, rho, self.clock)
            own = dense.diagonal(factor).astype(float)
            dense.diagonal(factor)[:] += sigma
            if dense.factorise(factor, self.clock) or not np.isfinite(sigma).all():
                return factor, sigma
            sigma = 10 * sigma + 1e-6 * own


def approached(form: Form, x: Vector, duals: Vector, clock: Clock) -> tuple[Vector, Vector]:
    """A point and multipliers that are nearer to the solution than these."""
    splitting = Splitting(form, x, LOOSE, clock)
    if duals.any():
        splitting.point = Point(x, form.matrix @ x - form.limit, form.feasible_duals(duals), 0 * x)
    for _ in range(_APPROACH[0]):
        splitting.round(_APPROACH[1])
    return splitting.point.x, splitting.point.duals


def _iteration_work(nonzeros: float, columns: int) -> float:
    return 1.5e-4 + 2 * SPARSE_ENTRY * nonzeros + DENSE_ENTRY * columns**2 / 2
