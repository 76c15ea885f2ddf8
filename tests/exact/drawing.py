"""Seeded small problems whose numbers are chosen to mislead a solver."""

from dataclasses import dataclass

import numpy as np

import cmp_pyomo as cmp

INF = np.inf


@dataclass
class Drawn:
    """Minimise c·x + ‖Bx − d‖² + price · count, with lower <= A x <= upper and low <= x <= high.

    Row i belongs to the condition `group[i]`, or is hard at −1. Without a price there is a
    `budget`, or else no objective and the count alone is minimised.
    """

    A: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    low: np.ndarray
    high: np.ndarray
    c: np.ndarray
    group: np.ndarray
    price: float | None = None
    budget: int | None = None
    squares: tuple | None = None
    is_sparse: bool = False
    """Whether the soft rows are x_j = 0, stated with `sparsify`."""

    @property
    def counts_only(self):
        return self.price is None and self.budget is None

    def problem(self):
        soft = np.flatnonzero(self.group >= 0)
        stated = self.group < 0 if self.is_sparse else slice(None)
        rows = self.A[stated], self.lower[stated], self.upper[stated]
        parts = {"c": self.c, "least_squares": self.squares, "bounds": (self.low, self.high)}
        problem = cmp.Problem.from_arrays(*rows, **parts)
        terms = {"penalty": self.price, "at_most": self.budget}
        if self.is_sparse:
            problem.sparsify(problem.variables[self.A[soft].argmax(axis=1)], **terms)
        else:
            problem.soften(problem.rows[soft], group_by=lambda i: int(self.group[i]), **terms)
        return problem


def draw(seed):
    rng = np.random.default_rng(seed)
    return _regression(rng) if rng.random() < 0.08 else _rows(rng)


def _numbers(rng, shape, is_wide):
    """One digit each. Wide ones run from 1e-4 to 9e4."""
    digits = rng.integers(1, 10, shape) * rng.choice([-1.0, 1.0], shape)
    return digits * 10.0 ** (rng.integers(-4, 5, shape) * (rng.random(shape) < 0.6) * is_wide)


def _rows(rng):
    is_large, is_wide = rng.random() < 0.12, rng.random() < 0.6
    n, m = rng.integers(2, 5), rng.integers(19, 24) if is_large else rng.integers(2, 8)
    A = _numbers(rng, (m, n), is_wide) * (rng.random((m, n)) < 0.8)
    if rng.random() < 0.35:
        for i, k in rng.integers(0, m, (rng.integers(1, 3), 2)):
            tilt = 10.0 ** -rng.integers(3, 11) * rng.integers(-3, 4, n)
            A[i] = A[k] * (1 + tilt) * rng.choice([-2, -1, 1])

    # Most rows hold at one point, and a few miss it.
    point = rng.integers(-5, 6, n) * 1.0
    slack = np.abs(_numbers(rng, m, is_wide)) * (rng.random(m) < 0.8)
    is_missed = rng.random(m) < (0.12 if is_large else 0.35)
    slack = np.where(is_missed, -np.abs(_numbers(rng, m, is_wide)), slack)
    kind = rng.choice(4, m, p=[0.44, 0.44, 0.06, 0.06])
    upper = np.where(kind == 1, INF, A @ point + slack)
    lower = np.select(
        [kind == 0, kind == 1, kind == 2], [-INF, A @ point - slack, upper], upper - 9
    )
    reach = 10.0 ** rng.choice([1, 1, 1, 3, 6, 10], (2, n))
    reach[rng.random((2, n)) < rng.choice([0, 0.4, 1], p=[0.4, 0.4, 0.2])] = INF
    low, high = np.where(rng.random(n) < 0.2, np.minimum(point, 0), -reach[0]), reach[1]

    group = np.arange(m) if is_large or rng.random() < 0.7 else rng.integers(0, m, m)
    group[1 : rng.integers(1, 4)] = -1
    drawn = Drawn(A, lower, upper, low, high, np.zeros(n), group)
    if (goal := rng.choice(3, p=[0.3, 0.45, 0.25])) > 0:
        size = 10.0 ** rng.choice([0, 0, 0, -3, -6, -9, 4])
        drawn.c = size * _numbers(rng, n, is_wide) * (rng.random(n) < 0.85)
        if goal == 1:
            drawn.price = size * rng.choice([1, 30, 1000]) * (30 if is_large else 1)
        else:
            drawn.budget = int(rng.integers(0, 3))
        if not is_large and rng.random() < 0.2:
            B = np.vstack([np.diag(_numbers(rng, n, is_wide)), _numbers(rng, (2, n), is_wide)])
            drawn.squares = size**0.5 * B, size**0.5 * _numbers(rng, n + 2, False)
    return _in_other_units(rng, drawn) if rng.random() < 0.35 else drawn


def _in_other_units(rng, drawn):
    m, n = drawn.A.shape
    rows = 10.0 ** (rng.integers(-5, 6, m) * (rng.random() < 0.7))
    columns = 10.0 ** (rng.integers(-4, 5, n) * (rng.random() < 0.7))
    drawn.A, drawn.c = rows[:, None] * drawn.A * columns, drawn.c * columns
    drawn.lower, drawn.upper = drawn.lower * rows, drawn.upper * rows
    drawn.low, drawn.high = drawn.low / columns, drawn.high / columns
    if drawn.squares is not None:
        drawn.squares = drawn.squares[0] * columns, drawn.squares[1]
    return drawn


def _regression(rng):
    """Powers of a year, of which a few may be used; at times within bounds, or under a hard row."""
    n, year = rng.integers(3, 5), rng.choice([0, 100, 2000]) + np.arange(rng.integers(8, 25))
    B, u = np.vander(year, n, increasing=True) * 1.0, np.linspace(-1, 1, len(year))
    d = np.round(np.polyval(rng.normal(size=4), u) + 0.1 * rng.normal(size=len(u)), 3)
    low = np.where(rng.random(n) < 0.15, 0.0, -INF)
    high = np.where(rng.random(n) < 0.15, 10.0 ** rng.integers(0, 6, n), INF)
    hard = int(rng.random() < 0.4)
    A = np.vstack([np.eye(n)[1:], B[-1:][:hard]])
    lower, upper = np.zeros(len(A)), np.zeros(len(A))
    lower[n - 1 :], upper[n - 1 :] = rng.choice([-INF, d[-1] - 0.5]), d[-1] - 0.5
    group = np.append(np.arange(n - 1), np.full(hard, -1))
    terms = {"price": 0.05} if rng.random() < 0.5 else {"budget": int(rng.integers(1, n))}
    return Drawn(
        A, lower, upper, low, high, np.zeros(n), group, squares=(B, d), is_sparse=True, **terms
    )
