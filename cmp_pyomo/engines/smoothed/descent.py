"""One descent along the smoothed count, by ADMM: from a rough point to a choice of rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.engines.smoothed.count import Phase, Pricing, Terms
from cmp_pyomo.kernels.interior.admm import Coupling, Point, Splitting
from cmp_pyomo.steppers.condensed import Layout

_LENGTHS = 16.0
"""The larger excesses are about this many lengths, where no price says otherwise."""
_NEARLY = 0.1
"""Held rows that are further off than this, in lengths, are not worth a polish."""


class Candidate(NamedTuple):
    estimate: float
    """Of the goal, once the point is polished."""
    point: Point
    given_up: Mask
    """Among the rows of the Form. They fit into the budgets."""


class Descents:
    def __init__(self, stage: Stage, layout: Layout, coupling: Coupling, clock: Clock) -> None:
        self.splitting = Splitting(layout.form, np.zeros(len(layout.form.cost)), coupling, clock)
        self.opening, give = self.splitting.point, self.splitting.give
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
        splitting, terms = self.splitting, self.terms
        splitting.point = start
        for k, phase in enumerate(phases):
            fading = noise ** max(0.0, 1 - k / max(1, len(phases) - 2))
            splitting.round(count, Pricing(terms, phase, count, fading))
            splitting.firm_up(self._unit)
        given_up = self.chosen(splitting.point.excess, splitting.point.duals)
        prices = np.where(self._soft & ~given_up, np.inf, 0.0)
        splitting.round(count, lambda pull: prices[pull.rows])
        charge = terms.price @ (given_up & (splitting.point.excess > 0))
        return Candidate(splitting.objective() + float(charge), splitting.point, given_up)

    def nearly_holds(self, found: Candidate) -> bool:
        form, kept = self.splitting.form, found.point.excess == 0
        off = np.abs(form.matrix @ found.point.x - form.limit) / self.terms.length
        return bool(np.max(off[kept], initial=0.0) <= _NEARLY)

    def chosen(self, excess: Vector, duals: Vector) -> Mask:
        """The rows with the most excess. What is left of a budget goes to those that press most."""
        terms = self.terms
        passed, pressing = excess > 0, (terms.price == 0) & (duals > 0)
        merit = np.where(passed, excess / terms.length, -1 / (1 + np.abs(duals) * terms.length))
        return terms.affordable(self._soft & (passed | pressing), merit)
