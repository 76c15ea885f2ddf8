"""One solve of an exact formulation, and what the board may take from it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Indices, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.constants import TIE
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.core.recount import Tally
from cmp_pyomo.core.scaling import power_of_two, row_sizes
from cmp_pyomo.core.status import Status
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.mip.pausing import PausingSolve
from cmp_pyomo.engines.tools import Tools
from cmp_pyomo.reductions.big_m import big_m_program
from cmp_pyomo.reductions.private_variables import PrivateVariables
from cmp_pyomo.solvers.highs import Highs
from cmp_pyomo.solvers.plugin import Solution
from cmp_pyomo.solvers.program import Program
from cmp_pyomo.solvers.units import with_rows_scaled_up

_OVERSHOOT = 1e-5
"""A bound further than this above a recounted point shows that the solver went wrong."""
_TRUSTED_M = 1e5
"""Beyond this M, for a unit of the row's size, a binary's tolerance opens the row so far that
solvers also cut off good points. Their point is still recounted, but their bound is not used."""
_SMALLEST_UNIT = 2.0**-20
"""A goal near zero is scaled up by no more than this, beside the size of its coefficients."""


@dataclass(frozen=True, eq=False)
class Exact:
    """A MIP with the optimum of a stage. Its first columns are the stage's variables."""

    program: Program
    binaries: Indices
    """The column that is 1 where each condition is dropped."""
    is_trusted: bool
    """Whether a solver's bound on it can be believed."""
    lift: Callable[[Tally], Vector | None] = lambda _: None
    """Gives a point of the program that is as good as a recounted one, if it can."""
    left_out: float = math.inf
    """A bound on the stage's points that the program lacks, if it is only a restriction."""
    polishes: bool = True
    """Whether an incumbent is solved again at once, and not only the last one at need."""

    @classmethod
    def big_m(
        cls, stage: Stage, bounds: Vector, private: PrivateVariables | None = None
    ) -> "Exact":
        """`private` is needed if it has lowered the `bounds`."""
        program, z = big_m_program(stage, bounds)

        def lift(tally: Tally) -> Vector | None:
            x = tally.x if private is None else private.at_rest(tally.x, tally.violated)
            has_auxiliaries = len(x) + len(z) < len(program.cost)
            return None if has_auxiliaries else np.concatenate([x, tally.violated])

        return cls(program, z, is_trusted(stage, bounds), lift)


def is_trusted(stage: Stage, bounds: Vector) -> bool:
    scaled = bounds / row_sizes(stage.spec.rows)[stage.spec.sides.row]
    return bool(scaled[np.isfinite(scaled)].max(initial=0.0) <= _TRUSTED_M)


