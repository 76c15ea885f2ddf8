"""Sectors, their assets, and their least and greatest weights, from a table."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.checks import one_or_several
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.words import listing
from cmp_pyomo.instances.asset_costs import name_key
from cmp_pyomo.instances.returns import Returns
from cmp_pyomo.io.tables.blocks import filled, note_skipped
from cmp_pyomo.io.tables.cells import MISSING, clean_name
from cmp_pyomo.io.tables.layout import Cells, is_summary, text_columns
from cmp_pyomo.io.tables.numbers import Numbers
from cmp_pyomo.io.tables.options import MAX_TABLE_BYTES, Line, TableOptions
from cmp_pyomo.io.tables.text import text_lines
from cmp_pyomo.io.tables.workbook import is_workbook, sheet_lines, table_bytes

_HEADINGS = {
    "sector": r"sectors?|groups?|industry|(asset )?class|category|region|country",
    "asset": r"assets?|tickers?|symbols?|stocks?|members?|security",
    "min": r"min(imum)?|low(er|est)?|least|lb",
    "max": r"max(imum)?|up(per)?|high(est)?|greatest|most|cap|ub|limit",
}
_FILLER = r"( (names?|weights?|bound|limit))?( %)?"
_MOST_LEVERED = 4.0
"""With shorting a sector may weigh more than 1. More than this must be meant as percent."""
_EXAMPLE = (
    "Give a header such as `sector,min,max,assets`, and lines such as `Cyclical,0,30%,Banks Energy`"
)


@dataclass(frozen=True, eq=False)
class Sectors:
    """lower <= members @ weights <= upper, with a row for each name."""

    names: list[str]
    members: Vector
    lower: Vector
    upper: Vector

    def table(self, weights: Vector) -> pd.DataFrame:
        ends = (np.where(np.isinf(end), np.nan, end) for end in (self.lower, self.upper))
        columns = dict(zip(("min", "max"), ends, strict=True))
        return pd.DataFrame({"sector": self.names, **columns, "weight": self.members @ weights})


@dataclass(frozen=True)
class _Entry:
    """One line of the table. `cells` are by heading, and `marks` by the asset of their column."""

    where: str
    line: int
    cells: dict[str, str]
    marks: dict[int, str]


def read_limits(
    source: Any, returns: Returns, options: TableOptions, shorts: bool, notes: list[str]
) -> Sectors:
    """The sectors that have a limit. `options` are those of the returns."""
    shared = TableOptions(decimal=options.decimal, encoding=options.encoding, percent="fraction")
    assets = _Assets(returns)
    where = str(source) if isinstance(source, str | os.PathLike) else "limits"
    entries = list(_entries(_lines(source, where, shared, notes), assets, notes))
    if not entries:
        raise InputError(f"{where} names no sector. {_EXAMPLE}.")
    names: dict[str, str] = {}
    for entry in entries:
        names.setdefault(name_key(entry.cells["sector"]), clean_name(entry.cells["sector"]))
    place = {key: k for k, key in enumerate(names)}
    sector = np.array([place[name_key(entry.cells["sector"])] for entry in entries])
    lower, upper = _ends(entries, sector, shared, _MOST_LEVERED if shorts else 1.0, notes)
    members = np.zeros((len(names), len(returns.frame.columns)))
    is_listed = np.zeros(len(names), dtype=bool)
    for entry, k in zip(entries, sector, strict=True):
        listed = assets.named(entry.cells.get("asset", ""))
        members[k, [j for j in listed if j is not None]] = 1.0
        members[k, [j for j, mark in entry.marks.items() if _is_member(entry, mark)]] = 1.0
        is_listed[k] |= None in listed or members[k].any()
    labels = np.array(list(names.values()), dtype=object)
    for k in np.flatnonzero(~is_listed):  # Such a line limits one asset.
        if (j := assets.find(labels[k])) is not None:
            members[k, j] = is_listed[k] = True
    is_limited = np.isfinite(lower) | np.isfinite(upper)
    hint = f" These names match no asset: {listing(assets.unknown)}." if assets.unknown else ""
    if not is_limited.any():
        raise InputError(f"{where} has no least or greatest weight. {_EXAMPLE}.")
    for k in np.flatnonzero(is_limited & ~members.any(axis=1) & (~is_listed | (lower > 0))):
        raise InputError(
            f"{where} limits `{labels[k]}`, and none of the assets belongs to it.{hint} "
            "List its assets, named as in the returns, in a column `assets`."
        )
    for k in np.flatnonzero(lower > upper):
        raise InputError(
            f"{where}: `{labels[k]}` has the least weight {lower[k]:g} and the greatest "
            f"{upper[k]:g}. Put the smaller one under `min`."
        )
    if assets.unknown:
        notes.append(f"{where}: {listing(assets.unknown)} match no asset, and are unused.")
    if not is_limited.all():
        notes.append(f"{where} gives no limit for the sectors {listing(labels[~is_limited])}.")
    kept = np.flatnonzero(is_limited & members.any(axis=1))
    return Sectors(labels[kept].tolist(), members[kept], lower[kept], upper[kept])


class _Assets:
    """Names are matched exactly, or else loosely. Those that match nothing are noted."""

    def __init__(self, returns: Returns) -> None:
        names = list(returns.frame.columns)
        self._exact = {clean_name(name): j for j, name in enumerate(names)}
        self._loose = {name_key(name): j for j, name in enumerate(names)}
        self._dropped = set(map(name_key, returns.dropped_assets))
        self.unknown: dict[str, None] = {}

    def find(self, name: str) -> int | None:
        return self._exact.get(clean_name(name), self._loose.get(name_key(name)))

    def named(self, text: str) -> list[int | None]:
        """The assets in one cell, with None for each that was left out of the returns."""
        if (own := self.find(text)) is not None:
            return [own]
        if name_key(text) in self._dropped:
            return [None]
        if text.lower() in MISSING:
            return []
        parts = re.split(r"[;,|\n]", text)
        if len(parts) == 1 and any(self.find(word) is not None for word in text.split()):
            parts = text.split()
        if len(parts) > 1:
            return [j for part in parts for j in self.named(part.strip())]
        self.unknown[clean_name(text)] = None
        return []


def _lines(
    source: Any, where: str, options: TableOptions, notes: list[str]
) -> dict[str, list[Line]]:
    """By the place that a message names: the file, or each of its sheets."""
    if isinstance(source, str | os.PathLike):
        content = table_bytes(source, MAX_TABLE_BYTES)
        if not is_workbook(content):
            return {where: text_lines(content, where, options, notes)}
        sheets = sheet_lines(content, where, None, notes)
        return {f"{where}, sheet {name}": lines for name, lines in sheets.items()}
    try:
        if isinstance(source, Mapping):
            rows = [
                (s, a, lo, hi) for s, (own, lo, hi) in source.items() for a in one_or_several(own)
            ]
            source = pd.DataFrame(rows, columns=list(_HEADINGS))
        frame = pd.DataFrame(source)
    except (TypeError, ValueError):
        raise InputError(
            "limits does not fit. Give a path, a DataFrame, or {sector: (assets, min, max)}."
        ) from None
    if not isinstance(frame.index, pd.RangeIndex):
        frame = frame.reset_index(names=frame.index.name or "", allow_duplicates=True)
    texts = [tuple(map(str, frame.columns)), *zip(*text_columns(frame), strict=True)]
    return {where: [Line(number, list(cells)) for number, cells in enumerate(texts)]}


def _entries(sheets: dict[str, list[Line]], assets: _Assets, notes: list[str]) -> Iterator[_Entry]:
    """Each header begins a table, so the sectors' assets and their limits may stand apart."""
    for where, lines in sheets.items():
        columns: dict[str, int] = {}
        skipped, header, above = [], lines[:0], ""
        for line in filter(filled, lines):
            if found := _columns(line, where):
                columns, header, above = found, [line], ""
                free = (k for k in range(len(line.cells)) if k not in found.values())
                marked = {j: k for k in free if (j := assets.find(line.cells[k])) is not None}
            elif not columns or (filled(line) == 1 and not _is_asset(line, columns, assets)):
                skipped.append(line)
            else:
                entry = _entry(where, line, header[0], columns, marked)
                if not entry.cells["sector"] and not entry.cells.get("asset") and is_summary(line):
                    skipped.append(line)
                    continue
                # A spreadsheet's merged cells name a sector only on its first line.
                merges = above and columns["sector"] < columns.get("asset", -1)
                above = entry.cells["sector"] or (above if merges else "")
                if above:
                    yield replace(entry, cells={**entry.cells, "sector": above})
                elif entry.cells.get("min") or entry.cells.get("max"):
                    raise InputError(f"{where}, line {line.number}, has no sector. Name one.")
        note_skipped(skipped, where, notes)


