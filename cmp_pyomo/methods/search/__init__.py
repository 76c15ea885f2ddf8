"""The search: continuation and polish."""

import numpy as np

from cmp_pyomo.core.clock import Clock
from cmp_pyomo.methods.stage_run import StageRun
from cmp_pyomo.solvers.step import Step


class Search:
    """Shrinks the band from the l1 point until no condition is in it, and then polishes."""

    def __init__(self, stage_run: StageRun) -> None:
        self._run = stage_run
        self.is_confident = False

    def work(self, clock: Clock) -> None:
        run, stage = self._run, self._run.stage
        if self.is_confident:
            return
        self.is_confident = True
        price = (stage.price + stage.budgeted) / run.sizes
        dropped, width = stage.free.copy(), 1.0
        while not clock.expired:
            x = run.solve(Step.elastic(run.spec, price * ~dropped / width)).x
            if x is None:
                return
            tally = run.run.offer(x)
            excess = tally.excess / run.sizes * tally.violated
            if not excess[~dropped].any():
                run.polish(tally.violated | stage.free)
                return
            width = 0.7 * min(width, float(excess[~dropped].max()))
            dropped = stage.free | np.asarray(excess > width)
