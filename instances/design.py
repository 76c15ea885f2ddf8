"""A table as a response and numeric predictors."""

import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cmp_pyomo.core.arrays import Mask
from cmp_pyomo.core.checks import one_or_several
from cmp_pyomo.core.errors import InputError, unknown_name
from cmp_pyomo.core.labels import unique
from cmp_pyomo.core.words import counted, listing
from cmp_pyomo.io.tables.cells import clean_name
from cmp_pyomo.io.tables.options import TableOptions, check_size
from cmp_pyomo.io.tables.reader import Table, read_table

_NEARLY_ALL = 0.9


@dataclass(frozen=True, eq=False)
class Design:
    response: pd.Series
    predictors: pd.DataFrame
    intercept: str
    """Its name, which no predictor has."""
    sources: list[str]
    """The table's column behind each predictor."""
    counted: Mask
    left_out: int
    notes: list[str]


def read_design(
    data: Any, response: str, options: TableOptions, categorical: Any, keep: Any
) -> Design:
    table = read_table(data, options)
    frame, notes = table.frame, list(table.notes)
    (target,) = _columns(table, "response", [response])
    texts = table.text_columns
    factors = {*texts, *_columns(table, "categorical", categorical)}
    kept = _columns(table, "keep", keep)
    if target in factors:
        raise InputError(
            f"The response `{target}` holds text, such as {frame[target].dropna().iloc[0]!r}. "
            "Choose a column of numbers, or pass --na for a code that means missing."
        )
    idle = {
        "empty": list(frame.columns[frame.isna().all()]),
        "row labels": [name for name in texts if _labels_rows(frame[name])],
    }
    if target in idle["empty"]:
        raise InputError(f"The response `{target}` is empty. Choose another column.")
    if unused := [name for names in idle.values() for name in names]:
        frame = frame.drop(columns=unused)
    complete = _complete(frame, table.where, notes)
    texts = [name for name in texts if name in complete]
    numbers = complete.drop(columns=texts) if texts else complete
    plain = numbers.to_numpy(dtype=float)
    constant = {*numbers.columns[plain.min(axis=0) == plain.max(axis=0)]} - {target}
    constant.update(name for name in texts if complete[name].nunique() == 1)
    idle["constant"] = [name for name in complete.columns.tolist() if name in constant]
    notes += [f"Left out as {why}: {listing(names)}." for why, names in idle.items() if names]
    used = [name for name in complete.columns.tolist() if name != target and name not in constant]
    notes += [note for name in texts for note in _slips(complete[name])]
    width = sum(complete[name].nunique() - 1 if name in factors else 1 for name in used)
    check_size(f"{table.where}, with its indicators,", len(complete), width, len(complete) * width)
    columns = dict(zip(numbers.columns.tolist(), plain.T, strict=True))
    parts = [
        (name, *part)
        for name in used
        for part in (_indicators(complete[name]) if name in factors else [(name, columns[name])])
    ]
    sources = [source for source, _, _ in parts]
    if set(sources) <= set(kept):
        raise InputError(f"{table.where} has no predictor left to choose. Give it further columns.")
    *names, intercept = unique([*(label for _, label, _ in parts), "intercept"])
    first = numbers.columns.get_indexer(pd.Index(used[:1]))[0]
    run = numbers.iloc[:, first : first + len(used)]
    if not factors.intersection(used) and run.columns.tolist() == used:
        predictors = run.set_axis(names, axis=1)  # No copy: a wide table may fill the memory.
    else:
        values = np.array([column for _, _, column in parts], dtype=float).T
        predictors = pd.DataFrame(values, complete.index, names, copy=False)
    is_counted, left_out = ~np.isin(sources, kept), len(frame) - len(complete)
    y = complete[target].copy()
    return Design(y, predictors, intercept, sources, is_counted, left_out, notes)


def _columns(table: Table, what: str, given: Any) -> list[str]:
    """As the table spells them. Case is not told apart where that leaves one."""
    found = []
    for name in map(str, one_or_several(given)):
        folded = clean_name(name).casefold()
        alike = [c for c in table.frame.columns.tolist() if c.casefold() == folded]
        if name not in table.frame and len(alike) != 1:
            if name == table.frame.index.name:
                raise InputError(
                    f"`{name}` was taken for the rows' labels or dates, so it cannot be the "
                    f"{what}. If it holds values, rename it or move it from the first column."
                )
            raise unknown_name(f"column for --{what}:", name, table.frame.columns)
        found.append(name if name in table.frame else alike[0])
    return found


def _labels_rows(column: pd.Series) -> bool:
    """Text that nearly never repeats would give an indicator to each row."""
    return bool(column.count() > 2 and column.nunique() > _NEARLY_ALL * column.count())


def _complete(frame: pd.DataFrame, where: str, notes: list[str]) -> pd.DataFrame:
    gaps = frame.isna().sum()
    gaps = gaps[gaps > 0].sort_values(ascending=False, kind="stable")
    complete = frame.dropna() if len(gaps) else frame
    worst = listing(f"{name}: {count:,}" for name, count in gaps.items())
    if len(complete) < 2:
        remedy = f"Leave out a column with many gaps ({worst})" if worst else "Give it more"
        raise InputError(f"{where} has {counted(len(complete), 'complete row')}. {remedy}.")
    if len(complete) < len(frame):
        left_out = len(frame) - len(complete)
        notes.append(f"Left out {left_out:,} of {len(frame):,} rows for a missing value ({worst}).")
    return complete


def _slips(column: pd.Series) -> list[str]:
    """Levels that look like two spellings of one. They are not merged: `aa` is not `AA`."""
    spellings: dict[str, list[str]] = {}
    for level in sorted(column.unique()):
        plain = unicodedata.normalize("NFKC", level).casefold().rstrip(". ")
        spellings.setdefault(plain, []).append(repr(level))
    return [
        f"`{column.name}` has the separate levels {listing(alike)}. Respell them if they are one."
        for alike in spellings.values()
        if len(alike) > 1
    ]


def _indicators(column: pd.Series) -> list[tuple[str, pd.Series]]:
    """One for each level but the first in sorted order, which the intercept stands for."""
    levels = sorted(column.unique())[1:]
    texts = [level if isinstance(level, str) else f"{level:.15g}" for level in levels]
    return [(f"{column.name}={t}", column == v) for t, v in zip(texts, levels, strict=True)]
