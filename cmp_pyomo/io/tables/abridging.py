"""Finding out whether a large text is one table with a regular middle."""

from cmp_pyomo.core.errors import InputError
from cmp_pyomo.io.tables.blocks import SAMPLE, Block, find_blocks
from cmp_pyomo.io.tables.layout import is_summary
from cmp_pyomo.io.tables.middle import Gap, Middle, are_plain
from cmp_pyomo.io.tables.numbers import marks_that_fit
from cmp_pyomo.io.tables.options import Line, check_size
from cmp_pyomo.io.tables.text import split_lines

_END_LINES = 2 * SAMPLE
"""The lines at either end that are read in full. Half of them may be titles or remarks."""
FEWEST_CELLS = 50_000
"""A smaller middle is read as quickly by the whole reader."""


def abridged(text: str, separator: str, where: str) -> tuple[Block, list[Line]] | None:
    """The table without the rows of its middle, and the lines that belong to no table.

    None where the whole reader is needed, which then finds the same or says what is wrong.
    """
    if separator == " " or not separator.isascii() or text.count("\n") < 4 * _END_LINES:
        return None
    start, stop = 0, len(text.rstrip("\n"))
    for _ in range(_END_LINES):
        start, stop = text.find("\n", start) + 1, text.rfind("\n", 0, max(0, stop))
    inner = text[start : stop + 1]
    count = inner.count("\n")
    if stop < start or count + inner.count(separator) < FEWEST_CELLS:
        return None
    try:
        head = split_lines(text[:start], separator, where)
        tail = split_lines(text[stop + 1 :], separator, where)
    except InputError:
        return None
    tail = [Line(line.number + _END_LINES + count, line.cells) for line in tail]
    blocks, skipped = find_blocks(head + tail)
    near, width = head[-SAMPLE:] + tail[:SAMPLE], len(head[-1].cells)
    if len(blocks) != 1 or any(len(line.cells) != width for line in near):
        return None
    rows = blocks[0].rows
    if {_END_LINES, *(line.number for line in near)} - {row.number for row in rows}:
        return None
    if any(map(is_summary, rows[-SAMPLE:])):  # A total is checked against all the rows above it.
        return None
    check_size(where, count, width, count * width)
    try:
        middle = Middle(inner, separator, width, *_numeric_columns(head[-SAMPLE:]))
    except ValueError:
        return None
    blocks[0].gap = Gap(middle, _END_LINES + 1)
    return blocks[0], skipped


def _numeric_columns(rows: list[Line]) -> tuple[list[int], str]:
    """Those of bare numbers, and the decimal mark that a cell shows beyond doubt, if one does."""
    columns = list(zip(*(row.cells for row in rows), strict=True))
    for mark in (".", ",", ""):
        numeric = [k for k, column in enumerate(columns) if are_plain(column, mark)]
        if mark and any(marks_that_fit(cell) == [mark] for k in numeric for cell in columns[k]):
            break
    return numeric, mark
