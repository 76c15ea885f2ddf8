"""Branch and cut on conflicts, as an engine.

It starts on the solver. Where the model has few variables and is not settled at once, it starts
again on the compiled kernel as soon as that is ready.
"""

import math
from typing import ClassVar

from cmp_pyomo.conflicts.cover import Cover
from cmp_pyomo.core import work
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.cuts import dense
from cmp_pyomo.engines.cuts.nodes import Relaxation
from cmp_pyomo.engines.cuts.oracle import Oracle, continuous
from cmp_pyomo.engines.cuts.sparse import SparseRelaxation
from cmp_pyomo.engines.cuts.tree import Tree
from cmp_pyomo.engines.interface import Fit, Refusal, Turn
from cmp_pyomo.engines.mip.engine import Mip
from cmp_pyomo.engines.shape import Shape
from cmp_pyomo.engines.tools import Tools
from cmp_pyomo.solvers.factory import AUTO, Choice
from cmp_pyomo.solvers.program import Needs

_FEW_CAUSES, _FEW_CONFLICTS = 10, 20
"""A count, and a number of conflicts, that look like a few wrong numbers in a sound model."""
_HEAD_STARTS = 8
"""The proof of those is expected to take this many times the head start at most."""
_STALLING = 0.5
"""An LP that is unfinished this long after a head start may never end, so no proof is near."""
_SMALL_COUNT = 2
"""Such a count takes about as many LPs as a conflict has members, and so needs no kernel."""
_KERNEL_DELAY = 0.02
"""The work on the solver before Numba is loaded."""
_SURE = 0.2
"""A tree that expects to need only this share of what it may have goes depth first."""
_SHORTEST_TRIAL, _TRIAL_SHARE, _EARLY_ERROR = 0.1, 0.15, 30.0
"""The kernel gets these seconds in any case; and this share, unless it needs so many times more."""
_WITH_SEARCH = 1.5
"""For so long it leaves the search its share, since a better point makes the tree much smaller."""
_NEAR, _MOST_WORK = 30.0, 90.0
"""With no time limit, a proof is near if it should take the first, and has not taken the second."""


