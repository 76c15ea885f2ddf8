"""Large-neighbourhood search: free some columns of a good point, and solve for them as a MIP.

Each kind of neighbourhood grows while it is solved in the time allowed, and shrinks when it is not.
The kinds are drawn by what they have lately gained for their time. When none gains, all get longer.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.goals import Stage, is_better
from cmp_pyomo.core.recount import Tally
from cmp_pyomo.core.status import Status
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.integer.nearness import Ranking, Rankings
from cmp_pyomo.engines.integer.subproblems import Subproblems, refusal
from cmp_pyomo.engines.integer.turns import Patience
from cmp_pyomo.engines.interface import Fit, Refusal, Turn
from cmp_pyomo.engines.shape import Shape
from cmp_pyomo.engines.tools import Tools
from cmp_pyomo.solvers.factory import Choice

_FIRST_SIZE, _FIRST_SHARE, _SMALLEST = 300, 0.15, 4
"""A neighbourhood starts at so many integer columns, or that share of them if it is fewer."""
_EFFORT, _CUT_OFF = 0.08, 2.5
"""A subproblem should take about this long at first, and is stopped after so many times that."""
_FOR_SIZE = 20
"""It should also take this many times as long as cutting it out does."""
_FIRST_STEP, _LEAST_STEP, _SETTLING = 1.8, 1.15, 0.7
"""The factor by which a size changes. Its logarithm shrinks whenever the direction turns."""
_LONGER = 1.05
"""The factor on the effort after each failure. A gain takes back several of them."""
_LONGEST = 10
"""The effort grows no further than by this factor."""
_MEMORY = 0.75
"""What is left of a kind's past gains and costs after each further try."""
_EXPLORATION = 0.15
"""The least chance of a kind, as a share of the best one's."""
_NEAR = 2
"""Where not all continuous columns are free, those within so many rows of a free integer are."""
_PATIENCE = 25


@dataclass
class _Record:
    """How one kind of neighbourhood has fared."""

    size: float
    gain: float = 0.0
    cost: float = 0.0
    step: float = _FIRST_STEP
    direction: int = 0

    def resize(self, direction: int, most: int) -> None:
        if direction * self.direction < 0:
            self.step = max(_LEAST_STEP, self.step**_SETTLING)
        self.size = min(most, max(_SMALLEST, self.size * self.step**direction))
        self.direction = direction

    @property
    def rate(self) -> float:
        return self.gain / self.cost if self.cost else np.inf


class NeighbourhoodSearch:
    name: ClassVar[str] = "neighbourhoods"

    @classmethod
    def suits(cls, stage: Stage, shape: Shape, choice: Choice) -> Fit | Refusal:
        fit = Fit(points=1.0, replaces=("search",), on_workers=True, needs_point=True)
        return refusal(stage, shape, choice) or fit

    def __init__(self, stage: Stage, board: Board, tools: Tools) -> None:
        self._stage, self._board, self._rng = stage, board, tools.rng
        self._parts, self._rankings = Subproblems(board, tools), Rankings(board, tools.rng)
        self._mip, self._patience = self._parts.mip, Patience(_PATIENCE)
        self._deciding = np.flatnonzero(self._mip.decides)
        self._records: dict[tuple[str, bool], _Record] = {}
        self._size = max(_SMALLEST, min(_FIRST_SIZE, _FIRST_SHARE * len(self._deciding)))
        """That of the last kind tried, with which a new one starts."""
        self._least_effort = max(_EFFORT, _FOR_SIZE * work.SUBPROBLEM(self._mip.pattern.nnz))
        self._effort = self._least_effort
        self._known: Tally | None = None
        self._present: Tally | None = None
        """As good as the board's best point. It moves among equal ones."""

    def advance(self, clock: Clock) -> Turn:
        board = self._board
        while len(self._deciding):
            if board.best is not self._known:
                self._known = self._present = board.best
            if self._present is not None:
                self._try(self._present)
            if self._present is None or clock.expired or board.is_settled:
                return self._patience.turn
        return Turn.DONE

    def _try(self, present: Tally) -> None:
        board, x = self._board, self._mip.lifted(present)
        record, ranking, frees_all = self._draw()
        before, value = board.clock.reading, board.value
        clock = board.clock.share(at_most=_CUT_OFF * self._effort)
        free = self._freed(ranking(x), round(record.size), frees_all)
        found = self._parts.solve(x, free, clock, has_start=True)
        if found.x is not None and not np.array_equal(found.x, x):
            tally = self._parts.offer(found.x, board.clock.share(at_most=_CUT_OFF * self._effort))
            if tally.breach is None and not is_better(present.values, tally.values):
                self._present = tally
        cost, gain = board.clock.reading - before, max(0.0, value - board.value)
        is_solved = found.status is Status.OPTIMAL
        if not (is_solved and gain and cost > self._effort):
            record.resize(1 if is_solved else -1, len(self._deciding))
        self._size = record.size
        record.gain, record.cost = _MEMORY * record.gain + gain, _MEMORY * record.cost + cost
        self._patience.note(gain > 0)
        self._effort = max(self._least_effort, self._effort * (_LONGER**-6 if gain else _LONGER))
        self._effort = min(self._effort, _LONGEST * self._least_effort)

    def _draw(self) -> tuple[_Record, Ranking, bool]:
        """A kind, and whether it frees all continuous columns. Each is tried once at first."""
        rankings = self._rankings.at_hand()
        ways = (True, False) if self._mip.continuous.any() else (True,)
        kinds = [(name, frees_all) for name in rankings for frees_all in ways]
        rates = np.array([self._records.get(kind, _Record(0)).rate for kind in kinds])
        chances = np.isinf(rates) if np.isinf(rates).any() else rates / (rates.max() or 1.0)
        chances = chances + _EXPLORATION
        name, frees_all = kind = kinds[self._rng.choice(len(kinds), p=chances / chances.sum())]
        return self._records.setdefault(kind, _Record(self._size)), rankings[name], frees_all

    def _freed(self, rank: Vector, size: int, frees_all: bool) -> Mask:
        """The first `size` deciding columns and all that tie with them, and what must follow."""
        mip, ranks = self._mip, rank[self._deciding]
        free = mip.decides & (rank >= np.sort(ranks)[-min(size, len(ranks))])
        if frees_all:
            free |= mip.continuous
        for _ in range(0 if frees_all else _NEAR):
            free |= mip.continuous & mip.beside(free)
        return np.asarray(free | (mip.follows & mip.beside(free)))
