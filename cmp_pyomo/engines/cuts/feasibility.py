"""Whether some conditions of an integer model can hold: a MIP with no objective and no M."""

from dataclasses import replace

import numpy as np

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Mask
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.status import Status
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.cuts.nodes import Task
from cmp_pyomo.engines.mip.pausing import PausingSolve
from cmp_pyomo.engines.tools import Tools
from cmp_pyomo.solvers.highs import Highs
from cmp_pyomo.solvers.plugin import Solver
from cmp_pyomo.solvers.program import Program, without_objective
from cmp_pyomo.solvers.solution import Solution
from cmp_pyomo.solvers.units import with_rows_scaled_up

_ANY_POINT = 1e9
"""The gap at which a MIP stops at its first point."""


class IntegerFeasibility:
    """Each point goes to the board. That there is none is the solver's word."""

    def __init__(self, board: Board, tools: Tools) -> None:
        self._board, self._tools, self._spec = board, tools, board.stage.spec
        self._whole = without_objective(Program.of_spec(self._spec))

    def holds(self, kept: Mask, clock: Clock) -> bool | None:
        """By one solve. None where that did not settle it."""
        return self._verdict(self._loaded(kept).solve(clock, gap=_ANY_POINT))

    def settle(self, kept: Mask) -> Task[bool | None]:
        """Over as many turns as it takes."""
        board = self._board
        yield
        solver = self._loaded(kept)
        if not isinstance(solver, Highs):
            return (yield from self._by_restarts(solver))
        pausing = PausingSolve(solver, board.clock, None, _ANY_POINT)
        self._tools.on_exit.callback(pausing.close)
        while True:
            event = pausing.next_event((yield), None)
            if event is not None and event.solution is not None:
                return self._verdict(event.solution)
            if event is not None and event.x is not None:
                board.offer(event.x[: len(self._spec.variables)])

    def _by_restarts(self, solver: Solver) -> Task[bool | None]:
        length = work.HEAD_START(self._whole.matrix.nnz)
        while True:
            yield
            clock = self._board.clock.share(at_most=length)
            found = solver.solve(clock, gap=_ANY_POINT)
            if found.status is not Status.STOPPED or found.x is not None or not clock.expired:
                return self._verdict(found)
            length *= 2

    def _loaded(self, kept: Mask) -> Solver:
        whole, conditions = self._whole, self._spec.conditions
        reach = np.append(np.where(kept, 0.0, conditions.cap), 0.0)[conditions.of_row]
        ends = {"row_lower": whole.row_lower - reach, "row_upper": whole.row_upper + reach}
        curves = {row: curve for row, curve in whole.curves.items() if reach[row] < np.inf}
        program = with_rows_scaled_up(replace(whole, **ends, curves=curves))
        solver = self._tools.choice.create(program.needs)
        solver.load(program)
        self._board.clock.charge(work.ARRAY_MIP(program.matrix.nnz))
        return solver

    def _verdict(self, found: Solution) -> bool | None:
        if found.x is None:
            return False if found.status is Status.INFEASIBLE else None
        self._board.offer(found.x[: len(self._spec.variables)])
        return True
