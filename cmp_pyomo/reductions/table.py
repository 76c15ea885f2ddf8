"""The reductions that a stage goes through before any engine sees it."""

from typing import Protocol

from cmp_pyomo.core.goals import Stage
from cmp_pyomo.reductions.linear_logic import LinearLogic
from cmp_pyomo.reductions.same_sides import OpenLevels


class Reduction(Protocol):
    def apply(self, stage: Stage) -> Stage:
        """A smaller stage, or else `stage` itself. It takes time in proportion to the nonzeros.

        It has the same variables and conditions, the same feasible points, and at each of them
        the same conditions violated. So points and bounds need no way back. Conflicts do not
        carry over, since the budgets may have made rows hard.
        """


REDUCTIONS: tuple[Reduction, ...] = (LinearLogic(), OpenLevels())


def reduced(stage: Stage) -> Stage:
    for reduction in REDUCTIONS:
        stage = reduction.apply(stage)
    return stage
