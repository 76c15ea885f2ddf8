"""The middle of a large table, parsed by pandas and split into cells of text only on demand.

A string for each cell costs ten times the parsing. The lines at the two ends still go through the
whole reader, since the titles, headers and totals are there.
"""

import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.io.tables.options import MAX_COLUMNS

GAPS = frozenset({"", "NA", "N/A", "#N/A", "NaN", "nan", "null", "NULL"})
"""The usual spellings. A middle with any other goes through the whole reader."""
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}
"""Before 3.1, pandas may be off in the last digit unless it is told not to be."""


def are_plain(cells: Sequence[str], mark: str) -> bool:
    """Whether all are gaps, or bare numbers with this decimal mark: whole ones, if it is empty."""
    decimals = rf"(?:[{mark}]\d++)?" if mark else ""
    form = rf"(?:[-+]?\d++{decimals}(?:[eE][-+]?\d{{1,3}})?;)*+"
    numbers = [cell for cell in cells if cell not in GAPS]
    text = ";".join([*numbers, ""])
    return text.count(";") == len(numbers) and re.fullmatch(form, text, re.ASCII) is not None


class Middle:
    """Lines that should each have `width` cells, with numbers in the `numeric` columns.

    A ValueError says that they are not so regular.
    """

    def __init__(
        self, text: str, separator: str, width: int, numeric: Sequence[int], mark: str
    ) -> None:
        self._content, self._separator, self.mark = text.encode(), separator, mark
        self.count, self._width = text.count("\n"), width
        kinds = dict.fromkeys(range(width), object) | dict.fromkeys(numeric, float)
        frame = self._parsed(
            dtype=kinds,
            na_values=dict.fromkeys(numeric, sorted(GAPS)),
            decimal=mark or ".",
            **_EXACT,
        )
        if frame.shape != (self.count, width) or text.count(separator) != self.count * (width - 1):
            raise ValueError("The lines differ in length.")
        self._texts = {k: _stripped(frame[k]) for k, kind in kinds.items() if kind is object}
        values = frame[list(numeric)].to_numpy(dtype=float)
        self.numbers: dict[int, Vector] = dict(zip(numeric, values.T, strict=True))
        if not np.isfinite(values).any(axis=1).all():
            raise ValueError("A line has no number.")
        words = "".join(map("".join, self._texts.values()))
        if any(text.count(other) != words.count(other) for other in {".", ","} - {mark, separator}):
            raise ValueError("A number has another decimal mark.")

    def texts(self, k: int) -> list[str]:
        if k >= self._width:
            return [""] * self.count
        if k not in self._texts:
            # The first column may label the rows. If any other is needed, all may well be.
            frame = self._parsed(dtype=object, na_filter=False, usecols=None if k else [0])
            self._texts |= {own: _stripped(column) for own, column in frame.items()}
        return self._texts[k]

    def _parsed(self, **options: Any) -> Any:
        return pd.read_csv(
            io.BytesIO(self._content),
            sep=self._separator,
            header=None,
            skipinitialspace=True,
            keep_default_na=False,
            **options,
        )


@dataclass(frozen=True)
class Gap:
    """Where a table's rows leave out a middle, and which of its columns the table has."""

    middle: Middle
    first_line: int
    columns: Sequence[int] = range(MAX_COLUMNS)

    def has_values(self, k: int) -> bool:
        own = self.columns[k]
        numbers = self.middle.numbers.get(own)
        return any(self.middle.texts(own)) if numbers is None else not np.isnan(numbers).all()


class LongColumn(Sequence[str]):
    """A column's cells above a middle, within it and below it."""

    def __init__(self, head: Sequence[str], middle: Middle, k: int, tail: Sequence[str]) -> None:
        self.head, self._middle, self._k, self._tail = head, middle, k, tail
        self.mark = middle.mark

    @cached_property
    def numbers(self) -> Vector | None:
        """If every cell is a bare number or a gap."""
        within, ends = self._middle.numbers.get(self._k), (*self.head, *self._tail)
        if within is None or not are_plain(ends, self.mark):
            return None
        values = [np.nan if cell in GAPS else float(cell.replace(",", ".")) for cell in ends]
        return np.concatenate([values[: len(self.head)], within, values[len(self.head) :]])

    @cached_property
    def _cells(self) -> list[str]:
        return [*self.head, *self._middle.texts(self._k), *self._tail]

    def __len__(self) -> int:
        return len(self.head) + self._middle.count + len(self._tail)

    def __getitem__(self, row: Any) -> Any:
        return self._cells[row]

    def __iter__(self) -> Iterator[str]:
        yield from self.head  # Often the first cells settle a question.
        yield from self._middle.texts(self._k)
        yield from self._tail


def parsed_numbers(column: Sequence[str]) -> Vector | None:
    """Those of a column that has been parsed already."""
    return column.numbers if isinstance(column, LongColumn) else None


def _stripped(column: Any) -> list[str]:
    return list(map(str.strip, column.tolist()))
