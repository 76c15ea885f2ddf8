"""The MIP, (19) in the paper.

    before   minimise f0 + Σ_c λ_c · [some t_j of c is positive]
    after    minimise f0 + Σ_c λ_c z_c
             t_j <= M_j z_c,  z binary,  Σ_c budget_weight · z_c <= budget_limit

M_j must be a proved bound on t_j. A cap is enforced by lowering M_j to it.
"""

import math
from collections.abc import Container, Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr

from cmp_pyomo.core.errors import UnsupportedError
from cmp_pyomo.models.frame import add_budgets, finish, price


def add_mip(
    block: Any,
    big_m: Mapping[Any, float] | None = None,
    indicators: bool = False,
    linked: Container[Any] | None = None,
) -> None:
    """Without `big_m`, each M comes from the data or else from the variables' bounds.

    With `indicators`, a side that has no M is written t_j <= 0, and the caller must pass it to
    the solver as a row that holds only while z_c is 0. With `linked`, only those sides are written.
    """

    def link(b: Any, j: Any) -> Any:
        if linked is not None and j not in linked:
            return pyo.Constraint.Skip
        c = b.condition[j]
        m = min(b.M[j], b.max_excess[c])
        if m < math.inf:
            return b.t[j] <= max(m, 0.0) * b.z[c]
        if indicators:
            return b.t[j] <= 0
        raise UnsupportedError(
            f"Cannot bound the excess of the side {j!r}: one of its variables has no bound. "
            "Give that variable a bound, or give M or max_excess in the data."
        )

    add_side_bounds(block, big_m)
    block.z = pyo.Var(block.CONDITIONS, within=pyo.Binary)
    block.link = pyo.Constraint(block.SIDES, rule=link)
    add_budgets(block, lambda b, c: b.z[c])
    block.cost = pyo.Expression(
        rule=lambda b: b.sense * b.f0 + pyo.quicksum(price(b, c) * b.z[c] for c in b.CONDITIONS)
    )
    finish(block, "mip")


def add_side_bounds(block: Any, big_m: Mapping[Any, float] | None = None) -> None:
    """The Param M: from `big_m` or the data, or else from the variables' bounds."""
    block.M = pyo.Param(
        block.SIDES, within=pyo.Reals, initialize=big_m or {}, default=_interval_bound
    )


def _interval_bound(block: Any, j: Any) -> float:
    largest = compute_bounds_on_expr(block.t[j].expr)[1]
    return math.inf if largest is None else float(largest)
