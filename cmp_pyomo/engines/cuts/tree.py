"""The tree of branch and cut: an item is kept on one side, and fails on the other."""

import heapq
import itertools
import math

import numpy as np

from cmp_pyomo.conflicts.cover import Cover
from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.cuts.branching import Branch, PseudoCosts
from cmp_pyomo.engines.cuts.nodes import Node, Relaxation, Relaxed, Task, fractional
from cmp_pyomo.engines.cuts.oracle import Oracle

_MOST_DOUBTS = 40
"""After so many choices on which the solver could not decide, it is not going to."""
_MOST_OPEN = 20_000
"""With more open nodes the tree goes depth first, which takes no more memory."""


class Tree:
    """Among the nodes with the lowest bound, once that is rounded up, the newest is next."""

    def __init__(self, cover: Cover, board: Board, oracle: Oracle, relaxation: Relaxation) -> None:
        self._cover, self._board, self._oracle, self._relaxation = cover, board, oracle, relaxation
        self._constant, self._ceiling = cover.stage.spec.objective.constant, cover.ceiling
        self._open: list[tuple[float, int, Node, Branch | None]] = []
        self._order = itertools.count(0, -1)
        self.goes_deep = False
        """Whether the newest node is next whatever its bound. That finishes sooner, since it finds
        its cuts in the pool, but the bound does not rise until the end."""
        none = np.zeros(len(cover), dtype=bool)
        self._current: Node | None = None
        self._push(Node(none, ~none, self._constant))
        self._left_at = math.inf
        """The least bound of all that was pruned, or given up in doubt."""
        self._doubts = self.nodes = 0
        self._pseudo_costs = PseudoCosts(cover.price)

    @property
    def bound(self) -> float:
        least = float(self._open_bounds().min(initial=self._left_at))
        return math.inf if least >= self._ceiling else least

    @property
    def nodes_left(self) -> float:
        """An estimate, which is infinite until there have been a few branches."""
        return self._pseudo_costs.nodes_to_close(self._cutoff - self._open_bounds())

    @property
    def _cutoff(self) -> float:
        return min(self._board.cutoff, self._ceiling)

    def search(self) -> Task[None]:
        while self._open and self._doubts <= _MOST_DOUBTS:
            *_, self._current, branch = heapq.heappop(self._open)
            yield from self._visit(self._current, branch)
            self._current = None

    def _open_bounds(self) -> Vector:
        nodes = [self._current, *(entry[2] for entry in self._open)]
        return np.array([node.bound for node in nodes if node is not None])

    def _visit(self, node: Node, branch: Branch | None) -> Task[None]:
        if self._is_pruned(node):
            return
        self.nodes += 1
        self._board.clock.charge(work.CUTS_NODE(lines=len(self._cover)))
        relaxed = yield from self._relaxation.solve(node, self._cutoff)
        if branch is not None:
            self._pseudo_costs.note(branch, min(relaxed.bound, self._cutoff))
        if self._is_pruned(node):
            return
        node.warm = relaxed.warm
        candidates = fractional(relaxed.z)
        if len(candidates):
            self._fix_by_reduced_cost(node, relaxed)
            self._branch(node, relaxed, self._pseudo_costs.most_promising(candidates, relaxed.z))
        else:
            yield from self._try_choice(node, relaxed)

    def _try_choice(self, node: Node, relaxed: Relaxed) -> Task[None]:
        """The cheapest choice that the conflicts leave is whole. If it holds, it is the best."""
        dropped, undecided = relaxed.z > 0.5, node.droppable & ~node.dropped
        answer = yield from self._oracle.exact(dropped)
        if answer.conflict is None:
            items = np.flatnonzero(dropped & undecided)
        else:
            items = answer.conflict[undecided[answer.conflict]]
            node.bound = node.bound if len(items) else math.inf
        if self._is_pruned(node):
            return
        if answer.conflict is not None and self._relaxation.add(answer.conflict):
            self._push(node)
            return
        if answer.conflict is None:
            self._doubts += self._cover.cost(dropped) < self._cutoff
        if len(items):
            self._branch(node, relaxed, int(items[0]))
        else:
            self._left_at = min(self._left_at, node.bound)

    def _is_pruned(self, node: Node) -> bool:
        if node.bound < self._cutoff:
            return False
        self._left_at = min(self._left_at, node.bound)
        return True

    def _fix_by_reduced_cost(self, node: Node, relaxed: Relaxed) -> None:
        otherwise = relaxed.bound + np.abs(relaxed.reduced)
        fixed = (otherwise >= self._cutoff) & node.droppable & ~node.dropped
        if fixed.any():
            self._left_at = min(self._left_at, float(otherwise[fixed].min()))
            node.dropped = node.dropped | (fixed & (relaxed.reduced < 0))
            node.droppable = node.droppable & ~(fixed & (relaxed.reduced > 0))

    def _branch(self, node: Node, relaxed: Relaxed, item: int) -> None:
        if node.dropped[item] or not node.droppable[item]:  # Its reduced cost has just fixed it.
            self._push(node)
            return
        z = float(relaxed.z[item])
        dropped, droppable = node.dropped.copy(), node.droppable.copy()
        dropped[item], droppable[item] = True, False
        for is_dropped, limits in (
            (False, (node.dropped, droppable)),
            (True, (dropped, node.droppable)),
        ):
            child = Node(*limits, node.bound, node.depth + 1, node.warm)
            distance = max(abs(is_dropped - z), 0.01)
            self._push(child, Branch(item, is_dropped, distance, relaxed.bound))

    def _push(self, node: Node, branch: Branch | None = None) -> None:
        grain = self._cover.stage.grain
        level = math.ceil((node.bound - self._constant) / grain - 1e-4) if grain else node.bound
        level = -math.inf if self.goes_deep or len(self._open) > _MOST_OPEN else level
        heapq.heappush(self._open, (level, next(self._order), node, branch))
