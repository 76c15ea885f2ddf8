"""Ways to turn several objectives into one. Each gives a value and a subgradient at a vector y."""

from collections.abc import Callable
from typing import Any, Self, TypeAlias

import numpy as np

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.checks import finite_array
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.l0.functions import Function

_FAR = 1e30
"""A line that has not met the boundary of A this far out never does."""
_WELL_BEYOND = 3e7
"""This many times further than where it entered A, the line must still be inside."""
_ROUNDING = 1e-9
_ASSUMPTION = "A must hold every point below one of its own (A − R₊ ⊂ A)"


class WeightedSum:
    """Σ ω_i y_i. The weights are scaled to sum to 1, so a count in every y_i is counted once."""

    def __init__(self, weights: Any) -> None:
        given = finite_array("weights", weights)
        if (given < 0).any() or not given.any():
            fault = "partly negative" if (given < 0).any() else "all zero"
            raise InputError(
                f"The weights {given.tolist()} are {fault}. "
                "Give weights of at least 0, one of them positive."
            )
        self.weights: Vector = given / given.sum()

    def __call__(self, y: Any) -> float:
        return float(self.subgradient(y) @ finite_array("y", y))

    def subgradient(self, y: Any) -> Vector:
        """The weights, which are the same at every `y`."""
        _check_size("weights", len(self.weights), np.size(y))
        return self.weights.copy()

    def __repr__(self) -> str:
        return f"WeightedSum({self.weights.tolist()})"


class Gerstewitz:
    """φ(y) = inf {s : y − reference − s · direction ∈ A}, for the polyhedron A = {y : By ≤ b}.

    Without B, A is the negative orthant and φ is a maximum. `direction` is (1, …, 1) by default.
    """

    def __init__(
        self, B: Any = None, b: Any = None, *, direction: Any = None, reference: Any = None
    ) -> None:
        self._B = None if B is None else finite_array("B", B, 2)
        self._b = None if b is None else finite_array("b", b)
        self._direction = None if direction is None else finite_array("direction", direction)
        self._reference = None if reference is None else finite_array("reference", reference)
        self._gauge: Function | None = None
        if self._direction is not None and (self._direction <= 0).any():
            raise InputError(f"direction is {self._direction.tolist()}. Give positive numbers.")
        for j, row in enumerate(() if self._B is None else self._B):
            if (row < 0).any() or not row.any():
                raise InputError(
                    f"Row {j} of B is {row.tolist()}, but {_ASSUMPTION}, and be bounded along "
                    "the direction. Give rows with no negative entry and a positive one."
                )

    @classmethod
    def of_convex_set(
        cls,
        g: Callable[[Vector], float],
        subgradient: Callable[[Vector], Any],
        *,
        direction: Any = None,
        reference: Any = None,
    ) -> Self:
        """For A = {y : g(y) ≤ 0}, with g convex, nondecreasing, and negative somewhere."""
        own = cls(direction=direction, reference=reference)
        own._gauge = Function(g, subgradient)
        return own

    def __call__(self, y: Any) -> float:
        return self._solved(y)[0]

    def subgradient(self, y: Any) -> Vector:
        """One subgradient of φ at `y`."""
        return self._solved(y)[1]

    def pieces(self, signs: Vector) -> tuple[Vector, Vector]:
        """φ as the largest of slopes @ y − levels, with the reference multiplied by `signs`."""
        if self._gauge is not None:
            raise InputError(
                "A Problem needs a polyhedral A. Give Gerstewitz(B, b), with tangents of your "
                "set as the rows, or use l0.algorithm4."
            )
        direction, reference = self._line(len(signs))
        B = np.eye(len(signs)) if self._B is None else self._B
        _check_size("columns of B", B.shape[1], len(signs))
        b = np.zeros(len(B)) if self._b is None else self._b
        _check_size("entries of b", len(b), len(B))
        rates = B @ direction
        return B / rates[:, None], (b + B @ (signs * reference)) / rates

    def _line(self, size: int) -> tuple[Vector, Vector]:
        direction = np.ones(size) if self._direction is None else self._direction
        reference = np.zeros(size) if self._reference is None else self._reference
        _check_size("entries of direction", len(direction), size)
        _check_size("entries of reference", len(reference), size)
        return direction, reference

    def _solved(self, given: Any) -> tuple[float, Vector]:
        y = finite_array("y", given)
        if self._gauge is None:
            slopes, levels = self.pieces(np.ones(len(y)))
            values = slopes @ y - levels
            return float(values.max()), slopes[np.argmax(values)]
        (direction, reference), gauge = self._line(len(y)), self._gauge
        s = _crossing(lambda s: gauge.trial(y - reference - s * direction) <= 0)
        normal = gauge.gradient(y - reference - s * direction)
        if normal.min() < -_ROUNDING * np.abs(normal).max() or not normal.any():
            raise InputError(
                f"A has the outer normal {normal.tolist()} at a point of its boundary, but "
                f"{_ASSUMPTION}. Give a g that never falls as y rises, and is negative inside A."
            )
        return s, normal.clip(0) / (normal.clip(0) @ direction)


Scalarization: TypeAlias = WeightedSum | Gerstewitz


def _crossing(is_inside: Callable[[float], bool]) -> float:
    """The least s that is inside, by bisection."""
    low, high = -1.0, 1.0
    while not is_inside(high) and high < _FAR:
        high *= 2
    while is_inside(low) and low > -_FAR:
        low *= 2
    if high >= _FAR or low <= -_FAR or not is_inside(_WELL_BEYOND * high):
        raise InputError(
            f"The line through the objectives does not enter A once and stay, but {_ASSUMPTION}, "
            "and be neither empty nor the whole space. Check g."
        )
    while high - low > np.finfo(float).eps * max(abs(low), abs(high), _ROUNDING):
        middle = (low + high) / 2
        low, high = (low, middle) if is_inside(middle) else (middle, high)
    return high


def _check_size(what: str, size: int, wanted: int) -> None:
    if size != wanted:
        raise InputError(f"There are {size} {what} where {wanted} are needed. Give {wanted}.")
