"""The counts and the later goals where adjusted data stand in products or in functions.

The methods work on a linear form where there is one, and every point is recounted on the true rows.
"""

from collections.abc import Callable

import numpy as np

from cmp_pyomo.core.arrays import Mask
from cmp_pyomo.core.data import Data, with_constants
from cmp_pyomo.core.errors import UnsupportedError
from cmp_pyomo.core.goals import is_better
from cmp_pyomo.core.misses import Misses
from cmp_pyomo.core.outcome import StageOutcome
from cmp_pyomo.core.recount import Tally
from cmp_pyomo.core.settings import Start
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.terms import Smooth
from cmp_pyomo.methods.repairs.later_goals import LaterGoals, excess_units
from cmp_pyomo.methods.run import Run
from cmp_pyomo.reductions.binary_products import BinaryProducts
from cmp_pyomo.solvers.factory import AUTO
from cmp_pyomo.solvers.program import Needs

_REACH = 1e3
"""A datum with no cap that multiplies a binary may move by this multiple of its size."""
_EFFORT_WITH_PRODUCTS = 0.25
"""The solver spends long on cuts for linearised products, and that is not counted as work."""
_MOST_CURVES = 200
"""Beyond so many nonconvex rows, `auto` does not hand the whole model to a nonlinear solver."""


def solve_with_curved_data(run: Run, solve: Callable[[Run], None]) -> None:
    """`solve` is a method. Its bounds are taken only if the form that it solved is exact."""
    data = Data.of(run.spec)
    spec = run.spec.without_objective() if run.goals[-1].is_ranked else run.spec
    _check_objective(run, spec)
    reach = _REACH * Misses.of(spec).by_row()[data.own_rows]
    form = BinaryProducts.of(spec, reach)
    curves = _curves_in_data(form.spec, data.is_datum)
    is_held = bool(curves) and (
        not run.choice.offers(Needs.of_spec(form.spec))
        or (run.settings.solver == AUTO and len(curves) > _MOST_CURVES)
    )
    if is_held:  # The other data may be enough.
        held = np.isin(data.columns, np.concatenate([curve.columns for curve in curves.values()]))
        origin = data.unchanged(np.zeros(len(spec.variables)))
        form = BinaryProducts.of(with_constants(spec, origin, ~held), reach)
    inner = _inner_run(run, form, run.best)
    solve(inner)
    run.stop_reason = inner.stop_reason
    if inner.best is not None:
        run.offer(inner.best.x[: len(spec.variables)])
    if not is_held and not len(form.guessed):
        run.verdict = inner.verdict
        for position, bound in enumerate(inner.bounds):
            run.prove(position, bound)
    if run.verdict or run.clock.out_of_time or all(map(run.is_proved, range(len(run.goals)))):
        return
    if curves:
        _tell_of_nonconvex(
            run, *next(iter(curves.items())), is_held and inner.verdict == "infeasible"
        )
    elif len(form.guessed):
        run.warn(
            f"`{spec.variables.labels[form.guessed[0]].name}` multiplies a binary and has no "
            f"bound, so only changes of up to {_REACH:,.0f} times its size were tried, which "
            "proves nothing. Give adjust a max_excess."
        )


def _curves_in_data(spec: Spec, is_datum: Mask) -> dict[int, Smooth]:
    marked = np.pad(is_datum, (0, len(spec.variables) - len(is_datum)))
    return {i: c for i, c in spec.rows.switched_on().curves.items() if marked[c.columns].any()}


def _check_objective(run: Run, spec: Spec) -> None:
    is_datum = Data.of(run.spec).is_datum
    if run.settings.solver == AUTO and spec.has_nonconvex_quadratic_cost:
        for j in (j for term in spec.objective.terms for j in term.columns[is_datum[term.columns]]):
            raise UnsupportedError(
                f"The objective has the adjusted `{spec.variables.labels[j].name}` in a product, "
                'so it is nonconvex. Use repair, exclude that from adjust, or name solver="scip".'
            )


def _tell_of_nonconvex(run: Run, row: int, curve: Smooth, is_needed: bool) -> None:
    """`is_needed` says that the data in linear terms are not enough."""
    spec = run.spec
    datum = spec.variables.labels[np.intersect1d(curve.columns, Data.of(spec).columns)[0]].name
    cause = f"`{spec.rows.labels[row].name}` is nonconvex once `{datum}` may change"
    remedy = "Exclude such data from adjust"
    if run.settings.solver != "scip":
        remedy += ', or name solver="scip" (pip install pyscipopt)'
    if run.best is None and is_needed:
        raise UnsupportedError(f"{cause}, and no answer was found. {remedy}.")
    run.warn(f"{cause}, so a better answer cannot be ruled out. {remedy}.")


def _inner_run(run: Run, form: BinaryProducts, best: Tally | None) -> Run:
    start = run.start and Start(form.point(run.start.x), run.start.violated)
    inner = Run(form.spec, run.settings, run.clock, start, run.goals[-1].is_ranked)
    inner.ledger, inner.choice, inner.warnings = run.ledger, run.choice, run.warnings
    inner.used_options, inner.bounds = run.used_options, list(run.bounds)
    if best is not None and not (tally := inner.recount(form.point(best.x))).breach:
        inner.best = tally
    return inner


class CurvedLaterGoals:
    """A repair's later goals, on the model in which only the changed data are variables.

    If that is not linear either, they keep the values that were found, and nothing is proved.
    """

    def __init__(self, run: Run, counted: Tally, last_goal: str) -> None:
        spec, data, x = run.spec, Data.of(run.spec), counted.x
        self._run, self._counted, units = run, counted, excess_units(spec)
        # No datum of a better point moves further than this, so the bounds lose nothing.
        reach = 2 * float((counted.row_excess / units)[spec.soft_rows].sum()) * units[data.own_rows]
        form = BinaryProducts.of(with_constants(spec, x, counted.violated[data.conditions]), reach)
        in_cost = any(data.is_datum[term.columns].any() for term in form.spec.objective.terms)
        self._is_exact = not in_cost and not _curves_in_data(form.spec, data.is_datum)
        if not self._is_exact:
            form = BinaryProducts.of(with_constants(spec, x), reach)
        inner = _inner_run(run, form, counted)
        inner.goals = run.goals
        self._inner = LaterGoals(inner, inner.recount(form.point(x)), last_goal, units)
        if len(form.spec.variables) > len(spec.variables):
            self._inner.effort = _EFFORT_WITH_PRODUCTS

    @property
    def tally(self) -> Tally:
        return self._recounted() or self._counted

    def lower_excess(self) -> Status:
        return self._inner.lower_excess()

    def lower_objective(self) -> Status:
        return self._inner.lower_objective()

    def stages(self) -> tuple[StageOutcome, ...]:
        stages = self._inner.stages()
        if self._recounted() is None:
            stages = LaterGoals(self._run, self._counted, "").stages()
        elif self._is_exact:
            return stages
        is_idle = self._run.spec.objective.is_constant
        unproved = [stage._replace(bound=None, proved=False) for stage in stages]
        return unproved[0], stages[1] if is_idle else unproved[1]

    def _recounted(self) -> Tally | None:
        run, goals = self._run, len(self._run.goals)
        tally = run.recount.of_solver_point(self._inner.tally.x[: len(self._counted.x)])
        is_worse = is_better(self._counted.values[:goals], tally.values)
        return None if tally.breach or is_worse else tally
