"""The iterate of Mehrotra's predictor-corrector method on a Form, and the step to the next.

With v = (x, s), every row and bound is a line of C v + p = d, with a gap p >= 0 and a
multiplier z >= 0. An equation has no gap, and its multiplier has either sign.
"""

from typing import NamedTuple

import numpy as np

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.work import INTERIOR_ITERATION
from cmp_pyomo.kernels.interior.dense import dot
from cmp_pyomo.kernels.interior.form import Form
from cmp_pyomo.kernels.interior.newton import Newton
from cmp_pyomo.kernels.interior.shortlist import Shortlist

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
_SHORT, _CRAWL = 0.1, 3
"""If the first so many steps are all shorter than this, the guess was not near after all."""
_WARMTH = 2.0
"""A guess is moved into the interior by this multiple of its worst fault."""
_LOPSIDED = 0.1
"""And by this share of the work that its largest force does on the way. Without that, a huge cost
on one variable would have to pass to the rows in a great many short steps."""


class Guess(NamedTuple):
    x: Vector
    z: Vector
    """The rows' multipliers."""
    is_near: bool = False
    """Whether ADMM has made it for this very problem, and could not better it."""


class Move(NamedTuple):
    v: Vector
    p: Vector
    z: Vector


class Path:
    """Its lines are the rows of a Shortlist, and then the bounds."""

    def __init__(self, whole: Form, guess: Guess, clock: Clock) -> None:
        self._whole, self._clock = whole, clock
        self._shortlist = Shortlist(whole, guess.x, guess.z, clock)
        self._form = form = self._shortlist.form
        self._newton = Newton(clock, len(guess.x))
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
        columns, rows = whole.stiffness[0], whole.stiffness[1][self._shortlist.rows]
        self._of_variable = np.concatenate([columns, rows[soft]])
        self._of_line = np.concatenate([rows, self._of_variable[self._bounded]])
        self.was_set_back = False
        """Whether the last step raised the remainder on purpose: rows joined, or it began anew."""
        self._probation = _CRAWL if guess.is_near else 0
        self._centre(guess)

    @property
    def x(self) -> Vector:
        return np.asarray(
            np.clip(self.v[: len(self._form.cost)], self._form.lower, self._form.upper)
        )

    def of_rows(self, lines: Vector) -> Vector:
        """Multipliers for every row of the whole Form, from those of the lines."""
        return self._shortlist.spread(lines[: len(self._form.limit)])

    def _centre(self, guess: Guess) -> None:
        """Move the guess onto the central path, as far in as its faults call for."""
        form, root = self._form, np.sqrt(self._of_line)
        x, z = guess.x, form.feasible_duals(guess.z[self._shortlist.rows])
        t = form.matrix @ x - form.limit
        s = form.slacks(t)
        marginal = form.price + form.curvature * s
        passed = (form.cap > 0) & (t * self._of_line[: len(t)] > marginal - z)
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
        own = form.gram.times(x) + form.cost, form.price[self._soft] + self._curvature * s
        return np.concatenate(own) + self._pull(self.z)

    def _measure(self) -> None:
        self._dual, self._primal = self._slope(), self._lines(self.v) + self.p - self._ends
        self._mu = dot(self.p, self.z) / self._pairs
        self._sizes = self._whole.sizes(self.v[: len(self._form.cost)])
        self._gap = self._mu * self._pairs
        self.infeasibility = dot(self._primal**2, self._of_line)
        self.remainder = self._mu + self.infeasibility + dot(self._dual**2, 1 / self._of_variable)
        """What is left to do, in the objective's units."""

    def advance(self) -> Move | None:
        """One iteration. None if the arithmetic breaks down."""
        self.was_set_back = False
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
        if self._shortlist.extend(self.x):
            move = self._admit(move)
        self._probation = self._probation - 1 if length < _SHORT else -1
        if self._probation == 0 and self.infeasibility > self._mu:
            self._centre(Guess(self.x, self.of_rows(self.z)))
            self.was_set_back = True
        self._measure()
        passes = 14 * self._form.matrix.nnz + 2 * self._whole.matrix.nnz
        self._clock.charge(INTERIOR_ITERATION(passes, len(p)))
        return move if np.isfinite(self.remainder) else None

    def _admit(self, move: Move) -> Move:
        """Give the rows that have joined the Shortlist their lines, on the central path."""
        m, self._form = len(self._form.limit), self._shortlist.form
        limit, stiffness = self._form.limit[m:], self._whole.stiffness[1][self._shortlist.rows[m:]]
        mu = dot(self.p, self.z) / self._pairs or 1.0
        gaps = np.maximum(np.abs(limit - self._form.matrix[m:] @ self.x), np.sqrt(mu / stiffness))
        self._ends, self._of_line = (
            np.insert(self._ends, m, limit),
            np.insert(self._of_line, m, stiffness),
        )
        self.p, self.z = np.insert(self.p, m, gaps), np.insert(self.z, m, mu / gaps)
        self._paired = np.insert(self._paired, m, np.ones(len(limit), dtype=bool))
        self._pairs = int(self._paired.sum())
        hinges = m + np.flatnonzero(self._form.curvature[m:])
        self._soft = np.append(self._soft, hinges)
        self._curvature = self._form.curvature[self._soft]
        self._of_variable = np.append(self._of_variable, stiffness[hinges - m])
        self.v = np.append(self.v, self.z[hinges] / self._form.curvature[hinges])
        self.was_set_back = True
        return Move(
            np.pad(move.v, (0, len(hinges))), *(np.insert(part, m, 0 * limit) for part in move[1:])
        )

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
        return self._newton.factorise(self._form, extra[:n], weight)

    def _direction(self, dual: Vector, primal: Vector, change: Vector, accuracy: float) -> Move:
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
        return Move(dv, (change - self.p * dz) / self._divisor, dz)

    def _longest(self, move: Move) -> float:
        """The longest step, up to 1, that keeps the gaps and their multipliers positive."""
        shrinking = np.minimum(move.z, move.p / np.where(self._paired, self.p, 1) * self.z)
        fastest = -np.min(shrinking / self._divisor * self._paired, initial=0.0)
        return 1 / max(1.0, float(fastest))
