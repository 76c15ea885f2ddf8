"""MATLAB's operators, indexing and a few of its functions, on arrays of two dimensions."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

Value = Any
"""A NumPy array of floats or of booleans, or a sparse array."""
Subscript = Value | None
"""None is the colon."""

MOST_CELLS = 20_000_000
"""Ten times the largest matrix of a public case."""
_ELEMENTWISE: dict[str, Any] = {
    "+": np.add,
    "-": np.subtract,
    ".*": np.multiply,
    "./": np.divide,
    ".^": np.power,
    "==": np.equal,
    "~=": np.not_equal,
    "<": np.less,
    ">": np.greater,
    "<=": np.less_equal,
    ">=": np.greater_equal,
    "&": np.logical_and,
    "&&": np.logical_and,
    "|": np.logical_or,
    "||": np.logical_or,
}


class NotArithmeticError(Exception):
    """What a statement holds that cannot be worked out. It completes "Line 8 of case.m ..."."""


def scalar(number: float) -> Value:
    return np.array([[number]], dtype=float)


def dense(value: Value) -> Value:
    if not sp.issparse(value):
        return value
    _check_size(*value.shape)
    return value.toarray()


def numeric(value: Value) -> Value:
    return dense(value).astype(float, copy=False)


def combined(operator: str, left: Value, right: Value) -> Value:
    left, right = numeric(left), numeric(right)
    if operator == "*" and left.size != 1 and right.size != 1:
        _check_size(*left.shape, right.shape[1])
        return left @ right
    if (operator == "/" and right.size != 1) or (operator == "^" and left.size * right.size != 1):
        raise NotArithmeticError(f"has `{operator}` of matrices")
    _check_size(*np.broadcast_shapes(left.shape, right.shape))
    return _ELEMENTWISE[operator if operator in _ELEMENTWISE else f".{operator}"](left, right)


def span(first: Value, step: Value, last: Value) -> Value:
    start, by, stop = (numeric(value).item() for value in (first, step, last))
    count = max(0, math.floor(round((stop - start) / by, 10)) + 1) if by else 0
    _check_size(count)
    return start + by * np.arange(count)[None, :]


def joined(rows: Sequence[Sequence[Value]]) -> Value:
    """[a b; c d], in which empty parts take no room."""
    filled = [[dense(part) for part in row if 0 not in part.shape] for row in rows]
    _check_size(sum(part.size for row in filled for part in row))
    return np.vstack([np.hstack(row) for row in filled if row] or [np.zeros((0, 0))])


def part_of(value: Value, subscripts: Sequence[Subscript]) -> Value:
    value = dense(value)
    if len(subscripts) != 1:
        rows, columns = map(_positions, subscripts, _extents(value, subscripts))
        _check_size(len(rows), len(columns))
        return value[np.ix_(rows, columns)]
    (given,) = subscripts
    taken = value.ravel(order="F")[_positions(given, value.size)]
    if given is None:
        return taken[:, None]
    if value.size > 1 and 1 in value.shape and 1 in given.shape:
        return taken[None, :] if len(value) == 1 else taken[:, None]
    if given.dtype == bool:
        return taken[None, :] if len(given) == 1 else taken[:, None]
    return taken.reshape(given.shape, order="F")


def with_part(value: Value, subscripts: Sequence[Subscript], new: Value) -> Value:
    """A copy of `value`, grown where needed. [] deletes rows or columns."""
    value, new = numeric(value), numeric(new)
    if len(subscripts) == 1 and value.shape[0] > 1 and value.shape[1] > 1:
        flat = value.flatten(order="F")
        flat[_positions(subscripts[0], flat.size)] = new.ravel(order="F")
        return flat.reshape(value.shape, order="F")
    if len(subscripts) == 1:
        along = [subscripts[0], None if len(value) > 1 or value.size else scalar(1)]
        subscripts = along if len(value) > 1 else along[::-1]
    rows, columns = map(_positions, subscripts, _extents(value, subscripts))
    if new.shape == (0, 0) and subscripts[1] is None:
        return np.delete(value, rows, axis=0)
    if new.shape == (0, 0) and subscripts[0] is None:
        return np.delete(value, columns, axis=1)
    wanted = len(rows), len(columns)
    if new.size != 1 and [n for n in new.shape if n != 1] != [n for n in wanted if n != 1]:
        raise ValueError("the two sides differ in size")
    shape = np.maximum(value.shape, [rows.max(initial=-1) + 1, columns.max(initial=-1) + 1])
    _check_size(*shape.tolist())
    _check_size(*wanted)
    grown = np.pad(value, [(0, more) for more in shape - value.shape])
    grown[np.ix_(rows, columns)] = new if new.size == 1 else new.reshape(wanted)
    return grown


def _extents(value: Value, subscripts: Sequence[Subscript]) -> tuple[int, int]:
    if len(subscripts) != 2:
        raise NotArithmeticError(f"has {len(subscripts)} subscripts")
    return len(value), value.shape[1]


def _positions(subscript: Subscript, extent: int) -> Value:
    """Counted from 0."""
    if subscript is None:
        return np.arange(extent)
    flat = dense(subscript).ravel(order="F")
    if flat.dtype == bool:
        return np.flatnonzero(flat)
    if not ((flat >= 1) & (flat <= MOST_CELLS) & (flat == np.round(flat))).all():
        raise NotArithmeticError("has a subscript that is no row or column")
    return flat.astype(np.int64) - 1


def _check_size(*extents: int) -> None:
    if max(math.prod(extents), *extents) > MOST_CELLS:
        raise NotArithmeticError(f"makes a matrix of more than {MOST_CELLS:,} numbers")


def _shape(*sizes: Value) -> tuple[int, int]:
    """Of zeros(n), zeros(m, n) and zeros([m n])."""
    given = [int(extent) for size in sizes for extent in numeric(size).ravel()] or [1]
    rows, columns = given * 2 if len(given) == 1 else given
    _check_size(max(rows, columns))
    return rows, columns


def _filled(number: float, *sizes: Value) -> Value:
    _check_size(*_shape(*sizes))
    return np.full(_shape(*sizes), number)


def _size(value: Value, axis: Value | None = None) -> Value:
    shape = np.array([value.shape], dtype=float)
    return shape if axis is None else part_of(shape, [axis])


def _sparse(*arguments: Value) -> Value:
    if len(arguments) <= 2:
        return arguments[0] if len(arguments) == 1 else sp.csr_array(_shape(*arguments))
    rows, columns, entries = np.broadcast_arrays(
        _positions(arguments[0], 0), _positions(arguments[1], 0), numeric(arguments[2]).ravel("F")
    )
    return sp.csr_array(
        (entries, (rows, columns)), shape=_shape(*arguments[3:5]) if arguments[3:] else None
    )


def _find(value: Value) -> Value:
    found = 1.0 + np.flatnonzero(dense(value).ravel(order="F"))
    return found[None, :] if value.shape[0] == 1 else found[:, None]


def _sum(value: Value) -> Value:
    return numeric(value).sum(axis=int(value.shape[0] == 1), keepdims=True)


def _each(function: Any, value: Value) -> Value:
    return function(numeric(value))


_OF_EACH = {
    **{name: getattr(np, name) for name in ("sqrt", "abs", "exp", "log", "log10", "floor", "ceil")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "isinf", "isnan")},
    **{name: getattr(np, "arc" + name[1:]) for name in ("asin", "acos", "atan")},
}
_NAMED_NUMBERS = {"zeros": 0.0, "ones": 1.0, "pi": np.pi, "true": True, "false": False}
_NAMED_NUMBERS |= {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: partial(_each, function) for name, function in _OF_EACH.items()},
    **{name: partial(_filled, number) for name, number in _NAMED_NUMBERS.items()},
    "size": _size,
    "sparse": _sparse,
    "full": dense,
    "find": _find,
    "sum": _sum,
    "length": lambda value: scalar(max(value.shape) * (0 not in value.shape)),
    "numel": lambda value: scalar(math.prod(value.shape)),
}
