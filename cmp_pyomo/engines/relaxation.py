"""The first bounds of a stage: from the variables' bounds, and from dropping all that may be."""

import math

import numpy as np

from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.step import StepResult
from cmp_pyomo.core.terms import Curvature, LeastSquares, Quadratic
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.tools import Tools
from cmp_pyomo.steppers.box import Box, suits_box

NAME = "relaxation"
_FIT_SHARE = 0.4
"""A fit of all the columns gets this share of a time limit. A rough one still ranks them."""
_INTEGER_SHARE = 0.2
"""With integer variables the relaxation is a MIP, and gets this share of the run."""
_FIRST_FIT = 0.25
"""The further seconds for the first point, should the relaxation have used up the time."""


def prove_box_bound(board: Board) -> None:
    with board.standings.ledger.crediting(NAME, {}):
        board.prove(_box_bound(board.stage.spec))


def relaxed(board: Board, tools: Tools) -> StepResult | None:
    """Drop all that may be dropped. That gives a first bound, and often settles the rest.

    It is solved once, and not at all where the variables' bounds must do because steps are slow.
    """
    if board.relaxation is not None or board.is_settled:
        return board.relaxation
    stage, standings = board.stage, board.standings
    with standings.ledger.crediting(NAME, tools.choice.used):
        if (board.shape.has_slow_steps or board.shape.is_wide_fit) and board.bound > -math.inf:
            board.offer(np.clip(0.0, stage.spec.variables.lower, stage.spec.variables.upper))
            return None
        result = None
        if stage.spec.has_integers and stage.open.any():
            result = tools.polish(stage.droppable, standings.clock.share(_INTEGER_SHARE))
        if result is None or (result.status is Status.STOPPED and result.x is None):
            clock = standings.grace()
            if clock.is_timed and stage.open.any() and suits_box(stage.spec):
                clock = clock.share(_FIT_SHARE)
            result = tools.polish(stage.droppable, clock)
        if result.status is Status.INFEASIBLE:
            board.prove(math.inf)
        elif result.status is Status.FAILED:
            board.note_failure(result.message)
        else:
            board.prove(result.bound)
            is_cold = board.best is None and (tools.start is None or board.clock.out_of_time)
            if is_cold and result.x is not None and suits_box(stage.spec):
                tools.polish(_largest(stage, result.x), standings.grace().extended(_FIRST_FIT))
    board.relaxation, board.first_bound = result, board.bound
    return result


def _largest(stage: Stage, x: Vector) -> Mask:
    """The groups that weigh most in `x`, as far as the budgets go: a point for a short run."""
    on, sizes = stage.free.copy(), Box(stage.spec).total(np.abs(x))
    for c in np.argsort(-sizes)[: np.count_nonzero(sizes)].tolist():
        on[c] |= stage.affordable(on)[c]
    return on


def _box_bound(spec: Spec) -> float:
    """A bound that takes no step: a convex quadratic form or a sum of squares is never negative."""
    objective, variables = spec.objective, spec.variables
    for term in objective.terms:
        if not isinstance(term, Quadratic | LeastSquares) or term.curvature != Curvature.CONVEX:
            return -math.inf
    used = np.flatnonzero(objective.linear)
    ends = np.where(objective.linear > 0, variables.lower, variables.upper)
    return objective.constant + float(objective.linear[used] @ ends[used])
