"""Problem: a model, what is soft in it, and all that can be done with the two."""

import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Self

from cmp_pyomo.api.advice import Advice
from cmp_pyomo.api.conflict import Conflict
from cmp_pyomo.api.conflict_search import conflict_of
from cmp_pyomo.api.declarations import Declarations
from cmp_pyomo.api.foreign_points import from_formulation
from cmp_pyomo.api.frontier import Frontier
from cmp_pyomo.api.pareto import Pareto
from cmp_pyomo.api.points import as_point, as_start, best_point, complete
from cmp_pyomo.api.request import Request
from cmp_pyomo.api.result import Result
from cmp_pyomo.core.checks import number
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.constants import REL_GAP, TOLERANCE
from cmp_pyomo.core.details import Details
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.families import Family
from cmp_pyomo.core.outcome import Outcome, Progress
from cmp_pyomo.core.recount import Tally
from cmp_pyomo.core.settings import Settings
from cmp_pyomo.core.source import Reading
from cmp_pyomo.core.spec import Rows, Spec, Variables
from cmp_pyomo.core.step import Stepper
from cmp_pyomo.frontends.array_input import (
    as_bounds,
    as_ends,
    as_integers,
    as_labels,
    as_matrix,
    as_objective,
)
from cmp_pyomo.frontends.array_source import ArraySource, Selection
from cmp_pyomo.frontends.choice import source_of
from cmp_pyomo.frontends.library_source import LibrarySource
from cmp_pyomo.io.files import PathLike
from cmp_pyomo.methods.certificates import Certificate, certify
from cmp_pyomo.methods.driver import evaluated
from cmp_pyomo.methods.frontier import trace_frontier
from cmp_pyomo.methods.run import Run
from cmp_pyomo.models.defaults import EPSILON
from cmp_pyomo.solvers.factory import Choice
from cmp_pyomo.steppers.table import make_stepper


