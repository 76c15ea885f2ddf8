"""Finding the tables among a file's lines, and the titles and remarks around them."""

import re
from dataclasses import dataclass, field

from cmp_pyomo.core.words import listing
from cmp_pyomo.io.tables.cells import MISSING, clean_name, is_value, is_word
from cmp_pyomo.io.tables.middle import Gap
from cmp_pyomo.io.tables.options import Line

SAMPLE = 50
"""So many rows show what a table's rows are like."""
_LONGEST_REMARK = 10
"""Up to this many narrow lines beside a longer table are remarks, such as `Rows:,250`."""
_RULE = re.compile(r"[-=_:+*]{3,}")
_QUOTED = 40
"""The characters of a skipped line that a note shows."""


@dataclass
class Block:
    """One table: its rows, and the lines of words that stand above them."""

    above: list[Line]
    rows: list[Line] = field(default_factory=list)
    gap: Gap | None = None
    """A large table's further rows, which lie between two of `rows`."""

    @property
    def width(self) -> int:
        return max(map(filled, self.rows[:: max(1, len(self.rows) // SAMPLE)]))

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
        titles = [words_of(line) for line in self.above if line.number < first]
        return titles[-1] if titles else ""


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


def note_skipped(lines: list[Line], where: str, notes: list[str]) -> None:
    if lines:
        ordered = sorted(lines)
        words = words_of(ordered[0])
        quoted = words if len(words) <= _QUOTED else words[:_QUOTED] + "..."
        notes.append(
            f"{where}: skipped line{'s' * (len(lines) > 1)} "
            f'{listing(line.number for line in ordered)} as not part of the table ("{quoted}").'
        )


def filled(line: Line) -> int:
    return len(line.cells) - line.cells.count("")


def words_of(line: Line) -> str:
    return clean_name(", ".join(filter(None, line.cells)))


def _is_comment(line: Line) -> bool:
    """A header may begin with # too, and #N/A is a gap."""
    first = line.cells[0]
    return first.startswith(("#", "//")) and first.lower() not in MISSING and filled(line) == 1


def _is_row(line: Line, within: bool) -> bool:
    """A line of gaps alone is a row only `within` a table. Under a header it holds the units."""
    return any(map(is_value, line.cells)) or (within and not any(map(is_word, line.cells)))


def _names_columns(line: Line, width: int) -> bool:
    if width == 2 and not line.cells[0]:
        return True
    return filled(line) >= max(min(2, width), width / 2)


def _repeats(line: Line, block: Block) -> bool:
    return bool(block.above) and line.cells == block.above[-1].cells


def _continued(block: Block, words: list[Line], last: int) -> bool:
    """Whether `block` goes on after `words`. Those that are rows of it are added to it."""
    if len(words) == 1 and _repeats(words[0], block):
        return True  # Files that were joined, or pages that were printed.
    touching = words[-1].number - last == len(words)
    headed = len(words) > 1 and filled(words[-2]) == 1 < filled(words[-1])
    begun = len(block.rows) > _LONGEST_REMARK or (
        block.headers and filled(words[-1]) <= block.width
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
