"""The choices that make a support, and the best point on one."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv

from cmp_pyomo.core.arrays import Indices, Mask, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.work import CALL, ENTRY, FLOP
from cmp_pyomo.kernels.perspective.problem import Augmented, SparseQp

_NOISE = 1e-14
"""The share of its terms below which a slope, or a row's residual, is rounding."""
_ROUNDS, _MET = 12, 1e-9
"""So many updates of the multipliers must bring each residual to this share of its terms."""
_SHORT = 3e-4
"""A residual of this share of its terms is far more than the penalty leaves in a row that holds."""


class Choices:
    """A choice lets some variables out of the range that they have for nothing.

    The variables of a group that have no minimum make one choice. A variable with a minimum has
    one for each sign; and two, if there is room between its minimum and its threshold.
    """

    def __init__(self, qp: SparseQp) -> None:
        n, free = len(qp.cost), len(qp.price) - 1
        lower, upper, least, limit = qp.lower[:n], qp.upper[:n], qp.minimum, qp.threshold
        self.rest_lower, self.rest_upper = qp.lower.copy(), qp.upper.copy()
        """The range of each variable, and of each row, while no choice is made."""
        self.rest_lower[:n] = np.where(least > 0, 0.0, np.maximum(lower, -limit))
        self.rest_upper[:n] = np.where(least > 0, 0.0, np.minimum(upper, limit))
        plain = np.flatnonzero((least == 0) & (qp.group != free))
        groups, choice = np.unique(qp.group[plain], return_inverse=True)
        parts, count = [(plain, choice, lower[plain], upper[plain])], len(groups)
        owners, start = [groups], np.maximum(least, limit)
        for low, high, group in (
            (start, upper, qp.group),
            (lower, -start, qp.group),
            (least, np.minimum(upper, limit), np.full(n, free)),
            (np.maximum(lower, -limit), -least, np.full(n, free)),
        ):
            own = np.flatnonzero((least > 0) & (low <= high))
            parts.append((own, count + np.arange(len(own)), low[own], high[own]))
            owners.append(group[own])
            count += len(own)
        order = np.argsort(np.concatenate([part[1] for part in parts]), kind="stable")
        entries = (np.concatenate(each)[order] for each in zip(*parts, strict=True))
        self.column, self.choice, self.lower, self.upper = entries
        """An entry for each variable of each choice, with the range that it then has."""
        self.group: Indices = np.concatenate(owners)
        self.first: Indices = np.searchsorted(self.choice, np.arange(count))
        self.are_rivals = len(np.unique(self.column)) < len(self.column)
        """Whether some variable has several choices, of which only one can be made."""

    def __len__(self) -> int:
        return len(self.group)

    def rivals(self, choice: int) -> Indices:
        """The choices of its first variable, itself among them."""
        return np.asarray(self.choice[self.column == self.column[self.first[choice]]])

    def made_by(self, x: Vector) -> Mask:
        """The choices that `x` needs, with each variable taken to the nearest of its ranges."""
        own = x[self.column]
        distance = np.abs(own - own.clip(self.lower, self.upper))
        at_rest = np.abs(own - own.clip(self.rest_lower[self.column], self.rest_upper[self.column]))
        entries = np.flatnonzero(distance < at_rest)
        entries = entries[np.lexsort((-entries, distance[entries]))]
        on = np.zeros(len(self), dtype=bool)
        on[self.choice[entries[np.unique(self.column[entries], return_index=True)[1]]]] = True
        return on


@dataclass(frozen=True, eq=False)
class Support:
    on: Mask
    """The choices that are made, and used."""
    point: Vector
    """The variables, and then the rows' values."""
    inside: Indices
    """The entries of the point that are at neither end of their range."""
    value: float
    """With the prices and the rows' penalty. No point with these choices is better."""


