"""Penalty DC, (5) in the paper, as the convex step of its DCA.

    before   the MPCC
    (5)      minimise f0 + Σ_c λ_c (1 − ξ_c) + Σ_c γ_c min(η_c, ξ_c),  with γ > λ
             t_j <= η_c,  η_c >= 0,  0 <= ξ_c <= 1
    after    the same, with each minimum replaced by η_c where kept_c is 1, and else by ξ_c

A condition's weight scales both λ and γ.
"""

from typing import Any

import pyomo.environ as pyo

from cmp_pyomo.core.constants import TIE
from cmp_pyomo.models.complementarity import add_excess_and_switch, counted_cost
from cmp_pyomo.models.defaults import gamma_above
from cmp_pyomo.models.frame import finish, price, refuse_budgets, worst_sides


def add_penalty_dc(block: Any, gamma: float | None = None) -> None:
    """Until it is linearized, the step keeps every condition."""

    def default_gamma(b: Any) -> float:
        return gamma if gamma is not None else gamma_above(_largest_penalty(b), None)

    refuse_budgets(block, "penalty_dc")
    block.gamma = pyo.Param(within=pyo.PositiveReals, initialize=default_gamma, mutable=True)
    block.gamma_is_large = pyo.BuildAction(rule=lambda b: check_gamma(b, pyo.value(b.gamma)))
    block.kept = pyo.Param(block.CONDITIONS, initialize=1.0, mutable=True)
    add_excess_and_switch(block)
    block.cost = pyo.Expression(rule=_cost)
    finish(block, "penalty_dc")


def _largest_penalty(block: Any) -> float:
    return max((pyo.value(block.penalty[c]) for c in block.CONDITIONS), default=0.0)


def check_gamma(block: Any, gamma: float) -> None:
    gamma_above(_largest_penalty(block), gamma)


def _cost(b: Any) -> Any:
    minima = (
        b.weight[c] * (b.kept[c] * b.eta[c] + (1 - b.kept[c]) * b.xi[c]) for c in b.CONDITIONS
    )
    return counted_cost(b) + b.gamma * pyo.quicksum(minima)


def linearize_penalty(block: Any) -> float:
    """Set the step at the variables' values, and return the part of (5) beyond f0 there.

    Once ξ is 0 any η is optimal, and the condition would never come back. So η is first reset
    to the excess, and the tie η = ξ = 0 goes to keeping the condition.
    """
    charged = 0.0
    for c, (t, _) in worst_sides(block).items():
        eta, xi = max(t, 0.0), block.xi[c].value
        block.eta[c].set_value(eta, skip_validation=True)
        block.kept[c] = float(eta < xi or eta <= TIE)
        charged += pyo.value(
            price(block, c) * (1 - xi) + block.gamma * block.weight[c] * min(eta, xi)
        )
    return charged