class MipSolve:
    """It starts from the board's best point. On HiGHS it goes on from turn to turn, hands over
    each incumbent as it comes, and is told of better points from elsewhere."""

    def __init__(self, board: Board, tools: Tools, exact: Exact) -> None:
        self._board, self._tools, self._exact = board, tools, exact
        self._gap = board.settings.rel_gap / 4
        self._load()

    @property
    def can_pause(self) -> bool:
        return isinstance(self._solver, Highs)

    def advance(self, clock: Clock) -> Status:
        """STOPPED until the solve has ended. One that cannot pause starts again at each call."""
        solution = self._resume(clock) if self.can_pause else self._solve(clock)
        if solution is None:
            return Status.STOPPED
        board, unit = self._board, self._unit
        if solution.status is Status.UNBOUNDED:
            if self._exact.is_trusted and solution.x is not None:
                x = solution.x[: len(board.stage.spec.variables)]
                board.declare_unbounded(x, board.recount.of_solver_point(x).violated)
            return solution.status
        if solution.x is not None:
            self._take_point(solution.x, board.standings.grace())
        self._take_bound(math.inf if solution.status is Status.INFEASIBLE else solution.bound)
        self.has_ended = True
        if solution.status is Status.OPTIMAL and not board.is_settled and self._best_unit() < unit:
            self._load()  # The solver's absolute gap was wide beside a goal this small.
            return self.advance(clock)
        return solution.status

    def _load(self) -> None:
        board, program = self._board, self._exact.program
        self._solver, self._unit = self._tools.choice.create(program.needs), self._best_unit()
        self._told, self.has_ended = board.best, False
        self._pausing: PausingSolve | None = None
        self.bound = -math.inf
        """The best that this solve has proved."""
        searched = board.best is not None and not board.stage.spec.has_integers
        if isinstance(self._solver, Highs) and searched and self._start() is not None:
            self._solver.trust_start()
        self._solver.load(_scaled_up(program, self._unit))
        board.clock.charge(work.ARRAY_MIP(program.matrix.nnz))

    def _best_unit(self) -> float:
        """A solver's tolerances are absolute, so the goal is given to it at a size of 1 or more."""
        unit, size = self._board.stage.unit, abs(self._board.value)
        if not 0 < size < unit:
            return unit
        return max(float(power_of_two(np.array(size))), _SMALLEST_UNIT * unit)

    def _start(self) -> Vector | None:
        best = self._told = self._board.best
        return None if best is None else self._exact.lift(best)

    def _solve(self, clock: Clock) -> Solution:
        return self._solver.solve(clock, self._start(), self._gap)

    def _resume(self, clock: Clock) -> Solution | None:
        board = self._board
        if self._pausing is None:
            assert isinstance(self._solver, Highs)
            self._pausing = PausingSolve(self._solver, board.clock, self._start(), self._gap)
            self._tools.on_exit.callback(self._pausing.close)
            self._tools.runs_on = self._pausing.is_busy
        while True:
            is_news = board.best is not self._told and not self._pausing.is_running
            event = self._pausing.next_event(clock, self._start() if is_news else None)
            if event is None or event.solution is not None:
                return None if event is None else event.solution
            if event.x is not None:
                knows_best = board.best is self._told
                self._take_point(event.x, None)
                self._told = board.best if knows_best else self._told
            self._take_bound(event.bound)
            if event.x is None or clock.expired or board.is_settled:
                return None

    def _take_point(self, point: Vector, last_steps: Clock | None) -> None:
        """A binary of 1e-7 can open a row, so the point is solved again with its choice fixed.

        With integer variables that is a MIP too, and is done only at the end and only at need.
        """
        board, spec = self._board, self._board.stage.spec
        board.offer(point[: len(spec.variables)])
        claimed = self._unit * self._solver.program.value(point)
        falls_short = board.value > claimed + TIE * max(self._unit, abs(claimed))
        is_cheap = self._exact.polishes and not spec.has_integers
        if is_cheap or (falls_short and last_steps is not None):
            self._tools.polish(point[self._exact.binaries] > 0.5, last_steps)

    def _take_bound(self, scaled: float) -> None:
        """Unless a recounted point shows that the solver went wrong."""
        board, bound = self._board, min(self._unit * scaled, self._exact.left_out)
        is_refuted = bound > board.value + _OVERSHOOT * max(self._unit, abs(board.value))
        if self._exact.is_trusted and not is_refuted:
            self.bound = max(self.bound, bound)
            board.prove(min(bound, board.value))


def _scaled_up(program: Program, unit: float) -> Program:
    return replace(
        with_rows_scaled_up(program),
        cost=program.cost / unit,
        offset=program.offset / unit,
        terms=tuple(term.scaled(1 / unit) for term in program.terms),
    )


def solve_to_the_end(board: Board, tools: Tools, exact: Exact) -> bool:
    """Give it all of the stage's clock, and say whether that, or a limit of its own, ran out."""
    with tools.on_exit:
        solve = MipSolve(board, tools, exact)
        status = solve.advance(board.clock)
    is_stopped = status is Status.STOPPED and not board.is_settled
    if is_stopped:
        board.standings.stop_reason = board.clock.reason
    return is_stopped
