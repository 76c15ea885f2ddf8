"""The size of a best subset, chosen by K-fold cross-validation."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cmp_pyomo.core.arrays import Indices, Mask, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.core.terms import LeastSquares
from cmp_pyomo.core.words import counted
from cmp_pyomo.core.work import SUBSET_SIZE
from cmp_pyomo.methods.driver import Plan
from cmp_pyomo.methods.frontier import trace_frontier
from cmp_pyomo.report.charts import Chart, Curve, Mark
from cmp_pyomo.report.presentation import Section

_BLOCK = 10
"""So many sizes are tried on every fold before the errors are looked at."""
_STEP = 0.04
"""Large sizes are this share of themselves apart."""
_BEYOND, _BEYOND_SHARE = 8, 0.5
"""The sizes go on until they are so many, and this share, above the best."""


@dataclass(frozen=True, eq=False)
class Validation:
    table: pd.DataFrame
    """For each `size`, the mean squared `error` on held-out rows, and its `standard_error`."""
    folds: int
    is_complete: bool
    """Whether the time was enough for all the sizes that were due."""

    @property
    def best(self) -> int | None:
        """The size with the least error."""
        errors = self.table["error"].to_numpy()
        if not np.isfinite(errors).any():
            return None
        return int(self.table["size"].iloc[int(np.nanargmin(errors))])

    def section(self) -> Section:
        sizes, error, spread = (self.table[name] for name in ("size", "error", "standard_error"))
        best = sizes == self.best
        least = float(error[best].iloc[0])
        simplest = int(sizes[error <= least + spread[best].iloc[0]].iloc[0])
        words = (
            f"Over {self.folds} folds the mean squared error is least, {least:.6g}, with "
            f"{counted(self.best or 0, 'predictor')}. The fewest within one standard error of "
            f"that are {simplest:,}."
        )
        curves = [
            Curve("held-out error", sizes, error, colour=0),
            Curve("", sizes, error, "points", 0),
            Curve("± 1 standard error", sizes, error + spread, "dashed", 5),
            Curve("", sizes, error - spread, "dashed", 5),
        ]
        title, marks = "The cross-validated error of each size", [Mark("chosen", x=self.best)]
        chart = Chart("cv", title, "predictors", "mean squared error", curves, marks)
        return Section("Cross-validation", [words, chart])


def cross_validate(plan: Plan, spec: Spec, folds: int, most: int, clock: Clock) -> Validation:
    """Score the sizes of the first family from 0 up, to `most` or until the error has risen.

    Each fold chooses its own subsets, and never sees its held-out rows.
    """
    (squares,) = spec.objective.terms
    assert isinstance(squares, LeastSquares)
    fold = np.random.default_rng(plan.settings.seed).permutation(len(squares.target)) % folds
    name = "search" if plan.name == "auto" else plan.name  # A fold has no use for a proof.
    plan = replace(Plan.of(name, {}, plan.settings.alone()), options=plan.options)
    sizes, errors = np.zeros(0, dtype=np.int64), np.zeros((folds, 0))
    while len(block := _next_sizes(sizes, most)):
        share, found = clock.share(1.0 if block[-1] == most else 0.5), []
        for k in range(folds):
            own = share.share(1 / (folds - k))
            work = clock.meter.work + len(block) * SUBSET_SIZE(squares.matrix.nnz)
            own = replace(own, deadline=clock.deadline, work_limit=min(work, _work_until(own)))
            found.append(_errors(plan, spec, squares, fold == k, block, own))
        if clock.out_of_time and len(sizes):
            break
        sizes, errors = np.append(sizes, block), np.hstack([errors, found])
        best = sizes[np.argmin(errors.sum(axis=0))]
        if np.isfinite(errors).any() and sizes[-1] >= best + max(_BEYOND, _BEYOND_SHARE * best):
            break
    errors = np.where(np.isfinite(errors), errors, np.nan)
    columns = {
        "size": sizes,
        "error": np.bincount(fold) @ errors / len(fold),
        "standard_error": errors.std(axis=0, ddof=1) / math.sqrt(folds),
    }
    return Validation(pd.DataFrame(columns), folds, not clock.out_of_time)


def _work_until(clock: Clock) -> float:
    """The meter's reading at which about the time of `clock` is used up."""
    return clock.meter.work + clock.left


def _next_sizes(done: Indices, most: int) -> Indices:
    sizes = [int(done[-1]) if len(done) else -1]
    while len(sizes) <= _BLOCK and sizes[-1] < most:
        sizes.append(min(most, sizes[-1] + max(1, round(_STEP * sizes[-1]))))
    return np.array(sizes[1:], dtype=np.int64)


def _errors(
    plan: Plan, spec: Spec, squares: LeastSquares, held: Mask, sizes: Indices, clock: Clock
) -> Vector:
    """The mean squared error on the `held` rows, of the best subsets for the other rows."""
    trained = replace(squares, weight=squares.weight * ~held)  # The matrix is not copied.
    own = spec.with_objective(replace(spec.objective, terms=(trained,)))
    errors = np.full(len(sizes), np.inf)
    for _, outcome in trace_frontier(plan, own, 0, sizes.tolist(), clock):
        if (tally := outcome.tally) is not None:
            count = np.count_nonzero(tally.violated & (spec.conditions.family == 0))
            errors[sizes >= count] = np.mean(squares.residual(tally.x)[held] ** 2)
    return errors
