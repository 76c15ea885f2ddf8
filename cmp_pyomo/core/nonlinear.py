"""A general nonlinear term: a Pyomo expression over private variables, with Params folded in."""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.core import expr as nodes
from pyomo.core.expr.calculus.diff_with_pyomo import DifferentiationException, reverse_sd
from pyomo.repn import generate_standard_repn

from cmp_pyomo.core.arrays import Indices, Mask, Matrix, Vector
from cmp_pyomo.core.errors import UnsupportedError
from cmp_pyomo.core.terms import ByColumn, Curvature, Quadratic, Smooth

_OPERATORS: tuple[tuple[type, Callable[..., Any]], ...] = (
    (nodes.ProductExpression, operator.mul),
    (nodes.DivisionExpression, operator.truediv),
    (nodes.PowExpression, operator.pow),
    (nodes.NegationExpression, operator.neg),
    (nodes.AbsExpression, abs),
)
_NUDGE = 1e-9
"""How far a point is moved off a kink, such as a norm at zero, to find a subgradient."""


@dataclass(frozen=True, eq=False)
class Nonlinear(Smooth):
    """`expression`, in which `holder.y[k]` stands for `x[columns[k]]`."""

    holder: Any
    expression: Any

    @classmethod
    def of(cls, expression: Any, variables: Sequence[Any], columns: Indices) -> "Nonlinear":
        """Detach `expression` from the model that owns its free `variables`."""
        holder = pyo.ConcreteModel()
        holder.y = pyo.Var(range(len(variables)))
        private = {id(v): holder.y[k] for k, v in enumerate(variables)}
        return cls(columns, holder, _rebuild(expression, private, pyo))

    @property
    def curvature(self) -> int:
        return Curvature.UNKNOWN

    def value(self, x: Vector) -> float:
        return float(self._evaluate([self.expression], x[self.columns])[0])

    def gradient(self, x: Vector) -> Vector:
        return self._off_kinks(self._first, x[self.columns])

    def hessian(self, x: Vector) -> Matrix:
        rows, columns, entries = self._second
        values = self._off_kinks(entries, x[self.columns])
        return sp.coo_array((values, (rows, columns)), shape=(len(self.columns),) * 2)

    def scaled(self, factor: float) -> Self:
        return replace(self, expression=factor * self.expression)

    def build(self, variables: ByColumn, library: Any) -> Any:
        theirs = {id(self.holder.y[k]): variables[j] for k, j in enumerate(self.columns)}
        return _rebuild(self.expression, theirs, library)

    def given(self, x: Vector, known: Mask) -> tuple[float, dict[int, float], Smooth | None]:
        """The constant, the slopes and the curved part that are left with `known` columns at x."""
        own = dict(zip(self.columns.tolist(), self.holder.y.values(), strict=True))
        column = {id(variable): j for j, variable in own.items()}

        def columns_of(variables: Sequence[Any]) -> list[int]:
            return [column[id(variable)] for variable in variables]

        try:
            for j in self.columns[known[self.columns]].tolist():
                own[j].fix(float(x[j]), skip_validation=True)
            repn = generate_standard_repn(self.expression)
            slopes = dict(zip(columns_of(repn.linear_vars), repn.linear_coefs, strict=True))
            return repn.constant, slopes, None if repn.is_linear() else curve_of(repn, columns_of)
        finally:
            self.holder.y.unfix()

    def _evaluate(self, expressions: Sequence[Any], y: Vector) -> Vector:
        for variable, entry in zip(self.holder.y.values(), y.tolist(), strict=True):
            variable.set_value(entry, skip_validation=True)
        return np.array([_value_or_nan(expression) for expression in expressions])

    def _off_kinks(self, expressions: Sequence[Any], y: Vector) -> Vector:
        values = self._evaluate(expressions, y)
        return values if np.isfinite(values).all() else self._evaluate(expressions, y + _NUDGE)

    def _derivatives(self, expression: Any) -> list[Any]:
        if not nodes.numvalue.is_potentially_variable(expression):
            return [0] * len(self.columns)
        try:
            found = reverse_sd(expression)
        except DifferentiationException as error:
            raise UnsupportedError(
                f"Cannot differentiate a nonlinear expression: {error} "
                'Write it with exp, log, powers and abs, or use solver="scip".'
            ) from error
        return [found.get(variable, 0) for variable in self.holder.y.values()]

    @cached_property
    def _first(self) -> list[Any]:
        return self._derivatives(self.expression)

    @cached_property
    def _second(self) -> tuple[Indices, Indices, list[Any]]:
        found = [
            (i, j, entry)
            for i, first in enumerate(self._first)
            for j, entry in enumerate(self._derivatives(first))
            if not (isinstance(entry, int | float) and entry == 0)
        ]
        rows, columns = (np.array([f[k] for f in found], dtype=np.int64) for k in (0, 1))
        return rows, columns, [f[2] for f in found]


