"""A model held as NumPy and SciPy data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Matrix, Vector
from cmp_pyomo.core.checks import one_of
from cmp_pyomo.core.errors import InputError, unknown_name
from cmp_pyomo.core.labels import Label, Labels
from cmp_pyomo.core.source import Members, Reading, open_ends
from cmp_pyomo.core.spec import Objective, Rows, Variables
from cmp_pyomo.core.terms import LeastSquares, Quadratic, Term


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """Some rows or variables of an array problem. Index it as NumPy does, or by name."""

    source: "ArraySource"
    ids: Indices

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return f"Selection({len(self)} members)"

    def __getitem__(self, key: Any) -> "Selection":
        if isinstance(key, str):
            key = [key]
        if isinstance(key, list) and any(isinstance(name, str) for name in key):
            places = {name: k for k, name in enumerate(self.names)}
            for name in key:
                if name not in places:
                    raise unknown_name("name", name, places)
            key = [places[name] for name in key]
        return Selection(self.source, np.ravel(self.ids[key]))

    @property
    def names(self) -> list[str]:
        return self.source.labels(self.ids).names()


class ArraySource:
    """Row i has the number i and variable j has −1 − j, so that rows can be added."""

    def __init__(self, variables: Variables, rows: Rows, objective: Objective) -> None:
        n = len(variables)
        binary = variables.integer & (variables.lower >= 0) & (variables.upper <= 1)
        ids = np.arange(len(rows)), -1 - np.arange(n)
        self._reading = Reading(variables, rows, objective, *ids, binary, np.full(n, np.nan))
        self._x = np.full(n, np.nan)

    @property
    def rows(self) -> Selection:
        return Selection(self, self._reading.row_ids)

    @property
    def variables(self) -> Selection:
        return Selection(self, self._reading.column_ids)

    def labels(self, ids: Indices) -> Labels:
        rows, columns = self._reading.rows.labels.items, self._reading.variables.labels.items
        return Labels([rows[k] if k >= 0 else columns[-1 - k] for k in ids.tolist()])

    def add_rows(self, A: Any, lower: Any, upper: Any, names: Any = None) -> Selection:
        old = self._reading
        matrix = _matrix("A", A if sp.issparse(A) else np.atleast_2d(A), len(old.variables))
        first, count = len(old.rows), matrix.shape[0]
        ends = _vector("lower", lower, count, -np.inf), _vector("upper", upper, count, np.inf)
        own = [Label("row", (k,), (k,)) for k in range(first, first + count)]
        if names is not None:
            given = _names([names] if isinstance(names, str) else names, count, "new rows")
            if taken := set(given) & set(self.rows.names):
                raise InputError(
                    f"There is a row named {min(taken)!r} already. Choose another name."
                )
            own = [Label(name, (), label.full) for name, label in zip(given, own, strict=True)]
        rows = old.rows + Rows(matrix, *open_ends(*ends), Labels(own))
        self._reading = replace(old, rows=rows, row_ids=np.arange(len(rows)))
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


def source_from_arrays(
    A: Any,
    lower: Any,
    upper: Any,
    *,
    c: Any = None,
    Q: Any = None,
    least_squares: Any = None,
    bounds: Any = None,
    integer: Any = None,
    sense: str = "minimize",
    names: Any = None,
) -> ArraySource:
    """Check and copy the arguments of `Problem.from_arrays`."""
    matrix = _matrix("A", A)
    m, n = matrix.shape
    row_labels, column_labels = _labels(names, m, n)
    ends = open_ends(_vector("lower", lower, m, -np.inf), _vector("upper", upper, m, np.inf))
    variables = Variables(*_bounds(bounds, n), _integers(integer, n), column_labels)
    sign = 1.0 if one_of("sense", sense, ["minimize", "maximize"]) == "minimize" else -1.0
    terms = _quadratic(Q, n, sign) + _least_squares(least_squares, n, sign)
    objective = Objective(sign * _vector("c", c, n, 0.0), 0.0, terms, sign)
    return ArraySource(variables, Rows(matrix, *ends, row_labels), objective)


def _matrix(name: str, data: Any, width: int | None = None) -> Matrix:
    try:
        matrix = sp.csr_array(data if sp.issparse(data) else np.asarray(data, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} is not a matrix of numbers ({error}). Give a 2-D array."
        ) from None
    if matrix.ndim != 2 or width not in (None, matrix.shape[1]):
        wanted = "two dimensions" if width is None else f"{width} columns, as A has"
        raise InputError(f"{name} has the shape {matrix.shape}. Give it {wanted}.")
    matrix = matrix.astype(float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if width is not None and not np.isfinite(matrix.data).all():
        raise InputError(f"{name} holds a NaN or an infinite entry. Give finite numbers.")
    return matrix


def _vector(name: str, data: Any, size: int, absent: float) -> Vector:
    if isinstance(data, list | tuple):
        data = [absent if entry is None else entry for entry in data]
    try:
        values = np.asarray(absent if data is None else data, dtype=float)
        return np.array(np.broadcast_to(values.squeeze(), size))
    except (TypeError, ValueError):
        raise InputError(f"{name} does not fit. Give one number, or {size} of them.") from None


def _bounds(bounds: Any, n: int) -> tuple[Vector, Vector]:
    if bounds is None:
        bounds = None, None
    elif hasattr(bounds, "lb"):
        bounds = bounds.lb, bounds.ub
    elif not isinstance(bounds, tuple) and np.array(bounds, dtype=object).shape == (n, 2):
        bounds = [pair[0] for pair in bounds], [pair[1] for pair in bounds]
    if not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise InputError(f"bounds does not fit. Give (lower, upper), or a list of {n} pairs.")
    lower = _vector("The lower end of bounds", bounds[0], n, -np.inf)
    return open_ends(lower, _vector("The upper end of bounds", bounds[1], n, np.inf))


def _integers(integer: Any, n: int) -> Any:
    given = np.asarray(False if integer is None else integer)
    if given.dtype == bool or (given.shape == (n,) and np.isin(given, (0, 1)).all()):
        return _vector("integer", given, n, 0.0) != 0
    if not np.isin(given, np.arange(n)).all():
        raise InputError(f"integer does not fit. Give {n} flags, or positions from 0 to {n - 1}.")
    return np.isin(np.arange(n), given)


def _quadratic(Q: Any, n: int, sign: float) -> tuple[Term, ...]:
    if Q is None:
        return ()
    matrix = _matrix("Q", Q, n)
    if matrix.shape[0] != n:
        raise InputError(f"Q has the shape {matrix.shape}. Give a square matrix.")
    symmetric = sp.csr_array((matrix + matrix.T) * (sign / 2))
    return (Quadratic(np.arange(n), symmetric),) if symmetric.count_nonzero() else ()


def _least_squares(pair: Any, n: int, sign: float) -> tuple[Term, ...]:
    if pair is None:
        return ()
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError("least_squares does not fit. Give the pair (B, d), for ‖Bx − d‖².")
    if sign < 0:
        raise InputError('A sum of squares cannot be maximised. Use sense="minimize".')
    matrix = _matrix("The matrix of least_squares", pair[0], n)
    target = _vector("The target of least_squares", pair[1], matrix.shape[0], np.nan)
    if not np.isfinite(target).all():
        raise InputError("The target of least_squares is NaN or infinite. Give finite numbers.")
    return (LeastSquares(np.arange(n), matrix, target, np.ones(len(target))),)


def _labels(names: Any, m: int, n: int) -> tuple[Labels, Labels]:
    if not isinstance(names, Mapping | None):
        pair = len(names) == 2 and not any(np.isscalar(part) for part in names)
        parts = (
            ("rows", "variables") if pair else ("rows" if n != len(names) == m else "variables",)
        )
        names = dict(zip(parts, names if pair else [names], strict=True))
    found = {"rows": Labels.numbered("row", m), "variables": Labels.numbered("x", n)}
    for part, given in (names or {}).items():
        size = len(found[one_of("key of names", part, found)])
        if given is not None:
            found[part] = Labels.named(_names(given, size, part))
    return found["rows"], found["variables"]


def _names(given: Any, size: int, part: str) -> list[str]:
    texts = [str(name) for name in given]
    if len(set(texts)) != size or len(texts) != size:
        raise InputError(
            f"names has {len(texts)} names for the {size} {part}, {len(set(texts))} of them "
            "different. Give each a name of its own."
        )
    return texts
