"""Solving a Form on what is left once lone hard rows are bounds, and settled columns are gone."""

from dataclasses import replace

import numpy as np

from cmp_pyomo.core.arrays import Indices, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.work import DENSE_ENTRY, SPARSE_ENTRY
from cmp_pyomo.kernels.interior.dense import dot
from cmp_pyomo.kernels.interior.form import Form, Quality
from cmp_pyomo.kernels.interior.gram import DenseGram
from cmp_pyomo.kernels.interior.margins import minimise_roughly
from cmp_pyomo.kernels.interior.minimise import Answer, minimise
from cmp_pyomo.kernels.interior.options import Options
from cmp_pyomo.kernels.interior.path import Guess

_CROSSED = 1e-9
"""Bounds that cross by less than this, relatively, have met."""
_CLEAR_EXCESS = 1e-7
"""A least total relative excess above this is not rounding."""
_NOTHING = Quality(np.nan, np.inf, np.inf, np.inf)


def solve_form(
    form: Form, guess: Guess, clock: Clock, options: Options, tee: bool = False
) -> Answer:
    """The answer to the whole of `form`. If it fails from `guess`, it starts again from zero."""
    if not isinstance(form.gram, DenseGram):
        return minimise_roughly(form, guess, clock)
    answer = _solve_from(form, guess, clock, options, tee)
    if answer.status in (Status.FAILED, Status.INACCURATE) and (guess.x.any() or guess.z.any()):
        return _solve_from(form, Guess(np.zeros(len(guess.x)), 0 * guess.z), clock, options, tee)
    return answer


def _solve_from(form: Form, guess: Guess, clock: Clock, options: Options, tee: bool) -> Answer:
    lone, x = _LoneRows(form), guess.x
    lower, upper = lone.lower, lone.upper
    for j in np.flatnonzero(lower - upper > _CROSSED * np.maximum(1.0, np.abs(upper)))[:1]:
        unit = np.eye(1, len(x), j)[0]
        return Answer(Status.INFEASIBLE, x, lone.duals(unit) + lone.duals(-unit), _NOTHING)
    settled = _settled(form, lone.others, lower, np.maximum(lower, upper))
    free, at = np.flatnonzero(np.isnan(settled)), np.nan_to_num(settled)
    rest = _reduced(replace(form, lower=lower, upper=upper), lone.others, free, at)
    clock.charge(6 * SPARSE_ENTRY * form.matrix.nnz + 4 * DENSE_ENTRY * len(free) ** 2)
    answer = minimise(rest, guess._replace(x=x[free], z=guess.z[lone.others]), clock, options, tee)
    if answer.status is Status.FAILED:
        answer = _refuted(rest, answer.x, clock, options, tee) or answer
    at[free] = answer.x
    z = np.zeros(len(guess.z))
    z[lone.others] = answer.z
    slope = form.matrix.T @ z
    if answer.status is not Status.INFEASIBLE:
        slope += form.gram.times(at) + form.cost
    return answer._replace(x=at, z=z + lone.duals(slope))


def _refuted(form: Form, x: Vector, clock: Clock, options: Options, tee: bool) -> Answer | None:
    """The proof that `form` is infeasible, for a run whose own multipliers gave none."""
    elastic, rows = form.elastic(), np.flatnonzero(form.cap < np.inf)
    found = minimise(elastic, Guess(x, np.zeros(len(elastic.limit))), clock, options, tee)
    if found.status is Status.STOPPED:
        return Answer(Status.STOPPED, x, np.zeros(len(form.limit)), _NOTHING)
    least = found.quality.objective - found.quality.gap
    if found.status is Status.FAILED or least <= _CLEAR_EXCESS:
        return None
    ray = np.zeros(len(form.limit))
    ray[rows] = found.z[: len(rows)]
    ray[form.equal] -= found.z[len(rows) :]
    return Answer(Status.INFEASIBLE, found.x, ray, _NOTHING)


class _LoneRows:
    """The hard rows of one variable, as bounds."""

    def __init__(self, form: Form) -> None:
        matrix = form.matrix
        is_lone = (np.diff(matrix.indptr) == 1) & (form.cap == 0)
        is_lone[is_lone] = matrix.data[matrix.indptr[:-1][is_lone]] != 0
        self.others, self._rows = np.flatnonzero(~is_lone), np.flatnonzero(is_lone)
        self._column = matrix.indices[matrix.indptr[self._rows]]
        self._entry = matrix.data[matrix.indptr[self._rows]]
        end, equal = form.limit[self._rows] / self._entry, form.equal[self._rows]
        floors, ceilings = equal | (self._entry < 0), equal | (self._entry > 0)
        self.lower, self.upper = form.lower.copy(), form.upper.copy()
        np.maximum.at(self.lower, self._column[floors], end[floors])
        np.minimum.at(self.upper, self._column[ceilings], end[ceilings])
        # Where the variable's own bound is as tight, the row is not what holds it.
        self._is_floor = floors & (end == self.lower[self._column])
        self._is_floor &= end > form.lower[self._column]
        self._is_ceiling = ceilings & (end == self.upper[self._column])
        self._is_ceiling &= end < form.upper[self._column]
        self._count = len(is_lone)

    def duals(self, slope: Vector) -> Vector:
        """The multipliers by which these rows cancel what is left of the gradient."""
        own = slope[self._column]
        holds = np.where(own > 0, self._is_floor, self._is_ceiling)
        sharers = np.bincount(self._column, holds, len(slope))[self._column]
        z = np.zeros(self._count)
        z[self._rows] = -own / self._entry * holds / np.maximum(sharers, 1)
        return z


def _settled(form: Form, rows: Indices, lower: Vector, upper: Vector) -> Vector:
    """The value of each variable that is fixed, or that nothing draws off a bound; else NaN."""
    values = np.where(lower == upper, lower, np.nan)
    flat = np.flatnonzero((form.gram.diagonal == 0) & (lower < upper))
    if not len(flat):
        return values
    entries = form.matrix[:, flat][rows].tocoo()
    equal = form.equal[rows][entries.row]
    stays_up, stays_down = (
        (np.bincount(entries.col, equal | (sign * entries.data < 0), len(flat)) > 0)
        | (sign * form.cost[flat] < 0)
        for sign in (1, -1)
    )
    low, high = lower[flat], upper[flat]
    choice = np.where(stays_up, np.where(stays_down, np.nan, high), low)
    choice = np.where(stays_up | stays_down, choice, np.clip(0.0, low, high))
    values[flat] = np.where(np.isfinite(choice), choice, np.nan)
    return values


def _reduced(form: Form, rows: Indices, free: Indices, at: Vector) -> Form:
    """`form` on these rows and columns, with the other variables `at` their values."""
    matrix = form.matrix if len(rows) == len(form.limit) else form.matrix[rows]
    whole = len(free) == len(at)
    curved = form.gram.times(at)
    return Form(
        form.gram if whole else DenseGram(form.gram.triangle(free, np.float64)),
        (form.cost + curved)[free],
        form.offset + dot(at, form.cost + curved / 2),
        form.lower[free],
        form.upper[free],
        matrix if whole else matrix[:, free],
        form.limit[rows] - matrix @ at,
        form.price[rows],
        form.curvature[rows],
        form.cap[rows],
        form.equal[rows],
    )
