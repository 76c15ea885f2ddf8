"""What rounding leaves in an objective. It is the floor under the size of a goal."""

import numpy as np

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.constants import LEAST_GAP
from cmp_pyomo.core.spec import Objective
from cmp_pyomo.core.terms import LeastSquares, Quadratic, Term

_SOLVED_SUM = 1e-11
"""The share of its terms to which a sum is known at a point that came out of a factorisation."""
_PLAIN_SUM = 1e-15
"""The share of its terms that adding them up can lose."""


def rounding_at(objective: Objective, x: Vector) -> float:
    """Values nearer to each other than this cannot be told apart near `x`, in any units."""
    linear = float(np.abs(objective.linear) @ np.abs(x)) + abs(objective.constant)
    return _SOLVED_SUM * linear + sum(_of_term(term, x) for term in objective.terms)


def allowed_gap(value: float, rel_gap: float, rounding: float = 0.0) -> float:
    """How far below `value` a bound may lie and still prove it, whatever the user's units."""
    return max(max(rel_gap, LEAST_GAP) * abs(value), rounding)


def _of_term(term: Term, x: Vector) -> float:
    sizes = np.abs(x[term.columns])
    if isinstance(term, Quadratic):
        return _SOLVED_SUM * float(sizes @ (abs(term.matrix) @ sizes)) / 2
    if isinstance(term, LeastSquares):
        # A residual is rounded before it is squared, so large terms that cancel cost little.
        # The second part is the last digit of the sum at x = 0, where a perfect fit ends.
        matrix, y = term.in_use(x)
        slopes = matrix.T @ (2 * term.weight * term.residual(x))
        return _PLAIN_SUM * float(np.abs(slopes) @ np.abs(y) + term.weight @ term.target**2)
    return _SOLVED_SUM * abs(term.value(x))
