"""Checks of the numbers and options that users pass."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.errors import InputError, unknown_name

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Options = TypeVar("Options", bound="DataclassInstance")


def number(
    name: str,
    value: Any,
    *,
    least: float = -math.inf,
    above: float = -math.inf,
    below: float = math.inf,
    infinite: bool = False,
) -> float:
    """`value` as a float in the given range. A Pyomo Param gives its present value."""
    try:
        if isinstance(value, bool | np.bool_ | str):
            raise TypeError
        found = float(value() if hasattr(value, "is_potentially_variable") else value)
    except (TypeError, ValueError):
        raise InputError(f"{name} is {value!r}. Give a number.") from None
    if found >= least and found > above and (found < below or (infinite and found == below)):
        return found
    ranges = {"at least": least, "above": above, "below": below}
    wanted = " and ".join(f"{words} {end:g}" for words, end in ranges.items() if math.isfinite(end))
    kind = "a number" if infinite else "a finite number"
    raise InputError(f"{name} is {found:g}. Give {kind}{' that is ' if wanted else ''}{wanted}.")


def whole_number(name: str, value: Any, *, least: int = 0) -> int:
    found = number(name, value, least=least)
    if found != int(found):
        raise InputError(f"{name} is {found:g}. Give a whole number.")
    return int(value) if isinstance(value, int) else int(found)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} is {value!r}. Give True or False.")
    return bool(value)


def one_of(kind: str, value: Any, known: Iterable[str]) -> str:
    names = list(known)
    if value not in names:
        raise unknown_name(kind, value, names)
    return str(value)


def one_or_several(given: Any) -> list[Any]:
    """What a repeatable flag's keyword holds: None, one value, or several."""
    if np.iterable(given) and not isinstance(given, str):
        return list(given)
    return [] if given is None else [given]


def declared_options(
    kind: type[Options], given: Mapping[str, Any], owner: str, others: Iterable[str] = ()
) -> Options:
    """The dataclass `kind` filled from `given`; `others` are further names worth suggesting."""
    known = [declared.name for declared in fields(kind)]
    for name in given:
        if name not in known:
            raise unknown_name(f"option of {owner}:", name, [*known, *others])
    return kind(**given)


def finite_array(name: str, given: Any, dimensions: int = 1, size: int | None = None) -> Vector:
    """A copy in floats. `size` is the length of the last axis."""
    kind = "a list of numbers" if dimensions == 1 else "a matrix"
    try:
        values = np.array(given, dtype=float, ndmin=dimensions)
    except (TypeError, ValueError):
        raise InputError(f"{name} does not hold numbers. Give {kind}.") from None
    if values.ndim != dimensions or not values.size or size not in (None, values.shape[-1]):
        wanted = "" if size is None else f" of {'length' if dimensions == 1 else 'width'} {size}"
        raise InputError(f"{name} has the shape {values.shape}. Give {kind}{wanted}.")
    if not np.isfinite(values).all():
        raise InputError(f"{name} holds a NaN or an infinite entry. Give finite numbers.")
    return values
