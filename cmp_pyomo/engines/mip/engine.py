"""The MIP as an engine. It is the floor: what a user would write by hand, with a better M."""

from typing import ClassVar

import numpy as np

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.core.status import Status
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.interface import Fit, Refusal, Turn
from cmp_pyomo.engines.mip.solve import Exact, MipSolve, is_trusted
from cmp_pyomo.engines.shape import Shape
from cmp_pyomo.engines.tools import Tools
from cmp_pyomo.reductions.budget_bounds import budget_bounds
from cmp_pyomo.reductions.excess_bounds import is_too_large, plain_bounds, tightened
from cmp_pyomo.solvers.factory import Choice
from cmp_pyomo.solvers.program import Needs

_FIRST_BOUNDS = 0.15
"""The share of the stage for LPs on sides that have no M without one."""
_TIGHTENING, _LONGEST_TIGHTENING = 0.05, 0.25
"""The share of the stage, and the most seconds, for LPs that lower a finite M."""
_LONGEST_KNAPSACKS = 0.5
"""The most seconds for M from the budget."""
_PROBE = 0.15
"""The share of its one long turn in which it must come within reach, beside a search."""


def takes_mip(choice: Choice, spec: Spec, bounds: Vector | None = None) -> bool:
    """Whether the chosen solver takes the MIP, with indicators where `bounds` is infinite."""
    open_rows = spec.sides.row[:0] if bounds is None else spec.sides.row[np.isinf(bounds)]
    if np.isin(open_rows, list(spec.rows.curves)).any() and not spec.has_switches:
        return False  # An indicator constraint must be linear.
    return choice.offers(Needs.of_spec(spec, binaries=True, indicators=bool(len(open_rows))))


class Mip:
    name: ClassVar[str] = "mip"

    @classmethod
    def suits(cls, stage: Stage, shape: Shape, choice: Choice) -> Fit | Refusal:
        spec = stage.spec
        if not spec.is_convex or not takes_mip(choice, spec):
            return Refusal("the model is not known to be convex, or no solver at hand takes it")
        if shape.has_slow_steps:
            return Refusal("each node would take seconds")
        if shape.is_wide_fit:
            return Refusal("each node would fit the data exactly")
        if not spec.has_integers:
            return Fit(bounds=1.0, is_floor=True)
        # Each step of the others would be a MIP as well.
        return Fit(1.0, 1.0, replaces=("search", "tree"), is_floor=True)

    def __init__(self, stage: Stage, board: Board, tools: Tools) -> None:
        self._stage, self._board, self._tools = stage, board, tools
        self._stands_alone = stage.spec.has_integers
        """Whether it must find the points too."""
        self._private = board.shape.private_variables
        self._bounds = self._private.lowered(stage.spec, plain_bounds(stage))
        self._solve: MipSolve | None = None
        self._has_waited = self._takes_turns = False

    def advance(self, clock: Clock) -> Turn:
        if self._solve is None:
            if not self._stands_alone and self._root_work() > self._board.clock.left:
                return Turn.DONE
            if not (self._stands_alone or self._has_waited or self._is_plain()):
                return self._wait()  # An M from LPs is better, and finite, with a good cutoff.
            self._solve = self._prepare()
        if self._solve is None:
            return Turn.DONE
        if self._takes_turns:
            self._solve.advance(self._board.clock.share(at_most=self._turn_length(clock)))
            return Turn.DONE if self._solve.has_ended else Turn.WORKING
        if not self._has_waited:
            return self._wait()
        if self._stands_alone or self._passes_probe(self._solve, clock):
            self._solve.advance(clock)
        return Turn.DONE

    def _root_work(self) -> float:
        terms = self._stage.spec.objective.terms
        return work.QUADRATIC_MIP_ROOT(sum(t.matrix.nnz for t in terms if hasattr(t, "matrix")))

    def _wait(self) -> Turn:
        self._has_waited = True
        return Turn.WAITING

    def _turn_length(self, clock: Clock) -> float:
        """A long turn that it waited for need not be used up, now that it can pause."""
        length, self._has_waited = clock.left * (_PROBE if self._has_waited else 1.0), False
        return length

    def _is_plain(self) -> bool:
        return bool(np.isfinite(self._bounds).all()) and is_trusted(self._stage, self._bounds)

    def _prepare(self) -> MipSolve | None:
        stage, board, clock = self._stage, self._board, self._board.clock
        # A solver's presolve does as much for the M of an integer model, and sooner.
        if not (self._stands_alone and self._is_plain()):
            spare = clock.share(_TIGHTENING, _LONGEST_KNAPSACKS)
            self._bounds = budget_bounds(stage, self._bounds, board.shape.same_sides, spare)
            spare = clock.share(_TIGHTENING, _LONGEST_TIGHTENING)
            first = clock.share(_FIRST_BOUNDS)
            self._bounds = tightened(stage, self._bounds, board.value, first, spare)
        bounds = self._bounds
        if stage.spec.has_switches and not is_trusted(stage, bounds):
            bounds = np.where(bounds > 0, np.inf, bounds)  # The logic's tree derives its own M.
        if is_too_large(bounds) or not takes_mip(self._tools.choice, stage.spec, bounds):
            return None
        exact = Exact.big_m(stage, bounds, self._private)
        solve = MipSolve(board, self._tools, exact)
        self._takes_turns = solve.can_pause and exact.is_trusted
        return solve

    def _passes_probe(self, solve: MipSolve, clock: Clock) -> bool:
        is_stopped = solve.advance(clock.share(_PROBE)) is Status.STOPPED
        has_gained = solve.bound > self._board.first_bound and not self._board.is_settled
        return is_stopped and has_gained and self._board.is_within_reach(solve.bound)
