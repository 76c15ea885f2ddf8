"""A cost for each asset, matched by name."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.errors import InputError, unknown_name
from cmp_pyomo.core.words import listing
from cmp_pyomo.instances.returns import Returns
from cmp_pyomo.io.tables.blocks import Block
from cmp_pyomo.io.tables.cells import clean_name, is_value
from cmp_pyomo.io.tables.layout import Cells, text_columns
from cmp_pyomo.io.tables.numbers import Numbers, percent_note
from cmp_pyomo.io.tables.options import TableOptions
from cmp_pyomo.io.tables.reader import cells_in, find_tables


def read_costs(
    source: Any, returns: Returns, column: str | None, options: TableOptions, notes: list[str]
) -> Vector:
    """The costs in the order of the assets. `options` are those of the returns."""
    assets = list(returns.frame.columns)
    shared = TableOptions(
        decimal=options.decimal, encoding=options.encoding, percent=options.percent
    )
    is_file = isinstance(source, str | os.PathLike)
    cells = _from_file(source, assets, shared, notes) if is_file else _from_memory(source)
    cells, at = _upright(cells, assets)
    costs = _cost_column(cells, at, column, shared, notes)
    if at is not None and (returns.has_header or _matches(cells.columns[at], assets)):
        costs = costs[_rows(cells, at, returns, notes)]
    elif len(costs) != len(assets) or (is_file and returns.has_header):
        raise InputError(
            f"{cells.where} has {len(costs):,} costs for {len(assets):,} assets, and no names to "
            f"match them by. Give a line for each asset, such as `{assets[0]},1.5`."
        )
    elif is_file or at is not None:
        notes.append(f"With no names to match, {cells.where} was taken in the assets' order.")
    if np.isnan(costs).any():
        lacking = listing(np.array(assets)[np.isnan(costs)])
        raise InputError(f"{cells.where} has no cost for {lacking}. Give a number for each asset.")
    return costs


def name_key(name: str) -> str:
    """Spreadsheets drop the zeros before a ticker such as 0700, and people vary the case."""
    key = clean_name(name).casefold().lstrip("'")
    return key.lstrip("0") if key.isdecimal() else key


def _matches(names: Sequence[str], assets: Sequence[str]) -> int:
    return len(set(map(name_key, names)) & set(map(name_key, assets)))


def _from_file(path: Any, assets: list[str], options: TableOptions, notes: list[str]) -> Cells:
    """Of several tables, the one that lists the assets down a column or over a single row."""
    found = find_tables(path, options, notes)

    def lists_assets(block: Block) -> bool:
        lines = block.rows + (block.above if len(block.rows) == 1 else [])
        return _matches([cell for line in lines for cell in line.cells], assets) > len(assets) / 2

    fitting = found if len(found) == 1 else [each for each in found if lists_assets(each.block)]
    if len(fitting) != 1:
        raise InputError(
            f"{path} holds {len(found)} tables, and {len(fitting) or 'none'} of them list the "
            "assets. Save the costs as a file of their own."
        )
    block = fitting[0].block
    while block.above and len(block.rows) > 1 and _matches(block.above[-1].cells, assets) == 1:
        block.rows.insert(0, block.above.pop())  # An asset without a number is no header.
    across = len(block.rows) == 2 and _matches(block.rows[0].cells, assets) == len(assets) > 2
    return cells_in(fitting[0], path, True if across else None, notes)


def _from_memory(given: Any) -> Cells:
    try:
        frame = pd.DataFrame(pd.Series(given) if isinstance(given, Mapping) else given)
    except (TypeError, ValueError):
        raise InputError("asset_costs does not fit. Give a path, a Series or a mapping.") from None
    if not isinstance(frame.index, pd.RangeIndex):
        frame = frame.reset_index(allow_duplicates=True)
    names = ["" if isinstance(name, int) else str(name) for name in frame.columns]
    return Cells("asset_costs", names, text_columns(frame), list(range(1, len(frame) + 1)))


def _upright(cells: Cells, assets: list[str]) -> tuple[Cells, int | None]:
    """The table with an asset on each row, and the column of their names, if there is one."""
    down = [_matches(column, assets) for column in cells.columns]
    if len(cells.lines) == 1 and len(down) > 1 and _matches(cells.names, assets) >= max(down):
        pairs = [(n, c[0]) for n, c in zip(cells.names, cells.columns, strict=True)]
        pairs = pairs if is_value(pairs[0][1]) or _matches([pairs[0][0]], assets) else pairs[1:]
        columns = list(zip(*pairs, strict=True))[0 if any(cells.names) else 1 :]
        cells = Cells(cells.where, [""] * len(columns), columns, cells.lines * len(pairs))
        return cells, 0 if len(columns) == 2 else None
    if len(down) < 2:
        return cells, None
    wordy = [not all(map(is_value, column)) for column in cells.columns]
    return cells, max(range(len(down)), key=lambda k: (down[k], wordy[k]))


def _cost_column(
    cells: Cells, at: int | None, wanted: str | None, options: TableOptions, notes: list[str]
) -> Vector:
    others = [k for k in range(len(cells.names)) if k != at]
    if wanted is not None:
        others = [k for k in others if name_key(cells.names[k]) == name_key(wanted)]
        if not others:
            raise unknown_name("column in --cost-column:", wanted, cells.names)
    called_so = [k for k in others if re.fullmatch(r"costs?", cells.names[k], re.IGNORECASE)]
    reader = Numbers(cells, options, notes)
    found = {k: v for k, v in reader.read(called_so or others).items() if not np.isnan(v).all()}
    if len(found) > 1:
        found = {k: v for k, v in found.items() if cells.names[k] or not any(cells.names)}
    if not found:
        raise InputError(f"{cells.where} has no column of numbers. Give lines like `name,1.5`.")
    if len(found) > 1:
        raise InputError(
            f"{cells.where} has several columns of numbers: "
            f"{listing(cells.names[k] or k + 1 for k in found)}. Choose one with --cost-column."
        )
    if reader.percent:
        notes.append(percent_note(cells.where))
    return next(iter(found.values()))


def _rows(cells: Cells, at: int, returns: Returns, notes: list[str]) -> list[int]:
    names = cells.columns[at]
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    for row, name in enumerate(names):
        exact.setdefault(clean_name(name), []).append(row)
        loose.setdefault(name_key(name), []).append(row)
    taken = {row for asset in returns.frame for row in exact.get(clean_name(asset), ())}
    rows = {
        asset: exact.get(clean_name(asset))
        or [r for r in loose.get(name_key(asset), ()) if r not in taken]
        for asset in returns.frame
    }
    spare = list(_spare(names, {row for own in rows.values() for row in own}, returns))
    if lacking := [asset for asset, own in rows.items() if not own]:
        hint = f" Its own unmatched names are {listing(spare)}." if spare else ""
        raise InputError(
            f"{cells.where} has no cost for {listing(lacking)}.{hint} "
            "Give a line for each asset, named as in the returns."
        )
    for asset, own in rows.items():
        if len(own) > 1:
            raise InputError(
                f"{cells.where} names `{asset}` more than once, on lines "
                f"{listing(cells.lines[row] for row in own)}. Keep one of them."
            )
    if spare:
        notes.append(
            f"{cells.where}: the costs of {listing(spare)} match no asset, and are unused."
        )
    return [own[0] for own in rows.values()]


def _spare(names: Sequence[str], used: set[int], returns: Returns) -> Iterator[str]:
    dropped = set(map(name_key, returns.dropped_assets))
    unused = (clean_name(name) for row, name in enumerate(names) if row not in used)
    return (name or "(blank)" for name in unused if name_key(name) not in dropped)
