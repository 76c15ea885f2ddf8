"""A MIP on HiGHS that keeps its tree between turns.

HiGHS cannot resume a solve. So it runs in a thread of its own, and waits there, inside a callback,
while other engines have their turns. It waits at the same places in every run.
"""

import math
import threading
from dataclasses import dataclass
from queue import Empty, SimpleQueue

import highspy

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.clock import Clock, Meter
from cmp_pyomo.solvers.highs import Highs
from cmp_pyomo.solvers.plugin import Solution

_POLL = 0.02
"""Seconds between two looks for Ctrl-C."""
_LATENESS = 0.25
"""The seconds by which HiGHS may overrun a turn before the other engines go on beside it.
It has no callback inside an LP or a heuristic, which on a large model can take minutes."""
_SECONDS, _OVERRUN = 2.0, 5.0
"""With no time limit, it is stopped after these seconds plus this many for each unit of work."""
_STOPPING = 0.2
"""The seconds that closing waits. Inside an LP, the thread ends by itself somewhat later."""


@dataclass(frozen=True, eq=False)
class Event:
    """HiGHS has an incumbent `x`, has ended with a `solution`, or has used up its turn."""

    bound: float
    work: float
    x: Vector | None = None
    solution: Solution | None = None
    error: BaseException | None = None


class PausingSolve:
    """`next_event` and `close` are for the caller's thread; the rest is HiGHS's `Monitor`."""

    def __init__(self, solver: Highs, whole: Clock, start: Vector | None, gap: float) -> None:
        self._solver, self._program, self._whole = solver, solver.program, whole
        self._own = self._turn = Clock(Meter(), whole.deadline)
        self._events: SimpleQueue[Event] = SimpleQueue()
        self._turns: SimpleQueue[tuple[Clock, Vector | None]] = SimpleQueue()
        self._suggestion: Vector | None = None
        self._bound, self._charged, self._is_running = -math.inf, 0.0, False
        self._patience = math.inf if whole.is_timed else _SECONDS + _OVERRUN * whole.work_left
        solver.report_to(self)
        self._thread = threading.Thread(target=self._solve, args=(start, gap), name="HiGHS")
        self._thread.start()

    @property
    def is_running(self) -> bool:
        """Whether it has yet to stop after its last turn."""
        return self._is_running

    def is_busy(self) -> bool:
        """Whether it is at work now, and not waiting with an event."""
        return self._is_running and self._events.empty()

    def next_event(self, clock: Clock, suggestion: Vector | None) -> Event | None:
        """Let HiGHS run by `clock`, and charge that. None says that it is still running."""
        if not self._is_running:
            self._is_running, meter = True, self._own.meter
            self._turns.put(
                (Clock(meter, clock.deadline, meter.work + clock.work_left), suggestion)
            )
        late = Clock(clock.meter, min(clock.deadline + _LATENESS, self._whole.deadline + _STOPPING))
        while True:
            before = clock.elapsed
            try:
                event = self._events.get(timeout=_POLL)
                break
            except Empty:
                if late.out_of_time:
                    return None
                if self._patience < 0:
                    clock.charge(max(clock.work_left, self._whole.work_left))
                    return None
            finally:
                self._patience -= clock.elapsed - before
        clock.charge(event.work - self._charged)
        self._charged, self._is_running = event.work, False
        if event.error is not None:
            raise event.error
        return event

    def close(self) -> None:
        self._own.meter.interrupted = True
        self._solver.abandon()
        self._turns.put((self._own, None))
        self._thread.join(_STOPPING)

    def found(self, x: Vector) -> None:
        if self._is_first_solve:
            self._wait(Event(self._bound, self._own.meter.work, x))

    def suggestion(self) -> Vector | None:
        x, self._suggestion = self._suggestion, None
        return x if self._is_first_solve else None

    def checkpoint(self, bound: float) -> bool:
        if self._is_first_solve and bound < math.inf:
            # HiGHS's bound leaves out whatever the user's cut-off has pruned.
            self._bound = min(bound, float(self._solver.options.get("objective_bound", math.inf)))
        if self._turn.expired:
            self._wait(Event(self._bound, self._own.meter.work))
        return self._own.meter.interrupted

    @property
    def _is_first_solve(self) -> bool:
        """To settle a doubtful verdict, the plugin may go on to solve another Program."""
        return self._solver.program is self._program

    def _wait(self, event: Event | None) -> None:
        if self._own.meter.interrupted:
            return
        if event is not None:
            self._events.put(event)
        self._turn, suggestion = self._turns.get()
        if suggestion is not None:
            self._suggestion = suggestion

    def _solve(self, start: Vector | None, gap: float) -> None:
        meter = self._own.meter
        try:
            self._wait(None)
            solution = self._solver.solve(self._own, start, gap)
            self._events.put(Event(-math.inf, meter.work, solution=solution))
        except BaseException as error:  # It is raised again in the caller's thread.
            self._events.put(Event(-math.inf, meter.work, error=error))
        finally:
            highspy.Highs.resetGlobalScheduler(False)  # Each thread has one of its own.
