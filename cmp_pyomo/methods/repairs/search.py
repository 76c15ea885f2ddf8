"""Repairs in order: the fewest conditions first, and among equally few the smallest miss.

A repair has a member of every conflict. So a best-first search branches on the conflicts known so
far, and solves only a choice that meets them all, which gives a repair or one more conflict. For a
repair of one condition that leaves the few that lie in every conflict.
"""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Indices, Mask, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.data import Data
from cmp_pyomo.core.errors import SolverError, UnsupportedError
from cmp_pyomo.core.goals import Draws, budgets_of
from cmp_pyomo.core.misses import Misses
from cmp_pyomo.core.recount import Recount, Tally
from cmp_pyomo.methods.repairs.least_miss import LeastMiss
from cmp_pyomo.methods.repairs.relaxation import Relaxation
from cmp_pyomo.methods.repairs.whole_conflict import whole_conflict
from cmp_pyomo.solvers.factory import Choice

Size = tuple[float, ...]
"""The ranked counts, by priority."""

_DIGITS = 9
"""Sizes are rounded to these decimals, so that the order of a sum decides nothing."""
_MOST_ENTRIES = 2e7
"""Of the table of conflicts by conditions."""
_SOLVE_SHARE = 0.6
"""One choice may take this share of what is left."""
_GROUP_TESTS, _LEAST_GROUP = 3, 4
"""After a choice has failed, up to so many groups of at least this size are tried."""
_NOT_SOLVED = (np.inf,)


@dataclass(frozen=True, eq=False)
class _Node:
    """All repairs that have the `dropped` conditions and none of the `banned`."""

    dropped: Mask
    banned: Mask
    near: Vector | None = None
    """The relaxation's point, once that has shown no conflict."""
    tally: Tally | None = None
    branch: "_Branches | None" = None
    """The one that it came from."""


@dataclass(frozen=True, eq=False)
class _Branches:
    """Those of `members` from `place` on. Each branch drops one, and bans those before it."""

    parent: _Node
    members: Indices
    needs: Vector
    size: Vector
    miss: float
    """With `size`: the parent's bound without this conflict."""
    place: int = 0


@dataclass(order=True)
class _Entry:
    size: Size
    miss: float
    order: int
    item: Any = field(compare=False)


