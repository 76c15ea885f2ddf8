"""Subsets of the counted groups: their fits, backward elimination and forward selection."""

import heapq
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.blas import dgemm
from scipy.linalg.lapack import dpotri

from cmp_pyomo.core.arrays import Indices, Mask, Vector
from cmp_pyomo.core.work import CALL, ENTRY, FLOP
from cmp_pyomo.engines.board import Board
from cmp_pyomo.kernels.box.loss import loss_of
from cmp_pyomo.kernels.box.newton import EXACT, Fit, cholesky, minimize, wants_to_move
from cmp_pyomo.steppers.box import Box

DEPENDENT = 1e-9
"""A column with less than this share of its square outside the others' span adds nothing."""
_ROUGH = 1e-3
"""The precision of a fit that only serves to compare subsets. Newton's last step does better."""
_BATCH = 0.1
"""The share of the groups that may leave, or enter, between two fits."""
_SHORTLIST = 60
"""So many groups, at least, have their gain worked out in full."""
_MOST_REMEMBERED = 3_000_000
"""The entries of all the points whose fits are kept."""
_UNTRIED = 0.25
"""The share of its estimate that a group's drop is taken to cost before it has been tried."""


@dataclass(frozen=True, eq=False)
class Subset:
    on: Mask
    """The conditions that are given up: their variables may be nonzero."""
    fit: Fit
    value: float
    """With the prices."""
    estimates: dict[str, Vector] = field(default_factory=dict)
    """Its gains and rises, once they are worked out."""


