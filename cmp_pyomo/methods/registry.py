"""The methods by name. Each is imported when it is first asked for."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from cmp_pyomo.core.errors import InputError, unknown_name
from cmp_pyomo.methods.run import Run


@dataclass(frozen=True)
class NoOptions:
    """For a method that takes none of its own."""


@dataclass(frozen=True)
class Method:
    solve: Callable[[Run, Any], None]
    options: type = NoOptions
    """A dataclass, whose fields are the method's options."""
    effort: float = 1.0
    """Its work without a time limit, as a multiple of the amount that suits the size."""
    runs_engines: bool = False
    """If not, the method itself stands in the Result's table of engines."""


_HOMES = {
    "auto": ("auto", "AUTO"),
    "search": ("auto", "SEARCH"),
    "mip": ("auto", "MIP"),
    "mpcc": ("mpcc", "MPCC"),
    "penalty_dc": ("dca", "PENALTY_DC"),
    "direct_dc": ("dca", "DIRECT_DC"),
    "qp": ("baselines", "QP"),
    "one_sided_qp": ("baselines", "ONE_SIDED_QP"),
    "l1": ("baselines", "L1"),
}
_REGISTERED: dict[str, Method] = {}


def register(name: str, solve: Callable[[Run, Any], None], options: type = NoOptions) -> None:
    """Make `solve(run, options)` available as `method=name`.

    `options` is a dataclass, whose fields become keywords of `Problem.solve`.
    """
    if name in _HOMES:
        raise InputError(f"The method name {name!r} is taken. Choose another.")
    if not callable(solve) or not hasattr(options, "__dataclass_fields__"):
        raise InputError("register takes a name, a function solve(run, options) and a dataclass.")
    _REGISTERED[name] = Method(solve, options)


def names() -> list[str]:
    """Every name that `method=` takes, the registered ones included."""
    return [*_HOMES, *_REGISTERED]


def find(name: str) -> Method:
    if name not in names():
        raise unknown_name("method", name, names())
    if name in _REGISTERED:
        return _REGISTERED[name]
    module, attribute = _HOMES[name]
    method: Method = getattr(import_module(f"cmp_pyomo.methods.{module}"), attribute)
    return method
