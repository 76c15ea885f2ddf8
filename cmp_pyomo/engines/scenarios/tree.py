"""Branch and cut on the master, in one tree: the best bound first, with a dive from each node."""

import heapq
import math
from collections.abc import Generator, Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from cmp_pyomo.core.arrays import Indices, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.constants import TIE
from cmp_pyomo.core.status import Status
from cmp_pyomo.engines.scenarios.branching import PseudoCosts, within_gap
from cmp_pyomo.engines.scenarios.cutting import Cutting
from cmp_pyomo.engines.scenarios.master import Master

_ROOT_ROUNDS, _NODE_ROUNDS = 150, 2
"""The most rounds of cuts at a fractional point."""
_DIVE = 0.5
"""A dive goes on while its bound is within this share of the gap."""
_PROBED = 4
"""At a node, both branches are solved for at most so many variables that have no pseudo-costs."""


class Node(NamedTuple):
    bound: float
    order: int
    lower: Vector
    upper: Vector
    branch: tuple[int, bool, float] | None = None
    """The column, whether it went up, and by how much."""


class Tree:
    def __init__(
        self, master: Master, cutting: Cutting, costs: PseudoCosts, root: Node, clock: Clock
    ) -> None:
        self._master, self._cutting, self._costs, self._clock = master, cutting, costs, clock
        self._open, self._order = [root], count(-1, -1)
        self._closed = self._current = math.inf
        """The least bound of the nodes that were closed, and that of the node at hand."""
        self.nodes, self.x = 0, np.zeros(len(root.lower))
        """How many nodes were solved, and the last one's point."""

    @property
    def bound(self) -> float:
        return min(self._closed, self._current, self._next_bound)

    @property
    def _next_bound(self) -> float:
        return self._open[0].bound if self._open else math.inf

    def search(self) -> Iterator[bool | None]:
        """It pauses after each LP, and says True between two nodes."""
        while self._open:
            node: Node | None = heapq.heappop(self._open)
            while node is not None:
                self._current = node.bound
                node = yield from self._visit(node)
                self._current = math.inf if node is None else node.bound
                yield from self._cutting.catch_up()
                if node and node.bound > self.bound + _DIVE * (self._cutting.aim - self.bound):
                    heapq.heappush(self._open, node)
                    node = None
                yield True

    def _visit(self, node: Node) -> Generator[None, None, Node | None]:
        """The child to dive into, if there is one."""
        master, cutting = self._master, self._cutting
        bound, is_root = node.bound, node.bound == -math.inf and not self.nodes
        if bound < cutting.cutoff:
            self.nodes += 1
            master.tidy()
            master.restrict(node.lower, node.upper)
            urgent = self._next_bound + TIE * abs(self._next_bound)
            rounds = _ROOT_ROUNDS if is_root else _NODE_ROUNDS
            found = yield from cutting.solve(rounds, is_root, urgent)
            proof = master.proof(found, self._clock)
            bound = max(bound, proof.bound)
            self._learn(node.branch, min(bound, cutting.cutoff) - node.bound)
            if bound < cutting.cutoff and found.status is Status.OPTIMAL and found.x is not None:
                self.x = found.x
                node = node._replace(bound=bound, branch=None)
                if proof.reduced_costs is not None and cutting.cutoff < math.inf:
                    node = self._tightened(node, proof.reduced_costs, proof.bound)
                if len(columns := np.flatnonzero(cutting.fractional(found.x))):
                    return self._branch(node, found.x, columns)
                if node.order and found.objective > urgent:  # Its point is only set aside.
                    is_ahead = bound > self._next_bound
                    heapq.heappush(self._open, node if is_ahead else node._replace(order=0))
                    return None
        self._closed = min(self._closed, bound)
        return None

    def _tightened(self, node: Node, reduced_costs: Vector, bound: float) -> Node:
        cutoff = self._cutting.cutoff
        box = node.lower, node.upper, self._master.integer
        lower, upper = within_gap(*box, reduced_costs, cutoff - bound)
        self._closed = min(self._closed, cutoff)
        return node._replace(lower=lower, upper=upper)

    def _branch(self, node: Node, x: Vector, columns: Indices) -> Node:
        ranked = self._costs.ranked(x, columns).tolist()
        unknown = [j for j in ranked[: 2 * _PROBED] if not self._costs.is_known(j)]
        for column in unknown[:_PROBED] if len(ranked) > 1 else ():
            for child in self._children(node, x, column):
                self._master.restrict(child.lower, child.upper)
                found = self._master.solve(self._clock)
                value = found.objective if found.status is Status.OPTIMAL else math.inf
                self._learn(child.branch, min(value, self._cutting.cutoff) - node.bound)
        down, up = self._children(
            node, x, int(self._costs.ranked(x, columns)[0]) if unknown else ranked[0]
        )
        heapq.heappush(self._open, down)
        return up

    def _children(self, node: Node, x: Vector, j: int) -> tuple[Node, Node]:
        lower, upper, part = node.lower.copy(), node.upper.copy(), float(x[j] % 1)
        lower[j], upper[j] = max(lower[j], math.ceil(x[j])), min(upper[j], math.floor(x[j]))
        return (
            Node(node.bound, next(self._order), node.lower, upper, (j, False, part)),
            Node(node.bound, next(self._order), lower, node.upper, (j, True, 1 - part)),
        )

    def _learn(self, branch: tuple[int, bool, float] | None, gain: float) -> None:
        if branch is not None and math.isfinite(gain):
            self._costs.note(branch[0], branch[1], gain / branch[2])
