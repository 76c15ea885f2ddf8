"""Subsets of the counted groups: their fits, backward elimination and forward selection."""

import heapq
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.blas import dgemm
from scipy.linalg.lapack import dpotri

from cmp_pyomo.core.arrays import Indices, Mask, Vector
from cmp_pyomo.methods.stage_run import StageRun
from cmp_pyomo.solvers.box_loss import CALL, ENTRY, FLOP, loss_of
from cmp_pyomo.solvers.box_newton import EXACT, Fit, cholesky, minimize, wants_to_move
from cmp_pyomo.solvers.box_stepper import Box

DEPENDENT = 1e-9
"""A column with less than this share of its square outside the others' span adds nothing."""
_ROUGH = 1e-3
"""The precision of a fit that only serves to compare subsets. Newton's last step does better."""
_BATCH = 0.1
"""The share of the groups that may leave, or enter, between two fits."""
_SHORTLIST = 60
"""So many groups, at least, have their gain worked out in full."""


@dataclass(frozen=True, eq=False)
class Subset:
    on: Mask
    """The conditions that are given up: their variables may be nonzero."""
    fit: Fit
    value: float
    """With the prices."""


class Subsets:
    """One stage, in the scaled variables of its Loss."""

    def __init__(self, stage_run: StageRun) -> None:
        self.stage, self.clock, self._run = stage_run.stage, stage_run.clock, stage_run.run
        self.box = box = Box(stage_run.spec)
        self.loss = loss_of(stage_run.spec.objective, self.clock)
        lower, upper = box.bounds(stage_run.spec.conditions.cap)
        self.lower, self.upper = lower / self.loss.scale, upper / self.loss.scale
        self.always: Mask = self.stage.free | (box.total((lower > 0) + 1.0 * (upper < 0)) > 0)
        """The conditions that cost nothing, or that the bounds violate."""
        self.sizes = box.total(np.ones(len(lower)))

    @cached_property
    def _members(self) -> list[Indices]:
        order = np.argsort(self.box.owner, kind="stable")
        return np.split(order, np.cumsum(self.sizes).astype(int))

    def support(self, z: Vector) -> Mask:
        return np.asarray(self.always | (self.box.total(np.abs(z)) > 0))

    def inside(self, z: Vector) -> Indices:
        """The columns that are off zero and off their bounds."""
        return np.flatnonzero((z != 0) & (z > self.lower) & (z < self.upper))

    def fit(self, on: Mask, start: Vector, precision: float = _ROUGH) -> Subset:
        allowed = np.append(on, True)[self.box.owner]
        ends = np.where(allowed, self.lower, 0.0), np.where(allowed, self.upper, 0.0)
        fit = minimize(self.loss, *ends, start, self.clock, precision)
        used = self.support(fit.z)
        return Subset(used, fit, fit.value + float(self.stage.price @ used))

    def offer(self, subset: Subset) -> Subset:
        """Fit it exactly, and hand it to the Run."""
        subset = self.fit(subset.on, subset.fit.z, EXACT)
        self._run.offer(subset.fit.z * self.loss.scale)
        self.clock.charge(self.loss.work_at(len(self.loss)) + 100 * CALL)
        return subset

    def eliminate(self, subset: Subset, spared: Mask | None = None, noise: float = 0.0) -> Subset:
        """Drop groups until the budgets hold and each that is left is worth its price."""
        while True:
            count = int(subset.on.sum())
            batch = count if self.clock.out_of_time else max(1, int(_BATCH * count))
            on, guess = self._thinned(subset, batch, spared, noise)
            if on.sum() < count:
                subset = self.fit(on, guess)
            elif spared is None or self.stage.within_budgets(on):
                return subset
            else:
                spared = None

    def select(self, subset: Subset, barred: Mask | None = None, noise: float = 0.0) -> Subset:
        """Add groups while the budgets allow it and the value falls."""
        while not self.clock.out_of_time:
            open_ = self.stage.affordable(subset.on) & (True if barred is None else ~barred)
            if not open_.any():
                break
            gain = self.gains(subset, open_) * self._jitter(noise)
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
        fit, loss = subset.fit, self.loss
        eager = wants_to_move(fit.z, fit.gradient, self.lower, self.upper)
        eager &= np.append(among, False)[self.box.owner]
        free = self.inside(fit.z)
        reach = np.zeros((0, len(loss)))
        if len(free):
            lines = loss.lines(free, fit.active)
            reach = solve_triangular(
                cholesky(lines[:, free]), lines, lower=True, check_finite=False
            )
        rest = loss.diagonal(fit.active) - np.einsum("ij,ij->j", reach, reach)
        gains = self.box.total(eager * fit.gradient**2 / (2 * np.maximum(rest, DEPENDENT)))
        grouped = np.flatnonzero((gains > 0) & (self.sizes > 1))
        listed = grouped[np.argsort(-gains[grouped])[:_SHORTLIST]]
        gains[np.setdiff1d(grouped, listed)] = 0.0
        for c in listed:
            own = self._members[c][eager[self._members[c]]]
            block = loss.block(own, fit.active) - reach[:, own].T @ reach[:, own]
            block.flat[:: len(own) + 1] += DEPENDENT
            gains[c] = fit.gradient[own] @ np.linalg.solve(block, fit.gradient[own]) / 2
        self.clock.charge(reach.size * (FLOP * len(free) + 6 * ENTRY) + loss.work_at(len(free)))
        self.clock.charge(CALL * (60 + len(listed) * (110 if len(fit.active) else 20)))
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
        """What dropping each group would cost in the quadratic model; infinite if it cannot go."""
        return _Model(self, subset).rises(subset.on & ~self.always)

    def _thinned(
        self, subset: Subset, most: int, spared: Mask | None, noise: float
    ) -> tuple[Mask, Vector]:
        """Up to `most` drops on one factorisation, the cheapest first; and the model's point."""
        stage, on = self.stage, subset.on.copy()
        if stage.within_budgets(on) and not stage.price.any():
            return on, subset.fit.z
        model, jitter = _Model(self, subset), self._jitter(noise)
        candidates = on & ~self.always & (True if spared is None else ~spared)
        draws = sum((b.weight for b in stage.budgets), np.zeros(len(on)))
        per = jitter / np.where(draws > 0, draws, 1.0)
        net = (model.rises(candidates) - stage.price) * per
        heap = sorted((net[c], c) for c in np.flatnonzero(candidates).tolist())
        while heap and most:
            _, c = heapq.heappop(heap)
            cost = (model.rise(c) - stage.price[c]) * per[c]
            if heap and cost > heap[0][0]:
                heapq.heappush(heap, (cost, c))
            elif cost < 0 or any(b.weight[c] and not b.holds(on) for b in stage.budgets):
                model.drop(c)
                on[c], most = False, most - 1
        return on, model.point()

    def _jitter(self, noise: float) -> Vector:
        size = len(self.always)
        return self._run.rng.lognormal(0.0, noise, size) if noise else np.ones(size)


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
