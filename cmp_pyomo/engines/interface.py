"""What an engine is. docs/extending.md shows how one is added."""

from dataclasses import KW_ONLY, dataclass
from enum import Enum
from typing import ClassVar, Protocol

from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.shape import Shape
from cmp_pyomo.engines.tools import Tools
from cmp_pyomo.kernels.compiled import Kernel
from cmp_pyomo.solvers.factory import Choice


@dataclass(frozen=True)
class Fit:
    """How well an engine suits a stage. 1 is an ordinary fit; the turns are in proportion."""

    points: float = 0.0
    """At finding points."""
    bounds: float = 0.0
    """At proving bounds."""
    _: KW_ONLY
    replaces: tuple[str, ...] = ()
    """The engines that wait in reserve until this one is done."""
    works_alone: bool = False
    """The engines after it in the table are not even asked, until it is done."""
    is_floor: bool = False
    """It is what a user would run by hand, so the run must never fall far behind it."""
    exhaustive: bool = False
    """It is sure to end soon, with nothing left to find. A work limit does not cut it short."""
    on_workers: bool = False
    """Copies with other seeds are worth running on idle workers."""
    is_quick: bool = False
    """Given a point, a few short turns show what it can do, so it gets them early."""
    goes_first: bool = False
    """It usually settles such a stage in one turn, so it has the first."""
    takes_workers: bool = False
    """It has a better use for the workers than that, but for one short round."""
    restart: float = 0.0
    """If it starts afresh at every turn, the length of its first. The later ones grow."""
    needs_point: bool = False
    """It improves points. Until there is one it has no turn, and replaces nothing."""
    kernel: Kernel | None = None
    """Compiled code that it needs. Until that is ready it has no turn, and replaces nothing."""
    kernel_delay: float = 0.05
    """The other engines get this long first, so that what they settle at once loads no Numba."""


@dataclass(frozen=True)
class Refusal:
    """Why an engine does not take a stage. The reason is logged."""

    reason: str


class Turn(Enum):
    """How an engine stands after a turn. What it gained is on the board."""

    WORKING = "working"
    STALLED = "stalled"
    """It can go on, but more work is unlikely to gain anything."""
    WAITING = "waiting"
    """It cannot be paused, and asks for one long turn."""
    CLOSING = "closing"
    """By its own estimate a proof is near. It gets most turns, and may pass a work limit."""
    DONE = "done"


class Engine(Protocol):
    """Anything that finds points or bounds for a stage. It hands them to the board."""

    name: ClassVar[str]

    @classmethod
    def suits(cls, stage: Stage, shape: Shape, choice: Choice) -> Fit | Refusal:
        """Decided quickly, with no solve. `choice` is the solver that the user asked for."""

    def __init__(self, stage: Stage, board: Board, tools: Tools) -> None:
        """Called at the start of its first turn. `tools.on_exit` takes any cleaning up."""

    def advance(self, clock: Clock) -> Turn:
        """Go on from where it stopped until `clock` expires, and charge it for the work.

        It may overrun `clock` to finish something small, but never the deadline of `board.clock`.
        """
