"""Random models with logic, each beside its meaning as a list of polyhedra."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction
from scipy.optimize import linprog

import cmp_pyomo as cmp

REALS, BINARIES, INF = 4, 3, math.inf
UNIT = np.eye(REALS + BINARIES)
NAMES = [f"x{j}" for j in range(REALS)] + [f"b{j}" for j in range(BINARIES)]
FROM_FILES = ("sos1", "sos2", "indicator", "semi-continuous", "semi-integer")
FROM_PYOMO = ("SOS1", "SOS2", "Piecewise", "Disjunction", "nested", "LogicalConstraint")
PENALTY = 3.5


def at(j, value):
    return UNIT[j], value, value


def holds(rows, x):
    return all(lower - 1e-6 <= a @ x <= upper + 1e-6 for a, lower, upper in rows)


@dataclass
class Drawn:
    """The construct holds where all the rows of one of its `alternatives` do."""

    problem: cmp.Problem
    construct: object
    wishes: object
    alternatives: list
    wished: list
    cost: np.ndarray
    bounds: list
    freed: list
    """The alternatives of a construct that is given up."""

    def least(self, soft):
        """The least count, and the least cost with PENALTY for each condition that is given up."""
        options = [(0, rows) for rows in self.alternatives] + [(1, r) for r in self.freed if soft]
        count = value = INF
        for choice in product(options, *([(0, [row]), (1, [])] for row in self.wished)):
            paid, rows = sum(k for k, _ in choice), [row for _, own in choice for row in own]
            sides = [(s * a, s * end) for a, *ends in rows for s, end in zip((-1, 1), ends)]  # noqa: B905
            A, b = zip(*(side for side in sides if side[1] < INF), (0 * UNIT[0], 0), strict=True)
            found = linprog(self.cost, A, b, bounds=self.bounds, options={"presolve": False})
            assert found.status in (0, 2, 3)
            if found.status != 2:
                count = min(count, paid)
                value = min(value, -INF if found.status else found.fun + PENALTY * paid)
        return count, value

    def breaks(self, x):
        """Whether the construct fails at the point, and how many wishes do."""
        fails = not any(holds(rows, x) for rows in self.alternatives)
        return fails, sum(not holds([row], x) for row in self.wished)


def draw(kind, seed, bounded, folder):
    rng = np.random.default_rng(seed)

    def row():
        a = rng.integers(-2, 3, REALS) * (rng.random(REALS) < 0.7)
        a[rng.integers(REALS)] = rng.choice([-1, 1])
        limit = int(rng.integers(-6, 4))
        return np.pad(a, (0, BINARIES)), limit if rng.random() < 0.25 else -INF, limit

    ends = [(0, 5), (-4, 6)] if bounded else [(0, INF), (-INF, INF), (-4, INF)]
    bounds = [ends[k] for k in rng.integers(len(ends), size=REALS)] + [(0, 1)] * BINARIES
    cost = rng.integers(-3, 4, len(UNIT)).astype(float)
    for j, (lower, upper) in enumerate(bounds):
        if upper == INF and rng.random() < 0.85:
            cost[j] = abs(cost[j]) * (lower > -INF)
    wished = [row(), row()]
    build = _from_file if kind in FROM_FILES else _from_pyomo
    return build(kind, rng, row, wished, cost, bounds, folder)


def _windows(order, by_weight):
    return [
        [at(j, 0) for j in by_weight if j not in by_weight[k : k + order]]
        for k in range(REALS - order + 1)
    ]


def _from_file(kind, rng, row, wished, cost, bounds, folder):
    def text(a):
        return " ".join(f"{v:+g} {name}" for v, name in zip(a, NAMES, strict=True))

    def line(a, lower, upper):
        return f"{text(a)} {'=' if lower == upper else '<='} {upper}"

    rows = [f"wish{k}: {line(*own)}" for k, own in enumerate(wished)]
    stated, tail, freed = list(bounds), "", [[]]
    if kind.startswith("sos"):
        weights, order = rng.permutation(REALS), int(kind[-1])
        tail = f"SOS\n rule: S{order}:: " + " ".join(f"x{j}:{w + 1}" for j, w in enumerate(weights))
        alternatives = _windows(order, np.argsort(weights).tolist())
    elif kind == "indicator":
        value, own = int(rng.integers(2)), row()
        cost[REALS] = 5 - 10 * value
        rows.append(f"rule: b0 = {value} -> {line(*own)}")
        alternatives = [[at(REALS, 1 - value)], [at(REALS, value), own]]
    elif kind == "semi-continuous":
        stated[0] = (2, bounds[0][1]) if rng.random() < 0.7 else (-5, -2)
        bounds[0], tail = (-INF, INF), "Semi-continuous\n x0"
        alternatives = [[at(0, 0)], [(UNIT[0], *stated[0])]]
    else:
        stated[0], bounds[0], tail = (2, 4), (-INF, INF), "Generals\n x0\nSemi-continuous\n x0"
        rows += ["above: x0 >= -1", "below: x0 <= 5"]
        alternatives, freed = ([[at(0, v)] for v in own] for own in ((0, 2, 3, 4), (-1, 1, 5)))
    limits = [f"{low} <= {name} <= {high}" for name, (low, high) in zip(NAMES, stated, strict=True)]
    parts = ["Minimize", f"obj: {text(cost)}", "Subject To", *rows, "Bounds", *limits]
    (folder / "m.lp").write_text("\n".join([*parts, "Binaries", " b0 b1 b2", tail, "End", ""]))
    problem = cmp.read(folder / "m.lp")
    construct = problem.variables["x0"] if kind.startswith("semi") else problem.rows["rule"]
    wishes = problem.select("wish*")
    return Drawn(problem, construct, wishes, alternatives, wished, cost, bounds, freed)


def _from_pyomo(kind, rng, row, wished, cost, bounds, _):
    if kind == "Piecewise":
        bounds[0] = (-2, 5)
    m = pyo.ConcreteModel()
    for j, (name, ends) in enumerate(zip(NAMES, bounds, strict=True)):
        m.add_component(name, pyo.Var(bounds=ends, within=pyo.Reals if j < REALS else pyo.Binary))
    x = [m.component(name) for name in NAMES]

    def relation(a, lower, upper):
        body = sum(int(v) * variable for v, variable in zip(a, x, strict=True) if v)
        return body == upper if lower == upper else body <= upper

    m.cost = pyo.Objective(expr=sum(c * v for c, v in zip(cost.tolist(), x, strict=True)))
    m.wish = pyo.Constraint([0, 1], rule=lambda m, k: relation(*wished[k]))
    if kind.startswith("SOS"):
        weights, order = rng.permutation(REALS), int(kind[-1])
        m.rule = pyo.SOSConstraint(rule=lambda m: (x[:REALS], weights.tolist()), sos=order)
        alternatives = _windows(order, np.argsort(weights).tolist())
    elif kind == "Piecewise":
        points, values = [-2, 0, 1, 3, 5], rng.integers(-4, 6, 5).tolist()
        sign, form = rng.choice(["EQ", "EQ", "UB", "LB"]), rng.choice(["SOS2", "SOS2", "INC"])
        options = {"pw_constr_type": str(sign), "pw_repn": str(form), "warning_tol": -1.0}
        m.rule = pyo.Piecewise(x[1], x[0], pw_pts=points, f_rule=values, **options)
        alternatives = []
        for p, q, u, v in zip(points, points[1:], values, values[1:], strict=False):
            slope = (v - u) / (q - p)
            ends = (-INF if sign == "UB" else u - slope * p, INF if sign == "LB" else u - slope * p)
            alternatives.append([(UNIT[0], p, q), (UNIT[1] - slope * UNIT[0], *ends)])
    elif kind == "Disjunction":
        alternatives = [[row(), row()] for _ in range(rng.integers(2, 4))]
        groups = [[relation(*own) for own in rows] for rows in alternatives]
        m.rule = Disjunction(expr=groups, xor=bool(rng.integers(2)))
    elif kind == "nested":
        outer, left, right, other = (row() for _ in range(4))
        m.one, m.other = Disjunct(), Disjunct()
        m.one.c = pyo.Constraint(expr=relation(*outer))
        m.one.inner = Disjunction(expr=[[relation(*left)], [relation(*right)]])
        m.other.c = pyo.Constraint(expr=relation(*other))
        m.rule = Disjunction(expr=[m.one, m.other])
        alternatives = [[outer, left], [outer, right], [other]]
    else:
        m.Y = pyo.BooleanVar(range(BINARIES))
        for j in range(BINARIES):
            m.Y[j].associate_binary_var(x[REALS + j])
        formula, is_true = _formula(m, rng, 2)
        m.rule = pyo.LogicalConstraint(expr=formula)
        true = filter(is_true, product((0, 1), repeat=BINARIES))
        alternatives = [[at(REALS + j, v) for j, v in enumerate(values)] for values in true]
    return Drawn(cmp.Problem(m), m.rule, m.wish, alternatives, wished, cost, bounds, [[]])


_CONNECTIVES = (
    (lambda a, b, c: pyo.land(a, b), lambda a, b, c: a and b),
    (lambda a, b, c: pyo.lor(a, b, c), lambda a, b, c: a or b or c),
    (lambda a, b, c: pyo.lnot(a), lambda a, b, c: not a),
    (lambda a, b, c: pyo.xor(a, b), lambda a, b, c: a != b),
    (lambda a, b, c: pyo.equivalent(a, b), lambda a, b, c: a == b),
    (lambda a, b, c: pyo.implies(a, b), lambda a, b, c: b or not a),
    (lambda *parts: pyo.atleast(2, *parts), lambda *parts: sum(parts) >= 2),
    (lambda *parts: pyo.atmost(1, *parts), lambda *parts: sum(parts) <= 1),
    (lambda *parts: pyo.exactly(1, *parts), lambda *parts: sum(parts) == 1),
)


def _formula(m, rng, depth):
    """A Pyomo expression, and the same as a Python function of the binaries."""
    if not depth:
        j = int(rng.integers(BINARIES))
        return m.Y[j], lambda values: bool(values[j])
    made, meant = _CONNECTIVES[rng.integers(len(_CONNECTIVES))]
    parts = [_formula(m, rng, int(rng.integers(depth))) for _ in range(3)]
    return made(*(p for p, _ in parts)), lambda values: bool(meant(*(f(values) for _, f in parts)))
