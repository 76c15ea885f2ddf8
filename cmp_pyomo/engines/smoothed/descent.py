"""One descent along the smoothed count: from a rough point to a choice of rows."""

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
        self.method = method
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
        for _ in range(_WARM_UPS if start is self.opening and method.is_linear.any() else 0):
            before = method.point.firmness
            method.round(count // 2, Pricing(terms, phases[0], count // 2, noise))
            method.firm_up(self._unit)
            if method.point.firmness < _STILL_RISING * before:
                break
        clock, began, done = method.clock, method.clock.elapsed, 0
        for k, phase in enumerate(phases):
            # Short of time, every other phase is left out, and then all but the last.
            each = (clock.elapsed - began) / max(1, done)
            fitting, left = clock.seconds_left / max(each, 1e-9) - _CLOSING, len(phases) - k
            if left > 1 and (fitting < 2 or (fitting < left and left % 2 == 0)):
                continue
            fading = noise ** max(0.0, 1 - k / max(1, len(phases) - 2))
            method.round(count, Pricing(terms, phase, count, fading))
            method.firm_up(self._unit)
            done += 1
        # Linear costs pull a long way, at a steady pace.
        for _ in range(_EXTRA_ROUNDS if method.is_linear.any() else 0):
            before = method.objective()
            method.round(count, Pricing(terms, phases[-1], count, np.ones(len(noise))))
            method.firm_up(self._unit)
            is_late = clock.seconds_left < 2 * _CLOSING * each
            if is_late or before - method.objective() <= _WORTH_A_ROUND * abs(before):
                break
        given_up = self.chosen(method.point.excess, method.point.duals)
        method.round(count, holding(self._soft & ~given_up))
        charge = terms.price @ (given_up & (method.point.excess > 0))
        return Candidate(method.objective() + float(charge), method.point, given_up)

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
