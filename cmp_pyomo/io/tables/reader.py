"""The one reader of tables: CSV, TSV and xlsx, as people save them.

bytes -> lines (text, workbook) -> tables (blocks) -> cells (layout) -> row labels and numbers.
Each step refuses what is ambiguous, and notes what it sets aside. A large regular table is
abridged: only its two ends take these steps as text.
"""

import os
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cmp_pyomo.core.collector import collector_paused
from cmp_pyomo.core.errors import InputError, unknown_name
from cmp_pyomo.core.words import listing
from cmp_pyomo.io.files import PathLike
from cmp_pyomo.io.tables.abridging import abridged
from cmp_pyomo.io.tables.blocks import Block, find_blocks, note_skipped
from cmp_pyomo.io.tables.cells import MISSING, clean_name
from cmp_pyomo.io.tables.dates import DATE_NAME
from cmp_pyomo.io.tables.labels import row_labels
from cmp_pyomo.io.tables.layout import Cells, cells_of, text_columns
from cmp_pyomo.io.tables.numbers import Numbers
from cmp_pyomo.io.tables.options import MAX_TABLE_BYTES, Line, TableOptions
from cmp_pyomo.io.tables.quotes import closes_of_block, closes_of_frame
from cmp_pyomo.io.tables.text import delimited, split_lines
from cmp_pyomo.io.tables.workbook import is_workbook, sheet_lines, table_bytes

_MOST_LISTED = 20
_IN_MEMORY = "The table"


@dataclass(frozen=True, eq=False)
class Table:
    frame: pd.DataFrame
    """Columns of floats or of text, with NaN for a gap, in the order of the file. The index is
    a DatetimeIndex, the rows' names, or a RangeIndex where the rows have no labels."""
    where: str
    notes: list[str] = field(default_factory=list)
    """What was skipped or assumed. An application passes these on as warnings."""
    lines: list[int] | None = None
    """The line of the file that each row came from."""
    has_header: bool = True
    percent: list[str] = field(default_factory=list)
    """The columns whose percent signs were read as hundredths."""

    @property
    def text_columns(self) -> list[str]:
        return [name for name, kind in self.frame.dtypes.items() if kind.kind != "f"]


class Found(NamedTuple):
    """One of the tables in a file."""

    sheet: str | None
    block: Block
    skipped: list[Line]


@collector_paused()
def read_table(
    source: Any, options: TableOptions | None = None, stem: str = "column", *, quotes: bool = False
) -> Table:
    """A file, a DataFrame or an array. Columns without a name become `stem` 1, 2, and so on.

    With `quotes`, a download of several fields for each ticker gives just its closing prices.
    """
    options, notes = options or TableOptions(), list[str]()
    if not isinstance(source, str | os.PathLike):
        if quotes and isinstance(source, pd.DataFrame):
            source = closes_of_frame(source, _IN_MEMORY, options.exclude, notes)
        return _from_memory(source, options, stem, notes)
    found = _chosen(find_tables(source, options, notes), str(source), options)
    if quotes and options.header is not False:
        closes = closes_of_block(found.block, str(source), options.exclude, notes)
        found = found._replace(block=closes)
    return _typed(cells_in(found, source, options.header, notes), options, stem, notes)


def find_tables(path: PathLike, options: TableOptions, notes: list[str]) -> list[Found]:
    """Every table in the file, or in the sheet that `options` names."""
    where, content = str(path), table_bytes(path, MAX_TABLE_BYTES)
    sheets: dict[Any, list[Line]]
    if is_workbook(content):
        sheets = sheet_lines(content, where, options.sheet, notes)
    elif options.sheet is not None:
        raise InputError(f"{where} is not a workbook, and has no sheets. Leave out --sheet.")
    else:
        text, separator = delimited(content, where, options, notes)
        if large := abridged(text, separator, where):
            return [Found(None, *large)]
        sheets = {None: split_lines(text, separator, where)}
    found, wordy = [], []
    for sheet, lines in sheets.items():
        blocks, skipped = find_blocks(lines)
        found += [Found(sheet, block, skipped) for block in blocks]
        wordy += [sheet] if skipped and not blocks else []
    if not found:
        cause = "has no row with a number in it" if wordy else "is empty"
        raise InputError(f"{where} {cause}. Give a table of numbers, as CSV or xlsx.")
    if wordy:
        notes.append(f"Sheets of {where} without numbers were not read: {listing(wordy)}.")
    return found


def cells_in(found: Found, path: PathLike, header: bool | None, notes: list[str]) -> Cells:
    where = str(path) if found.sheet is None else f"{path}, sheet {found.sheet}"
    cells = cells_of(found.block, where, header, notes)
    note_skipped(found.skipped, where, notes)
    return cells


def _chosen(found: list[Found], where: str, options: TableOptions) -> Found:
    sheets = {each.sheet: each for each in reversed(found)}
    if len(sheets) > 1:
        lines = [f"--sheet {_typable(str(s))}  ({_shape(sheets[s])})" for s in reversed(sheets)]
        raise InputError(f"{where} has tables on {len(sheets)} sheets. Choose one:{_menu(lines)}")
    wanted = "" if options.table is None else clean_name(str(options.table)).lower()
    matches = [f for f in found if wanted in f.block.title.lower()]
    matches = [f for f in matches if wanted and wanted == f.block.title.lower()] or matches
    if wanted.isdecimal() and 1 <= int(wanted) <= len(found):
        matches = [found[int(wanted) - 1]]
    if len(matches) == 1:
        return matches[0]
    lines = [
        f"--table {k}  {each.block.title[:80]} "
        f"(from line {each.block.rows[0].number}; {_shape(each)})"
        for k, each in enumerate(found, 1)
    ]
    cause = f"holds {len(found)} tables"
    if wanted:
        cause = f"has {len(matches) or 'no'} tables that match {options.table!r}"
    raise InputError(f"{where} {cause}. Choose one:{_menu(lines)}")


