"""Ipopt: through cyipopt with exact sparse derivatives, or else through its executable."""

import shutil
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.constants import INFINITY
from cmp_pyomo.solvers.plugin import Solution, Solver, Status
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

        callbacks = _Callbacks(program, clock)
        ends = (program.lower, program.upper, program.row_lower, program.row_upper)
        m, n = program.matrix.shape
        problem = cyipopt.Problem(n, m, callbacks, *(np.clip(e, -INFINITY, INFINITY) for e in ends))
        quiet = {} if self.tee else {"print_level": 0, "sb": "yes"}
        for name, value in {**quiet, **options}.items():
            self._set(problem, name, value)
        x, info = problem.solve(start)
        clock.charge(2e-3 + callbacks.iterations * (5e-4 + 100 * self.iteration_work))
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
            with suppress(TypeError), _muted(name in self.options):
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


def _muted(needed: bool) -> AbstractContextManager[Any]:
    """Ipopt complains of an option on standard output, where it would spoil a user's JSON."""
    if not needed:
        return nullcontext()
    from pyomo.common.tee import capture_output

    return capture_output(capture_fd=True)  # type: ignore[no-any-return]


def _acceptable(program: Program) -> Program:
    """`program` with at least one row, and with fewer equalities than free variables."""
    lower, upper = program.row_lower, program.row_upper
    if not len(lower):
        free = {"row_lower": np.array([-np.inf]), "row_upper": np.array([np.inf])}
        return replace(program, matrix=sp.csr_array((1, len(program.cost))), **free)  # type: ignore[arg-type]
    equal = lower == upper
    if not equal.any() or equal.sum() < (program.lower < program.upper).sum():
        return program
    hair = _HAIR * np.maximum(1.0, np.abs(np.where(equal, lower, 0.0))) * equal
    return replace(program, row_lower=lower - hair, row_upper=upper + hair)


class _Callbacks:
    """The functions that cyipopt calls, under the names that it looks for."""

    def __init__(self, program: Program, clock: Clock) -> None:
        self._program, self._clock = program, clock
        self.iterations = 0
        self._linear = program.matrix.tocoo()
        curves: Mapping[int, Any] = program.curves
        rows = [self._linear.row, *(np.full(len(c.columns), i) for i, c in curves.items())]
        columns = [self._linear.col, *(curve.columns for curve in curves.values())]
        self._jacobian = _Pattern(np.concatenate(rows), np.concatenate(columns))
        self._curved = [*program.terms, *curves.values()]
        x = program.inner_point()
        blocks = [(term.columns, sp.coo_array(term.hessian(x))) for term in self._curved]
        empty = np.zeros(0, dtype=np.int64)
        i = np.concatenate([empty, *(columns[block.row] for columns, block in blocks)])
        j = np.concatenate([empty, *(columns[block.col] for columns, block in blocks)])
        self._lower_half = i >= j
        self._hessian = _Pattern(i[self._lower_half], j[self._lower_half])

    def objective(self, x: Vector) -> float:
        return self._program.value(x)

    def gradient(self, x: Vector) -> Vector:
        gradient = self._program.cost.copy()
        for term in self._program.terms:
            gradient[term.columns] += term.gradient(x)
        return gradient

    def constraints(self, x: Vector) -> Vector:
        values: Vector = self._program.matrix @ x
        for row, curve in self._program.curves.items():
            values[row] += curve.value(x)
        return values

    def jacobianstructure(self) -> tuple[Indices, Indices]:
        return self._jacobian.places

    def jacobian(self, x: Vector) -> Vector:
        slopes = (curve.gradient(x) for curve in self._program.curves.values())
        return self._jacobian.add_up(np.concatenate([self._linear.data, *slopes]))

    def hessianstructure(self) -> tuple[Indices, Indices]:
        return self._hessian.places

    def hessian(self, x: Vector, multipliers: Vector, factor: float) -> Vector:
        factors = [factor] * len(self._program.terms) + [
            multipliers[i] for i in self._program.curves
        ]
        blocks = (f * term.hessian(x).data for f, term in zip(factors, self._curved, strict=True))
        return self._hessian.add_up(np.concatenate([np.zeros(0), *blocks])[self._lower_half])

    def intermediate(self, *_: Any) -> bool:
        self.iterations += 1
        return not self._clock.out_of_time


class _Pattern:
    """A fixed sparsity pattern in which a place may be named more than once."""

    def __init__(self, rows: Indices, columns: Indices) -> None:
        places, self._slot = np.unique(
            np.column_stack([rows, columns]), axis=0, return_inverse=True
        )
        # Ipopt rejects a pattern with no entry.
        self.places = tuple(places.T) if len(places) else (np.zeros(1, dtype=np.int64),) * 2

    def add_up(self, values: Vector) -> Vector:
        return np.bincount(self._slot.ravel(), values, len(self.places[0])).astype(float)
