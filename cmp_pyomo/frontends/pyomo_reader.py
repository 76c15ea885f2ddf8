"""A Pyomo model, read into arrays and terms. The model is not changed."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.core.expr import RangedExpression
from pyomo.repn import generate_standard_repn

from cmp_pyomo.core.errors import InputError, UnsupportedError
from cmp_pyomo.core.labels import Label, Labels
from cmp_pyomo.core.logic import Logic
from cmp_pyomo.core.nonlinear import curve_of
from cmp_pyomo.core.source import Reading, open_ends
from cmp_pyomo.core.spec import Objective, Rows, Variables
from cmp_pyomo.core.terms import Smooth
from cmp_pyomo.frontends.pyomo_big_m import given_big_m
from cmp_pyomo.frontends.pyomo_checks import (
    check_components,
    check_connectors,
    check_constraint,
    check_variable,
)
from cmp_pyomo.frontends.pyomo_logic import read_logic
from cmp_pyomo.frontends.pyomo_members import Owners, active, has_logic, softened_with


class Labeller:
    """Labels the members of a model, and works out each component's name only once."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self._seen: dict[int, tuple[str, tuple[Any, ...]]] = {}

    def __call__(self, member: Any) -> Label:
        component = member.parent_component()
        if id(component) not in self._seen:
            outer: tuple[Any, ...] = ()
            block = component.parent_block()
            while block is not None and block is not self._model:
                outer, block = _own_index(block) + outer, block.parent_block()
            self._seen[id(component)] = component.name, outer
        name, outer = self._seen[id(component)]
        own = _own_index(member)
        return Label(name, own, outer + own)


def _own_index(member: Any) -> tuple[Any, ...]:
    index = member.index()
    return () if index is None else index if type(index) is tuple else (index,)


def active_constraints(block: Any) -> Iterator[Any]:
    return active(block, pyo.Constraint)


def read_model(model: Any, named_variables: Iterable[Any] = ()) -> Reading:
    """Columns are the variables of the active blocks, then any other that is named or used."""
    check_components(model)
    reader = _Reader(model)
    reader.columns([*active(model, pyo.Var), *named_variables])
    for constraint in active_constraints(model):
        reader.add_constraint(constraint)
    return reader.finish()


