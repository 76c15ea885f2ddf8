"""The data that `adjust` lets change, as a Spec holds it.

Each datum is a column, with a soft row that holds it at its present value. The model's rows have
that column wherever they had the number, so a datum that multiplies a variable makes a product.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Mask, Matrix, Vector
from cmp_pyomo.core.products import Products
from cmp_pyomo.core.recount import Tally
from cmp_pyomo.core.spec import Objective, Rows, Spec
from cmp_pyomo.core.switches import Switch
from cmp_pyomo.core.terms import Quadratic, Smooth

_ROUNDING = 1e-13
"""A new value this near to one of twelve digits, relatively, is that one."""


@dataclass(frozen=True, eq=False)
class Data:
    """Where the data of a Spec are. It does not refer to the Spec, so both can be freed."""

    own_rows: Indices
    """The row that holds each datum."""
    columns: Indices
    was: Vector
    conditions: Indices
    rows: Rows
    """All those of the Spec."""

    @classmethod
    def of(cls, spec: Spec) -> "Data":
        if spec not in _KNOWN:
            own, rows = spec.data_rows, spec.rows
            columns = rows.matrix.indices[rows.matrix.indptr[own]].astype(np.int64)
            _KNOWN[spec] = cls(own, columns, rows.lower[own], spec.conditions.of_row[own], rows)
        return _KNOWN[spec]

    def __len__(self) -> int:
        return len(self.was)

    @cached_property
    def is_datum(self) -> Mask:
        """For each column."""
        return np.isin(np.arange(self.rows.matrix.shape[1]), self.columns)

    @cached_property
    def curves(self) -> dict[int, Smooth]:
        """The curved terms in which a datum stands. A row's switch is none."""
        own = self.rows.switched_on().curves if len(self) else {}
        return {i: c for i, c in own.items() if self.is_datum[c.columns].any()}

    @cached_property
    def products(self) -> Products:
        """All the entries of those that are quadratic."""
        return Products.of({i: c for i, c in self.curves.items() if isinstance(c, Quadratic)})

    @cached_property
    def others(self) -> dict[int, Smooth]:
        """Those that are Nonlinear."""
        return {i: c for i, c in self.curves.items() if not isinstance(c, Quadratic)}

    @cached_property
    def in_curves(self) -> Matrix:
        """Rows by data: positive where the datum stands in the row's curved term."""
        own, others = self.products, self.others
        rows = [own.row, own.row, *(np.full(len(c.columns), i) for i, c in others.items())]
        columns = np.concatenate([own.first, own.second, *(c.columns for c in others.values())])
        entries = np.ones(len(columns)), (np.concatenate(rows), columns)
        return sp.csr_array(entries, shape=self.rows.matrix.shape)[:, self.columns]

    def slopes(self, x: Vector, weights: Vector) -> Vector:
        """How fast the rows' curved terms, summed with these weights, rise with each datum."""
        own, total = self.products, np.zeros(len(x))
        for one, other in ((own.first, own.second), (own.second, own.first)):
            total += np.bincount(one, weights[own.row] * own.factor * x[other], len(x))
        for i, curve in self.others.items():
            if weights[i]:
                total[curve.columns] += weights[i] * curve.gradient(x)
        return np.asarray(total[self.columns])

    def unchanged(self, x: Vector) -> Vector:
        """`x`, with each datum at its present value."""
        x = x.copy()
        x[self.columns] = self.was
        return x


_KNOWN: WeakKeyDictionary[Spec, Data] = WeakKeyDictionary()


def has_curved_data(spec: Spec) -> bool:
    """Whether a datum stands in a product or a function, in a row or in the objective."""
    data = Data.of(spec)
    in_objective = (data.is_datum[term.columns].any() for term in spec.objective.terms)
    return bool(len(data) and (data.curves or any(in_objective)))


