"""Values for the variables that Pyomo makes for a Piecewise, which no user thinks of giving."""

from dataclasses import replace

import numpy as np

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.spec import HARD, Conditions, Objective, Spec
from cmp_pyomo.core.step import Step
from cmp_pyomo.solvers.factory import Choice
from cmp_pyomo.steppers.table import make_stepper


def with_piecewise_values(spec: Spec, x: Vector) -> Vector:
    """`x`, with those that it lacks set so that each function is missed by as little as can be."""
    inner = spec.logic.inner_columns
    columns = [j for j in inner if np.isnan(x[j])]
    if not columns:
        return x
    wanted, own = {inner[j] for j in columns}, spec.variables
    rows = spec.rows.take(np.flatnonzero([label in wanted for label in spec.rows.labels.items]))
    is_outer = ~np.isin(np.arange(len(x)), [*inner, *spec.logic.hidden])
    is_link = abs(rows.matrix) @ is_outer > 0
    count = int(is_link.sum())
    of_row = np.where(is_link, np.cumsum(is_link) - 1, HARD)
    ones, caps = np.ones(count), np.full(count, np.inf)
    links = Conditions(of_row, np.zeros(count, dtype=np.int64), ones, caps, [None] * count)
    is_known = np.isfinite(x)
    lower, upper = (np.where(is_known, x, end) for end in (own.lower, own.upper))
    variables = replace(own, lower=lower, upper=upper, integer=own.integer & ~is_known)
    part = Spec(variables, rows, (Objective(np.zeros(len(x))),), links)
    found = make_stepper(part, Choice()).solve(Step.elastic(part, ones)).x
    return x if found is None else np.where(np.isin(np.arange(len(x)), columns), found, x)
