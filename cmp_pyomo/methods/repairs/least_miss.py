"""The point that misses a given choice of conditions by least, where one LP does not find it.

With integer variables it is a MIP, also where a changed datum multiplies a binary. Any other curved
use of a changed datum is solved locally, by successive linear programs (Newton's method).
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Indices, Mask, Vector, selector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.constants import REL_GAP
from cmp_pyomo.core.data import Data, with_constants
from cmp_pyomo.core.derived import with_excess_variables, with_variables
from cmp_pyomo.core.misses import Misses
from cmp_pyomo.core.scaling import largest_entries
from cmp_pyomo.core.spec import Objective, Spec
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.step import Step, StepResult
from cmp_pyomo.core.terms import Quadratic, curve_slopes
from cmp_pyomo.methods.repairs.integer_goal import IntegerGoal
from cmp_pyomo.reductions.binary_products import BinaryProducts
from cmp_pyomo.solvers.factory import Choice
from cmp_pyomo.steppers.table import make_stepper

_REACHES = (20.0, 1e3, 1e5)
"""A datum with no cap that multiplies a binary may move by these multiples of its size, in turn."""
_MANY_PRODUCTS, _STRETCHES = 200, (1.0, 1.05, 1.3, 2.0)
"""With more products the exact MIP is slow, so these multiples of the relaxed change are tried."""
_GAP, _MIP_WORK, _FIXED_WORK = 1e-3, 1.5, 0.5
"""A MIP here only ranks a choice, so it stops at this gap; with no time limit, after this work."""
_MOST_STEPS, _SETTLED = 15, 1e-9
"""Newton's method ends after so many steps, or once no datum moves by this share of its size."""
_BREACH_COST = 1e4
"""Beside a miss of 1, for breaking a linearised row by its own size."""
_STEEPEST = 1e12
"""A tangent with larger numbers is too near to a pole for any solver."""
_TRUSTED = 4.0
"""A datum in a function, which may have a pole at 0, changes by at most this factor in a step."""


class LeastMiss:
    def __init__(self, misses: Misses, choice: Choice) -> None:
        self._spec, self._choice = misses.spec.without_objective(), choice
        self._data, self._sizes = Data.of(misses.spec), misses.by_row()

    def __call__(self, dropped: Mask, near: Vector, clock: Clock) -> Vector | None:
        """`near` is a point of the relaxation. The answer has still to be recounted."""
        data, spec, free = self._data, self._spec, dropped[self._data.conditions]
        if len(data):
            near = data.unchanged(near)
            spec = with_constants(spec, near, free)
            clock.charge(work.NEW_STEPPER(spec.rows.matrix.nnz))
        if not len(data) or not Data.of(spec).curves:
            x = self._solved(self._priced(spec, dropped), dropped, clock, near)
            return None if x is None else x[: len(near)]
        if spec.has_integers and len(Data.of(spec).products) > _MANY_PRODUCTS:
            return self._by_fixing(spec, dropped, near, clock)
        for reach in _REACHES:
            form = BinaryProducts.of(spec, reach * self._sizes[data.own_rows])
            wide = self._priced(form.spec, dropped)
            start = np.pad(form.point(near), (0, len(wide.variables) - len(form.spec.variables)))
            x = self._from_either_sign(wide, dropped, start, data.columns[free], clock)
            if x is not None or not len(form.guessed) or clock.expired:
                break
        return None if x is None else x[: len(near)]

    def _by_fixing(self, spec: Spec, dropped: Mask, near: Vector, clock: Clock) -> Vector | None:
        """Fixing the data where the relaxation wants them, or beyond, leaves a plain MIP."""
        data, own = self._data, spec.variables
        columns = data.columns[dropped[data.conditions]]
        relaxed = replace(spec, variables=replace(own, integer=np.zeros(len(own), dtype=bool)))
        wide = self._priced(relaxed, dropped)
        start = np.pad(near, (0, len(wide.variables) - len(near)))
        if (found := self._from_either_sign(wide, dropped, start, columns, clock)) is None:
            return None
        change = (found[: len(near)] - near) * data.is_datum
        for stretch in _STRETCHES:
            moved = np.where(
                own.integer, np.sign(change) * np.ceil(abs(stretch * change)), stretch * change
            )
            fixed = with_constants(spec, np.clip(near + moved, own.lower, own.upper))
            result = self._whole(self._priced(fixed, dropped), dropped, clock, _GAP, _FIXED_WORK)
            if result.status is not Status.INFEASIBLE or not change.any():
                break
        return None if result.point is None else result.point[: len(near)]

    def _whole(
        self, spec: Spec, dropped: Mask, clock: Clock, gap: float, most_work: float
    ) -> StepResult:
        cap = Step.restricted(spec, ~dropped).cap
        return IntegerGoal(spec, cap, None, self._choice, gap).solve(clock, most_work)

    def _priced(self, spec: Spec, dropped: Mask) -> Spec:
        """With a column for the excess of each dropped side, and their total miss to minimise."""
        sides = np.flatnonzero(dropped[spec.sides.condition])
        wide = with_excess_variables(spec, sides, np.arange(len(sides)), len(sides))
        costs = 1 / self._sizes[spec.sides.row[sides]]
        costs /= costs.max(initial=0.0) or 1.0
        return wide.with_objective(Objective(np.pad(costs, (len(spec.variables), 0))))

    def _solved(
        self, spec: Spec, dropped: Mask, clock: Clock, near: Vector, gap: float = _GAP
    ) -> Vector | None:
        if spec.has_integers:
            return self._whole(spec, dropped, clock, gap, _MIP_WORK).point
        start = np.pad(near, (0, len(spec.variables) - len(near))) if spec.rows.curves else None
        step = replace(Step.restricted(spec, ~dropped), checked=False)
        return make_stepper(spec, self._choice).solve(step, clock, start).point

    def _from_either_sign(
        self, spec: Spec, dropped: Mask, start: Vector, columns: Indices, clock: Clock
    ) -> Vector | None:
        """No step crosses a pole, so a datum in a function is also tried with its sign changed."""
        curves = {i: c for i, c in spec.rows.curves.items() if np.isin(c.columns, columns).any()}
        if not curves:
            return self._solved(spec, dropped, clock, start)
        others = [curve.columns for curve in curves.values() if not isinstance(curve, Quadratic)]
        wary = np.intersect1d(columns, np.concatenate([columns[:0], *others]))
        newton = _Newton(spec, list(curves), columns, wary)
        for _ in range(2 if len(wary) else 1):
            x: Vector | None = start.copy()
            start[wary] *= -1.0
            # The relaxation's steps are cheap, and leave few for the MIP.
            for whole in (False, True) if spec.has_integers else (False,):
                x = None if x is None else self._descend(newton, dropped, x, whole, clock)
            if x is not None:
                return x
        return None

    def _descend(
        self, newton: "_Newton", dropped: Mask, x: Vector, whole: bool, clock: Clock
    ) -> Vector | None:
        for _ in range(_MOST_STEPS):
            tangent = None if clock.expired else newton.tangent(x, whole)
            if (
                tangent is None
                or (found := self._solved(tangent, dropped, clock, x, REL_GAP)) is None
            ):
                return None
            (new, breach), own = np.split(found, [len(x)]), newton.columns
            is_settled = (abs(new - x)[own] <= _SETTLED * np.maximum(abs(x), abs(new))[own]).all()
            x = new
            if is_settled:
                return x if breach.max() <= _SETTLED else None
        return None