def curve_of(repn: Any, columns_of: Callable[[list[Any]], Sequence[int]]) -> Smooth:
    """All that is not linear in a standard repn, as one term: only the whole need be convex."""
    factors = [variable for pair in repn.quadratic_vars for variable in pair]
    if repn.nonlinear_expr is not None:
        products = zip(repn.quadratic_coefs, repn.quadratic_vars, strict=True)
        whole = repn.nonlinear_expr + sum(q * a * b for q, (a, b) in products)
        used = list({id(v): v for v in (*repn.nonlinear_vars, *factors)}.values())
        return Nonlinear.of(whole, used, np.array(columns_of(used), dtype=np.int64))
    columns, local = np.unique(columns_of(factors), return_inverse=True)
    entries = np.array(repn.quadratic_coefs, dtype=float), (local[::2], local[1::2])
    half = sp.csr_array(entries, shape=(len(columns),) * 2)
    return Quadratic(columns, sp.csr_array(half + half.T))


def _value_or_nan(expression: Any) -> float:
    try:
        return float(expression() if callable(expression) else expression)
    except (ValueError, ArithmeticError, TypeError):  # Outside its domain, or complex.
        return math.nan


def _rebuild(node: Any, variables: dict[int, Any], library: Any) -> Any:
    """`node` in another library's algebra, with `variables` swapped and all else a number."""
    if id(node) in variables:
        return variables[id(node)]
    if isinstance(node, int | float | np.number) or not node.is_expression_type():
        return float(pyo.value(node))
    if isinstance(node, nodes.Expr_ifExpression):
        if not pyo.is_fixed(node.arg(0)):
            raise UnsupportedError(
                f"`{node}` branches on a variable. Model the choice with a binary variable."
            )
        return _rebuild(node.arg(1 if pyo.value(node.arg(0)) else 2), variables, library)
    arguments = [_rebuild(argument, variables, library) for argument in node.args]
    if node.is_named_expression_type():
        return arguments[0]
    if all(isinstance(argument, float) for argument in arguments):
        return float(pyo.value(node))
    if isinstance(node, nodes.SumExpression):
        return sum(arguments[1:], arguments[0])
    is_power = isinstance(node, nodes.PowExpression)
    if is_power and not isinstance(arguments[1], float) and library.__name__ == "pyscipopt":
        base, exponent = arguments  # SCIP's exponents are numbers.
        if isinstance(base, float) and base <= 0:
            raise UnsupportedError(
                f"`{node}` has a variable exponent on a base that is not positive, which SCIP "
                "cannot take. Model the cases with binary variables."
            )
        return library.exp(exponent * (math if isinstance(base, float) else library).log(base))
    for kind, apply in _OPERATORS:
        if isinstance(node, kind):
            return apply(*arguments)
    if isinstance(node, nodes.UnaryFunctionExpression) and hasattr(library, node.getname()):
        return getattr(library, node.getname())(*arguments)
    raise UnsupportedError(
        f"The function `{node.getname()}` is not supported here. "
        "Write the expression with arithmetic, powers, abs, exp, log and sqrt."
    )
