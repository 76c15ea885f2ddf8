"""Algorithms 1 to 4. Each moves the nonzero coordinates only, so a zero stays a zero."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.checks import finite_array, flag, number, whole_number
from cmp_pyomo.core.constants import TIE
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.l0.descent import SAFE, ZERO_TOLERANCE, Descent, Domain, Stride
from cmp_pyomo.l0.functions import Function, as_function, as_functions
from cmp_pyomo.l0.scalarizations import Gerstewitz, Scalarization, WeightedSum

_ALONE = WeightedSum([1.0])
_FIRST_MOVE = 0.1
"""With no step and no L, Algorithm 4 first moves by this share of the start's length."""


def algorithm1(
    f: Any,
    start: Any,
    *,
    penalty: float = 1.0,
    step: float | str | None = None,
    bounds: Any = None,
    zero_tolerance: float = ZERO_TOLERANCE,
    tolerance: float = 1e-8,
    max_iterations: int = 100_000,
    variables: Any = None,
) -> Descent:
    """A local minimiser of f + penalty · ‖·‖₀, by x ← x − t P∇f until ‖P∇f‖ <= `tolerance`.

    `f` is a Function, a pair (value, gradient), or a Pyomo expression in `variables`. `step` is
    a number below 1/L or "line_search"; by default it follows from L where that is known.
    `bounds` is (lower, upper). A coordinate within `zero_tolerance` of zero becomes zero.
    """
    x = finite_array("start", start)
    fs, domain = [as_function(f, len(x), variables)], Domain.of(len(x), bounds, zero_tolerance)
    return _descend(_Path(fs, _ALONE, domain, x, penalty, max_iterations), step, tolerance)


def algorithm2(
    f: Any,
    start: Any,
    *,
    penalty: float = 1.0,
    step: float | str | None = None,
    bounds: Any = None,
    zero_tolerance: float = ZERO_TOLERANCE,
    tolerance: float = 1e-8,
    max_iterations: int = 100_000,
    variables: Any = None,
) -> Descent:
    """Algorithm 1, with a step on the zero coordinates to escape from each local minimiser.

    `minimizers` has all that it met, and `x` is the best of them.
    """
    x = finite_array("start", start)
    fs, domain = [as_function(f, len(x), variables)], Domain.of(len(x), bounds, zero_tolerance)
    path = _Path(fs, _ALONE, domain, x, penalty, max_iterations)
    return _descend(path, step, tolerance, escapes=True)


def algorithm3(
    objectives: Any,
    weights: Any,
    start: Any,
    *,
    penalty: float = 1.0,
    step: float | str | None = None,
    bounds: Any = None,
    zero_tolerance: float = ZERO_TOLERANCE,
    tolerance: float = 1e-8,
    max_iterations: int = 100_000,
    variables: Any = None,
) -> Descent:
    """Algorithm 1 on the weighted sum of the `objectives`. The weights are scaled to sum to 1."""
    x = finite_array("start", start)
    fs = as_functions(objectives, len(x), variables)
    domain = Domain.of(len(x), bounds, zero_tolerance)
    mean = weights if isinstance(weights, WeightedSum) else WeightedSum(weights)
    return _descend(_Path(fs, mean, domain, x, penalty, max_iterations), step, tolerance)


def algorithm4(
    objectives: Any,
    scalarization: Scalarization,
    start: Any,
    *,
    penalty: float = 1.0,
    step: float | Callable[[int], float] | None = None,
    shrink: bool | None = None,
    bounds: Any = None,
    zero_tolerance: float = ZERO_TOLERANCE,
    tolerance: float = 1e-12,
    max_iterations: int = 10_000,
    variables: Any = None,
) -> Descent:
    """Subgradient steps x ← x − t P Jᵀg on φ(f_1 + count, …, f_m + count). `x` is the best point.

    `step` is a number, or a function of the iteration k. With `shrink` it is divided by √(k + 1),
    which is the default without a `step`. It stops once φ changes by at most `tolerance`.
    """
    if not isinstance(scalarization, Gerstewitz | WeightedSum):
        raise InputError("The scalarization is not one. Give l0.Gerstewitz(...).")
    x = finite_array("start", start)
    fs = as_functions(objectives, len(x), variables)
    domain = Domain.of(len(x), bounds, zero_tolerance)
    path = _Path(fs, scalarization, domain, x, penalty, max_iterations)
    tolerance = number("tolerance", tolerance, least=0)
    shrinks = step is None if shrink is None else flag("shrink", shrink)
    known = [f.lipschitz for f in fs]
    while not path.is_full:
        x, k = path.iterates[-1], len(path.steps)
        weights = scalarization.subgradient(path.counted)
        direction = domain.slope(x, _combined(fs, weights).gradient(x)) * (x != 0)
        if step is None:
            step = _first_step(known, weights, x, direction)
        elif not (shrinks or callable(step)):
            _check_constant(number("step", step, above=0), known, weights)
        length = number("step", step(k) if callable(step) else step, above=0)
        length /= math.sqrt(k + 1) if shrinks else 1.0
        path.add(domain.project(x - length * direction), length)
        if abs(path.values[-1] - path.values[-2]) <= tolerance:
            return path.conclude(int(np.argmin(path.values)), [], "converged")
    return path.conclude(int(np.argmin(path.values)), [], "iteration_limit")


