"""The relaxation for any convex model: the covering LP on HiGHS, and conflicts from steps."""

import math

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.conflicts.cover import Cover
from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Indices, Mask, Matrix
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.status import Status
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.cuts.nodes import Node, Relaxed, Task, fractional
from cmp_pyomo.engines.cuts.oracle import Oracle
from cmp_pyomo.kernels.cuts.state import WHOLE
from cmp_pyomo.solvers.highs import Highs
from cmp_pyomo.solvers.program import Program

_TIE_BREAK = 1e-5
"""The share of a grain that the LP takes off the price of an item with all the blame."""
_PRICE_RANGE = 1e6
"""The LP's costs are in units of the least price, unless the largest would then pass this."""
_LONGEST_DIVE = 12
"""The conflicts that are found between two solves of the LP."""
_VIOLATED = 0.98
"""A conflict whose z add up to less is worth adding."""
_SMALL_GAIN = 0.02
"""A round that gains less, beside the mean price, has failed."""
_FAILURES_AT_ROOT, _FAILURES = 8, 1
"""After so many rounds in a row have failed, a fractional node is branched on."""


class SparseRelaxation:
    """It uses every conflict in the board's pool, whoever found it."""

    def __init__(self, cover: Cover, board: Board, oracle: Oracle, rng: np.random.Generator):
        self._cover, self._board, self._oracle, self._rng = cover, board, oracle, rng
        self._seen = 0
        self._matrix: Matrix = sp.csr_array((0, len(cover)))
        self._columns = np.zeros(0, dtype=np.int64)
        """The items in the LP: those of some conflict."""
        self._solver = Highs()
        prices = cover.price[cover.price > 0]
        self._unit = float(max(prices.min(), prices.max() / _PRICE_RANGE)) if len(prices) else 1.0
        self._small_gain = _SMALL_GAIN * float(cover.price.sum()) / max(1, len(cover))
        self._rounds, self._next_packing = 0, 1

    def add(self, conflict: Indices) -> bool:
        """The oracle has put it in the pool. If that is no news, the LP has failed on it."""
        return len(self._board.conflicts) > self._seen

    def solve(self, node: Node, cutoff: float) -> Task[Relaxed]:
        failures, last, has_news = 0, -math.inf, True
        while True:
            relaxed = self._solve_lp(node, (yield))
            cutoff = min(cutoff, self._board.cutoff)
            failures = failures + 1 if relaxed.bound < last + self._small_gain else 0
            is_stuck = failures >= (_FAILURES if node.depth else _FAILURES_AT_ROOT)
            is_whole = not len(fractional(relaxed.z))
            if node.bound >= cutoff or (not is_whole and (is_stuck or not has_news)):
                return relaxed
            last, known = relaxed.bound, len(self._board.conflicts)
            is_cut_off = yield from self._separate(node, relaxed)
            has_news = len(self._board.conflicts) > known
            if node.bound >= cutoff or (is_whole and not (is_cut_off and has_news)):
                return relaxed

    def _separate(self, node: Node, relaxed: Relaxed) -> Task[bool]:
        """Look for conflicts that z does not meet, and say whether there was one."""
        z, self._rounds = relaxed.z, self._rounds + 1
        if self._rounds > self._next_packing and not self._oracle.has_just_held(z > WHOLE):
            if (yield from self._dive(node, relaxed, None)):
                return True
            self._next_packing = 2 * self._rounds
        if (yield from self._dive(node, relaxed, z > WHOLE)):
            return True
        rounded = z > self._rng.uniform(0.4, 1.0)
        return bool(len(fractional(z))) and (yield from self._dive(node, relaxed, rounded))

    def _dive(self, node: Node, relaxed: Relaxed, dropped: Mask | None) -> Task[bool]:
        """Find one conflict after another. Each raises the bound by its least reduced cost.

        The likeliest member of each joins those that are `dropped`, while that may still give
        a better point. With None, all that have no reduced cost left are dropped, so each gains.
        """
        spare = np.where(node.dropped, 0.0, np.where(node.droppable, relaxed.reduced, np.inf))
        bound, is_cut_off, none_left = relaxed.bound, False, 2 * _TIE_BREAK * self._unit
        for _ in range(len(spare) + 1 if dropped is None else _LONGEST_DIVE):
            answer = yield from self._oracle.relaxed(
                spare <= none_left if dropped is None else dropped
            )
            if (conflict := answer.conflict) is None:
                break
            is_cut_off |= bool(relaxed.z[conflict].sum() < _VIOLATED)
            gain = max(0.0, float(spare[conflict].min(initial=np.inf)))
            bound += gain
            node.bound = max(node.bound, bound)
            if node.bound >= self._board.cutoff:
                break
            spare[conflict] -= gain
            if dropped is not None:
                dropped[self._likeliest(conflict[node.droppable[conflict]])] = True
                if self._cover.cost(dropped) >= self._board.cutoff:
                    break
        return is_cut_off

    def _likeliest(self, members: Indices) -> Indices:
        """The one that is in the most conflicts for its price, and then the most to blame."""
        hits = np.bincount(self._matrix.indices, minlength=len(self._cover))[members]
        appeal = 1 + hits + self._oracle.blame[members] + 0.01 * self._rng.random(len(members))
        return members[np.argsort(self._cover.price[members] / appeal)[:1]]

    def _solve_lp(self, node: Node, clock: Clock) -> Relaxed:
        cover = self._cover
        self._take_new_conflicts()
        columns, z = self._columns, node.dropped.astype(float)
        duals = np.zeros(len(cover.room) + self._matrix.shape[0])
        limits = node.dropped, node.droppable
        is_possible = (cover.draws @ node.dropped <= cover.room).all()
        if not (is_possible and (self._matrix @ node.droppable.astype(float)).all()):
            node.bound = math.inf
        elif len(columns):
            solver, every = self._solver, np.arange(len(columns))
            discount = _TIE_BREAK * cover.stage.grain * self._oracle.blame[columns]
            solver.set_costs(every, (cover.price[columns] - discount).clip(0.0) / self._unit)
            solver.set_bounds(every, z[columns], node.droppable[columns].astype(float))
            found = solver.solve(self._board.clock)
            if found.status is Status.INFEASIBLE:
                node.bound = math.inf
            elif found.x is not None and found.duals is not None:
                z[columns], duals = found.x, self._unit * found.duals
        clock.charge(work.COVER_ROUND(self._matrix.nnz, len(cover)))
        bound, reduced = cover.bound(self._matrix, duals, *limits)
        node.bound = max(node.bound, bound)
        if len(fractional(z)):
            node.bound = max(node.bound, cover.rounded_bound(self._matrix, duals, *limits))
        return Relaxed(bound, z, reduced)

    def _take_new_conflicts(self) -> None:
        cover = self._cover
        pooled, free = self._board.conflicts.after(self._seen), cover.stage.free
        self._seen += len(pooled)
        # One from an earlier goal may have a member that now costs nothing to drop.
        new = [cover.items_of(each) for each in pooled if not free[each].any()]
        if not new:
            return
        members, starts = np.concatenate(new), np.cumsum([0, *map(len, new)])
        rows = sp.csr_array((np.ones(len(members)), members, starts), (len(new), len(cover)))
        self._matrix = sp.vstack([self._matrix, rows], format="csr")
        ones = np.ones(len(new))
        if len(self._columns) and np.isin(members, self._columns).all():
            self._solver.add_rows(rows[:, self._columns], ones, np.inf * ones)
            return
        self._columns = columns = np.union1d(self._columns, members)
        ones, zeros = np.ones(self._matrix.shape[0]), np.zeros(len(columns))
        matrix = sp.vstack([sp.csr_array(cover.draws[:, columns]), self._matrix[:, columns]])
        lower = np.concatenate([np.full(len(cover.room), -np.inf), ones])
        upper = np.concatenate([cover.room, np.inf * ones])
        self._solver.load(Program(zeros, zeros, zeros + 1, matrix, lower, upper))
