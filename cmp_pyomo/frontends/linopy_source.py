"""A `linopy.Model`, such as PyPSA builds. Its members are numbered by linopy's own labels."""

from collections.abc import Iterator, Sequence
from typing import Any

import linopy
import numpy as np
import scipy.sparse as sp
from linopy.variables import ScalarVariable

from cmp_pyomo.core.arrays import Indices, Mask, Matrix, Vector
from cmp_pyomo.core.details import Details
from cmp_pyomo.core.source import Members, Reading
from cmp_pyomo.core.spec import Objective
from cmp_pyomo.frontends.library_logic import Constructs
from cmp_pyomo.frontends.library_names import Grid, by_coordinates
from cmp_pyomo.frontends.library_reading import Listing, ends_of, objective_of, reading_of
from cmp_pyomo.frontends.library_source import LibrarySource
from cmp_pyomo.frontends.linopy_arrays import (
    MASKED,
    columns_of,
    indicators_of,
    joined,
    per_label,
    set_labels,
    stated_rows,
    terms_of,
    unmasked,
)

_CONSTRAINT = getattr(linopy.constraints, "ConstraintBase", linopy.constraints.Constraint)
"""Newer versions have a second kind, the frozen constraint, which is kept as a sparse matrix."""
_FIRST_SET = 2**48
"""An SOS has no label, so it is numbered from here on by its last variable's."""


