"""The MPCC, (4) and (18) in the paper.

    before   minimise f0 + Σ_c λ_c · [some t_j of c is positive]
    after    minimise f0 + Σ_c λ_c (1 − ξ_c)
             t_j <= η_c,  ξ_c <= 1,  0 <= η_c ⊥ ξ_c >= 0

The complementarity is native, smooth (η ξ <= `mpec_bound`), or a disjunction with a binary.
"""

import math
from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from cmp_pyomo.core.arrays import finite_or_none
from cmp_pyomo.models.frame import add_budgets, finish, price

FORMS = ("native", "smooth", "disjunctive")


def add_excess_and_switch(block: Any, largest: Mapping[Any, float] | None = None) -> None:
    """η and ξ with their rows: all of the MPCC but the complementarity."""

    def eta_bounds(b: Any, c: Any) -> tuple[float, float | None]:
        return 0.0, finite_or_none(min(b.max_excess[c], (largest or {}).get(c, math.inf)))

    block.eta = pyo.Var(block.CONDITIONS, bounds=eta_bounds, initialize=0.0)
    block.xi = pyo.Var(block.CONDITIONS, bounds=(0, 1), initialize=1.0)
    block.link = pyo.Constraint(block.SIDES, rule=lambda b, j: b.t[j] <= b.eta[b.condition[j]])


def counted_cost(block: Any) -> Any:
    charges = (price(block, c) * (1 - block.xi[c]) for c in block.CONDITIONS)
    return block.sense * block.f0 + pyo.quicksum(charges)


def add_mpcc(block: Any, largest: Mapping[Any, float] | None = None) -> None:
    """`largest` bounds each condition's excess, which the disjunctive form needs."""
    add_excess_and_switch(block, largest)
    block.switch = Complementarity(
        block.CONDITIONS, rule=lambda b, c: complements(b.eta[c] >= 0, b.xi[c] >= 0)
    )
    add_budgets(block, lambda b, c: 1 - b.xi[c])
    block.cost = pyo.Expression(rule=counted_cost)
    finish(block, "mpcc")


def rewrite(block: Any, form: str) -> None:
    """Turn the complementarity of a concrete block into the given one of FORMS, in place."""
    if form == "smooth":
        pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(block, mpec_bound=0.0)
    elif form == "disjunctive":
        pyo.TransformationFactory("mpec.simple_disjunction").apply_to(block)
        pyo.TransformationFactory("gdp.bigm").apply_to(block)
