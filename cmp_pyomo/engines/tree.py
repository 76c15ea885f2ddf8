"""Branch and bound on keeping or dropping a condition. It needs no M and no MIP solver.

A node has some conditions hard and some paid for. Its step drops all the others for nothing, so
the step's value and the prices paid bound every point below it.
"""

import heapq
import math
from dataclasses import dataclass, field
from itertools import count
from typing import ClassVar

import numpy as np

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Indices, Mask
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.constants import TOLERANCE
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.step import Step, StepResult
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.interface import Fit, Refusal, Turn
from cmp_pyomo.engines.shape import Shape
from cmp_pyomo.engines.tools import Tools
from cmp_pyomo.solvers.factory import Choice

_MOST_NODES = 500_000
"""Bounds the memory. A tree of this size is not going to close."""


@dataclass(order=True)
class _Node:
    bound: float
    order: int
    kept: Indices = field(compare=False)
    paid: Indices = field(compare=False)
    base: float = field(compare=False)
    """A bound on the base objective alone."""


class KeepOrDrop:
    """Best bound first. It can be resumed, and gains from a better point found meanwhile."""

    name: ClassVar[str] = "tree"

    @classmethod
    def suits(cls, stage: Stage, shape: Shape, choice: Choice) -> Fit | Refusal:
        if shape.has_few_conditions and not stage.spec.has_integers:
            # Without convexity it proves nothing, but it still looks at every likely choice.
            return Fit(bounds=10.0, exhaustive=True)
        if not stage.spec.is_convex:
            return Refusal("the model is not known to be convex")
        if shape.has_slow_steps:
            return Refusal("each node would take seconds")
        if shape.is_wide_fit:
            return Refusal("each node would fit the data exactly")
        return Fit(bounds=0.5)

    def __init__(self, stage: Stage, board: Board, tools: Tools) -> None:
        self._stage, self._board, self._tools = stage, board, tools
        self._order = count(0, -1)
        none = np.zeros(0, dtype=np.int64)
        self._open = [_Node(-math.inf, 0, none, none, -math.inf)]
        self._closed = math.inf
        """The least bound of the nodes that were closed without being shown empty."""

    @property
    def _is_finished(self) -> bool:
        return not 0 < len(self._open) < _MOST_NODES

    def advance(self, clock: Clock) -> Turn:
        board = self._board
        while not (self._is_finished or clock.expired or board.is_settled):
            node = heapq.heappop(self._open)
            clock.charge(work.TREE_NODE)
            if not self._prunes(node.bound):
                self._expand(node)
        board.prove(min(self._closed, self._open[0].bound if self._open else math.inf))
        return Turn.DONE if self._is_finished else Turn.WORKING

    def _prunes(self, bound: float) -> bool:
        if bound < self._board.cutoff:
            return False
        self._close(bound)
        return True

    def _close(self, bound: float) -> None:
        """A bound past the cutoff rounds up to the best value where the goal has a grain."""
        grain, value = self._stage.grain, self._board.value
        self._closed = min(self._closed, value if grain and bound >= self._board.cutoff else bound)

    def _expand(self, node: _Node) -> None:
        board, stage = self._board, self._stage
        paid, kept = stage.free.copy(), stage.nothing
        paid[node.paid], kept[node.kept] = True, True
        spent = float(stage.price @ paid)
        undecided = stage.affordable(paid) & ~kept
        # What would cost too much to drop is as good as kept.
        too_costly = undecided & (node.base + spent + stage.price >= board.cutoff)
        if too_costly.any():
            self._close(node.base + spent + float(stage.price[too_costly].min()))
            undecided &= ~too_costly
        result = self._solve(paid, undecided)
        if result.status is Status.INFEASIBLE:
            return
        if result.status is Status.STOPPED and board.clock.out_of_time:
            heapq.heappush(self._open, node)
            return
        base, violated = self._bound_on_base(node, result), self._worth_branching(result, undecided)
        bound = max(node.bound, base + spent)
        if not violated.any():
            self._close(bound)
            return
        has_excess = result.status is Status.OPTIMAL and result.bound > base + TOLERANCE
        if stage.counts_only and has_excess:
            bound = max(bound, base + spent + float(stage.price[undecided].min()))
        if self._prunes(bound):
            return
        c = self._choose(result, violated)
        with_kept, with_paid = np.append(node.kept, c), np.append(node.paid, c)
        dropping = max(bound, base + spent + stage.price[c])
        heapq.heappush(self._open, _Node(bound, next(self._order), with_kept, node.paid, base))
        heapq.heappush(self._open, _Node(dropping, next(self._order), node.kept, with_paid, base))

    def _bound_on_base(self, node: _Node, result: StepResult) -> float:
        if result.status is not Status.OPTIMAL:
            return node.base
        stage = self._stage
        return max(node.base, stage.spec.objective.constant if stage.counts_only else result.bound)

    def _worth_branching(self, result: StepResult, undecided: Mask) -> Mask:
        """Those that the step's point violates; or all, if that point cannot close the node."""
        if result.point is None:
            return undecided
        tally = self._board.offer(result.point)
        violated = undecided & tally.violated
        closes = tally.breach is None and result.status is Status.OPTIMAL
        return violated if violated.any() or closes else undecided

    def _solve(self, paid: Mask, undecided: Mask) -> StepResult:
        stage = self._stage
        if not stage.counts_only:
            return self._tools.restrict(paid | undecided)
        # With no objective to spoil, the step may as well keep as much as it can.
        cap = np.where(paid | undecided, stage.spec.conditions.cap, 0.0)
        return self._tools.solve(Step(undecided / stage.sizes, cap))

    def _choose(self, result: StepResult, violated: Mask) -> int:
        if result.x is None:
            return int(np.argmax(violated))
        excess = self._stage.spec.signed_excess(result.x) / self._stage.sizes
        return int(np.flatnonzero(violated)[np.argmax(excess[violated])])
