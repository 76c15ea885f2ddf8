"""Any solver that Pyomo knows, behind one call."""

import inspect
import logging
import math
import re
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from subprocess import TimeoutExpired
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt.results import SolverStatus
from pyomo.repn import generate_standard_repn

from cmp_pyomo.core import work
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.errors import InputError, SolverError
from cmp_pyomo.core.status import Status
from cmp_pyomo.solvers.highs import forget_threads
from cmp_pyomo.solvers.output import muted
from cmp_pyomo.solvers.plugin import Solution

_STATUS = {
    **dict.fromkeys(("convergenceCriteriaSatisfied", "optimal", "globallyOptimal"), Status.OPTIMAL),
    "locallyOptimal": Status.OPTIMAL,
    **dict.fromkeys(("provenInfeasible", "locallyInfeasible", "infeasible"), Status.INFEASIBLE),
    **dict.fromkeys(("unbounded", "infeasibleOrUnbounded"), Status.INFEASIBLE_OR_UNBOUNDED),
    **dict.fromkeys(("maxTimeLimit", "iterationLimit", "maxIterations"), Status.STOPPED),
    **dict.fromkeys(("interrupted", "userInterrupt", "maxEvaluations"), Status.STOPPED),
    **dict.fromkeys(("feasible", "intermediateNonInteger"), Status.STOPPED),
    "emptyModel": Status.OPTIMAL,
}
_COMPLAINT = re.compile(
    r"(No match for|invalid option|unknown (keyword|option)|not a valid (option|setting))",
    re.IGNORECASE,
)
"""How cbc, glpsol and Ipopt refuse an option. Some then go on, and Pyomo raises nothing."""
_GAP = 1e-7
"""A tenth of the default `rel_gap`."""
_LEAST_SECONDS = 1e-3
"""Ipopt refuses a time limit of zero."""
_LEGACY_OPTIONS: dict[str, dict[str, Any]] = {
    "glpk": {"nopresol": ""},  # Its presolve hides whether an LP is infeasible or unbounded.
    "cbc": {"increment": _GAP},  # By default it looks only for points that are better by 1e-5.
}


class _Report(NamedTuple):
    word: str
    """Pyomo's name for how the solve ended."""
    has_point: bool = False
    bound: Any = None
    duals: Any = None


_NOTHING_TO_SOLVE = _Report("emptyModel", True)


def is_known(name: str) -> bool:
    return name in NewFactory or name in pyo.SolverFactory


def is_installed(name: str) -> bool:
    with _quiet():
        if name in NewFactory:
            return bool(NewFactory(name).available())
        return bool(pyo.SolverFactory(name).available(exception_flag=False))


