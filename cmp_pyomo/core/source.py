"""What a Problem needs from the user's model, be it Pyomo or arrays."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from cmp_pyomo.core.arrays import Indices, Mask, Vector
from cmp_pyomo.core.constants import INFINITY, LARGEST_COEFFICIENT
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.labels import Label, Labels
from cmp_pyomo.core.logic import Logic
from cmp_pyomo.core.spec import Objective, Rows, Variables


@dataclass(frozen=True, eq=False)
class Members:
    """The constraints and variables that a target names, each once, in the order named."""

    ids: Indices
    """Numbers that tell the members of one model apart."""
    is_variable: Mask
    labels: Labels
    objects: Sequence[Any] = ()
    """The Pyomo objects, where there are any."""

    def __len__(self) -> int:
        return len(self.ids)

    def without(self, others: "Members") -> "Members":
        keep = np.flatnonzero(~np.isin(self.ids, others.ids))
        objects = [self.objects[k] for k in keep.tolist()] if self.objects else ()
        return Members(self.ids[keep], self.is_variable[keep], self.labels.take(keep), objects)


@dataclass(frozen=True, eq=False)
class Reading:
    """A model as it stands now, with nothing soft yet."""

    variables: Variables
    rows: Rows
    objective: Objective
    row_ids: Indices
    """The member behind each row. A range with variable ends has two rows."""
    column_ids: Indices
    binary: Mask
    fixed: Vector
    """The value of each fixed variable, and NaN for the others."""
    objects: Sequence[Any] = ()
    """The Pyomo variable of each column, where there is one."""
    logic: Logic = field(default_factory=Logic)

    def __post_init__(self) -> None:
        matrix, labels = self.rows.matrix, self.variables.labels
        for k in np.flatnonzero(~(np.abs(matrix.data) < LARGEST_COEFFICIENT))[:1]:
            row = self.rows.labels[np.searchsorted(matrix.indptr, k, side="right") - 1]
            raise InputError(
                f"The coefficient of `{labels[matrix.indices[k]].name}` in `{row.name}` is "
                f"{matrix.data[k]:g}. Give a finite number below {LARGEST_COEFFICIENT:g}."
            )
        for j in np.flatnonzero(~(np.abs(self.objective.linear) < INFINITY))[:1]:
            raise InputError(
                f"The objective's coefficient of `{labels[j].name}` is "
                f"{self.objective.sign * self.objective.linear[j]:g}. Give a finite number."
            )
        if not np.isfinite(self.objective.constant):
            raise InputError("The objective's constant is NaN or infinite. Give a finite number.")
        for part in (self.rows, self.variables):
            for k in np.flatnonzero(~((part.lower < INFINITY) & (part.upper > -INFINITY)))[:1]:
                raise InputError(
                    f"The limits of `{part.labels[k].name}` are {part.lower[k]:g} and "
                    f"{part.upper[k]:g}. Give finite numbers, or leave an end out."
                )


def open_ends(lower: Any, upper: Any) -> tuple[Vector, Vector]:
    """Ends as arrays, with those that solvers would read as absent made infinite."""
    lower, upper = np.asarray(lower, dtype=float), np.asarray(upper, dtype=float)
    return np.where(lower <= -INFINITY, -np.inf, lower), np.where(upper >= INFINITY, np.inf, upper)


class Source(Protocol):
    """A user's model. Nothing but `load` changes it."""

    def members(self, target: Any) -> Members:
        """What `target` names at present."""

    def matching(self, test: Callable[[Label], bool], *, variables: bool) -> Any:
        """A target for the constraints, or the variables, whose labels pass `test`."""

    def read(self, families: Sequence[Members]) -> Reading:
        """The model, with a column for every variable among the `families`' members."""

    def values(self, reading: Reading) -> Vector:
        """The variables' present values, with NaN where there is none."""

    def load(self, reading: Reading, x: Vector) -> None:
        """Store `x` in the variables."""
