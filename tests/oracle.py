"""Small random problems, their answers by enumeration, and a recount. None of it uses the package's
own arithmetic: the LPs go to SciPy, and the counting is done here in plain Python."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp, minimize

import cmp_pyomo as cmp

KINDS = ["priced", "ranked", "budgeted", "priced+budgeted", "ranked+budgeted"]


@dataclass
class Group:
    """One family: its conditions are lists of rows."""

    conditions: list
    weights: list
    caps: list
    penalty: float | None
    priority: int | None
    at_most: float | None


@dataclass
class Drawn:
    A: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    c: np.ndarray
    Q: np.ndarray | None
    box: float
    integer: np.ndarray
    sign: int
    groups: list

    def problem(self):
        problem = cmp.Problem.from_arrays(
            self.A,
            self.lower,
            self.upper,
            c=self.sign * self.c,
            Q=None if self.Q is None else self.sign * self.Q,
            bounds=(-self.box, self.box),
            integer=self.integer,
            sense="minimize" if self.sign > 0 else "maximize",
        )
        for group in self.groups:
            key = {row: k for k, own in enumerate(group.conditions) for row in own}
            problem.soften(
                problem.rows[list(key)],
                group_by=key,
                weights=dict(enumerate(group.weights)),
                max_excess=dict(enumerate(group.caps)),
                penalty=group.penalty,
                priority=group.priority,
                at_most=group.at_most,
            )
        return problem

    @property
    def conditions(self):
        return [
            (g, *parts)
            for g in self.groups
            for parts in zip(g.conditions, g.weights, g.caps, strict=True)
        ]

    def base(self, x):
        return self.c @ x + (0 if self.Q is None else x @ self.Q @ x / 2)

    def goals(self, dropped, base):
        """The ranked counts and the objective, or None over a budget."""
        spent = {id(group): 0.0 for group in self.groups}
        for (group, _, weight, _), gone in zip(self.conditions, dropped, strict=True):
            spent[id(group)] += weight * gone
        if any(g.at_most is not None and spent[id(g)] > g.at_most + 1e-9 for g in self.groups):
            return None
        levels = sorted({g.priority for g in self.groups} - {None}, reverse=True)
        counts = [sum(spent[id(g)] for g in self.groups if g.priority == p) for p in levels]
        return (*counts, base + sum((g.penalty or 0) * spent[id(g)] for g in self.groups))

    def least_base(self, dropped):
        """None if infeasible, and minus infinity if unbounded."""
        room = np.zeros(len(self.lower))
        for (_, own, _, cap), gone in zip(self.conditions, dropped, strict=True):
            room[own] = cap if gone else 0
        rows = LinearConstraint(self.A, self.lower - room, self.upper + room)
        given = {"constraints": rows, "bounds": Bounds(-self.box, self.box)}
        exact = {"integrality": self.integer, "options": {"mip_rel_gap": 0, "presolve": False}}
        point = milp(0 * self.c, **given, **exact)
        if point.status != 0:
            return None
        if self.Q is None:
            found = milp(self.c, **given, **exact)
            return found.fun if found.status == 0 else -math.inf
        sides = np.vstack([self.A, -self.A]), np.concatenate([rows.lb, -rows.ub])
        G, h = (part[np.isfinite(sides[1])] for part in sides)
        given["constraints"] = {
            "type": "ineq",
            "fun": lambda x: G @ x - h + 1e-10,
            "jac": lambda _: G,
        }
        options = {"ftol": 1e-13, "maxiter": 500}
        return minimize(
            self.base, point.x, jac=lambda x: self.c + self.Q @ x, options=options, **given
        ).fun

    def optimum(self):
        """The best goals over all dropped sets, or None."""
        best = None
        choices = itertools.product([False, True], repeat=len(self.conditions))
        ranked = [(goals[:-1], d) for d in choices if (goals := self.goals(d, 0.0))]
        for counts, dropped in sorted(ranked):
            if best is not None and counts > best[:-1]:
                break
            if (base := self.least_base(dropped)) is not None:
                best = min(best or (math.inf,), self.goals(dropped, base))
        return best

    def recount(self, x):
        """Which conditions `x` violates. It asserts that all that is hard holds."""

        def passes(row, room):
            value, low, high = self.A[row] @ x, self.lower[row] - room, self.upper[row] + room
            return low - value > 1e-6 * max(1, abs(low)) or value - high > 1e-6 * max(1, abs(high))

        soft = {row for _, own, _, _ in self.conditions for row in own}
        assert not any(passes(row, 0) for row in set(range(len(self.A))) - soft)
        assert not any(passes(row, cap) for _, own, _, cap in self.conditions for row in own)
        assert (np.abs(x) <= self.box * (1 + 1e-6)).all()
        assert (x[self.integer] == np.round(x[self.integer])).all()
        return [any(passes(row, 0) for row in own) for _, own, _, _ in self.conditions]


def draw(seed, kinds=KINDS, families=None, conditions=6, shape=None):
    """`shape` is "linear", "integer", "quadratic", "wide" (bounds of 1e7) or "open" (none)."""
    rng = np.random.default_rng(seed)
    shape = shape or rng.choice(["linear", "linear", "integer", "quadratic", "wide"])
    n, count = rng.integers(1, 5), families or rng.integers(1, 4)
    groups, m = [], 0
    for size in np.bincount(rng.integers(count, size=conditions - count), minlength=count) + 1:
        own = []
        for _ in range(size):
            length = 1 + (rng.random() < 0.2)
            own.append(list(range(m, m + length)))
            m += length
        kind = rng.choice(kinds)
        weights = rng.choice([1.0, 1.0, 2.0, 0.5], size) if rng.random() < 0.5 else np.ones(size)
        groups.append(
            Group(
                own,
                weights.tolist(),
                rng.choice([np.inf] * 5 + [6.0], size).tolist(),
                float(rng.choice([0.3, 2, 10])) if "priced" in kind else None,
                int(rng.integers(2)) if "ranked" in kind else None,
                float(weights[rng.random(size) < 0.7].sum()) if "budgeted" in kind else None,
            )
        )
    m += rng.integers(2)
    A = rng.integers(-3, 4, (m, n)).astype(float)
    middle, form = rng.integers(-5, 6, m) + rng.choice([0, 0.5], m), rng.integers(6, size=m)
    lower = np.where(form < 2, -np.inf, middle)
    upper = np.where((form == 2) | (form == 3), np.inf, middle + 2 * (form == 4))
    root = rng.integers(-2, 3, (n, n))
    return Drawn(
        A,
        lower,
        upper,
        rng.integers(-3, 4, n) * float(rng.random() < 0.85),
        root.T @ root + 0.5 * np.eye(n) if shape == "quadratic" else None,
        {"wide": 1e7, "open": np.inf}.get(shape, 4.0),
        (rng.random(n) < 0.7) & (shape == "integer"),
        int(rng.choice([1, -1])),
        groups,
    )
