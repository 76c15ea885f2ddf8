"""Direct DC, (8) in the paper, as the convex step of its DCA.

    before   minimise f0 + Σ_c λ_c · [t_c > 0],  with t_c the largest t_j of c
    (8)      minimise f0 + Σ_c λ_c [(t_c/ε)⁺ − (t_c/ε − 1)⁺]
    after    minimise f0 + Σ_c rate_c s_c + Σ_v slope_v x_v + constant
             t_j <= s_c,  0 <= s_c <= cap_c

`linearize_direct` makes the last two terms the tangent of the concave part, so that the step's
objective touches (8) at the present point. The same Params express every other kind of step.
"""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.calculus.derivatives import differentiate
from pyomo.core.expr.visitor import identify_variables

from cmp_pyomo.models.defaults import EPSILON
from cmp_pyomo.models.frame import affine_form, finish, price, refuse_budgets, worst_sides


def add_direct_dc(block: Any, epsilon: float = EPSILON) -> None:
    """Until it is linearized, the step is the one from a point at which no condition is far."""
    refuse_budgets(block, "direct_dc")
    conditions = block.CONDITIONS
    block.epsilon = pyo.Param(within=pyo.PositiveReals, default=epsilon, mutable=True)
    block.rate = pyo.Param(conditions, initialize=_rate, mutable=True)
    block.cap = pyo.Param(conditions, initialize=lambda b, c: b.max_excess[c], mutable=True)
    block.slope = pyo.Param(block.VARIABLES, initialize=0.0, mutable=True)
    block.tangent_constant = pyo.Param(initialize=0.0, mutable=True)
    block.s = pyo.Var(conditions, bounds=lambda b, c: (0.0, b.cap[c]))
    block.link = pyo.Constraint(block.SIDES, rule=lambda b, j: b.t[j] <= b.s[b.condition[j]])
    block.cost = pyo.Expression(rule=_cost)
    finish(block, "direct_dc")


def _rate(block: Any, c: Any) -> float:
    return float(pyo.value(price(block, c) / block.epsilon))


def _cost(b: Any) -> Any:
    charges = pyo.quicksum(b.rate[c] * b.s[c] for c in b.CONDITIONS)
    tangent = pyo.quicksum(b.slope[v] * b.x[v] for v in b.VARIABLES) + b.tangent_constant
    return b.sense * b.f0 + charges + tangent


def linearize_direct(block: Any) -> float:
    """Set the step at the variables' values, and return the part of (8) beyond f0 there."""
    epsilon, charged, constant = pyo.value(block.epsilon), 0.0, 0.0
    key = {id(block.x[v]): v for v in block.VARIABLES}
    slope = dict.fromkeys(block.VARIABLES, 0.0)
    for c, (t, j) in worst_sides(block).items():
        block.rate[c] = rate = _rate(block, c)
        charged += rate * min(max(t, 0.0), epsilon)
        if t > epsilon:
            constant -= rate * (t - epsilon)
            for x, partial in _partials(block.t[j].expr):
                slope[key[id(x)]] -= rate * partial
                constant += rate * partial * x.value
    block.slope.store_values(slope)
    block.tangent_constant.set_value(constant)
    return charged


def _partials(expression: Any) -> Iterator[tuple[Any, float]]:
    """Each free variable of `expression`, with its slope at the variables' values."""
    if (form := affine_form(expression)) is not None:
        return zip(form.linear_vars, form.linear_coefs, strict=True)
    used = list(identify_variables(expression, include_fixed=False))
    return zip(used, differentiate(expression, wrt_list=used), strict=True)