class _Path:
    """The iterates so far, with their values."""

    def __init__(
        self,
        functions: Sequence[Function],
        scalarization: Scalarization,
        domain: Domain,
        start: Vector,
        penalty: float,
        max_iterations: int,
    ) -> None:
        self.functions, self.scalarization, self.domain = functions, scalarization, domain
        self._penalty = number("penalty", penalty, least=0)
        self._most = whole_number("max_iterations", max_iterations)
        self.iterates: list[Vector] = []
        self.values: list[float] = []
        self._base: list[float] = []
        self.steps: list[float] = []
        self.add(domain.project(start), 0.0)
        self.steps.clear()

    @property
    def is_full(self) -> bool:
        return len(self.steps) >= self._most

    def add(self, x: Vector, step: float) -> None:
        plain = np.array([f(x) for f in self.functions])
        self.counted = plain + self._penalty * np.count_nonzero(x)
        self.iterates.append(x)
        self.steps.append(step)
        self.values.append(self.scalarization(self.counted))
        self._base.append(self.scalarization(plain))

    def conclude(self, answer: int, minimizers: Sequence[int], reason: str) -> Descent:
        iterates = np.array(self.iterates)
        x = iterates[answer].copy()
        return Descent(
            x,
            self.values[answer],
            self._base[answer],
            int(np.count_nonzero(x)),
            np.array([f(x) for f in self.functions]),
            iterates,
            np.array(self.values),
            np.array(self._base),
            np.array(self.steps),
            iterates[list(minimizers)],
            reason,
        )


def _descend(
    path: _Path, step: float | str | None, tolerance: float, escapes: bool = False
) -> Descent:
    f, domain = _combined(path.functions, path.scalarization.subgradient(path.counted)), path.domain
    stride, tolerance = Stride(f, domain, step), number("tolerance", tolerance, least=0)
    met: dict[bytes, int] = {}
    while True:
        x = path.iterates[-1]
        gradient, support = f.gradient(x), x != 0
        slope = domain.slope(x, gradient)
        is_local = np.linalg.norm(slope[support]) <= tolerance
        if is_local:
            is_new = met.setdefault(support.tobytes(), len(path.steps)) == len(path.steps)
            if not escapes or np.linalg.norm(slope) <= tolerance:
                reason = "converged"
                break
            if not is_new:
                reason = "no_escape"
                break
        if path.is_full:
            reason = "iteration_limit"
            break
        new = stride.take(x, gradient, ~support if is_local else support)
        if np.array_equal(new, x):
            reason = "no_escape" if is_local else "stalled"
            break
        path.add(new, stride.length)
    ends = [*met.values(), len(path.steps)]
    least = min(path.values[k] for k in ends)
    answer = next(k for k in ends if path.values[k] <= least + TIE * max(1.0, abs(least)))
    return path.conclude(answer, list(met.values()), reason)


def _combined(functions: Sequence[Function], weights: Vector) -> Function:
    """Σ weight · f. Its L is the same sum of theirs."""
    used = [(w, f) for w, f in zip(weights.tolist(), functions, strict=True) if w]
    return Function(
        lambda x: sum(w * f.trial(x) for w, f in used),
        lambda x: sum(w * f.gradient(x) for w, f in used),
        _lipschitz([f.lipschitz for f in functions], weights),
    )


def _lipschitz(known: Sequence[float | None], weights: Vector) -> float | None:
    used = [(w, each) for w, each in zip(weights.tolist(), known, strict=True) if w]
    return None if any(each is None for _, each in used) else sum(w * (e or 0) for w, e in used)


def _first_step(
    known: Sequence[float | None], weights: Vector, x: Vector, direction: Vector
) -> float:
    if None not in known and (largest := max(each or 0.0 for each in known)):
        return SAFE / (largest * float(weights.sum()))
    return _FIRST_MOVE * float(np.linalg.norm(x) or 1.0) / float(np.linalg.norm(direction) or 1.0)


def _check_constant(step: float, known: Sequence[float | None], weights: Vector) -> None:
    lipschitz = _lipschitz(known, weights)
    if lipschitz and step * lipschitz > 1 + TIE:
        raise InputError(
            f"The step {step:g} is too long: it must be below 1/L, and L is {lipschitz:.6g}. "
            f"Give a step under {1 / lipschitz:.4g}, or shrink=True."
        )
