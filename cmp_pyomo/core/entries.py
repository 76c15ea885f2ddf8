"""A value for each member or group, from a number, a mapping, a Series, a list or a function."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.checks import number
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.labels import plain_index
from cmp_pyomo.core.source import Members


@dataclass(frozen=True)
class Entries:
    """The members or the groups for which a table of the user's must have an entry."""

    groups: Sequence[tuple[Any, ...]]
    members: Members | None = None

    @classmethod
    def of_members(cls, members: Members) -> "Entries":
        return cls((), members)

    def __len__(self) -> int:
        return len(self.groups if self.members is None else self.members)

    @cached_property
    def indices(self) -> Sequence[tuple[Any, ...]]:
        if self.members is None:
            return self.groups
        return [label.full for label in self.members.labels.items]

    def describe(self, k: int) -> str:
        if self.members is None:
            return f"the group {plain_index(self.indices[k])!r}"
        return f"`{self.members.labels[k].name}`"

    def numbers(self, what: str, table: Any, default: float) -> Vector:
        infinite = default == np.inf
        if table is None or is_single(table):
            value = default if table is None else number(what, table, least=0, infinite=infinite)
            return np.full(len(self), value)
        values = np.empty(len(self))
        for k, entry in enumerate(self.find(what, table)):
            plain = type(entry) in (int, float, np.float64) and 0 <= entry < np.inf
            if not plain:
                entry = number(f"{what} for {self.describe(k)}", entry, least=0, infinite=infinite)
            values[k] = entry
        return values

    def find(self, what: str, table: Any) -> list[Any]:
        if hasattr(table, "dims"):  # An xarray DataArray goes by its coordinates.
            table = table.to_series()
        if isinstance(table, Mapping) or hasattr(table, "keys"):
            return [self._entry(what, table, k) for k in range(len(self))]
        if callable(table):
            return [self._call(what, table, k) for k in range(len(self))]
        if isinstance(table, Set):
            raise InputError(f"{what} is a set, which has no order. Give a list, or a mapping.")
        if len(table) != len(self):
            raise InputError(
                f"{what} has {len(table)} entries, and {len(self)} are needed. "
                "Give one for each, or a mapping by index."
            )
        return table.tolist() if isinstance(table, np.ndarray) else list(table)

    def _call(self, what: str, function: Any, k: int) -> Any:
        try:
            return function(*self.indices[k])
        except (TypeError, LookupError) as error:
            raise InputError(
                f"{what} failed for {self.describe(k)}: {error!r}. It is called with the parts "
                f"of {self.indices[k]!r} as separate arguments, and must answer for each member."
            ) from error

    def _entry(self, what: str, table: Any, k: int) -> Any:
        index = self.indices[k]
        if plain_index(index) in table:
            return table[plain_index(index)]
        # Scalar constraints all have the same index, so a name or the object itself serves too.
        others: list[Any] = [index]
        if self.members is not None:
            others += [self.members.labels[k].name, *self.members.objects[k : k + 1]]
        for key in others:
            try:
                if key in table:
                    return table[key]
            except TypeError:  # A Pyomo variable is not hashable.
                continue
        raise InputError(
            f"{what} has no entry for {self.describe(k)}. Add one under {plain_index(index)!r}."
        )


def is_by_position(table: Any) -> bool:
    is_keyed = hasattr(table, "keys") or hasattr(table, "dims")
    return not (table is None or is_single(table) or is_keyed or callable(table))


def is_single(table: Any) -> bool:
    """Whether the user gave one value for all, and not a table or a function."""
    if hasattr(table, "is_indexed"):
        return not table.is_indexed()
    if hasattr(table, "ndim"):
        return bool(table.ndim == 0)
    return isinstance(table, str) or not (callable(table) or hasattr(table, "__len__"))
