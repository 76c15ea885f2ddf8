"""Specs derived from a Spec."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Vector, scale_rows, selector, widen
from cmp_pyomo.core.labels import Labels
from cmp_pyomo.core.spec import HARD, Objective, Rows, Spec, Variables
from cmp_pyomo.core.terms import LeastSquares, SquaredHinge, Term

_GRAM_GROWTH = 4
"""A Gram matrix is formed when it has at most this many times the nonzeros of its factor."""


def with_variables(spec: Spec, component: str, lower: Vector, upper: Vector) -> Spec:
    """`spec` with further continuous variables, which nothing uses yet."""
    old, count = spec.variables, len(lower)
    variables = Variables(
        np.concatenate([old.lower, lower]),
        np.concatenate([old.upper, upper]),
        np.concatenate([old.integer, np.zeros(count, dtype=bool)]),
        old.labels + Labels.numbered(component, count),
    )
    rows = replace(spec.rows, matrix=widen(spec.rows.matrix, len(variables)))
    objectives = tuple(replace(o, linear=np.pad(o.linear, (0, count))) for o in spec.objectives)
    return replace(spec, variables=variables, rows=rows, objectives=objectives)


def with_hard_rows(spec: Spec, rows: Rows) -> Spec:
    of_row = np.concatenate([spec.conditions.of_row, np.full(len(rows), HARD)])
    return replace(spec, rows=spec.rows + rows, conditions=replace(spec.conditions, of_row=of_row))


def with_excess_variables(spec: Spec, sides: Indices, owner: Indices, count: int) -> Spec:
    """`spec` with `count` new variables e >= 0, and the hard rows t[sides] <= e[owner]."""
    first, chosen = len(spec.variables), spec.sides
    wide = with_variables(spec, "excess", np.zeros(count), np.full(count, np.inf))
    sign, limit = chosen.sign[sides], chosen.limit[sides]
    rows = wide.rows.take(chosen.row[sides])
    matrix = rows.matrix - scale_rows(selector(first + owner, first + count), sign)
    lower, upper = np.where(sign < 0, limit, -np.inf), np.where(sign > 0, limit, np.inf)
    return with_hard_rows(wide, replace(rows, matrix=matrix, lower=lower, upper=upper))


def with_upper_envelope(spec: Spec, slopes: Vector, at: Vector) -> Spec:
    """`spec` with the largest of the slopes[k] · (x − at) added to its objective."""
    count = len(slopes)
    spec = with_variables(spec, "envelope", np.array([-np.inf]), np.array([np.inf]))
    matrix = sp.csr_array(np.column_stack([slopes, -np.ones(count)]))
    rows = Rows(matrix, np.full(count, -np.inf), slopes @ at, Labels.numbered("envelope", count))
    linear = np.append(spec.objective.linear[:-1], 1.0)
    return with_hard_rows(spec, rows).with_objective(replace(spec.objective, linear=linear))


def with_smooth_objective(spec: Spec) -> Spec:
    """`spec` with its sums of squares written as quadratics, over new variables where needed."""
    sums = [term for term in spec.objective.terms if isinstance(term, LeastSquares)]
    if not sums:
        return spec
    smooth = tuple(term for term in spec.objective.terms if not isinstance(term, LeastSquares))
    spec = spec.with_objective(replace(spec.objective, terms=smooth))
    for term in sums:
        if isinstance(term, SquaredHinge) or _has_dense_gram(term):
            spec, term = _with_residuals(spec, term)
        quadratic, slope, constant = term.expanded()
        old = spec.objective
        linear = old.linear.copy()
        linear[term.columns] += slope
        terms: tuple[Term, ...] = (*old.terms, quadratic)
        spec = spec.with_objective(Objective(linear, old.constant + constant, terms, old.sign))
    return spec


def _has_dense_gram(term: LeastSquares) -> bool:
    fill = min(len(term.columns) ** 2, float(np.sum(np.diff(term.matrix.indptr) ** 2.0)))
    return bool(fill > _GRAM_GROWTH * term.matrix.nnz)


def _with_residuals(spec: Spec, term: LeastSquares) -> tuple[Spec, LeastSquares]:
    """r = B y − target, or r >= it for a hinge, and the sum of squares of r."""
    first, count = len(spec.variables), len(term.target)
    unbounded = np.full(count, np.inf)
    spec = with_variables(spec, "residual", -unbounded, unbounded)
    new = np.arange(first, first + count)
    matrix = term.spread(first + count) - selector(new, first + count)
    lower = -unbounded if isinstance(term, SquaredHinge) else term.target
    rows = Rows(sp.csr_array(matrix), lower, term.target, Labels.numbered("residual", count))
    squares = LeastSquares(new, selector(np.arange(count), count), np.zeros(count), term.weight)
    return with_hard_rows(spec, rows), squares
