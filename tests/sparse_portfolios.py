"""Small QPs with counted variables under a few rows, and their optima by enumeration."""

import itertools
import math
from dataclasses import dataclass

import clarabel
import numpy as np
import scipy.sparse as sp

import cmp_pyomo as cmp


@dataclass
class Drawn:
    B: np.ndarray
    d: np.ndarray
    c: np.ndarray
    A: np.ndarray
    ends: tuple
    bounds: tuple
    threshold: np.ndarray
    minimum: np.ndarray
    group: np.ndarray
    weight: np.ndarray
    penalty: float | None
    at_most: float | None

    def problem(self):
        terms = {"c": self.c, "least_squares": (self.B, self.d), "bounds": self.bounds}
        problem = cmp.Problem.from_arrays(self.A, *self.ends, **terms)
        problem.sparsify(
            problem.variables,
            threshold=self.threshold,
            minimum=self.minimum,
            group_by=self.group,
            weights=dict(enumerate(self.weight)),
            penalty=self.penalty,
            at_most=self.at_most,
        )
        return problem

    def optimum(self):
        """The best of one QP for each choice of a range for each variable; inf if there is none."""
        n, best = len(self.c), math.inf
        rows = np.vstack([self.A, np.eye(n)])
        square = sp.csc_matrix(np.triu(2 * self.B.T @ self.B))
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        for choice in itertools.product(*map(self._ranges, range(n))):
            low, high, counted = np.array(choice).T
            count = self.weight[np.unique(self.group[counted > 0])].sum()
            if self.at_most is not None and count > self.at_most:
                continue
            limits = np.concatenate([self.ends[1], high, -self.ends[0], -low])
            real = np.isfinite(limits)
            found = clarabel.DefaultSolver(
                square,
                self.c - 2 * self.B.T @ self.d,
                sp.csc_matrix(np.vstack([rows, -rows])[real]),
                limits[real],
                [clarabel.NonnegativeConeT(int(real.sum()))],
                settings,
            ).solve()
            if str(found.status) in ("Solved", "AlmostSolved"):
                best = min(best, found.obj_val + self.d @ self.d + (self.penalty or 0) * count)
        return best

    def _ranges(self, j):
        least, limit = self.minimum[j], self.threshold[j]
        ranges = [(-limit, limit, 0), (-math.inf, math.inf, 1)]
        if least:
            ranges = [(0, 0, 0), (least, limit, 0), (-limit, -least, 0)]
            ranges += [(least, math.inf, 1), (-math.inf, -least, 1)]
        lower, upper = self.bounds[0][j], self.bounds[1][j]
        clipped = [(max(low, lower), min(high, upper), counted) for low, high, counted in ranges]
        return [each for each in clipped if each[0] <= each[1]]


def draw(seed, n=5):
    rng = np.random.default_rng(seed)

    def sometimes(share, values, otherwise=0.0):
        """For some problems, and there for most of their variables."""
        return np.where((rng.random() < share) & (rng.random(n) < 0.8), values, otherwise)

    periods, is_bounded = rng.choice([3, 12, 12]), rng.random() < 0.8
    periods = periods if is_bounded else 12
    B = rng.normal(size=(periods, n)) + rng.normal(size=(periods, 1))
    if is_bounded and rng.random() < 0.3:
        B[:, 1] = B[:, 2] * rng.choice([0, 1e-4, 1])  # Cash, nearly cash, or a second listing.
    A = np.vstack([np.ones(n), rng.normal(size=n), rng.integers(0, 2, n)])
    lower, upper = np.array([1, rng.uniform(-0.5, 0.5), 0.1]), np.array([1, math.inf, 0.7])
    rows = rng.random(3) < [0.85, 0.5, 0.3]
    bounds = sometimes(0.35, -rng.uniform(0.1, 1, n)), rng.uniform(0.35, 1.2, n)
    if not is_bounded:
        bounds = sometimes(0.5, -math.inf), np.full(n, math.inf)
    elif rng.random() < 0.15:
        bounds = bounds[0], np.full(n, math.inf if rows[0] else 1e3)
    bounds[0][0] = 0.05 if rng.random() < 0.15 else bounds[0][0]
    group = np.sort(rng.integers(0, 3, n)) if rng.random() < 0.35 else np.arange(n)
    penalty = rng.choice([None, None, 0.0, 0.1, 0.6])
    unit = rng.choice([1, 1, 1e-3, 1e2])
    return Drawn(
        B,
        rng.normal(size=periods) * rng.choice([0, 0.5]),
        sometimes(0.3, rng.normal(size=n)),
        unit * A[rows],
        (unit * lower[rows], unit * upper[rows]),
        bounds,
        sometimes(0.35, rng.uniform(0.02, 0.25, n)),
        sometimes(0.5, rng.uniform(0.05, 0.4, n)),
        group,
        1 + sometimes(0.3, rng.integers(0, 3, n) / 2),
        penalty,
        float(rng.integers(2, 4)) if penalty is None or rng.random() < 0.3 else None,
    )