class Problem:
    """A model in which some constraints are wishes. Its structure is never changed.

    The model is one of Pyomo, gurobipy, PuLP, linopy or highspy.
    """

    def __init__(self, model: Any) -> None:
        self._declared = Declarations(source_of(model))
        if "pyomo.environ" in sys.modules:
            from cmp_pyomo.api.registrations import register

            register(Problem)

    @classmethod
    def from_arrays(
        cls,
        A: Any,
        lower: Any,
        upper: Any,
        *,
        c: Any = None,
        Q: Any = None,
        least_squares: Any = None,
        bounds: Any = None,
        integer: Any = None,
        sense: str = "minimize",
        names: Any = None,
    ) -> Self:
        """The rows lower <= A x <= upper, with the objective c·x + ½ xᵀQx + ‖Bx − d‖².

        `least_squares` is the pair (B, d). `bounds` is (lower, upper) or a list of pairs, and
        the variables are free without it. `integer` is a mask or a list of positions. `names`
        is the variables' names, or {"rows": ..., "variables": ...}. The data is copied.
        """
        matrix = as_matrix("A", A)
        m, n = matrix.shape
        row_labels, column_labels = as_labels(names, m, n)
        rows = Rows(matrix, *as_ends(lower, upper, m), row_labels)
        variables = Variables(*as_bounds(bounds, n), as_integers(integer, n), column_labels)
        return cls(ArraySource(variables, rows, as_objective(n, c, Q, least_squares, sense)))

    @property
    def model(self) -> Any:
        """The user's model, or None for a problem from arrays or from a matrix file."""
        return getattr(self._declared.source, "model", None)

    @property
    def families(self) -> tuple[Family, ...]:
        """One for each `soften`, `sparsify` or `adjust` call that still stands, in their order."""
        return tuple(self._declared.families)

    @property
    def rows(self) -> Selection:
        """The rows as a target, unless the model is Pyomo's. Index it as in NumPy, or by name."""
        return self._listed("rows").rows

    @property
    def variables(self) -> Selection:
        """The variables, as a target, unless the model is Pyomo's."""
        return self._listed("variables").variables

    def add_rows(self, A: Any, lower: Any, upper: Any, *, names: Any = None) -> Selection:
        """Add hard rows to an array problem, and return them as a target."""
        return self._arrays("add_rows").add_rows(A, lower, upper, names)

    def select(self, *patterns: str, variables: bool = False, data: bool = False) -> Any:
        """The constraints, the variables, or the `data` for `adjust`, that match a pattern.

        Only `*` and `?` are special. A pattern may match a member's name, its component's or an
        enclosing block's.
        """
        return self._declared.matching(patterns, variables=variables, data=data)

    def soften(
        self,
        target: Any,
        *,
        penalty: Any = None,
        priority: Any = None,
        at_most: Any = None,
        weights: Any = None,
        group_by: Any = None,
        max_excess: Any = None,
        exclude: Any = None,
        name: str | None = None,
        holdout: int | str | None = None,
    ) -> Family:
        """Allow constraints, or variables' bounds, to be violated.

        `target` is a Constraint, a Var, a member or slice of either, a Block, or a list of these.
        For another library it is that library's own objects, their containers, or a pattern.
        Each violated condition costs `penalty`; or, with `priority`, the fewest are violated,
        larger priorities first; `at_most` limits the violated weight to a number or to "P%".
        `group_by` maps a member's index to a key, and equal keys count as one condition.
        `weights` and `max_excess`, a hard cap, are a number, a mapping, a Series or a function.
        `holdout` leaves the last conditions, a number or "P%", out of the solve and scores them.
        """
        terms = penalty, priority, at_most, weights, group_by, max_excess
        return self._declared.add(Family(name or "", target, *terms, holdout=holdout), exclude)

    def sparsify(
        self,
        variables: Any,
        *,
        threshold: Any = 0,
        penalty: Any = None,
        priority: Any = None,
        at_most: Any = None,
        weights: Any = None,
        group_by: Any = None,
        max_excess: Any = None,
        exclude: Any = None,
        name: str | None = None,
        minimum: Any = None,
    ) -> Family:
        """Count the variables with abs(x) > `threshold`, as `soften` counts rows.

        With `minimum`, a number or one for each variable, x = 0 or abs(x) >= minimum. That is hard.
        """
        terms = penalty, priority, at_most, weights, group_by, max_excess
        limit = 0 if threshold is None else threshold
        family = Family(name or "", variables, *terms, limit, minimum=minimum)
        return self._declared.add(family, exclude)

    def adjust(
        self,
        target: Any,
        *,
        penalty: Any = None,
        priority: Any = None,
        at_most: Any = None,
        weights: Any = None,
        group_by: Any = None,
        max_excess: Any = None,
        exclude: Any = None,
        name: str | None = None,
    ) -> Family:
        """Allow mutable Params and fixed variables to change. Each that does is one violation.

        `target` is a Param, a Var, a member or slice of either, a Block, or a list of these. The
        keywords are those of `soften`, and `max_excess` caps the change. The answer is in
        `result.changes`, and the model keeps its data until `result.apply()`.
        """
        terms = penalty, priority, at_most, weights, group_by, max_excess
        family = Family(name or "", target, *terms, _data=self._declared.data)
        return self._declared.add(family, exclude)

    def harden(self, target: Any) -> None:
        """Take the members of `target` out of their families. An emptied family goes too."""
        self._declared.harden(target)

    def remove(self, family: Family | str) -> None:
        """Undo one `soften`, `sparsify` or `adjust` call."""
        self._declared.remove(family)

    def solve(
        self,
        method: str = "auto",
        solver: str = "auto",
        *,
        time_limit: float | None = None,
        rel_gap: float = REL_GAP,
        tolerance: float = TOLERANCE,
        seed: int = 0,
        start: Any = None,
        workers: int = 1,
        executor: Any = None,
        progress: bool | None = None,
        callback: Callable[[Progress], Any] | None = None,
        tee: bool = False,
        load_solutions: bool = True,
        assume_convex: bool = False,
        solver_options: Mapping[str, Any] | None = None,
        **method_options: Any,
    ) -> Result:
        """Read the model afresh, solve it, and load the point into its variables.

        The goals, in order: all that is hard holds; the ranked counts; the objective with the
        priced counts. Without `time_limit` the work is fixed, and a `seed` always gives the same
        answer. `callback` gets each line of the history, and stops the run by returning True.
        """
        options = {
            "time_limit": time_limit,
            "rel_gap": rel_gap,
            "tolerance": tolerance,
            "seed": seed,
            "start": start,
            "workers": workers,
            "executor": executor,
            "progress": progress,
            "callback": callback,
            "tee": tee,
            "load_solutions": load_solutions,
            "assume_convex": assume_convex,
            "solver_options": solver_options,
        }
        return self._run(Request.of(method, solver, {**options, **method_options}), repair=False)

    def repair(
        self,
        method: str = "auto",
        solver: str = "auto",
        *,
        explain: bool = False,
        alternatives: int = 0,
        write_relaxed: PathLike | None = None,
        stop_after: str = "objective",
        **options: Any,
    ) -> Result:
        """The fewest violations; for that choice, the least excess; then the best objective.

        It takes the options of `solve`. Its status speaks of the counts. `explain` adds each
        violation's conflict, `alternatives` adds so many other repairs, and `write_relaxed` names
        a .mps or .lp file for the model with the violated ends moved. `stop_after` is the last
        goal to work on: "count", "excess" or "objective".
        """
        advice = Advice.of(explain, alternatives, write_relaxed, stop_after)
        request = Request.of(method, solver, options)
        result = self._run(advice.prepared(request, self.spec), repair=True)
        return advice.added_to(result, request, self._result)

    def conflict(
        self,
        by: str | None = None,
        *,
        hard: Any = None,
        solver: str = "auto",
        time_limit: float | None = None,
        seed: int = 0,
        solver_options: Mapping[str, Any] | None = None,
    ) -> Conflict | None:
        """A small irreducible infeasible subsystem (IIS), or None if the model is feasible.

        Its members are rows, bounds and fixings, soft or not; with by="component", whole
        components. `hard`, a target or a pattern, always holds and is not listed. If the time runs
        out, or on Ctrl-C, the answer is the smallest infeasible set so far.
        """
        settings = Settings(solver, time_limit, seed=seed, solver_options=solver_options or {})
        return conflict_of(self._declared.source, by, hard, settings)

    def frontier(
        self,
        family: Family | str | None = None,
        counts: Iterable[float | str] | None = None,
        method: str = "auto",
        solver: str = "auto",
        **options: Any,
    ) -> Frontier:
        """The best base objective with at most k of `family` violated, for each k in `counts`.

        By default k runs from 0 to where nothing more is gained, or to the family's `at_most`.
        Dominated points are left out. It takes the options of `solve`, with one time limit for
        all the points, and it leaves the model's variables as they are.
        """
        request = Request.of(method, solver, options)
        chosen = self._declared.sole() if family is None else self._declared.find(family)
        budgets = None if counts is None else self._declared.budgets(chosen, counts)
        spec, _ = self._declared.read(request.settings.assume_convex)
        start = as_start(spec, self._given(spec, request.settings.start))
        with request.watched() as plan:
            position = self.families.index(chosen)
            points = trace_frontier(plan, spec, position, budgets, request.clock, start)
        return Frontier((self._result(*point) for point in points), chosen.name)

    def scalarize(self, scalarization: Any, objectives: Any = None) -> "Problem":
        """This problem, with one objective made of several. It shares the model and the families.

        `scalarization` is a list of weights, an `l0.WeightedSum` or an `l0.Gerstewitz`.
        `objectives` is a list, or a mapping by name; by default the model's own Objectives.
        """
        return Scalarized(self, objectives, scalarization)

    def pareto(
        self,
        objectives: Any = None,
        *,
        scalarization: Any = None,
        points: int = 9,
        weights: Any = None,
        references: Any = None,
        direction: Any = None,
        family: Family | str | None = None,
        counts: Iterable[float | str] | None = None,
        method: str = "auto",
        solver: str = "auto",
        **options: Any,
    ) -> Pareto:
        """The points that no other beats in all the `objectives` and in the count of `family`.

        For each of `counts` it sweeps the `weights` of a weighted sum, or with
        scalarization="gerstewitz" the `references`; by default `points` of them. It takes the
        options of `solve`, with one time limit for all, and leaves the variables as they are.
        """
        from cmp_pyomo.api.pareto_sweep import Sweep, trace_pareto

        sweep = Sweep(scalarization, points, weights, references, direction)
        request = Request.of(method, solver, options)
        return trace_pareto(self, objectives, sweep, family, counts, request)

    def evaluate(self, x: Any = None, *, tolerance: float = TOLERANCE) -> Result:
        """Recount at `x`, or at the variables' values. Nothing is solved or changed."""
        run, tally, reading = self._at(x, Settings(tolerance=tolerance))
        details = Details.of(self._declared.source, reading)
        return replace(self._result(run.spec, evaluated(run, tally)), _details=details)

    def certify(
        self,
        x: Any = None,
        *,
        epsilon: float | str = EPSILON,
        solver: str = "auto",
        tolerance: float = TOLERANCE,
        assume_convex: bool = False,
    ) -> Certificate:
        """Whether `x` is critical and d-stationary for direct DC, and a local minimiser."""
        width = epsilon if epsilon == "auto" else number("epsilon", epsilon, above=0)
        run, tally, _ = self._at(x, Settings(solver, tolerance=tolerance), assume_convex)
        return certify(run, tally, width)

    def formulate(self, name: str, **parameters: Any) -> Any:
        """A copy of the model, with the formulation `name` on its new block `cmp`.

        Several goals need `stage`. A DC step takes `at`, the point of its tangent, and the MPCC
        takes `complementarity`. docs/formulations.md lists every parameter.
        """
        from cmp_pyomo.api.formulate import formulated

        return formulated(self, name, parameters)

    def data(self, **parameters: Any) -> dict[None, dict[str, Any]]:
        """The data for `create_instance` of any AbstractModel in `cmp_pyomo.models`.

        It takes `stage`, `reached` and `big_m`, as `formulate` does.
        """
        from cmp_pyomo.api.formulate import abstract_data

        return abstract_data(self, parameters)

    def export(self, path: PathLike, formulation: str = "mip", **parameters: Any) -> dict[str, str]:
        """Write a formulation to an .lp, .mps or .nl file, with the parameters of `formulate`.

        Returns the user's name for each variable's name in the file. `evaluate` and `start`
        take an outside solver's values under the file's names as they are.
        """
        from cmp_pyomo.api.formulate import exported

        return exported(self, path, formulation, parameters)

    def spec(self) -> Spec:
        """The model as it stands now, in the frozen form on which methods work."""
        return self._declared.read()[0]

    def stepper(
        self, solver: str = "auto", solver_options: Mapping[str, Any] | None = None
    ) -> Stepper:
        """Something that solves steps on `spec()`, for building a method of your own."""
        return make_stepper(self.spec(), Choice(solver, solver_options or {}))

    def _run(self, request: Request, repair: bool) -> Result:
        spec, reading = self._declared.read(request.settings.assume_convex)
        start = as_start(spec, self._given(spec, request.settings.start))
        details = Details.of(self._declared.source, reading)
        with request.watched() as plan:
            outcome = plan.run(spec, request.clock, start, repair)
        if outcome.tally is not None and request.settings.load_solutions:
            self._declared.source.load(reading, outcome.tally.x[: len(reading.variables)])
        return replace(self._result(spec, outcome), _details=details)

    def _at(
        self, x: Any, settings: Settings, assume_convex: bool = False
    ) -> tuple[Run, Tally, Reading]:
        spec, reading = self._declared.read(assume_convex)
        if x is None:
            point = complete(spec, self._declared.source.values(reading), "the model")
        else:
            point = complete(spec, as_point(spec, self._given(spec, x), "x"), "x")
        run = Run(spec, settings, Clock())
        return run, run.recount(point), reading

    def _given(self, spec: Spec, point: Any) -> Any:
        """A point from a formulation or its file is in the Spec's own units already."""
        if isinstance(point, Frontier) and point:
            point = best_point(spec, point)
        point = self._declared.by_names(point)
        found = from_formulation(spec, point)
        return self._own_point(point) if found is None else found

    def _result(self, spec: Spec, outcome: Outcome) -> Result:
        """An application overrides this to add its own figures and warnings."""
        return Result.of(spec, outcome, self.model)

    def _own_point(self, given: Any) -> Any:
        """An application whose Results are in other units overrides this to convert them back."""
        return given

    def _listed(self, what: str) -> ArraySource | LibrarySource:
        return self._declared.library or self._arrays(what)

    def _arrays(self, what: str) -> ArraySource:
        source = self._declared.source
        if not isinstance(source, ArraySource):
            raise InputError(
                f"problem.{what} is for problems from arrays or files. "
                "Use the components of the model itself."
            )
        return source


class Scalarized(Problem):
    """What `Problem.scalarize` returns. It shares the model and the families of its origin."""

    def __init__(self, origin: Problem, objectives: Any, scalarization: Any) -> None:
        from cmp_pyomo.api.objectives import Scalarizing

        self._origin = origin
        self._declared = self._own = Scalarizing(origin, objectives, scalarization)
        self._own.read()

    def _arrays(self, what: str) -> Any:
        return self._origin._arrays(what)

    def _own_point(self, given: Any) -> Any:
        own = self._own
        return None if given is None else own.several.point(given, own.single, own.scalarization)

    def _result(self, spec: Spec, outcome: Outcome) -> Result:
        return self._own.several.result(spec, outcome)
