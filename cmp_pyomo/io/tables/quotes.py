"""Downloads of quotes, whose two header rows give each column's field and its ticker."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice, zip_longest

import pandas as pd

from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.words import listing
from cmp_pyomo.io.tables.blocks import Block
from cmp_pyomo.io.tables.cells import MISSING, clean_name
from cmp_pyomo.io.tables.dates import DATE_NAME
from cmp_pyomo.io.tables.options import Line

_CLOSES = ("adjclose", "adjustedclose", "closeadj", "adjusted", "close", "closeprice", "last")
"""In order of preference. Only the adjusted close allows for dividends and splits."""
_FIELDS = (*_CLOSES, "open", "high", "low", "volume", "dividends", "stocksplits", "capitalgains")


@dataclass(frozen=True)
class _Quotes:
    """What the header says of each column."""

    fields: dict[int, str]
    tickers: dict[int, str]
    labels: dict[int, str]
    """The columns of dates, with their names."""

    def chosen(
        self, has_values: Callable[[int], bool], where: str, notes: list[str]
    ) -> dict[int, str]:
        """The columns to keep, with their names."""
        fields, tickers, best = self.fields, self.tickers, dict[str, int]()
        closes = [k for k, field in fields.items() if _key(field) in _CLOSES]
        for k in sorted(closes, key=lambda k: (not has_values(k), _CLOSES.index(_key(fields[k])))):
            first = best.setdefault(tickers[k], k)
            if first != k and fields[first] == fields[k]:
                raise InputError(f"{where} has two of {fields[k]} for {tickers[k]}. Keep one.")
        names = dict.fromkeys(tickers.values())
        if lacking := [name for name in names if name not in best]:
            raise InputError(
                f"{where} holds quotes, with no Adj Close or Close for {listing(lacking)}. "
                "Download that field too, or give one column for each asset."
            )
        notes.append(_note(where, {name: fields[k] for name, k in best.items()}, fields.values()))
        return self.labels | {best[name]: name for name in names}


def closes_of_block(block: Block, where: str, exclude: Collection[str], notes: list[str]) -> Block:
    """The dates and a close for each ticker, under one header. Any other table stays as it is."""
    above, gap = block.above, block.gap

    def has_values(k: int) -> bool:
        within = gap is not None and gap.has_values(k)
        return within or any(_cell(row, k).lower() not in MISSING for row in block.rows)

    for size in (2, 3):  # pandas gives the name of the dates a third line.
        header = above[-size:]
        if len(header) == size and (quotes := _quotes([line.cells for line in header], exclude)):
            chosen = quotes.chosen(has_values, where, notes)
            return Block(
                [*above[:-size], Line(header[-1].number, list(chosen.values()))],
                [Line(row.number, [_cell(row, k) for k in chosen]) for row in block.rows],
                gap and replace(gap, columns=list(chosen)),
            )
    return block


def closes_of_frame(
    frame: pd.DataFrame, where: str, exclude: Collection[str], notes: list[str]
) -> pd.DataFrame:
    """The same for a DataFrame whose columns have two levels."""
    if frame.columns.nlevels != 2:
        return frame
    header = [list(map(str, frame.columns.get_level_values(level))) for level in (0, 1)]
    if (quotes := _quotes(header, exclude)) is None:
        return frame
    chosen = quotes.chosen(frame.notna().any().tolist().__getitem__, where, notes)
    return frame.iloc[:, list(chosen)].set_axis(list(chosen.values()), axis=1)


def _quotes(header: Sequence[Sequence[str]], exclude: Collection[str]) -> _Quotes | None:
    """None unless one of the first two rows names several fields, over half of the columns."""
    columns = [list(map(clean_name, cells)) for cells in zip_longest(*header, fillvalue="")]
    upper, lower = ([cells[row] for cells in columns] for row in (0, 1))
    for k in range(1, len(upper)):
        upper[k] = upper[k] or upper[k - 1]  # A merged cell has its text in its first column.
    fields, tickers = sorted([upper, lower], key=lambda row: -sum(_key(c) in _FIELDS for c in row))
    known = {k: field for k, field in enumerate(fields) if _key(field) in _FIELDS and tickers[k]}
    # One who has picked a field by excluding the others' columns keeps the joined names.
    wanted = {_key(field) for k, field in known.items() if f"{upper[k]} {lower[k]}" not in exclude}
    if 2 * len(known) < len(columns) - 1 or len(wanted) < 2:
        return None
    others = [k for k in range(len(columns)) if k not in known]
    dated = {k: name for k in others for name in filter(DATE_NAME.fullmatch, columns[k])}
    labels = dict(islice(dated.items(), 1)) or ({} if 0 in known else {0: ""})
    return _Quotes(known, {k: tickers[k] for k in known}, labels)


def _cell(row: Line, k: int) -> str:
    return row.cells[k] if k < len(row.cells) else ""


def _key(field: str) -> str:
    return re.sub(r"[\W_]", "", field.lower())


def _note(where: str, taken: dict[str, str], fields: Iterable[str]) -> str:
    first, *others = used = dict.fromkeys(taken.values())
    rest = "".join(
        f" (`{field}` of {listing(name for name in taken if taken[name] == field)})"
        for field in others
    )
    unused = listing(field for field in dict.fromkeys(fields) if field not in used)
    ending = f", and left out {unused}." if unused else "."
    return f"{where} holds quotes: took `{first}` of each ticker{rest}{ending}"
