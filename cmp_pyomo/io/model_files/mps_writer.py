"""The lines of a free MPS file that HiGHS, SCIP and Gurobi all read as the same model."""

import math
import re
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.spec import Objective, Rows, Variables
from cmp_pyomo.io.model_files.indicators import indicators_of
from cmp_pyomo.io.model_files.spelling import (
    SIGNATURE,
    distinct_names,
    row_triangle,
    spelt,
    triangle,
    with_ends_apart,
)

_NAME = re.compile(r"(?![*$])[!-&(-~]{1,255}")
"""Printable ASCII, with no space or quote, and not the start of a comment."""
_KEYWORDS = {"NAME", "OBJSENSE", "QSECTION", "QCMATRIX", "CSECTION"}
"""For HiGHS these open a section even with more words on their line."""


def mps_lines(variables: Variables, rows: Rows, objective: Objective) -> Iterator[str]:
    # A range cannot be empty, nor be that of an indicator constraint or a quadratic row.
    is_range = np.isfinite(rows.upper - rows.lower) & (rows.lower != rows.upper)
    is_curved = np.isin(np.arange(len(rows)), list(rows.curves))
    rows = with_ends_apart(rows, (rows.lower > rows.upper) | (is_range & is_curved))
    # HiGHS takes a set that is called like a row or a column for that row or column.
    *names, bounds = distinct_names([*variables.labels.names(), "BND"], _fits)
    *row_names, goal, sides = distinct_names([*rows.labels.names(), "obj", "RHS1"], _fits)
    # A reader finds a range's far end by adding its width. That loses least from the smaller end.
    from_upper = np.abs(rows.upper) < np.abs(rows.lower)
    kinds = np.select([rows.lower == rows.upper, from_upper], ["E", "L"], "G")
    yield f"* {SIGNATURE}"
    yield "NAME          relaxed"
    if objective.sign < 0:
        yield from ("OBJSENSE", "    MAX")
    yield from ("ROWS", f" N  {goal}")
    yield from (f" {kind}  {name}" for kind, name in zip(kinds.tolist(), row_names, strict=True))
    yield "COLUMNS"
    yield from _columns(variables, rows, objective, names, [*row_names, goal])
    yield "RHS"
    ends = [*np.where(from_upper, rows.upper, rows.lower), -objective.sign * objective.constant]
    for name, end in zip([*row_names, goal], ends, strict=True):
        if end:
            yield _entry(sides, name, end)
    widths = rows.upper - rows.lower
    if len(ranges := np.flatnonzero(np.isfinite(widths) & (widths > 0))):
        yield "RANGES"
        yield from (_entry(sides, row_names[i], widths[i]) for i in ranges)
    yield "BOUNDS"
    for j, name in enumerate(names):
        for kind, value in _bounds(variables.lower[j], variables.upper[j], variables.integer[j]):
            yield f" {kind} {bounds:8}  {name:8}  {'' if value is None else spelt(value)}".rstrip()
    if products := [_entry(names[i], names[j], value) for i, j, value in triangle(objective)]:
        yield from ("QUADOBJ", *products)
    yield from _curves(rows, row_names, names)
    yield "ENDATA"


def _curves(rows: Rows, row_names: list[str], names: list[str]) -> Iterator[str]:
    indicators = indicators_of(rows)
    for row in sorted(rows.curves.keys() - indicators.keys()):
        yield f"QCMATRIX   {row_names[row]}"
        both = {pair: q for i, j, q in row_triangle(rows, row) for pair in ((i, j), (j, i))}
        yield from (_entry(names[i], names[j], q / 2) for (i, j), q in sorted(both.items()))
    if indicators:
        yield "INDICATORS"
    for row, (column, value) in sorted(indicators.items()):
        yield f" IF {row_names[row]:8}  {names[column]:8}  {value}"


def _fits(name: str) -> bool:
    return bool(_NAME.fullmatch(name)) and name.upper() not in _KEYWORDS


def _entry(first: str, second: str, value: float) -> str:
    """Short names keep to the fixed format's columns, where SCIP would else join two fields."""
    return f"    {first:8}  {second:8}  {spelt(value)}"


def _columns(
    variables: Variables, rows: Rows, objective: Objective, names: list[str], row_names: list[str]
) -> Iterator[str]:
    """The last of `row_names` is the objective's."""
    matrix, marked = sp.csc_array(rows.matrix), False
    matrix.sum_duplicates()
    for j, name in enumerate(names):
        if variables.integer[j] != marked:
            marked = not marked
            yield _marker(marked)
        own = slice(matrix.indptr[j], matrix.indptr[j + 1])
        if objective.linear[j] or own.start == own.stop:
            yield _entry(name, row_names[-1], objective.sign * objective.linear[j])
        for i, value in zip(matrix.indices[own].tolist(), matrix.data[own].tolist(), strict=True):
            yield _entry(name, row_names[i], value)
    if marked:
        yield _marker(False)


def _marker(opens: bool) -> str:
    return f"    MARKER    'MARKER'                 '{'INTORG' if opens else 'INTEND'}'"


def _bounds(lower: float, upper: float, integer: bool) -> Iterator[tuple[str, float | None]]:
    if lower == upper:
        yield "FX", lower
    elif (lower, upper) == (-math.inf, math.inf):
        yield "FR", None
    else:
        if lower == -math.inf:
            yield "MI", None
        elif lower or upper < 0:  # A negative upper bound alone would free the lower one.
            yield "LO", lower
        if upper < math.inf:
            yield "UP", upper
        elif integer:  # With no bound it would be binary.
            yield "PL", None
