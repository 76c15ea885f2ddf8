"""Small models with known answers, for the tests of formulations, solvers and export."""

import functools
import io
import itertools
import math

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import linprog

import cmp_pyomo as cmp

FORMULATIONS = ("mip", "mpcc", "penalty_dc", "direct_dc", "qp", "one_sided_qp")


def one_row(bounds, objective, row, sense=pyo.minimize, **terms):
    """A problem in the variables x[0], x[1], ..., with the soft constraint `wish`."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(bounds)), bounds=dict(enumerate(bounds)))
    m.cost = pyo.Objective(expr=objective(*m.x.values()), sense=sense)
    m.wish = pyo.Constraint(expr=row(*m.x.values()))
    problem = cmp.Problem(m)
    problem.soften(m.wish, **terms)
    return problem


def large_limit():
    """The optimum is 2e6, with the row kept."""
    return one_row([(0, 3e6)], lambda x: x, lambda x: x <= 2e6, pyo.maximize, penalty=2e6)


def parabola(penalty):
    """The optimum is the smaller of `penalty` and 4."""
    return one_row([(-5, 5)], lambda x: (x + 2) ** 2, lambda x: x >= 0, penalty=penalty)


def disc(penalty):
    """The optimum is the smaller of −√2 and `penalty` − 4."""
    row = lambda x, y: x**2 + y**2 <= 1  # noqa: E731
    return one_row([(-2, 2)] * 2, lambda x, y: -x - y, row, penalty=penalty)


def exponential(penalty):
    """The optimum is the larger of ln 2 and 3 − `penalty`."""
    return one_row([(0, 3)], lambda x: x, lambda x: pyo.exp(x) <= 2, pyo.maximize, penalty=penalty)


def workshop(**terms):
    """The bundled workshop. Keeping an order costs 120, 120 and 90, and one must go."""
    problem = cmp.read(cmp.instances.example("workshop.py"), cmp.instances.example("workshop.dat"))
    problem.soften(problem.model.order, **terms)
    return problem


def random_arrays(seed, m=7, n=3, one_sided=False):
    """Rows of every sense over the box [−3, 3], and a cost."""
    rng = np.random.default_rng(seed)
    A, middle = rng.normal(size=(m, n)).round(2), rng.normal(size=m).round(2)
    kind = rng.integers(0, 2 if one_sided else 4, m)
    lower = np.choose(kind, [-np.inf, middle, middle, middle - 0.5])
    upper = np.choose(kind, [middle, np.inf, middle, middle + 0.5])
    return A, lower, upper, rng.normal(size=n).round(2)


def random_problem(seed, m=7, n=3, one_sided=False, quadratic=False, sense="minimize", **terms):
    A, lower, upper, c = random_arrays(seed, m, n, one_sided)
    sign = 1 if sense == "minimize" else -1
    Q = sign * (np.eye(n) + 0.3) if quadratic else None
    problem = cmp.Problem.from_arrays(A, lower, upper, c=sign * c, Q=Q, bounds=(-3, 3), sense=sense)
    problem.soften(problem.rows, **(terms or {"penalty": 1.5}))
    return problem


@functools.cache
def enumerated(seed, penalty=1.5, at_most=math.inf):
    """The optimum of the linear `random_problem`, from one LP for each choice of rows to keep."""
    A, lower, upper, c = random_arrays(seed)
    sides, limits, best = np.vstack([A, -A]), np.concatenate([upper, -lower]), math.inf
    for kept in map(np.array, itertools.product([True, False], repeat=len(A))):
        if (~kept).sum() <= at_most:
            rows = np.tile(kept, 2) & np.isfinite(limits)
            found = linprog(c, sides[rows], limits[rows], bounds=(-3, 3))
            best = min(best, found.fun + penalty * (~kept).sum() if found.success else math.inf)
    return best


def solved(instance, solver="highs"):
    """The objective, by Pyomo's own interface to `solver`, with the point loaded."""
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(instance))
    return pyo.value(next(instance.component_data_objects(pyo.Objective, active=True)))


def text_of(model):
    """All that Pyomo shows of a model."""
    model.pprint(stream := io.StringIO())
    return stream.getvalue()