def _columns(line: Line, where: str) -> dict[str, int]:
    """Where each heading stands, if `line` is a header."""
    found: dict[str, list[int]] = {}
    for k, cell in enumerate(line.cells):
        words = " ".join(re.findall(r"[^\W_]+|%", clean_name(cell).casefold()))
        for heading, pattern in _HEADINGS.items():
            if re.fullmatch(f"({pattern}){_FILLER}", words):
                found.setdefault(heading, []).append(k)
    if len(found) < 2 and not (found and not line.cells[0] and "sector" in found):
        return {}
    for places in (places for places in found.values() if len(places) > 1):
        twice = listing(line.cells[k] for k in places)
        raise InputError(f"{where} has the columns {twice}, which mean the same. Keep one of them.")
    columns = {heading: places[0] for heading, places in found.items()}
    if 0 not in columns.values() and line.cells[0].casefold() in ("", "name"):
        columns.setdefault("asset" if "sector" in columns else "sector", 0)
    if "sector" not in columns and "asset" in columns:
        columns["sector"] = columns.pop("asset")
    return columns if "sector" in columns else {}


def _is_asset(line: Line, columns: dict[str, int], assets: _Assets) -> bool:
    at = columns.get("asset", len(line.cells))
    return at < len(line.cells) and assets.find(line.cells[at]) is not None