@contextmanager
def _quiet() -> Iterator[None]:
    """Pyomo logs a warning for every infeasible solve, which a search meets all the time."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


class PyomoBackend:
    """Prefers the interfaces of `pyomo.contrib.solver`, which notice a changed Param."""

    def __init__(self, name: str, options: Mapping[str, Any], tee: bool) -> None:
        self._name, self._options, self._tee = name, dict(options), tee
        self._log = ""
        self._already_run = 0.0
        """HiGHS measures an LP's time limit from the first solve of its model."""
        self._is_new = name in NewFactory
        self._solver = NewFactory(name) if self._is_new else pyo.SolverFactory(name)

    @property
    def is_persistent(self) -> bool:
        """Whether it keeps a model between solves, and so gains from a change of Params."""
        return self._is_new and bool(self._solver.is_persistent())

    def solve(
        self, model: Any, variables: Sequence[Any], rows: Sequence[Any], clock: Clock
    ) -> Solution:
        """Solve a minimisation. The duals are those of `rows`, in which None stands for 0."""
        if clock.out_of_time:
            return Solution(Status.STOPPED)
        clock.charge(work.THROUGH_PYOMO(lines=len(variables) + len(rows)))
        seconds = None if clock.deadline == math.inf else clock.seconds_left
        objective = next(model.component_data_objects(pyo.Objective, active=True))
        self._log = ""
        if self._name.endswith("highs") and "threads" in self._options:
            forget_threads()
        StaleFlagManager.mark_all_as_stale()
        try:
            with _quiet(), muted(self._is_new and not self._tee):
                call = self._solve_new if self._is_new else self._solve_legacy
                found = _NOTHING_TO_SOLVE if _is_empty(model, objective) else call(model, seconds)
        except TimeoutExpired:
            return Solution(Status.STOPPED)
        except InfeasibleConstraintException:
            return Solution(Status.INFEASIBLE)
        except Exception as error:  # Each solver's library has errors of its own.
            self._check_options()
            cause = " ".join(str(error).split())[:300].rstrip(".")
            remedy = f"Check the solver options ({', '.join(self._options)}), or use"
            raise SolverError(
                f"Pyomo's interface to {self._name} could not solve the model: {cause}. "
                f'{remedy if self._options else "Use"} solver="auto".'
            ) from error
        self._check_options()
        word, has_point, bound, duals = found
        status = _STATUS.get(word, Status.FAILED)
        if not has_point:
            return Solution(Status.FAILED if status is Status.OPTIMAL else status, message=word)
        x = np.array([_value(variable) for variable in variables])
        value = float(pyo.value(objective))
        if not isinstance(bound, int | float) or not math.isfinite(bound):
            bound = value if status is Status.OPTIMAL else -math.inf
        by_row = None
        if duals:
            by_row = np.array([0.0 if row is None else duals.get(row, 0.0) for row in rows])
        return Solution(status, x, value, min(bound, value), by_row)

    def _last_log(self) -> str:
        return self._log or getattr(self._solver, "_log", None) or ""

    def _check_options(self) -> None:
        for line in filter(_COMPLAINT.search, self._last_log().splitlines()):
            for name in (name for name in self._options if name in line):
                raise InputError(
                    f"{self._name} refuses the solver option {name}={self._options[name]!r}. "
                    f"See the options in {self._name}'s own documentation."
                )

    def _solve_new(self, model: Any, seconds: float | None) -> _Report:
        config = self._solver.config
        gaps = {"rel_gap": _GAP, "abs_gap": _GAP} if "rel_gap" in config else {}
        if "writer_config" in config and "linear_presolve" in config.writer_config:
            config.writer_config.linear_presolve = False  # It loses the equalities' duals.
        results = self._solver.solve(
            model,
            tee=self._tee,
            time_limit=None if seconds is None else seconds + self._already_run,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            solver_options=self._options,
            **gaps,
        )
        word, self._log = results.termination_condition.name, results.solver_log or ""
        if getattr(results.extra_info, "mip_node_count", None) == -1:
            self._already_run = getattr(results.timing_info, "highs_time", 0.0)
        if word == "emptyModel":
            return _NOTHING_TO_SOLVE
        if results.solution_status.name not in ("optimal", "feasible") or _is_pointless(word):
            return _Report(word)
        results.solution_loader.load_vars()
        try:
            duals = results.solution_loader.get_duals()
        except Exception:  # A MIP has none, and each interface says so in its own way.
            duals = None
        return _Report(word, True, results.objective_bound, duals)

    def _solve_legacy(self, model: Any, seconds: float | None) -> _Report:
        continuous = all(v.is_continuous() for v in model.component_data_objects(pyo.Var))
        if continuous and model.component("dual") is None:
            model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        if hasattr(self._solver, "set_instance"):
            self._solver.set_instance(model)  # It would answer for the old Params otherwise.
        options = {**_LEGACY_OPTIONS.get(self._name, {}), **self._options}
        limit = {}
        if seconds is not None and self._name == "cyipopt":
            options.setdefault("max_cpu_time", max(seconds, _LEAST_SECONDS))
        elif seconds is not None and _takes_timelimit(self._solver):
            limit["timelimit"] = max(1, math.floor(seconds))
        started = time.perf_counter()
        results = self._solver.solve(
            model, tee=self._tee, load_solutions=False, options=options, **limit
        )
        word = str(results.solver.termination_condition)
        is_late = time.perf_counter() - started >= limit.get("timelimit", math.inf)
        if _is_pointless(word) and (is_late or "LIMIT EXCEEDED" in self._last_log()):
            word = "maxTimeLimit"  # Pyomo reads glpsol's "no point yet" as "infeasible".
        elif word == "other" and self._name == "glpk":
            word = "infeasibleOrUnbounded"
        if not len(results.solution) or _is_pointless(word) or word == "intermediateNonInteger":
            return _Report(word)
        results.solver.status = SolverStatus.ok
        model.solutions.load_from(results)
        if continuous:
            return _Report(word, True, duals=model.dual)
        # "Optimal" is within the solver's own gap. A stopped cbc rounds its bound, at times up.
        return _Report(word, True, results.problem.lower_bound if word == "optimal" else None)


def _takes_timelimit(solver: Any) -> bool:
    """One that declares its keywords refuses any other."""
    declared = getattr(solver, "CONFIG", None)
    named = inspect.signature(solver.solve).parameters
    return declared is None or "timelimit" in declared or "timelimit" in named


def _is_empty(model: Any, objective: Any) -> bool:
    rows = model.component_data_objects(pyo.Constraint, active=True)
    return next(rows, None) is None and bool(generate_standard_repn(objective.expr).is_constant())


def _is_pointless(word: str) -> bool:
    return _STATUS.get(word) not in (Status.OPTIMAL, Status.STOPPED)


def _value(variable: Any) -> float:
    """A variable that no row uses gets no value from the solver, so give it one in its bounds."""
    if variable.value is None or variable.stale:
        low, high = variable.bounds
        low, high = -math.inf if low is None else low, math.inf if high is None else high
        if variable.is_integer():
            low, high = np.ceil(low), np.floor(high)
        variable.set_value(float(np.clip(0.0, low, high)), skip_validation=True)
    return float(variable.value)