def _shape(found: Found) -> str:
    rows = len(found.block.rows) + (found.block.gap.middle.count if found.block.gap else 0)
    return f"{rows:,} × {found.block.width:,}"


def _typable(name: str) -> str:
    return name if name.replace("_", "").isalnum() else f'"{name}"'


def _menu(lines: list[str]) -> str:
    shown = lines[:_MOST_LISTED] + ["..."] * (len(lines) > _MOST_LISTED)
    return "".join(f"\n  {line}" for line in shown)


def _typed(cells: Cells, options: TableOptions, stem: str, notes: list[str]) -> Table:
    excluded = {clean_name(name) for name in options.exclude}
    among = [k for k, name in enumerate(cells.names) if name not in excluded]
    index, labelling = row_labels(cells, among, options.date_order, notes)
    valued = [k for k in range(len(cells.names)) if k not in labelling]
    names = {k: cells.names[k] or f"{stem}{place}" for place, k in enumerate(valued, 1)}
    kept = _kept(names, excluded, cells.where)
    if any(cells.names) and (unnamed := [names[k] for k in kept if not cells.names[k]]):
        notes.append(f"{cells.where}: columns without a name are called {listing(unnamed)}.")
    reader = Numbers(cells, options, notes)
    numbers, missing = reader.read(kept), MISSING | {code.lower() for code in options.na}

    def text(k: int) -> Any:
        column = cells.columns[k]
        words = {c: np.nan if c.lower() in missing else clean_name(c) for c in set(column)}
        return np.array([words[cell] for cell in column], dtype=object)

    values = np.array(list(numbers.values())).reshape(len(numbers), len(cells.lines)).T
    frame = pd.DataFrame(values, columns=[names[k] for k in numbers], copy=False)
    if texts := {names[k]: text(k) for k in kept if k not in numbers}:
        frame = pd.concat([frame, pd.DataFrame(texts)], axis=1)[[names[k] for k in kept]]
    if index is not None:
        frame.index = index
    percent = [names[k] for k in reader.percent]
    return Table(frame, cells.where, notes, cells.lines, any(cells.names), percent)


def _kept(names: dict[int, str], excluded: set[str], where: str) -> list[int]:
    for name in sorted(excluded - set(names.values())):
        raise unknown_name("column in --exclude:", name, names.values())
    kept = [k for k, name in names.items() if name not in excluded]
    if not kept:
        raise InputError(f"{where} has no column of values left. Give at least one.")
    if twice := [name for name, n in Counter(names[k] for k in kept).items() if n > 1]:
        raise InputError(
            f"{where} has more than one column named {listing(twice)}. Give each its own name."
        )
    return kept


def _from_memory(data: Any, options: TableOptions, stem: str, notes: list[str]) -> Table:
    """Numbers in memory are taken as they are. Text in a frame is read as a file's would be."""
    try:
        frame = pd.DataFrame(data, copy=False)
    except (TypeError, ValueError):
        raise InputError(
            f"A {type(data).__name__} is not a table. Give a path, a DataFrame or a 2-D array."
        ) from None
    where, named = _IN_MEMORY, not isinstance(frame.columns, pd.RangeIndex)
    if frame.empty:
        raise InputError(f"{where} is empty. Give it rows and columns.")
    names = [_flat(c) if named else f"{stem}{c + 1}" for c in frame.columns]
    index = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
    lines = list(range(1, len(frame) + 1))
    labels = [] if isinstance(index, pd.RangeIndex) else [tuple(map(_flat, index))]
    if any(kind.kind not in "fiub" for kind in frame.dtypes) or DATE_NAME.fullmatch(names[0]):
        columns = [*labels, *text_columns(frame)]
        cells = Cells(where, [""] * len(labels) + names, columns, lines)
        return _typed(cells, options, stem, notes)
    kept = _kept(dict(enumerate(names)), set(options.exclude), where)
    wanted = frame if len(kept) == len(names) else frame.iloc[:, kept]
    values = wanted.to_numpy(dtype=float, na_value=np.nan, copy=True)
    if np.isinf(values).any():
        row, k = np.argwhere(np.isinf(values))[0]
        raise InputError(f"Row {row + 1} of `{names[kept[k]]}` is infinite. Give finite numbers.")
    if labels and not (isinstance(index, pd.DatetimeIndex) and index.notna().all()):
        cells = Cells(where, ["", "-"], [*labels, ("",) * len(frame)], lines)
        found = row_labels(cells, [0, 1], options.date_order, notes)[0]
        index = pd.Index(labels[0], dtype=object) if found is None else found
    elif labels:
        index = index.tz_localize(None)
    frame = pd.DataFrame(values, index if labels else None, [names[k] for k in kept], copy=False)
    return Table(frame, where, notes, has_header=named)


def _flat(label: Any) -> str:
    return " ".join(map(str, label)) if isinstance(label, tuple) else str(label)