class Subsets:
    """One stage, in the scaled variables of its Loss."""

    def __init__(self, board: Board) -> None:
        self.stage, self.clock, self._board = board.stage, board.clock, board
        self.box = box = Box(self.stage.spec)
        self.loss = loss_of(self.stage.spec.objective, self.clock)
        lower, upper = box.bounds(self.stage.spec.conditions.cap)
        self.lower, self.upper = lower / self.loss.scale, upper / self.loss.scale
        self.always: Mask = self.stage.free | (box.total((lower > 0) + 1.0 * (upper < 0)) > 0)
        """The conditions that cost nothing, or that the bounds violate."""
        self.sizes = box.total(np.ones(len(lower)))
        self._known: dict[bytes, Subset] = {}
        # The model overrates a drop: it lets no variable of the other groups off its bound.
        bounded = ((lower == 0) | (upper == 0)).any() and (self.sizes > 1).any()
        self.realized = np.full(len(self.sizes), _UNTRIED if bounded else 1.0)

    def support(self, z: Vector) -> Mask:
        return np.asarray(self.always | (self.box.total(np.abs(z)) > 0))

    def inside(self, z: Vector) -> Indices:
        """The columns that are off zero and off their bounds."""
        return np.flatnonzero((z != 0) & (z > self.lower) & (z < self.upper))

    def fit(self, on: Mask, start: Vector, precision: float = _ROUGH) -> Subset:
        key = on.tobytes()
        if precision == _ROUGH and key in self._known:
            self.clock.charge(10 * CALL)
            return self._known[key]
        allowed = np.append(on, True)[self.box.owner]
        ends = np.where(allowed, self.lower, 0.0), np.where(allowed, self.upper, 0.0)
        fit = minimize(self.loss, *ends, start, self.clock, precision)
        used = self.support(fit.z)
        if len(self._known) * len(allowed) > _MOST_REMEMBERED:
            del self._known[next(iter(self._known))]
        self._known[key] = Subset(used, fit, fit.value + float(self.stage.price @ used))
        return self._known[key]

    def without(self, subset: Subset, out: Mask, start: Vector) -> Subset:
        """Fit it without some groups, and learn how good the estimate for a single one was."""
        smaller = self.fit(subset.on & ~out, start)
        if out.sum() == 1:
            group = int(out.argmax())
            self.learn(group, smaller.fit.value - subset.fit.value, self._rises(subset)[group])
        return smaller

    def learn(self, group: int, rise: float, estimate: float) -> None:
        """Note what share of its estimate a group's drop has really cost."""
        if estimate > 0:
            self.realized[group] = min(1.0, max(rise / estimate, _ROUGH))

    def offer(self, subset: Subset) -> Subset:
        """Fit it exactly, and hand it to the board."""
        subset = self.fit(subset.on, subset.fit.z, EXACT)
        self.loss.latest = subset.fit.z
        self._board.offer(subset.fit.z * self.loss.scale)
        self.clock.charge(self.loss.work_at(len(self.loss)) + 100 * CALL)
        return subset

    def eliminate(self, subset: Subset) -> Subset:
        """Drop groups until the budgets hold and each that is left is worth its price."""
        while True:
            count = int(subset.on.sum())
            batch = count if self.clock.out_of_time else max(1, int(_BATCH * count))
            on, guess = self._thinned(subset, batch)
            if on.sum() == count:
                return subset
            subset = self.without(subset, subset.on & ~on, guess)

    def select(self, subset: Subset) -> Subset:
        """Add groups while the budgets allow it and the value falls."""
        while not self.clock.out_of_time:
            open_ = self.stage.affordable(subset.on)
            if not open_.any():
                break
            gain = self.gains(subset, open_)
            worth = np.where(open_, gain - self.stage.price, 0.0)
            on = subset.on.copy()
            for c in np.argsort(-worth)[: max(1, int(_BATCH * on.sum()))]:
                on[c] |= worth[c] > 0 and self.stage.affordable(on)[c]
            larger = subset if (on == subset.on).all() else self.fit(on, subset.fit.z)
            if larger.value >= subset.value - EXACT * abs(subset.value):
                break
            subset = larger
        return subset

    def gains(self, subset: Subset, among: Mask) -> Vector:
        """What adding each group would save in the quadratic model, the support refitted."""
        if "gains" not in subset.estimates:
            subset.estimates["gains"] = self._gains(subset, self.stage.droppable & ~subset.on)
        return np.asarray(subset.estimates["gains"] * among)

    def _gains(self, subset: Subset, among: Mask) -> Vector:
        fit, loss = subset.fit, self.loss
        eager = wants_to_move(fit.z, fit.gradient, self.lower, self.upper)
        eager &= np.append(among, False)[self.box.owner]
        free, columns = self.inside(fit.z), np.flatnonzero(eager)
        reach = np.zeros((0, len(columns)))
        if len(free) and len(columns):
            factor = cholesky(loss.block(free, fit.active))
            cross = loss.block(columns, fit.active, free).T
            reach = solve_triangular(factor, cross, lower=True, check_finite=False)
        rest = loss.diagonal(fit.active)[columns] - np.einsum("ij,ij->j", reach, reach)
        slope, owner = fit.gradient[columns], self.box.owner[columns]
        alone = slope**2 / (2 * np.maximum(rest, DEPENDENT))
        gains = np.bincount(owner, alone, len(among)).astype(float)
        grouped = np.flatnonzero((gains > 0) & (self.sizes > 1))
        listed = grouped[np.argsort(-gains[grouped])[:_SHORTLIST]]
        gains[np.setdiff1d(grouped, listed)] = 0.0
        shortlisted = np.flatnonzero(np.isin(owner, listed))
        hinged = loss.hinged(columns[shortlisted], fit.active)
        for c in listed:
            own = owner[shortlisted] == c
            places, over = shortlisted[own], hinged[own]
            block = loss.block(columns[places], np.zeros(0, dtype=bool)) + over @ over.T
            block -= reach[:, places].T @ reach[:, places]
            block.flat[:: len(block) + 1] += DEPENDENT
            gains[c] = slope[places] @ np.linalg.solve(block, slope[places]) / 2
        self.clock.charge(reach.size * (FLOP * (len(free) + 2 * fit.active.sum()) + 6 * ENTRY))
        self.clock.charge(loss.work_at(len(free)) + CALL * (60 + 30 * len(listed)))
        return gains

    def inverse(self, columns: Indices, active: Mask) -> Vector:
        """The inverse of the Hessian on `columns`."""
        k = len(columns)
        self.clock.charge(k * k * (FLOP * (k + active.sum()) + 6 * ENTRY) + 40 * CALL)
        if not k:
            return np.zeros((0, 0))
        half = dpotri(cholesky(self.loss.block(columns, active)), lower=True)[0]
        return np.asarray(half + np.tril(half, -1).T)

    def rises(self, subset: Subset) -> Vector:
        """What dropping each group is expected to cost; infinite if it cannot go."""
        return np.asarray(self._rises(subset) * self.realized)

    def _rises(self, subset: Subset, model: "_Model | None" = None) -> Vector:
        if "rises" not in subset.estimates:
            model = model or _Model(self, subset)
            subset.estimates["rises"] = model.rises(subset.on & ~self.always)
        return subset.estimates["rises"]

    def _thinned(self, subset: Subset, most: int) -> tuple[Mask, Vector]:
        """Up to `most` drops on one factorisation, the cheapest first; and the model's point."""
        stage, on = self.stage, subset.on.copy()
        if stage.within_budgets(on) and not stage.price.any():
            return on, subset.fit.z
        model = _Model(self, subset)
        candidates = on & ~self.always
        draws = sum((b.weight for b in stage.budgets), np.zeros(len(on)))
        per = self.realized / np.where(draws > 0, draws, 1.0)
        net = (self._rises(subset, model) - stage.price) * per
        heap = sorted((net[c], c) for c in np.flatnonzero(candidates).tolist())
        while heap and most:
            _, c = heapq.heappop(heap)
            cost = (model.rise(c) - stage.price[c]) * per[c]
            if heap and cost > heap[0][0]:
                heapq.heappush(heap, (cost, c))
            elif cost < 0 or any(b.weight[c] and not b.holds(on) for b in stage.budgets):
                if not self.clock.out_of_time:
                    model.drop(c)
                on[c], most = False, most - 1
        return on, model.point()


