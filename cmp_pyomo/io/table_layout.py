"""Finding the tables among a file's lines: titles, headers, rows, and remarks around them."""

import math
import re
from collections import Counter
from dataclasses import dataclass, field

from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.words import listing
from cmp_pyomo.io.table_cells import MISSING, bare_number, clean_name, is_date, is_value, is_word
from cmp_pyomo.io.table_options import Line, check_size

_LONGEST_REMARK = 10
"""Up to this many narrow lines beside a longer table are remarks, such as `Rows:,250`."""
_SAMPLE = 50
_SUMMARY = re.compile(
    r"(grand |sub)?totals?|sum|summe|gesamt|mean|average|avg|median|min|max|count"
    r"|std\.? ?(dev)?|stdev|standard deviation|volatility",
    re.IGNORECASE,
)
_RULE = re.compile(r"[-=_:+*]{3,}")
_PACKED_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])([0-3]\d)?")
_QUOTED = 40


@dataclass
class Block:
    """One table: its rows, and the lines of words that stand above them."""

    above: list[Line]
    rows: list[Line] = field(default_factory=list)

    @property
    def width(self) -> int:
        return max(map(_filled, self.rows[:: max(1, len(self.rows) // _SAMPLE)]))

    @property
    def headers(self) -> list[Line]:
        """The last run of lines above the rows that are wide enough to name the columns."""
        run: list[Line] = []
        width = self.width
        for line in reversed(self.above):
            wide = _names_columns(line, width)
            if run and not (wide and line.number + 1 == run[0].number):
                break
            if wide:
                run.insert(0, line)
        return run

    @property
    def title(self) -> str:
        first = (self.headers or self.rows)[0].number
        titles = [_words(line) for line in self.above if line.number < first]
        return titles[-1] if titles else ""


@dataclass(frozen=True)
class Cells:
    """A table as text, by column. A column without a name has the name ""."""

    where: str
    names: list[str]
    columns: list[tuple[str, ...]]
    lines: list[int]

    def place(self, row: int, column: int) -> str:
        name = f"`{self.names[column]}`" if self.names[column] else column + 1
        return f"{self.where}, line {self.lines[row]}, column {name}"


def find_blocks(lines: list[Line]) -> tuple[list[Block], list[Line]]:
    """The tables, and the lines that belong to none."""
    blocks: list[Block] = []
    pending: list[Line] = []
    skipped: list[Line] = []
    last = 0
    for line in lines:
        if all(not cell or _RULE.fullmatch(cell) for cell in line.cells):
            continue
        if _is_comment(line):
            skipped.append(line)
        elif not _is_row(line, bool(blocks) and not pending) or (
            blocks and _repeats(line, blocks[-1])
        ):
            pending.append(line)
            continue
        else:
            if not blocks or (pending and not _continued(blocks[-1], pending, last)):
                blocks.append(Block(pending))
            blocks[-1].rows.append(line)
            pending = []
        last = last if pending else line.number
    if blocks:
        blocks, remarks = _without_remarks(blocks)
        skipped += remarks
    return blocks, skipped + pending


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
    if names and all(len(r.cells) == len(names) + 1 and r.cells[-1] for r in rows[-_SAMPLE:]):
        names.insert(0, "")  # R writes no name above the row labels.
    width = max(len(names), *(len(row.cells) for row in rows))
    check_size(where, len(rows), width, len(rows) * width)
    columns = list(zip(*(r.cells + [""] * (width - len(r.cells)) for r in rows), strict=True))
    last_named = max((k for k, name in enumerate(names) if name), default=width)
    for column in columns[last_named + 1 :]:
        for row in (row for row, cell in zip(rows, column, strict=True) if cell):
            raise InputError(
                f"{where}, line {row.number}, has more cells than the header has names. Name "
                "every column, and quote any cell that holds the separator."
            )
    names += [""] * (width - len(names))
    kept = [k for k in range(width) if names[k] or any(columns[k])]
    numbers = [row.number for row in rows]
    return Cells(where, [names[k] for k in kept], [columns[k] for k in kept], numbers)


def note_skipped(lines: list[Line], where: str, notes: list[str]) -> None:
    if lines:
        ordered = sorted(lines)
        words = _words(ordered[0])
        quoted = words if len(words) <= _QUOTED else words[:_QUOTED] + "..."
        notes.append(
            f"{where}: skipped line{'s' * (len(lines) > 1)} "
            f'{listing(line.number for line in ordered)} as not part of the table ("{quoted}").'
        )


def _filled(line: Line) -> int:
    return len(line.cells) - line.cells.count("")


def _words(line: Line) -> str:
    return clean_name(", ".join(filter(None, line.cells)))


def _is_comment(line: Line) -> bool:
    """A header may begin with # too, and #N/A is a gap."""
    first = line.cells[0]
    return first.startswith(("#", "//")) and first.lower() not in MISSING and _filled(line) == 1


def _is_row(line: Line, within: bool) -> bool:
    """A line of gaps alone is a row only `within` a table. Under a header it holds the units."""
    return any(map(is_value, line.cells)) or (within and not any(map(is_word, line.cells)))


def _names_columns(line: Line, width: int) -> bool:
    if width == 2 and not line.cells[0]:
        return True
    return _filled(line) >= max(min(2, width), width / 2)


def _repeats(line: Line, block: Block) -> bool:
    return bool(block.above) and line.cells == block.above[-1].cells


def _continued(block: Block, words: list[Line], last: int) -> bool:
    """Whether `block` goes on after `words`. Those that are rows of it are added to it."""
    if len(words) == 1 and _repeats(words[0], block):
        return True  # Files that were joined, or pages that were printed.
    touching = words[-1].number - last == len(words)
    headed = len(words) > 1 and _filled(words[-2]) == 1 < _filled(words[-1])
    begun = len(block.rows) > _LONGEST_REMARK or (
        block.headers and _filled(words[-1]) <= block.width
    )
    if touching and begun and not headed:
        block.rows += words
        return True
    return False


def _without_remarks(blocks: list[Block]) -> tuple[list[Block], list[Line]]:
    main = max(blocks, key=lambda block: len(block.rows) * block.width)
    width, kept, remarks = main.width, [], []
    for block in blocks:
        short = len(block.rows) <= min(_LONGEST_REMARK, len(main.rows) - 1)
        stray = len(block.rows) == 1 and not block.headers and bool(main.headers)
        stray = stray and (block.width < width or any(map(is_word, block.rows[0].cells)))
        if block is not main and short and (block.width <= min(2, width - 1) or stray):
            remarks += block.above + block.rows
        else:
            kept.append(block)
    return kept, remarks


def _heads(rows: list[Line]) -> bool:
    """Whether a first row with numbers in it is a header, as with the tickers 7203 and 6758."""
    first, below = rows[0].cells, [row.cells for row in rows[1:_SAMPLE]]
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
    alone = len(numbers) == _filled(rows[0]) > 1
    return alone and whole < len(under) / 10 and not _same_scale(pairs)


def _same_scale(pairs: list[tuple[str, list[str]]]) -> bool:
    """Round prices on the first day lie near those of the next, as names would not."""
    try:
        return all(0.5 < float(column[0]) / float(top) < 2 for top, column in pairs if top)
    except (ValueError, ZeroDivisionError, IndexError):
        return False


def _is_footer(rows: list[Line]) -> bool:
    last, body = rows[-1], rows[: min(_SAMPLE, len(rows) - 1)]
    lead = next(k for k, cell in enumerate(last.cells) if cell)
    if not is_word(last.cells[lead]):
        return False
    summary = _SUMMARY.fullmatch(last.cells[lead].rstrip(": "))
    if 2 * sum(lead < len(r.cells) and is_word(r.cells[lead]) for r in body) < len(body):
        return bool(summary) or 2 * _filled(last) <= _filled(body[-1])
    return bool(summary) and _adds_up(rows)


def _adds_up(rows: list[Line]) -> bool:
    """Among rows with names, Total may be a company. It is a footer only if it is the total."""
    try:
        *values, last = (float(row.cells[-1].replace(",", ".")) for row in rows)
    except ValueError:
        return False
    return any(math.isclose(last * n, sum(values), rel_tol=1e-3) for n in (1, len(values)))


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
