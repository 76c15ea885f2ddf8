"""Labels for the members of another library's model, spelt as that library's users know them."""

import re
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import accumulate
from typing import Any

from cmp_pyomo.core.arrays import Indices
from cmp_pyomo.core.labels import Label, Labels, OnDemand, unique

_INDEXED = re.compile(r"([^\[(]*[^\[(_])(?:\[(.+)\]|\((.+)\))(?:#\d+)?", re.DOTALL)
"""gurobipy's `x[a,1]` or highspy's `x('a',1)`. PuLP's `x_(a,_1)` has lost some characters."""
_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")


def by_name(names: Sequence[str | None], stem: str) -> Labels:
    """A member without a name is called `stem[position]`, and a repeated name gets a number."""
    return Labels(OnDemand.of(_Names(names, stem), len(names)))


def by_coordinates(grids: Sequence["Grid"]) -> Labels:
    starts = list(accumulate((len(grid.cells) for grid in grids), initial=0))
    return Labels(OnDemand.of(_Grids(grids, starts), starts[-1]))


@dataclass(frozen=True, eq=False)
class Grid:
    """The members of one array with labelled axes."""

    name: str
    axes: Sequence[Any]
    """A pandas Index for each dimension."""
    cells: Indices
    """The members' positions in the flattened array."""

    def label(self, k: int) -> Label:
        cell = int(self.cells[k])
        index: tuple[Any, ...] = ()
        texts: list[str] = []
        for values, spelt in reversed(self._ticks):
            cell, place = divmod(cell, len(values))
            index = values[place] + index
            texts.insert(0, spelt[place])
        name = f"{self.name}[{', '.join(texts)}]" if texts else self.name
        return Label(self.name, index, index, name)

    @cached_property
    def _ticks(self) -> list[tuple[list[tuple[Any, ...]], list[str]]]:
        """Each axis's values and their texts. A MultiIndex gives several parts of an index."""
        axes = [[v if isinstance(v, tuple) else (v,) for v in axis.tolist()] for axis in self.axes]
        return [(axis, unique([", ".join(map(_text, v)) for v in axis])) for axis in axes]


@dataclass(frozen=True, eq=False)
class _Grids:
    grids: Sequence[Grid]
    starts: Sequence[int]

    def __call__(self, position: int) -> Label:
        which = bisect_right(self.starts, position) - 1
        return self.grids[which].label(position - self.starts[which])


@dataclass(frozen=True, eq=False)
class _Names:
    given: Sequence[str | None]
    stem: str

    @cached_property
    def _names(self) -> list[str]:
        return unique([name or f"{self.stem}[{k}]" for k, name in enumerate(self.given)])

    def __call__(self, position: int) -> Label:
        name = self._names[position]
        found = _INDEXED.fullmatch(name)
        if not found:
            return Label(self.given[position] or name, (), (position,), name)
        parts = (part.strip(" '") for part in (found[2] or found[3]).removesuffix(",").split(","))
        index = tuple(int(part) if _WHOLE.fullmatch(part) else part for part in parts)
        return Label(found[1], index, index, name)


def _text(value: Any) -> str:
    if isinstance(value, datetime) and value.second == 0 and not value.microsecond:
        return value.isoformat(" ", "minutes")
    return str(value)
