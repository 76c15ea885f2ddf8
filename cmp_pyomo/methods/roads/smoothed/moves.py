"""The exact steps that follow a descent: its polish, and changes to the rows that it gave up."""

import math

import numpy as np

from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.step import Step, StepResult
from cmp_pyomo.methods.roads.smoothed.descent import Descents
from cmp_pyomo.methods.stage_run import StageRun
from cmp_pyomo.steppers.condensed import Layout

_SWAPPED = 0.125
"""The largest share of a budget that one move gives to other rows."""
_SHRINK = 4
"""A swap that gains nothing is tried again at this much less."""
_HOPEFUL = 0.03
"""Swaps are tried on a point that is within this share of the best."""
_GAIN = 1e-6
"""The least relative gain for which swaps go on."""


class ExactMoves:
    """Masks are over the rows of the Layout. Every point that a step finds is offered."""

    def __init__(self, stage_run: StageRun, layout: Layout, descents: Descents) -> None:
        self._run, self._layout, self._descents = stage_run, layout, descents

    def restricted(self, given_up: Mask) -> StepResult:
        return self._run.polish(self._dropped(given_up))

    def reconcile(self, given_up: Mask, refusal: StepResult) -> StepResult:
        """A step for a choice of rows that cannot hold, with what the best point shows can.

        Each budget that has a part in the conflict takes the best point's choice. A kept row
        that only has a price may pass its limit, at that price for each of its lengths.
        """
        run, terms, result = self._run, self._descents.terms, refusal
        if run.best is None:
            return refusal
        known, members = self._of_rows(run.best.violated) > 0, terms.draws > 0
        priced = (terms.price > 0) & ~members.any(axis=0) & ~given_up
        weight = np.zeros(len(run.nothing))
        weight[self._layout.condition[priced]] = (terms.price / terms.length)[priced]
        taken = np.zeros(len(members), dtype=bool)
        while result.status is Status.INFEASIBLE:
            more = (members @ (self._of_rows(run.pressure(result)) > 0)) & ~taken
            # The first step may need no more than the prices. A later one must change something.
            taken |= more if more.any() or result is refusal else True
            # A row may draw on several budgets, so the mixture is cut down to fit them all.
            mixed = np.where(members[taken].any(axis=0), known, given_up)
            dropped = self._dropped(terms.affordable(mixed, known.astype(float)))
            cap = np.where(dropped | (weight > 0), run.spec.conditions.cap, 0.0)
            result = run.solve(Step(weight, cap))
            if taken.all():
                break
        if result.point is not None:
            run.run.offer(result.point)
        return result

    def swap(self, result: StepResult) -> None:
        """Give the budgets of the rows that barely pass to those that press hardest."""
        run, form, terms, share = self._run, self._layout.form, self._descents.terms, _SWAPPED
        while result.status is Status.OPTIMAL and not run.is_settled:
            if result.x is None or result.pressure is None:
                return
            tally = run.run.recount(result.x)
            value = tally.values[-1]
            if value > run.value + _HOPEFUL * abs(run.value):
                return
            excess = form.matrix @ result.x - form.limit
            duals = self._of_rows(result.pressure) * (excess >= -terms.length)
            excess *= self._of_rows(tally.violated)
            spent = np.flatnonzero((excess > 0) & terms.draws.any(axis=0))
            count = math.ceil(share * len(spent))
            excess[spent[np.argsort((excess / terms.length)[spent])[:count]]] = 0.0
            other = self.restricted(self._descents.chosen(excess, duals))
            reached = math.inf if other.x is None else run.run.recount(other.x).values[-1]
            if reached < value - _GAIN * abs(value):
                result = other
            elif count <= 1:
                return
            else:
                share /= _SHRINK

    def _of_rows(self, values: Vector | Mask) -> Vector:
        """Each row's value, from its condition's. A hard row has 0."""
        return np.asarray(np.append(values, 0.0)[self._layout.condition])

    def _dropped(self, given_up: Mask) -> Mask:
        dropped = self._run.stage.free.copy()
        dropped[self._layout.condition[given_up]] = True
        return dropped
