"""Small MIPs cut out of a stage's, on the user's solver."""

from dataclasses import replace

import numpy as np

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.core.recount import Tally
from cmp_pyomo.core.status import Status
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.interface import Refusal
from cmp_pyomo.engines.shape import Shape
from cmp_pyomo.engines.tools import Tools
from cmp_pyomo.solvers.factory import Choice
from cmp_pyomo.solvers.highs import Highs
from cmp_pyomo.solvers.plugin import Solution, Solver
from cmp_pyomo.solvers.program import Needs, Program

_GAP = 1e-6


def refusal(stage: Stage, shape: Shape, choice: Choice) -> Refusal | None:
    """Why no subproblems of this stage should be solved, if there is a reason."""
    if not shape.is_large_milp:
        return Refusal("the model is small, curved or continuous")
    if not choice.offers(Needs.of_spec(stage.spec, binaries=True)):
        return Refusal("no solver at hand takes its MIP")
    return None


class Subproblems:
    def __init__(self, board: Board, tools: Tools) -> None:
        self._board, self._choice = board, replace(tools.choice, tee=False)
        self.mip = board.shape.search_mip
        board.clock.charge(work.ARRAY_MIP(self.mip.pattern.nnz))

    def solver_for(self, program: Program, has_start: bool = False) -> Solver:
        solver = self._choice.create(program.needs)
        if isinstance(solver, Highs) and has_start:
            solver.keep_short()
        solver.load(program)
        return solver

    def takes(self, program: Program) -> bool:
        return self._choice.offers(program.needs)

    def solve(self, x: Vector, free: Mask, clock: Clock, has_start: bool = False) -> Solution:
        """With all but the `free` columns fixed as in `x`. Its point has all the columns."""
        mip, columns = self.mip, np.flatnonzero(free)
        clock.charge(work.SUBPROBLEM(mip.pattern.nnz, len(x)))
        program = mip.restricted(x, columns)
        if not self.takes(program):
            return Solution(Status.FAILED)
        start = x[columns] if has_start else None
        found = self.solver_for(program, has_start).solve(clock, start, _GAP)
        if found.x is None or found.status is Status.UNBOUNDED:
            return Solution(found.status)
        x = x.copy()
        x[columns] = np.where(mip.integer[columns], np.round(found.x), found.x)
        return Solution(found.status, x, float(mip.program.cost @ x))

    def offer(self, x: Vector, clock: Clock) -> Tally:
        """A binary of 1e-7 can open a row. If one has, the continuous columns are solved again."""
        board, mip, n = self._board, self.mip, self._board.shape.variables
        tally = board.offer(x[:n])
        is_worse = tally.breach is not None or (tally.violated > x[n:]).any()
        if is_worse and mip.continuous.any():
            again = self.solve(x, ~mip.integer, clock).x
            return tally if again is None else board.offer(again[:n])
        return tally
