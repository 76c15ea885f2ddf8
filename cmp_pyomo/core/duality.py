"""The bound that any multipliers give, worked out from the problem's own numbers.

For multipliers y, the objective is at least y @ (the ends that they press on), plus the least of
r_j x_j over each variable's range, where r = cost − Aᵀy. A curved part is first replaced by a
tangent, which lies below it. Nothing here needs the multipliers to be optimal, or even accurate.

Where a range is infinite, r_j must vanish beside the terms that it is the sum of. The bound is
then exact for coefficients that differ from the given ones by at most that share.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.convex import Convex, Elastic
from cmp_pyomo.core.terms import Quadratic

VANISHING = 1e-13
"""A sum that is this small a share of its terms is zero."""
ROUNDING = 1e-15
"""The share of its terms that a sum loses in floating point."""
_SQUARES_SHARE = 0.1
"""A column of a sum of squares counts for less than its size: a flat valley has little slope."""


class Multipliers(NamedTuple):
    duals: Vector
    """For each row: positive on its lower end, negative on its upper."""
    x: Vector
    """Near the minimiser. The tangents to the quadratics touch here."""
    residuals: tuple[Vector, ...] | None = None
    """The multipliers of each sum of squares; by default, its residuals at `x`."""


class Lagrangian(NamedTuple):
    """constant + slope @ x, which is at most the objective at every feasible x."""

    multipliers: Multipliers
    """As they were used: any that pressed on an absent end is zero."""
    constant: float
    magnitude: float
    """The sum of the sizes of the constant's terms."""
    slope: Vector
    terms: Vector
    """The same, for each entry of the slope."""


class Bound(NamedTuple):
    computed: float
    """As floating point gave it."""
    magnitude: float
    """The sum of the sizes of its terms."""
    lagrangian: Lagrangian

    @property
    def value(self) -> float:
        """No feasible point has a lower objective."""
        return self.computed - ROUNDING * self.magnitude


def lower_bound(problem: Convex, multipliers: Multipliers) -> Bound:
    """The Lagrangian bound, which is −inf where a slope runs into an infinite range."""
    found = lagrangian(problem, multipliers)
    slope, terms = found.slope, found.terms
    pressed = np.where(slope > 0, problem.lower, problem.upper)
    at = np.where(np.abs(slope) <= ROUNDING * terms, multipliers.x, pressed)
    magnitude = found.magnitude + float(terms.dot(np.abs(at)))
    if not magnitude < math.inf:
        at = np.where(np.isinf(at) & (np.abs(slope) <= VANISHING * terms), multipliers.x, at)
        magnitude = found.magnitude + float(terms.dot(np.abs(at)))
    if not magnitude < math.inf:
        return Bound(-math.inf, 0.0, found)
    return Bound(found.constant + float(slope.dot(at)), magnitude, found)


def lagrangian(problem: Convex, multipliers: Multipliers) -> Lagrangian:
    coefficients, (duals, x, residuals) = problem.coefficients, multipliers
    ends = np.where(duals > 0, problem.row_lower, problem.row_upper)
    absent = np.isinf(ends)
    ends[absent] = 0.0
    duals, paid, elastic = duals.copy(), 0.0, problem.elastic
    duals[absent] = 0.0
    sizes = np.abs(duals)
    if elastic is not None:
        load: Any = np.bincount(elastic.group, sizes, len(elastic.cap))
        if np.count_nonzero(elastic.cap[load > elastic.weight]):
            duals, paid = _within_weights(duals, load, elastic)
            sizes = np.abs(duals)
    constant = problem.offset + float(duals.dot(ends)) - paid
    magnitude = abs(problem.offset) + float(sizes.dot(np.abs(ends))) + paid
    slope = problem.cost - coefficients.transposed.dot(duals)
    terms = np.abs(problem.cost) + coefficients.sizes.dot(sizes)
    if not coefficients.is_curved:
        return Lagrangian(Multipliers(duals, x, ()), constant, magnitude, slope, terms)

    for weight, quadratic in weighted_quadratics(problem, duals):
        own, gradient = x[quadratic.columns], weight * quadratic.gradient(x)
        lengths = math.sqrt(abs(weight)) * quadratic.lengths
        reach = float(np.linalg.norm(lengths * own))
        constant, magnitude = constant - float(own @ gradient) / 2, magnitude + reach**2 / 2
        slope[quadratic.columns] += gradient
        terms[quadratic.columns] += lengths * reach
    squares, factor = coefficients.squares if problem.factor else [], problem.factor
    if residuals is None:
        residuals = tuple(each.residual(x) for each in squares)
    for each, given in zip(squares, residuals, strict=True):
        # ½ t² >= u t − ½ u² for every u, and for every u >= 0 if only a positive t counts.
        u = np.maximum(given, 0.0) if each.hinged else given
        pull, square = factor * each.root * u, factor * float(u @ u)
        constant -= float(pull @ each.target) + square / 2
        magnitude += float(np.abs(pull) @ np.abs(each.target)) + square / 2
        slope += each.transposed @ pull
        terms += _SQUARES_SHARE * math.sqrt(factor * square) * each.lengths
    return Lagrangian(Multipliers(duals, x, residuals), constant, magnitude, slope, terms)


def weighted_quadratics(problem: Convex, duals: Vector) -> list[tuple[float, Quadratic]]:
    """The quadratics of the objective and of the rows, each with its weight in the Lagrangian."""
    coefficients = problem.coefficients
    own = [(problem.factor, term) for term in coefficients.quadratics]
    rows = [(-float(duals[row]), curve) for row, curve in coefficients.curves.items()]
    return [(weight, term) for weight, term in own + rows if weight]


def _within_weights(duals: Vector, load: Vector, elastic: Elastic) -> tuple[Vector, float]:
    """Multipliers beyond a group's weight pay for its whole cap, or shrink if it has none."""
    over = load > elastic.weight
    load, weight, cap = load[over], elastic.weight[over], elastic.cap[over]
    endless, kept = np.isinf(cap), np.ones(len(elastic.cap))
    kept[over] = np.where(endless, weight / load, 1.0)
    return duals * kept[elastic.group], float(np.where(endless, 0.0, cap) @ (load - weight))
