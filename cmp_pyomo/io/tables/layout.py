"""One table's lines as named columns of text: which are its header, and which its footer."""

import math
import re
from bisect import bisect
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, compress
from typing import Any

from cmp_pyomo.core.errors import InputError
from cmp_pyomo.io.tables.blocks import SAMPLE, Block, filled, note_skipped
from cmp_pyomo.io.tables.cells import MISSING, bare_number, clean_name, is_date, is_value, is_word
from cmp_pyomo.io.tables.middle import Gap, LongColumn
from cmp_pyomo.io.tables.options import Line, check_size

_SUMMARY = re.compile(
    r"(grand |sub)?totals?|sum|summe|gesamt|mean|average|avg|median|min|max|count"
    r"|std\.? ?(dev)?|stdev|standard deviation|volatility",
    re.IGNORECASE,
)
_PACKED_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])([0-3]\d)?")
_SUM_ROUNDING = 1e-3
"""A total may be off by this share, from adding up figures that were then rounded."""


@dataclass(frozen=True)
class Cells:
    """A table as text, by column. A column without a name has the name ""."""

    where: str
    names: list[str]
    columns: Sequence[Sequence[str]]
    lines: list[int]

    def place(self, row: int, column: int) -> str:
        name = f"`{self.names[column]}`" if self.names[column] else column + 1
        return f"{self.where}, line {self.lines[row]}, column {name}"


def text_columns(frame: Any) -> list[tuple[str, ...]]:
    """A DataFrame's columns as a file would spell them, with "" for a gap."""
    texts = frame.astype(object).where(frame.notna(), "").to_numpy().T
    return [tuple(str(cell).strip() for cell in column) for column in texts]


def cells_of(block: Block, where: str, header: bool | None, notes: list[str]) -> Cells:
    rows, headers = list(block.rows), block.headers
    across = rows[0].cells[1:]
    if len(across) > 2 and all(is_date(cell) or _PACKED_DATE.fullmatch(cell) for cell in across):
        raise InputError(
            f"{where}, line {rows[0].number}, has dates across the top. Transpose the table, so "
            "that each date has a row."
        )
    if header is False:
        rows, headers = headers[-1:] + rows, []
    elif not headers and (header or _heads(rows)):
        headers = [rows.pop(0)]
        if not header and not any(map(is_word, headers[0].cells)):
            notes.append(
                f"Line {headers[0].number} of {where} was taken for the columns' names. "
                "If it holds values, pass --no-header."
            )
    footer = []
    while len(rows) > 1 and _is_footer(rows):
        footer.append(rows.pop())
    if not rows:
        raise InputError(f"{where} has a header and no rows. Give a table with values in it.")
    names, used = _names(headers)
    unused = [line for line in block.above if line not in used and line not in rows[:1]]
    note_skipped(unused + footer, where, notes)
    return _by_column(where, names, rows, block.gap)


def _by_column(where: str, names: list[str], rows: list[Line], gap: Gap | None) -> Cells:
    if names and all(len(r.cells) == len(names) + 1 and r.cells[-1] for r in rows[-SAMPLE:]):
        names.insert(0, "")  # R writes no name above the row labels.
    lengths = {len(row.cells) for row in rows}
    width = max(len(names), *lengths)
    check_size(where, len(rows), width, len(rows) * width)
    whole = (row.cells if lengths == {width} else _padded(row.cells, width) for row in rows)
    flat = tuple(chain.from_iterable(whole))
    columns: list[Sequence[str]] = [flat[k::width] for k in range(width)]
    numbers = [row.number for row in rows]
    if gap is not None:
        cut = bisect(numbers, gap.first_line)
        numbers[cut:cut] = range(gap.first_line, gap.first_line + gap.middle.count)
        columns = [
            LongColumn(column[:cut], gap.middle, gap.columns[k], column[cut:])
            for k, column in enumerate(columns)
        ]
    last_named = max((k for k, name in enumerate(names) if name), default=width)
    for column in columns[last_named + 1 :]:
        for number in compress(numbers, column):
            raise InputError(
                f"{where}, line {number}, has more cells than the header has names. Name "
                "every column, and quote any cell that holds the separator."
            )
    names = _padded(names, width)
    kept = [k for k in range(width) if names[k] or any(columns[k])]
    return Cells(where, [names[k] for k in kept], [columns[k] for k in kept], numbers)


def _padded(cells: list[str], width: int) -> list[str]:
    return cells + [""] * (width - len(cells))


def _heads(rows: list[Line]) -> bool:
    """Whether a first row with numbers in it is a header, as with the tickers 7203 and 6758."""
    first, below = rows[0].cells, [row.cells for row in rows[1:SAMPLE]]
    numbers = [cell for cell in first if bare_number(cell) is not None]
    if not below or not all(map(str.isdecimal, numbers)) or len(set(numbers)) < len(numbers):
        return False
    columns = [[row[k] for row in below if k < len(row) and row[k]] for k in range(len(first))]
    pairs = list(zip(first, columns, strict=True))
    if any(is_word(cell) and column and all(map(is_value, column)) for cell, column in pairs):
        return True
    if not first[0] and len(columns[0]) == len(below) and all(first[1:]):
        return len(below) > 1 or len(first) > 2
    under = [cell for top, column in pairs if top in numbers for cell in column]
    whole = sum(cell.lstrip("-").isdecimal() for cell in under)
    alone = len(numbers) == filled(rows[0]) > 1
    return alone and whole < len(under) / 10 and not _same_scale(pairs)


def _same_scale(pairs: list[tuple[str, list[str]]]) -> bool:
    """Round prices on the first day lie near those of the next, as names would not."""
    try:
        return all(0.5 < float(column[0]) / float(top) < 2 for top, column in pairs if top)
    except (ValueError, ZeroDivisionError, IndexError):
        return False


def is_summary(row: Line) -> bool:
    """Whether the row begins with a word such as Total."""
    return _SUMMARY.fullmatch(next(filter(None, row.cells)).rstrip(": ")) is not None


def _is_footer(rows: list[Line]) -> bool:
    last, body = rows[-1], rows[: min(SAMPLE, len(rows) - 1)]
    lead = next(k for k, cell in enumerate(last.cells) if cell)
    if not is_word(last.cells[lead]):
        return False
    summary = is_summary(last)
    if 2 * sum(lead < len(r.cells) and is_word(r.cells[lead]) for r in body) < len(body):
        return summary or 2 * filled(last) <= filled(body[-1])
    return summary and _adds_up(rows)


def _adds_up(rows: list[Line]) -> bool:
    """Among rows with names, Total may be a company. It is a footer only if it is the total."""
    try:
        *values, last = (float(row.cells[-1].replace(",", ".")) for row in rows)
    except ValueError:
        return False
    return any(math.isclose(last * n, sum(values), rel_tol=_SUM_ROUNDING) for n in (1, len(values)))


def _names(headers: list[Line]) -> tuple[list[str], list[Line]]:
    """Of several header lines, the one that tells most columns apart; or else all, joined."""
    if not headers:
        return [], []
    best = max(reversed(headers), key=lambda line: len(set(line.cells) - MISSING))
    names = [clean_name(cell) for cell in best.cells]
    names[0] = names[0].removeprefix("# ")  # As NumPy writes a header.
    repeated = any(count > 1 for name, count in Counter(names).items() if name)
    if repeated and len({len(line.cells) for line in headers}) == 1:
        stacked = zip(*(line.cells for line in headers), strict=True)
        return [clean_name(" ".join(parts)) for parts in stacked], headers
    return names, [best]