class _Model:
    """The quadratic model on the support, with its inverse Hessian updated as groups leave."""

    def __init__(self, subsets: Subsets, subset: Subset) -> None:
        self._subsets, self._z = subsets, subset.fit.z
        self._columns = np.flatnonzero(self._z)
        self._owner = subsets.box.owner[self._columns]
        self._inverse = np.asfortranarray(subsets.inverse(self._columns, subset.fit.active))
        # A variable on a bound has a slope. The model's own minimiser lies beyond that bound.
        self._slope = subset.fit.gradient[self._columns]
        self._goal = self._z[self._columns] - self._inverse @ self._slope

    def rises(self, among: Mask) -> Vector:
        rises = np.full(len(among) + 1, np.inf)
        rises[self._owner] = self._goal**2 / (2 * np.diag(self._inverse))
        for c in np.flatnonzero(among & (self._subsets.sizes > 1)).tolist():
            rises[c] = self.rise(c)
        return np.where(among, rises[:-1], np.inf)

    def rise(self, condition: int) -> float:
        own = np.flatnonzero(self._owner == condition)
        self._subsets.clock.charge(15 * CALL)
        return float(self._goal[own] @ self._solve(own, self._goal[own])) / 2

    def drop(self, condition: int) -> None:
        own = np.flatnonzero(self._owner == condition)
        lines = self._inverse[own]
        solved = self._solve(own, lines)
        self._goal -= self._goal[own] @ solved
        self._inverse = dgemm(-1.0, lines.T, solved, 1.0, self._inverse, overwrite_c=True)
        self._subsets.clock.charge(15 * CALL + ENTRY * self._inverse.size / 2)

    def point(self) -> Vector:
        z = self._z.copy()
        z[self._columns] = self._goal
        return z

    def _solve(self, own: Indices, right: Vector) -> Vector:
        """On a unit diagonal no pivot of the inverse is below 1, unless rounding has put it so."""
        block = self._inverse[own[:, None], own]
        if len(own) == 1:
            return np.asarray(right / max(block[0, 0], 1.0))
        return np.asarray(np.linalg.solve(block + DEPENDENT * np.eye(len(own)), right))
