"""The last steps of a stage, after which its point is a local minimiser."""

import numpy as np

from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.rounding import rounding_at
from cmp_pyomo.core.status import Status
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.tools import Tools

_NO_GAIN = 1e-8
"""A relative gain this small is within an interior-point solver's accuracy."""


def make_local(board: Board, tools: Tools, clock: Clock, improve: bool = True) -> None:
    """Move the best point until it is a local minimiser, and mark it as one.

    Without `improve` the point is only tested.
    """
    stage, spec, standings = board.stage, board.stage.spec, board.standings
    convex = spec.is_convex and not spec.has_integers
    if board.best is board.nearly_local:
        return
    while (best := board.best) is not None and not board.is_settled and not clock.out_of_time:
        if stage.counts_only:
            standings.local = best if convex else None
            return
        target = best.base - max(_NO_GAIN * abs(best.base), rounding_at(spec.objective, best.x))
        dropped = best.violated | stage.free
        result = tools.restrict(dropped, clock)
        duals = tools.duals(result) * (stage.affordable(dropped) & (stage.price == 0)) * convex
        if board.shape.has_slow_steps and duals.any():
            return
        for c in np.argsort(-duals, kind="stable")[: np.count_nonzero(duals)]:
            if result.status is not Status.OPTIMAL or result.objective < target:
                break
            result = tools.restrict(dropped | (np.arange(len(dropped)) == c), clock)
        if result.status is not Status.OPTIMAL or result.x is None:
            return
        if result.objective >= target:
            standings.local = best if convex else None
            return
        if improve:
            board.offer(result.x)
        if board.best is best:
            return
