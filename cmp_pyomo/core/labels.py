"""The user's names for rows and variables, spelt out only when someone asks."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cmp_pyomo.core.arrays import Indices
from cmp_pyomo.core.collector import collector_paused
from cmp_pyomo.core.words import encodable


class Label(NamedTuple):
    """`b[1].c[2]` has the component "b[1].c", its own index (2,) and the full index (1, 2)."""

    component: str
    own: tuple[Any, ...] = ()
    full: tuple[Any, ...] = ()
    text: str = ""
    """The whole name, where it is not spelt as Pyomo would spell it."""

    @property
    def name(self) -> str:
        if self.text or not self.own:
            return encodable(self.text or self.component)
        if all(type(part) is int for part in self.own):
            return encodable(f"{self.component}[{','.join(map(str, self.own))}]")
        # Pyomo's quoting rules, so that `model.find_component(name)` works. Imported late,
        # because problems from arrays and files never need Pyomo.
        from pyomo.core.base.component_namer import index_repr

        return encodable(self.component + str(index_repr(plain_index(self.own))))


class ParamLabel(Label):
    """Marks the column of a Param, which is not among a result's variables."""

    __slots__ = ()


def plain_index(index: tuple[Any, ...]) -> Any:
    """An index as Pyomo shows it: None, one value, or a tuple of several."""
    return index if len(index) > 1 else index[0] if index else None


def unique(names: Sequence[str]) -> list[str]:
    """`names`, with a number after each one that has occurred before."""
    taken, seen, result = set(names), Counter[str](), []
    if len(taken) == len(names):
        return list(names)
    for name in names:
        candidate = name
        while seen[name] and candidate in taken:
            seen[name] += 1
            candidate = f"{name}#{seen[name]}"
        seen[name] = max(seen[name], 1)
        taken.add(candidate)
        result.append(candidate)
    return result


@dataclass(frozen=True, eq=False)
class OnDemand(Sequence[Label]):
    """Labels that are made when they are asked for, since most of a large model's never are."""

    make: Callable[[int], Label]
    """It must pickle, and must not refer to the user's model."""
    positions: Indices

    @classmethod
    def of(cls, make: Callable[[int], Label], count: int) -> "OnDemand":
        return cls(make, np.arange(count))

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, key: Any) -> Any:
        chosen = self.positions[key]
        return OnDemand(self.make, chosen) if chosen.ndim else self.make(int(chosen))

    def __iter__(self) -> Iterator[Label]:
        return map(self.make, self.positions.tolist())


@dataclass(frozen=True, eq=False)
class _Joined:
    first: Sequence[Label]
    second: Sequence[Label]

    def __call__(self, k: int) -> Label:
        return self.first[k] if k < len(self.first) else self.second[k - len(self.first)]


@dataclass(frozen=True)
class Labels:
    """One label for each row, or for each variable."""

    items: Sequence[Label]

    @classmethod
    @collector_paused()
    def numbered(cls, component: str, count: int) -> "Labels":
        return cls([Label(component, (k,), (k,)) for k in range(count)])

    @classmethod
    @collector_paused()
    def named(cls, names: Iterable[str]) -> "Labels":
        """Free names, each indexed by its position."""
        return cls([Label(name, (), (k,)) for k, name in enumerate(names)])

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, position: Any) -> Label:
        return self.items[int(position)]

    def __add__(self, other: "Labels") -> "Labels":
        # A sum of sums is spelt out, so that they never nest deeply.
        if isinstance(self.items, OnDemand) and not isinstance(self.items.make, _Joined):
            return Labels(OnDemand.of(_Joined(self.items, other.items), len(self) + len(other)))
        return Labels([*self.items, *other.items])

    def take(self, positions: Iterable[Any]) -> "Labels":
        if isinstance(self.items, OnDemand):
            return Labels(self.items[np.fromiter(positions, np.int64)])
        return Labels([self.items[k] for k in positions])

    def names(self) -> list[str]:
        return [label.name for label in self.items]
