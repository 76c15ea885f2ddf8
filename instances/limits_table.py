"""The lines of a table of sector limits, whichever way it is laid out."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from cmp_pyomo.core.checks import one_or_several
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.words import listing
from cmp_pyomo.instances.asset_costs import name_key
from cmp_pyomo.instances.returns import Returns
from cmp_pyomo.io.tables.blocks import filled, note_skipped
from cmp_pyomo.io.tables.cells import MISSING, clean_name
from cmp_pyomo.io.tables.layout import is_summary, text_columns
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


@dataclass(frozen=True)
class Entry:
    """One line of the table. `cells` are by heading, and `marks` by the asset of their column."""

    where: str
    line: int
    cells: dict[str, str]
    marks: dict[int, str]


class Assets:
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


def lines_of(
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


def entries_in(sheets: dict[str, list[Line]], assets: Assets, notes: list[str]) -> Iterator[Entry]:
    """Each header begins a table, so the sectors' assets and their limits may stand apart."""
    for where, lines in sheets.items():
        columns: dict[str, int] = {}
        skipped, header, above = [], lines[:0], ""
        for line in filter(filled, lines):
            if found := _columns(line, where):
                columns, header, above = found, [line], ""
                free = (k for k in range(len(line.cells)) if k not in found.values())
                marked = {j: k for k in free if (j := assets.find(line.cells[k])) is not None}
            elif not columns or _is_remark(line, columns, assets):
                skipped.append(line)
            else:
                entry = _entry(where, line, header[0], columns, marked)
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


def _is_remark(line: Line, columns: dict[str, int], assets: Assets) -> bool:
    """Whether it is a title or a total, and names no asset."""
    text = "".join(line.cells[columns["asset"] :][:1]) if "asset" in columns else ""
    names = [text, *re.split(r"[;,|\s]", text)]
    is_named = any(assets.find(name) is not None for name in names if name)
    return not is_named and (filled(line) == 1 or is_summary(line))


def _entry(
    where: str, line: Line, header: Line, columns: dict[str, int], marked: dict[int, int]
) -> Entry:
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
        if cells[end].startswith("#"):  # A formula that failed must not lift the limit.
            raise InputError(f"{where}, line {line.number}, holds {cells[end][:60]!r}. Correct it.")
        if cells[end].lower() in MISSING or re.fullmatch(r"[-+]?inf(inity)?", cells[end].lower()):
            cells[end] = ""
        elif "%" in header.cells[columns[end]] and "%" not in cells[end]:
            cells[end] += "%"
    return Entry(where, line.number, cells, {j: texts[k] for j, k in marked.items()})
