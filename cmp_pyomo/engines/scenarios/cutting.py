"""The LP of one node: rounds of cuts, and what becomes of the whole points that it meets.

Solving every scenario at a point is slow. So a point that passes the hardest few is set aside, and
completed when no node is below it, or sooner while that takes a small share of the work.
"""

import math
from collections.abc import Generator, Iterator

import numpy as np

from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.status import Status
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.scenarios.master import Master
from cmp_pyomo.engines.scenarios.scenarios import Scenarios
from cmp_pyomo.solvers.solution import Solution

_WHOLE = 1e-6
_SCREENED = 4
"""The hardest scenarios, which a point must serve before it is set aside."""
_ROWS_AT_ONCE = 15
_WORTH_A_ROW, _LEAST_VIOLATION = 0.01, 2e-7
"""The share of its size by which a fractional point must miss a row, and a whole one."""
_COMPLETING, _SEPARATING = 0.2, 0.15
"""The shares of the work for points that are set aside, and for cuts at fractional points."""
_FAR = 1e6
"""An unbounded master is cut at its best point within this distance."""


class Cutting:
    def __init__(self, master: Master, scenarios: Scenarios, board: Board) -> None:
        self._master, self._scenarios, self._board = master, scenarios, board
        self._y, self._z = slice(master.shared), slice(master.shared, master.first_step)
        self._aside: tuple[float, Vector | None] = math.inf, None
        self._began, self._completing, self._separating = board.clock.meter.work, 0.0, 0.0

    @property
    def cutoff(self) -> float:
        return math.inf if self._board.best is None else self._board.cutoff

    @property
    def aim(self) -> float:
        """What the cutoff is likely to become."""
        return min(self.cutoff, self._aside[0])

    @property
    def spent(self) -> float:
        return self._board.clock.meter.work - self._began

    def fractional(self, x: Vector) -> Mask:
        """The shared integers that are fractional or, if there are none, the z that are."""
        found = self._master.integer & (np.abs(x - np.round(x)) > _WHOLE)
        if found[self._y].any():
            found[self._z] = False
        return np.asarray(found)

    def solve(self, rounds: int, is_root: bool, urgent: float) -> Generator[None, None, Solution]:
        """Add rows until none is violated, or for so many `rounds` while the point is fractional.

        A whole point is completed at once if its value is at most `urgent`.
        """
        x = None
        while True:
            found = self._master.solve(self._board.clock)
            last, x, rounds = x, found.x, rounds - 1
            if found.status is Status.UNBOUNDED and self._cuts_far_out():
                yield
                continue
            if found.status is not Status.OPTIMAL or x is None or found.objective >= self.cutoff:
                return found
            if last is not None and np.array_equal(x, last):
                return found  # The last rows were within the solver's tolerance.
            fractional = self.fractional(x)
            is_due = rounds >= 0 or not fractional.any()
            if not (is_due and self._adds_rows(x, fractional)):
                has_news = False
                if not fractional[self._y].any():
                    has_news = yield from self._try(x, urgent)
                if is_due and not has_news and (is_root or self._may_separate()):
                    has_news = self._separates(x, _SCREENED if is_root else 1)
                if not (has_news and self._adds_rows(x, fractional)):
                    return found
            yield

    def catch_up(self) -> Iterator[None]:
        """Complete the point that is set aside, if that is due."""
        if (y := self._aside[1]) is not None and self._completing < _COMPLETING * self.spent:
            self._aside = math.inf, None
            yield from self._complete(y)

    def _try(self, x: Vector, urgent: float) -> Generator[None, None, bool]:
        """The shared variables of `x` are whole. True if the pool may have new cuts."""
        scenarios = self._scenarios
        y = np.where(self._master.integer, np.round(x), x)[self._y]
        lost, has_cut = scenarios.lost(y), False
        while lost is not None and self._may_gain(y, lost):
            if not scenarios.finds_cut(y, lost, _SCREENED):
                break
            known, lost, has_cut = lost, scenarios.lost(y), True
            if lost is not None and (lost == known).all():
                break
        value = scenarios.value(y, lost)
        if value >= self._board.value:
            return has_cut
        if self._board.best is None or value <= urgent:
            yield from self._complete(y)
            return True
        if value < self._aside[0]:
            self._aside = value, y
        return has_cut

    def _may_gain(self, y: Vector, lost: Mask) -> bool:
        return self._scenarios.value(y, lost) < self._board.value

    def _complete(self, y: Vector) -> Iterator[None]:
        lost, before = self._scenarios.lost(y), self.spent
        if lost is not None and self._may_gain(y, lost):
            yield from self._scenarios.complete(y, lost)
        self._completing += self.spent - before

    def _may_separate(self) -> bool:
        return self._separating <= _SEPARATING * self.spent

    def _separates(self, x: Vector, most: int) -> bool:
        before = self.spent
        has_cut = self._scenarios.finds_cut(x[self._y], x[self._z], most)
        self._separating += self.spent - before
        return has_cut

    def _adds_rows(self, x: Vector, fractional: Mask) -> bool:
        by = _WORTH_A_ROW if fractional.any() else _LEAST_VIOLATION
        rows = self._scenarios.pool.violated(x, by, _ROWS_AT_ONCE, self._board.clock)
        if rows is not None:
            self._master.add(rows)
        return rows is not None

    def _cuts_far_out(self) -> bool:
        master = self._master
        lower, upper = master.program.lower.copy(), master.program.upper.copy()
        master.restrict(
            np.where(np.isinf(lower), -_FAR, lower), np.where(np.isinf(upper), _FAR, upper)
        )
        x = master.solve(self._board.clock).x
        master.restrict(lower, upper)
        if x is not None:
            self._scenarios.finds_cut(x[self._y], np.zeros(len(x))[self._z], _SCREENED)
        return x is not None and self._adds_rows(x, self.fractional(x))
