"""Finite bounds for integer columns that have none, as far as the rows give them."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Matrix, Vector, largest_by_group
from cmp_pyomo.solvers.program import Program

_ROUNDS = 50
"""A bound is passed along a chain of at most this many rows."""
_SLACK = 1e-9
"""A bound is widened by this share before it is rounded, so that rounding cuts off nothing."""


def with_finite_bounds(program: Program) -> Program:
    """Some optimal point stays within the new bounds. Those that were finite are kept."""
    lower, upper = program.lower, program.upper
    if np.isfinite(lower).all() and np.isfinite(upper).all():
        return program
    limit = np.concatenate([program.row_upper, -program.row_lower])
    always = np.tile(~np.isin(np.arange(len(program.row_upper)), list(program.indicators)), 2)
    present = np.isfinite(limit)
    sides = sp.vstack([program.matrix, -program.matrix], format="csr")
    hard, every = ((sides[own].tocoo(), limit[own]) for own in (present & always, present))
    for _ in range(_ROUNDS):
        before = np.isinf(lower).sum() + np.isinf(upper).sum()
        # A lower bound is an upper bound on −x.
        upper = _implied(*hard, lower, upper)
        lower = -_implied(-hard[0], hard[1], -upper, -lower)
        upper = _sufficient(*every, lower, upper, program.cost)
        lower = -_sufficient(-every[0], every[1], -upper, -lower, -program.cost)
        if np.isinf(lower).sum() + np.isinf(upper).sum() in (0, before):
            break
    return replace(program, lower=lower, upper=upper)


def _implied(sides: Matrix, limit: Vector, lower: Vector, upper: Vector) -> Vector:
    """Upper bounds beyond which one of sides @ x <= limit must fail."""
    reach, rising = _reach(sides, limit, lower, upper, -np.inf), sides.data > 0
    least = -largest_by_group(-reach[rising], sides.col[rising], len(upper), -np.inf)
    return np.where(np.isinf(upper), np.floor(least + _SLACK * abs(least)), upper)


def _sufficient(sides: Matrix, limit: Vector, lower: Vector, upper: Vector, cost: Vector) -> Vector:
    """Upper bounds beyond which nothing is gained: all the sides that a column helps hold there."""
    reach, falling = _reach(sides, limit, upper, lower, np.inf), sides.data < 0
    most = largest_by_group(reach[falling], sides.col[falling], len(upper))
    enough = np.maximum(np.ceil(most + _SLACK * most), lower)
    return np.where(np.isinf(upper) & (cost >= 0), enough, upper)


def _reach(
    sides: Matrix, limit: Vector, if_rising: Vector, if_falling: Vector, infinity: float
) -> Vector:
    """For each entry, its column's value where the side is tight and the others are at one end."""
    row, column, slope = sides.row, sides.col, sides.data
    terms = slope * np.where(slope > 0, if_rising[column], if_falling[column])
    is_open = np.isinf(terms)
    terms[is_open] = 0.0
    others = np.bincount(row, terms, len(limit))[row] - terms
    others[np.bincount(row, is_open, len(limit))[row] > is_open] = infinity
    return np.asarray((limit[row] - others) / slope)
