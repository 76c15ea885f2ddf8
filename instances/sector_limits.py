"""Sectors, their assets, and their least and greatest weights, from a table."""

import os
import re
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.words import listing
from cmp_pyomo.instances.asset_costs import name_key
from cmp_pyomo.instances.limits_table import Assets, Entry, entries_in, lines_of
from cmp_pyomo.instances.returns import Returns
from cmp_pyomo.io.tables.cells import MISSING, clean_name
from cmp_pyomo.io.tables.layout import Cells
from cmp_pyomo.io.tables.numbers import Numbers
from cmp_pyomo.io.tables.options import TableOptions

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


def read_limits(
    source: Any, returns: Returns, options: TableOptions, shorts: bool, notes: list[str]
) -> Sectors:
    """The sectors that have a limit. `options` are those of the returns."""
    shared = TableOptions(decimal=options.decimal, encoding=options.encoding, percent="fraction")
    assets = Assets(returns)
    where = str(source) if isinstance(source, str | os.PathLike) else "limits"
    entries = list(entries_in(lines_of(source, where, shared, notes), assets, notes))
    if not entries:
        raise InputError(f"{where} names no sector. {_EXAMPLE}.")
    names: dict[str, str] = {}
    for entry in entries:
        names.setdefault(_sector_key(entry), clean_name(entry.cells["sector"]))
    place = {key: k for k, key in enumerate(names)}
    sector = np.array([place[_sector_key(entry)] for entry in entries])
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


def _sector_key(entry: Entry) -> str:
    return name_key(unicodedata.normalize("NFKC", entry.cells["sector"])).rstrip(".")


def _is_member(entry: Entry, mark: str) -> bool:
    if re.fullmatch(r"1([.,]0*)?|x|y|yes|true", mark.lower()):
        return True
    if mark.lower() in MISSING or re.fullmatch(r"0([.,]0*)?|n|no|false", mark.lower()):
        return False
    raise InputError(
        f"{entry.where}, line {entry.line}, has {mark[:60]!r} under an asset. "
        "Write 1 if the asset belongs to the sector, and else 0 or nothing."
    )


def _ends(
    entries: list[Entry], sector: Any, options: TableOptions, most: float, notes: list[str]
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
