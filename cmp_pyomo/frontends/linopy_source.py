"""A `linopy.Model`, such as PyPSA builds. Its members are numbered by linopy's own labels."""

from collections.abc import Sequence
from typing import Any

import linopy
import numpy as np
import scipy.sparse as sp
from linopy.variables import ScalarVariable
from numpy.typing import NDArray

from cmp_pyomo.core.arrays import Indices, Mask, Matrix, Vector
from cmp_pyomo.core.errors import UnsupportedError
from cmp_pyomo.core.logic import Indicator
from cmp_pyomo.core.source import Members, Reading
from cmp_pyomo.core.spec import Objective
from cmp_pyomo.frontends.library_logic import Constructs
from cmp_pyomo.frontends.library_names import Grid, by_coordinates
from cmp_pyomo.frontends.library_source import (
    LibrarySource,
    Listing,
    ends_of,
    objective_of,
    reading_of,
)

_CONSTRAINT = getattr(linopy.constraints, "ConstraintBase", linopy.constraints.Constraint)
"""Newer versions have a second kind, the frozen constraint, which is kept as a sparse matrix."""
_MASKED = -1
_FIRST_SET = 2**48
"""An SOS has no label, so it is numbered from here on by its last variable's."""


class LinopySource(LibrarySource):
    library = "linopy"

    def listing(self, variables: bool) -> Listing:
        grids, labels = [], []
        for name, array in (self.model.variables if variables else self.model.constraints).items():
            own = array.labels
            cells = np.flatnonzero(own.values.ravel() != _MASKED if variables else _stated(array))
            grids.append(Grid(name, [own.get_index(dim) for dim in own.dims], cells))
            labels.append(own.values.ravel()[cells])
        for name, array in () if variables else self._with_sets():
            own = _sets(array)
            last = own.values.max(axis=-1, initial=_MASKED).ravel().astype(np.int64)
            cells = np.flatnonzero(last != _MASKED)
            grids.append(Grid(f"{name}-sos", [own.get_index(d) for d in own.dims[:-1]], cells))
            labels.append(_FIRST_SET + last[cells])
        ids = _flat(labels, np.int64)
        return Listing(-1 - ids if variables else ids, by_coordinates(grids))

    def ids_of(self, target: Any) -> int | Indices | None:
        if not isinstance(target, ScalarVariable | linopy.Variable | _CONSTRAINT):
            return None
        if target.model is not self.model:
            raise self.stranger(target)
        if isinstance(target, ScalarVariable):
            return -1 - _unmasked(np.array([target.label]))
        if isinstance(target, linopy.Variable):
            return -1 - _unmasked(target.labels.values)
        if not target.is_assigned:
            raise self.stranger(target)
        return np.asarray(target.labels.values.ravel()[_stated(target)], dtype=np.int64)

    def read(self, families: Sequence[Members]) -> Reading:
        rows, columns = self.listing(variables=False), self.listing(variables=True)
        blocks, senses, limits = [sp.csr_array((0, len(columns)))], [], []
        others, first = Constructs(len(rows)), 0
        for _, constraint in self.model.constraints.items():
            stated = _stated(constraint)
            if getattr(constraint, "is_indicator", False):
                others.indicators += _indicators(constraint, stated, first, columns)
            first += int(stated.sum())
            blocks.append(self._matrix(constraint, stated, columns))
            senses.append(_cells(constraint, constraint.sign)[stated].astype("U1"))
            limits.append(_cells(constraint, constraint.rhs)[stated])
        for name, variable in self._with_sets():
            lines = _sets(variable).values
            for line in filter(len, map(_unmasked, lines.reshape(-1, max(lines.shape[-1], 1)))):
                places = _columns(line, columns, name).tolist()
                others.add_sos(first, int(variable.attrs["sos_type"]), places, range(len(line)))
                first += 1
        lower, upper = [], []
        for _, variable in self.model.variables.items():
            used = variable.labels.values.ravel() != _MASKED
            lower.append(_cells(variable, variable.lower)[used])
            upper.append(_cells(variable, variable.upper)[used])
        integer, binary, semi = (
            np.repeat(self._marked(kind), list(map(len, lower)))
            for kind in ("integer", "binary", "semi_continuous")
        )
        others.semi_continuous += np.flatnonzero(semi).tolist()
        reading = reading_of(
            rows,
            columns,
            sp.vstack(blocks, format="csr"),
            ends_of(_flat(senses, "U1"), _flat(limits, float)),
            (_flat(lower, float), _flat(upper, float)),
            integer | binary,
            self._objective(columns),
            binary,
        )
        return others.added_to(reading)

    def values(self, reading: Reading) -> Vector:
        parts = []
        for _, variable in self.model.variables.items():
            used = variable.labels.values.ravel() != _MASKED
            solved = self.model.status == "ok" and "solution" in variable.data
            parts.append(
                _cells(variable, variable.solution)[used] if solved else [np.nan] * used.sum()
            )
        return _flat(parts, float)

    def load(self, reading: Reading, x: Vector) -> None:
        """linopy shows a solution only while the model's status is "ok"."""
        model, first = self.model, 0
        model.constraints.reset_dual()
        for _, variable in model.variables.items():
            used = variable.labels.values != _MASKED
            values = np.full(used.shape, np.nan)
            values[used] = x[first : first + used.sum()]
            variable.solution = variable.labels.copy(data=values)
            first += used.sum()
        model.objective.set_value(reading.objective.sign * reading.objective.value(x))
        model.status, model.termination_condition = "ok", "unknown"

    def _marked(self, kind: str) -> Mask:
        return np.array([bool(v.attrs.get(kind)) for _, v in self.model.variables.items()], bool)

    def _with_sets(self) -> list[tuple[str, Any]]:
        return [(name, v) for name, v in self.model.variables.items() if "sos_type" in v.attrs]

    def _matrix(self, constraint: Any, stated: Mask, columns: Listing) -> Matrix:
        if not isinstance(constraint, linopy.constraints.Constraint):
            matrix, labels = constraint.to_matrix(self.model.variables.label_index)
            return sp.csr_array(matrix)[np.isin(labels, constraint.labels.values.ravel()[stated])]
        labels, values = (_terms(constraint, part)[stated] for part in ("vars", "coeffs"))
        used = labels != _MASKED
        starts = np.append(0, used.sum(axis=1).cumsum())
        entries = values[used], _columns(labels[used], columns, constraint.name), starts
        return sp.csr_array(entries, shape=(len(labels), len(columns)))

    def _objective(self, columns: Listing) -> Objective:
        stated, n = self.model.objective.expression, len(columns)
        values, labels = stated.coeffs.values.ravel(), stated.vars
        if "_factor" in labels.dims:
            one, other = labels.transpose("_factor", ...).values.reshape(2, -1)
        else:
            one, other = labels.values.ravel(), np.full(len(values), _MASKED)
        one, other = np.maximum(one, other), np.minimum(one, other)
        linear, curved = (one != _MASKED) & (other == _MASKED), other != _MASKED
        cost = np.bincount(_columns(one[linear], columns, "objective"), values[linear], n)
        places = [_columns(factor[curved], columns, "objective") for factor in (one, other)]
        products = sp.coo_array((values[curved], places), shape=(n, n))
        constant = float(np.nansum(stated.const.values))
        return objective_of(cost, constant, self.model.objective.sense == "max", products)


