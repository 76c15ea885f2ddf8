"""Best-subset least squares: the fewest predictors that explain a column of a table."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from cmp_pyomo.api.frontier import Frontier
from cmp_pyomo.api.points import as_point
from cmp_pyomo.api.problem import Problem
from cmp_pyomo.api.request import Request
from cmp_pyomo.api.result import Result
from cmp_pyomo.core.arrays import Matrix, Vector
from cmp_pyomo.core.checks import declared_options, flag, whole_number
from cmp_pyomo.core.constants import BUDGET_SLACK
from cmp_pyomo.core.dense import compressed
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.families import Family, stated_terms
from cmp_pyomo.core.labels import Labels
from cmp_pyomo.core.outcome import Outcome
from cmp_pyomo.core.spec import Objective, Rows, Spec, Variables
from cmp_pyomo.core.terms import LeastSquares
from cmp_pyomo.core.words import counted
from cmp_pyomo.frontends.array_input import as_bounds, as_ends, as_matrix
from cmp_pyomo.frontends.array_source import ArraySource, Selection
from cmp_pyomo.instances import regression_views as views
from cmp_pyomo.instances.cross_validation import Validation, cross_validate
from cmp_pyomo.instances.design import Design, read_design
from cmp_pyomo.io.tables.options import TableOptions
from cmp_pyomo.report.presentation import Presentation

_SMALLEST_COEFFICIENT = 1e-2
"""A coefficient that is naturally smaller is held in larger units. The tolerance would else
take a weak effect for none."""
_FARTHEST = 1e3
"""A column whose mean is so many deviations from zero is centred, to tell it from the intercept."""
_MOST_COUNTED = 40
"""By default, the frontier has every count up to this."""
_BIC_ROWS = 4
"""A wide table is fitted ever more exactly, so its sizes stop at one for so many rows."""
_CV = 0.8
"""The share of the time limit for the folds."""
_PIECE = 100_000


class Regression(Problem):
    """What `regression` returns. `variables` are the intercept and then the coefficients."""

    predictors: pd.DataFrame
    """The complete rows, with text columns as indicators."""
    response: pd.Series
    _design: Design
    _folds: int | None
    _to_user: Matrix
    """The matrix from the variables to the coefficients. It is seldom other than the identity."""
    _origin: Vector
    """The coefficients at which the variables are zero: zero, unless the response is centred."""

    def add_rows(self, A: Any, lower: Any, upper: Any, *, names: Any = None) -> Selection:
        """Add hard rows on the intercept and the coefficients, and return them as a target."""
        matrix = as_matrix("A", A if sp.issparse(A) else np.atleast_2d(A), len(self.variables))
        ends = (end - matrix @ self._origin for end in as_ends(lower, upper, matrix.shape[0]))
        return super().add_rows(matrix @ self._to_user, *ends, names=names)

    def frontier(
        self,
        family: Family | str | None = None,
        counts: Iterable[float | str] | None = None,
        method: str = "auto",
        solver: str = "auto",
        **options: Any,
    ) -> Frontier:
        """The best subset of each size, with the size that BIC prefers."""
        own = self.families[0] if len(self.families) == 1 else None
        rows, width = self.predictors.shape
        is_wide = width >= rows > 4 * _BIC_ROWS
        if counts is None and own is not None and own.at_most is None and self._folds is None:
            size = min(len(self.spec().conditions), rows - 1)
            size = min(size, max(_MOST_COUNTED + 1, rows // _BIC_ROWS)) if is_wide else size
            if size > _MOST_COUNTED:  # Models are chosen among the small ones: skip none of those.
                half = _MOST_COUNTED // 2
                counts = [*range(half), *np.geomspace(half, size, half + 1).round().tolist()]
        validation = None
        if self._folds is not None:
            request = Request.of(method, solver, options)
            validation = self._validate(request)
            counts = validation.table["size"].tolist() if counts is None else counts
            if request.clock.is_timed:
                options["time_limit"] = request.clock.seconds_left
        frontier = super().frontier(family, counts, method, solver, **options)
        if validation is not None and validation.best is not None:
            return views.validated_frontier(frontier, validation, self.response)
        scored = [r for r in frontier if r.x is not None and r.extra["fit"]["bic"] is not None]
        if is_wide:
            scored = [r for r in scored if (r.count or 0) <= rows // _BIC_ROWS]
        if scored:
            section = views.by_bic(scored, width if is_wide else 0)
            frontier.presentation = views.of_frontier(self.response, [section])
        return frontier

    def _run(self, request: Request, repair: bool) -> Result:
        if self._folds is None or repair:
            return super()._run(request, repair)
        validation, family = self._validate(request), self.families[0]
        stated = family.at_most, family.priority
        if validation.best is not None:
            family.at_most, family.priority = validation.best, None
        try:
            result = super()._run(request, repair)
        finally:
            family.at_most, family.priority = stated
        result = views.with_validation(result, validation)
        if validation.best is None:
            return result
        sections = [*result.presentation.sections, validation.section()]
        return replace(result, presentation=replace(result.presentation, sections=sections))

    def _validate(self, request: Request) -> Validation:
        spec, folds, rows = self.spec(), self._folds or 0, len(self.response)
        budget, kept = spec.families[0].budget, np.count_nonzero(~self._design.counted)
        trained = rows - math.ceil(rows / folds)
        most = min(int(np.sum(spec.conditions.family == 0)), max(0, trained - 1 - int(kept)))
        most = most if budget is None else min(most, int(budget + BUDGET_SLACK))
        with request.clock.catching_interrupts():
            return cross_validate(request.plan, spec, folds, most, request.clock.share(_CV))

    def _own_point(self, given: Any) -> Any:
        changed = (self._to_user - sp.eye_array(len(self._origin))).nnz or self._origin.any()
        if given is None or not changed:
            return given
        x, units = as_point(self.spec(), given, "the point"), self._to_user.diagonal()
        own = (x - self._origin) / units
        own[0] -= (self._to_user @ np.append(0.0, np.nan_to_num(own[1:])))[0]
        return own

    def _result(self, spec: Spec, outcome: Outcome) -> Result:
        notes = (*self._design.notes, *outcome.warnings)
        result = Result.of(spec, replace(outcome, warnings=notes))
        if result.x is None:
            return replace(result, presentation=Presentation(views.TITLE))
        x = pd.Series(self._origin + self._to_user @ result.x.to_numpy(), result.x.index, name="x")
        lines, units = result.violations.copy(), pd.Series(self._to_user.diagonal(), x.index)
        for column in ("limit", "value", "excess"):
            lines[column] *= lines["name"].map(units).astype(float).fillna(1.0)
        fitted = x.iloc[0] + self.predictors.to_numpy() @ x.to_numpy()[1:]
        fit = views.figures(self.response.to_numpy(), fitted, int((x.iloc[1:] != 0).sum()))
        fit["rows_left_out"] = self._design.left_out
        own = views.presented(x, fit, self.predictors, self.response)
        return replace(result, x=x, violations=lines, presentation=own, extra={"fit": fit})


def regression(
    data: Any,
    response: str,
    *,
    penalty: float | None = None,
    at_most: float | str | None = None,
    categorical: Iterable[str] = (),
    keep: Iterable[str] = (),
    group_levels: bool = False,
    cv: int | None = None,
    **reading: Any,
) -> Regression:
    """Minimise the residual sum of squares of `response`, with few of the other columns.

    `data` is a file, a DataFrame or an array. The intercept and the columns in `keep` are not
    counted. Text columns, and those in `categorical`, become indicators; with `group_levels`
    those of one column count once. With `cv` folds, `solve` chooses the number of predictors by
    cross-validation. `reading` takes the options of docs/tables.md.
    """
    others = ("penalty", "at_most", "categorical", "keep", "group_levels", "cv")
    options = declared_options(TableOptions, reading, "regression", others)
    design = read_design(data, response, options, categorical, keep)
    folds = None if cv is None else _folds(cv, penalty, len(design.response))
    values, y = design.predictors.to_numpy(), design.response.to_numpy()
    n = values.shape[1] + 1
    mean, deviation = _moments(values)
    units, shifts = _units(deviation, y), _shifts(mean, deviation)
    level = float(_shifts(y.mean(), y.std()))
    matrix = np.empty((len(y), n))  # Built in place: a wide table may fill much of the memory.
    matrix[:, 0] = 1.0
    np.subtract(values, shifts, out=matrix[:, 1:])
    if (units != 1).any():
        matrix[:, 1:] *= units
    squares = LeastSquares(np.arange(n), compressed(matrix), y - level, np.ones(len(y)))
    labels = Labels.named([design.intercept, *design.predictors.columns.tolist()])
    variables = Variables(*as_bounds(None, n), np.zeros(n, dtype=bool), labels)
    rows = Rows(sp.csr_array((0, n)), np.zeros(0), np.zeros(0), Labels([]))
    problem = Regression(ArraySource(variables, rows, Objective(np.zeros(n), terms=(squares,))))
    first_row = sp.csr_array(np.append(0.0, -shifts * units)[None])
    first_row.resize((n, n))
    to_user = sp.diags_array(np.append(1.0, units)) + first_row
    problem.predictors, problem.response = design.predictors, design.response
    problem._design, problem._to_user = design, sp.csr_array(to_user)
    problem._origin = np.pad([level], (0, len(units)))
    problem._folds = folds
    grouped = flag("group_levels", group_levels)
    problem.sparsify(
        problem.variables[1 + np.flatnonzero(design.counted)],
        group_by=(lambda column: design.sources[column - 1]) if grouped else None,
        name="predictors",
        **stated_terms(penalty, at_most),
    )
    return problem


def _folds(cv: Any, penalty: Any, rows: int) -> int:
    folds = whole_number("cv", cv, least=2)
    if penalty is not None:
        raise InputError("--cv and --penalty each choose the size. Give one of them.")
    if folds > rows:
        raise InputError(f"{counted(rows, 'row')} cannot make {folds:,} folds. Lower --cv.")
    return folds


def _moments(values: Vector) -> tuple[Vector, Vector]:
    """Each column's mean and standard deviation, from a few columns at a time."""
    pieces = np.array_split(values, max(1, min(values.shape[1], values.size // _PIECE)), axis=1)
    return values.mean(axis=0), np.concatenate([piece.std(axis=0) for piece in pieces])


def _units(deviation: Vector, y: Vector) -> Vector:
    """Each variable's unit: a power of two, so that nothing is rounded."""
    natural = (y.std() or 1.0) / np.where(deviation > 0, deviation, 1.0)
    return np.where(natural < _SMALLEST_COEFFICIENT, 2.0 ** np.floor(np.log2(natural)), 1.0)


def _shifts(mean: Any, deviation: Any) -> Vector:
    return np.where(np.abs(mean) > _FARTHEST * deviation, mean, 0.0)
