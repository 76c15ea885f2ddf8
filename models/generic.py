"""The frame over generic data: affine rows and a quadratic objective, as an AbstractModel."""

import math
from typing import Any

import pyomo.environ as pyo

from cmp_pyomo.core.arrays import finite_or_none


def abstract_frame(name: str) -> Any:
    """docs/formulations.md describes each Set and Param."""
    m = pyo.AbstractModel(name)
    m.VARIABLES = pyo.Set(dimen=1)
    m.INTEGERS = pyo.Set(within=m.VARIABLES, initialize=())
    m.x_lower = pyo.Param(m.VARIABLES, default=-math.inf)
    m.x_upper = pyo.Param(m.VARIABLES, default=math.inf)
    m.x = pyo.Var(m.VARIABLES, within=_domain, bounds=_bounds)

    m.sense = pyo.Param(within={1, -1}, default=1)
    m.constant = pyo.Param(default=0.0)
    m.c = pyo.Param(m.VARIABLES, default=0.0)
    m.Q = pyo.Param(m.VARIABLES, m.VARIABLES, default=0.0)
    m.f0 = pyo.Expression(rule=_base_objective)

    m.ROWS = pyo.Set(dimen=1)
    m.SOFT = pyo.Set(within=m.ROWS, initialize=lambda m: list(m.ROWS))
    m.A = pyo.Param(m.ROWS, m.VARIABLES, default=0.0)
    m.lower = pyo.Param(m.ROWS, default=-math.inf)
    m.upper = pyo.Param(m.ROWS, default=math.inf)
    m.body = pyo.Expression(m.ROWS, rule=_bodies)
    m.hard = pyo.Constraint(m.ROWS, rule=_hard_row)

    m.group = pyo.Param(m.SOFT, within=pyo.Any, default=lambda _, row: row)
    m.CONDITIONS = pyo.Set(
        dimen=1, initialize=lambda m: list(dict.fromkeys(map(m.group.__getitem__, m.SOFT)))
    )
    m.family = pyo.Param(m.CONDITIONS, within=pyo.Any, default="soft")
    m.default_penalty = pyo.Param(within=pyo.NonNegativeReals, default=1.0)
    nonnegative = {"within": pyo.NonNegativeReals}
    m.penalty = pyo.Param(m.CONDITIONS, default=lambda m, _: m.default_penalty.value, **nonnegative)
    m.weight = pyo.Param(m.CONDITIONS, default=1.0, **nonnegative)
    m.max_excess = pyo.Param(m.CONDITIONS, default=math.inf, **nonnegative)

    m.SIDES = pyo.Set(dimen=1, initialize=lambda m: list(_sides(m)))
    m.row = pyo.Param(
        m.SIDES, within=m.ROWS, initialize=lambda m: {j: at[0] for j, at in _sides(m).items()}
    )
    m.side = pyo.Param(
        m.SIDES, within=pyo.Any, initialize=lambda m: {j: at[1] for j, at in _sides(m).items()}
    )
    m.condition = pyo.Param(m.SIDES, within=m.CONDITIONS, initialize=lambda m, j: m.group[m.row[j]])
    m.t = pyo.Expression(m.SIDES, rule=_side_expression)

    m.BUDGETS = pyo.Set(dimen=1, initialize=())
    m.budget_limit = pyo.Param(m.BUDGETS, **nonnegative)
    m.budget_weight = pyo.Param(
        m.BUDGETS, m.CONDITIONS, default=lambda m, _, c: m.weight[c], **nonnegative
    )
    return m


def _domain(m: Any, v: Any) -> Any:
    return pyo.Integers if v in m.INTEGERS else pyo.Reals


def _bounds(m: Any, v: Any) -> tuple[float | None, float | None]:
    return finite_or_none(m.x_lower[v]), finite_or_none(m.x_upper[v])


def _base_objective(m: Any) -> Any:
    linear = pyo.quicksum(c * m.x[v] for v, c in m.c.sparse_items())
    quadratic = pyo.quicksum(q / 2 * m.x[u] * m.x[v] for (u, v), q in m.Q.sparse_items())
    return m.constant + linear + quadratic


def _bodies(m: Any) -> dict[Any, Any]:
    """One pass over the entries that are given, and not over rows times variables."""
    terms: dict[Any, list[Any]] = {row: [] for row in m.ROWS}
    for (row, v), a in m.A.sparse_items():
        terms[row].append(a * m.x[v])
    return {row: pyo.quicksum(own) for row, own in terms.items()}


def _hard_row(m: Any, row: Any) -> Any:
    lower, upper = finite_or_none(m.lower[row]), finite_or_none(m.upper[row])
    if row in m.SOFT or (lower is None and upper is None):
        return pyo.Constraint.Skip
    return m.body[row] == lower if lower == upper else (lower, m.body[row], upper)


def _sides(m: Any) -> dict[str, tuple[Any, str]]:
    return {
        f"{row}.{end}": (row, end)
        for row in m.SOFT
        for end in ("lower", "upper")
        if math.isfinite(m.component(end)[row])
    }


def _side_expression(m: Any, j: Any) -> Any:
    row = m.row[j]
    return m.body[row] - m.upper[row] if m.side[j] == "upper" else m.lower[row] - m.body[row]
