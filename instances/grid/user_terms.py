"""A case's own rows, l <= A x <= u, and its own cost, w'Hw / 2 + Cw'w with w = N x.

MATPOWER's x is the angles in radians, the generation per unit, and further variables z. In its
layout for AC, the voltages follow the angles and the reactive powers follow the generation.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Mask, Matrix, Vector, scale_rows
from cmp_pyomo.core.errors import InputError, UnsupportedError
from cmp_pyomo.instances.grid.matpower.table import LARGEST, Table

_ROUNDING = 1e-10
"""The share of the largest eigenvalue by which the least of a convex cost may be negative."""
_MOST_CURVED = 3000
"""The rows of an H with entries off its diagonal, whose eigenvalues then take a second or two."""


@dataclass(frozen=True, eq=False)
class UserTerms:
    """On the angles in degrees and the generators in MW, of those in service, and then on z."""

    rows: Matrix
    lower: Vector
    upper: Vector
    z_lower: Vector
    z_upper: Vector
    constant: float
    linear: Vector
    hessian: Matrix

    def uses_any_of(self, first: int) -> bool:
        """Whether a row or the cost has one of the `first` columns."""
        held = self.rows[:, :first].count_nonzero() + self.hessian[:first].count_nonzero()
        return bool(held or self.linear[:first].any())


def read_user_terms(
    tables: Mapping[str, Table], buses: Mask, generators: Mask, base: float
) -> UserTerms:
    """`buses` and `generators` mark those in service. The others' columns are dropped."""
    given = {name: own for name, own in tables.items() if 0 not in own.values.shape}
    layout = _Layout(given.get("A") or given.get("N"), buses, generators, base)
    rows = layout.converted(given.get("A"), np.True_)
    lower, upper = _range(given, "l", "u", rows.shape[0], "row of mpc.A")
    z_lower, z_upper = _range(given, "zl", "zu", layout.extra, "further column of mpc.A")
    return UserTerms(rows, lower, upper, z_lower, z_upper, *_cost(given, layout))


class _Layout:
    """MATPOWER tells its two layouts apart by the number of columns, and so does this."""

    def __init__(self, table: Table | None, buses: Mask, generators: Mask, base: float) -> None:
        least = len(buses) + len(generators)
        self._width = least if table is None else table.values.shape[1]
        copies = 2 if self._width >= 2 * least else 1
        self.extra = self._width - copies * least
        if table is not None and (self.extra < 0 or (self.extra and table.name == "N")):
            raise InputError(
                f"{table.place(0)}: mpc.{table.name} has {self._width:,} columns. Give one for "
                f"each bus and then one for each generator, which is {least:,}."
            )
        scales = (np.radians(1.0) * buses, generators / base)
        self._scale = np.concatenate(
            [*(np.pad(own, (0, (copies - 1) * len(own))) for own in scales), np.ones(self.extra)]
        )
        of_ac = [np.repeat(np.arange(copies), len(own)) for own in scales]
        self._of_ac = np.flatnonzero(np.concatenate(of_ac))

    def converted(self, table: Table | None, matters: Mask | np.bool_) -> Matrix:
        """A row that `matters` must not use what a DC dispatch lacks."""
        kept = np.flatnonzero(self._scale)
        if table is None:
            return sp.csr_array((0, len(kept)))
        matrix = _finite(table)
        if matrix.shape[1] != self._width:
            raise InputError(f"{table.place(0)}: give mpc.N as many columns as mpc.A.")
        table.refuse(
            matters & (abs(matrix[:, self._of_ac]).sum(axis=1) > 0),
            f"mpc.{table.name} uses a voltage or a reactive power, which a DC dispatch lacks. "
            "Remove that row.",
        )
        return sp.csr_array(matrix[:, kept] @ sp.diags_array(self._scale[kept]))


