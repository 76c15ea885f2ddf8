"""HiGHS, through one persistent model that re-solves warm."""

import math
from collections.abc import Mapping
from typing import Any, Protocol

import highspy
import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Indices, Matrix, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.errors import SolverError
from cmp_pyomo.core.status import Status
from cmp_pyomo.solvers.plugin import Solution, Solver
from cmp_pyomo.solvers.program import Program

_MODEL = highspy.HighsModelStatus
_STATUS = {
    _MODEL.kOptimal: Status.OPTIMAL,
    _MODEL.kInfeasible: Status.INFEASIBLE,
    _MODEL.kUnbounded: Status.UNBOUNDED,
    _MODEL.kUnboundedOrInfeasible: Status.INFEASIBLE_OR_UNBOUNDED,
    _MODEL.kTimeLimit: Status.STOPPED,
    _MODEL.kIterationLimit: Status.STOPPED,
    _MODEL.kSolutionLimit: Status.STOPPED,
    _MODEL.kInterrupt: Status.STOPPED,
    _MODEL.kObjectiveBound: Status.STOPPED,
    _MODEL.kObjectiveTarget: Status.STOPPED,
}
_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4
_NO_LIMIT = 2**31 - 1
_DEFAULTS = {
    "small_matrix_value": 1e-12,  # The default drops coefficients below 1e-9 in silence.
    "mip_feasibility_tolerance": 1e-7,  # The default equals our own tolerance.
    "qp_regularization_value": 1e-10,  # The default moves the answer in its sixth digit.
}
_SLOW_ITERATION = 1e-4
"""From this work an iteration, a callback that listens for Ctrl-C costs next to nothing."""
_CYCLING = 50
"""A solve that takes this many iterations for each row and column is going in circles."""
_STALL_SECONDS, _STALL_SWEEPS, _RETRY = 5.0, 5.0, 0.25
"""On a nearly singular LP the simplex method can stall without counting iterations. It has failed
after these seconds plus the time of so many iterations for each row and column; a retry gets a
share of that."""
_MIP_SECONDS, _MIP_OVERRUN = 2.0, 5.0
"""A MIP can run far longer than the work that it is charged, so the clock stops it after these
seconds plus this many for each unit of work that it was given."""


def forget_threads() -> None:
    """HiGHS refuses any `threads` but that of the first solve in this thread, until it is reset."""
    highspy.Highs.resetGlobalScheduler(True)


class Monitor(Protocol):
    """Follows a MIP while HiGHS solves it."""

    def found(self, x: Vector) -> None:
        """HiGHS has a new incumbent."""

    def suggestion(self) -> Vector | None:
        """A better point from elsewhere, if there is a new one."""

    def checkpoint(self, bound: float) -> bool:
        """HiGHS can wait here for as long as this takes. True stops it."""


class _Watch:
    """What HiGHS calls as it works. Python handles Ctrl-C only while it runs, as it does here.

    A MIP checks its limits at the same places in every run, so they also measure its work.
    """

    def __init__(self) -> None:
        self.clock, self.work, self._nodes = Clock(), 0.0, 0
        self.monitor: Monitor | None = None

    def check_time(self, event: Any) -> None:
        event.interrupt(self.clock.out_of_time)

    def check_work(self, event: Any) -> None:
        nodes = event.data_out.mip_node_count  # It may get through many between two checks.
        self.clock.charge(self.work * max(1, nodes - self._nodes))
        self._nodes = nodes
        stop = self.monitor is not None and self.monitor.checkpoint(event.data_out.mip_dual_bound)
        event.interrupt(stop or self.clock.expired)

    def hand_over(self, event: Any) -> None:
        if self.monitor is not None:
            self.monitor.found(np.array(event.data_out.mip_solution))

    def take_over(self, event: Any) -> None:
        if self.monitor is not None and (x := self.monitor.suggestion()) is not None:
            event.data_in.setSolution(x)


