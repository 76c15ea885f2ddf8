"""A point that holds every hard row exactly, from a first-order method that only comes near.

The limits are moved in by a margin, so that the rows hold before the method has converged.
"""

from collections import deque
from collections.abc import Iterator

import numpy as np

from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.status import Status
from cmp_pyomo.kernels.interior.form import Form
from cmp_pyomo.kernels.interior.minimise import Answer
from cmp_pyomo.kernels.interior.multipliers import Multipliers
from cmp_pyomo.kernels.interior.path import Guess
from cmp_pyomo.kernels.interior.rounds import Prices, Rounds

HOLDS = 2e-7
"""A relative excess that the recount forgives, with room for the products' rounding."""
_ITERATIONS, _MOST_ROUNDS = 25, 16
_SETTLED = 1e-3
"""The descent ends when a round changes the objective by less than this share."""
_SLOW = 0.5
"""The penalties double when a round leaves more than this share of the worst excess."""
_TIGHTENING_ITERATIONS, _TIGHTENINGS, _STIFFENED = 12, 18, 3
"""Every third attempt triples the penalties."""
_WIDENING, _WIDEST_MARGIN = 1.2, 1e-3
"""All the margins grow by this factor at each attempt, and one alone by at most this share."""


def minimise_roughly(form: Form, guess: Guess, clock: Clock) -> Answer:
    """Never OPTIMAL. The point breaks a hard row only if none could be found that does not."""
    method = Multipliers(form, guess.x, clock)
    duals, start = form.feasible_duals(guess.z), method.point
    excess = np.where((duals != 0) & (form.cap == 0), 0.0, start.excess)
    method.point = start._replace(excess=excess, duals=duals)
    value, worst = method.objective(), np.inf
    for _ in range(_MOST_ROUNDS):
        if clock.is_timed and clock.seconds_left < 4 * method.round_work(_ITERATIONS):
            break
        method.round(_ITERATIONS)
        before, value, last, worst = value, method.objective(), worst, _breach(form, method.sides)
        if abs(value - before) <= _SETTLED * abs(value):
            break
        if worst > max(_SLOW * last, _SETTLED):
            method.stiffen(2.0)
    deque(tightening(method), maxlen=0)
    x, z = method.point.x, method.point.duals
    if _breach(form, method.sides) > HOLDS and (ray := form.farkas_ray(x, z)) is not None:
        return Answer(Status.INFEASIBLE, x, ray, form.quality(x, z))
    answers = [Answer(Status.INACCURATE, y, z, form.quality(y, z)) for y in (x, start.x)]
    best = min(answers, key=lambda a: (max(a.quality.breach, 2 * HOLDS), a.quality.objective))
    return best._replace(status=Status.STOPPED) if clock.out_of_time else best


def tightening(method: Rounds, kept: Mask | None = None) -> Iterator[Vector]:
    """Points on the way to one that holds the hard rows, and the soft rows that are `kept`.

    Without `kept`, the soft rows stay at the Form's own prices.
    """
    form, share = method.form, 0.0
    cap = form.cap if kept is None else np.where(kept, 0.0, form.cap)
    prices = None if kept is None else holding(kept)
    scale = form.row_scale * ((cap < np.inf) & ~form.equal)
    try:
        for attempt in range(_TIGHTENINGS):
            excess = np.where(form.equal, np.abs(method.sides), method.sides - cap) / form.row_scale
            if not (excess > HOLDS).any() or method.clock.out_of_time:
                return
            usual = min(float(np.median(excess[excess > HOLDS])), _WIDEST_MARGIN)
            share = max(_WIDENING * share, usual)
            added = np.clip(excess, 0.0, _WIDEST_MARGIN)
            method.margin = np.maximum(method.margin + added * scale, share * scale)
            if attempt % _STIFFENED == _STIFFENED - 1:
                method.stiffen(_STIFFENED)
                method.round(_TIGHTENING_ITERATIONS, prices)
            else:
                method.resume(_TIGHTENING_ITERATIONS, prices)
            yield method.point.x
    finally:
        method.margin = np.zeros(len(cap))


def holding(kept: Mask) -> Prices:
    """The prices at which these soft rows hold, and the others are free."""
    prices = np.where(kept, np.inf, 0.0)
    return lambda pull: prices[pull.rows]


def _breach(form: Form, sides: Vector) -> float:
    excess = np.where(form.equal, np.abs(sides), sides - form.cap)
    return float(np.max(excess / form.row_scale, initial=0.0))
