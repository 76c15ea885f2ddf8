"""Clarabel, an interior-point solver. Convex quadratic rows become second-order cones."""

from collections.abc import Mapping
from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Matrix, Vector, selector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.constants import INFINITY
from cmp_pyomo.core.least_change import dense_root
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.terms import Quadratic
from cmp_pyomo.solvers.plugin import Solution, Solver

_STATUS = {
    "Solved": Status.OPTIMAL,
    "AlmostSolved": Status.INACCURATE,
    "PrimalInfeasible": Status.INFEASIBLE,
    "DualInfeasible": Status.INFEASIBLE_OR_UNBOUNDED,
    "MaxTime": Status.STOPPED,
    "CallbackTerminated": Status.STOPPED,
}
_ATTEMPTS: tuple[dict[str, Any], ...] = (
    # Clarabel's tolerances are relative to the whole problem, and a recount's to one row.
    {"tol_feas": 1e-10, "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10},
    {},
    {"equilibrate_enable": False, "max_step_fraction": 0.9},
)
_STRICT = {"tol_infeas_rel": 1e-20}
"""Clarabel's own test of a ray depends on the data's units, and passes false ones near 1e6."""
_RAY_SLACK = 1e-6
"""How far a ray of length 1 may miss its cone, for rows of length 1."""
_REACH = 10.0
"""A proof of infeasibility must cover points this many times as large as any limit in the data."""


class Clarabel(Solver):
    name = "clarabel"
    classes = frozenset({"LP", "QP", "QCP"})
    module = "clarabel"
    install = "pip install clarabel"
    gives_rays = True

    def __init__(self, options: Mapping[str, Any] | None = None, tee: bool = False) -> None:
        super().__init__(options, tee)
        for name in self.options:  # Clarabel looks at some values only when it gets a problem.
            empty, settings = sp.csc_matrix((1, 1)), self._settings({}, only=name)
            try:
                cones = [clarabel.NonnegativeConeT(1)]
                clarabel.DefaultSolver(empty, np.zeros(1), empty, np.ones(1), cones, settings)
            except Exception as error:  # It raises nothing more specific.
                raise self.bad_option(name, str(error).rstrip(".")) from error

    def optimize(self, clock: Clock, start: Vector | None, gap: float) -> Solution:
        program = self.program
        matrix, sides, cones, to_rows = self._conic_form()
        hessian = sp.csc_matrix(sp.triu(program.hessian()))
        attempts, strict = list(_ATTEMPTS), dict[str, float]()
        while attempts:
            settings = self._settings({**attempts[0], **strict, "time_limit": clock.seconds_left})
            solver = clarabel.DefaultSolver(hessian, program.cost, matrix, sides, cones, settings)
            solver.set_termination_callback(lambda _: clock.out_of_time)
            found = solver.solve()
            size = matrix.nnz + hessian.nnz + 4 * solver.get_info().linsolver.nnzL
            clock.charge(work.CLARABEL(size * (2 + found.iterations)))
            status = _STATUS.get(str(found.status), Status.FAILED)
            if not _is_borne_out(status, found, matrix, sides, program.hessian()):
                status = Status.FAILED
                if not strict:
                    strict = _STRICT
                    continue
            if status not in (Status.FAILED, Status.INACCURATE):
                break
            del attempts[0]
        multipliers = to_rows @ np.array(found.z)
        if status is Status.INFEASIBLE:
            return Solution(status, ray=multipliers)
        if status not in (Status.OPTIMAL, Status.INACCURATE):
            return Solution(status, message=str(found.status))
        x = np.array(found.x)
        value = program.value(x)
        solved = status is Status.OPTIMAL
        bound = min(value, found.obj_val_dual + program.offset) if solved else -np.inf
        return Solution(status, x, value, bound, multipliers)

    def _settings(self, ours: Mapping[str, Any], only: str | None = None) -> Any:
        settings = clarabel.DefaultSettings()
        settings.verbose = self.tee
        theirs = self.options if only is None else {only: self.options[only]}
        for name, value in {**ours, **theirs}.items():
            try:
                setattr(settings, name, value)
            except (AttributeError, TypeError, ValueError, OverflowError) as error:
                raise self.bad_option(name) from error
        return settings

    def _conic_form(self) -> tuple[Matrix, Vector, list[Any], Matrix]:
        """A, b and the cones of b − Ax ∈ K, and the map from their duals to the rows' duals."""
        program = self.program
        m, n = program.matrix.shape
        whole = sp.vstack([program.matrix, selector(np.arange(n), n)], format="csr")
        lower = np.concatenate([program.row_lower, program.lower])
        upper = np.concatenate([program.row_upper, program.upper])
        flat = np.ones(m + n, dtype=bool)
        flat[list(program.curves)] = False
        equal = np.flatnonzero(flat & (lower == upper))
        above, below = (
            np.flatnonzero(flat & (lower < upper) & np.isfinite(e)) for e in (upper, lower)
        )
        pick = selector(np.concatenate([equal, above, below]), m + n)
        pick.data[len(equal) + len(above) :] = -1.0
        blocks = [pick @ whole]
        sides = [upper[equal], upper[above], -lower[below]]
        cones = [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(above) + len(below))]
        duals = [-pick]
        for row, curve in program.curves.items():
            sign, end = (1.0, upper[row]) if np.isfinite(upper[row]) else (-1.0, lower[row])
            if not np.isfinite(end):
                continue
            assert isinstance(curve, Quadratic)
            # ½‖Fx‖² <= u, with u = end − a·x, is ‖(u/r − r/2, Fx)‖ <= u/r + r/2 for any r > 0.
            root, r = _root(curve, sign, n), np.sqrt(max(1.0, abs(end)))
            line = whole[[row]] * (sign / r)
            blocks += [line, line, -root]
            sides += [sign * end / r + np.array([r, -r]) / 2, np.zeros(root.shape[0])]
            size = 2 + root.shape[0]
            cones.append(clarabel.SecondOrderConeT(size))
            duals.append(sp.csr_array(([-sign / r] * 2, ([0, 1], [row] * 2)), shape=(size, m + n)))
        to_rows = sp.csr_array(sp.vstack(duals).T)[:m]
        return sp.csc_matrix(sp.vstack(blocks)), np.concatenate(sides), cones, to_rows


