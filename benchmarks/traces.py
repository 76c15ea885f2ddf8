"""A run, recorded as the recounted value of its best point against time."""

import math
from dataclasses import dataclass, field

SAME = 2e-6
"""The references are given to about six digits."""


def reaches(value: float, target: float | None) -> bool:
    return target is not None and value < math.inf and value <= target + SAME * abs(target)


@dataclass
class Trace:
    points: list[tuple[float, float]] = field(default_factory=list)
    """Seconds and value, at each improvement."""
    seconds: float = 0.0
    proved: bool = False
    """Whether the run itself says so."""
    bound: float | None = None
    engines: dict[str, tuple[int, int]] = field(default_factory=dict)
    """For our own runs, how often each engine improved the point and the bound."""

    @property
    def value(self) -> float:
        return self.points[-1][1] if self.points else math.inf

    def add(self, seconds: float, value: float) -> None:
        if value < self.value:
            self.points.append((seconds, value))

    def time_to(self, target: float | None) -> float:
        return next((seconds for seconds, value in self.points if reaches(value, target)), math.inf)

    def __str__(self) -> str:
        return f"{self.value:.8g}{'*' * self.proved} in {self.seconds:.2f} s"
