"""The recount: what a point really does, on the user's rows and in the user's units.

No solver's word is taken for a figure. Every Result comes from a Tally made here.
"""

from dataclasses import dataclass

import numpy as np

from cmp_pyomo.core.arrays import Indices, Mask, Vector, largest_by_group
from cmp_pyomo.core.choices import Chooser
from cmp_pyomo.core.goals import Draws, budgets_of, goals_of
from cmp_pyomo.core.spec import HARD, Spec
from cmp_pyomo.core.terms import LeastSquares

_STRONG = 1e3
"""A column with entries this many times its targets, such as year³, has tiny coefficients."""
_SMALL_DATUM = 1e-3
"""The tolerance on a datum is relative down to this value, since a small one may be a rate."""


@dataclass(frozen=True, eq=False)
class Tally:
    """The figures at one point."""

    x: Vector
    row_values: Vector
    row_excess: Vector
    row_violated: Mask
    excess: Vector
    violated: Mask
    base: float
    """The base objective, as a quantity to minimise."""
    values: tuple[float, ...]
    """The value of each goal, as a quantity to minimise."""
    breach: str | None
    """What the point breaks of all that is hard, in words; None if it is feasible."""


class Recount:
    """Recounts points of one Spec at one tolerance."""

    def __init__(self, spec: Spec, tolerance: float) -> None:
        self.spec = spec
        self.goals = goals_of(spec)
        self._tolerance = tolerance
        self._budgets = budgets_of(spec)
        self._chooser = Chooser(spec, tolerance) if spec.logic.hidden else None
        self._draws = Draws(self._budgets)
        rows, conditions, soft = spec.rows, spec.conditions, spec.soft_rows
        self._owner = conditions.of_row[soft]
        reach = np.zeros(len(rows))
        reach[soft] = conditions.cap[self._owner]
        self._capped = rows.lower - reach, rows.upper + reach
        self._hard = self._widened(*self._capped)
        self._bounds = self._widened(spec.variables.lower, spec.variables.upper)

        exact = np.concatenate([spec.sparse_rows, spec.data_rows])
        self._exact_columns = rows.matrix.indices[rows.matrix.indptr[exact]]
        self._exact_ends = rows.lower[exact], rows.upper[exact]
        self._snap = (
            tolerance * _fit_units(spec)[self._exact_columns] if exact.size else np.zeros(0)
        )
        self._snap[len(spec.sparse_rows) :] *= np.where(rows.upper[spec.data_rows], _SMALL_DATUM, 1)
        self._kept = self._widened(rows.lower, rows.upper)
        # A value near its threshold, or a datum near its own, is moved there. The rest is counted.
        self._kept[0][exact], self._kept[1][exact] = self._exact_ends
        self._exact, self._data = exact, self._exact_columns[len(spec.sparse_rows) :]
        self._data_terms = rows.matrix[:, self._data] if len(self._data) else None

    def __call__(self, x: Vector) -> Tally:
        """The tally at `x`, once values next to a sparsity threshold are moved onto it."""
        tally = self._near_thresholds(x)
        if self._chooser is None or not tally.violated.any():
            return tally
        # A soft construct is violated only if none of its alternatives holds.
        is_soft = self.spec.conditions.of_row != HARD
        mended = self._chooser.mended(tally.x, tally.row_violated & is_soft)
        return tally if mended is tally.x else self._tally(mended)

    def _near_thresholds(self, x: Vector) -> Tally:
        values = x[self._exact_columns]
        targets = np.minimum(np.maximum(values, self._exact_ends[0]), self._exact_ends[1])
        over = np.abs(values - targets)
        near = (over > 0) & (over <= np.maximum(self._snap, self._tolerance * np.abs(targets)))
        if not near.any():
            return self._tally(x)
        return self._tally(self._snapped(x, self._exact_columns[near], targets[near] + 0.0))

    def of_solver_point(self, x: Vector) -> Tally:
        """The tally once a solver's slack on integrality and on the bounds is taken out."""
        variables = self.spec.variables
        rounded = np.where(variables.integer, np.round(x), x) + 0.0
        clipped = np.clip(rounded, variables.lower, variables.upper)
        tally = self(clipped)
        if tally.breach is None or np.array_equal(clipped, rounded):
            return tally
        return self(rounded)

    def _widened(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        def slack(end: Vector) -> Vector:
            return self._tolerance * np.maximum(1.0, np.abs(np.where(np.isfinite(end), end, 0)))

        return lower - slack(lower), upper + slack(upper)

    def _intervals(self, x: Vector) -> tuple[tuple[Vector, Vector], tuple[Vector, Vector]]:
        """Where the rows are allowed, and where they hold. Adjusted data count as their limits."""
        if self._data_terms is None:
            return self._hard, self._kept
        shift, rows = self._data_terms @ x[self._data], self.spec.rows
        shift[self._exact] = 0.0
        hard, kept = (
            np.add(self._widened(lower - shift, upper - shift), shift)
            for lower, upper in (self._capped, (rows.lower, rows.upper))
        )
        kept[:, self._exact] = self._exact_ends
        return (hard[0], hard[1]), (kept[0], kept[1])

    def _snapped(self, x: Vector, columns: Indices, targets: Vector) -> Vector:
        """`x` with as many of the moves made as break nothing hard, found by halving."""
        moved = x.copy()
        moved[columns] = targets
        newly_broken = self._broken(moved) & ~self._broken(x)
        if not newly_broken.any():
            return moved
        if len(columns) == 1:
            return x
        half = len(columns) // 2
        x = self._snapped(x, columns[:half], targets[:half])
        return self._snapped(x, columns[half:], targets[half:])

    def _broken(self, x: Vector) -> Mask:
        rows = _outside(self.spec.rows.values(x), self._intervals(x)[0])
        return np.concatenate([rows, _outside(x, self._bounds)])

    def _tally(self, x: Vector) -> Tally:
        spec, soft = self.spec, self.spec.soft_rows
        values = spec.rows.values(x)
        row_excess = np.maximum(np.maximum(spec.rows.lower - values, values - spec.rows.upper), 0)
        row_excess[np.isnan(values)] = np.inf
        row_violated = _outside(values, self._intervals(x)[1])
        excess = largest_by_group(row_excess[soft], self._owner, len(spec.conditions))
        violated = np.zeros(len(spec.conditions), dtype=bool)
        violated[self._owner[row_violated[soft]]] = True
        base = spec.objective.value(x)
        goals = tuple(float(g.price @ violated) + (0 if g.is_ranked else base) for g in self.goals)
        breach = self._breach(x, values, row_excess, violated, base)
        return Tally(x, values, row_excess, row_violated, excess, violated, base, goals, breach)

    def _breach(
        self, x: Vector, values: Vector, row_excess: Vector, violated: Mask, base: float
    ) -> str | None:
        spec = self.spec
        for j in np.flatnonzero(_outside(x, self._bounds))[:1]:
            return f"`{spec.variables.labels[j].name}` = {x[j]:g} is outside its bounds"
        fractional = spec.variables.integer & (np.abs(x - np.round(x)) > self._tolerance)
        for j in np.flatnonzero(fractional)[:1]:
            return f"`{spec.variables.labels[j].name}` = {x[j]:g} is not a whole number"
        for i in np.flatnonzero(_outside(values, self._intervals(x)[0]))[:1]:
            what = "is hard" if spec.conditions.of_row[i] == HARD else "has a smaller max_excess"
            return f"`{spec.rows.labels[i].name}` is off by {row_excess[i]:g}, and {what}"
        for k in np.flatnonzero(self._draws.left(violated) < 0)[:1] if self._budgets else ():
            budget = self._budgets[k]
            spent = budget.weight @ violated
            return f"`{budget.name}` has {spent:g} violated, over its budget {budget.limit:g}"
        return None if np.isfinite(base) else "the objective is not defined there"


def _fit_units(spec: Spec) -> Vector:
    """1, or less for a variable that moves a sum of squares so much that 1e-6 of it is no zero."""
    units = np.ones(len(spec.variables))
    for term in spec.objective.terms:
        if isinstance(term, LeastSquares) and term.target.any():
            noticed = _STRONG * np.abs(term.target).max()
            own = noticed / term.peaks.clip(noticed)
            units[term.columns] = np.minimum(units[term.columns], own)
    return units


def violated_rows(spec: Spec, tally: Tally) -> Indices:
    """In the order of a Result's `violations`."""
    return spec.soft_rows[tally.row_violated[spec.soft_rows]]


def passed_end(spec: Spec, tally: Tally, row: int) -> tuple[str, float]:
    """The side of a violated row that the point lies beyond, and the limit there."""
    lower, upper, value = spec.rows.lower[row], spec.rows.upper[row], tally.row_values[row]
    below = upper == np.inf or lower - value > value - upper
    side, limit = ("lower", lower) if below else ("upper", upper)
    return side, float(limit) + 0.0


def _outside(values: Vector, interval: tuple[Vector, Vector]) -> Mask:
    """True where a value is outside its interval, or is NaN."""
    return ~((values >= interval[0]) & (values <= interval[1]))
