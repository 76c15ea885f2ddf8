"""What a user counts as one member of a conflict: a named row, a bound, a fixing or a component."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from cmp_pyomo.conflicts.subsystems import System
from cmp_pyomo.core.arrays import Indices, Mask
from cmp_pyomo.core.components import component_of
from cmp_pyomo.core.details import Details
from cmp_pyomo.core.spec import HARD, Spec


@dataclass(frozen=True, eq=False)
class Elements:
    """The rows and bounds of a Spec, numbered as in `System`."""

    spec: Spec
    """With its fixed variables as terms of the rows."""
    binary: Mask
    fixings: Mask
    """Which of the 2n bounds hold a fixed variable at its value."""

    @classmethod
    def of(cls, spec: Spec, details: Details, equal_bounds_fix: bool = False) -> "Elements":
        own, value = spec.variables, details.fixed(spec)
        if equal_bounds_fix:
            value = np.where(own.lower == own.upper, own.lower, value)
        fixings = np.concatenate([own.lower == value, own.upper == value])
        return cls(replace(spec, rows=details.unfolded(spec)), details.binary(spec), fixings)

    def declared(self, system: System) -> System:
        """`system` is made of this Spec."""
        return replace(system, declared_binary=self.binary)

    def by_name(self) -> Indices:
        """The member of each element. Rows of one name are one: the rows of an SOS, say."""
        spec, labels, n = self.spec, self.spec.rows.labels.items, len(self.spec.variables)
        bounds, condition = np.arange(2 * n), spec.conditions.of_row
        of_bounds = len(labels) + np.where(self.fixings, bounds % n, bounds)
        if not spec.logic.statements:
            return np.append(_numbered(zip(labels, condition.tolist(), strict=True)), of_bounds)
        # A construct is one member with its hard rows, and with a Piecewise's own variables.
        stated = np.array([label in spec.logic.statements for label in labels])
        stated[spec.sparse_rows] = False
        of_rows = _numbered(zip(labels, np.where(stated, HARD, condition).tolist(), strict=True))
        member = {labels[i]: of_rows[i] for i in np.flatnonzero(stated).tolist()}
        for j, label in spec.logic.inner_columns.items():
            of_bounds[[j, n + j]] = member.get(label, of_bounds[[j, n + j]])
        return np.append(of_rows, of_bounds)

    def by_component(self) -> Indices:
        """A variable's bounds and its fixings are members apart."""
        rows, own = self.spec.rows, self.spec.variables
        columns = np.tile(_numbered(map(component_of, own.labels.items)), 2)
        owners = _numbered(map(component_of, rows.labels.items))
        return np.append(owners, len(rows) + 2 * columns + self.fixings)


def _numbered(keys: Iterable[Hashable]) -> Indices:
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.int64)
