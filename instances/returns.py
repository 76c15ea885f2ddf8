"""From a user's table to scenarios: dates in order, prices as returns, a window, and no gaps."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cmp_pyomo.core.checks import flag, one_of
from cmp_pyomo.core.errors import InputError, unknown_name
from cmp_pyomo.core.words import counted, listing
from cmp_pyomo.io.tables.cells import clean_name
from cmp_pyomo.io.tables.dates import date_texts
from cmp_pyomo.io.tables.numbers import mixed_percent, percent_note
from cmp_pyomo.io.tables.options import TableOptions
from cmp_pyomo.io.tables.reader import Table, read_table

_PERSISTENT = 0.7
"""A price is this correlated with the one before it. Returns stay far below."""
_FEWEST_TO_JUDGE = 20
_LONG_STEP = 4
_HOLIDAYS = pd.Timedelta(days=10)
"""A step in a price history is a hole if it is longer than this, and than 4 usual steps."""


@dataclass(frozen=True, eq=False)
class Returns:
    """A row for each scenario, the oldest first, and a column for each asset."""

    frame: pd.DataFrame
    notes: list[str]
    has_header: bool
    dropped_assets: list[str]
    index: pd.Series | None = None
    """The returns of the index, which is no asset."""


def read_returns(
    source: Any,
    options: TableOptions,
    *,
    prices: bool | None,
    window: tuple[Any, Any],
    missing: str | None,
    index: str | None = None,
) -> Returns:
    if missing is not None:
        one_of("value of missing", missing, ("rows", "assets"))
    table = read_table(source, options, stem="asset", quotes=True)
    notes = list(table.notes)
    frame = _numeric(table, options, notes)
    column = None if index is None else _index_column(frame, index, table.where)
    if table.percent:
        notes.append(percent_note(table.where))
    if isinstance(frame.index, pd.RangeIndex):
        frame = frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
    elif isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.sort_index(kind="stable")
    frame = _trimmed(frame, table.where, notes)
    if prices is None and _looks_like_prices(frame):
        gaps = missing is None and frame.isna().any(axis=None)
        raise InputError(
            f"{table.where} looks like prices: all positive, and each close to the one before. "
            "Pass --prices to turn them into returns, or --no-prices to take them as they are."
            + (" It has gaps, so also pass --missing rows or --missing assets." if gaps else "")
        )
    if prices is not None and flag("prices", prices):
        frame = _from_prices(frame, table.where, window, notes)
    else:
        frame = _within(frame, table.where, *window)
        if isinstance(frame.index, pd.DatetimeIndex) and not frame.index.is_unique:
            notes.append(f"{table.where} repeats {_repeats(frame)}. Each row is a scenario.")
    whole = _without_gaps(frame, table, missing, notes)
    dropped = [name for name in frame.columns if name not in whole.columns]
    if column is None:
        return Returns(whole, notes, table.has_header, [*dropped, *options.exclude])
    if column in dropped:
        raise InputError(f"The index `{column}` has gaps. Pass --missing rows, or fill them.")
    if len(whole.columns) < 2:
        raise InputError(f"{table.where} has no asset beside the index. Give a column for each.")
    dropped += [column, *options.exclude]
    return Returns(whole.drop(columns=column), notes, table.has_header, dropped, whole[column])


def row_names(index: pd.Index) -> list[str]:
    return date_texts(index) if isinstance(index, pd.DatetimeIndex) else list(map(str, index))


def _index_column(frame: pd.DataFrame, given: Any, where: str) -> str:
    """As the table spells it. Case is not told apart where that leaves one column."""
    if not isinstance(given, str | int):
        raise InputError(f"index is the name of a column. Add the index's returns to {where}.")
    name, names = str(given), frame.columns.tolist()
    alike = [each for each in names if clean_name(each).casefold() == clean_name(name).casefold()]
    if name not in names and len(alike) != 1:
        raise unknown_name("column for --index:", name, names)
    return name if name in names else str(alike[0])


def _numeric(table: Table, options: TableOptions, notes: list[str]) -> pd.DataFrame:
    """Without columns of remarks. Text that may be numbers, or a row's asset, is refused."""
    frame = table.frame.drop(columns=table.text_columns)
    stacked = len(frame.columns) < 2 or not frame.index.is_unique
    for name in table.text_columns:
        words = table.frame[name].dropna()
        if stacked or words.str.contains(r"\d").mean() > 0.5:
            raise InputError(
                f"{table.where}: the column `{name}` holds text, such as {words.iloc[0][:60]!r}. "
                "Give one column of numbers for each asset and one row for each scenario, or "
                f'pass --exclude "{name}".'
            )
        notes.append(f"{table.where}: left out the column `{name}`, which holds only text.")
    for name in (name for name in frame if re.fullmatch(r"prob(ability)?", name, re.IGNORECASE)):
        raise InputError(
            f"{table.where} has a column `{name}`, but every scenario counts the same here. "
            f"Pass --exclude {name}, or rename it if it is an asset."
        )
    bare = [n for n in frame if table.percent and n not in table.percent and frame[n].any()]
    if bare and options.percent is None:
        raise mixed_percent(
            f"{table.where} has percent signs in `{table.percent[0]}` and none in `{bare[0]}`"
        )
    return frame


def _trimmed(frame: pd.DataFrame, where: str, notes: list[str]) -> pd.DataFrame:
    """Without the empty rows at either end, such as `pct_change` leaves."""
    filled = np.flatnonzero(frame.notna().any(axis=1))
    if not len(filled):
        raise InputError(f"{where} holds no values. Give a number for each asset and scenario.")
    if empty := len(frame) - int(filled[-1] + 1 - filled[0]):
        notes.append(f"{where}: left out {counted(empty, 'row')} without values at its ends.")
    return frame.iloc[filled[0] : filled[-1] + 1]


