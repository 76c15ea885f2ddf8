"""Objectives as the algorithms see them: a value, a gradient, and perhaps a known L."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.checks import finite_array, number
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.spec import Objective
from cmp_pyomo.core.terms import Curvature, LeastSquares, Quadratic
from cmp_pyomo.frontends.array_input import as_objective

_MOST_DENSE = 200
"""Up to this many variables, L comes from a dense eigenvalue problem."""


class Function:
    """A convex function of a NumPy vector. For Algorithm 4, `gradient` may give a subgradient.

    `lipschitz` is L, a bound on how fast the gradient changes. Without it, steps are searched for.
    """

    def __init__(
        self,
        value: Callable[[Vector], float],
        gradient: Callable[[Vector], Any],
        lipschitz: float | None = None,
    ) -> None:
        if not (callable(value) and callable(gradient)):
            raise InputError("A Function takes two callables: the value and the gradient.")
        self._value, self._gradient = value, gradient
        self._lipschitz = None if lipschitz is None else number("lipschitz", lipschitz, least=0)

    @property
    def lipschitz(self) -> float | None:
        return self._lipschitz

    def __call__(self, x: Any) -> float:
        value = self.trial(np.array(x, dtype=float, ndmin=1))
        if not np.isfinite(value):
            raise _not_finite("value", x)
        return value

    def trial(self, x: Vector) -> float:
        """The value, which may be NaN or infinite outside the function's domain."""
        try:
            with np.errstate(all="ignore"):
                value = np.asarray(self._value(x.copy()), dtype=float)
        except (OverflowError, ZeroDivisionError):
            return np.inf
        except ValueError as error:  # As `math.log` and `math.sqrt` say it.
            if "domain" not in str(error) and "expected a" not in str(error):
                raise
            return np.nan
        if value.size != 1:
            raise InputError(f"The objective gave {value.size} values. Return one number.")
        return float(value.item())

    def gradient(self, x: Any) -> Vector:
        """The gradient at `x`, which must be finite."""
        x = np.array(x, dtype=float, ndmin=1)
        with np.errstate(all="ignore"):
            gradient = np.array(self._gradient(x.copy()), dtype=float).ravel()
        if gradient.shape != x.shape:
            raise InputError(
                f"The gradient has {gradient.size} entries, and the point {x.size}. "
                "Return one for each variable."
            )
        if not np.isfinite(gradient).all():
            raise _not_finite("gradient", x)
        return gradient


class Structured(Function):
    """A Function that keeps its terms, so that a Problem can take it too."""

    def __init__(self, objective: Objective) -> None:
        super().__init__(objective.value, objective.gradient)
        self.objective = objective

    @cached_property
    def lipschitz(self) -> float | None:
        """The largest eigenvalue of the Hessian."""
        terms, n = self.objective.terms, len(self.objective.linear)
        if not all(isinstance(term, Quadratic | LeastSquares) for term in terms):
            return None

        def product(v: Vector) -> Vector:
            result = np.zeros(n)
            for term in terms:
                assert isinstance(term, Quadratic | LeastSquares)
                image = term.matrix @ v.ravel()[term.columns]
                if isinstance(term, LeastSquares):
                    image = term.matrix.T @ (2 * term.weight * image)
                result[term.columns] += image
            return result

        if n <= _MOST_DENSE:
            return float(np.linalg.eigvalsh([product(unit) for unit in np.eye(n)])[-1])
        from scipy.sparse.linalg import LinearOperator, eigsh

        start = np.random.default_rng(0).normal(size=n)
        if not product(start).any():
            return 0.0
        hessian = LinearOperator((n, n), product, dtype=float)
        return float(eigsh(hessian, 1, v0=start, return_eigenvectors=False)[0])


def quadratic(Q: Any = None, c: Any = None, constant: float = 0.0) -> Function:
    """½ xᵀQx + c·x + constant, with Q positive semidefinite. Without Q it is linear."""
    if Q is None and c is None:
        raise InputError("A quadratic needs Q, c or both.")
    Q = Q if Q is None or sp.issparse(Q) else finite_array("Q", Q, 2)
    c = None if c is None else finite_array("c", np.squeeze(c))
    read = as_objective(len(c) if Q is None else Q.shape[1], c, Q)
    return _convex(Objective(read.linear, number("constant", constant), read.terms))


def least_squares(B: Any, d: Any) -> Function:
    """‖Bx − d‖²."""
    B = B if sp.issparse(B) else finite_array("B", B, 2)
    return Structured(as_objective(B.shape[1], least_squares=(B, d)))


def as_functions(given: Any, size: int, variables: Any = None) -> list[Function]:
    """Several objectives, from a list or a mapping."""
    listed = list(given.values()) if isinstance(given, Mapping) else given
    if not isinstance(listed, Sequence) or not listed or _is_pair(listed):
        raise InputError("The objectives are not a list. Give [f1, f2, ...].")
    return [as_function(each, size, variables) for each in listed]


def as_function(given: Any, size: int, variables: Any = None) -> Function:
    """A Function, a pair (value, gradient), or a Pyomo expression or Objective in `variables`."""
    if _is_pair(given):
        given = Function(*given)
    elif hasattr(given, "is_expression_type"):
        from cmp_pyomo.l0.expressions import listed_variables, objective_of

        given = _convex(objective_of(given, listed_variables(variables)))
    if not isinstance(given, Function):
        raise InputError(
            f"A {type(given).__name__} is not an objective. Give a pair (value, gradient), "
            "l0.quadratic(...), l0.least_squares(...) or a Pyomo expression."
        )
    if isinstance(given, Structured) and len(given.objective.linear) != size:
        raise InputError(
            f"The objective has {len(given.objective.linear)} variables, and the point {size}. "
            "Give a value for each."
        )
    return given


def _is_pair(given: Any) -> bool:
    return (
        isinstance(given, tuple | list)
        and len(given) == 2
        and all(callable(part) for part in given)
        and not any(isinstance(p, Function) or hasattr(p, "is_expression_type") for p in given)
    )


def _convex(objective: Objective) -> Function:
    if any(isinstance(t, Quadratic) and t.curvature != Curvature.CONVEX for t in objective.terms):
        raise InputError("The quadratic is not convex. Give a positive semidefinite one.")
    return Structured(objective)


def _not_finite(what: str, x: Any) -> InputError:
    point = np.array2string(np.ravel(x), precision=4, threshold=8)
    return InputError(
        f"The objective's {what} is NaN or infinite at {point}. "
        "Start inside its domain, give bounds, or take a shorter step."
    )
