"""The one loop that gives engines their turns. It knows none of them by name."""

import logging
import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace

from cmp_pyomo.core import work
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.interface import Engine, Refusal, Turn
from cmp_pyomo.engines.shares import SHORTEST_TURN, Entry, Shares
from cmp_pyomo.engines.tools import Tools
from cmp_pyomo.kernels.compiled import POLL

log = logging.getLogger(__name__)

_LONGEST_TURN = 2.0
"""In seconds, or in work."""
_OF_ELAPSED, _OF_ALLOWANCE = 0.15, 0.08
"""Turns grow with the run, so that a quick answer is not kept waiting, up to a share of it all."""
_LONG_TURN = 0.7
"""The share of what is left for an engine that cannot be paused."""
_BESIDE = 0.5
"""An engine that runs on during another's turn gets at least this share of it, even on one core."""
_FEW_CAUSES = 3
"""A count this small is nearly always proved with a little more work than the limit allows."""


class Schedule:
    """The engines among `kinds` that suit one stage. The first of them usually starts."""

    def __init__(self, board: Board, tools: Tools, kinds: Sequence[type[Engine]]) -> None:
        self._board, self.elapsed, self._is_patient = board, 0.0, False
        self.entries: list[Entry] = []
        self._tools, self._unasked = tools, iter(kinds)
        self._admit()
        for entry in self._active()[:1]:
            entry.tools = tools  # Its stepper is warm from the relaxation.

    @property
    def takes_workers(self) -> bool:
        """Whether an engine has a use of its own for the workers."""
        return any(entry.fit.takes_workers for entry in self._active())

    @property
    def is_closing(self) -> bool:
        """Whether an engine expects to finish its proof."""
        return any(entry.turn is Turn.CLOSING for entry in self.entries)

    def run(
        self, clock: Clock, between_turns: Callable[[], None] = lambda: None, patient: bool = False
    ) -> None:
        """Until the stage is settled or `clock` expires.

        With no time limit, and unless it is `patient`, it also ends when no engine has any hope.
        """
        board, self._is_patient = self._board, patient or clock.is_timed
        try:
            self._take_turns(clock, between_turns, lambda _: True)
            if clock.expired and board.stage.spec.is_convex:
                unlimited = replace(clock, work_limit=math.inf)
                self._take_turns(unlimited, between_turns, lambda entry: entry.fit.exhaustive)
                if not clock.is_timed:
                    self._take_turns(unlimited, between_turns, lambda e: e.turn is Turn.CLOSING)
                if not clock.is_timed and board.value <= _FEW_CAUSES * board.stage.grain:
                    self._take_turns(clock.extended(0.0), between_turns, _only_proves)
        finally:
            with ExitStack() as stack:
                for entry in self.entries:
                    stack.enter_context(entry.tools.on_exit)

    def _admit(self) -> None:
        """Ask the engines in their order, as far as one that works alone."""
        board, tools = self._board, self._tools
        for kind in self._unasked:
            fit = kind.suits(board.stage, board.shape, tools.choice)
            log.debug("%s: %s", kind.name, fit)
            if not isinstance(fit, Refusal):
                entry = Entry(kind, fit, tools.separate(), lacks_kernel=fit.kernel is not None)
                self.entries.append(entry)
                if fit.works_alone:
                    return

    def _take_turns(
        self, clock: Clock, between_turns: Callable[[], None], wanted: Callable[[Entry], bool]
    ) -> None:
        allowance = clock.left
        shares, longest = Shares(self._board, allowance), _OF_ALLOWANCE * allowance
        while not (self._board.is_settled or clock.expired or self._is_exhausted()):
            self._load_kernels(wanted)
            active = [entry for entry in self._active() if wanted(entry)]
            if not active or not (self._is_patient or any(map(shares.has_hope, active))):
                if self._load_kernels(wanted, is_idle=True):
                    continue
                return
            length = min(max(SHORTEST_TURN, _OF_ELAPSED * self.elapsed), longest, _LONGEST_TURN)
            waiting = [entry for entry in active if entry.turn is Turn.WAITING]
            ready = [entry for entry in active if entry not in waiting]
            if waiting and (clock.left < allowance / 2 or not any(e.is_searching for e in ready)):
                self._turn(waiting[0], clock.share(_LONG_TURN))
            else:
                entry = shares.next(ready, self.elapsed, length) if self.elapsed else ready[0]
                entry = next((e for e in ready if e.fit.goes_first and not e.spent), entry)
                self._turn(entry, clock.share(at_most=entry.length(length)))
            between_turns()

    def _active(self) -> list[Entry]:
        """Those that can work, and are not in reserve for one that can."""
        alive = [e for e in self.entries if e.turn is not Turn.DONE and not e.lacks_kernel]
        alive = [e for e in alive if self._board.best is not None or not e.fit.needs_point]
        in_reserve = {name for entry in alive for name in entry.fit.replaces}
        return [entry for entry in alive if entry.kind.name not in in_reserve]

    def _load_kernels(self, wanted: Callable[[Entry], bool], is_idle: bool = False) -> bool:
        """Whether an engine has got its kernel, or soon may. An idle run waits a moment for it."""
        clock, is_coming = self._board.clock, False
        in_reserve = {name for entry in self._active() for name in entry.fit.replaces}
        for entry in self.entries:
            kernel, is_needed = entry.fit.kernel, entry.kind.name not in in_reserve
            if kernel is None or not (entry.lacks_kernel and is_needed and wanted(entry)):
                continue
            # With no time limit, what an earlier run has loaded must not change this one's course.
            is_free = kernel.is_loaded and clock.is_timed
            if is_idle or is_free or self.elapsed >= entry.fit.kernel_delay:
                before = clock.reading
                entry.lacks_kernel = kernel.load(clock, POLL if is_idle else 0.0) is None
                self.elapsed += clock.reading - before  # The floor makes up for it.
                is_coming |= kernel.is_compiling or not entry.lacks_kernel
                if kernel.is_compiling:
                    break  # A second compiler would slow the first.
        return is_coming

    def _is_exhausted(self) -> bool:
        return any(entry.fit.exhaustive and entry.turn is Turn.DONE for entry in self.entries)

    def _turn(self, entry: Entry, clock: Clock) -> None:
        board, name = self._board, entry.kind.name
        before, value = clock.reading, board.value
        with board.standings.ledger.crediting(name, entry.tools.choice.used):
            entry.engine = entry.engine or entry.kind(board.stage, board, entry.tools)
            entry.turn = entry.engine.advance(clock)
        # A turn that costs nothing must still bring the others' turns nearer.
        clock.charge(work.TURN)
        cost = clock.reading - before
        self.elapsed += cost
        entry.note(cost, _gain(value, board.value, board.bound), self.elapsed)
        for other in self.entries:
            if other is not entry and clock.is_timed and other.tools.runs_on():
                other.spent += _BESIDE * cost
        if board.value < value:
            for each in self.entries:
                each.has_best_point = each is entry
        log.debug("%s took %.3f and is %s", name, cost, entry.turn.value)
        if entry.turn is Turn.DONE and entry.fit.works_alone and not board.is_settled:
            self._admit()


def _only_proves(entry: Entry) -> bool:
    return not entry.fit.points


def _gain(before: float, after: float, bound: float) -> float:
    """The share of the gap that a better point has closed."""
    if not after < before:
        return 0.0
    if before == math.inf:
        return 1.0
    gap = before - bound if bound > -math.inf else abs(before) + abs(after)
    return (before - after) / max(gap, before - after)
