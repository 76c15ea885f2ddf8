"""Ipopt: through cyipopt with exact sparse derivatives, or else through its executable."""

import shutil
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.constants import INFINITY
from cmp_pyomo.core.status import Status
from cmp_pyomo.solvers.ipopt_callbacks import Callbacks
from cmp_pyomo.solvers.output import muted
from cmp_pyomo.solvers.plugin import Solution, Solver
from cmp_pyomo.solvers.program import Program

_STATUS = {
    0: Status.OPTIMAL,
    6: Status.INACCURATE,  # A square system has a feasible point, which need not be the best.
    1: Status.INACCURATE,
    3: Status.INACCURATE,
    -1: Status.INACCURATE,  # Out of iterations.
    2: Status.INFEASIBLE,
    4: Status.INFEASIBLE_OR_UNBOUNDED,
    5: Status.STOPPED,
    -4: Status.STOPPED,
    -5: Status.STOPPED,  # Out of wall-clock time, from Ipopt 3.14 on.
}
_DEFAULTS = {
    "tol": 1e-9,
    "constr_viol_tol": 1e-8,
    # The default, 1e-8, is relative, and shows as a violation of a row with a large limit.
    "bound_relax_factor": 1e-11,
    # Before 3.14 the point is pushed back into its bounds at the end, which breaks rows.
    "honor_original_bounds": "no",
    "mu_strategy": "adaptive",
    "max_iter": 1000,
}
_DIVERGED, _BEYOND_DATA = 1e12, 1e6
"""A point has diverged at this size, and at this multiple of the largest limit in the data.

Ipopt's own 1e20 takes so long to reach that an unbounded LP runs out of iterations.
"""
_HAIR = 1e-10
"""The relative width that equalities get when there are as many as variables, or more.

Ipopt ignores the objective of a square system, and refuses a taller one, be its rows redundant.
"""


class Ipopt(Solver):
    name = "ipopt"
    classes = frozenset({"LP", "QP", "QCP", "NLP"})
    install = (
        "conda install -c conda-forge cyipopt; or, on Debian, apt install coinor-libipopt-dev "
        "liblapack-dev libblas-dev pkg-config and then pip install cyipopt"
    )

    @classmethod
    def missing(cls) -> str | None:
        found = find_spec("cyipopt") or shutil.which("ipopt")
        return None if found else "neither cyipopt nor the ipopt executable is installed"

    def optimize(self, clock: Clock, start: Vector | None, gap: float) -> Solution:
        """On a nonconvex Program every verdict is local. `StageRun.prove` takes none of them."""
        program = _acceptable(self.program)
        ends = (program.lower, program.upper, program.row_lower, program.row_upper)
        largest = max(np.abs(end[np.isfinite(end)]).max(initial=0.0) for end in ends)
        diverged = float(max(_DIVERGED, _BEYOND_DATA * largest))
        options = {**_DEFAULTS, "diverging_iterates_tol": diverged, **self.options}
        solve = self._in_process if find_spec("cyipopt") else self._through_executable
        solution = solve(program, options, clock, program.inner_point(start))
        if solution.duals is None:
            return solution
        return replace(solution, duals=solution.duals[: len(self.program.row_lower)])

    def _in_process(
        self, program: Program, options: Mapping[str, Any], clock: Clock, start: Vector
    ) -> Solution:
        import cyipopt

        callbacks = Callbacks(program, clock)
        ends = (program.lower, program.upper, program.row_lower, program.row_upper)
        m, n = program.matrix.shape
        problem = cyipopt.Problem(n, m, callbacks, *(np.clip(e, -INFINITY, INFINITY) for e in ends))
        quiet = {} if self.tee else {"print_level": 0, "sb": "yes"}
        for name, value in {**quiet, **options}.items():
            self._set(problem, name, value)
        x, info = problem.solve(start)
        each = work.IPOPT_ITERATIONS * self.iteration_work
        clock.charge(work.IPOPT(lines=callbacks.iterations) + callbacks.iterations * each)
        status = _STATUS.get(info["status"], Status.FAILED)
        if status is Status.OPTIMAL:
            value = program.value(x)
            return Solution(status, x, value, value, -info["mult_g"])
        if status is Status.INACCURATE:
            return Solution(status, x, program.value(x), message=info["status_msg"].decode())
        return Solution(status, message=info["status_msg"].decode())

    def _set(self, problem: Any, name: str, value: Any) -> None:
        """Ipopt takes no whole number for a real option, as in max_cpu_time=10."""
        for typed in (value, float(value)) if type(value) is int else (value,):
            with suppress(TypeError), muted(name in self.options):
                problem.add_option(name, typed)
                return
        raise self.bad_option(name)

    def _through_executable(
        self, program: Program, options: Mapping[str, Any], clock: Clock, start: Vector
    ) -> Solution:
        from cmp_pyomo.solvers.pyomo_plugin import pyomo_plugin

        inner = pyomo_plugin("ipopt")(options, self.tee)
        inner.load(program)
        return inner.optimize(clock, start, 0.0)


def _acceptable(program: Program) -> Program:
    """`program` with at least one row, and with fewer equalities than free variables."""
    lower, upper = program.row_lower, program.row_upper
    if not len(lower):
        empty, endless = sp.csr_array((1, len(program.cost))), np.array([np.inf])
        return replace(program, matrix=empty, row_lower=-endless, row_upper=endless)
    equal = lower == upper
    if not equal.any() or equal.sum() < (program.lower < program.upper).sum():
        return program
    hair = _HAIR * np.maximum(1.0, np.abs(np.where(equal, lower, 0.0))) * equal
    return replace(program, row_lower=lower - hair, row_upper=upper + hair)
