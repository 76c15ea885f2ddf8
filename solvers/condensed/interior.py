"""Mehrotra's predictor-corrector method on a Form, from any point and any multipliers.

With v = (x, s), every row and bound is a line of C v + p = d, with a gap p >= 0 and a
multiplier z >= 0. An equation has no gap, and its multiplier has either sign.
"""

import sys
from typing import NamedTuple

import numpy as np

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.solvers.condensed import dense
from cmp_pyomo.solvers.condensed.dense import dot
from cmp_pyomo.solvers.condensed.form import Form, Quality
from cmp_pyomo.solvers.condensed.newton import Newton
from cmp_pyomo.solvers.condensed.plugin import Options
from cmp_pyomo.solvers.condensed.shape import DEAR_COLUMNS
from cmp_pyomo.solvers.condensed.splitting import approached
from cmp_pyomo.solvers.plugin import Status

_PRIMAL_DAMPING, _DUAL_DAMPING = 1e-12, 1e-10
"""Proximal terms, as shares of the natural stiffness. They keep the system definite and its
weights finite, and do not move the solution."""
_MOST_STRAIN = 1e6
"""The damping of the multipliers weakens as they grow, by up to this factor."""
_TO_BOUNDARY = 0.995
_CORRECTORS = 2
"""Gondzio's further corrections, each of which costs a solve and no factorisation."""
_ROUGH, _FINE = 1.0, 0.05
"""The share of the gap that may be left by a solve that only guides, and by one that counts."""
_GOOD_ENOUGH, _USABLE = 30.0, 1e4
"""A run that stalls within these multiples of the tolerance is optimal, or inaccurate."""
_PATIENCE = 12
"""Iterations without progress after which a run has stalled."""
_RUNAWAY = 1e8
"""Multipliers that raise the remainder this far above its least will not come back."""
_WARMTH = 2.0
"""A guess is moved into the interior by this multiple of its worst fault."""
_LOPSIDED = 0.1
"""And by this share of the work that its largest force does on the way. Without that, a huge cost
on one variable would have to pass to the rows in a great many short steps."""
_ROUGH_GUESS = 1e-3
"""From a guess with a larger relative gap, ADMM goes first, and saves half of the iterations."""


class Guess(NamedTuple):
    x: Vector
    z: Vector
    """The rows' multipliers."""
    is_near: bool = False
    """Whether ADMM has made it for this very problem, and could not better it."""


class Answer(NamedTuple):
    status: Status
    x: Vector
    z: Vector
    """The rows' multipliers, or the ray of an infeasible problem."""
    quality: Quality


class _Move(NamedTuple):
    v: Vector
    p: Vector
    z: Vector


def minimise(form: Form, guess: Guess, clock: Clock, options: Options, tee: bool = False) -> Answer:
    """Solve from the guess, which is returned at once if it is optimal already."""

    def distance(quality: Quality) -> float:
        return max(quality.error, quality.breach) / options.tolerance

    x, z = np.clip(guess.x, form.lower, form.upper), guess.z
    best = Answer(Status.OPTIMAL, x, z, form.quality(x, z))
    clock.charge(1e-3 + 12 * dense.ENTRY * form.matrix.nnz)
    if distance(best.quality) <= _GOOD_ENOUGH:
        return best
    path = _Path(form, Guess(x, z, guess.is_near), clock)
    is_rough = best.quality.error > _ROUGH_GUESS or not z.any()
    if is_rough and not guess.is_near and len(x) >= DEAR_COLUMNS and len(z):
        # Under large forces, a few rounds of ADMM can end further off than they began.
        nearer = _Path(form, Guess(*approached(form, x, z, clock), is_near=True), clock)
        path = min(path, nearer, key=lambda each: each.remainder)
    began, idle, least, nearest = clock.elapsed, 0, np.inf, np.inf
    for iteration in range(options.max_iterations):
        if clock.seconds_left <= (clock.elapsed - began) / max(1, iteration) / 2:
            return best._replace(status=Status.STOPPED)
        if idle > _PATIENCE or (move := path.advance()) is None:
            break
        x, z = np.clip(path.v[: len(x)], form.lower, form.upper), path.z[: len(z)]
        quality = form.quality(x, z)
        if tee:
            figures = f"{quality.objective:16.9e}  gap {quality.gap:8.1e}  {quality.breach:8.1e}"
            print(f"condensed {iteration:3} {figures}", file=sys.stderr)
        if distance(quality) < distance(best.quality):
            best = Answer(Status.OPTIMAL, x, z, quality)
        if distance(quality) <= 1:
            return best
        idle, least = (0, path.remainder) if path.remainder < 0.9 * least else (idle + 1, least)
        if idle and quality.breach > _GOOD_ENOUGH * options.tolerance:
            if path.infeasibility < 0.9 * nearest:  # Under large forces, only this may fall.
                idle, nearest = 0, path.infeasibility
            if path.remainder > _RUNAWAY * least:
                break
            for growing in (z, move.z[: len(z)]):
                if (ray := form.farkas_ray(x, growing)) is not None:
                    return Answer(Status.INFEASIBLE, x, ray, quality)
        if form.descends_for_ever(move.v[: len(x)]):
            return Answer(Status.INFEASIBLE_OR_UNBOUNDED, x, z, quality)
        if distance(best.quality) <= _GOOD_ENOUGH and best.x is not x:
            break
    if distance(best.quality) <= _GOOD_ENOUGH:
        return best
    usable = distance(best.quality) <= _USABLE
    return best._replace(status=Status.INACCURATE if usable else Status.FAILED)