class BranchAndCut:
    name: ClassVar[str] = "branch and cut"

    @classmethod
    def suits(cls, stage: Stage, shape: Shape, choice: Choice) -> Fit | Refusal:
        if not stage.counts_only or not stage.spec.is_convex:
            return Refusal("it needs a goal that only counts, on a convex model")
        if stage.spec.has_switches:
            return Refusal("logic with no big M has no continuous relaxation")
        if shape.has_few_conditions:
            return Refusal("so few conditions are quicker to branch on")
        if stage.spec.has_integers and not choice.offers(Needs.of_spec(continuous(stage.spec))):
            return Refusal("the solver does not take the continuous relaxation")
        return Fit(bounds=2.0, replaces=("tree",))

    def __init__(self, stage: Stage, board: Board, tools: Tools) -> None:
        self._stage, self._board, self._tools = stage, board, tools
        self._cover = Cover.of(stage)
        self._oracle = Oracle(self._cover, board, tools)
        self._may_compile = tools.choice.name == AUTO and dense.suits(self._cover)
        # On integers alone, such as clauses, the LPs are slow and the MIP's root is not.
        is_mixed = not stage.spec.variables.integer.all()
        self._head_start = work.HEAD_START(board.shape.nonzeros * is_mixed)
        self._sparse = SparseRelaxation(self._cover, board, self._oracle, tools.rng)
        self._has_begun = self._is_finished = False
        self._spent = 0.0
        """On the present tree."""
        self._start_tree(self._sparse)

    def advance(self, clock: Clock) -> Turn:
        board, wants_kernel = self._board, self._wants_kernel()
        if self._relaxation is self._sparse:
            if wants_kernel and self._kernel_is_ready():
                self._start_tree(dense.DenseRelaxation(self._cover, board, self._tools.rng))
        elif not wants_kernel:
            self._start_tree(self._sparse)
        before, reached = clock.reading, self._tree.bound
        if self._stage.spec.has_integers and not self._has_begun:
            self._take_head_start()
        while not (self._is_finished or clock.expired or board.is_settled):
            self._resume(clock)
        cost, bound = clock.reading - before, self._tree.bound
        self._has_begun, self._spent = True, self._spent + cost
        board.prove(min(bound, board.value))
        return Turn.DONE if self._is_finished else self._outlook(bound, bound - reached, cost)

    def _start_tree(self, relaxation: Relaxation) -> None:
        self._tree = Tree(self._cover, self._board, self._oracle, relaxation)
        self._relaxation, self._task, self._spent = relaxation, self._tree.search(), 0.0
        self._is_finished = next(self._task, True) is not None

    def _resume(self, clock: Clock) -> None:
        try:
            self._task.send(clock)
        except StopIteration:
            self._is_finished = True

    @property
    def _count(self) -> int:
        """The open conditions that the best point breaks."""
        best = self._board.best
        return len(self._cover) if best is None else int((best.violated & self._stage.open).sum())

    def _wants_kernel(self) -> bool:
        count = self._count
        return self._may_compile and count > _SMALL_COUNT and dense.affords(self._cover, count)

    def _kernel_is_ready(self) -> bool:
        clock = self._board.clock
        # With no time limit, what an earlier run has loaded must not change this one's course.
        is_due = self._spent >= _KERNEL_DELAY or (dense.KERNEL.is_loaded and clock.is_timed)
        return is_due and dense.KERNEL.load(clock) is not None

    def _take_head_start(self) -> None:
        """A few wrong numbers are found and proved before the big-M model is through presolve."""
        clock = self._board.clock.share(0.5, self._head_start)
        while self._has_few_causes() and not (self._is_finished or clock.expired):
            self._resume(clock)

    def _has_few_causes(self) -> bool:
        """An integer model's best point says nothing of that, since it is often very poor."""
        oracle, is_integer = self._oracle, self._stage.spec.has_integers
        if oracle.needs_integrality or self._spent > _HEAD_STARTS * self._head_start:
            return False
        is_small = oracle.conflicts <= _FEW_CONFLICTS and self._tree.nodes <= _FEW_CONFLICTS
        return is_small and (is_integer or self._count <= _FEW_CAUSES)

    def _outlook(self, bound: float, gain: float, cost: float) -> Turn:
        """After a turn that has raised the bound by `gain`."""
        board, tree, bound = self._board, self._tree, self._stage.rounded_up(bound)
        if self._oracle.needs_integrality:  # Such a conflict takes many MIPs to find.
            is_overtaken = board.own_bounds.get(Mip.name, -math.inf) >= bound
            return Turn.STALLED if is_overtaken else Turn.WORKING
        if self._oracle.unfinished > _STALLING + work.HEAD_START(board.shape.nonzeros):
            return Turn.STALLED
        allowed = board.clock.left if board.clock.is_timed else min(_NEAR, _MOST_WORK - self._spent)
        expected = tree.nodes_left * self._spent / max(1, tree.nodes)
        tree.goes_deep = expected <= _SURE * allowed
        if board.is_within_reach(bound):  # It gets most turns in any case.
            is_near = expected <= allowed and self._spent >= _WITH_SEARCH
        else:
            # Disjoint conflicts raise the root's bound at a steady pace, while there are any.
            is_rising = tree.nodes == 1 and 2 * (board.cutoff - bound) * cost < allowed * gain
            is_hopeful = is_rising or self._has_few_causes() or self._is_on_trial(expected, allowed)
            is_near = expected <= allowed or is_hopeful
        return Turn.CLOSING if is_near else Turn.WORKING

    def _is_on_trial(self, expected: float, allowed: float) -> bool:
        """Loading the kernel has used up the schedule's own trial, and early guesses are high."""
        if self._relaxation is self._sparse or self._spent > _TRIAL_SHARE * allowed:
            return False
        return self._spent <= _SHORTEST_TRIAL or expected <= _EARLY_ERROR * allowed