class RepairSearch:
    """It keeps its conflicts from one call of `repairs` to the next."""

    def __init__(self, recount: Recount, choice: Choice) -> None:
        spec = self._spec = recount.spec
        self._recount, self._choice, self.misses = recount, choice.general(), Misses.of(spec)
        self.relaxation = Relaxation(self.misses, self._choice)
        self.least_miss = LeastMiss(self.misses, self._choice)
        self._prices = np.array([goal.price for goal in recount.goals if goal.is_ranked])
        self._rank = np.unique(self._prices, axis=1, return_inverse=True)[1].ravel()
        self.ranked: Mask = self._prices.sum(axis=0) > 0
        self._draws, self._needs = Draws(budgets_of(spec)), np.zeros((0, len(spec.conditions)))
        self._queue: list[_Entry] = []
        self._order = count()
        self._doubt: Size = _NOT_SOLVED
        self.largest: Size = _NOT_SOLVED
        """No larger repair is given. It may be lowered between two of them."""

    @property
    def floor(self) -> Size:
        """No repair that the last call has yet to give is smaller. Infinite if none is left."""
        return min([self._doubt, *(entry.size for entry in self._queue[:1])])

    def size(self, dropped: Mask) -> Size:
        return rounded(self._prices @ dropped)

    def repairs(
        self, dropped: Mask, known: list[Mask], largest: Size, clock: Clock, depth: float = np.inf
    ) -> Iterator[Tally]:
        """Those that drop at most `depth` more than `dropped`, and contain none of the `known`.

        Each joins the `known`. If the clock runs out, those that are solved already follow.
        """
        self._queue, self._doubt, most = [], _NOT_SOLVED, dropped.sum() + depth
        self.largest = largest
        self._push(self.size(dropped), 0.0, _Node(dropped, ~self.ranked))
        while self._queue and self._queue[0].size <= self.largest:
            entry = heapq.heappop(self._queue)
            node = entry.item
            if isinstance(node, _Node) and node.tally is not None:
                if not _contains(node.tally.violated, known):
                    known.append(node.tally.violated & self.ranked)
                    yield node.tally
            elif clock.expired or self._needs.size > _MOST_ENTRIES:
                self._doubt = min(self._doubt, entry.size)
            elif isinstance(node, _Branches):
                self._branch(entry, node)
            elif not _contains(node.dropped, known) and (self._draws.left(node.dropped) >= 0).all():
                self._examine(entry, node, known, most, clock)

    def _push(self, size: Size, miss: float, item: _Node | _Branches) -> None:
        """Among equals the newest goes first, which leads soonest to a whole repair."""
        heapq.heappush(self._queue, _Entry(size, miss, -next(self._order), item))

    def _push_branches(self, own: _Branches) -> None:
        if own.place < len(own.members):
            size = own.size + self._prices[:, own.members[own.place]]
            self._push(rounded(size), own.miss + own.needs[own.place], own)

    def _branch(self, entry: _Entry, own: _Branches) -> None:
        dropped, banned = own.parent.dropped.copy(), own.parent.banned.copy()
        dropped[own.members[own.place]], banned[own.members[: own.place]] = True, True
        self._push_branches(_Branches(**{**vars(own), "place": own.place + 1}))
        self._push(entry.size, entry.miss, _Node(dropped, banned, branch=own))

    def _examine(
        self, entry: _Entry, node: _Node, known: list[Mask], most: float, clock: Clock
    ) -> None:
        clock.charge(work.REPAIR_NODE(self._needs.size))
        banned = node.banned.copy()
        for other in known:
            if (lacking := other & ~node.dropped).sum() == 1:
                banned |= lacking
        apart = self._conflicts_apart(node.dropped, banned)
        if apart is None:
            return
        cheapest = [(members[0], self._needs[k, members[0]]) for k, members in apart]
        size = self._prices @ node.dropped + sum(self._prices[:, c] for c, _ in cheapest)
        miss = self._miss_bound(node.dropped, apart) + sum(need for _, need in cheapest)
        if node.dropped.sum() + len(apart) > most:
            self._doubt = min(self._doubt, rounded(size))
        elif apart:
            (k, members), (first, need) = apart[0], cheapest[0]
            rest = size - self._prices[:, first], miss - need
            parent = _Node(node.dropped, banned)
            self._push_branches(_Branches(parent, members, self._needs[k, members], *rest))
        elif (rounded(size), miss) > (entry.size, entry.miss):
            self._push(rounded(size), miss, node)
        elif node.near is None:
            self._relax(entry, node, clock)
        else:
            self._solve(entry, node, node.near, clock)

    def _conflicts_apart(self, dropped: Mask, banned: Mask) -> list[tuple[int, Indices]] | None:
        """Conflicts that `dropped` leaves, with no member in common. None if one cannot be met.

        Each is its number, and its members from the likeliest on.
        """
        left = np.flatnonzero(np.isinf(self._needs[:, dropped]).all(axis=1))
        members = np.isfinite(self._needs[left]) & ~banned
        if not members.any(axis=1).all():
            return None
        apart, used = [], np.zeros(len(dropped), dtype=bool)
        for place in np.argsort(members.sum(axis=1), kind="stable").tolist():
            if not (members[place] & used).any():
                used |= members[place]
                k, own = int(left[place]), np.flatnonzero(members[place])
                apart.append((k, own[np.lexsort((self._needs[k, own], self._rank[own]))]))
        return apart

    def _miss_bound(self, dropped: Mask, apart: list[tuple[int, Indices]]) -> float:
        """From the conflicts that one dropped condition has to mend with no help."""
        needs = self._needs[:, dropped]
        alone = np.isfinite(needs).sum(axis=1) == 1
        for _, members in apart:
            alone &= np.isinf(self._needs[:, members]).all(axis=1)
        return float(np.nan_to_num(needs[alone], posinf=0.0).max(axis=0, initial=0.0).sum())

    def _relax(self, entry: _Entry, node: _Node, clock: Clock) -> None:
        verdict = self.relaxation.test(node.dropped, clock)
        if verdict.x is None:
            self._learn(entry, node, verdict.needs)
            if node.branch is not None:
                self._rule_out(node.branch, clock)
            return
        near, miss = self.relaxation.least_miss(node.dropped, clock) or (verdict.x, 0.0)
        data = Data.of(self._spec)
        is_curved = (data.in_curves @ node.dropped[data.conditions]).any()
        if is_curved or not self._offer(node, near):
            self._push(entry.size, max(miss, entry.miss), _Node(node.dropped, node.banned, near))

    def _rule_out(self, failed: _Branches, clock: Clock) -> None:
        """Drop many of the less likely branches at once. One conflict may then dismiss them all."""
        dropped, rest = failed.parent.dropped, failed.members[failed.place + 1 :]
        left = self._needs[np.isinf(self._needs[:, dropped]).all(axis=1)]
        rest = rest[np.isfinite(left[:, rest]).all(axis=0)]
        for _ in range(_GROUP_TESTS):
            if len(rest) < _LEAST_GROUP or clock.expired:
                return
            group = dropped | np.isin(np.arange(len(dropped)), rest)
            if (needs := self.relaxation.test(group, clock).needs) is not None:
                self._needs = np.vstack([self._needs, needs])
                return
            rest = rest[len(rest) // 2 :]

    def _solve(self, entry: _Entry, node: _Node, near: Vector, clock: Clock) -> None:
        try:
            x = self.least_miss(node.dropped, near, clock.share(_SOLVE_SHARE))
            if x is None or not self._offer(node, x):
                share = clock.share(_SOLVE_SHARE)
                needs = whole_conflict(self.misses, node.dropped, near, self._choice, share)
                self._learn(entry, node, needs)
        except (UnsupportedError, SolverError):  # The solver does not take it, or its numbers.
            self._learn(entry, node, None)

    def _offer(self, node: _Node, x: Vector) -> bool:
        """Whether `x` shows that the choice is a repair."""
        tally = self._recount.of_solver_point(x)
        if tally.breach or (tally.violated & ~node.dropped).any():
            return False
        solved = _Node(node.dropped, node.banned, tally=tally)
        self._push(self.size(tally.violated), self.misses.total(tally), solved)
        return True

    def _learn(self, entry: _Entry, node: _Node, needs: Vector | None) -> None:
        if needs is None:
            self._doubt = min(self._doubt, entry.size)
        else:
            self._needs = np.vstack([self._needs, needs])
            self._push(entry.size, entry.miss, node)


def rounded(size: Vector | Size) -> Size:
    return tuple(np.round(size, _DIGITS).tolist())


def _contains(dropped: Mask, known: list[Mask]) -> bool:
    return any(not (other & ~dropped).any() for other in known)
