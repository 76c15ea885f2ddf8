"""The mutable Params and the fixed variables in the rows of a Pyomo model."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.core.expr.visitor import (
    identify_mutable_parameters,
    identify_variables,
    replace_expressions,
)
from pyomo.repn import generate_standard_repn

from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.details import Details
from cmp_pyomo.core.labels import Label, plain_index
from cmp_pyomo.core.source import Reading
from cmp_pyomo.core.spec import Rows, Spec


class PyomoDetails(Details):
    """The values are noted at once, since the user may change them after a solve."""

    def __init__(self, model: Any, reading: Reading, fixed: Vector, binary: Mask) -> None:
        super().__init__(fixed, binary)
        self._model, self._variables = model.model(), reading.objects
        self._components: dict[str, Any] = {}
        mutable = (p for p in self._model.component_objects(pyo.Param) if p.mutable)
        self._params = [member for param in mutable for member in param.sparse_values()]
        self._values = {id(member): member(exception=False) for member in self._params}
        columns = np.flatnonzero(~np.isnan(fixed)).tolist()
        self._column = {id(self._variables[j]): j for j in columns}

    def unfolded(self, spec: Spec) -> Rows:
        """A fixed variable that multiplies another, or stands in a curved row, stays a datum."""
        rows, value = spec.rows, self.fixed(spec)
        value[rows.matrix.indices] = np.nan
        if np.isnan(value).all():
            return rows
        uses = Counter(rows.labels.items)
        # An adjusted Param has a column of its own, which the fixed variable may multiply.
        is_plain = np.diff(rows.matrix[:, len(self._variables) :].indptr) == 0
        entries = [
            (i, j, slope)
            for i, label in enumerate(rows.labels.items)
            if uses[label] == 1 and is_plain[i] and i not in rows.curves
            for j, slope in self._fixed_terms(self._find(label))
            if not np.isnan(value[j])
        ]
        if not entries:
            return rows
        i, j, slopes = zip(*entries, strict=True)
        terms = sp.csr_array((slopes, (i, j)), shape=rows.matrix.shape, dtype=float)
        shift = terms @ np.nan_to_num(value)
        ends = {"lower": rows.lower + shift, "upper": rows.upper + shift}
        return replace(rows, matrix=rows.matrix + terms, **ends)

    def params(self, label: Label) -> Mapping[str, Any]:
        member = self._find(label) if self._values or self._column else None
        if member is None:
            return {}
        is_variable, found = member.ctype is pyo.Var, {}
        for part in (member.lower, member.upper) if is_variable else (member.expr,):
            for param in identify_mutable_parameters(part):
                if id(param) in self._values:
                    found[param.name] = self._values[id(param)]
            for variable in identify_variables(part) if self._column else ():
                if id(variable) in self._column:
                    found[variable.name] = float(self._fixed[self._column[id(variable)]])
        return found

    def index_names(self, name: str) -> Sequence[str]:
        member, names = self._named(name), list[str]()
        while member is not None and member is not self._model:
            component = member.parent_component()
            if component.is_indexed():
                names[:0] = [each for part in component.index_set().subsets() for each in _of(part)]
            member = component.parent_block()
        return names

    def _fixed_terms(self, row: Any) -> Iterator[tuple[int, float]]:
        if row is None or row.ctype is not pyo.Constraint:
            return
        fixed = [v for v in identify_variables(row.expr) if id(v) in self._column]
        if not fixed:
            return
        stand_ins = {id(variable): pyo.Var() for variable in fixed}
        for stand_in in stand_ins.values():
            stand_in.construct()
        column = {id(stand_in): self._column[key] for key, stand_in in stand_ins.items()}
        own = (id(param) for param in identify_mutable_parameters(row.expr))
        values = {key: self._values[key] for key in own if key in self._values}
        try:
            body = replace_expressions(row.body, {**values, **stand_ins})
            repn = generate_standard_repn(body, quadratic=False)
        except (ValueError, ArithmeticError, TypeError):  # The model has changed since it was read.
            return
        curved = {id(variable) for variable in repn.nonlinear_vars}
        for variable, slope in zip(repn.linear_vars, repn.linear_coefs, strict=True):
            if id(variable) in column and id(variable) not in curved:
                yield column[id(variable)], slope

    def _find(self, label: Label) -> Any:
        """The Constraint's or the Var's member, if the model still has it."""
        if label.component not in self._components:
            self._components[label.component] = self._named(label.component)
        component, index = self._components[label.component], plain_index(label.own)
        is_known = getattr(component, "ctype", None) in (pyo.Constraint, pyo.Var)
        return component[index] if is_known and index in component else None

    def _named(self, name: str) -> Any:
        try:
            return self._model.find_component(name)
        except (ValueError, TypeError, OSError):  # Pyomo cannot parse every name that it makes.
            return None


def _of(index_set: Any) -> list[str]:
    """A name for each place that the set fills. An anonymous set has none."""
    width = index_set.dimen if isinstance(index_set.dimen, int) else 1
    block, name = index_set.parent_block(), index_set.local_name
    is_named = width == 1 and block is not None and block.component(name) is index_set
    return [name if is_named else ""] * width
