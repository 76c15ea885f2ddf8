"""Checks of the numbers and options that users pass."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np

from cmp_pyomo.core.errors import InputError, unknown_name

Options = TypeVar("Options")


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


def declared_options(
    kind: type[Options], given: Mapping[str, Any], owner: str, others: Iterable[str] = ()
) -> Options:
    """The dataclass `kind` filled from `given`; `others` are further names worth suggesting."""
    known = [declared.name for declared in fields(kind)]  # type: ignore[arg-type]
    for name in given:
        if name not in known:
            raise unknown_name(f"option of {owner}:", name, [*known, *others])
    return kind(**given)
