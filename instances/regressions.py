"""Best-subset least squares: the fewest predictors that explain a column of a table."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from cmp_pyomo.api.frontier import Frontier
from cmp_pyomo.api.points import as_point
from cmp_pyomo.api.problem import Problem
from cmp_pyomo.api.result import Result
from cmp_pyomo.core.arrays import Matrix, Vector
from cmp_pyomo.core.checks import declared_options, flag
from cmp_pyomo.core.dense import compressed
from cmp_pyomo.core.families import Family, stated_terms
from cmp_pyomo.core.labels import Labels
from cmp_pyomo.core.outcome import Outcome
from cmp_pyomo.core.spec import Objective, Rows, Spec, Variables
from cmp_pyomo.core.terms import LeastSquares
from cmp_pyomo.core.words import counted
from cmp_pyomo.frontends.array_input import as_bounds, as_ends, as_matrix
from cmp_pyomo.frontends.array_source import ArraySource, Selection
from cmp_pyomo.instances.design import Design, read_design
from cmp_pyomo.io.tables.options import TableOptions
from cmp_pyomo.report.charts import Chart, Curve
from cmp_pyomo.report.presentation import Part, Presentation, Section

_TITLE = "Best-subset regression"
_SMALLEST_COEFFICIENT = 1e-2
"""A coefficient that is naturally smaller is held in larger units. The tolerance would else
take a weak effect for none."""
_FARTHEST = 1e3
"""A column whose mean is so many deviations from zero is centred, to tell it from the intercept."""
_MOST_COUNTED = 40
"""By default, the frontier has every count up to this."""
_MOST_BARS = 40
_PIECE = 100_000


class Regression(Problem):
    """What `regression` returns. `variables` are the intercept and then the coefficients."""

    predictors: pd.DataFrame
    """The complete rows, with text columns as indicators."""
    response: pd.Series
    _design: Design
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
        if counts is None and own is not None and own.at_most is None:
            size = min(len(self.spec().conditions), len(self.response) - 1)
            if size > _MOST_COUNTED:  # Models are chosen among the small ones: skip none of those.
                half = _MOST_COUNTED // 2
                counts = [*range(half), *np.geomspace(half, size, half + 1).round().tolist()]
        frontier = super().frontier(family, counts, method, solver, **options)
        scored = [r for r in frontier if r.x is not None and r.extra["fit"]["bic"] is not None]
        if scored:
            best = min(scored, key=lambda result: result.extra["fit"]["bic"])
            curve = Curve("", [r.count for r in scored], [r.extra["fit"]["bic"] for r in scored])
            chart = Chart("bic", "BIC for each count", "predictors", "BIC", [curve])
            words = f"BIC is least with {counted(best.count or 0, 'predictor')}."
            parts = [words, chart, *best.presentation.sections[0].parts]
            headline = f"The least residual sum of squares of {self.response.name} for each count:"
            frontier.presentation = Presentation(_TITLE, headline, {}, [Section("By BIC", parts)])
        return frontier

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
            return replace(result, presentation=Presentation(_TITLE))
        x = pd.Series(self._origin + self._to_user @ result.x.to_numpy(), result.x.index, name="x")
        lines, units = result.violations.copy(), pd.Series(self._to_user.diagonal(), x.index)
        for column in ("limit", "value", "excess"):
            lines[column] *= lines["name"].map(units).astype(float).fillna(1.0)
        fitted = x.iloc[0] + self.predictors.to_numpy() @ x.to_numpy()[1:]
        chosen = x.iloc[1:][x.iloc[1:] != 0]
        fit = _figures(self.response.to_numpy(), fitted, len(chosen))
        fit["rows_left_out"] = self._design.left_out
        table = pd.concat([x.iloc[:1], chosen]).rename("coefficient").rename_axis("term")
        name, share = self.response.name, fit["r_squared"]
        headline = (
            f"{name} on {len(chosen):,} of {counted(len(x) - 1, 'predictor')} and "
            f"{counted(len(fitted), 'row')}: the residual sum of squares is {fit['rss']:.8g}."
        )
        shown = {"R²": None if share is None else round(share, 4), "BIC": fit["bic"]}
        parts: list[Part] = [table.reset_index()]
        if len(chosen):
            spread = self.predictors[chosen.index].std(ddof=0) * chosen
            bars = Curve("", spread.index[:_MOST_BARS], spread.iloc[:_MOST_BARS], "bars")
            title = "The effect of one standard deviation"
            parts.append(Chart("coefficients", title, "", str(name), [bars]))
        sections = [Section(f"Coefficients ({name})", parts)]
        own = Presentation(_TITLE, headline, shown, sections, lists_violations=False)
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
    **reading: Any,
) -> Regression:
    """Minimise the residual sum of squares of `response`, with few of the other columns.

    `data` is a file, a DataFrame or an array. The intercept and the columns in `keep` are not
    counted. Text columns, and those in `categorical`, become indicators; with `group_levels`
    those of one column count once. `reading` takes the options of docs/tables.md.
    """
    others = ("penalty", "at_most", "categorical", "keep", "group_levels")
    options = declared_options(TableOptions, reading, "regression", others)
    design = read_design(data, response, options, categorical, keep)
    values, y = design.predictors.to_numpy(), design.response.to_numpy()
    n = values.shape[1] + 1
    mean, deviation = _moments(values)
    units, shifts = _units(deviation, y), _shifts(mean, deviation)
    level = float(_shifts(y.mean(), y.std()))
    matrix = np.ones((len(y), n))  # Built in place: a wide table may fill much of the memory.
    np.subtract(values, shifts, out=matrix[:, 1:])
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
    grouped = flag("group_levels", group_levels)
    problem.sparsify(
        problem.variables[1 + np.flatnonzero(design.counted)],
        group_by=(lambda column: design.sources[column - 1]) if grouped else None,
        name="predictors",
        **stated_terms(penalty, at_most),
    )
    return problem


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


def _figures(y: Vector, fitted: Vector, count: int) -> dict[str, Any]:
    n, rss, total = len(y), float(np.sum((y - fitted) ** 2)), float(np.sum((y - y.mean()) ** 2))
    has_residual = n > count + 1 and rss > np.finfo(float).eps * total > 0
    return {
        "rows": n,
        "rss": rss,
        "r_squared": 1 - rss / total if total else None,
        "bic": float(n * np.log(rss / n) + (count + 1) * np.log(n)) if has_residual else None,
    }
