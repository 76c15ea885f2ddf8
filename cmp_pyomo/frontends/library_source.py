"""What the front ends for gurobipy, PuLP, linopy and highspy share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Mask, Matrix, Vector
from cmp_pyomo.core.collector import collector_paused
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.labels import Label, Labels, OnDemand
from cmp_pyomo.core.source import Members, Reading, open_ends
from cmp_pyomo.core.spec import Objective, Rows, Variables
from cmp_pyomo.core.terms import Quadratic
from cmp_pyomo.frontends.array_source import Selection


@dataclass(frozen=True, eq=False)
class Listing:
    """A model's constraints, or its variables, as they stand now."""

    ids: Indices
    """They last while the model changes. A constraint's is at least 0, a variable's below 0."""
    labels: Labels
    objects: Sequence[Any] = ()
    hidden: Sequence[int] = ()
    """The numbers of the library's own auxiliaries, which a target may hold to no effect."""

    def __len__(self) -> int:
        return len(self.ids)

    def __add__(self, other: "Listing") -> "Listing":
        ids, objects = np.concatenate([self.ids, other.ids]), [*self.objects, *other.objects]
        return Listing(ids, self.labels + other.labels, objects, [*self.hidden, *other.hidden])

    def find(self, ids: Indices) -> Indices:
        """The position of each of `ids`, or -1."""
        index, positions = self._lookup
        return np.asarray(positions[index.get_indexer(ids)])

    @cached_property
    def _lookup(self) -> tuple[Any, Indices]:
        index = pd.Index(self.ids)
        first = np.flatnonzero(~index.duplicated())  # PuLP can add a constraint under two names.
        return index[first], np.append(first, -1)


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


def reading_of(
    rows: Listing,
    columns: Listing,
    matrix: Any,
    ends: tuple[Any, Any],
    bounds: tuple[Any, Any],
    integer: Mask,
    objective: Objective,
    binary: Mask | None = None,
) -> Reading:
    """`matrix` and `ends` are those of the first rows. The others are left empty, for constructs.

    Without `binary`, the binary variables are the integer ones with bounds within 0 and 1.
    """
    variables = Variables(*open_ends(*bounds), integer, columns.labels)
    if binary is None:
        binary = integer & (variables.lower >= 0) & (variables.upper <= 1)
    (lower, upper), matrix = open_ends(*ends), _tidy(matrix)
    free = np.full(len(rows) - len(lower), np.inf)
    matrix.resize(len(rows), len(columns))
    own = Rows(matrix, np.append(lower, -free), np.append(upper, free), rows.labels)
    fixed = np.full(len(columns), np.nan)
    return Reading(variables, own, objective, rows.ids, columns.ids, binary, fixed, columns.objects)


def ends_of(sense: Any, limit: Any) -> tuple[Vector, Vector]:
    """The lower and upper ends of rows whose senses begin with "<", ">" or "="."""
    sense, limit = np.asarray(sense, dtype="U1"), np.asarray(limit, dtype=float)
    return np.where(sense == "<", -np.inf, limit), np.where(sense == ">", np.inf, limit)


def objective_of(cost: Any, constant: float, maximise: bool, products: Any = None) -> Objective:
    """cost @ x + constant + xᵀ products x."""
    sign = -1.0 if maximise else 1.0
    term = None if products is None else quadratic_of(products * sign)
    linear = sign * np.asarray(cost, dtype=float)
    return Objective(linear, sign * constant, () if term is None else (term,), sign)


def quadratic_of(products: Any) -> Quadratic | None:
    """xᵀ products x, as a term on the variables that occur in it."""
    entries = sp.coo_array(products)
    if not np.isfinite(entries.data).all():
        raise InputError("A quadratic coefficient is NaN or infinite. Give finite numbers.")
    columns, place = np.unique(np.append(entries.row, entries.col), return_inverse=True)
    local = sp.csr_array((entries.data, place.reshape(2, -1)), shape=(len(columns),) * 2)
    matrix = _tidy(local + local.T)
    return Quadratic(columns.astype(np.int64), matrix) if matrix.nnz else None


def _tidy(matrix: Any) -> Matrix:
    own = sp.csr_array(matrix, dtype=float, copy=True)
    own.sum_duplicates()
    own.eliminate_zeros()
    return own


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