class LinopySource(LibrarySource):
    library = "linopy"

    def listing(self, variables: bool) -> Listing:
        grids, labels = [], []
        for name, array in (self.model.variables if variables else self.model.constraints).items():
            own = array.labels
            cells = np.flatnonzero(
                own.values.ravel() != MASKED if variables else stated_rows(array)
            )
            grids.append(Grid(name, [own.get_index(dim) for dim in own.dims], cells))
            labels.append(own.values.ravel()[cells])
        for name, array in () if variables else self._with_sets():
            own = set_labels(array)
            last = own.values.max(axis=-1, initial=MASKED).ravel().astype(np.int64)
            cells = np.flatnonzero(last != MASKED)
            grids.append(Grid(f"{name}-sos", [own.get_index(d) for d in own.dims[:-1]], cells))
            labels.append(_FIRST_SET + last[cells])
        ids = joined(labels, np.int64)
        return Listing(-1 - ids if variables else ids, by_coordinates(grids))

    def ids_of(self, target: Any) -> int | Indices | None:
        if not isinstance(target, ScalarVariable | linopy.Variable | _CONSTRAINT):
            return None
        if target.model is not self.model:
            raise self.stranger(target)
        if isinstance(target, ScalarVariable):
            return -1 - unmasked(np.array([target.label]))
        if isinstance(target, linopy.Variable):
            return -1 - unmasked(target.labels.values)
        if not target.is_assigned:
            raise self.stranger(target)
        return np.asarray(target.labels.values.ravel()[stated_rows(target)], dtype=np.int64)

    def read(self, families: Sequence[Members]) -> Reading:
        rows, columns = self.listing(variables=False), self.listing(variables=True)
        blocks, senses, limits = [sp.csr_array((0, len(columns)))], [], []
        others, first = Constructs(len(rows)), 0
        for _, constraint in self.model.constraints.items():
            stated = stated_rows(constraint)
            if getattr(constraint, "is_indicator", False):
                others.indicators += indicators_of(constraint, stated, first, columns)
            first += int(stated.sum())
            blocks.append(self._matrix(constraint, stated, columns))
            senses.append(per_label(constraint, constraint.sign)[stated].astype("U1"))
            limits.append(per_label(constraint, constraint.rhs)[stated])
        for name, variable in self._with_sets():
            lines = set_labels(variable).values
            for line in filter(len, map(unmasked, lines.reshape(-1, max(lines.shape[-1], 1)))):
                places = columns_of(line, columns, name).tolist()
                others.add_sos(first, int(variable.attrs["sos_type"]), places, range(len(line)))
                first += 1
        lower, upper = [], []
        for _, variable in self.model.variables.items():
            used = variable.labels.values.ravel() != MASKED
            lower.append(per_label(variable, variable.lower)[used])
            upper.append(per_label(variable, variable.upper)[used])
        integer, binary, semi = (
            np.repeat(self._marked(kind), list(map(len, lower)))
            for kind in ("integer", "binary", "semi_continuous")
        )
        others.semi_continuous += np.flatnonzero(semi).tolist()
        reading = reading_of(
            rows,
            columns,
            sp.vstack(blocks, format="csr"),
            ends_of(joined(senses, "U1"), joined(limits, float)),
            (joined(lower, float), joined(upper, float)),
            integer | binary,
            self._objective(columns),
            binary,
        )
        return others.added_to(reading)

    def values(self, reading: Reading) -> Vector:
        parts = []
        for _, variable in self.model.variables.items():
            used = variable.labels.values.ravel() != MASKED
            solved = self.model.status == "ok" and "solution" in variable.data
            parts.append(
                per_label(variable, variable.solution)[used] if solved else [np.nan] * used.sum()
            )
        return joined(parts, float)

    def load(self, reading: Reading, x: Vector) -> None:
        """linopy shows a solution only while the model's status is "ok"."""
        model = self.model
        model.constraints.reset_dual()
        for variable, values in self._spread(x):
            variable.solution = values
        model.objective.set_value(reading.objective.sign * reading.objective.value(x))
        model.status, model.termination_condition = "ok", "unknown"

    def details(self, reading: Reading, fixed: Vector, binary: Mask) -> Details:
        return _Dimensions(fixed, binary, self.model)

    def fix(self, reading: Reading, columns: Indices, values: Vector) -> None:
        x = np.full(len(reading.variables), np.nan)
        x[columns] = values
        for variable, new in self._spread(x):
            if new.notnull().any():
                lower, upper = new.fillna(variable.lower), new.fillna(variable.upper)
                if hasattr(variable, "update"):  # The setters are deprecated where this exists.
                    variable.update(lower=lower, upper=upper)
                else:
                    variable.lower, variable.upper = lower, upper

    def _spread(self, x: Vector) -> Iterator[tuple[Any, Any]]:
        """Each of the model's variables, with its part of `x` on its coordinates."""
        first = 0
        for _, variable in self.model.variables.items():
            used = variable.labels.values != MASKED
            values = np.full(used.shape, np.nan)
            values[used] = x[first : first + used.sum()]
            first += used.sum()
            yield variable, variable.labels.copy(data=values)

    def _marked(self, kind: str) -> Mask:
        return np.array([bool(v.attrs.get(kind)) for _, v in self.model.variables.items()], bool)

    def _with_sets(self) -> list[tuple[str, Any]]:
        return [(name, v) for name, v in self.model.variables.items() if "sos_type" in v.attrs]

    def _matrix(self, constraint: Any, stated: Mask, columns: Listing) -> Matrix:
        if not isinstance(constraint, linopy.constraints.Constraint):
            matrix, labels = constraint.to_matrix(self.model.variables.label_index)
            return sp.csr_array(matrix)[np.isin(labels, constraint.labels.values.ravel()[stated])]
        labels, values = (terms_of(constraint, part)[stated] for part in ("vars", "coeffs"))
        used = labels != MASKED
        starts = np.append(0, used.sum(axis=1).cumsum())
        entries = values[used], columns_of(labels[used], columns, constraint.name), starts
        return sp.csr_array(entries, shape=(len(labels), len(columns)))

    def _objective(self, columns: Listing) -> Objective:
        stated, n = self.model.objective.expression, len(columns)
        values, labels = stated.coeffs.values.ravel(), stated.vars
        if "_factor" in labels.dims:
            one, other = labels.transpose("_factor", ...).values.reshape(2, -1)
        else:
            one, other = labels.values.ravel(), np.full(len(values), MASKED)
        one, other = np.maximum(one, other), np.minimum(one, other)
        linear, curved = (one != MASKED) & (other == MASKED), other != MASKED
        cost = np.bincount(columns_of(one[linear], columns, "objective"), values[linear], n)
        places = [columns_of(factor[curved], columns, "objective") for factor in (one, other)]
        products = sp.coo_array((values[curved], places), shape=(n, n))
        constant = float(np.nansum(stated.const.values))
        return objective_of(cost, constant, self.model.objective.sense == "max", products)


class _Dimensions(Details):
    """Lets a long conflict be summed up by the names of its dimensions."""

    def __init__(self, fixed: Vector, binary: Mask, model: Any) -> None:
        super().__init__(fixed, binary)
        self._names = {
            name: [str(level) for dim in own.dims for level in own.get_index(dim).names]
            for name, array in (*model.variables.items(), *model.constraints.items())
            for own in [array.labels]
        }

    def index_names(self, name: str) -> Sequence[str]:
        return self._names.get(name.partition("[")[0], ())
