"""A rough solution of a Form by ADMM, whose iterations cost a hundredth of a Newton step.

The bounds and the rows near their limits are split off. What is left is one linear system, in
single precision, that is factorised once for a whole round of iterations.
"""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cmp_pyomo.core.arrays import Indices, Matrix, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.work import BLOCKED_FLOP, DENSE_ENTRY, SPARSE_ENTRY
from cmp_pyomo.kernels.interior import dense
from cmp_pyomo.kernels.interior.form import Form
from cmp_pyomo.kernels.interior.products import Products
from cmp_pyomo.kernels.interior.rounds import Point, Prices, Pull, Rounds, RowCosts

_RELAXATION = 1.7
_REBASE = 25
"""After so many iterations the gradient is taken afresh, in double precision."""
_FEWEST_ROWS, _ROWS_A_COLUMN, _SPARE_ROWS = 1500, 1.3, 1.3
"""The rows in play: so many, so many for each variable, or this multiple of those that act."""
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


class _System(NamedTuple):
    """What one round works with."""

    rows: Indices
    matrix: Matrix
    products: Products
    factor: dense.Triangle
    rho: Vector
    sigma: Vector


class Splitting(Rounds):
    """It opens with a few iterations from `x` in which no row acts."""

    def __init__(self, form: Form, x: Vector, coupling: Coupling, clock: Clock) -> None:
        super().__init__(form, x, clock)
        self._coupling, nothing, no_rows = coupling, np.zeros(0), form.matrix[:0]
        factor, sigma = self._factor(no_rows, nothing, coupling.bound * form.stiffness[0])
        # A linear variable does not give until its cost is outweighed.
        probes = dense.probes(factor, _PROBES) * ~self.is_linear[:, None]
        spread = np.sqrt(np.mean((form.matrix @ probes) ** 2, axis=1))
        clock.charge(SPARSE_ENTRY * _PROBES / 2 * form.matrix.nnz)
        self.give = np.where(spread > 0, spread, 1.0)
        self._system = _System(
            np.arange(0), no_rows, Products(no_rows, clock), factor, nothing, sigma
        )
        self.resume(_OPENING)

    def round_work(self, count: int) -> float:
        (m, n), nonzeros = self.form.matrix.shape, self.form.matrix.nnz
        own = nonzeros * min(1.0, 1.5 * max(_FEWEST_ROWS, _ROWS_A_COLUMN * n) / max(1, m))
        gram = min(
            BLOCKED_FLOP * n * own / max(1, nonzeros) * m * n,
            SPARSE_ENTRY * own * nonzeros / max(1, m),
        )
        return float(gram + BLOCKED_FLOP * n**3 / 4 + count * _iteration_work(own, n))

    def round(self, count: int, prices: Prices | None = None) -> None:
        if self.clock.out_of_time:
            return
        point, rows, columns = self.point, self._in_play(), self.form.stiffness[0]
        own = self._coupling
        rho = np.where(point.excess[rows] == 0, own.held_row, own.row) / self.give[rows] ** 2
        sigma = np.where(point.pushes, own.held_bound, own.bound) * columns
        rho, matrix = point.firmness * rho, self.form.matrix[rows]
        sigma = point.firmness * sigma
        pinned = np.flatnonzero(self.is_linear & (point.pushes != 0))
        if len(pinned):  # Their bounds must be as firm as the held rows that pull on them.
            pull = matrix[:, pinned].power(2).T @ (rho * (point.duals[rows] != 0))
            sigma[pinned] = np.maximum(sigma[pinned], pull)
        del self._system  # Frees the last factor first.
        factor, sigma = self._factor(matrix, rho, sigma)
        self._system = _System(rows, matrix, Products(matrix, self.clock), factor, rho, sigma)
        self.resume(count, prices)

    def resume(self, count: int, prices: Prices | None = None) -> None:
        form, clock, point = self.form, self.clock, self.point
        rows, matrix, products, factor, rho, sigma = self._system
        z, duals, y, pushes = point.excess[rows], point.duals[rows], point.x, point.pushes
        limit, costs = (form.limit - self.margin)[rows], RowCosts.of(form, rows, rho)
        for iteration in range(count):
            if clock.out_of_time:
                break
            if iteration % _REBASE == 0:
                base, sides = y, matrix @ y - limit
                slope = form.gram.times(base) + form.cost
                # Single precision then carries only the change in the multipliers.
                first, slope = duals, slope + matrix.T @ duals
            pulled = products.transposed_times(rho * (z - sides) + first - duals)
            move = dense.solved(factor, pulled + sigma * (y - base) - pushes - slope)
            x = base + move
            v = _RELAXATION * (sides + products.times(move)) + (1 - _RELAXATION) * z + duals / rho
            if prices is not None:
                costs = costs._replace(price=prices(Pull(rows, z, rho * v)))
            z = costs.sides(v)
            duals = rho * (v - z)
            v = _RELAXATION * x + (1 - _RELAXATION) * y + pushes / sigma
            y = np.clip(v, form.lower, form.upper)
            pushes = sigma * (v - y)
            clock.charge(_iteration_work(0, len(y)))
        self.sides = form.matrix @ y - form.limit
        excess, all_duals = self.sides + self.margin, np.zeros(len(form.limit))
        excess[rows], all_duals[rows] = np.where(duals != 0, z, excess[rows]), duals
        self.point = Point(y, excess, all_duals, pushes, point.firmness)
        clock.charge(SPARSE_ENTRY * (form.matrix.nnz + 200 * len(excess)))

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
            factor = self.form.gram.triangle(np.arange(len(sigma)), np.float32)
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
