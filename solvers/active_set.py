"""Our active-set method as a plugin. It takes over small problems that other solvers get wrong."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.least_change import dense_root
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.verdicts import is_feasible
from cmp_pyomo.kernels import active_set
from cmp_pyomo.solvers.highs import Highs
from cmp_pyomo.solvers.plugin import Solution, Solver

MOST_COLUMNS = 400
"""Each iteration takes the singular values of a dense matrix of this width."""
_MOST_ENTRIES = 4_000_000


class ActiveSet(Solver):
    """It is not offered by name: it needs a good start, and only small problems suit it."""

    name = "active set"
    classes = frozenset({"LP", "QP"})
    _takes_squares = True

    def optimize(self, clock: Clock, start: Vector | None, gap: float) -> Solution:
        program, problem = self.program, self._convex()
        assert problem is not None
        (m, n), squares = program.matrix.shape, problem.coefficients.squares
        hinges = [each for each in squares if each.hinged]
        extra = sum(len(each.root) for each in hinges)
        entries = (m + sum(len(each.root) for each in squares)) * (n + extra)
        if program.curves or n + extra > MOST_COLUMNS or entries > _MOST_ENTRIES:
            return Solution(Status.FAILED, message="it is too large for the active-set method")
        if start is None or not is_feasible(problem, start):
            finder = Highs()
            finder.load(replace(program, cost=np.zeros(n), terms=()))
            found = finder.optimize(clock, None, gap)
            if found.status is not Status.OPTIMAL or found.x is None:
                return found
            start = found.x

        # Each hinge gets a variable s >= root · (row − target), whose square is in the objective.
        plain = [each for each in squares if not each.hinged]
        roots = [each.root[:, None] * _dense(each.matrix) for each in plain]
        roots.append(dense_root(program.hessian().toarray()))
        root = _dense(sp.block_diag([np.vstack(roots), np.eye(extra)]))
        target = np.concatenate([np.zeros(0), *(each.root * each.target for each in plain)])
        rows = [_dense(program.matrix), *(e.root[:, None] * _dense(e.matrix) for e in hinges)]
        slacks, endless = -np.eye(m + extra, extra, -m), np.full(extra, np.inf)
        limits = [each.root * each.target for each in hinges]
        try:
            status, x, duals = active_set.minimise(
                root,
                np.pad(target, (0, len(root) - len(target))),
                np.pad(program.cost, (0, extra)),
                np.hstack([np.vstack(rows), slacks]),
                np.concatenate([program.lower, -endless, program.row_lower, -endless]),
                np.concatenate([program.upper, endless, program.row_upper, *limits]),
                np.concatenate([start, *(each.residual(start) for each in hinges)]),
                clock,
            )
        except np.linalg.LinAlgError as error:
            return Solution(Status.FAILED, message=str(error))
        duals = None if duals is None else duals[:m]
        return Solution(status, x[:n], program.value(x[:n]), duals=duals)


def _dense(matrix: Vector) -> Vector:
    return np.asarray(sp.csr_array(matrix).toarray() if sp.issparse(matrix) else matrix)
