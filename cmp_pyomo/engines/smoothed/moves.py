"""The exact steps that follow a descent: its polish, and changes to the rows that it gave up."""

import math

import numpy as np

from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.step import Step, StepResult
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.smoothed.descent import Descents
from cmp_pyomo.engines.tools import Tools
from cmp_pyomo.steppers.condensed import Layout

_SWAPPED = 0.125
"""The largest share of a budget that one move gives to other rows."""
_SHRINK = 4
"""A swap that gains nothing is tried again at this much less."""
_HOPEFUL = 0.03
"""Swaps are tried on a point that is within this share of the best."""
_GAIN = 1e-6
"""The least relative gain for which swaps go on."""
_GAIN_RATE = 1e-3
"""They also end at one that changes the goal by less than this share for each unit of work."""


class ExactMoves:
    """Masks are over the rows of the Layout. Every point that a step finds is offered."""

    def __init__(self, board: Board, tools: Tools, layout: Layout, descents: Descents) -> None:
        self._board, self._tools = board, tools
        self._layout, self._descents = layout, descents

    def restricted(self, given_up: Mask) -> StepResult:
        return self._tools.polish(self._dropped(given_up))

    def reconcile(self, given_up: Mask, refusal: StepResult) -> StepResult:
        """A step for a choice of rows that cannot hold, with what the best point shows can.

        Each budget that has a part in the conflict takes the best point's choice. A kept row
        that only has a price may pass its limit, at that price for each of its lengths.
        """
        board, terms, result = self._board, self._descents.terms, refusal
        if board.best is None:
            return refusal
        known, members = self._of_rows(board.best.violated) > 0, terms.draws > 0
        priced = (terms.price > 0) & ~members.any(axis=0) & ~given_up
        weight = np.zeros(len(board.stage.price))
        weight[self._layout.condition[priced]] = (terms.price / terms.length)[priced]
        taken = np.zeros(len(members), dtype=bool)
        while result.status is Status.INFEASIBLE:
            more = (members @ (self._of_rows(self._tools.duals(result)) > 0)) & ~taken
            # The first step may need no more than the prices. A later one must change something.
            taken |= more if more.any() or result is refusal else True
            # A row may draw on several budgets, so the mixture is cut down to fit them all.
            mixed = np.where(members[taken].any(axis=0), known, given_up)
            dropped = self._dropped(terms.affordable(mixed, known.astype(float)))
            cap = np.where(dropped | (weight > 0), board.stage.spec.conditions.cap, 0.0)
            result = self._tools.solve(Step(weight, cap, checked=False))
            if taken.all():
                break
        if result.point is not None:
            board.offer(result.point)
        return result

    def swap(self, result: StepResult) -> None:
        """Give the budgets of the rows that barely pass to those that press hardest."""
        board, form, terms, share = self._board, self._layout.form, self._descents.terms, _SWAPPED
        while result.status is Status.OPTIMAL and not board.is_settled:
            if result.x is None or result.pressure is None:
                return
            tally = board.recount(result.x)
            value = tally.values[-1]
            if value > board.value + _HOPEFUL * abs(board.value):
                return
            excess = form.matrix @ result.x - form.limit
            duals = self._of_rows(result.pressure) * (excess >= -terms.length)
            excess *= self._of_rows(tally.violated)
            spent = np.flatnonzero((excess > 0) & terms.draws.any(axis=0))
            count = math.ceil(share * len(spent))
            excess[spent[np.argsort((excess / terms.length)[spent])[:count]]] = 0.0
            began = board.clock.meter.work
            other = self.restricted(self._descents.chosen(excess, duals))
            reached = math.inf if other.x is None else board.recount(other.x).values[-1]
            if abs(reached - value) < _GAIN_RATE * (board.clock.meter.work - began) * abs(value):
                return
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
        dropped = self._board.stage.free.copy()
        dropped[self._layout.condition[given_up]] = True
        return dropped
