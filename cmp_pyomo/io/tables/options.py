"""The limits on a table, and the options that settle what a file leaves open."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from cmp_pyomo.core.checks import flag, one_of, one_or_several
from cmp_pyomo.core.errors import InputError

MAX_TABLE_BYTES = 512 * 1024**2
MAX_ROWS = 2_000_000
MAX_COLUMNS = 50_000
MAX_CELLS = 30_000_000
"""Reading takes about 130 bytes a cell. Twenty years of 500 daily prices are 2.5 million."""


class Line(NamedTuple):
    """A row of a file: its number as an editor shows it, and its cells without padding."""

    number: int
    cells: list[str]


@dataclass(frozen=True)
class TableOptions:
    """Each is also a flag. None leaves it to the reader, which asks where it cannot tell."""

    sheet: str | int | None = None
    table: str | int | None = None
    header: bool | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    date_order: str | None = None
    percent: str | None = None
    na: Sequence[Any] = ()
    exclude: Sequence[str] = ()

    def __post_init__(self) -> None:
        choices = {
            "decimal": (".", ","),
            "date_order": ("dmy", "mdy", "ymd"),
            "percent": ("fraction", "points"),
        }
        for name, known in choices.items():
            if getattr(self, name) is not None:
                one_of(name, getattr(self, name), known)
        if self.header is not None:
            flag("header", self.header)
        for name in ("na", "exclude"):
            object.__setattr__(self, name, tuple(map(str, one_or_several(getattr(self, name)))))


def check_size(where: str, rows: int, columns: int, cells: int) -> None:
    sizes = (rows, MAX_ROWS, "rows"), (columns, MAX_COLUMNS, "columns"), (cells, MAX_CELLS, "cells")
    for size, limit, what in sizes:
        if size > limit:
            raise InputError(f"{where} has more than {limit:,} {what}. Give a part of it.")
