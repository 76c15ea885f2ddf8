"""The two quadratic baselines, (20) and (21) in the paper.

    before         minimise f0 + Σ_c λ_c · [t_c > 0]
    qp             minimise α f0 + (1 − α) Σ_c w_c t_c²
    one_sided_qp   minimise f0 + λ̄ Σ_c w_c s_c²,  t_j <= s_c,  s_c >= 0

Neither uses λ; w is the condition's weight. The QP squares the signed t, and so pulls a row
onto its limit from both sides. That is convex only for a lone affine row with one end, or an
equality.
"""

from typing import Any

import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from cmp_pyomo.core.errors import UnsupportedError
from cmp_pyomo.models.defaults import ALPHA, HINGE_PENALTY
from cmp_pyomo.models.frame import cap_or_none, finish, refuse_budgets


def add_qp(block: Any, alpha: float = ALPHA) -> None:
    """The residuals are variables, which keeps the Hessian diagonal."""
    refuse_budgets(block, "qp")
    # Not mutable: Pyomo's persistent interfaces take a Param times x·y for nonlinear.
    block.alpha = pyo.Param(within=pyo.UnitInterval, initialize=alpha)
    block.SQUARED = pyo.Set(within=block.SIDES, dimen=block.SIDES.dimen, initialize=_squared_sides)
    block.residual = pyo.Var(block.SQUARED)
    block.link = pyo.Constraint(block.SQUARED, rule=lambda b, j: b.t[j] == b.residual[j])
    block.capped = pyo.Constraint(block.SIDES, rule=_cap)
    block.cost = pyo.Expression(
        rule=lambda b: (
            b.alpha * b.sense * b.f0
            + (1 - b.alpha)
            * pyo.quicksum(b.weight[b.condition[j]] * b.residual[j] ** 2 for j in b.SQUARED)
        )
    )
    finish(block, "qp")


def _squared_sides(block: Any) -> list[Any]:
    """One side of each condition. The two sides of an equality have the same square."""
    sides: dict[Any, list[Any]] = {}
    for j in block.SIDES:
        sides.setdefault(block.condition[j], []).append(j)
    for c, own in sides.items():
        total = generate_standard_repn(sum(block.t[j] for j in own))
        equality = len(own) == 2 and total.is_constant() and total.constant == 0
        if not (len(own) == 1 or equality) or block.t[own[0]].polynomial_degree() not in (0, 1):
            raise UnsupportedError(
                f"qp squares a signed row, and `{c}` is a range, a group or a nonlinear row. "
                "Use one_sided_qp."
            )
    return [own[0] for own in sides.values()]


def _cap(b: Any, j: Any) -> Any:
    cap = cap_or_none(b, b.condition[j])
    return pyo.Constraint.Skip if cap is None else b.t[j] <= cap


def add_one_sided_qp(block: Any, hinge_penalty: float = HINGE_PENALTY) -> None:
    refuse_budgets(block, "one_sided_qp")
    block.hinge_penalty = pyo.Param(within=pyo.PositiveReals, default=hinge_penalty, mutable=True)
    block.s = pyo.Var(block.CONDITIONS, bounds=lambda b, c: (0.0, cap_or_none(b, c)))
    block.link = pyo.Constraint(block.SIDES, rule=lambda b, j: b.t[j] <= b.s[b.condition[j]])
    block.cost = pyo.Expression(
        rule=lambda b: (
            b.sense * b.f0
            + b.hinge_penalty * pyo.quicksum(b.weight[c] * b.s[c] ** 2 for c in b.CONDITIONS)
        )
    )
    finish(block, "one_sided_qp")
