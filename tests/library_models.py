"""One small model, written in Pyomo and in each of the four other libraries.

    maximise 3 a + 2 b + n,  with a and b in [0, 10] and n whole in [0, 3]
    hours:  a + 2 b + 2 n <= 11
    demand: a >= 4, b >= 5      crew: 2 n >= 1      balance: a - b = 2

With `hours` hard, b >= 5 conflicts with each of the other three rows, so it alone is given up.
Then n = 1 and 3 b + 4 <= 11, so the least excess is at b = 7/3 and a = 13/3.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import highspy
import pandas as pd
import pyomo.environ as pyo

from tests.support import library, need

DEMAND = {"a": 4, "b": 5}
REPAIR = [13 / 3, 7 / 3, 1]


@dataclass
class Written:
    model: Any
    make: Any
    hours: Any
    demand: Any
    others: list[Any]
    loaded: Callable[[], list[float]]
    """a, b and n, read in the library's own way."""
    write: Callable[[str], Any]
    names: tuple[str, ...] = ("make[a]", "make[b]", "n")
    short: str = "demand[b]"

    @property
    def soft(self):
        return [self.demand, *self.others]


def in_pyomo():
    m = pyo.ConcreteModel()
    m.make, m.n = pyo.Var(DEMAND, bounds=(0, 10)), pyo.Var(within=pyo.Integers, bounds=(0, 3))
    a, b, n = m.make["a"], m.make["b"], m.n
    m.profit = pyo.Objective(expr=3 * a + 2 * b + n, sense=pyo.maximize)
    m.hours = pyo.Constraint(expr=a + 2 * b + 2 * n <= 11)
    m.demand = pyo.Constraint(DEMAND, rule=lambda m, p: m.make[p] >= DEMAND[p])
    m.crew, m.balance = pyo.Constraint(expr=2 * n >= 1), pyo.Constraint(expr=a - b == 2)
    others = [m.crew, m.balance]
    return Written(
        m, m.make, m.hours, m.demand, others, lambda: [v.value for v in (a, b, n)], m.write
    )


def gurobi_model():
    need("gurobi")
    gp = library("gurobipy")
    return gp.Model(env=gp.Env(params={"OutputFlag": 0}))


def in_gurobipy():
    m = gurobi_model()
    make, n = m.addVars(DEMAND, ub=10, name="make"), m.addVar(ub=3, vtype="I", name="n")
    a, b = make.values()
    m.setObjective(3 * a + 2 * b + n, sense=-1)
    hours = m.addConstr(a + 2 * b + 2 * n <= 11, "hours")
    demand = m.addConstrs((make[p] >= DEMAND[p] for p in DEMAND), "demand")
    others = [m.addConstr(2 * n >= 1, "crew"), m.addConstr(a - b == 2, "balance")]
    return Written(m, make, hours, demand, others, lambda: [v.Start for v in (a, b, n)], m.write)


def pulp_variable(model, *arguments):
    """PuLP 3.3 added this method, and PuLP 4 has no other way."""
    return getattr(model, "add_variable", library("pulp").LpVariable)(*arguments)


def in_pulp():
    pulp = library("pulp")
    m = pulp.LpProblem("workshop", pulp.LpMaximize)
    make = {p: pulp_variable(m, f"make_{p}", 0, 10) for p in DEMAND}
    n = pulp_variable(m, "n", 0, 3, "Integer")
    a, b = make.values()
    m += 3 * a + 2 * b + n
    m += (hours := a + 2 * b + 2 * n <= 11), "hours"
    demand = {p: make[p] >= DEMAND[p] for p in DEMAND}
    for p, row in demand.items():
        m += row, f"demand_{p}"
    m += (crew := 2 * n >= 1), "crew"
    m += (balance := a - b == 2), "balance"
    parts = m, make, hours, demand, [crew, balance], lambda: [v.value() for v in (a, b, n)]
    return Written(*parts, m.writeLP, ("make_a", "make_b", "n"), "demand_b")


def in_linopy():
    m = library("linopy").Model()
    wanted = pd.Series(DEMAND).rename_axis("product")
    make = m.add_variables(0, 10, coords=[wanted.index], name="make")
    n = m.add_variables(0, 3, integer=True, name="n")
    a, b = (make.sel(product=p, drop=True) for p in DEMAND)
    m.add_objective(3 * a + 2 * b + n, sense="max")
    hours = m.add_constraints(a + 2 * b + 2 * n <= 11, name="hours")
    demand = m.add_constraints(make >= wanted, name="demand")
    crew = m.add_constraints(2 * n >= 1, name="crew")
    others = [crew, m.add_constraints(a - b == 2, name="balance")]

    def loaded():
        return [*make.solution.values, n.solution.item()]

    return Written(m, make, hours, demand, others, loaded, m.to_file)


def highs_model():
    m = highspy.Highs()
    m.silent()
    return m


def in_highspy():
    m = highs_model()
    make = {p: m.addVariable(0, 10, name=f"make[{p}]") for p in DEMAND}
    (a, b), n = make.values(), m.addIntegral(0, 3, name="n")
    m.setObjective(3 * a + 2 * b + n, highspy.ObjSense.kMaximize)
    hours = m.addConstr(a + 2 * b + 2 * n <= 11, "hours")
    demand = {p: m.addConstr(make[p] >= DEMAND[p], f"demand[{p}]") for p in DEMAND}
    others = [m.addConstr(2 * n >= 1, "crew"), m.addConstr(a - b == 2, "balance")]

    def write(path):  # HiGHS renames what it writes to an .lp file.
        (copy := highs_model()).passModel(m.getModel())
        copy.writeModel(path)

    return Written(m, make, hours, demand, others, lambda: list(m.vals([a, b, n])), write)


LIBRARIES = {"gurobipy": in_gurobipy, "pulp": in_pulp, "linopy": in_linopy, "highspy": in_highspy}
