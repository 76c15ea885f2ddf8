"""What the front ends for gurobipy, PuLP, linopy and highspy share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from cmp_pyomo.core.arrays import Indices, Vector
from cmp_pyomo.core.collector import collector_paused
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.labels import Label, Labels, OnDemand
from cmp_pyomo.core.source import Members, Reading
from cmp_pyomo.frontends.array_source import Selection
from cmp_pyomo.frontends.library_reading import Listing


class LibrarySource(ABC):
    """A target is the library's own object, a container of those, a Selection or the model."""

    library: ClassVar[str]

    def __init__(self, model: Any) -> None:
        self.model = model
        self._met: dict[int, Any] = {}
        """The objects that are numbered by identity. While they are kept, no other gets theirs."""
        self._listed: dict[bool, Listing] = {}
        """Kept from one solve to the next, so that many small families cost no more than one."""

    @abstractmethod
    def listing(self, variables: bool) -> Listing:
        """The variables or the constraints, in the order in which they are read."""

    @abstractmethod
    def ids_of(self, target: Any) -> int | Indices | None:
        """The number or the numbers of one of the library's objects, or None for anything else."""

    @abstractmethod
    def read(self, families: Sequence[Members]) -> Reading: ...

    @abstractmethod
    def values(self, reading: Reading) -> Vector: ...

    @abstractmethod
    def load(self, reading: Reading, x: Vector) -> None: ...

    @abstractmethod
    def fix(self, reading: Reading, columns: Indices, values: Vector) -> None:
        """Set both bounds of these columns."""

    def write(self, changes: Iterable[tuple[str, float, float]]) -> None:
        """Move each named variable's fixing from its old value to its new one: all, or none."""
        reading, columns, values = self.read([]), [], []
        own = reading.variables
        places = {name: j for j, name in enumerate(own.labels.names())}
        for name, was, now in changes:
            j = places.get(name)
            if j is None or own.lower[j] != own.upper[j] or own.lower[j] not in (was, now):
                raise InputError(
                    f"The model has no variable `{name}` that is fixed at {was:g}, so it has "
                    "changed since this result. Solve it again."
                )
            columns.append(j)
            values.append(now)
        self.fix(reading, np.array(columns, dtype=np.int64), np.array(values, dtype=float))

    def forget(self) -> None:
        """The model may have changed, so list it again."""
        self._listed.clear()

    @property
    def rows(self) -> Selection:
        return Selection(self, self._relisted(variables=False).ids)

    @property
    def variables(self) -> Selection:
        return Selection(self, self._relisted(variables=True).ids)

    def labels(self, ids: Indices) -> Labels:
        return self.members(Selection(self, ids)).labels

    def matching(self, test: Callable[[Label], bool], *, variables: bool) -> Selection:
        among = self._relisted(variables)
        return Selection(self, among.ids[np.fromiter(map(test, among.labels.items), bool)])

    @collector_paused()
    def members(self, target: Any) -> Members:
        """A member that is named through a mapping has its keys as its index."""
        parts = list(self._parts(target, ()))
        sizes = [1 if isinstance(ids, int) else len(ids) for _, ids, _ in parts]
        part_of = np.repeat(np.arange(len(parts)), sizes)
        ids = _joined([ids for _, ids, _ in parts])
        kinds = [self._listing_with(own) for own in (ids[ids >= 0], ids[ids < 0]) if len(own)]
        if not kinds:
            return Members(ids, ids < 0, Labels([]))
        among = sum(kinds[1:], kinds[0])
        found = among.find(ids)
        for k in np.unique(part_of[(found < 0) & ~np.isin(ids, among.hidden)]).tolist():
            # A selection simply loses the members that have been removed.
            if not isinstance(parts[k][0], Selection):
                raise self.stranger(parts[k][0])
        kept = np.flatnonzero((found >= 0) & ~pd.Index(ids).duplicated())
        labels = among.labels.take(found[kept])
        if any(keys for *_, keys in parts):
            keys = [parts[k][2] if sizes[k] == 1 else () for k in part_of[kept].tolist()]
            labels = Labels(OnDemand.of(_Keyed(labels, keys), len(keys)))
        objects = [among.objects[k] for k in found[kept].tolist()] if among.objects else ()
        return Members(ids[kept], ids[kept] < 0, labels, objects)

    def by_names(self, table: dict[Any, Any]) -> dict[Any, Any]:
        """`table` with names for the keys that are targets. An array's value may be an array."""
        if not any(isinstance(k, Selection) or self.ids_of(k) is not None for k in table):
            return table
        named, single = {}, {}
        for key, value in table.items():
            ids = key.ids if isinstance(key, Selection) else self.ids_of(key)
            if ids is None:
                named[key] = value
            elif isinstance(ids, int):
                single[ids] = key, value
            elif np.size(value) in (1, len(names := self.members(key).labels.names())):
                named.update(zip(names, np.resize(value, len(names)).tolist(), strict=True))
            else:
                raise InputError(
                    f"There are {np.size(value)} values for {len(names)} members under the key "
                    f"`{_shown(key)}`. Give one for each."
                )
        members = self.members([key for key, _ in single.values()])
        values = (single[number][1] for number in members.ids.tolist())
        named.update(zip(members.labels.names(), values, strict=True))
        return named

    def stranger(self, target: Any) -> InputError:
        return InputError(
            f"`{_shown(target)}` was removed, was never added, or belongs to another model. Name "
            f"a part of the {self.library} model that was given to Problem."
        )

    def identified(self, objects: Sequence[Any], labels: Labels, variables: bool) -> Listing:
        """The listing of objects that last as long as they are in the model."""
        ids = list(map(id, objects))
        self._met.update(zip(ids, objects, strict=True))
        numbers = np.array(ids, dtype=np.int64)
        return Listing(-numbers if variables else numbers, labels, objects)

    def _relisted(self, variables: bool) -> Listing:
        self._listed[variables] = self.listing(variables)
        return self._listed[variables]

    def _listing_with(self, ids: Indices) -> Listing:
        """The last listing of their kind, unless one of `ids` is newer."""
        variables = bool(ids[0] < 0)
        last = self._listed.get(variables)
        return last if last and (last.find(ids) >= 0).all() else self._relisted(variables)

    def _parts(
        self, target: Any, keys: tuple[Any, ...]
    ) -> Iterator[tuple[Any, int | Indices, tuple[Any, ...]]]:
        """Each object in `target`, with its numbers and the keys under which it stands."""
        if (ids := self.ids_of(target)) is not None:
            yield target, ids, keys
        elif target is self.model:
            yield target, self.rows.ids, ()
        elif isinstance(target, Selection) and target.source is self:
            yield target, target.ids, ()
        elif isinstance(target, list | tuple | np.ndarray):
            for part in np.asarray(target).flat if isinstance(target, np.ndarray) else target:
                yield from self._parts(part, keys)
        elif hasattr(target, "items") and not hasattr(target, "constant"):  # No PuLP expression.
            for key, part in target.items():
                yield from self._parts(part, keys + (key if isinstance(key, tuple) else (key,)))
        else:
            raise InputError(
                f"`{_shown(target)}` is a {type(target).__name__}. Name a constraint or a variable "
                f"of the {self.library} model, a container of those, a pattern, or the model."
            )


@dataclass(frozen=True, eq=False)
class _Keyed:
    labels: Labels
    keys: Sequence[tuple[Any, ...]]

    def __call__(self, k: int) -> Label:
        label = self.labels[k]
        return label._replace(full=self.keys[k] or label.full)


def _joined(parts: Sequence[int | Indices]) -> Indices:
    if all(isinstance(part, int) for part in parts):
        return np.array(parts, dtype=np.int64)
    return np.hstack(parts).astype(np.int64)


def _shown(target: Any) -> str:
    """Briefly. Some objects can no longer say their names once they are removed."""
    try:
        return f"{getattr(target, 'name', None) or target!s:.60}"
    except Exception:
        return type(target).__name__