def _is_borne_out(
    status: Status, found: Any, matrix: Matrix, sides: Vector, hessian: Matrix
) -> bool:
    """Whether a verdict of infeasible or of unbounded is borne out by its certificate.

    A point that has run off to infinity is no solution either, whatever its residuals.
    """
    if status is Status.INFEASIBLE:
        # zᵀ(b − Ax) >= 0 at every feasible x, which fails wherever |x| < −bᵀz / |Aᵀz|.
        z = np.array(found.z)
        reach = _REACH * max(1.0, np.abs(sides).max(initial=0.0))
        return bool(reach * np.abs(matrix.T @ z).sum() < -(sides @ z))
    if status is Status.INFEASIBLE_OR_UNBOUNDED:
        ray = np.array(found.x)
        slack = _RAY_SLACK * np.abs(ray).max()
        misses = ((matrix, matrix @ ray + np.array(found.s)), (hessian, hessian @ ray))
        return all((np.abs(miss) <= slack * _lengths(part)).all() for part, miss in misses)
    return status is Status.STOPPED or bool(np.abs(found.x).max() < INFINITY)


def _lengths(matrix: Matrix) -> Vector:
    """The rows' 1-norms, or 1 for an empty row."""
    lengths = abs(matrix) @ np.ones(matrix.shape[1])
    return np.where(lengths > 0, lengths, 1.0)


def _root(curve: Quadratic, sign: float, width: int) -> Matrix:
    """F with FᵀF = sign · Q."""
    matrix = sign * curve.matrix
    if matrix.count_nonzero() == np.count_nonzero(matrix.diagonal()):
        local = sp.diags_array(np.sqrt(matrix.diagonal()))
    else:
        local = sp.csr_array(dense_root(matrix.toarray()))
    return sp.csr_array(local @ selector(curve.columns, width))
