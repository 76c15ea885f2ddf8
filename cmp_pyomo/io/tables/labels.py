"""Telling the column that labels the rows from those that hold values."""

import re
from collections.abc import Sequence
from functools import partial

import pandas as pd

from cmp_pyomo.io.tables.cells import bare_number, clean_name, is_word
from cmp_pyomo.io.tables.dates import DATE_NAME, numbered_dates, written_dates
from cmp_pyomo.io.tables.layout import Cells
from cmp_pyomo.io.tables.middle import parsed_numbers

_LABEL_NAME = re.compile(
    r"(scenario|row|obs|observation|sample|case)([ _]?(id|no\.?|number|names?))?"
    r"|id|index|t|#|no\.?|nr\.?|unnamed: 0",
    re.IGNORECASE,
)
_SPLITS = {("year", "month", "day"): "-", ("year", "month"): "-", ("date", "time"): " "}
_FEWEST_COUNTED = 8
"""A shorter run of 1, 2, 3 under an ordinary name may well be data."""


def row_labels(
    cells: Cells, among: Sequence[int], date_order: str | None, notes: list[str]
) -> tuple[pd.Index | None, list[int]]:
    """The dates or the names of the rows, if any, and the columns that hold no values."""
    if len(among) < 2:
        return None, []
    if split := _split_dates(cells, among, date_order, notes):
        return split
    first = among[0]
    dated = ((k, _dates(cells, k, k == first, date_order, notes)) for k in among)
    at, dates = next(((k, dates) for k, dates in dated if dates is not None), (None, None))
    if at != first and _labels_rows(cells, first, notes):
        if at is None:
            names = [clean_name(cell) for cell in cells.columns[first]]
            return pd.Index(names, name=cells.names[first] or None, dtype=object), [first]
        return pd.DatetimeIndex(dates, name=cells.names[at] or None), [first, at]
    if at is None:
        return None, []
    return pd.DatetimeIndex(dates, name=cells.names[at] or None), [at]


def _split_dates(
    cells: Cells, among: Sequence[int], order: str | None, notes: list[str]
) -> tuple[pd.Index, list[int]] | None:
    """Dates that take the first two or three columns."""
    for names, joint in _SPLITS.items():
        parts = list(among[: len(names)])
        if tuple(cells.names[k].lower() for k in parts) == names and len(among) > len(parts):
            rows = zip(*(cells.columns[k] for k in parts), strict=True)
            place = partial(cells.place, column=parts[0])
            dates = written_dates([joint.join(row) for row in rows], order, place, notes)
            return None if dates is None else (dates, parts)
    return None


def _dates(
    cells: Cells, k: int, first: bool, order: str | None, notes: list[str]
) -> pd.DatetimeIndex | None:
    column, name = cells.columns[k], cells.names[k]
    named = DATE_NAME.fullmatch(name) is not None
    lead = next(filter(None, column), "")
    if bare_number(lead) is None or lead.count(".") > 1:
        return written_dates(column, order, partial(cells.place, column=k), notes) if lead else None
    if not first and not (named and "dat" in name.lower()):
        return None
    numbers = parsed_numbers(column)
    dates = numbered_dates(column if numbers is None else numbers, named)
    if dates is not None and name and not named:
        notes.append(f"{cells.where}: took the column `{name}` for dates, from {column[0]} on.")
    return dates


def _labels_rows(cells: Cells, k: int, notes: list[str]) -> bool:
    column, name = cells.columns[k], cells.names[k]
    if (not name and any(cells.names)) or _LABEL_NAME.fullmatch(name) or DATE_NAME.fullmatch(name):
        if name and not any(map(is_word, column)) and not all(map(str.isdecimal, column)):
            return "dat" in name.lower()  # T and NO are tickers too.
        return len(set(column)) == len(column) or not all(map(bare_number, column))
    if all(map(str.isdecimal, column)):
        start = int(column[0] == "1")
        counting = [str(start + row) for row in range(len(column))]
        if len(column) >= _FEWEST_COUNTED and list(column) == counting:
            notes.append(f"{cells.where}: took the first column for row numbers.")
            return True
        return False
    if parsed_numbers(column) is not None:
        return False
    return len(set(column)) == len(column) and 2 * sum(map(is_word, column)) > len(column)