class _Path:
    """The iterate, and the step to the next."""

    def __init__(self, form: Form, guess: Guess, clock: Clock) -> None:
        self._form, self._clock, self._newton = form, clock, Newton(form, clock)
        self._soft = soft = np.flatnonzero(form.cap > 0)
        self._curvature = form.curvature[soft]
        # A squared slack is never negative at a solution, so it needs no bound.
        lower = np.concatenate([form.lower, np.where(self._curvature > 0, -np.inf, 0.0)])
        upper = np.concatenate([form.upper, form.cap[soft]])
        below, above = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
        self._bounded = np.concatenate([below, above])
        self._sign = np.repeat([-1.0, 1.0], [len(below), len(above)])
        self._ends = np.concatenate([form.limit, -lower[below], upper[above]])
        self._paired = np.concatenate([~form.equal, np.ones(len(self._sign), dtype=bool)])
        self._pairs = max(1, int(self._paired.sum()))
        columns, rows = form.stiffness
        self._of_variable = np.concatenate([columns, rows[soft]])
        self._of_line = np.concatenate([rows, self._of_variable[self._bounded]])
        self._centre(guess)

    def _centre(self, guess: Guess) -> None:
        """Move the guess onto the central path, as far in as its faults call for."""
        form, root = self._form, np.sqrt(self._of_line)
        x, z = guess.x, form.feasible_duals(guess.z)
        t = form.matrix @ x - form.limit
        s = form.slacks(t)
        marginal = form.price + form.curvature * s
        passed = (form.cap > 0) & (t * form.stiffness[1] > marginal - z)
        z = np.where(passed, np.maximum(z, marginal), z)
        self.v = np.concatenate([x, s[self._soft]])
        self.z = np.concatenate([z, np.zeros(len(self._sign))])
        gaps = self._ends - self._lines(self.v)
        pushes = -self._sign * self._slope()[self._bounded]
        self.z[len(z) :] = np.maximum(pushes - (gaps * self._of_line)[len(z) :], 0.0)
        gaps, forces = gaps * root, self.z / root
        faults = np.where(self._paired, np.minimum(gaps, forces), gaps)
        faults = np.concatenate([faults, self._slope() / np.sqrt(self._of_variable)])
        ways = np.maximum(gaps * self._paired, 0.0 if guess.is_near else -gaps.min(initial=0.0))
        work = float(np.max(ways * np.abs(forces), initial=0.0))
        depth = max(_WARMTH * float(np.abs(faults).max()), (_LOPSIDED * work) ** 0.5) or 1.0
        lean = (gaps - forces) / 2
        larger = np.abs(lean) + np.hypot(lean, depth)
        gaps = np.where(lean > 0, larger, depth**2 / larger)
        self.p = np.where(self._paired, gaps / root, 0.0)
        self.z = np.where(self._paired, depth**2 / gaps * root, self.z)
        self._measure()

    def _lines(self, v: Vector) -> Vector:
        """C v."""
        n = len(self._form.cost)
        rows = self._form.matrix @ v[:n]
        rows[self._soft] -= v[n:]
        return np.concatenate([rows, self._sign * v[self._bounded]])

    def _pull(self, z: Vector) -> Vector:
        """Cᵀ z."""
        m = len(self._form.limit)
        rows = np.concatenate([self._form.matrix.T @ z[:m], -z[self._soft]])
        return rows + np.bincount(self._bounded, self._sign * z[m:], len(rows))

    def _slope(self) -> Vector:
        """The gradient of the Lagrangian."""
        form, (x, s) = self._form, np.split(self.v, [len(self._form.cost)])
        own = dense.times(form.gram, x) + form.cost, form.price[self._soft] + self._curvature * s
        return np.concatenate(own) + self._pull(self.z)

    def _measure(self) -> None:
        self._dual, self._primal = self._slope(), self._lines(self.v) + self.p - self._ends
        self._mu = dot(self.p, self.z) / self._pairs
        self._sizes = self._form.sizes(self.v[: len(self._form.cost)])
        self._gap = self._mu * self._pairs
        self.infeasibility = dot(self._primal**2, self._of_line)
        self.remainder = self._mu + self.infeasibility + dot(self._dual**2, 1 / self._of_variable)
        """What is left to do, in the objective's units."""

    def advance(self) -> _Move | None:
        """One iteration. None if the arithmetic breaks down."""
        if not self._factorise():
            return None
        p, z = self.p, self.z
        move = self._direction(self._dual, self._primal, -p * z, _ROUGH)
        length = self._longest(move)
        reached = dot(p + length * move.p, z + length * move.z) / self._pairs
        aim = self._mu * min(1.0, reached / self._mu) ** 3 if self._mu else 0.0
        change = aim - p * z - length * move.p * move.z
        move = self._direction(self._dual, self._primal, change, _FINE)
        length = self._longest(move)
        for _ in range(_CORRECTORS):
            if length > 0.9:
                break
            trial = min(1.0, 1.3 * length + 0.2)
            products = (p + trial * move.p) * (z + trial * move.z)
            push = np.maximum(np.clip(products, aim / 10, aim * 10) - products, -10 * aim)
            other = self._direction(self._dual, self._primal, change + push, _FINE)
            if self._longest(other) < 1.02 * length:
                break
            move, change, length = other, change + push, self._longest(other)
        length *= _TO_BOUNDARY if self._mu else 1.0
        self.v, self.p, self.z = self.v + length * move.v, p + length * move.p, z + length * move.z
        self._measure()
        self._clock.charge(1e-3 + 16 * dense.ENTRY * self._form.matrix.nnz + 3e-7 * len(p))
        return move if np.isfinite(self.remainder) else None

    def _strain(self) -> float:
        """How far the multipliers exceed their natural size, as where the rows leave no room."""
        natural = dot(self._sizes**2, self._of_variable[: len(self._sizes)])
        actual = dot(self.z**2, 1 / self._of_line)
        return float(np.clip(np.sqrt(actual / (natural or 1.0)), 1.0, _MOST_STRAIN))

    def _factorise(self) -> bool:
        n, m = len(self._form.cost), len(self._form.limit)
        self._divisor = np.where(self._paired, self.z, 1.0)
        damping = _DUAL_DAMPING / self._strain() / self._of_line
        self._weight = 1 / (self.p / self._divisor + damping)
        bounds = np.bincount(self._bounded, self._weight[m:], len(self.v)).astype(float)
        extra = _PRIMAL_DAMPING * self._of_variable + bounds
        own, row = extra[n:] + self._curvature, self._weight[self._soft]
        self._pivot = own + row
        weight = self._weight[:m].copy()
        weight[self._soft] = own * row / self._pivot
        return self._newton.factorise(extra[:n], weight)

    def _direction(self, dual: Vector, primal: Vector, change: Vector, accuracy: float) -> _Move:
        """The Newton step that removes both residuals and adds `change` to the products p z."""
        form, soft, n, m = self._form, self._soft, len(self._form.cost), len(self._form.limit)
        change = change * self._paired
        shift = self._weight * (primal + change / self._divisor)
        b = -dual - np.bincount(self._bounded, self._sign * shift[m:], len(dual))
        alone = (b[n:] + shift[soft]) / self._pivot
        carried = shift[:m].copy()
        carried[soft] -= self._weight[soft] * alone
        dx = self._newton.solve(b[:n] - form.matrix.T @ carried, self._sizes, accuracy * self._gap)
        rise = form.matrix @ dx
        dv = np.concatenate([dx, alone + self._weight[soft] * rise[soft] / self._pivot])
        rise[soft] -= dv[n:]
        dz = self._weight * np.concatenate([rise, self._sign * dv[self._bounded]]) + shift
        return _Move(dv, (change - self.p * dz) / self._divisor, dz)

    def _longest(self, move: _Move) -> float:
        """The longest step, up to 1, that keeps the gaps and their multipliers positive."""
        shrinking = np.minimum(move.z, move.p / np.where(self._paired, self.p, 1) * self.z)
        fastest = -np.min(shrinking / self._divisor * self._paired, initial=0.0)
        return 1 / max(1.0, float(fastest))
