"""The MPCC, (4) and (18) in the paper.

    before   minimise f0 + Σ_c λ_c · [some t_j of c is positive]
    after    minimise f0 + Σ_c λ_c (1 − ξ_c)
             t_j <= η_c,  ξ_c <= 1,  0 <= η_c ⊥ ξ_c >= 0

The complementarity takes one of three forms:

    native        a `pyomo.mpec.Complementarity`
    smooth        η_c ξ_c <= mpec_bound
    disjunctive   η_c <= M_c z_c,  ξ_c <= 1 − z_c,  z binary
"""

import math
from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from cmp_pyomo.core.arrays import finite_or_none
from cmp_pyomo.models.big_m import add_side_bounds
from cmp_pyomo.models.frame import add_budgets, finish, price

FORMS = ("native", "smooth", "disjunctive")


def add_excess_and_switch(block: Any, largest: Mapping[Any, float] | None = None) -> None:
    """η and ξ with their rows: all of the MPCC but the complementarity."""

    def eta_bounds(b: Any, c: Any) -> tuple[float, float | None]:
        return 0.0, finite_or_none(min(b.max_excess[c], (largest or {}).get(c, math.inf)))

    block.eta = pyo.Var(block.CONDITIONS, bounds=eta_bounds, initialize=0.0)
    block.xi = pyo.Var(block.CONDITIONS, bounds=(0, 1), initialize=1.0)
    block.link = pyo.Constraint(block.SIDES, rule=lambda b, j: b.t[j] <= b.eta[b.condition[j]])


def bound_excess(block: Any) -> None:
    """Bound each η by the largest M of its sides, where the frame's own data gives them."""

    def tighten(b: Any) -> None:
        largest = dict.fromkeys(b.CONDITIONS, 0.0)
        for j in b.SIDES:
            largest[b.condition[j]] = max(largest[b.condition[j]], b.M[j])
        for c, bound in largest.items():
            b.eta[c].setub(finite_or_none(min(bound, b.max_excess[c])))

    add_side_bounds(block)
    block.bound_eta = pyo.BuildAction(rule=tighten)


def counted_cost(block: Any) -> Any:
    charges = (price(block, c) * (1 - block.xi[c]) for c in block.CONDITIONS)
    return block.sense * block.f0 + pyo.quicksum(charges)


def add_mpcc(
    block: Any,
    form: str = "native",
    largest: Mapping[Any, float] | None = None,
    mpec_bound: float = 0.0,
) -> None:
    """`largest` is a proved bound on each condition's excess. The disjunctive form needs it."""
    conditions = block.CONDITIONS
    add_excess_and_switch(block, largest)
    if form == "native":
        block.switch = Complementarity(
            conditions, rule=lambda b, c: complements(b.eta[c] >= 0, b.xi[c] >= 0)
        )
    elif form == "smooth":
        block.mpec_bound = pyo.Param(initialize=mpec_bound, mutable=True)
        block.switch = pyo.Constraint(
            conditions, rule=lambda b, c: b.eta[c] * b.xi[c] <= b.mpec_bound
        )
    else:
        block.z = pyo.Var(conditions, within=pyo.Binary)
        block.opens = pyo.Constraint(conditions, rule=lambda b, c: b.eta[c] <= b.eta[c].ub * b.z[c])
        block.switch = pyo.Constraint(conditions, rule=lambda b, c: b.xi[c] + b.z[c] <= 1)
    add_budgets(block, lambda b, c: 1 - b.xi[c])
    block.cost = pyo.Expression(rule=counted_cost)
    finish(block, "mpcc")
