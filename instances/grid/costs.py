"""The costs of a MATPOWER case: linear, quadratic or piecewise linear, and convex."""

from dataclasses import dataclass

import numpy as np

from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.errors import InputError, UnsupportedError
from cmp_pyomo.instances.grid.matpower.table import LARGEST, Table

_PIECEWISE, _POLYNOMIAL = 1, 2
_FIRST = 4
"""The figures follow the model, the start-up and shut-down costs, and their count."""
_ROUNDING = 1e-4
"""Points that are printed to a few digits can leave a straight cost bent down by this share."""


@dataclass(frozen=True, eq=False)
class Costs:
    """For each unit, a polynomial in its MW plus the largest of its segments."""

    polynomial: Vector
    """A row for each unit: the constant, the linear and the quadratic coefficient."""
    segments: dict[int, Vector]
    """For a unit with a piecewise cost, a row for each segment: the intercept and the slope."""

    def __add__(self, other: "Costs") -> "Costs":
        moved = {len(self.polynomial) + unit: own for unit, own in other.segments.items()}
        return Costs(np.vstack([self.polynomial, other.polynomial]), {**self.segments, **moved})


def read_costs(table: Table | None, units: Table, on: Mask) -> Costs:
    """Those of the `units` that are `on`. A second block of rows, for reactive power, is unused."""
    costs = Costs(np.zeros((int(on.sum()), 3)), {})
    if table is None or not len(table):
        return costs
    if len(table) not in (len(units), 2 * len(units)):
        raise InputError(
            f"{table.place(len(table) - 1)}: {table.name} ends here, and {units.name} has "
            f"{len(units):,} rows. Give one cost for each."
        )
    for unit, row in enumerate(np.flatnonzero(on).tolist()):
        model, figures = _figures(table.values[row], table.place(row))
        if model == _PIECEWISE:
            costs.segments[unit] = _segments(figures, table.place(row))
            continue
        rising = np.pad(figures[::-1], (0, 3))
        if rising[3:].any() or rising[2] < 0:
            raise UnsupportedError(
                f"{table.place(row)}: the cost is concave, or of a degree above 2. "
                "Give a convex quadratic or piecewise-linear one."
            )
        costs.polynomial[unit] = rising[:3]
    return costs


def _figures(row: Vector, place: str) -> tuple[int, Vector]:
    if len(row) < _FIRST or row[0] not in (_PIECEWISE, _POLYNOMIAL):
        raise InputError(
            f"{place}: this is no cost. Begin with 1 for points or 2 for a polynomial, then the "
            "start-up and shut-down costs, and the count of points or coefficients."
        )
    count, each = float(row[_FIRST - 1]), 2 if row[0] == _PIECEWISE else 1
    fits = count.is_integer() and 0 <= count * each <= len(row) - _FIRST
    figures = row[_FIRST : _FIRST + int(count) * each] if fits else np.array([np.nan])
    if not (np.abs(figures) < LARGEST).all():
        what = "points" if each == 2 else "coefficients"
        raise InputError(
            f"{place}: NCOST is {count:g}. Give that many {what} after it, each below {LARGEST:g}."
        )
    return int(row[0]), figures


def _segments(figures: Vector, place: str) -> Vector:
    power, cost = figures[0::2], figures[1::2]
    if len(power) < 2 or not (np.diff(power) * LARGEST > np.abs(np.diff(cost))).all():
        raise InputError(f"{place}: give two or more points (MW, cost), in rising order of MW.")
    slope = np.diff(cost) / np.diff(power)
    intercept = cost[:-1] - slope * power[:-1]
    highest = (intercept + np.outer(power, slope)).max(axis=1)
    if (highest - cost).max() > _ROUNDING * np.abs(cost).max():
        raise UnsupportedError(
            f"{place}: the piecewise-linear cost is not convex. Give slopes that never fall."
        )
    return np.column_stack([intercept, slope])
