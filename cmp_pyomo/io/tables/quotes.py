"""Downloads of quotes, whose two header rows give each column's field and its ticker."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from itertools import zip_longest

import pandas as pd

from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.words import listing
from cmp_pyomo.io.tables.blocks import Block, filled
from cmp_pyomo.io.tables.cells import MISSING, clean_name
from cmp_pyomo.io.tables.dates import DATE_NAME
from cmp_pyomo.io.tables.options import Line

_CLOSES = ("adjclose", "adjustedclose", "closeadj", "adjusted", "close", "closeprice", "last")
"""In order of preference. Only the adjusted close allows for dividends and splits."""
_FIELDS = (*_CLOSES, "open", "high", "low", "volume", "dividends", "stocksplits", "capitalgains")


def closes_of_block(block: Block, where: str, exclude: Collection[str], notes: list[str]) -> Block:
    """The dates and a close for each ticker, under one header. Any other table stays as it is."""
    above, gap = list(block.above), block.gap
    # pandas gives the name of the dates a line of its own.
    caption = (
        above.pop().cells[0] if above and filled(above[-1]) == 1 and above[-1].cells[0] else ""
    )
    if len(above) < 2:
        return block

    def has_values(k: int) -> bool:
        within = gap is not None and k < len(gap.columns) and gap.has_values(k)
        return within or any(
            k < len(r.cells) and r.cells[k].lower() not in MISSING for r in block.rows
        )

    chosen = _chosen(above[-2].cells, above[-1].cells, has_values, where, exclude, notes)
    if chosen is None:
        return block
    names = [chosen.get(0) or caption if k == 0 else name for k, name in chosen.items()]
    rows = [
        Line(row.number, [row.cells[k] if k < len(row.cells) else "" for k in chosen])
        for row in block.rows
    ]
    gap = gap and replace(gap, columns=list(chosen))
    return Block([*above[:-2], Line(above[-1].number, names)], rows, gap)


def closes_of_frame(
    frame: pd.DataFrame, where: str, exclude: Collection[str], notes: list[str]
) -> pd.DataFrame:
    """The same for a DataFrame whose columns have two levels."""
    if frame.columns.nlevels != 2:
        return frame
    upper, lower = (list(map(str, frame.columns.get_level_values(level))) for level in (0, 1))
    has_values = frame.notna().any().tolist().__getitem__
    chosen = _chosen(upper, lower, has_values, where, exclude, notes)
    if chosen is None:
        return frame
    return frame.iloc[:, list(chosen)].set_axis(list(chosen.values()), axis=1)


def _chosen(
    upper: Sequence[str],
    lower: Sequence[str],
    has_values: Callable[[int], bool],
    where: str,
    exclude: Collection[str],
    notes: list[str],
) -> dict[int, str] | None:
    """The columns to keep, with their names. None unless one row names several fields."""
    pairs = [(clean_name(a), clean_name(b)) for a, b in zip_longest(upper, lower, fillvalue="")]
    # A merged cell has its text in the first of its columns.
    merged = [a for a, _ in pairs]
    for k in range(1, len(merged)):
        merged[k] = merged[k] or merged[k - 1]
    rows = merged, [b for _, b in pairs]
    fields, tickers = sorted(rows, key=lambda row: -sum(_key(cell) in _FIELDS for cell in row))
    known = [k for k, field in enumerate(fields) if _key(field) in _FIELDS and tickers[k]]
    if 2 * len(known) < len(fields) - 1:
        return None
    # One who has picked a field by excluding the others' columns keeps the joined names.
    wanted = [k for k in known if f"{rows[0][k]} {rows[1][k]}" not in exclude]
    if len({_key(fields[k]) for k in wanted}) < 2:
        return None
    labels = [k for k in range(known[0]) if k == 0 or not all(pairs[k])]
    closes = [k for k in known if _key(fields[k]) in _CLOSES]
    best: dict[str, int] = {}
    for k in sorted(closes, key=lambda k: (not has_values(k), _CLOSES.index(_key(fields[k])))):
        best.setdefault(tickers[k], k)
    if lacking := [name for name in dict.fromkeys(tickers[k] for k in known) if name not in best]:
        raise InputError(
            f"{where} holds quotes, with no Adj Close or Close for {listing(lacking)}. "
            "Download that field too, or give one column for each asset."
        )
    if twice := [k for k in closes if k != (own := best[tickers[k]]) and fields[k] == fields[own]]:
        raise InputError(
            f"{where} has more than one {fields[twice[0]]} of {tickers[twice[0]]}. Keep one."
        )
    notes.append(
        _note(where, {name: fields[k] for name, k in best.items()}, [fields[k] for k in known])
    )
    dated = {k: next(filter(DATE_NAME.fullmatch, pairs[k]), "") for k in labels}
    in_order = dict.fromkeys(tickers[k] for k in known)
    return dated | {best[name]: name for name in in_order}


def _key(field: str) -> str:
    return re.sub(r"[\W_]", "", field.lower())


def _note(where: str, taken: dict[str, str], fields: Sequence[str]) -> str:
    first, *others = used = dict.fromkeys(taken.values())
    rest = "".join(
        f" (`{field}` of {listing(name for name in taken if taken[name] == field)})"
        for field in others
    )
    unused = listing(field for field in dict.fromkeys(fields) if field not in used)
    return f"{where} holds quotes: took `{first}` of each ticker{rest}" + (
        f", and left out {unused}." if unused else "."
    )