class _Reader:
    def __init__(self, model: Any) -> None:
        self._model = model
        self._label = Labeller(model)
        self._variables: list[Any] = []
        self._column: dict[int, int] = {}
        self.sources: list[Any] = []
        self._data: list[float] = []
        self._indices: list[int] = []
        self._starts = [0]
        self._ends: list[tuple[float, float]] = []
        self._curves: dict[int, Smooth] = {}

    def columns(self, variables: Any) -> list[int]:
        try:
            return list(map(self._column.__getitem__, map(id, variables)))
        except KeyError:
            for variable in variables:
                if id(variable) not in self._column:
                    self._column[id(variable)] = len(self._variables)
                    self._variables.append(variable)
            return self.columns(variables)

    def add_constraint(self, constraint: Any) -> None:
        check_constraint(constraint)
        try:
            for lower, body, upper in _bounded_parts(constraint):
                repn = generate_standard_repn(body)
                if not repn.is_linear():
                    self._curves[len(self.sources)] = self._curve(repn, constraint)
                self._data.extend(repn.linear_coefs)
                self._indices.extend(self.columns(repn.linear_vars))
                self._starts.append(len(self._data))
                constant = repn.constant if math.isfinite(repn.constant) else math.nan
                low = -math.inf if lower is None else pyo.value(lower)
                high = math.inf if upper is None else pyo.value(upper)
                self._ends.append((low - constant, high - constant))
                self.sources.append(constraint)
        except InputError:
            raise
        except (ValueError, ArithmeticError, TypeError) as error:
            check_connectors(constraint)
            raise _unreadable(constraint, error) from error

    def add_sum(self, source: Any, columns: Sequence[int], lower: float, upper: float) -> int:
        self._data.extend([1.0] * len(columns))
        self._indices.extend(columns)
        self._starts.append(len(self._data))
        self._ends.append((lower, upper))
        self.sources.append(source)
        return len(self.sources) - 1

    def finish(self) -> Reading:
        logic, named, members = Logic(), self.sources, self.sources
        if has_logic(self._model):
            owners = Owners(self._model)
            logic = read_logic(self._model, self, owners)
            named = [owners(source) for source in self.sources]
            members = [softened_with(source) for source in self.sources]
        sign, repn, curve = self._objective()
        priced = self.columns(repn.linear_vars)
        found, n = self._variables, len(self._variables)
        linear = np.zeros(n)
        np.add.at(linear, priced, np.array(repn.linear_coefs, dtype=float))
        objective = Objective(linear, float(repn.constant), (curve,) if curve else (), sign)
        parts = np.array(self._data, dtype=float), np.array(self._indices, dtype=int), self._starts
        matrix = sp.csr_array(parts, shape=(len(self.sources), n))
        matrix.eliminate_zeros()
        ends = open_ends(*np.array(self._ends, dtype=float).reshape(-1, 2).T)
        labels = Labels([self._label(owner) for owner in named])
        return Reading(
            self._read_variables(),
            Rows(matrix, *ends, labels, self._curves, given_big_m(self._model, self.sources)),
            objective if sign > 0 else objective.scaled(-1.0),
            np.array([id(member) for member in members], dtype=np.int64),
            np.array([id(variable) for variable in found], dtype=np.int64),
            np.array([v.ctype is pyo.BooleanVar or v.is_binary() for v in found], dtype=bool),
            np.array([_fixed_value(v) if v.fixed else math.nan for v in found], dtype=float),
            found,
            logic,
        )

    def _objective(self) -> tuple[float, Any, Smooth | None]:
        found = list(active(self._model, pyo.Objective))
        if len(found) > 1:
            raise UnsupportedError(
                f"`{found[0].name}` and `{found[1].name}` are both active objectives. "
                "Deactivate all but one."
            )
        if not found:
            return 1.0, generate_standard_repn(0.0), None
        try:
            repn = generate_standard_repn(found[0].expr)
        except (ValueError, ArithmeticError, TypeError) as error:
            raise _unreadable(found[0], error) from error
        curve = None if repn.is_linear() else self._curve(repn, found[0])
        return 1.0 if found[0].sense == pyo.minimize else -1.0, repn, curve

    def _curve(self, repn: Any, owner: Any) -> Smooth:
        if not np.isfinite(np.array(repn.quadratic_coefs, dtype=float)).all():
            raise InputError(f"`{owner.name}` has a NaN or infinite coefficient. Make it finite.")
        return curve_of(repn, self.columns)

    def _read_variables(self) -> Variables:
        bounds: list[tuple[float, float]] = []
        integer = []
        for variable in self._variables:
            if variable.model() is not self._model.model():
                raise InputError(
                    f"`{variable.name}` belongs to another model. Declare it on this one."
                )
            if variable.ctype is pyo.BooleanVar:
                bounds.append((0.0, 1.0))
                integer.append(True)
                continue
            check_variable(variable)
            whole = variable.is_integer()
            if not whole and not variable.is_continuous():
                raise UnsupportedError(
                    f"The domain of `{variable.name}` is neither an interval nor a range of "
                    "integers. Model its values with binary variables."
                )
            try:
                low, high = variable.bounds
            except (ValueError, TypeError) as error:
                raise _unreadable(variable, error) from error
            bounds.append((-math.inf if low is None else low, math.inf if high is None else high))
            integer.append(whole)
        ends = open_ends(*np.array(bounds, dtype=float).reshape(-1, 2).T)
        labels = Labels([self._label(variable) for variable in self._variables])
        return Variables(*ends, np.array(integer, dtype=bool), labels)


def _bounded_parts(constraint: Any) -> list[tuple[Any, Any, Any]]:
    expression = constraint.expr
    if type(expression) is RangedExpression:
        lower, body, upper = expression.args
        if not (pyo.is_fixed(lower) and pyo.is_fixed(upper)):
            below = (lower, body, None) if pyo.is_fixed(lower) else (0.0, body - lower, None)
            above = (None, body, upper) if pyo.is_fixed(upper) else (None, body - upper, 0.0)
            return [below, above]
        return [(lower, body, upper)]
    return [constraint.to_bounded_expression()]


def _fixed_value(variable: Any) -> float:
    if variable.value is None or not math.isfinite(variable.value):
        raise InputError(f"`{variable.name}` is fixed at {variable.value}. Fix it at a number.")
    return float(variable.value)


def _unreadable(member: Any, error: Exception) -> InputError:
    cause = " ".join(str(error).split()).rstrip(".")
    if "CountIfExpression" in cause:
        return UnsupportedError(
            f"`{member.name}` uses count_if, which cannot be read. State it as a "
            "LogicalConstraint with atleast, atmost or exactly."
        )
    return InputError(
        f"Cannot read `{member.name}`: {cause}. "
        "Give each of its Params and fixed variables a finite value."
    )
