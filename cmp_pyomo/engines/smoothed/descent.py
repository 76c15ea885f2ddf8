"""One descent along the smoothed count: from a rough point to a choice of rows."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.engines.smoothed.count import Phase, Pricing, Terms
from cmp_pyomo.kernels.interior.margins import holding, tightening
from cmp_pyomo.kernels.interior.rounds import Point, Rounds
from cmp_pyomo.steppers.condensed import Layout

_LENGTHS = 16.0
"""The larger excesses are about this many lengths, where no price says otherwise."""
_WARM_UPS, _STILL_RISING = 8, 3.0
"""Under linear costs, up to so many short rounds go first, while the penalties rise this fast."""
_EXTRA_ROUNDS, _WORTH_A_ROUND = 12, 0.003
"""And up to so many follow the schedule, while each gains this share."""
_CLOSING = 2.0
"""The rounds that it takes to make the chosen rows hold."""
_OVERRUN = 0.25
"""The seconds by which the last round may pass a deadline. Without it, the point is of no use."""
_FEWER, _HURRIED, _BRISK = 0.7, 0.25, 0.35
"""With a share of the time that it needs, a phase gets this multiple of that share of iterations,
and at least the second. Down to the third, two phases share a factor, and below it four."""
_STEADY = 2.0
"""Penalties that rise faster than this need a new factor."""
_NEARLY = 0.1
"""Held rows that are further off than this, in lengths, are not worth a polish."""


class Candidate(NamedTuple):
    estimate: float
    """Of the goal, once the point is polished."""
    point: Point
    given_up: Mask
    """Among the rows of the Form. They fit into the budgets."""


class Descents:
    def __init__(self, stage: Stage, layout: Layout, method: Rounds) -> None:
        """`method` is near the minimum of the objective alone."""
        self.method, self._longest, self._round_seconds = method, 0, 0.0
        self.opening, give = self.method.point, self.method.give
        self._soft = soft = layout.form.price > 0
        strain = (self.opening.excess / give)[soft]
        strain = strain[strain > 0] if (strain > 0).any() else -strain[strain < 0]
        usual = float(np.percentile(strain, 95)) / _LENGTHS if len(strain) else 1.0

        def of_rows(values: Vector) -> Vector:
            return np.asarray(np.append(values, 0.0)[layout.condition] * soft)

        price = of_rows(stage.price)
        draws = np.array([of_rows(budget.weight) for budget in stage.budgets])
        draws = draws.reshape(len(stage.budgets), len(price))
        priced_only = (price > 0) & ~draws.any(axis=0)
        unit = np.where(priced_only, np.minimum(np.sqrt(2 * price), 2 * usual), usual)
        self._unit = float(np.median(unit[soft])) if soft.any() else usual
        room = np.array([budget.room for budget in stage.budgets])
        self.terms = Terms(price, draws, room, unit * give)

    def descend(
        self, start: Point, phases: Sequence[Phase], count: int, noise: Vector
    ) -> Candidate:
        """A round of `count` iterations for each phase. `noise` on the prices fades as it goes."""
        method, terms = self.method, self.terms
        method.point = start
        if start is self.opening and method.is_linear.any():
            self._warm_up(phases[0], count // 2, noise)
        own, shared, rise = count, 0, np.inf
        for k, phase in enumerate(phases):
            # Short of time, phases get fewer iterations, and several share one factor.
            pace = min(1.0, self._rounds_left() / (len(phases) - k + _CLOSING))
            own = count if pace == 1 else math.ceil(count * max(_HURRIED, pace * _FEWER))
            # The first factor is not shared, since it knows nothing of the rows that will be held.
            shares = 0 if pace == 1 or k < 2 or rise > _STEADY else 1 if pace > _BRISK else 3
            shared = shared + 1 if shared < shares else 0
            fading = noise ** max(0.0, 1 - k / max(1, len(phases) - 2))
            rise = self._round(own, Pricing(terms, phase, own, fading), shared > 0)
        if method.is_linear.any():
            self._carry_on(phases[-1], count)
        given_up = self.chosen(method.point.excess, method.point.duals)
        close = method.resume if self._rounds_left() < _CLOSING else method.round
        clock, method.clock = method.clock, method.clock.extended(_OVERRUN)
        close(own, holding(self._soft & ~given_up))
        method.clock = clock
        charge = terms.price @ (given_up & (method.point.excess > 0))
        return Candidate(method.objective() + float(charge), method.point, given_up)

    def _round(self, count: int, prices: Pricing, resumes: bool = False) -> float:
        """Returns the factor by which the penalties rise after it."""
        method, began, before = self.method, self.method.clock.elapsed, self.method.point.firmness
        if resumes:
            method.resume(count, prices)
        else:
            method.round(count, prices)
            if count >= self._longest:
                self._longest, self._round_seconds = count, method.clock.elapsed - began
        method.firm_up(self._unit)
        return method.point.firmness / before

    def _rounds_left(self) -> float:
        """At the measured pace, which a busy machine slows. Infinite with no time limit."""
        return self.method.clock.seconds_left / max(self._round_seconds, 1e-9)

    def _warm_up(self, phase: Phase, count: int, noise: Vector) -> None:
        """Linear costs can be huge. The schedule waits until the penalties have caught up."""
        for _ in range(_WARM_UPS):
            if self._round(count, Pricing(self.terms, phase, count, noise)) < _STILL_RISING:
                return

    def _carry_on(self, phase: Phase, count: int) -> None:
        """Linear costs pull a long way, at a steady pace, unless their variables are at bounds."""
        form = self.method.form
        for _ in range(_EXTRA_ROUNDS):
            x = self.method.point.x
            is_moving = self.method.is_linear & (x > form.lower) & (x < form.upper)
            if self._rounds_left() < 2 * _CLOSING or not is_moving.any():
                return
            before = self.method.objective()
            self._round(count, Pricing(self.terms, phase, count, np.ones(len(self._soft))))
            if before - self.method.objective() <= _WORTH_A_ROUND * abs(before):
                return

    def tightened(self, found: Candidate) -> Iterator[Vector]:
        """Points that come ever nearer to holding the kept rows of the last descent exactly."""
        return tightening(self.method, self._soft & ~found.given_up)

    def looks_infeasible(self, found: Candidate) -> bool:
        """Whether the firmest penalties have left held rows well off their limits."""
        if not self.method.looks_infeasible(found.point):
            return False
        form, kept = self.method.form, found.point.excess == 0
        off = np.abs(form.matrix @ found.point.x - form.limit) / self.terms.length
        return bool(np.max(off[kept], initial=0.0) > _NEARLY)

    def chosen(self, excess: Vector, duals: Vector) -> Mask:
        """The rows with the most excess. What is left of a budget goes to those that press most."""
        terms = self.terms
        passed, pressing = excess > 0, (terms.price == 0) & (duals > 0)
        merit = np.where(passed, excess / terms.length, -1 / (1 + np.abs(duals) * terms.length))
        return terms.affordable(self._soft & (passed | pressing), merit)
