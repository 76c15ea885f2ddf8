"""A stage as data for the AbstractModels."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.errors import UnsupportedError
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.core.terms import LeastSquares, Quadratic
from cmp_pyomo.models.from_spec import Keys, named_budgets, penalties


def data_of(stage: Stage, big_m: Vector) -> dict[None, dict[str, Any]]:
    """`stage` as data for `create_instance` of any of the AbstractModels."""
    spec, keys = stage.spec, Keys.by_name(stage.spec)
    rows, variables, objective = spec.rows, spec.variables, spec.objective
    if rows.curves or not objective.is_quadratic:
        raise UnsupportedError(
            "The AbstractModels hold affine rows and a quadratic objective only. "
            "Use problem.formulate(name), which takes any model."
        )
    n = len(variables)
    linear, constant, hessian = objective.linear.copy(), objective.constant, sp.csr_array((n, n))
    for term in objective.terms:
        if isinstance(term, LeastSquares):
            term, slope, shift = term.expanded()
            linear[term.columns] += slope
            constant += shift
        assert isinstance(term, Quadratic)
        hessian += term.spread(n)
    columns, names, conditions = keys.variables, keys.rows, keys.conditions

    def table(index: Any, values: Any) -> dict[Any, float]:
        return {k: float(v) for k, v in zip(index, values, strict=True) if np.isfinite(v)}

    def entries(index: Any, matrix: Any) -> dict[Any, float]:
        found = matrix.tocoo()
        return table(
            ((index[i], columns[j]) for i, j in zip(*found.coords, strict=True)), found.data
        )

    data = {
        "VARIABLES": {None: columns},
        "INTEGERS": {None: [columns[j] for j in np.flatnonzero(variables.integer).tolist()]},
        "x_lower": table(columns, variables.lower),
        "x_upper": table(columns, variables.upper),
        "sense": {None: int(objective.sign)},
        "constant": {None: objective.sign * constant},
        "c": table(columns, objective.sign * linear),
        "Q": entries(columns, objective.sign * hessian),
        "ROWS": {None: names},
        "SOFT": {None: [names[i] for i in spec.soft_rows]},
        "A": entries(names, rows.matrix),
        "lower": table(names, rows.lower),
        "upper": table(names, rows.upper),
        "group": {names[i]: conditions[spec.conditions.of_row[i]] for i in spec.soft_rows},
        "family": {
            c: spec.families[k].name
            for c, k in zip(conditions, spec.conditions.family, strict=True)
        },
        "M": table(keys.sides, big_m),
        "penalty": table(conditions, penalties(stage)),
        "weight": table(conditions, spec.conditions.weight),
        "max_excess": table(conditions, spec.conditions.cap),
    }
    budgets = named_budgets(stage)
    data["BUDGETS"] = {None: list(budgets)}
    data["budget_limit"] = {name: budget.room for name, budget in budgets.items()}
    data["budget_weight"] = {
        (name, c): w for name, b in budgets.items() for c, w in table(conditions, b.weight).items()
    }
    return {None: data}
