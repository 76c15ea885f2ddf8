"""The subset search: a first descent, and then rounds from the best subset so far."""

import math
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.constants import TIE
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.interface import Fit, Refusal, Turn
from cmp_pyomo.engines.relaxation import relaxed
from cmp_pyomo.engines.shape import Shape
from cmp_pyomo.engines.subsets.annealing import Annealing, suits_annealing
from cmp_pyomo.engines.subsets.fits import Subset, Subsets
from cmp_pyomo.engines.subsets.groups import GroupWalk
from cmp_pyomo.engines.tools import Tools
from cmp_pyomo.solvers.factory import Choice
from cmp_pyomo.steppers.box import suits_box

_HEAT = 0.03, 0.3
"""A round starts at a temperature in this range, as a share of what a typical drop costs.
The upper end rises with the rounds that have gained nothing."""
_COOLING = 0.1
"""And ends at this share of that."""
_SWEEPS, _GROWTH, _MOST_SWEEPS = 20.0, 2.0, 100
"""The first round proposes each variable's exit so many times, and each next one more often."""
_PATIENCE = 20
"""After so many rounds without a gain, the search is confident."""
_SHORT_PATIENCE = 2
"""Or after so many, if the best subset stands out from the other columns."""
_GROUP_HEAT = 0.02, 0.12
"""The same range for a round of moves on groups."""
_MOVES_PER_ROUND = 40
_MOST_ELIMINATED = 2000
"""From a point with more nonzeros, backward elimination would use up the time."""
_FEW = 40
"""Up to so many groups, forward selection is cheap enough to be tried as well."""


class SubsetSearch:
    """Additions, drops and swaps on a factorisation of the support. It takes no steps."""

    name: ClassVar[str] = "subsets"

    @classmethod
    def suits(cls, stage: Stage, shape: Shape, choice: Choice) -> Fit | Refusal:
        if not suits_box(stage.spec):
            return Refusal("it needs a quadratic loss, and no rows but those that count nonzeros")
        return Fit(points=1.0, replaces=("search",), on_workers=True)

    def __init__(self, stage: Stage, board: Board, tools: Tools) -> None:
        self._board, self._rng, self._start = board, tools.rng, tools.start
        self._subsets = Subsets(board)
        first = relaxed(board, tools)
        self._relaxed = None if first is None else first.point
        self._best: Subset | None = None
        self._idle, self._patience = 0, _PATIENCE
        self._steps = self._search()

    def advance(self, clock: Clock) -> Turn:
        for _ in self._steps:
            if clock.expired or self._board.is_settled:
                return Turn.STALLED if self._idle > self._patience else Turn.WORKING
        return Turn.DONE

    def _search(self) -> Iterator[None]:
        subsets = self._subsets
        if not subsets.stage.within_budgets(subsets.always):
            self._board.prove(math.inf)
        else:
            self._descend(self._relaxed)
        sweeps = _SWEEPS
        while self._best is not None and subsets.stage.affordable(subsets.always).any():
            yield
            best = self._shared_best(self._best)
            self._idle += 1
            if suits_annealing(subsets, best):
                yield from self._anneal(best, sweeps)
                sweeps = min(sweeps * _GROWTH, _MOST_SWEEPS * math.log2(2 + best.on.sum()))
            else:
                yield from self._exchange(best)

    def _descend(self, loose: Vector | None) -> None:
        """Backward from the start or else from the relaxed point; and forward from nothing."""
        subsets, start = self._subsets, self._start
        x = loose if start is None else start.x
        is_large = x is None or np.count_nonzero(x) > _MOST_ELIMINATED
        if x is not None and not is_large:
            origin = self._from(x)
            self._improve(subsets.eliminate(origin))
        if is_large or (start is None and not self._board.clock.expired):
            empty = subsets.fit(subsets.always, np.zeros(len(subsets.loss)))
            few = self._best is None or self._best.on.sum() <= _FEW
            # Where the relaxed fit is perfect, it says nothing about which columns matter.
            if is_large or few or origin.fit.value <= TIE * abs(empty.fit.value):
                self._improve(empty)

    def _improve(self, subset: Subset) -> None:
        subsets = self._subsets
        if not suits_annealing(subsets, subset):
            self._keep(subsets.select(subset))
            return
        self._keep(subset)
        walk = Annealing(subsets, subset, self._rng)
        walk.descend()
        self._keep(subsets.select(subsets.fit(subsets.support(walk.best), walk.best)))

    def _anneal(self, subset: Subset, sweeps: float) -> Iterator[None]:
        """One cooling. It is cut to fit what is left of the stage's clock."""
        subsets, clock = self._subsets, self._board.clock
        walk, left = Annealing(subsets, subset, self._rng), clock.left
        self._patience = _SHORT_PATIENCE if walk.stands_out else _PATIENCE
        hottest = _HEAT[1] * min(self._idle, _PATIENCE / 4)
        heat = walk.typical * math.exp(self._rng.uniform(math.log(_HEAT[0]), math.log(hottest)))
        steps = int(sweeps * (subset.on.sum() + 1))
        for step in range(steps):
            late = (1 - clock.left / left) / 0.9 if 0 < left < math.inf else float(left <= 0)
            if late >= 1:
                break
            walk.step(heat * _COOLING ** max(step / steps, late))
            yield
        walk.descend()
        self._keep(subsets.fit(subsets.support(walk.best), walk.best))

    def _exchange(self, subset: Subset) -> Iterator[None]:
        """One round of moves on whole groups, at one temperature."""
        walk = GroupWalk(self._subsets, subset, self._rng)
        heat = walk.typical * math.exp(self._rng.uniform(*np.log(_GROUP_HEAT)))
        for _ in range(_MOVES_PER_ROUND):
            if walk.step(heat) and self._is_new_best(walk.value):
                self._keep(walk.fitted())
            yield

    def _from(self, x: Vector) -> Subset:
        z = x / self._subsets.loss.scale
        return self._subsets.fit(self._subsets.support(z), z)

    def _shared_best(self, own: Subset) -> Subset:
        """A worker or a proof may have found a better point meanwhile."""
        found = self._board.best
        if found is not None and self._board.value < own.value - 1e-6 * abs(own.value):
            self._keep(self._from(found.x))
        return self._best or own

    def _is_new_best(self, value: float) -> bool:
        return self._best is None or value < self._best.value - TIE * abs(self._best.value)

    def _keep(self, subset: Subset) -> None:
        best = self._best
        if self._is_new_best(subset.value):
            self._best = self._subsets.offer(subset)
            if best is None or (best.on != self._best.on).any():
                self._idle = 0
