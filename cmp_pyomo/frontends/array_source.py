"""A model held as NumPy and SciPy data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Vector
from cmp_pyomo.core.checks import one_or_several
from cmp_pyomo.core.errors import InputError, unknown_name
from cmp_pyomo.core.labels import Label, Labels
from cmp_pyomo.core.logic import Logic
from cmp_pyomo.core.source import Members, Reading
from cmp_pyomo.core.spec import Objective, Rows, Variables
from cmp_pyomo.frontends.array_input import as_ends, as_matrix, as_names


class _BadIndex(InputError, IndexError):
    """An IndexError too, which is what ends a loop over a Selection."""


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """Some rows or variables of an array problem. Index it as NumPy does, or by name."""

    source: Any
    """An ArraySource or a LibrarySource."""
    ids: Indices

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return f"Selection({len(self)} members)"

    def __getitem__(self, key: Any) -> "Selection":
        wanted = one_or_several(key)
        if any(isinstance(name, str) for name in wanted):
            places = self._places
            for name in wanted:
                if name not in places:
                    raise unknown_name("name", name, places)
            key = [places[name] for name in wanted]
        try:
            return Selection(self.source, np.ravel(self.ids[key]))
        except IndexError as error:
            raise _BadIndex(
                f"Cannot select from {len(self):,} members: {error}. "
                "Give positions from 0, a slice, a mask or names."
            ) from None

    @property
    def names(self) -> list[str]:
        labels: Labels = self.source.labels(self.ids)
        return labels.names()

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.names)}


class ArraySource:
    """Row i has the number i and variable j has −1 − j, so that rows can be added."""

    def __init__(
        self, variables: Variables, rows: Rows, objective: Objective, logic: Logic | None = None
    ) -> None:
        n = len(variables)
        binary = variables.integer & (variables.lower >= 0) & (variables.upper <= 1)
        ids = np.arange(len(rows)), -1 - np.arange(n)
        self._reading = Reading(
            variables, rows, objective, *ids, binary, np.full(n, np.nan), logic=logic or Logic()
        )
        self._x = np.full(n, np.nan)
        self.rows, self.variables = (Selection(self, own) for own in ids)

    def labels(self, ids: Indices) -> Labels:
        rows, columns = self._reading.rows.labels.items, self._reading.variables.labels.items
        return Labels([rows[k] if k >= 0 else columns[-1 - k] for k in ids.tolist()])

    def add_rows(self, A: Any, lower: Any, upper: Any, names: Any = None) -> Selection:
        old = self._reading
        matrix = as_matrix("A", A if sp.issparse(A) else np.atleast_2d(A), len(old.variables))
        first, count = len(old.rows), matrix.shape[0]
        ends = as_ends(lower, upper, count)
        own = [Label("row", (k,), (k,)) for k in range(first, first + count)]
        if names is not None:
            given = as_names(names, count, "new rows")
            if taken := set(given) & set(self.rows.names):
                raise InputError(
                    f"There is a row named {min(taken)!r} already. Choose another name."
                )
            own = [Label(name, (), label.full) for name, label in zip(given, own, strict=True)]
        rows = old.rows + Rows(matrix, *ends, Labels(own))
        self._reading = replace(old, rows=rows, row_ids=np.arange(len(rows)))
        self.rows = Selection(self, self._reading.row_ids)
        return self.rows[first:]

    def members(self, target: Any) -> Members:
        named = self._ids(target)
        ids = named[np.sort(np.unique(named, return_index=True)[1])]
        return Members(ids, ids < 0, self.labels(ids))

    def matching(self, test: Callable[[Label], bool], *, variables: bool) -> Selection:
        among = self.variables if variables else self.rows
        return among[np.array([test(label) for label in self.labels(among.ids).items], dtype=bool)]

    def read(self, families: Sequence[Members]) -> Reading:
        return self._reading

    def values(self, reading: Reading) -> Vector:
        return self._x

    def load(self, reading: Reading, x: Vector) -> None:
        self._x = x.copy()

    def _ids(self, target: Any) -> Indices:
        if isinstance(target, list | tuple):
            return np.concatenate([np.zeros(0, dtype=np.int64), *map(self._ids, target)])
        if isinstance(target, Selection) and target.source is self:
            return target.ids
        raise InputError(
            f"{target!r} is not a part of this problem. "
            "Use problem.rows[...] or problem.variables[...] of the same problem."
        )
