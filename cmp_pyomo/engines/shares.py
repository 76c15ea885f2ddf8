"""Which engine is next: the one furthest behind its share. Shares follow fit and recent gains."""

import math
from dataclasses import dataclass

from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.interface import Engine, Fit, Turn
from cmp_pyomo.engines.tools import Tools

SHORTEST_TURN = 0.02
"""In seconds, or in work."""
_STALLED = 0.5
"""The factor on the share of a search that has stalled."""
_LEAST_FOR_GAIN = 0.25
"""The factor on a search that has lately gained nothing, while another has."""
_LEADING, _FOLLOWING, _OUT_OF_REACH = 2.0, 0.5, 0.04
"""The factors on a proof: within reach and the best, within reach, and neither."""
_QUICK_TRIAL = 0.08
"""A quick engine keeps pace with the searches until it has had so many seconds."""
_CLOSING = 20.0
"""The factor on a proof that is near, by its own estimate."""
_TRIAL, _LONGEST_TRIAL = 0.04, 2.0
"""A proof gets this share of the allowance, or so many seconds, to show what it can do."""
_EARLY_TRIAL = 0.15
"""The factor on a trial while a search still gains, since a proof needs a good point."""
_FLOOR_SHARE, _FLOOR_DELAY = 0.58, 0.5
"""What the floor has after t seconds, the run must have by 2t + 1. So after this delay it gets
over half of the time; the rest of the margin is for building its model, and for late turns."""
_FLOOR_TRIAL, _FLOOR_CLOSED = 0.5, 0.2
"""Where a search finds the points, the floor can lead only by a proof. It loses its claim if it
has not closed this share of the gap after so many seconds."""
_OUTRUN = 0.75
"""It also loses it to a prover that is closing, or that leaves at most this share of its gap."""
_CLOSING_DELAY = 0.9
"""The delay beside a prover that is closing: nearly all of the second that the floor allows."""


@dataclass(eq=False)
class Entry:
    """An engine in the schedule. Its costs are in seconds under a time limit, and else in work."""

    kind: type[Engine]
    fit: Fit
    tools: Tools
    engine: Engine | None = None
    turn: Turn = Turn.WORKING
    spent: float = 0.0
    recent_gain: float = 0.0
    recent_cost: float = 0.0
    has_best_point: bool = False
    lacks_kernel: bool = False

    def note(self, cost: float, gain: float, elapsed: float) -> None:
        """What lies further back than about a quarter of the run so far fades."""
        fading = math.exp(-4 * cost / elapsed) if elapsed else 0.0
        self.spent += cost
        self.recent_gain = fading * self.recent_gain + gain
        self.recent_cost = fading * self.recent_cost + cost

    def length(self, usual: float) -> float:
        """Of its next turn. An engine that restarts gets about as long as all its turns so far.

        Any other gets at most that, so that one with a small share has its first turns early.
        """
        if self.fit.restart:
            return max(usual, self.fit.restart, self.spent)
        return min(usual, max(SHORTEST_TURN, self.spent))

    @property
    def rate(self) -> float:
        return self.recent_gain / self.recent_cost if self.recent_cost else 0.0

    @property
    def is_searching(self) -> bool:
        return self.fit.points > 0 and self.turn is Turn.WORKING


class Shares:
    def __init__(self, board: Board, allowance: float) -> None:
        self._board, self._trial = board, min(_TRIAL * allowance, _LONGEST_TRIAL)

    def next(self, entries: list[Entry], elapsed: float, length: float) -> Entry:
        """The entry whose turn of about `length` is due first."""
        early = min(_QUICK_TRIAL, sum(entry.spent for entry in entries if entry.fit.points))
        for entry in entries:
            if entry.fit.is_quick and entry.spent < early and self._board.best is not None:
                return entry
        due = min(entries, key=lambda e: (e.spent + e.length(length)) / self._weight(e, entries))
        elapsed += max(0.0, due.length(length) - length)  # The floor gets ahead before a long turn.
        is_closing = any(entry.turn is Turn.CLOSING for entry in entries)
        delay = _CLOSING_DELAY if is_closing else _FLOOR_DELAY
        for entry in entries:
            is_behind = entry.spent < _FLOOR_SHARE * (elapsed - delay)
            if is_behind and self._claims_floor(entry, entries):
                return entry
        return due

    def has_hope(self, entry: Entry) -> bool:
        """Whether a run with no time limit goes on for its sake."""
        if entry.is_searching or entry.turn in (Turn.WAITING, Turn.CLOSING):
            return True
        return entry.fit.bounds > 0 and (entry.spent < self._trial or self._may_prove(entry))

    def _weight(self, entry: Entry, entries: list[Entry]) -> float:
        searching = entry.fit.points * self._for_points(entry, entries)
        return max(searching, entry.fit.bounds * self._for_bounds(entry, entries))

    def _for_points(self, entry: Entry, entries: list[Entry]) -> float:
        fastest = max(other.rate for other in entries if other.fit.points or other is entry)
        gain = entry.rate / fastest if fastest and entry.spent else 1.0
        own = _LEAST_FOR_GAIN + (1 - _LEAST_FOR_GAIN) * gain
        return own * (_STALLED if entry.turn is Turn.STALLED else 1.0)

    def _for_bounds(self, entry: Entry, entries: list[Entry]) -> float:
        if entry.fit.exhaustive:
            return _LEADING
        if entry.turn is Turn.CLOSING:
            return _CLOSING
        if self._may_prove(entry):
            leads = all(self._bound(other) <= self._bound(entry) for other in entries)
            return _LEADING if leads else _FOLLOWING
        if entry.spent < self._trial:
            return _EARLY_TRIAL if any(other.is_searching for other in entries) else 1.0
        return _OUT_OF_REACH

    def _may_prove(self, entry: Entry) -> bool:
        return entry.turn is not Turn.STALLED and self._board.is_within_reach(self._bound(entry))

    def _claims_floor(self, entry: Entry, entries: list[Entry]) -> bool:
        if not entry.fit.is_floor:
            return False
        if entry.fit.points or entry.has_best_point or entry.spent < _FLOOR_TRIAL:
            return True
        if any(self._outruns(other, entry) for other in entries):
            return False
        return self._board.closed_by(self._bound(entry)) >= _FLOOR_CLOSED or self._may_prove(entry)

    def _outruns(self, other: Entry, floor: Entry) -> bool:
        gap, floors = (self._board.value - self._bound(entry) for entry in (other, floor))
        return gap < floors * (1.0 if other.turn is Turn.CLOSING else _OUTRUN)

    def _bound(self, entry: Entry) -> float:
        return self._board.own_bounds.get(entry.kind.name, -math.inf)
