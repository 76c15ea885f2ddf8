"""Pyomo expressions as objectives."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables
from pyomo.repn import generate_standard_repn

from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.nonlinear import Nonlinear, curve_of
from cmp_pyomo.core.spec import Objective


def listed_variables(given: Any) -> list[Any]:
    """The members of a Var, or of a list of them."""
    if getattr(given, "ctype", None) is pyo.Var:
        return list(given.values()) if given.is_indexed() else [given]
    if not isinstance(given, Iterable) or isinstance(given, str) or hasattr(given, "ctype"):
        raise InputError(
            "A Pyomo expression needs the order of its variables. "
            "Pass variables=model.x, or a list of variables."
        )
    return [member for part in given for member in listed_variables(part)]


def objective_of(given: Any, variables: Sequence[Any]) -> Objective:
    """An expression, which is minimised, or a Pyomo Objective in its own sense."""
    if not hasattr(given, "is_expression_type") or given.is_indexed():
        raise InputError(
            f"`{getattr(given, 'name', given)}` is not one objective. "
            "Give a Pyomo Objective, a member of one, or an expression."
        )
    sign = -1.0 if getattr(given, "sense", None) == pyo.maximize else 1.0
    place = {id(variable): j for j, variable in enumerate(variables)}
    for variable in identify_variables(given, include_fixed=False):
        if id(variable) not in place:
            raise InputError(
                f"An objective uses `{variable.name}`, which is not among the variables. "
                "Add it to them, or fix it."
            )

    def columns(found: Iterable[Any]) -> Any:
        return np.array([place[id(variable)] for variable in found], dtype=np.int64)

    try:
        repn = generate_standard_repn(given)
    except (ValueError, ArithmeticError, TypeError) as error:
        raise InputError(f"Cannot read an objective ({error}). Check its Params.") from error
    if not np.isfinite([repn.constant, *repn.linear_coefs, *repn.quadratic_coefs]).all():
        raise InputError("An objective has a NaN or infinite coefficient. Make it finite.")
    linear = np.zeros(len(variables))
    np.add.at(linear, columns(repn.linear_vars), repn.linear_coefs)
    terms = () if repn.is_linear() else (curve_of(repn, columns),)
    objective = Objective(linear, float(repn.constant), terms, sign)
    return objective if sign > 0 else objective.scaled(-1.0)


def summed(terms: Sequence[Any]) -> Nonlinear:
    """Smooth terms as one."""
    columns = np.unique(np.concatenate([term.columns for term in terms]))
    holder = pyo.ConcreteModel()
    holder.y = pyo.Var(range(len(columns)))
    variables = dict(zip(columns.tolist(), holder.y.values(), strict=True))
    return Nonlinear(columns, holder, sum(term.build(variables, pyo) for term in terms))
