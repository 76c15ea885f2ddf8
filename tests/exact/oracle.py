"""Optima in exact rational arithmetic. It shares no code with the package.

A side is a pair (a, b) that stands for a·x <= b. The convex problems are solved by the dual
active-set method of Goldfarb and Idnani, which on a linear objective is the dual simplex method.
"""

from fractions import Fraction
from typing import NamedTuple

FAR = Fraction(10**120)
"""A linear problem gets a box of this size, which no vertex of the drawn problems comes near."""
ENDLESS = -(10**60)
"""Only a point on that box has a value below this."""


def dot(a, b):
    return sum(p * q for p, q in zip(a, b, strict=True) if p)


def solve(matrix, right):
    """By Gaussian elimination, for a regular matrix."""
    rows = [[*row, value] for row, value in zip(matrix, right, strict=True)]
    for k in range(len(rows)):
        pivot = next(i for i in range(k, len(rows)) if rows[i][k])
        rows[k], rows[pivot] = rows[pivot], rows[k]
        for i, row in enumerate(rows):
            if i != k and row[k]:
                factor = Fraction(row[k]) / rows[k][k]
                rows[i] = [p - factor * q if q else p for p, q in zip(row, rows[k], strict=True)]
    return [Fraction(row[-1]) / row[k] for k, row in enumerate(rows)]


class Objective(NamedTuple):
    """constant + cost·x + ½ xᵀ hessian x. The Hessian is positive definite, or None."""

    cost: list
    hessian: list | None = None
    constant: Fraction = Fraction(0)

    def value(self, x):
        curved = dot(x, [dot(row, x) for row in self.hessian]) / 2 if self.hessian else 0
        return self.constant + dot(self.cost, x) + curved


class Vertex(NamedTuple):
    """The minimiser under the `active` sides, and their multipliers."""

    x: list
    active: list
    duals: list


def first_vertex(objective):
    if objective.hessian:
        return Vertex(solve(objective.hessian, [-c for c in objective.cost]), [], [])
    signs, n = [-1 if c > 0 else 1 for c in objective.cost], len(objective.cost)
    box = [([sign * (j == k) for k in range(n)], FAR) for j, sign in enumerate(signs)]
    return Vertex([sign * FAR for sign in signs], box, [abs(c) for c in objective.cost])


def box_sides(n):
    return [([sign * (j == k) for k in range(n)], FAR) for j in range(n) for sign in (1, -1)]


def minimise(objective, sides, vertex):
    """The Vertex under all the `sides`, from one under some of them; None if there is none.

    Ties go to the first side, which is Bland's rule against cycling.
    """
    order = {id(side): k for k, side in enumerate(sides)}
    while (broken := next((s for s in sides if dot(s[0], vertex.x) > s[1]), None)) is not None:
        if (vertex := _with_side(objective, vertex, broken, order)) is None:
            return None
    return vertex


def _with_side(objective, vertex, side, order):
    (x, active, duals), (a, b), own = vertex, side, 0
    while True:
        move, change = _direction(objective, active, a)
        leaving = [
            (y / -rate, order.get(id(active[k]), -1), k)
            for k, (y, rate) in enumerate(zip(duals, change, strict=True))
            if rate < 0
        ]
        fall = -dot(a, move)
        if not leaving and not fall:
            return None
        full = (dot(a, x) - b) / fall if fall else None
        is_last = full is not None and (not leaving or full <= min(leaving)[0])
        length = full if is_last else min(leaving)[0]
        x = [p + length * q for p, q in zip(x, move, strict=True)]
        duals, own = (
            [y + length * rate for y, rate in zip(duals, change, strict=True)],
            own + length,
        )
        if is_last:
            return Vertex(x, [*active, side], [*duals, own])
        k = min(leaving)[2]
        active, duals = active[:k] + active[k + 1 :], duals[:k] + duals[k + 1 :]
        if not objective.hessian:
            active = [*active, side]
            return Vertex(solve(*zip(*active, strict=True)), active, [*duals, own])


def _direction(objective, active, a):
    """How the point and the multipliers move for each unit of multiplier on the row `a`."""
    n, normals = len(a), [side[0] for side in active]
    columns = [[normal[j] for normal in normals] for j in range(n)]
    if not objective.hessian:
        return [0] * n, solve(columns, [-p for p in a])
    top = [[*row, *column] for row, column in zip(objective.hessian, columns, strict=True)]
    bottom = [[*normal, *[0] * len(normals)] for normal in normals]
    both = solve(top + bottom, [*(-p for p in a), *[0] * len(normals)])
    return both[:n], both[n:]


def least_below(objective, hard, conditions, price, budget, cutoff):
    """A value below `cutoff` of objective + price · (conditions dropped), or None if none is.

    A condition is a list of sides, and at most `budget` are dropped. Below ENDLESS is unbounded.
    """
    hard = hard if objective.hessian else hard + box_sides(len(objective.cost))
    guide = objective
    if not objective.hessian and not any(objective.cost):  # Ties would cost many pivots.
        guide = Objective([Fraction(1 + j * j) for j in range(len(objective.cost))])

    def search(sides, vertex, undecided, dropped):
        vertex = minimise(guide, sides, vertex)
        if vertex is None or (value := objective.value(vertex.x) + price * dropped) >= cutoff:
            return None
        broken = [c for c in undecided if any(dot(a, vertex.x) > b for a, b in c)]
        if dropped + len(broken) <= budget and value + price * len(broken) < cutoff:
            return value + price * len(broken)
        if dropped == budget or value + price >= cutoff:
            return search(sides + [side for c in undecided for side in c], vertex, [], dropped)
        rest = [c for c in undecided if c is not broken[0]]
        found = search(sides + broken[0], vertex, rest, dropped)
        return search(sides, vertex, rest, dropped + 1) if found is None else found

    return search(hard, first_vertex(guide), conditions, 0)
