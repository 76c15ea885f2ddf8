"""A feasible point of a dense quadratic problem, in a few hundred products with its rows.

The penalties grow until the objective hardly counts. At each iteration, a budget goes to the rows
that are furthest past their limits. Tight limits need the smoothed search.
"""

import numpy as np

from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.core.step import Step
from cmp_pyomo.kernels.interior.dense import dot, threads_for
from cmp_pyomo.kernels.interior.margins import HOLDS
from cmp_pyomo.kernels.interior.multipliers import Multipliers
from cmp_pyomo.kernels.interior.options import Options
from cmp_pyomo.kernels.interior.rounds import Pull
from cmp_pyomo.steppers.condensed import CondensedStepper

_ROUNDS, _ITERATIONS = 12, 4
_GROWTH, _OWN_GROWTH = 1.5, 6.0
"""From round to round: of all the penalties, and besides of each row that is still broken."""
_MARGIN, _NARROWING = 0.005, 0.8
"""The limits are first moved in by this share, and by this factor less in each round."""
_PATIENCE, _PROGRESS = 3, 0.3
"""It gives up when so many rounds leave more than this share of the squared excess."""


@threads_for()
def first_point(stage: Stage, start: Vector, clock: Clock) -> Vector | None:
    """A point near `start` within the hard rows, caps and budgets. None proves nothing."""
    spec, budgeted = stage.spec, np.zeros(len(stage.price), dtype=bool)
    for budget in stage.budgets:
        budgeted |= budget.weight > 0
    step = Step(1.0 * budgeted, np.where(stage.droppable, spec.conditions.cap, 0.0))
    layout = CondensedStepper(spec, Options(matrix_free=True)).layout(step, clock)
    form = layout.form
    method = Multipliers(form, np.pad(start, (0, len(form.cost) - len(start))), clock)
    soft, stiffness = form.price > 0, form.stiffness[1]
    draws = [np.append(budget.weight, 0.0)[layout.condition] * soft for budget in stage.budgets]
    scale = form.row_scale * ~form.equal * (soft | (form.cap < np.inf))

    def kept(sides: Vector) -> Mask:
        """The soft rows that the budgets do not stretch to."""
        left_over = soft & (sides <= 0)
        for own, budget in zip(draws, stage.budgets, strict=True):
            rows = np.flatnonzero((own > 0) & (sides > 0))
            rows = rows[np.argsort(-(sides / form.row_scale)[rows], kind="stable")]
            left_over[rows[np.cumsum(own[rows]) > budget.room]] = True
        return left_over

    def prices(_: Pull) -> Vector:
        return np.where(kept(method.sides), np.inf, 0.0)

    def excess(sides: Vector) -> Vector:
        beyond = sides - np.where(kept(sides), 0.0, form.cap)
        return np.maximum(np.where(form.equal, np.abs(sides), beyond) - HOLDS * form.row_scale, 0.0)

    history: list[float] = []
    for k in range(_ROUNDS):
        method.margin = _MARGIN * _NARROWING**k * scale
        method.round(_ITERATIONS, prices, lambda sides: not excess(sides).any())
        left = excess(method.sides)
        if not left.any():
            return method.point.x[: len(start)]
        history.append(dot(left, stiffness * left))
        earlier, lately = history[:-_PATIENCE], history[-_PATIENCE:]
        if clock.out_of_time or (earlier and min(lately) > _PROGRESS * earlier[-1]):
            break
        method.stiffen(_GROWTH)
        method.penalty = method.penalty * np.where(left > 0, _OWN_GROWTH, 1.0)
    return None
