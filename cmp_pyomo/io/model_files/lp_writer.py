"""The lines of an .lp file that HiGHS, SCIP and Gurobi all read as the same model.

HiGHS alone takes no indicator constraint and no quadratic row.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from cmp_pyomo.core.spec import Objective, Rows, Variables
from cmp_pyomo.io.model_files.draft import CONSTANT, Product
from cmp_pyomo.io.model_files.indicators import indicators_of
from cmp_pyomo.io.model_files.names import legal
from cmp_pyomo.io.model_files.spelling import (
    SIGNATURE,
    distinct_names,
    row_triangle,
    spelt,
    triangle,
    with_ends_apart,
)

_WIDTH = 100
"""Lines are broken here where they can be. Some readers take no more than 255 characters."""


def lp_lines(variables: Variables, rows: Rows, objective: Objective) -> Iterator[str]:
    # Gurobi takes a lone number for a variable, so the constant is the cost of a fixed column.
    names = distinct_names([CONSTANT, *variables.labels.names()], _fits)[1:]
    # The readers share no way to write a range.
    rows = with_ends_apart(rows, np.isfinite(rows.upper - rows.lower) & (rows.lower != rows.upper))
    *row_names, objective_name = distinct_names([*rows.labels.names(), "obj"], _fits)
    yield f"\\ {SIGNATURE}"
    yield "Minimize" if objective.sign > 0 else "Maximize"
    yield from _wrapped(f" {objective_name}:", _objective_terms(objective, names))
    yield "Subject To"
    yield from _rows(rows, row_names, names)
    yield "Bounds"
    for name, lower, upper in zip(names, variables.lower, variables.upper, strict=True):
        if lower == upper:
            yield f" {name} = {spelt(lower)}"
        elif (lower, upper) == (-math.inf, math.inf):
            yield f" {name} free"
        elif (lower, upper) != (0, math.inf):
            yield f" {spelt(lower)} <= {name}" + f" <= {spelt(upper)}" * int(upper < math.inf)
    if objective.constant:
        yield f" {CONSTANT} = 1"
    binary = np.isin(np.arange(len(names)), [own.column for own in indicators_of(rows).values()])
    for heading, chosen in (("Binaries", binary), ("Generals", variables.integer & ~binary)):
        if chosen.any():
            yield heading
            yield from _wrapped("", (names[j] for j in np.flatnonzero(chosen)))
    yield "End"


def _fits(name: str) -> bool:
    return legal(name) == name


def _objective_terms(objective: Objective, names: list[str]) -> Iterator[str]:
    """Every variable is listed, so that the columns keep their order."""
    yield from map(_term, (objective.sign * objective.linear).tolist(), names)
    if objective.constant:
        yield _term(objective.sign * objective.constant, CONSTANT)
    yield from _products(triangle(objective), names, 1.0, "] / 2")


def _products(upper: Iterable[Product], names: list[str], factor: float, end: str) -> list[str]:
    """`factor` times xᵀQx, from the upper triangle of Q."""
    terms = [
        _term(factor * q, f"{names[i]}^2")
        if i == j
        else _term(2 * factor * q, f"{names[i]} * {names[j]}")
        for i, j, q in upper
    ]
    return ["+ [", terms[0].removeprefix("+ "), *terms[1:], end] if terms else []


def _rows(rows: Rows, row_names: list[str], names: list[str]) -> Iterator[str]:
    matrix, indicators = rows.matrix, indicators_of(rows)
    for i, (name, lower, upper) in enumerate(zip(row_names, rows.lower, rows.upper, strict=True)):
        own = slice(matrix.indptr[i], matrix.indptr[i + 1])
        columns = (names[j] for j in matrix.indices[own].tolist())
        terms = list(map(_term, matrix.data[own].tolist(), columns)) or [_term(0, names[0])]
        if i in indicators:
            terms.insert(0, f"{names[indicators[i].column]} = {indicators[i].value} ->")
        elif i in rows.curves:
            terms += _products(row_triangle(rows, i), names, 0.5, "]")
        side = "=" if lower == upper else "<=" if upper < math.inf else ">="
        yield from _wrapped(
            f" {name}:", [*terms, f"{side} {spelt(lower if side == '>=' else upper)}"]
        )


def _term(value: float, name: str) -> str:
    return f"{'-' if value < 0 else '+'} {spelt(abs(value))} {name}"


def _wrapped(line: str, parts: Iterable[str]) -> Iterator[str]:
    for part in parts:
        if line.strip() and len(line) + len(part) >= _WIDTH:
            yield line
            line = "  "
        line += f" {part}"
    yield line
