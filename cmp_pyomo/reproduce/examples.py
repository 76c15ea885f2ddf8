"""The functions of the second paper's examples, and their local minimisers."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import minimize

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.l0.descent import ZERO_TOLERANCE
from cmp_pyomo.l0.functions import Function, quadratic
from cmp_pyomo.l0.scalarizations import Gerstewitz

_PRECISION = {"xatol": 1e-9, "fatol": 1e-15}
_PLACES = 7
"""The decimals of a minimiser that values alone can settle."""


@dataclass(frozen=True, eq=False)
class Example:
    """Minimise φ(f_1, …, f_m) + ‖·‖₀. `window` has the range of each variable in a picture."""

    name: str
    words: str
    functions: tuple[Function, ...]
    window: tuple[tuple[float, float], ...]
    phi: Gerstewitz = field(default_factory=Gerstewitz)

    def base(self, x: Any) -> float:
        return self.phi([f(x) for f in self.functions])

    def value(self, x: Any) -> float:
        return self.base(x) + int(np.count_nonzero(x))

    @cached_property
    def minimizers(self) -> list[Vector]:
        """The minimiser on each support, where it fills it. No algorithm of the paper is used."""
        found = [np.zeros(len(self.window))]
        for support in list(product((0.0, 1.0), repeat=len(self.window)))[1:]:
            basis = np.diag(support)[:, np.flatnonzero(support)]
            start, on_support = np.ones(basis.shape[1]), lambda y, b=basis: self.base(b @ y)
            y = minimize(on_support, start, method="Nelder-Mead", options=_PRECISION).x
            if (np.abs(y) > ZERO_TOLERANCE).all():
                found.append(basis @ y.round(_PLACES))
        return found


_ALL = (
    Example(
        "4.1",
        "f = (x − ½)² + ¼ (y + 1)², plus the count.",
        (quadratic([[2, 0], [0, 0.5]], [-1, 0.5], 0.5),),
        ((-1.25, 1.5), (-2.5, 1.5)),
    ),
    Example(
        "9.1",
        "f = x² + 2y² − 2x − 2xy + 3, plus the count.",
        (quadratic([[2, -2], [-2, 4]], [-2, 0], 3),),
        ((-3.5, 3.5), (-1.0, 2.5)),
    ),
    Example(
        "9.2",
        "f1 = (x − 1)² + y² and f2 = x² + (y − 2)². With A = {y1 + y2 ≤ 0}, φ is their mean.",
        (quadratic(2 * np.eye(2), [-2, 0], 1), quadratic(2 * np.eye(2), [0, -4], 4)),
        ((-1.0, 3.5), (-1.0, 2.5)),
        Gerstewitz([[1, 1]]),
    ),
    Example(
        "9.3",
        "f1 = (x − 2)² and f2 = (x + 1)² + 1. With A the negative orthant, φ is their maximum.",
        (quadratic([[2]], [-4], 4), quadratic([[2]], [2], 2)),
        ((-1.0, 3.2),),
    ),
)
EXAMPLES = {example.name: example for example in _ALL}