class Highs(Solver):
    name = "highs"
    classes = frozenset({"LP", "QP", "MILP"})
    module = "highspy"
    install = "pip install highspy"
    warm = True
    gives_rays = True

    def __init__(self, options: Mapping[str, Any] | None = None, tee: bool = False) -> None:
        super().__init__(options, tee)
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        self._highs.setOptionValue("output_flag", tee)
        self._set: dict[str, Any] = {}
        self._watch = _Watch()
        self._check_effort: float = work.HIGHS_CHECK_ITERATIONS
        self._listening = False
        for name, value in self.options.items():
            try:
                refused = self._highs.setOptionValue(name, value) == highspy.HighsStatus.kError
            except TypeError:
                refused = True
            if refused:
                raise self.bad_option(name)
        self.prefer(**_DEFAULTS)

    def prefer(self, **options: Any) -> None:
        """Set options, unless the user has set them."""
        for name, value in options.items():
            if name not in self.options and self._set.get(name) != value:
                self._set[name] = value
                self._highs.setOptionValue(name, value)

    def report_to(self, monitor: Monitor) -> None:
        """Let `monitor` follow the MIPs that are solved from now on."""
        self._watch.monitor = monitor
        self._highs.cbMipImprovingSolution.subscribe(self._watch.hand_over)
        self._highs.cbMipUserSolution.subscribe(self._watch.take_over)

    def abandon(self) -> None:
        """From another thread: stop at the next look at the time, which presolve takes too."""
        self._highs.setOptionValue("time_limit", 0.0)

    def trust_start(self) -> None:
        """The MIP's start is as good as HiGHS's heuristics find; without them it proves sooner."""
        heuristics = ("rins", "rens", "root_reduced_cost", "feasibility_jump")
        self.prefer(
            mip_heuristic_effort=0.0, **{f"mip_heuristic_run_{h}": False for h in heuristics}
        )
        self._check_effort = work.HIGHS_CHECK_ITERATIONS / 4

    def keep_short(self) -> None:
        """The MIP has a start and a fraction of a second: leave out what pays only later."""
        self.trust_start()
        self.prefer(mip_allow_restart=False, mip_pscost_minreliable=0)
        self._check_effort = work.HIGHS_CHECK_ITERATIONS  # Most of it is cuts at the root.

    def load(self, program: Program) -> None:
        super().load(program)
        program = self.program
        matrix, n = program.matrix, len(program.cost)
        self._is_mip, self._is_cold, self._bounds_moved = program.has_integers, True, True
        self._iteration_work = self.iteration_work
        integer = np.zeros(n) if program.integer is None else program.integer
        self._check(
            self._highs.passModel(
                n,
                matrix.shape[0],
                matrix.nnz,
                int(highspy.MatrixFormat.kRowwise),
                1,
                program.offset,
                program.cost,
                program.lower,
                program.upper,
                program.row_lower,
                program.row_upper,
                matrix.indptr,
                matrix.indices,
                matrix.data,
                integer.astype(np.int32),
            )
        )
        if program.terms:
            half = sp.csc_array(sp.tril(program.hessian()))
            triangular = int(highspy.HessianFormat.kTriangular)
            parts = half.indptr, half.indices, half.data
            self._check(self._highs.passHessian(n, half.nnz, triangular, *parts))
        limit = min(_NO_LIMIT, 10_000 + _CYCLING * sum(matrix.shape))
        simplex_only = not (
            self._is_mip or program.terms or self.options.keys() & {"solver", "time_limit"}
        )
        sweep = sum(matrix.shape) * self._iteration_work
        self._stall = _STALL_SECONDS + _STALL_SWEEPS * sweep if simplex_only else math.inf
        self.prefer(qp_iteration_limit=limit)
        self.prefer(simplex_iteration_limit=_NO_LIMIT if self._is_mip else limit)
        if self._is_mip or self._iteration_work > _SLOW_ITERATION:
            self._listen()

    def set_costs(self, columns: Indices, costs: Vector) -> None:
        super().set_costs(columns, costs)
        self._check(self._highs.changeColsCost(len(columns), columns, costs))

    def set_bounds(self, columns: Indices, lower: Vector, upper: Vector) -> None:
        super().set_bounds(columns, lower, upper)
        self._bounds_moved = True
        self._check(self._highs.changeColsBounds(len(columns), columns, lower, upper))

    def set_row_bounds(self, rows: Indices, lower: Vector, upper: Vector) -> None:
        super().set_row_bounds(rows, lower, upper)
        self._bounds_moved = True
        self._check(self._highs.changeRowsBounds(len(rows), rows, lower, upper))

    def add_rows(self, matrix: Matrix, lower: Vector, upper: Vector) -> None:
        super().add_rows(matrix, lower, upper)
        self._bounds_moved = True
        rows = sp.csr_array(matrix)
        parts = rows.indptr, rows.indices, rows.data
        self._check(self._highs.addRows(len(lower), lower, upper, rows.nnz, *parts))

    def optimize(self, clock: Clock, start: Vector | None, gap: float) -> Solution:
        self._watch.clock = clock
        if self._is_mip:
            return self._solve_mip(clock, start, gap)
        # After a change of costs alone the last point is still feasible, which suits the primal.
        self.prefer(simplex_strategy=_DUAL_SIMPLEX if self._bounds_moved else _PRIMAL_SIMPLEX)
        self.prefer(presolve="choose" if self._is_cold else "off")
        status = self._run(clock)
        doubted = self._is_cold and status not in (Status.OPTIMAL, Status.STOPPED)
        if status is Status.FAILED or doubted:
            # Presolve gives no ray and is sometimes wrong, and a bad basis is best forgotten.
            self._highs.clearSolver()
            self.prefer(presolve="off", simplex_strategy=_DUAL_SIMPLEX)
            status = self._run(clock, _RETRY if status is Status.FAILED else 1.0)
        if status is Status.FAILED and not self.program.terms:
            self._highs.clearSolver()
            self.prefer(presolve="choose", simplex_strategy=_PRIMAL_SIMPLEX)
            status = self._run(clock, _RETRY)
        self._is_cold, self._bounds_moved = False, status is not Status.OPTIMAL
        return self._continuous_solution(status)

    def _run(self, clock: Clock, patience: float = 1.0) -> Status:
        highs = self._highs
        if clock.out_of_time:
            return Status.STOPPED
        own = float(self.options.get("time_limit", math.inf))
        seconds = min(clock.seconds_left, patience * self._stall, own)
        if self._is_mip:
            seconds = min(seconds, _MIP_SECONDS + _MIP_OVERRUN * clock.work_left)
        # An LP's time adds up over the solves of one object; a MIP's starts afresh.
        highs.setOptionValue("time_limit", seconds + (0.0 if self._is_mip else highs.getRunTime()))
        if highs.run() == highspy.HighsStatus.kError and "threads" in self.options:
            forget_threads()
            highs.run()
        iterations = 0 if self._is_mip else self._count("simplex_iteration_count")
        if self.program.terms:
            iterations += self._count("qp_iteration_count")
        clock.charge(
            work.HIGHS_RUN + (work.HIGHS_RUN_ITERATIONS + iterations) * self._iteration_work
        )
        found = highs.getModelStatus()
        if found == _MODEL.kTimeLimit and seconds == patience * self._stall:
            clock.charge(seconds)
            return Status.FAILED
        if found == _MODEL.kTimeLimit and self._is_mip and clock.work_left < math.inf:
            clock.charge(clock.work_left)
        if found == _MODEL.kIterationLimit and not any(
            "iteration" in name for name in self.options
        ):
            return Status.FAILED
        return _STATUS.get(found, Status.FAILED)

    def _count(self, name: str) -> int:
        """After a failed solve, highspy hands back whatever was in memory."""
        status, count = self._highs.getInfoValue(name)
        return int(count) if status == highspy.HighsStatus.kOk else len(self.program.cost)

    def _continuous_solution(self, status: Status) -> Solution:
        highs = self._highs
        if status is Status.OPTIMAL:
            found, value = highs.getSolution(), highs.getObjectiveValue()
            m, n = len(self.program.row_lower), len(self.program.cost)
            x, duals = np.fromiter(found.col_value, float, n), np.fromiter(found.row_dual, float, m)
            return Solution(status, x, value, value, duals)
        if status is Status.INFEASIBLE and not self.program.terms:
            # Asked for a ray that it does not hold, HiGHS solves again, with no time limit.
            exists = highs.getDualRayExist()[1]
            return Solution(status, ray=np.array(highs.getDualRay()[2]) if exists else None)
        point = self._feasible_point()
        if status is Status.UNBOUNDED and (point is None or self.program.terms):
            return Solution(Status.INFEASIBLE_OR_UNBOUNDED)
        return Solution(status, point, message=highs.modelStatusToString(highs.getModelStatus()))

    def _solve_mip(self, clock: Clock, start: Vector | None, gap: float) -> Solution:
        highs = self._highs
        self.prefer(mip_rel_gap=gap, mip_abs_gap=gap, presolve="choose")
        self._watch.work = self._iteration_work * self._check_effort
        if start is not None:
            highs.setSolution(len(start), np.arange(len(start)), start)
        status = self._run(clock)
        if status is Status.FAILED:
            self.prefer(presolve="off")
            status = self._run(clock)
        clock.charge(work.HIGHS_MIP + work.HIGHS_MIP_ITERATIONS * self._iteration_work)
        if status in (Status.UNBOUNDED, Status.INFEASIBLE_OR_UNBOUNDED):
            return Solution(Status.INFEASIBLE_OR_UNBOUNDED)
        x = None if status is Status.INFEASIBLE else self._feasible_point()
        ran = status is Status.OPTIMAL or (status is Status.STOPPED and highs.getInfo().valid)
        bound = highs.getInfo().mip_dual_bound if ran else -math.inf
        value = math.nan if x is None else self.program.value(x)
        message = highs.modelStatusToString(highs.getModelStatus())
        return Solution(status, x, value, bound, message=message)

    def _unbounded_direction(self) -> Vector | None:
        exists = self._highs.getPrimalRayExist()[1]
        return np.array(self._highs.getPrimalRay()[2]) if exists else None

    def _feasible_point(self) -> Vector | None:
        feasible = int(highspy.SolutionStatus.kSolutionStatusFeasible)
        if self._highs.getInfo().primal_solution_status != feasible:
            return None
        return np.array(self._highs.getSolution().col_value)

    def _listen(self) -> None:
        if not self._listening:
            self._listening = True
            self._highs.cbSimplexInterrupt.subscribe(self._watch.check_time)
            self._highs.cbIpmInterrupt.subscribe(self._watch.check_time)
            self._highs.cbMipInterrupt.subscribe(self._watch.check_work)

    def _check(self, status: Any) -> None:
        if status == highspy.HighsStatus.kError:
            raise SolverError(
                "HiGHS refused the model's numbers. Rescale the model so that its coefficients "
                "are below 1e15, and its costs and bounds below 1e20."
            )