def _entry(
    where: str, line: Line, header: Line, columns: dict[str, int], marked: dict[int, int]
) -> _Entry:
    texts = line.cells + [""] * len(header.cells)
    cells = {heading: texts[k] for heading, k in columns.items()}
    last = max(k for k, cell in enumerate(header.cells) if cell)
    if any(more := line.cells[last + 1 :]):
        if columns.get("asset") != last:
            raise InputError(
                f"{where}, line {line.number}, has more cells than the header has names. "
                "Quote any cell that holds the separator."
            )
        cells["asset"] = ";".join([cells["asset"], *more])
    for end in {"min", "max"} & cells.keys():
        if cells[end].lower() in MISSING:
            cells[end] = ""
        elif "%" in header.cells[columns[end]] and "%" not in cells[end]:
            cells[end] += "%"
    return _Entry(where, line.number, cells, {j: texts[k] for j, k in marked.items()})


def _is_member(entry: _Entry, mark: str) -> bool:
    if re.fullmatch(r"1([.,]0*)?|x|y|yes|true", mark.lower()):
        return True
    if mark.lower() in MISSING or re.fullmatch(r"0([.,]0*)?|n|no|false", mark.lower()):
        return False
    raise InputError(
        f"{entry.where}, line {entry.line}, has {mark[:60]!r} under an asset. "
        "Write 1 if the asset belongs to the sector, and else 0 or nothing."
    )


def _ends(
    entries: list[_Entry], sector: Any, options: TableOptions, most: float, notes: list[str]
) -> Vector:
    """The least and the greatest weight of each sector, from whichever of its lines has them."""
    ends = np.tile([[-np.inf], [np.inf]], sector.max() + 1)
    for where in dict.fromkeys(entry.where for entry in entries):
        own = [k for k, entry in enumerate(entries) if entry.where == where]
        texts = [[entries[k].cells.get(end, "") for k in own] for end in ("min", "max")]
        cells = Cells(where, ["min", "max"], texts, [entries[k].line for k in own])
        numbers = Numbers(cells, options, notes).read([0, 1])
        for side, row in zip(*np.nonzero(np.array(texts) != ""), strict=True):
            value, k = numbers[side][row] if side in numbers else np.nan, sector[own[row]]
            said = f"{cells.place(row, side)}, holds {texts[side][row][:60]!r}"
            if not (abs(value) <= most or (texts[side][row].endswith("%") and value > most)):
                raise InputError(f"{said}. Give a share of the whole, as 0.3 or 30%.")
            if np.isfinite(ends[side, k]) and ends[side, k] != value:
                raise InputError(
                    f"{said}, and an earlier line gives the same sector {ends[side, k]:g}. "
                    "A limit is for the whole sector: give it once."
                )
            ends[side, k] = value
    return ends
