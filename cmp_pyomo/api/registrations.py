"""`SolverFactory("cmp")`, and `TransformationFactory("cmp.mip")` with its siblings."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, ClassVar, Self

import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.common.config import ConfigDict, ConfigValue
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus
from pyomo.opt import TerminationCondition as Ended

from cmp_pyomo import __version__
from cmp_pyomo.api.formulate import formulated
from cmp_pyomo.api.marks import ARGUMENTS, declare_marks
from cmp_pyomo.api.parameters import OWN, SHARED
from cmp_pyomo.api.problem_like import ProblemLike
from cmp_pyomo.api.result import Result

_ENDINGS = {
    "optimal": Ended.optimal,
    "local": Ended.locallyOptimal,
    "feasible": Ended.feasible,
    "infeasible": Ended.infeasible,
    "unbounded": Ended.unbounded,
    "unknown": Ended.unknown,
}
_STOPS = {
    "time_limit": Ended.maxTimeLimit,
    "interrupted": Ended.userInterrupt,
    "solver_error": Ended.solverFailure,
}
_WRITERS_KEYWORDS = ("symbolic_solver_labels", "keepfiles")
"""Scripts pass these to every solver. No file is written here, so they change nothing."""


class CmpSolver:
    """Takes the keywords of `soften` and of `Problem.solve`. `result` is the last full Result."""

    _problem_class: ClassVar[Callable[[Any], ProblemLike]]
    """Set by `register`."""

    def __init__(self, options: Mapping[str, Any] | None = None, **keywords: Any) -> None:
        self.options = Bunch(**{**(options or {}), **keywords})
        self.result: Result | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        return None

    def available(self, exception_flag: bool = True) -> bool:
        """Always True: HiGHS comes with the toolkit."""
        return True

    def license_is_valid(self) -> bool:
        """Always True."""
        return True

    def version(self) -> tuple[int, ...]:
        """The toolkit's version."""
        return tuple(int(part) for part in __version__.split(".")[:3])

    def solve(self, model: Any, options: Mapping[str, Any] | None = None, **keywords: Any) -> Any:
        """Solve `model` with what is marked as soft, and return Pyomo's SolverResults."""
        given = {**self.options, **(options or {}), **keywords}
        for key in _WRITERS_KEYWORDS:
            given.pop(key, None)
        if "timelimit" in given:
            given["time_limit"] = given.pop("timelimit")
        self.result = _marked(model, given).solve(**given)
        return _as_pyomo_results(self.result, model, given.get("load_solutions", True))


@cache
def register(problem_class: Callable[[Any], ProblemLike]) -> None:
    """Enter the solver and the transformations in Pyomo's factories, once.

    `Problem` calls this with itself, so that this module need not import it in turn.
    """
    CmpSolver._problem_class = problem_class
    doc = "Break as few soft constraints as possible (cmp-pyomo)"
    pyo.SolverFactory.register("cmp", doc=doc)(CmpSolver)
    for name in OWN:
        _register_transformation(name)


def _marked(model: Any, given: dict[str, Any]) -> ProblemLike:
    """The Problem of `model`. The keywords that say what is soft are taken out of `given`."""
    problem = CmpSolver._problem_class(model)
    declare_marks(problem, {key: given.pop(key, None) for key in ARGUMENTS})
    return problem


def _as_pyomo_results(result: Result, model: Any, loaded: bool) -> Any:
    results, ending = SolverResults(), _ENDINGS[result.status]
    if result.status in ("feasible", "unknown"):
        ending = _STOPS.get(result.stop_reason, ending)
    solver = results.solver
    solver.name, solver.termination_condition = "cmp", ending
    solver.status = SolverStatus.warning if result.x is None else SolverStatus.ok
    solver.message = f"{result.status}; violated: {result.count}"
    solver.wallclock_time = result.seconds
    objective = next(model.component_data_objects(pyo.Objective, active=True), None)
    minimising = objective is None or objective.is_minimizing()
    results.problem.name = model.name
    results.problem.sense = pyo.minimize if minimising else pyo.maximize
    ends = ("lower_bound", "upper_bound") if minimising else ("upper_bound", "lower_bound")
    for end, value in zip(ends, (result.bound, result.objective), strict=True):
        if value is not None:
            setattr(results.problem, end, value)
    if result.x is not None and not loaded:  # For `model.solutions.load_from(results)`.
        solution = Solution()
        solution.status, solution._cuid = SolutionStatus.feasible, False
        booleans = model.component_data_objects(pyo.BooleanVar)  # Pyomo cannot load these.
        for name, value in result.x.drop([b.name for b in booleans], errors="ignore").items():
            solution.variable[name] = {"Value": value}
        results.solution.insert(solution)
    return results


def _register_transformation(name: str) -> None:
    config = ConfigDict(f"cmp.{name}")
    for key in ARGUMENTS:
        config.declare(key, ConfigValue(description="What is soft; see Problem.soften."))
    for key in (*SHARED, *OWN[name]):
        config.declare(key, ConfigValue(description="See Problem.formulate."))

    def apply_to(_: Any, model: Any, **keywords: Any) -> None:
        given = {**keywords.pop("options", {}), **keywords}
        formulated(_marked(model, given), name, given, in_place=True)

    doc = f"Replace the soft constraints by the formulation {name}, on the new block `cmp`"
    members = {"CONFIG": config, "_apply_to": apply_to, "__doc__": doc, "__module__": __name__}
    kind = type(f"Cmp_{name}", (pyo.Transformation,), members)
    pyo.TransformationFactory.register(f"cmp.{name}", doc=doc)(kind)
