"""Which scenarios a point of the master serves. The solves run here, or on the workers."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from cmp_pyomo.core.arrays import Indices, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.engines.scenarios.recourse import Cut, Recourse
from cmp_pyomo.reductions.scenario_blocks import ScenarioBlocks
from cmp_pyomo.solvers.factory import Choice

Answer = tuple[Indices, Vector | Cut | None]
"""Some conditions, and what `Recourse.solve` said of them."""


@dataclass(eq=False)
class Server:
    blocks: ScenarioBlocks
    choice: Choice
    tolerance: float
    _recourses: dict[int, Recourse] = field(default_factory=dict)

    def solve(
        self, y: Vector, conditions: Indices, clock: Clock, dropped: bool = False
    ) -> Vector | Cut | None:
        """The `conditions` have one template."""
        k = int(self.blocks.template[conditions[0]])
        if k not in self._recourses:
            self._recourses[k] = Recourse(self.blocks.templates[k], self.choice, self.tolerance)
        return self._recourses[k].solve(y, self.blocks.line[conditions], clock, dropped)

    def answers(self, y: Vector, conditions: Indices, clock: Clock) -> Iterator[Answer]:
        """Values that meet the tightest limits of several scenarios serve them all.

        So they are tried in groups, which double after a success and shrink after a failure.
        """
        size, pause, patience = 1, 0, 1
        while len(conditions) and not clock.out_of_time:
            templates = self.blocks.template[conditions[:size]]
            group = conditions[:size][np.cumprod(templates == templates[0], dtype=bool)]
            found = self.solve(y, group, clock)
            if found is None and len(group) > 1:
                size = len(group) // 2
                pause, patience = patience, 2 * patience
                continue
            yield group, found
            conditions, pause = conditions[len(group) :], pause - 1
            if pause < 0 and isinstance(found, np.ndarray):
                size = 2 * len(group)


def answer_on_worker(
    blocks: ScenarioBlocks,
    choice: Choice,
    tolerance: float,
    y: Vector,
    conditions: Indices,
    seconds: float,
) -> list[Answer]:
    """It starts cold, so that a seed gives the same on any worker."""
    clock = Clock.start(seconds)
    return list(Server(blocks, choice, tolerance).answers(y, conditions, clock))
