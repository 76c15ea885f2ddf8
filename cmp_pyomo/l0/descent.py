"""What the four algorithms share: the box, the zero tolerance, the step and the record."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.checks import number
from cmp_pyomo.core.constants import INFINITY, TIE
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.frontends.array_input import as_bounds
from cmp_pyomo.l0.functions import Function

ZERO_TOLERANCE = 1e-6
"""The paper's own."""
SAFE = 0.99
"""The default step, as a share of 1/L."""
_CURVATURE_ROUNDING = 3e-5
"""A curvature measured from two gradients may be too large by this share."""
_POINT_ROUNDING = 3e-14
"""The relative error of a point after a step, which a measured curvature must forgive."""
_SHORTEST, _LONGEST = 1e-30, 1e30
"""The range of a line search."""


@dataclass(frozen=True, eq=False, repr=False)
class Descent:
    """One run of an algorithm. `x` is its answer, and `iterates` has a row for every point."""

    x: Vector
    objective: float
    """With the count."""
    base_objective: float
    count: int
    objectives: Vector
    """Each f_i at `x`."""
    iterates: Vector
    values: Vector
    """`objective` at each iterate."""
    base_values: Vector
    steps: Vector
    """The t that led from each iterate to the next."""
    minimizers: Vector
    """A row for each local minimiser that was met. Algorithm 4 certifies none."""
    stop_reason: str

    def __repr__(self) -> str:
        figures = f"objective={self.objective:.8g}, count={self.count}"
        return f"Descent({self.stop_reason}, {figures}, iterations={len(self.steps)})"


@dataclass(frozen=True, eq=False)
class Domain:
    """A box, in which values within the zero tolerance are zero."""

    lower: Vector
    upper: Vector
    zero_tolerance: float

    @classmethod
    def of(cls, size: int, bounds: Any, zero_tolerance: float) -> "Domain":
        lower, upper = as_bounds(bounds, size)
        for j in np.flatnonzero(~((lower <= upper) & (lower < INFINITY) & (upper > -INFINITY)))[:1]:
            raise InputError(
                f"The bounds of variable {j} are {lower[j]:g} and {upper[j]:g}. "
                "Give lower <= upper."
            )
        return cls(lower, upper, number("zero_tolerance", zero_tolerance, least=0))

    def snap(self, x: Vector) -> Vector:
        return np.where(np.abs(x) <= self.zero_tolerance, 0.0, x)

    def project(self, x: Vector) -> Vector:
        inside = np.clip(x, self.lower, self.upper)
        return np.clip(self.snap(inside), self.lower, self.upper)

    def blocked(self, x: Vector) -> tuple[Mask, Mask]:
        """Where `x` cannot fall, and where it cannot rise."""
        return x <= self.lower, x >= self.upper

    def slope(self, x: Vector, gradient: Vector) -> Vector:
        """The projected gradient: without what only presses against a bound."""
        floor, ceiling = self.blocked(x)
        return np.where((floor & (gradient > 0)) | (ceiling & (gradient < 0)), 0.0, gradient)


class Stride:
    """Gradient steps of the user's length, of just under 1/L, or of a length searched for."""

    def __init__(self, f: Function, domain: Domain, step: float | str | None) -> None:
        self._f, self._domain, known = f, domain, f.lipschitz
        self._searches = step == "line_search" or (step is None and not known)
        self.length = SAFE / known if known else 1.0
        if step is not None and not self._searches:
            self.length = number('step (a number, or "line_search")', step, above=0)
            if known and self.length * known > 1 + TIE:
                raise self._too_long(f"is {known:.6g}", known)

    def take(self, x: Vector, gradient: Vector, moving: Mask) -> Vector:
        """x − t P∇f on the box, with P keeping the `moving` coordinates."""
        domain = self._domain
        self.length = min(2 * self.length, _LONGEST) if self._searches else self.length
        while True:
            new = np.clip(x - self.length * gradient * moving, domain.lower, domain.upper)
            curvature = self._curvature(x, gradient, new)
            if curvature * self.length <= 1 + _CURVATURE_ROUNDING:
                return domain.project(new)
            if not self._searches or self.length < _SHORTEST:
                self._f(new)
                raise self._too_long(f"is at least {curvature:.6g}", curvature)
            self.length /= 2

    def _curvature(self, x: Vector, gradient: Vector, new: Vector) -> float:
        """A lower bound on L from two gradients, which unlike two values does not cancel.

        For convex f, a step t that it keeps under 1/t does not raise f.
        """
        move = new - x
        size = float(move @ move)
        if not size or (self._f.lipschitz and not self._searches):
            return 0.0
        if not np.isfinite(self._f.trial(new)):
            return np.inf
        noise = _POINT_ROUNDING * float(np.linalg.norm(x) * np.sqrt(size)) / self.length
        return (float((self._f.gradient(new) - gradient) @ move) - noise) / size

    def _too_long(self, words: str, lipschitz: float) -> InputError:
        if self._searches:
            return InputError(
                "No step is short enough: the objective is not smooth here, or its gradient is "
                "wrong. Check the gradient, or use algorithm4, which takes subgradients."
            )
        return InputError(
            f"The step {self.length:g} is too long: it must be below 1/L, and L {words}. "
            f'Give a step under {1 / lipschitz:.4g}, or step="line_search".'
        )
