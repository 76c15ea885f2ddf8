"""The errors that the toolkit raises. Each message gives the cause and the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches

_MOST_LISTED = 30
"""More known names than this are not spelt out in a message."""


class CmpError(Exception):
    """The base of every error raised on purpose."""


class InputError(CmpError, ValueError):
    """A model, a file or an argument is not valid."""


class UnsupportedError(InputError):
    """The input is valid, but the chosen method, solver or format cannot take it."""


class SolverError(CmpError, RuntimeError):
    """A solver is missing, unlicensed, past its size limit or broken."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a misspelt `name`, which suggests the nearest known one."""
    names = sorted(set(known))
    nearest = get_close_matches(str(name), names, n=1, cutoff=0.0)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    listing = f" Choose from: {', '.join(names)}." if 0 < len(names) <= _MOST_LISTED else ""
    return InputError(f"Unknown {kind} {name!r}.{hint}{listing}")
