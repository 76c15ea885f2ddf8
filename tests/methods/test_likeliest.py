"""Among equally few, the repair with the smallest miss beside its rows' sizes comes first."""

from itertools import combinations

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import cmp_pyomo as cmp


def ranked_repairs(A, b, integer):
    """Every minimal repair of up to three rows of A x <= b, with its least miss, by enumeration."""
    found, (m, n) = {}, A.shape
    for rows in (own for size in range(4) for own in combinations(range(m), size)):
        if not any(set(other) <= set(rows) for other in found):
            slack = -np.diag(abs(b))[:, rows]
            best = linprog(
                [0] * n + [1] * len(rows),
                np.hstack([A, slack]),
                b,
                bounds=[(-9, 9)] * n + [(0, None)] * len(rows),
                integrality=[integer] * n + [0] * len(rows),
            )
            found.update({rows: best.fun} if best.success else {})
    return sorted(found, key=lambda rows: (len(rows), found[rows]))


@pytest.mark.parametrize(
    ("seed", "integer"), [*((s, False) for s in range(8)), (1, True), (5, True)]
)
def test_the_first_repair_is_the_likeliest_of_all(seed, integer):
    rng = np.random.default_rng(seed)
    A, b = rng.normal(size=(7, 2)), rng.normal(-0.5, 1, size=7)
    units = 10.0 ** rng.integers(-2, 3, size=7)
    problem = cmp.Problem.from_arrays(
        A * units[:, None], None, b * units, bounds=(-9, 9), integer=[integer] * 2
    )
    problem.soften(problem.rows)
    result, expected = problem.repair(alternatives=3), ranked_repairs(A, b, integer)
    found = [tuple(r.violations["index"]) for r in (result, *result.alternatives)]
    sizes = sorted({len(rows) for rows in expected})[:2]
    expected = [rows for rows in expected if len(rows) in sizes][:4]
    assert found[: len(expected)] == expected


def chains(count):
    """In each of so many parts, x <= 1000, or y <= x + 1, or y >= 1100 must give way."""
    m, parts = pyo.ConcreteModel(), range(count)
    m.x, m.y = pyo.Var(parts), pyo.Var(parts)
    m.link = pyo.Constraint(parts, rule=lambda m, k: m.y[k] - m.x[k] <= 1)
    m.stock = pyo.Constraint(parts, rule=lambda m, k: m.x[k] <= 1000)
    m.order = pyo.Constraint(parts, rule=lambda m, k: m.y[k] / 1e3 >= 1.1)
    problem = cmp.Problem(m)
    problem.soften(m)
    return m, problem


@pytest.mark.parametrize("count", [1, 6])
def test_each_part_of_a_repair_is_its_likeliest_unless_the_start_differs(count):
    m, problem = chains(count)
    result = problem.repair(alternatives=2)
    assert set(result.violations["component"]) == {"order"}
    second = list(result.alternatives[0].violations["component"])
    assert sorted(second) == ["order"] * (count - 1) + ["stock"]
    start = {**{x.name: 1000 for x in m.x.values()}, **{y.name: 1100 for y in m.y.values()}}
    assert set(problem.repair(start=start).violations["component"]) == {"link"}


def test_a_datum_that_stands_out_only_beside_another_param_comes_first():
    """Plants of all sizes have fuel for half their size, but for one."""
    m, plants = pyo.ConcreteModel(), range(10)
    m.size = pyo.Param(plants, initialize=lambda m, k: 2.0**k, mutable=True)
    m.fuel = pyo.Param(plants, initialize=lambda m, k: 2.0**k / (10 if k == 6 else 2), mutable=True)
    m.enough = pyo.Constraint(expr=sum(m.fuel.values()) >= 500)
    problem = cmp.Problem(m)
    problem.adjust(m)
    assert list(problem.repair().changes["name"]) == ["fuel[6]"]


@pytest.mark.parametrize("typo", [12, -120])
def test_a_datum_that_stands_out_from_its_param_comes_first(typo):
    """Lowering the demand by a few percent would do as well, and is next."""
    m, plants = pyo.ConcreteModel(), range(10)
    m.supply = pyo.Param(plants, initialize=lambda m, k: 100 + 5 * k, mutable=True)
    m.demand = pyo.Param(initialize=1200, mutable=True)
    m.enough = pyo.Constraint(expr=sum(m.supply.values()) >= m.demand)
    m.supply[4] = typo
    problem = cmp.Problem(m)
    problem.adjust(m)
    result = problem.repair(alternatives=2)
    names = [r.changes["name"][0] for r in (result, *result.alternatives)]
    assert names == ["supply[4]", "demand", "supply[9]"]
    assert result.changes["now"][0] == pytest.approx(95)
    again = problem.repair(start=result.alternatives[1])
    assert list(again.changes["name"]) == ["supply[9]"]