def _looks_like_prices(frame: pd.DataFrame) -> bool:
    if len(frame) < _FEWEST_TO_JUDGE or (frame.to_numpy() <= 0).any():
        return False
    values = np.ma.log(np.ma.masked_invalid(frame.to_numpy()))
    spread, steps = values.var(axis=0), (values[1:] - values[:-1]).var(axis=0)
    persistent = (steps < 2 * (1 - _PERSISTENT) * spread).filled(False)
    return bool(2 * persistent.sum() > (spread > 0).filled(False).sum())


def _from_prices(
    prices: pd.DataFrame, where: str, window: tuple[Any, Any], notes: list[str]
) -> pd.DataFrame:
    """Net simple returns, each dated by its later price. None reaches across a missing price."""
    if len(prices) < 2:
        raise InputError(f"{where} has one row of prices, which gives no return. Give more rows.")
    rows = _within(pd.Series(range(1, len(prices)), prices.index[1:]), where, *window)
    prices = prices.iloc[rows.iloc[0] - 1 : rows.iloc[-1] + 1]
    for row, k in np.argwhere(prices.to_numpy() <= 0)[:1]:
        raise InputError(
            f"{where}: `{prices.columns[k]}` is {prices.iat[row, k]:g} at "
            f"{row_names(prices.index)[row]}, and a price must be positive. Leave out --prices "
            "if these are returns, or pass --na 0 if zero stands for a missing price."
        )
    if not isinstance(prices.index, pd.DatetimeIndex):
        notes.append(f"{where} has no dates, so its first row was taken to be the oldest.")
    elif not prices.index.is_unique:
        raise InputError(f"{where} repeats {_repeats(prices)}. Give one price for each date.")
    else:
        steps = prices.index[1:] - prices.index[:-1]
        if holes := np.flatnonzero(steps > max(_LONG_STEP * steps.median(), _HOLIDAYS)).tolist():
            names = row_names(prices.index)
            spans = listing(f"from {names[k]} to {names[k + 1]}" for k in holes)
            notes.append(
                f"{where} has no prices {spans}. "
                "Each such stretch counts as one return; --from and --to can avoid it."
            )
    return (prices / prices.shift() - 1).iloc[1:]


def _repeats(frame: pd.DataFrame) -> str:
    names = pd.Index(row_names(frame.index))
    return f"the date {listing(names[names.duplicated()].unique())}"


def _within(rows: Any, where: str, first: Any, last: Any) -> Any:
    if first is None and last is None:
        return rows
    if not isinstance(rows.index, pd.DatetimeIndex):
        raise InputError(f"{where} has no column of dates. Leave out --from and --to.")
    kept = rows
    if first is not None:
        kept = kept[kept.index >= _period("--from", first).start_time]
    if last is not None:
        kept = kept[kept.index <= _period("--to", last).end_time]
    if kept.empty:
        names = row_names(rows.index)
        raise InputError(
            f"No row is within --from and --to: {where} runs from {names[0]} to {names[-1]}. "
            "Choose dates in that range."
        )
    return kept


def _period(name: str, given: Any) -> pd.Period:
    """A year, a month or a day, taken whole."""
    parts = re.fullmatch(r"(\d{4})(?:[-/.]?(\d\d)(?:[-/.]?(\d\d))?)?([ T][\d:]+)?", str(given))
    try:
        if parts is None:
            raise ValueError
        day = "-".join(filter(None, parts.groups()[:3]))
        return pd.Period(day + (parts[4] or "").replace(" 00:00:00", ""))
    except ValueError:
        raise InputError(f"{name} is {given!r}. Give 2024, 2024-03 or 2024-03-31.") from None


def _without_gaps(
    frame: pd.DataFrame, table: Table, missing: str | None, notes: list[str]
) -> pd.DataFrame:
    gaps = frame.isna().to_numpy()
    if not gaps.any():
        return frame
    rows, assets = gaps.any(axis=1), gaps.any(axis=0)
    if missing == "rows" and not rows.all():
        notes.append(
            f"Left out {rows.sum():,} of {counted(len(rows), 'row')}, for their missing values."
        )
        return frame[~rows]
    if missing == "assets" and not assets.all():
        notes.append(
            f"Left out {assets.sum():,} of {counted(len(assets), 'asset')}, for their missing "
            f"values: {listing(frame.columns[assets])}."
        )
        return frame.loc[:, ~assets]
    row, k = np.argwhere(gaps)[0]
    dated, names = isinstance(frame.index, pd.DatetimeIndex), row_names(frame.index)
    remedies = []
    if not rows.all():
        remedies.append(f"--missing rows    keeps {(~rows).sum():,} of {len(rows):,} rows")
    if not assets.all():
        remedies.append(f"--missing assets  keeps {(~assets).sum():,} of {len(assets):,} assets")
    if dated and not rows[-1]:
        remedies.append(
            f'--from "{names[np.flatnonzero(rows)[-1] + 1]}"  starts after the last gap'
        )
    advice = "Choose what to leave out:" if remedies else "No row or asset is whole: fill the gaps."
    raise InputError(
        f"{table.where} lacks {counted(int(gaps.sum()), 'value')}, the first for "
        f"`{frame.columns[k]}` {'at' if dated else 'in row'} {names[row]}. "
        + "\n  ".join([advice, *remedies])
    )
