"""The frame: the components that a block must have before a formulation's rule is applied.

    VARIABLES, x[v]             the decision variables
    f0, sense                   the base objective, and 1 to minimise it or -1 to maximise it
    CONDITIONS                  with penalty[c] (λ), weight[c] and max_excess[c]
    SIDES, t[j], condition[j]   the signed one-sided expressions: side j holds when t[j] <= 0
    BUDGETS                     with budget_weight[b, c] and budget_limit[b]

A frame that users see also says where its parts came from, with row[j], side[j] and family[c].

A rule declares its components through Pyomo rules, so that it serves an abstract block and a
concrete one alike. It exposes `cost`, to be minimised, and ends with `finish`.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from cmp_pyomo.core.errors import InputError, UnsupportedError


def price(block: Any, c: Any) -> Any:
    return block.penalty[c] * block.weight[c]


def cap_or_none(block: Any, c: Any) -> float | None:
    cap = pyo.value(block.max_excess[c])
    return None if cap == math.inf else cap


def add_budgets(block: Any, violated: Callable[[Any, Any], Any]) -> None:
    """Limit the weight of the conditions for which `violated(block, c)` is 1."""

    def rule(b: Any, name: Any) -> Any:
        drawn = [(c, b.budget_weight[name, c]) for c in b.CONDITIONS]
        if not any(weight for _, weight in drawn):
            return pyo.Constraint.Skip
        return pyo.quicksum(w * violated(b, c) for c, w in drawn if w) <= b.budget_limit[name]

    block.budget = pyo.Constraint(block.BUDGETS, rule=rule)


def refuse_budgets(block: Any, formulation: str) -> None:
    def check(b: Any) -> None:
        for name in b.BUDGETS:
            raise UnsupportedError(
                f"{formulation} has no variable that counts, so it cannot hold the budget "
                f"`{name}`. Use mip or mpcc, or give a penalty in place of at_most."
            )

    block.no_budgets = pyo.BuildAction(rule=check)


def finish(block: Any, formulation: str) -> None:
    """Make `cost` the objective, in the user's own sense, and mark the block."""
    block.objective = pyo.Objective(
        rule=lambda b: b.sense * b.cost,
        sense=lambda b: pyo.minimize if pyo.value(b.sense) > 0 else pyo.maximize,
    )
    block.formulation = formulation


def formulation_block(instance: Any, *formulations: str) -> Any:
    """The block of `instance` that holds one of these formulations."""
    if getattr(instance, "ctype", None) is pyo.Block and instance.is_constructed():
        for block in instance.block_data_objects(active=True):
            if getattr(block, "formulation", None) in formulations:
                return block
    raise InputError(
        f"This is not an instance of {' or '.join(formulations)}. Make one with "
        f'problem.formulate("{formulations[0]}") or from the AbstractModel of that name.'
    )


def worst_sides(block: Any) -> dict[Any, tuple[float, Any]]:
    """For each condition, the largest t[j] at the variables' values, and its j."""
    worst: dict[Any, tuple[float, Any]] = dict.fromkeys(block.CONDITIONS, (-math.inf, None))
    for j in block.SIDES:
        t = _value(block.t[j].expr)
        if t is None:
            raise InputError(
                f"Cannot evaluate the side {j!r}: one of its variables has no value. "
                "Give every variable a value to linearize at."
            )
        if t > worst[block.condition[j]][0]:
            worst[block.condition[j]] = t, j
    return worst


def affine_form(expression: Any) -> Any:
    """Its standard form if it is affine, which gives a value and slopes far sooner than a walk."""
    form = generate_standard_repn(expression, quadratic=False)
    return form if form.is_linear() or form.is_constant() else None


def _value(expression: Any) -> float | None:
    try:
        form = affine_form(expression)
    except ValueError:  # A fixed variable has no value.
        return None
    if form is None:
        value: float | None = pyo.value(expression, exception=False)
        return value
    values = [variable.value for variable in form.linear_vars]
    if None in values:
        return None
    return float(form.constant + sum(map(operator.mul, form.linear_coefs, values)))