class _Newton:
    """The linear models of the `rows` that are curved in the data at `columns`."""

    def __init__(self, spec: Spec, rows: list[int], columns: Indices, wary: Indices) -> None:
        self._spec, self._rows, self.columns, self._wary = spec, np.array(rows), columns, wary
        self._curves = {i: spec.rows.curves[i] for i in rows}

    def tangent(self, x: Vector, whole: bool) -> Spec | None:
        """With two last columns for each such row, by which it may be broken. None if undefined."""
        spec, count = self._spec, 2 * len(self._rows)
        rows, own = spec.rows, spec.variables
        slopes, shift = curve_slopes(self._curves, x, rows.matrix.shape), np.zeros(len(rows))
        shift[self._rows] = [curve.value(x) for curve in self._curves.values()]
        shift -= slopes @ x
        if not np.abs(np.append(shift, slopes.data)).max() < _STEEPEST:
            return None
        lower, upper = own.lower.copy(), own.upper.copy()
        wary = self._wary[x[self._wary] != 0]
        ends = np.sort([x[wary] / _TRUSTED, x[wary] * _TRUSTED], axis=0)
        lower[wary], upper[wary] = np.clip(ends, lower[wary], upper[wary])
        own = replace(own, lower=lower, upper=upper, integer=own.integer & whole)
        wide = with_variables(
            replace(spec, variables=own), "breach", np.zeros(count), np.full(count, np.inf)
        )
        matrix = sp.csr_array(rows.matrix + slopes)
        either = selector(self._rows, len(rows)).T @ sp.diags_array(
            largest_entries(matrix)[self._rows]
        )
        linear = replace(
            rows,
            matrix=sp.hstack([matrix, either, -either], format="csr"),
            lower=rows.lower - shift,
            upper=rows.upper - shift,
            curves={i: curve for i, curve in rows.curves.items() if i not in self._curves},
        )
        costs = np.append(spec.objective.linear, np.full(count, _BREACH_COST))
        return replace(wide, rows=linear).with_objective(Objective(costs))
