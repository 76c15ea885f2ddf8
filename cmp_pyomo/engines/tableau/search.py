"""The search on the tableau kernel, in episodes that each start afresh."""

import math
from typing import ClassVar

import numpy as np

from cmp_pyomo.core import work
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.interface import Fit, Refusal, Turn
from cmp_pyomo.engines.shape import Shape
from cmp_pyomo.engines.tableau.fit import kernel_delay, refusal
from cmp_pyomo.engines.tools import Tools
from cmp_pyomo.kernels.tableau.form import form_of
from cmp_pyomo.kernels.tableau.layout import FAR, FINISHED, POINT, START, WALK
from cmp_pyomo.kernels.tableau.workspace import TABLEAU, Workspace
from cmp_pyomo.solvers.factory import Choice

_SLICE = 0.01
"""The most work between two looks at the clock."""
_TEMPERATURES = (0.9, 1.5, 0.45)
"""By episode: the mean step uphill that is accepted, in prices of one condition."""
_GROWTH = 1.25
"""An episode ends after as many idle kicks as there are conditions, times this for each before."""
_AGREEMENT, _SAME = 3, 1e-7
"""A better point is unlikely once so many episodes have ended this near to the best value."""
_REFUSED = 1e-5
"""An episode that ends this far below the best value had a point that did not recount."""
_FEWEST_EPISODES = 10
"""The first are so short that several may well agree on a poor point."""


class TableauSearch:
    name: ClassVar[str] = "tableau search"

    @classmethod
    def suits(cls, stage: Stage, shape: Shape, choice: Choice) -> Fit | Refusal:
        # The general search does better on some counts, and where families share one band.
        is_enough = not stage.counts_only and len(stage.spec.families) == 1
        return refusal(stage, shape) or Fit(
            points=8.0 if is_enough else 1.5,
            replaces=("search",) if is_enough else (),
            on_workers=True,
            kernel=TABLEAU,
            kernel_delay=kernel_delay(stage, shape),
        )

    def __init__(self, stage: Stage, board: Board, tools: Tools) -> None:
        self._stage, self._board, self._tools = stage, board, tools
        self._endings: list[float] = []
        self._form = form = form_of(stage)
        board.clock.charge(work.TABLEAU_FORM(board.shape.rows * board.shape.variables))
        if form is None:
            return
        self._space = space = Workspace(form, 1)
        space.random = int(tools.rng.integers(2**62))
        space.worth = 1 / max(1.0, form.room)
        reach = (space.high - space.kink) * space.scale
        space.first_band = space.typical = float(np.median(reach[space.share >= 0].clip(max=1.0)))
        self._begin_episode()

    def advance(self, clock: Clock) -> Turn:
        if self._form is None or not self._form.conditions:
            return Turn.DONE
        board, space, constant = self._board, self._space, self._stage.spec.objective.constant
        was_confident = self._is_confident
        while not (clock.expired or board.is_settled):
            space.target = (board.value - constant) / self._form.goal_unit
            status, spent = space.run(WALK, min(clock.left, _SLICE))
            clock.charge(spent + work.TABLEAU_CALL)
            if status == POINT and not self._offer():
                return Turn.DONE
            if status == FINISHED:
                ending = constant + space.record * self._form.goal_unit
                # With no point, or one that the recount refused, the general search takes over.
                slack = _REFUSED * max(abs(ending), self._form.goal_unit)
                if ending == math.inf or board.value > ending + slack:
                    return Turn.DONE
                self._endings.append(ending)
                self._begin_episode()
                if len(self._endings) == 1 or (self._is_confident and not was_confident):
                    break
        return Turn.STALLED if self._is_confident else Turn.WORKING

    @property
    def _is_confident(self) -> bool:
        best = self._board.value
        agreeing = sum(value <= best + _SAME * abs(best) for value in self._endings)
        return agreeing >= _AGREEMENT and len(self._endings) >= _FEWEST_EPISODES

    def _begin_episode(self) -> None:
        space, episode = self._space, len(self._endings)
        space.present = space.record = math.inf
        space.fruitless, space.needs_kick = 0, 1
        space.patience = min(space.conditions * _GROWTH**episode, 1e9)
        space.temperature = _TEMPERATURES[episode % len(_TEMPERATURES)]
        space.run(START)

    def _offer(self) -> bool:
        """False if the problem may be unbounded, which the general search can prove."""
        assert self._form is not None
        board, activity = self._board, self._space.activity
        if np.abs(activity[: len(self._form.units)]).max() >= FAR / 2:
            return False
        board.clock.charge(work.SEARCH_STEP(board.shape.nonzeros, board.shape.rows))
        board.offer(self._form.point(activity))
        return True
