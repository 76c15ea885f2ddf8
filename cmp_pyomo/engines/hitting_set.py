"""A bound on a count with no M: every conflict must lose a condition.

So the cheapest set that meets all the conflicts found so far is a lower bound. If the model is
feasible without that set, it is the answer; if not, there is a new conflict.
"""

import math
from typing import ClassVar

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.conflicts.deletion import deletion_filter
from cmp_pyomo.core.arrays import Indices, Mask
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.step import Step, StepResult
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.interface import Fit, Refusal, Turn
from cmp_pyomo.engines.shape import Shape
from cmp_pyomo.engines.tools import Tools
from cmp_pyomo.solvers.factory import Choice
from cmp_pyomo.solvers.highs import Highs
from cmp_pyomo.solvers.program import Program

_MOST_DOUBTS = 20
"""After so many sets on which the solver could not decide, it is not going to."""


class HittingSet:
    """For a stage that only counts. Its conflicts go to the board's pool, and it uses all there."""

    name: ClassVar[str] = "hitting set"

    @classmethod
    def suits(cls, stage: Stage, shape: Shape, choice: Choice) -> Fit | Refusal:
        if not stage.counts_only or not stage.spec.is_convex:
            return Refusal("it needs a goal that only counts, on a convex model")
        if shape.has_few_conditions:
            return Refusal("so few conditions are quicker to branch on")
        return Fit(bounds=2.0, replaces=("tree",))

    def __init__(self, stage: Stage, board: Board, tools: Tools) -> None:
        self._stage, self._board, self._tools = stage, board, tools
        self._conflicts: list[Indices] = []
        """Those of the pool, less the members that no budget affords."""
        self._hits = np.zeros(len(stage.price))
        self._dropped: Mask | None = stage.free.copy()
        """A set that meets every conflict so far; None when the cheapest is due."""
        self._packed: float | None = stage.spec.objective.constant
        """The first pass drops whole conflicts, which are then disjoint: their prices add up."""
        self._doubted: list[Indices] = []
        self._is_fresh, self._is_finished = True, False

    def advance(self, clock: Clock) -> Turn:
        while not (self._is_finished or clock.expired or self._board.is_settled):
            if self._dropped is None:
                self._dropped, self._packed = self._cheapest(clock), None
            else:
                self._extend(self._dropped, clock)
        return Turn.DONE if self._is_finished else Turn.WORKING

    def _extend(self, dropped: Mask, clock: Clock) -> None:
        """Find one more conflict and meet it greedily, which is far cheaper than the MIP."""
        board, stage = self._board, self._stage
        # An LP that the end of a turn cuts short goes on at the next. A MIP would start again.
        result = self._hold(~dropped, board.clock if stage.spec.has_integers else clock)
        if result.status is Status.STOPPED and clock.out_of_time:
            return
        if result.status is not Status.INFEASIBLE:
            if result.x is not None:
                board.offer(result.x)
            self._dropped = None
            if self._is_fresh and not board.is_settled:
                self._pass_over(dropped)
            return
        members = self._conflict(~dropped, result, clock)
        board.conflicts.add(members)
        self._take_new_conflicts()
        members = members[stage.droppable[members]]
        if not len(members):
            board.prove(math.inf)
            self._is_finished = True
            return
        self._is_fresh, price = False, stage.price[members]
        if self._packed is not None:
            self._packed += float(price.min())
            board.prove(self._packed)
            dropped[members] = True
        else:
            appeal = (self._hits[members] + self._tools.rng.random(len(members))) / (price + 1e-9)
            dropped[members[np.argmax(appeal)]] = True

    def _hold(self, kept: Mask, clock: Clock) -> StepResult:
        """Look for any point at which the `kept` conditions hold."""
        return self._tools.solve(Step.restricted(self._stage.spec, kept, 0.0), clock)

    def _conflict(self, kept: Mask, result: StepResult, clock: Clock) -> Indices:
        """A conflict within `kept`, whose step was infeasible. It need not be irreducible.

        A Farkas ray names one. Where there is none, as with integer variables, deletion finds one.
        """

        def holds(members: Indices) -> bool:
            rest = self._stage.nothing
            rest[members] = True
            return self._hold(rest, self._board.clock).status is not Status.INFEASIBLE

        if result.pressure is not None:
            named = kept & (self._tools.duals(result) > 0)
            is_whole_ray = named.any() and not (kept & ~named & (result.pressure > 0)).any()
            if is_whole_ray or not holds(np.flatnonzero(named)):
                return np.flatnonzero(named)
        return deletion_filter(np.flatnonzero(kept), holds, clock)[0]

    def _take_new_conflicts(self) -> None:
        for members in self._board.conflicts.after(len(self._conflicts)):
            self._conflicts.append(members[self._stage.droppable[members]])
            self._hits[members] += 1

    def _pass_over(self, dropped: Mask) -> None:
        """The solver gave neither a conflict nor a point that holds up, so try another set.

        What is left proves nothing, but it may have a point that meets the bound so far.
        """
        self._doubted.append(np.flatnonzero(dropped))
        self._is_finished = not self._conflicts or len(self._doubted) > _MOST_DOUBTS

    def _cheapest(self, clock: Clock) -> Mask | None:
        self._take_new_conflicts()
        if not any(map(len, self._conflicts)):
            self._is_finished = True
            return None
        columns = np.unique(np.concatenate(self._conflicts))
        solver = Highs()
        solver.load(self._covering_problem(columns))
        solution = solver.solve(clock)
        if not self._doubted:
            self._board.prove(math.inf if solution.status is Status.INFEASIBLE else solution.bound)
        if solution.x is None:
            self._is_finished = solution.status is not Status.STOPPED
            return None
        dropped = self._stage.free.copy()
        dropped[columns[solution.x > 0.5]] = True
        self._is_fresh = solution.status is Status.OPTIMAL
        return dropped

    def _covering_problem(self, columns: Indices) -> Program:
        stage, n = self._stage, len(columns)
        sets = [*self._conflicts, *(np.intersect1d(each, columns) for each in self._doubted)]
        entries = np.searchsorted(columns, np.concatenate(sets))
        starts = np.cumsum([0, *map(len, sets)])
        members = sp.csr_array((np.ones(len(entries)), entries, starts), shape=(len(sets), n))
        draws = np.reshape([budget.weight[columns] for budget in stage.budgets], (-1, n))
        covered = len(self._conflicts)
        most = [*(len(each) - 1 for each in sets[covered:]), *(b.room for b in stage.budgets)]
        return Program(
            cost=stage.price[columns],
            lower=np.zeros(n),
            upper=np.ones(n),
            matrix=sp.vstack([members, draws]),
            row_lower=np.concatenate([np.ones(covered), np.full(len(most), -np.inf)]),
            row_upper=np.concatenate([np.full(covered, np.inf), most]),
            offset=stage.spec.objective.constant,
            integer=np.ones(n, dtype=bool),
        )
