"""The rows and bounds among which a conflict is looked for, and the member that owns each.

An element is a row or one bound, numbered as in `System`. A member is any group of elements: one
row, both bounds of a fixed variable, or a whole component. Sets of members are masks.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cmp_pyomo.conflicts.subsystems import System
from cmp_pyomo.core.arrays import Indices, Mask, Matrix, Vector
from cmp_pyomo.core.constants import HUGE, TOLERANCE
from cmp_pyomo.core.scaling import row_sizes
from cmp_pyomo.core.spec import Variables

ALWAYS, ABSENT = -1, -2
"""The owner of an element that holds in every test, and of one that takes no part."""
_ROUNDING = 1e-12
"""The share of a row's terms that adding them up can lose."""


@dataclass(frozen=True, eq=False)
class Subsystem:
    system: System
    owner: Indices
    """For each element of `system`: a member below `count`, ALWAYS or ABSENT."""
    count: int
    rows: Indices
    columns: Indices
    """Where the rows and the columns stand in the system that this one was cut from at first."""

    @classmethod
    def of(cls, system: System, owner: Indices) -> "Subsystem":
        """With the members numbered afresh from 0, in the order of their numbers in `owner`."""
        m, n = len(system.rows), len(system.variables)
        exists = np.isfinite(system.rows.lower) | np.isfinite(system.rows.upper)
        owner = np.where(np.concatenate([exists, system.bounds]), owner, ABSENT)
        numbers, owner[owner >= 0] = np.unique(owner[owner >= 0], return_inverse=True)
        whole = cls(system, owner, len(numbers), np.arange(m), np.arange(n))
        return whole.keeping(np.ones(len(numbers), dtype=bool))

    def holding(self, members: Mask) -> Mask:
        """The elements that hold when these `members` do."""
        return np.asarray(np.append(members, [False, True])[self.owner])

    def owners(self, elements: Mask | Indices) -> Mask:
        members = np.zeros(self.count + 2, dtype=bool)
        members[self.owner[elements]] = True
        return members[:-2]

    def involved(self, members: Mask) -> Mask:
        """`members`, less the bounds that can have no part in a conflict among them."""
        held, m = self.holding(members), len(self.rows)
        held[m:] &= np.tile(self._used(held), 2)
        return self.owners(held)

    def keeping(self, members: Mask) -> "Subsystem":
        """Only these members, under the same numbers, and the columns that matter to them."""
        system, held, m = self.system, self.holding(members), len(self.rows)
        own, chosen = system.variables, np.flatnonzero(held[:m])
        # A curve refers to its variables by their positions, so then all of them stay.
        is_curved = any(held[i] for i in system.rows.curves)
        used = np.flatnonzero(self._used(held) | is_curved)
        used = used if len(used) else np.arange(len(own))[:1]  # A model file needs a column.
        rows = system.rows.take(chosen)
        lower, upper = (ends[used] for ends in self.bounds(held))
        variables = Variables(lower, upper, own.integer[used], own.labels.take(used.tolist()))
        part = replace(
            system,
            variables=variables,
            rows=replace(rows, matrix=rows.matrix[:, used]),
            declared_binary=system.binary[used],
        )
        elements = np.concatenate([chosen, m + used, m + len(own) + used])
        owner = np.where(held[elements], self.owner[elements], ABSENT)
        return Subsystem(part, owner, self.count, self.rows[chosen], self.columns[used])

    def bounds(self, held: Mask) -> tuple[Vector, Vector]:
        """Those of the variables, when only these elements hold. A binary stays within 0 and 1."""
        own, binary = self.system.variables, self.system.binary
        has_lower, has_upper = held[len(self.rows) :].reshape(2, -1)
        return (
            np.where(has_lower, own.lower, np.where(binary, 0.0, -np.inf)),
            np.where(has_upper, own.upper, np.where(binary, 1.0, np.inf)),
        )

    def excess(self, x: Vector) -> Vector:
        """By how much `x` passes each element; negative where it has room."""
        rows, own = self.system.rows, self.system.variables
        values = np.nan_to_num(rows.values(x), nan=HUGE) if rows.curves else rows.matrix @ x
        beyond = np.maximum(rows.lower - values, values - rows.upper)
        return np.concatenate([beyond, own.lower - x, x - own.upper])

    def allowance(self, x: Vector) -> Vector:
        """The excess that is forgiven at `x`. It is absolute, but for rows of tiny numbers."""
        size = abs(x)
        return self._tolerance + _ROUNDING * np.concatenate([self.pattern @ size, size, size])

    @cached_property
    def members(self) -> Mask:
        return self.owners(self.owner >= 0)

    @cached_property
    def integer_bounds(self) -> Mask:
        """The members that are nothing but bounds of integer variables."""
        whole = np.tile(self.system.variables.integer, 2)
        return self.members & ~self.owners(np.append(np.ones(len(self.rows), dtype=bool), ~whole))

    @cached_property
    def origin(self) -> Vector:
        """The point nearest to 0 within the bounds."""
        return np.asarray(np.clip(0.0, *self._whole_bounds))

    @cached_property
    def pattern(self) -> Matrix:
        return abs(self.system.rows.matrix)

    @cached_property
    def _whole_bounds(self) -> tuple[Vector, Vector]:
        own = self.system.variables
        return (
            np.where(own.integer, np.ceil(own.lower - TOLERANCE), own.lower) + 0.0,
            np.where(own.integer, np.floor(own.upper + TOLERANCE), own.upper) + 0.0,
        )

    @cached_property
    def _tolerance(self) -> Vector:
        sizes = np.minimum(row_sizes(self.system.rows), 1.0)
        return TOLERANCE * np.append(sizes, np.ones(2 * len(self.columns)))

    def _used(self, held: Mask) -> Mask:
        """The columns of the rows that hold, and those whose bounds leave no value."""
        rows, (lower, upper) = self.system.rows, self._whole_bounds
        used = (held[: len(rows)] @ self.pattern > 0) | (lower > upper)
        for i, curve in rows.curves.items():
            used[curve.columns] |= held[i]
        return np.asarray(used)


@dataclass(frozen=True, eq=False)
class Answer:
    """Whether some members can hold together."""

    holds: bool | None
    """None where the solver could not tell."""
    x: Vector | None = None
    core: Mask | None = None
    """Those of them that the proof of infeasibility uses, where the solver says."""
