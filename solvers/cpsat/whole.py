"""A linear Program in whole numbers, which is all that CP-SAT takes.

    before   minimise c @ x  with  lower <= A x <= upper,  and decimals or fractions in A
    after    the same in y = x / units, with each row divided by its grain and its ends rounded in

A continuous column is taken where some optimal point has it on a grid, as a slack is.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from cmp_pyomo.core.arrays import Mask, Matrix, Vector, scale_rows
from cmp_pyomo.core.errors import UnsupportedError
from cmp_pyomo.solvers.cpsat.domains import with_finite_bounds
from cmp_pyomo.solvers.cpsat.grains import NoGrainError, grains
from cmp_pyomo.solvers.program import Program

BOX = 2.0**32
"""Stands in for a bound that nothing gives."""
LARGEST_SUM = 2.0**61
"""CP-SAT refuses a sum that could come near to overflowing 64 bits."""
_SLACK, _ROUNDING = 1e-7, 4e-15
"""An end this close to a whole number, in grains and relatively, is that number."""

CURVED = "{} is not linear", "Write it in linear terms"
CONTINUOUS = "{} is continuous", "Make it an integer"
UNBOUNDED = "{} lacks a bound, and none follows from the rows", "Give it both bounds"
UNSCALABLE = "no scaling makes the coefficients of {} whole", "Round them to a few decimals"
TOO_LARGE = "{} could overflow 64 bits in whole numbers", "Use fewer decimals or tighter bounds"


def refusal(fault: tuple[str, str], name: str) -> str:
    """The message for one of the faults above, each a cause and a remedy."""
    cause, remedy = fault
    return f'cpsat cannot solve this problem: {cause.format(name)}. {remedy}, or use solver="auto".'


class NotWholeError(UnsupportedError):
    """What CP-SAT cannot take. Whoever knows the name of the row or column can put it in."""

    def __init__(self, fault: tuple[str, str], kind: Literal["row", "column"], place: int) -> None:
        super().__init__(fault, kind, place)
        self.fault, self.kind, self.place = fault, kind, place

    def __str__(self) -> str:
        return refusal(self.fault, f"{self.kind} {self.place}")


@dataclass(frozen=True, eq=False)
class Whole:
    """`program` has whole rows, ends and bounds. Its costs are whole in `whole_costs` alone."""

    program: Program
    units: Vector
    open_below: Mask
    open_above: Mask
    """The columns whose bound is only the BOX."""

    @classmethod
    def of(cls, program: Program) -> "Whole":
        matrix = program.matrix.copy()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        units = _units(replace(program, matrix=matrix))
        matrix.data = matrix.data * units[matrix.indices]
        grain = _row_grains(matrix.data, matrix.tocoo().row, matrix.shape[0])
        grain[grain == 0] = 1.0
        matrix = scale_rows(matrix, 1 / grain)
        matrix.data = np.round(matrix.data)
        scaled = with_finite_bounds(
            replace(
                program,
                cost=program.cost * units,
                lower=-_floor(-program.lower / units),
                upper=_floor(program.upper / units),
                matrix=matrix,
                row_lower=-_floor(-program.row_lower / grain),
                row_upper=_floor(program.row_upper / grain),
            )
        )
        below, above = np.isinf(scaled.lower), np.isinf(scaled.upper)
        lower = np.where(below, np.minimum(scaled.upper, 0) - BOX, scaled.lower)
        upper = np.where(above, np.maximum(scaled.lower, 0) + BOX, scaled.upper)
        whole = cls(replace(scaled, lower=lower, upper=upper), units, below, above)
        if whole.sizes.sum() > LARGEST_SUM:
            raise NotWholeError(TOO_LARGE, "column", int(whole.sizes.argmax()))
        for row in np.flatnonzero(abs(matrix) @ whole.sizes > LARGEST_SUM)[:1]:
            raise NotWholeError(TOO_LARGE, "row", int(row))
        return whole

    @property
    def sizes(self) -> Vector:
        """The most that each column can be in absolute value, and at least 1."""
        return np.asarray(np.maximum(abs(self.program.lower), abs(self.program.upper)).clip(1))

    @property
    def is_boxed(self) -> bool:
        return bool(self.open_below.any() or self.open_above.any())

    def whole_costs(self) -> tuple[Vector, float, float]:
        """Whole w, a grain and an offset: the objective is at least grain · (w @ y) + offset.

        The two are equal, unless the costs have no grain and had to be rounded.
        """
        program, cost = self.program, self.program.cost
        finest = float(abs(cost) @ self.sizes) / (LARGEST_SUM / 2)
        try:
            grain = float(grains(cost, np.zeros(len(cost), dtype=np.int64), 1)[0]) or 1.0
        except NoGrainError:
            grain = 0.0
        if grain >= finest:
            return np.round(cost / grain), grain, program.offset
        weights = np.floor(cost / finest)
        lost = (cost - finest * weights).clip(0)
        return weights, finest, program.offset + float(lost @ program.lower)

    def least_outside(self) -> float:
        """A bound on the objective at the points that the BOX leaves out."""
        program, cost = self.program, self.program.cost
        if not self.is_boxed:
            return math.inf
        if (self.open_below & (cost > 0)).any() or (self.open_above & (cost < 0)).any():
            return -math.inf
        least = program.offset + float(cost @ np.where(cost > 0, program.lower, program.upper))
        return least + BOX * float(abs(cost[self.open_below | self.open_above]).min())


def _floor(values: Vector) -> Vector:
    return np.asarray(np.floor(values + np.minimum(_SLACK + _ROUNDING * abs(values), 0.25)))


def _row_grains(values: Vector, rows: Matrix, count: int) -> Vector:
    try:
        return grains(values, rows, count)
    except NoGrainError as error:
        raise NotWholeError(UNSCALABLE, "row", error.group) from None


def _units(program: Program) -> Vector:
    """1 for an integer column, and for a continuous one the step of its grid.

    A continuous column can move as its cost prefers, until a bound or a row stops it. That is on
    a grid if the row's other columns are integers. Columns that have no other row may share one,
    since all but one of them can then be at a bound.
    """
    (m, n), entries = program.matrix.shape, program.matrix.tocoo()
    whole = np.zeros(n, dtype=bool) if program.integer is None else program.integer
    if whole.all():
        return np.ones(n)
    row, column, slope, loose = entries.row, entries.col, entries.data, ~whole[entries.col]
    meets_lower = (slope > 0) == (program.cost[column] >= 0)
    end = np.where(meets_lower, program.row_lower[row], program.row_upper[row])
    stops = loose & np.isfinite(end)
    has_other_rows = np.bincount(column, minlength=n)[column] > 1
    tangled = (np.bincount(row, loose, m) > 1) & (np.bincount(row, loose & has_other_rows, m) > 0)
    for j in column[stops & tangled[row]][:1]:
        raise NotWholeError(CONTINUOUS, "column", int(j))

    stopping = np.bincount(row, stops, m)[row] > 0
    shares = stopping & loose & (np.bincount(row, loose, m)[row] > 1)
    parts = [
        (slope, stopping & ~loose),
        (end, stops),
        (slope * program.lower[column], shares),
        (slope * program.upper[column], shares),
    ]
    numbers, rows = zip(*((values[own], row[own]) for values, own in parts), strict=True)
    steps = _row_grains(np.concatenate(numbers), np.concatenate(rows), m)[row[stops]] / slope[stops]
    own = np.flatnonzero(~whole)
    first_end = np.where(program.cost >= 0, program.lower, program.upper)[own]
    try:
        units = grains(np.append(steps, first_end), np.append(column[stops], own), n)
    except NoGrainError as error:
        raise NotWholeError(CONTINUOUS, "column", error.group) from None
    return np.where(units > 0, units, 1.0)
