"""Deadlines, amounts of work, and Ctrl-C."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

_SPARE_WORK = 10.0
"""What an extended clock may still spend, when its work is used up."""


@dataclass
class Meter:
    """What all the clocks of one run share."""

    started: float = field(default_factory=time.perf_counter)
    work: float = 0.0
    """Counted from sizes and iterations, so that it is the same on every machine.

    One unit is about a second of one core.
    """
    interrupted: bool = False


@dataclass(frozen=True)
class Clock:
    """An allowance of time and of work. A part of a run gets a `share` of its parent's."""

    meter: Meter = field(default_factory=Meter)
    deadline: float = math.inf
    work_limit: float = math.inf

    @classmethod
    def start(cls, seconds: float | None = None, work: float = math.inf) -> "Clock":
        meter = Meter()
        return cls(meter, meter.started + (math.inf if seconds is None else seconds), work)

    @property
    def is_timed(self) -> bool:
        """Whether there is a deadline. Without one, only work may decide anything."""
        return self.deadline < math.inf

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.meter.started

    @property
    def reading(self) -> float:
        """Seconds so far; with no time limit the work so far, or a seed would not repeat."""
        return self.elapsed if self.is_timed else self.meter.work

    @property
    def seconds_left(self) -> float:
        return 0.0 if self.meter.interrupted else max(0.0, self.deadline - time.perf_counter())

    @property
    def work_left(self) -> float:
        return max(0.0, self.work_limit - self.meter.work)

    @property
    def left(self) -> float:
        """What remains, in seconds or in their equivalent of work."""
        return min(self.seconds_left, self.work_left)

    @property
    def out_of_time(self) -> bool:
        """True when even a solve under way must stop. Work runs out only between solves."""
        return self.seconds_left <= 0

    @property
    def expired(self) -> bool:
        return self.left <= 0

    @property
    def reason(self) -> str:
        if self.meter.interrupted:
            return "interrupted"
        timed = self.out_of_time or self.work_limit == math.inf
        return "time_limit" if timed and self.is_timed else "work_limit"

    def charge(self, work: float) -> None:
        """Count this much work as done. One unit is about a second."""
        self.meter.work += work

    def share(self, fraction: float = 1.0, at_most: float = math.inf) -> "Clock":
        """A clock with this fraction of what is left, and at most so many seconds or units."""
        deadline, work_limit = self.deadline, self.work_limit
        if self.is_timed:
            deadline = time.perf_counter() + min(fraction * self.seconds_left, at_most)
        if work_limit < math.inf or not self.is_timed:
            work_limit = self.meter.work + min(fraction * self.work_left, at_most)
        return Clock(self.meter, deadline, work_limit)

    def working(self, work: float) -> "Clock":
        """A clock with at most this much work. A busy machine takes longer, and does as much."""
        return Clock(self.meter, self.deadline, min(self.work_limit, self.meter.work + work))

    def extended(self, seconds: float) -> "Clock":
        """A clock for the few steps that a run cannot do without: later, and with fresh work."""
        work_limit = max(self.work_limit, self.meter.work + _SPARE_WORK)
        return Clock(self.meter, self.deadline + seconds, work_limit)

    @contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """Let Ctrl-C end the allowance. A second Ctrl-C raises as usual."""
        in_main = threading.current_thread() is threading.main_thread()
        if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def note(*_: object) -> None:
            self.meter.interrupted = True
            signal.signal(signal.SIGINT, signal.default_int_handler)

        signal.signal(signal.SIGINT, note)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