def _stated(constraint: Any) -> Mask:
    """The rows that linopy gives a solver: unmasked, with a variable and with a finite side."""
    stated = constraint.labels.values.ravel() != _MASKED
    if isinstance(constraint, linopy.constraints.Constraint):
        stated &= (_terms(constraint, "vars") != _MASKED).any(axis=1)
    limit = _cells(constraint, constraint.rhs)
    if (open_ended := np.flatnonzero(stated & np.isinf(limit))).size:
        lower, upper = ends_of(_cells(constraint, constraint.sign)[open_ended], limit[open_ended])
        stated[open_ended] = (lower > -np.inf) | (upper < np.inf)
    return np.asarray(stated)


def _indicators(constraint: Any, stated: Mask, first: int, columns: Listing) -> list[Indicator]:
    """Those of the rows from `first` on."""
    data = constraint.mutable().data
    labels, values = (_cells(constraint, data[f"binary_{p}"])[stated] for p in ("var", "val"))
    pairs = zip(_columns(labels, columns, constraint.name).tolist(), values, strict=True)
    return [Indicator(row, j, int(value)) for row, (j, value) in enumerate(pairs, first)]


def _sets(variable: Any) -> Any:
    """The labels of a variable's special ordered sets: a line for each, in order along it."""
    return variable.labels.transpose(..., variable.attrs["sos_dim"])


def _cells(array: Any, part: Any) -> Any:
    """One value of `part` for each of the array's labels, flattened in their order."""
    return part.variable.set_dims(dict(array.labels.sizes)).values.ravel()


def _terms(constraint: Any, part: str) -> Any:
    """A line of terms for each of the constraint's labels."""
    labels, terms = constraint.labels, getattr(constraint, part).variable
    width = terms.sizes[constraint.term_dim]
    sizes = {**labels.sizes, constraint.term_dim: width}
    return terms.set_dims(sizes).values.reshape(labels.size, width)


def _columns(labels: Any, columns: Listing, where: str) -> Indices:
    found = columns.find(-1 - labels.astype(np.int64))
    if (found < 0).any():
        raise UnsupportedError(
            f"`{where}` has a variable that was removed from the linopy model. State it again."
        )
    return found


def _unmasked(labels: Any) -> Indices:
    return np.asarray(labels[labels != _MASKED], dtype=np.int64)


def _flat(parts: Sequence[Any], kind: Any) -> NDArray[Any]:
    return np.concatenate([np.zeros(0, dtype=kind), *parts]).astype(kind, copy=False)
