"""The proof on the tableau kernel: passes of a depth-first tree, toward the best value.

With prices, a pass minimises the goal itself. With budgets alone it turns the question round: it
holds the objective under the target, and minimises the share of the budgets that is used. That
closes the same nodes as the big-M relaxation with its budget row, and needs no multiplier for it.
"""

import math
from typing import ClassVar

import numpy as np

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.interface import Fit, Refusal, Turn
from cmp_pyomo.engines.shape import Shape
from cmp_pyomo.engines.tableau.fit import kernel_delay, refusal
from cmp_pyomo.engines.tableau.passes import Passes
from cmp_pyomo.engines.tableau.root import Root
from cmp_pyomo.engines.tableau.subtrees import Question, Subtrees
from cmp_pyomo.engines.tools import Tools
from cmp_pyomo.kernels.tableau.form import form_of
from cmp_pyomo.kernels.tableau.layout import FAR, FINISHED, NEAR, POINT, STUCK
from cmp_pyomo.kernels.tableau.workspace import TABLEAU
from cmp_pyomo.solvers.factory import Choice

_OVER_BUDGET = 1e-9
"""A node is closed when it must use this much more of the budgets than there is."""
_NEAR_PROOF = 5.0
"""With no time limit, a proof is near if it should take at most this many times the allowance."""


class TableauTree:
    name: ClassVar[str] = "tableau tree"

    @classmethod
    def suits(cls, stage: Stage, shape: Shape, choice: Choice) -> Fit | Refusal:
        return refusal(stage, shape) or Fit(
            bounds=0.5 if stage.counts_only else 3.0,
            replaces=("tree",),
            is_quick=True,
            takes_workers=not stage.counts_only,
            kernel=TABLEAU,
            kernel_delay=kernel_delay(stage, shape),
        )

    def __init__(self, stage: Stage, board: Board, tools: Tools) -> None:
        self._stage, self._board, self._tools = stage, board, tools
        self._by_budgets = not stage.price[stage.open].any()
        self._near = _NEAR_PROOF * board.clock.work_left
        self._passes: Passes | None = None
        self._target: float | None = None
        """That of the pass under way."""
        self._form = form = form_of(stage)
        board.clock.charge(work.TABLEAU_FORM(board.shape.rows * board.shape.variables))
        if form is not None:
            self._root = Root(form, self._by_budgets)
            self._subtrees = Subtrees(self._root.form, tools.pool, tools.on_exit)

    def advance(self, clock: Clock) -> Turn:
        board = self._board
        if self._form is None:
            return Turn.DONE
        if not self._root.prepare(clock):
            return Turn.WORKING
        while not (clock.expired or board.is_settled):
            if self._target is None:
                self._begin_pass(self._root.node)
            assert self._target is not None
            self._target = min(self._target, self._cutoff)
            status = self._subtrees.explore(self._question(self._target), clock)
            if status == STUCK or (status == POINT and not self._takes_point(self._target)):
                return Turn.DONE
            if not self._goes_on(self._target, status == FINISHED):
                return Turn.DONE
        return Turn.CLOSING if self._remaining < self._affordable else Turn.WORKING

    @property
    def _cutoff(self) -> float:
        return math.inf if self._board.best is None else self._board.cutoff

    @property
    def _affordable(self) -> float:
        clock, pool = self._board.clock, self._tools.pool
        own = clock.seconds_left if clock.is_timed else self._near
        return own * (1 + (pool.size if pool else 0))

    @property
    def _remaining(self) -> float:
        """The tree's own estimate. A pass that is overdue should take as long again."""
        if self._passes is None or self._board.best is None:
            return math.inf
        expected, done = self._passes.expected(self._cutoff), self._subtrees.work
        return max(expected - done, done)

    def _begin_pass(self, root: Vector) -> None:
        board, cutoff = self._board, self._cutoff
        if self._passes is None and cutoff < math.inf:
            self._passes = Passes(board.bound, self._stage.grain)
        passes = self._passes
        self._target = passes.next_target(cutoff, self._affordable) if passes else cutoff
        self._subtrees.begin(root)

    def _goes_on(self, target: float, is_finished: bool) -> bool:
        """End the pass if it is finished, or has aimed too high."""
        passes, done = self._passes, (target, self._subtrees.work, self._subtrees.explored)
        if is_finished:
            if target < math.inf or self._by_budgets:
                self._board.prove(target)
            if passes:
                passes.finish(*done)
        if is_finished or (passes.gives_up(*done) if passes else target < math.inf):
            self._target, self._subtrees.work = None, 0.0
        return not (is_finished and target >= self._cutoff)

    def _question(self, target: float) -> Question:
        form, space = self._root.form, self._subtrees.space
        own = target - self._stage.spec.objective.constant
        if not self._by_budgets:
            return Question(min(own / form.goal_unit, FAR * NEAR), 0, 0.0)
        limit = own / form.goal_row_unit
        return Question(form.room + _OVER_BUDGET * (1 + form.room), space.width, limit)

    def _takes_point(self, target: float) -> bool:
        """Offer the node's point. False if the recount leaves the node as open as it was."""
        board, activity = self._board, self._subtrees.space.activity
        x = self._root.form.point(activity)
        is_far = np.abs(activity[: len(x)]).max() >= FAR / 2
        tally = board.recount(x) if is_far else board.offer(x)
        if self._by_budgets or not self._cutoff < target:
            self._tools.polish(tally.violated | self._stage.free)
        return self._cutoff < target or board.is_settled