def with_constants(spec: Spec, x: Vector, free: Mask | None = None) -> Spec:
    """`spec` where every datum is a number again, the one in `x`, but for the `free` ones.

    All rows and columns keep their places. Those data stand only in their own rows, and are fixed.
    """
    data, rows, own = Data.of(spec), spec.rows, spec.variables
    known = data.is_datum.copy()
    if free is not None:
        known[data.columns[free]] = False
    matrix, shift, curves = _substituted(rows.matrix, data.products, data.others, x, known)
    held = np.isin(np.arange(len(rows)), data.own_rows)
    matrix = matrix + sp.diags_array(1.0 * held) @ rows.matrix @ sp.diags_array(1.0 * known)
    shift[held] = 0.0
    for i, curve in rows.curves.items():
        if isinstance(curve, Switch):
            slopes = np.where(known[curve.columns], 0.0, curve.slopes)
            curves[i] = replace(curve, slopes=slopes, rest=curve.rest - shift[i])
        elif i not in data.curves:
            curves[i] = curve
    lower, upper = (np.where(known, x, end) for end in (own.lower, own.upper))
    rows = replace(rows, lower=rows.lower - shift, upper=rows.upper - shift)
    return replace(
        spec,
        variables=replace(own, lower=lower, upper=upper),
        rows=replace(rows, matrix=sp.csr_array(matrix), curves=curves),
        objectives=tuple(_objective(objective, x, known) for objective in spec.objectives),
    )


def _objective(old: Objective, x: Vector, known: Mask) -> Objective:
    own = [t for t in old.terms if isinstance(t, Smooth) and known[t.columns].any()]
    terms = [term for term in old.terms if term not in own]
    matrix, constant = sp.csr_array([old.linear]), old.constant
    for term in (*own, None):
        products = Products.of({0: term} if isinstance(term, Quadratic) else {})
        others = {} if term is None or isinstance(term, Quadratic) else {0: term}
        matrix, shift, curves = _substituted(matrix, products, others, x, known)
        constant += shift[0]
        terms += curves.values()
    return Objective(matrix.toarray().ravel(), float(constant), tuple(terms), old.sign)


def _substituted(
    matrix: Matrix, products: Products, others: dict[int, Any], x: Vector, known: Mask
) -> tuple[Matrix, Vector, dict[int, Smooth]]:
    """The linear part, the constant and the curved term of each row, with `known` columns at x."""
    products = products.swapped(known[products.second])
    linear = products.take(known[products.first])
    entries = linear.factor * x[linear.first], (linear.row, linear.second)
    matrix = matrix + sp.csr_array(entries, shape=matrix.shape)
    shift = matrix @ np.where(known, x, 0.0)
    curves: dict[int, Smooth] = {**products.take(~known[products.first]).curves()}
    if others:
        terms = []
        for i, curve in others.items():
            constant, line, rest = curve.given(x, known)
            shift[i] += constant
            terms += [(i, j, slope) for j, slope in line.items()]
            curves |= {} if rest is None else {i: rest}
        *places, slopes = np.reshape(terms, (-1, 3)).T
        matrix = matrix + sp.csr_array((slopes, np.array(places, dtype=int)), shape=matrix.shape)
    matrix = sp.csr_array(matrix)
    matrix.data[known[matrix.indices]] = 0.0
    matrix.eliminate_zeros()
    return matrix, shift, curves


def as_changed(spec: Spec, tally: Tally) -> tuple[Spec, Tally]:
    """The model as the user would see it with the changes made, and the point's figures in it."""
    if not len(spec.data_rows):
        return spec, tally
    changed = with_constants(spec, tally.x)
    return changed, replace(tally, row_values=changed.rows.values(tally.x))


def change_lines(spec: Spec, tally: Tally) -> Iterator[tuple[Any, ...]]:
    """The lines of a Result's `changes`."""
    data = Data.of(spec)
    for k in np.flatnonzero(tally.row_violated[data.own_rows]).tolist():
        family = spec.families[spec.conditions.family[data.conditions[k]]]
        now = float(tally.x[data.columns[k]])
        short = float(f"{now:.12g}") + 0.0
        now = short if abs(short - now) <= _ROUNDING * abs(now) else now
        yield spec.variables.labels[data.columns[k]].name, data.was[k], now, family.name
