"""A Reading in which some Params and fixed variables are columns, and no longer numbers.

The rows that have any are read again from copies of their expressions, in which a stand-in variable
takes the place of each. So the user's model is not touched, not even for a moment.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.core.expr.visitor import (
    ExpressionReplacementVisitor,
    identify_mutable_parameters,
    identify_variables,
)
from pyomo.repn import generate_standard_repn

from cmp_pyomo.core.arrays import Vector, widen
from cmp_pyomo.core.collector import collector_paused
from cmp_pyomo.core.errors import UnsupportedError
from cmp_pyomo.core.labels import Labels, ParamLabel
from cmp_pyomo.core.logic import Logic
from cmp_pyomo.core.nonlinear import curve_of
from cmp_pyomo.core.products import Products
from cmp_pyomo.core.source import Members, Reading, open_ends
from cmp_pyomo.core.spec import Objective, Rows, Variables
from cmp_pyomo.core.terms import Smooth
from cmp_pyomo.frontends.pyomo_members import active
from cmp_pyomo.frontends.pyomo_reader import _bounded_parts, active_constraints

_OPEN_END = 1e-6
"""A Param that must be positive, or negative, stays at least this share of its value."""


@collector_paused()
def with_data_columns(
    model: Any, reading: Reading, families: Sequence[Members], soft: set[int]
) -> Reading:
    """The data are fixed no longer, and their bounds are the values that they may take.

    `soft` has the numbers of the members that are softened.
    """
    return _Rereader(model, _with_columns(reading, families), families).finished(soft)


def _with_columns(reading: Reading, families: Sequence[Members]) -> Reading:
    pairs = [pair for f in families for pair in zip(f.objects, f.labels.items, strict=True)]
    params = {id(member): (member, label) for member, label in pairs if member.ctype is pyo.Param}
    domains = np.array([_domain(member) for member, _ in params.values()]).reshape(-1, 3)
    own, count = reading.variables, len(params)
    variables = Variables(
        np.append(own.lower, domains[:, 0]),
        np.append(own.upper, domains[:, 1]),
        np.append(own.integer, domains[:, 2] > 0),
        own.labels + Labels([ParamLabel(*label) for _, label in params.values()]),
    )
    ids = np.append(reading.column_ids, np.array(list(params), dtype=np.int64))
    is_datum = np.isin(ids, np.concatenate([family.ids for family in families]))
    return replace(
        reading,
        variables=variables,
        rows=replace(reading.rows, matrix=widen(reading.rows.matrix, len(ids))),
        objective=replace(reading.objective, linear=np.pad(reading.objective.linear, (0, count))),
        column_ids=ids,
        binary=np.append(reading.binary, (domains == (0, 1, 1)).all(axis=1)),
        fixed=np.where(is_datum, np.nan, np.pad(reading.fixed, (0, count), constant_values=np.nan)),
        objects=[*reading.objects, *(member for member, _ in params.values())],
    )


def _domain(param: Any) -> tuple[float, float, float]:
    """Its least and greatest values, and 1 if it is whole."""
    domain = param.parent_component().domain
    if not domain.isdiscrete() and domain.bounds() == (None, None):
        return -math.inf, math.inf, 0
    low, high, step = domain.get_interval()
    if step not in (0, 1) or (step and param.value % 1):
        raise UnsupportedError(
            f"The domain of `{param.name}` is neither an interval nor a range of integers, so it "
            "cannot be adjusted. Exclude it, or declare it within a range."
        )
    low, high = (
        infinite if end is None else end if end in domain else end + _OPEN_END * (param.value - end)
        for end, infinite in ((low, -math.inf), (high, math.inf))
    )
    return low, high, step


class _Rereader:
    def __init__(self, model: Any, reading: Reading, families: Sequence[Members]) -> None:
        self._model, self._reading = model, reading
        self._column = {key: j for j, key in enumerate(reading.column_ids.tolist())}
        keys = {key: None for family in families for key in family.ids.tolist()}
        self._stand_ins = pyo.Var(range(len(keys)), dense=True)
        self._stand_ins.construct()
        swaps = dict(zip(keys, self._stand_ins.values(), strict=True))
        self._column |= {id(new): self._column[key] for key, new in swaps.items()}
        self._copy = ExpressionReplacementVisitor(swaps, remove_named_expressions=True)
        self._entries: list[tuple[int, int, float]] = []
        self._products: list[tuple[int, int, int, float]] = []
        self._curves: dict[int, Smooth] = {}
        self._ends: dict[int, tuple[float, float]] = {}
        self._ids, self._labels = reading.row_ids.tolist(), list(reading.rows.labels.items)
        self._origin = list(range(len(self._ids)))

    def finished(self, soft: set[int]) -> Reading:
        parts = (p for row in active_constraints(self._model) for p in _bounded_parts(row))
        for row, part in enumerate(parts):  # The Reading's first rows are these, in this order.
            self._reread(row, *part)
        variables, objective = self._variables(soft), self._objective()
        ids = np.array(self._ids, dtype=np.int64)
        return replace(
            self._reading,
            variables=variables,
            rows=self._rows(),
            objective=objective,
            row_ids=ids,
            logic=self._logic(),
        )

    def _swapped(self, expression: Any) -> Any:
        if expression is None or type(expression) in (int, float):
            return expression
        return self._copy.walk_expression(expression)

    def _reread(self, row: int, lower: Any, body: Any, upper: Any) -> None:
        low, new = self._swapped(lower), self._swapped(body)
        high = low if upper is lower else self._swapped(upper)
        if low is lower and new is body and high is upper:
            return
        for k, (expression, *ends) in enumerate(_one_body_each(low, new, high)):
            self._write(
                self._new_row(self._ids[row], self._labels[row], row) if k else row,
                expression,
                *ends,
            )

    def _variables(self, soft: set[int]) -> Variables:
        """A bound with a datum becomes a row with the variable's name; if soft, its number too."""
        own = self._reading.variables
        lower, upper = own.lower.copy(), own.upper.copy()
        for j, variable in enumerate(self._reading.objects):
            if variable.ctype is not pyo.Var:
                continue
            key, before = id(variable) if id(variable) in soft else 0, len(self._ids)
            for is_upper, end in enumerate((variable._lb, variable._ub)):
                if (new := self._swapped(end)) is end or pyo.is_fixed(new):
                    continue
                row = self._new_row(key, own.labels[j], -1)
                ends = (-math.inf, 0.0) if is_upper else (0.0, math.inf)
                self._write(row, self._swapped(variable) - new, *ends)
                widest = variable.domain.bounds()[is_upper]
                (upper if is_upper else lower)[j] = (
                    -ends[1 - is_upper] if widest is None else widest
                )
            if key and len(self._ids) > before:  # Then all its bounds must be among its rows.
                self._write(self._new_row(key, own.labels[j], -1), variable, lower[j], upper[j])
                whole = self._reading.binary[j]
                lower[j], upper[j] = (0.0, 1.0) if whole else (-math.inf, math.inf)
        return replace(own, lower=lower, upper=upper)

    def _objective(self) -> Objective:
        old = self._reading.objective
        for objective in active(self._model, pyo.Objective):
            if (new := self._swapped(objective.expr)) is not objective.expr:
                repn, linear = generate_standard_repn(new), np.zeros(len(old.linear))
                coefficients = np.array(repn.linear_coefs, dtype=float)
                np.add.at(linear, self._columns(repn.linear_vars), coefficients)
                terms = () if repn.is_linear() else (curve_of(repn, self._columns),)
                own = Objective(linear, float(repn.constant), terms, old.sign)
                return own if old.sign > 0 else own.scaled(-1.0)
        return old

    def _logic(self) -> Logic:
        """The second half of a range is in the same Disjunct as the first."""
        logic, curved = self._reading.logic, {*self._curves, *(p[0] for p in self._products)}
        halves: dict[int, list[int]] = {}
        for row, origin in enumerate(self._origin):
            halves.setdefault(origin, []).append(row)
        indicators = [old._replace(row=row) for old in logic.indicators for row in halves[old.row]]
        names = [self._labels[each.row].name for each in indicators if each.row in curved]
        for constraint in active(self._model, pyo.LogicalConstraint):
            used = (
                *identify_mutable_parameters(constraint.expr),
                *identify_variables(constraint.expr),
            )
            names += [constraint.name for member in used if id(member) in self._copy.substitute]
        for name in names:
            raise UnsupportedError(
                f"`{name}` has adjusted data, which logic takes only as limits and constants of "
                "linear rows. Exclude those data from adjust."
            )
        return replace(logic, indicators=indicators)

    def _new_row(self, key: int, label: Any, origin: int) -> int:
        self._ids.append(key)
        self._labels.append(type(label)(*label))  # The variable's very label marks a plain bound.
        self._origin.append(origin)
        return len(self._ids) - 1

    def _columns(self, variables: Sequence[Any]) -> list[int]:
        return [self._column[id(variable)] for variable in variables]

    def _write(self, row: int, expression: Any, lower: float, upper: float) -> None:
        try:
            repn = generate_standard_repn(expression)
            if repn.nonlinear_expr is not None:
                self._curves[row] = curve_of(repn, self._columns)
        except UnsupportedError as error:
            raise UnsupportedError(
                f"`{self._labels[row].name}` uses adjusted data in a way that cannot be solved. "
                f"Exclude those data from adjust. {error}"
            ) from error
        terms = zip(self._columns(repn.linear_vars), repn.linear_coefs, strict=True)
        self._entries += [(row, j, factor) for j, factor in terms]
        if repn.nonlinear_expr is None:
            for pair, factor in zip(repn.quadratic_vars, repn.quadratic_coefs, strict=True):
                first, second = self._columns(pair)
                self._products.append((row, first, second, factor))
        self._ends[row] = lower - repn.constant, upper - repn.constant

    def _rows(self) -> Rows:
        old, count = self._reading.rows, len(self._ids)
        matrix, new = old.matrix.tocoo(), np.array(self._entries).reshape(-1, 3)
        stays = ~np.isin(matrix.row, list(self._ends))
        places = (
            np.append(part[stays], new[:, k].astype(np.int64))
            for k, part in enumerate((matrix.row, matrix.col))
        )
        entries = np.append(matrix.data[stays], new[:, 2]), tuple(places)
        whole = sp.csr_array(entries, shape=(count, matrix.shape[1]))
        whole.eliminate_zeros()
        ends: Vector = np.pad([old.lower, old.upper], ((0, 0), (0, count - len(old))))
        ends[:, list(self._ends)] = np.reshape(list(self._ends.values()), (-1, 2)).T
        *columns, factors = np.array(self._products).reshape(-1, 4).T
        row, first, second = (part.astype(np.int64) for part in columns)
        curves = {i: curve for i, curve in old.curves.items() if i not in self._ends}
        curves |= {**self._curves, **Products(row, first, second, factors).curves()}
        big_m = {
            i: old.big_m[origin] for i, origin in enumerate(self._origin) if origin in old.big_m
        }
        return Rows(whole, *open_ends(*ends), Labels(self._labels), curves, big_m)


def _one_body_each(low: Any, body: Any, high: Any) -> Iterator[tuple[Any, float, float]]:
    """low <= body <= high as rows whose ends are numbers."""
    low_moves, high_moves = (end is not None and not pyo.is_fixed(end) for end in (low, high))
    if low_moves and high is low:
        yield body - low, 0.0, 0.0
        return
    if low_moves:
        yield body - low, 0.0, math.inf
    if high_moves:
        yield body - high, -math.inf, 0.0
    least = -math.inf if low is None or low_moves else pyo.value(low)
    most = math.inf if high is None or high_moves else pyo.value(high)
    if not (low_moves or high_moves) or math.isfinite(least) or math.isfinite(most):
        yield body, least, most
