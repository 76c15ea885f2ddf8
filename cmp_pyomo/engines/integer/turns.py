"""An engine whose work is written as one generator, which yields wherever it can pause."""

from collections.abc import Iterator

from cmp_pyomo.core.clock import Clock
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.interface import Turn

Steps = Iterator[None]

KERNEL_DELAY = 0.3
"""What the other engines settle within so many seconds loads no compiled code."""
_FRUITLESS = 1.5
"""A search has stalled when it has failed this many times as often as it had tried before."""


def take_steps(steps: Steps, board: Board, clock: Clock) -> bool:
    """Go on until the turn is over. False if the steps have come to an end."""
    return any(clock.expired or board.is_settled for _ in steps)


class Patience:
    """Tells a search that still gains from one that has stalled."""

    def __init__(self, least: int) -> None:
        """It allows at least so many failures in a row."""
        self._least, self.tries, self.failures = least, 0, 0

    def note(self, has_gained: bool) -> None:
        self.tries, self.failures = self.tries + 1, 0 if has_gained else self.failures + 1

    @property
    def turn(self) -> Turn:
        allowed = max(self._least, _FRUITLESS * (self.tries - self.failures))
        return Turn.STALLED if self.failures > allowed else Turn.WORKING
