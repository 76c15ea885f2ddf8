"""What a run of a method comes to, before it is put into the user's names."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.recount import Tally


class Progress(NamedTuple):
    """One line of the history, as a callback receives it. Values are in the user's sense."""

    iteration: int
    seconds: float
    surrogate: float
    """What the method itself is minimising: a DC objective, or else the present goal."""
    base_objective: float
    count: int  # type: ignore[assignment]  # It hides tuple.count, to match the history.
    x: Vector | None = None


class Standing(NamedTuple):
    """The goal being worked on, at a moment when its value or its bound improved."""

    seconds: float
    goal: str
    value: float | None
    bound: float | None


@dataclass(frozen=True)
class Watcher:
    """A callback that is also shown each Standing. The user's own sees only the history."""

    on_line: Callable[..., Any]
    on_standing: Callable[[Standing], None]

    def __call__(self, line: Progress | str) -> Any:
        return self.on_line(line)


class StageOutcome(NamedTuple):
    name: str
    value: float | None
    bound: float | None
    proved: bool


class EngineOutcome(NamedTuple):
    name: str
    solver: str | None
    seconds: float
    points: int
    """How often it improved the best point."""
    bounds: int
    """How often it improved the best bound."""


@dataclass(frozen=True, eq=False)
class Outcome:
    status: str
    stop_reason: str
    tally: Tally | None
    stages: tuple[StageOutcome, ...] = ()
    bound: float | None = None
    history: tuple[Progress, ...] = ()
    method: str = ""
    solver: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    seconds: float = 0.0
    warnings: tuple[str, ...] = ()
    engines: tuple[EngineOutcome, ...] = ()
    bound_history: tuple[Standing, ...] = ()


def relative_gap(value: float, bound: float) -> float:
    return abs(value - bound) / max(1.0, abs(value))
