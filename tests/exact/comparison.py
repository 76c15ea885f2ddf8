"""What a Result claims, against the oracle.

A bound and "infeasible" speak of the rows as they are. A point, and so "unbounded", is recounted
with a tolerance, so those are compared on rows that are widened by it.
"""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from tests.exact.oracle import ENDLESS, Objective, dot, least_below

TOLERANCE = Fraction(1, 10**6)
GAP = 2e-6
"""A bound may be off by the default `rel_gap`, and an optimal point by twice that."""
ROUNDING = 1e-13
"""The share of its terms that a row or the objective may lose in floating point."""
SOLVERS = ("auto",) * 6 + ("highs", "clarabel", "condensed")


def outcome(drawn, seed, solver=None):
    """The Result of a method and a solver that vary with the seed."""
    solver = solver or SOLVERS[seed % len(SOLVERS)]
    takes_mip = solver in ("auto", "highs") and drawn.squares is None
    is_boxed = np.isfinite([drawn.low, drawn.high]).all()
    method = "mip" if takes_mip and is_boxed and seed % 5 == 0 else "auto"
    return drawn.problem().solve(method, solver, seed=seed, time_limit=0.2)


def contradictions(drawn, result):
    """In words, each claim of `result` that exact arithmetic refutes.

    Rows that are parallel as typed, such as (5, 8) and (4.99, 7.984), cross near 1e17 once they are
    rounded to binary. So a claim stands if it is true of either reading of the numbers.
    """
    found = _refuted(drawn, result)
    return found and _refuted(_as_typed(drawn), result) and found


def _as_typed(drawn):
    typed = np.vectorize(lambda number: Fraction(f"{number:.14g}"), otypes=[object])
    return replace(drawn, A=typed(drawn.A), c=typed(drawn.c))


def _refuted(drawn, result):
    objective, found = _objective(drawn), []
    value, bound = (result.stages[name][0] for name in ("value", "bound"))
    if result.status == "infeasible" and _below(drawn, None, math.inf) is not None:
        found.append("it is feasible")
    if result.status == "unbounded" and _below(drawn, objective, ENDLESS, TOLERANCE) is None:
        found.append("it is not unbounded")
    noise = 0.0
    if result.x is not None:
        x = [Fraction(each) for each in result.x]
        noise = _noise(drawn, result.x.to_numpy())
        found += _faults_of_point(drawn, objective, x, value, noise)
    claims = {"the bound": (bound, GAP / 2)}
    if result.status == "optimal":
        claims = {"the bound": (bound, GAP / 2), "the optimal value": (value, GAP)}
    cutoffs = {
        name: claim - gap * abs(claim) - noise
        for name, (claim, gap) in claims.items()
        if claim is not None and math.isfinite(claim)
    }
    if cutoffs:
        name = max(cutoffs, key=cutoffs.get)
        better = _below(drawn, objective, Fraction(cutoffs[name]))
        if better is not None:
            shown = -math.inf if better < ENDLESS else float(better)
            found.append(f"{name} is {claims[name][0]:.12g}, and {shown:.12g} is possible")
    return found


def _noise(drawn, x):
    """What rounding leaves in the objective, at `x` or with each variable near 1."""
    x = np.maximum(np.abs(x), 1.0)
    size = float(np.abs(drawn.c) @ x)
    if drawn.squares is not None:
        B, d = drawn.squares
        size += np.linalg.norm(d) * np.linalg.norm(np.abs(B) @ x + np.abs(d)) / 100
    return ROUNDING * size


def _faults_of_point(drawn, objective, x, value, noise):
    hard, conditions = _sides(drawn, TOLERANCE)

    def breaks(sides):
        sizes = [abs(each) for each in x]
        return any(dot(a, x) - b > ROUNDING * dot(map(abs, a), sizes) for a, b in sides)

    count = sum(map(breaks, conditions))
    if breaks(hard) or (drawn.budget is not None and count > drawn.budget):
        return ["the point is infeasible"]
    least = float(objective.value(x) + _price(drawn) * count)
    is_low = value < least - ROUNDING * abs(least) - noise
    return [f"the value is {value:.12g}, and the point's is {least:.12g}"] if is_low else []


def _below(drawn, objective, cutoff, tolerance=0):
    """With no `objective`, any point within the budget will do."""
    hard, conditions = _sides(drawn, tolerance)
    price = 0 if objective is None else _price(drawn)
    budget = len(conditions) if drawn.budget is None else drawn.budget
    objective = objective or Objective([0] * len(drawn.c))
    return least_below(objective, hard, conditions, price, budget, cutoff)


def _price(drawn):
    return Fraction(1 if drawn.counts_only else drawn.price or 0)


def _exact(array):
    if np.ndim(array):
        return [_exact(part) for part in array]
    return array if isinstance(array, Fraction) else Fraction(float(array))


def _objective(drawn):
    cost = _exact(drawn.c)
    if drawn.squares is None:
        return Objective(cost)
    columns, d = _exact(drawn.squares[0].T), _exact(drawn.squares[1])
    cost = [c - 2 * dot(column, d) for c, column in zip(cost, columns, strict=True)]
    return Objective(cost, [[2 * dot(p, q) for q in columns] for p in columns], dot(d, d))


def _sides(drawn, tolerance):
    """Those of the bounds and the hard rows, and those of each condition."""
    n = len(drawn.c)
    rows = zip(
        np.vstack([np.eye(n), drawn.A]),
        np.append(drawn.low, drawn.lower),
        np.append(drawn.high, drawn.upper),
        np.append(np.full(n, -1), drawn.group),
        strict=True,
    )
    by_group = {-1: []}
    for a, lower, upper, group in rows:
        for sign, end in ((-1, lower), (1, upper)):
            if math.isfinite(end):
                limit = _exact(sign * end) + tolerance * max(1, abs(_exact(end)))
                by_group.setdefault(group, []).append((_exact(sign * a), limit))
    return by_group.pop(-1), list(by_group.values())
