"""CP-SAT: clause learning for linear models whose variables are all integers."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.status import Status
from cmp_pyomo.solvers.cpsat import binding
from cmp_pyomo.solvers.cpsat.whole import BOX, Whole
from cmp_pyomo.solvers.plugin import Solution, Solver
from cmp_pyomo.solvers.program import Program

Strategy = Mapping[str, Any]

CORES: Strategy = {"optimize_with_core": True, "linearization_level": 0}
"""Raises the bound by unsatisfiable cores. On clauses it is by far the quickest."""
DESCENT: Strategy = {}
"""CP-SAT's default on one thread: it asks for ever better points."""
PORTFOLIO: Strategy = {"interleave_search": True}
"""All its searches, the local ones too, take turns. That is slow to start, and finds the most."""

_FIXED = {"num_workers": 1, "catch_sigint_signal": False, "absolute_gap_limit": 0.0}
_FIRST_SHARE, _FIRST_TRY = 0.25, 1.0
"""CORES gets this share, and so many seconds at most, before the PORTFOLIO takes over."""
_LEAST_WORK = 0.05
"""Enough for a small model, so that a solve begun late still gives a point."""


class CpSat(Solver):
    name = "cpsat"
    classes = frozenset({"MILP"})
    module = "ortools"
    install = "pip install ortools"
    takes_indicators = True
    gives_duals = False
    _only_by_name = True

    def __init__(self, options: Mapping[str, Any] | None = None, tee: bool = False) -> None:
        super().__init__(options, tee)
        try:
            if self.options:
                binding.parameters_of(self.options)
        except KeyError as error:
            raise self.bad_option(error.args[0]) from None

    @classmethod
    def limits(cls) -> str | None:
        return "integer variables only, with coefficients that scaling makes whole"

    def optimize(self, clock: Clock, start: Vector | None, gap: float) -> Solution:
        return Session(self.program, self.options, self.tee, clock).solve(clock, start, gap)


class Session:
    """One Program in CP-SAT's form, and the best point and bound of all the attempts on it."""

    def __init__(
        self,
        program: Program,
        options: Mapping[str, Any],
        tee: bool,
        clock: Clock,
        listener: binding.Listener = lambda x, bound: False,
    ) -> None:
        self._program, self._listener = program, listener
        self._options = {"log_search_progress": tee, **options}
        self._whole = whole = Whole.of(program)
        costs, self._grain, offset = whole.whole_costs()
        self._model = binding.model_of(whole.program, costs, offset / self._grain)
        self._outside = whole.least_outside()
        self._size = program.matrix.nnz, sum(program.matrix.shape)
        self._x: Vector | None = None
        self._bound = -math.inf
        clock.charge(work.CPSAT_MODEL(*self._size))

    def solve(self, clock: Clock, start: Vector | None, gap: float) -> Solution:
        """With all of `clock`."""
        found = self.attempt(CORES, clock.share(_FIRST_SHARE, _FIRST_TRY), start, gap)
        if found.status is not Status.STOPPED or clock.expired:
            return found
        return self.attempt(PORTFOLIO, clock, start if found.x is None else found.x, gap)

    def attempt(
        self, strategy: Strategy, clock: Clock, start: Vector | None, gap: float
    ) -> Solution:
        """CP-SAT cannot resume, so it keeps nothing of earlier attempts but `start`."""
        whole = self._whole.program
        if (whole.lower > whole.upper).any():
            return Solution(Status.INFEASIBLE)
        if start is not None:
            start = np.round(np.nan_to_num(start) / self._whole.units).clip(
                whole.lower, whole.upper
            )
        binding.set_hint(self._model, start)
        allowed = max(clock.work_left, _LEAST_WORK) / work.CPSAT_SECOND
        limits = {"max_deterministic_time": allowed, "relative_gap_limit": gap}
        parameters = binding.parameters_of({**_FIXED, **strategy, **limits, **self._options})
        response = binding.solve(self._model, parameters, clock, self._note)
        clock.charge(work.CPSAT(*self._size) + work.CPSAT_SECOND * response.deterministic_time)
        return self._solution(response)

    def _note(self, point: Vector | None, bound: float) -> bool:
        """Takes CP-SAT's own point and bound, and passes them on in the Program's units."""
        x, value = None if point is None else point * self._whole.units, self._program.value
        if x is not None and (self._x is None or value(x) < value(self._x)):
            self._x = x
        self._bound = max(self._bound, min(self._grain * bound, self._outside))
        return self._listener(x, self._bound)

    def _solution(self, response: Any) -> Solution:
        word, message = response.status.name, response.solution_info
        if word == "MODEL_INVALID" and "parameter" in message.lower():
            raise InputError(f"cpsat refuses a solver option: {message}. See its documentation.")
        if word == "MODEL_INVALID":
            return Solution(Status.FAILED, message=message)
        if word == "INFEASIBLE":
            if self._whole.is_boxed:
                return Solution(Status.FAILED, message="a variable needs a bound")
            return Solution(Status.INFEASIBLE)
        if word != "UNKNOWN":  # Without a point, the response's bound may be a mere default.
            self._note(binding.point_of(response), response.best_objective_bound)
        if (x := self._x) is None:
            return Solution(Status.STOPPED, bound=self._bound)
        value = self._program.value(x)
        found = Solution(Status.STOPPED, x, value, min(self._bound, value))
        if word != "OPTIMAL":
            return found
        if value <= self._outside:
            return replace(found, status=Status.OPTIMAL)
        if self._outside == -math.inf and abs(x / self._whole.units).max() > BOX / 2:
            return Solution(Status.INFEASIBLE_OR_UNBOUNDED)
        return replace(found, status=Status.INACCURATE, message="a variable needs a bound")