class Fits:
    def __init__(self, qp: SparseQp, clock: Clock) -> None:
        self.qp, self.clock, self.choices = qp, clock, Choices(qp)
        augmented = Augmented.of(qp)
        self.hessian, self._penalty = augmented.hessian, augmented.penalty
        self.hessian[np.diag_indices(len(qp.lower))] += augmented.ridge
        self._ridge, self._roots = augmented.ridge, np.sqrt(self.hessian.diagonal())
        self.cost, self._sizes = np.pad(qp.cost, (0, len(qp.rows))), np.abs(qp.rows)
        clock.charge(300 * CALL + self.hessian.size * (8 * ENTRY + 100 * FLOP))

    def used(self, on: Mask) -> Mask:
        """The groups that these choices switch on."""
        used = np.zeros(len(self.qp.price), dtype=bool)
        used[self.choices.group[on]] = True
        return used

    def is_affordable(self, on: Mask) -> bool:
        return bool((self.qp.draws @ self.used(on) <= self.qp.room).all())

    def fit(self, on: Mask, start: Vector, cost: Vector | None = None) -> Support:
        choices, entries = self.choices, on[self.choices.choice].nonzero()[0]
        lower, upper = choices.rest_lower.copy(), choices.rest_upper.copy()
        own = choices.column[entries]
        lower[own], upper[own] = choices.lower[entries], choices.upper[entries]
        columns = ((lower != 0) | (upper != 0)).nonzero()[0]
        square = self.hessian.take(columns, 0).take(columns, 1)
        linear = (self.cost if cost is None else cost)[columns]
        lower, upper = lower[columns], upper[columns]
        x = self._minimise(square, linear, lower, upper, start[columns], self._roots[columns])
        point = np.zeros(len(start))
        point[columns] = x
        moved = point[own]
        left = (moved < choices.rest_lower[own]) | (moved > choices.rest_upper[own])
        on = np.zeros(len(on), dtype=bool)
        on[choices.choice[entries[left]]] = True
        value = x @ (square @ x / 2 + linear) + self.qp.price @ self.used(on) + self.qp.offset
        self.clock.charge(30 * CALL + ENTRY * len(start) * (10 + len(columns)))
        return Support(on, point, columns[(x > lower) & (x < upper)], float(value))

    def exact(self, on: Mask, start: Vector) -> Vector | None:
        """The variables at the best point that meets the rows, or None if none is found."""
        rows, n, point = self.qp.rows, len(self.qp.cost), start
        duals, before = np.zeros(len(rows)), np.inf
        for round_ in range(_ROUNDS):
            # The last term takes back the pull of the ridge.
            cost = self.cost + np.concatenate([-duals @ rows, duals]) - self._ridge * point
            point = self.fit(on, point, cost).point
            residual, error = self._residual(point)
            if round_ and (error <= _NOISE or error > 0.9 * before):
                break
            duals, before = duals + self._penalty * residual, error
        return point[:n] if error <= _MET else None

    def cut(self, support: Support) -> tuple[float, Vector] | None:
        """If the support falls short of the rows: (a, b), such that none is below a + b @ on.

        That is the tangent at its point, over the ranges that the choices give.
        """
        qp, choices, point = self.qp, self.choices, support.point
        if self._residual(point)[1] < _SHORT:
            return None
        held = point.nonzero()[0]
        slope = point[held] @ self.hessian[held] + self.cost
        slope[support.inside] = 0.0

        def least(slope: Vector, lower: Vector, upper: Vector) -> Vector:
            return np.asarray(slope * np.where(slope > 0, lower, np.where(slope < 0, upper, 0.0)))

        rest = least(slope, choices.rest_lower, choices.rest_upper)
        if not np.isfinite(constant := rest.sum() - slope @ point):
            return None
        gains = least(slope[choices.column], choices.lower, choices.upper) - rest[choices.column]
        self.clock.charge(25 * CALL + ENTRY * len(point) * (20 + len(held)))
        base = support.value - qp.price @ self.used(support.on)
        return float(base + constant), np.bincount(choices.choice, gains).astype(float)

    def _residual(self, point: Vector) -> tuple[Vector, float]:
        """Of each row; and the largest among those that bind, as a share of its terms."""
        qp, n = self.qp, len(self.qp.cost)
        values, slacks = qp.rows @ point[:n], point[n:]
        terms = self._sizes @ np.abs(point[:n]) + np.abs(slacks)
        binds = (values < qp.lower[n:]) | (values > qp.upper[n:])
        binds |= (slacks == qp.lower[n:]) | (slacks == qp.upper[n:])
        shares = np.abs(slacks - values) / (terms + (terms == 0))
        self.clock.charge(14 * CALL + ENTRY * self._sizes.size)
        return slacks - values, float(shares.max(initial=0.0, where=binds))

    def _minimise(
        self, square: Vector, linear: Vector, lower: Vector, upper: Vector, x: Vector, roots: Vector
    ) -> Vector:
        """A primal active-set method on a box."""
        x = np.minimum(np.maximum(x, lower), upper)
        free, gradient = (x > lower) & (x < upper), square @ x + linear
        noise = _NOISE * (roots * (roots @ np.abs(x)) + np.abs(linear))
        for _ in range(10 * len(x) + 10):
            if self.clock.out_of_time:
                break
            own = free.nonzero()[0]
            self.clock.charge(18 * CALL + ENTRY * square.size + FLOP * len(own) ** 3)
            if len(own):
                _, step, failed = dposv(square.take(own, 0).take(own, 1), -gradient[own])
                if failed:
                    break
                old = x[own]
                ends = np.minimum(np.maximum(old + step, lower[own]), upper[own])
                (past,) = (ends != old + step).nonzero()
                if len(past):
                    lengths = (ends - old)[past] / step[past]
                    length = lengths.min()
                    stopped = past[lengths == length]
                    x[own] = old + length * step
                    x[own[stopped]], free[own[stopped]] = ends[stopped], False
                    gradient = square @ x + linear
                    continue
                x[own] = ends
                gradient = square @ x + linear
            leaving = np.where(gradient < 0, x < upper, x > lower) & ~free
            leaving &= np.abs(gradient) > noise
            if not leaving.any():
                break
            free |= leaving
        return np.minimum(np.maximum(x, lower), upper)
