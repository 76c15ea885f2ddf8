"""The engines that users add to method="auto"."""

from cmp_pyomo.core.errors import InputError
from cmp_pyomo.engines.interface import Engine
from cmp_pyomo.engines.table import ENGINES

_REGISTERED: dict[str, type[Engine]] = {}


def register(engine: type[Engine]) -> type[Engine]:
    """Let method="auto" run this class of engine too. It can be used as a decorator."""
    name = getattr(engine, "name", None)
    has_methods = all(callable(getattr(engine, own, None)) for own in ("suits", "advance"))
    if not (isinstance(engine, type) and isinstance(name, str) and has_methods):
        raise InputError("register takes a class with a `name`, `suits` and `advance`.")
    if any(name == own.name for own in ENGINES):
        raise InputError(f"The engine name {name!r} is taken. Choose another.")
    _REGISTERED[name] = engine
    return engine


def unregister(name: str) -> None:
    """Take out an engine that `register` has added."""
    if _REGISTERED.pop(name, None) is None:
        raise InputError(f"No engine {name!r} was registered. The built-in ones stay.")


def names() -> list[str]:
    """The engines that method="auto" chooses from, the registered ones included."""
    return [engine.name for engine in all_engines()]


def all_engines() -> tuple[type[Engine], ...]:
    """The registered ones come first, since those after one that works alone are not asked."""
    return (*_REGISTERED.values(), *ENGINES)
