"""A rough solution of a Form with no n × n matrix, by the method of multipliers.

Each iteration takes a few quasi-Newton steps on the augmented Lagrangian, and then updates the
multipliers. A step costs one product with G, and two with the rows that are near their limits.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.work import QUASI_NEWTON_STEP, SPARSE_ENTRY
from cmp_pyomo.kernels.interior.dense import dot
from cmp_pyomo.kernels.interior.form import Form
from cmp_pyomo.kernels.interior.products import Products
from cmp_pyomo.kernels.interior.quasi_newton import QuasiNewton, step_length
from cmp_pyomo.kernels.interior.rounds import Point, Prices, Pull, Rounds, RowCosts

_STEPS = 8
"""Between two updates of the multipliers."""
_FLOOR = 0.01
"""The least share of its natural stiffness that a variable has in the preconditioner."""
_REACH, _FADING = 3.0, 0.7
"""A row is watched within this multiple of its recent moves, which fade by this factor."""
_PROBES, _PROBE_STEPS, _PROBE_DAMPING = 12, 25, 0.002
"""Each row's give comes from so many solves with G, of so many conjugate gradient steps, with this
share of the natural stiffness added."""


class Multipliers(Rounds):
    def __init__(self, form: Form, x: Vector, clock: Clock) -> None:
        super().__init__(form, x, clock)
        self._rows, self._gram = Products(form.matrix, clock), form.gram.quick_times(clock)
        self.penalty: Vector = form.stiffness[1]
        """Of each row, before the point's firmness."""
        self._moves = np.full(len(form.limit), np.inf)
        clock.charge(8 * SPARSE_ENTRY * form.matrix.nnz)

    @cached_property
    def give(self) -> Vector:  # type: ignore[override]
        """The spread of each row, over points drawn with the inverse of G as their covariance."""
        rng, stiffness = np.random.default_rng(0), self.form.stiffness[0]
        squares = np.zeros(len(self.form.limit))
        for _ in range(_PROBES):
            if squares.any() and self.clock.out_of_time:
                break
            squares += self._rows.times(self._probe(rng, stiffness)) ** 2 / _PROBES
        return np.where(squares > 0, np.sqrt(squares), 1.0)

    def round_work(self, count: int) -> float:
        step = self._rows.work + QUASI_NEWTON_STEP(lines=len(self.sides) / 4 + len(self.point.x))
        return count * _STEPS * step

    def round(
        self,
        count: int,
        prices: Prices | None = None,
        until: Callable[[Vector], bool] = lambda _: False,
    ) -> None:
        """It ends early once `until(sides)` holds."""
        if self.clock.out_of_time:
            return
        form, (x, z, duals, _, firmness) = self.form, self.point
        every, rho = np.arange(len(z)), firmness * self.penalty
        costs, held = RowCosts.of(form, every, rho), np.flatnonzero((duals != 0) & (z == 0))
        if not duals.any():
            held = np.flatnonzero((z > 0) & (form.cap == 0))
        curving = form.squares[held].T @ rho[held] + form.squares.T @ (form.curvature * (z > 0))
        diagonal = np.maximum(form.gram.diagonal + curving, _FLOOR * form.stiffness[0])
        method = QuasiNewton(form.lower, form.upper, diagonal)
        self.sides, slope = form.matrix @ x - form.limit, form.gram.times(x) + form.cost
        self.clock.charge(4 * SPARSE_ENTRY * form.matrix.nnz)
        for _ in range(count):
            v = self.sides + self.margin + duals / rho
            if prices is not None:
                costs = costs._replace(price=prices(Pull(every, z, rho * v)))
            matters = (costs.price > 0) | (costs.curvature > 0) | (costs.cap < np.inf)
            watched = np.flatnonzero(matters & (v > -_REACH * self._moves) | form.equal)
            rows = self._rows.on_rows(watched)
            after, slope = self._descend(method, x, slope, rows, costs.take(watched), v[watched])
            x, move = after, self._rows.times(after - x)
            self.sides, v = self.sides + move, v + move
            self._moves = np.maximum(np.abs(move), _FADING * np.nan_to_num(self._moves, posinf=0.0))
            z, duals = costs.sides(v), costs.forces(v)
            self.clock.charge(QUASI_NEWTON_STEP(lines=len(z)))
            if self.clock.out_of_time or until(self.sides):
                break
        self.point = Point(x, np.where(duals != 0, z, self.sides), duals, 0 * x, firmness)

    def _descend(
        self,
        method: QuasiNewton,
        x: Vector,
        slope: Vector,
        rows: Products,
        costs: RowCosts,
        v: Vector,
    ) -> tuple[Vector, Vector]:
        """The point after a few steps, and the gradient there of the objective alone."""
        whole = slope + rows.transposed_times(costs.forces(v))
        for _ in range(_STEPS):
            if (found := method.step(x, whole)) is None:
                break
            step, longest = found
            curved, rise = self._gram(step), rows.times(step)
            line = partial(_slope_along, dot(slope, step), dot(curved, step), costs, v, rise)
            length = step_length(line, dot(whole, step), longest)
            x = np.clip(x + length * step, self.form.lower, self.form.upper)
            slope, v, before = slope + length * curved, v + length * rise, whole
            whole = slope + rows.transposed_times(costs.forces(v))
            method.learn(length * step, whole - before)
            self.clock.charge(QUASI_NEWTON_STEP(lines=len(v) + len(x)))
        return x, slope

    def _probe(self, rng: np.random.Generator, stiffness: Vector) -> Vector:
        """About (G + damping)^(−1/2) times a normal vector, by the Lanczos process."""
        scale = stiffness**-0.5
        basis = [rng.standard_normal(len(scale))]
        size, diagonal, beside = float(np.linalg.norm(basis[0])), [], [0.0]
        basis[0] /= size
        for k in range(min(_PROBE_STEPS, len(scale))):
            w = scale * self._gram(scale * basis[k]) - beside[k] * basis[k - 1]
            diagonal.append(dot(w, basis[k]))
            w -= diagonal[k] * basis[k]
            if (length := float(np.linalg.norm(w))) < _PROBE_DAMPING**2:
                break
            beside.append(length)
            basis.append(w / length)
        count = len(diagonal)
        values, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside[1:count], -1))
        mixture = vectors @ (vectors[0] / np.sqrt(np.maximum(values, 0.0) + _PROBE_DAMPING))
        return np.asarray(size * scale * (mixture @ np.array(basis[:count])))


def _slope_along(
    first: float, curvature: float, costs: RowCosts, v: Vector, rise: Vector, length: float
) -> float:
    return first + length * curvature + dot(costs.forces(v + length * rise), rise)