def _cost(given: Mapping[str, Table], layout: _Layout) -> tuple[float, Vector, Matrix]:
    table = given.get("N")
    count = 0 if table is None else len(table)
    if table is not None and "Cw" not in given and "H" not in given:
        raise InputError(f"{table.place(0)}: mpc.N has no mpc.Cw. Give a price for each row.")
    price = _vector(given.get("Cw"), count, 0.0, "row of mpc.N")
    if not np.isfinite(price).all():
        raise InputError(f"{given['Cw'].place(0)}: give mpc.Cw numbers below {LARGEST:g}.")
    curvature = _curvature(given.get("H"), count)
    shift, factor = _shifts_and_factors(given.get("fparm"), count)
    matters = (price != 0) | (abs(curvature).sum(axis=1) > 0)
    slopes, offset = scale_rows(layout.converted(table, matters), factor), -factor * shift
    constant = float(price @ offset + offset @ (curvature @ offset) / 2)
    linear = slopes.T @ (price + curvature @ offset)
    return constant, linear, sp.csr_array(slopes.T @ curvature @ slopes)


def _curvature(table: Table | None, count: int) -> Matrix:
    if table is None:
        return sp.csr_array((count, count))
    if table.values.shape != (count, count):
        raise InputError(f"{table.place(0)}: give mpc.H a row and a column for each row of mpc.N.")
    matrix = sp.csr_array((_finite(table) + table.values.T) / 2)
    coupled = np.flatnonzero(abs(matrix - sp.diags_array(matrix.diagonal())).sum(axis=1))
    if len(coupled) > _MOST_CURVED:
        raise UnsupportedError(
            f"{table.place(0)}: mpc.H couples over {_MOST_CURVED:,} rows. Make it diagonal."
        )
    roots = np.append(np.linalg.eigvalsh(matrix[coupled][:, coupled].toarray()), matrix.diagonal())
    if roots.min() < -_ROUNDING * np.abs(roots).max():
        raise UnsupportedError(
            f"{table.place(0)}: the cost in mpc.H is not convex. Make it positive semidefinite."
        )
    return matrix


def _shifts_and_factors(table: Table | None, count: int) -> tuple[Vector, Vector]:
    """fparm's rows are (d, r, k, m), for w = m (N x - r)^d outside a dead zone of width k."""
    if table is None:
        return np.zeros(count), np.ones(count)
    if table.values.shape != (count, 4):
        raise InputError(f"{table.place(0)}: give mpc.fparm 4 numbers for each row of mpc.N.")
    degree, shift, dead_zone, factor = _finite(table).T
    for row in np.flatnonzero((degree != 1) | (dead_zone != 0))[:1]:
        raise UnsupportedError(
            f"{table.place(row)}: mpc.fparm has a square or a dead zone. Give a square in mpc.H, "
            "and a dead zone as further variables in mpc.A."
        )
    return shift, factor


def _range(
    given: Mapping[str, Table], low: str, high: str, count: int, each: str
) -> tuple[Vector, Vector]:
    lower = _vector(given.get(low), count, -np.inf, each)
    upper = _vector(given.get(high), count, np.inf, each)
    if table := given.get(low) or given.get(high):
        bad = ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)
        table.refuse(bad, f"mpc.{low} is {{}} and mpc.{high} is {{}}. Give a range.", lower, upper)
    return lower, upper


def _vector(table: Table | None, count: int, default: float, each: str) -> Vector:
    if table is None:
        return np.full(count, default)
    values: Vector = table.values.ravel()
    if len(values) != count:
        raise InputError(
            f"{table.place(0)}: mpc.{table.name} has {len(values):,} numbers. "
            f"Give one for each {each}, which is {count:,}."
        )
    return np.where(np.abs(values) >= LARGEST, np.copysign(np.inf, values), values)


def _finite(table: Table) -> Matrix:
    bad = ~(abs(table.values).sum(axis=1) < LARGEST)
    table.refuse(bad, f"give mpc.{table.name} numbers below {LARGEST:g}.")
    return table.values
