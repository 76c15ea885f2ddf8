"""The subset search: a first descent, and then rounds from the best subset so far."""

import math
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.constants import TIE
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.interface import Fit, Refusal, Turn
from cmp_pyomo.engines.relaxation import relaxed
from cmp_pyomo.engines.shape import Shape
from cmp_pyomo.engines.subsets.annealing import Annealing, suits_annealing
from cmp_pyomo.engines.subsets.fits import Subset, Subsets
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
_NOISE = 0.5
"""The spread of the log-normal factors on the groups' estimates."""
_DRIFT = 0.03
"""A walk over groups accepts a loss of about this share of what a typical drop costs."""
_SINGLE = 0.75
"""The share of its moves that force a single group."""
_MOVES_PER_ROUND = 15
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
        self._subsets = Subsets(board, tools.rng)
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
                yield from self._wander(best)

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
        self._keep(subsets.fit(subsets.support(walk.best), walk.best))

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

    def _wander(self, subset: Subset) -> Iterator[None]:
        """Force a few groups in or out, and let elimination and selection mend the rest."""
        subsets, rng = self._subsets, self._rng
        for _ in range(_MOVES_PER_ROUND):
            rises, count = subsets.rises(subset), int(rng.geometric(_SINGLE))
            if rng.random() < 0.5 and np.isfinite(rises).any():
                out = self._pick(1 / np.maximum(rises, np.finfo(float).tiny), count)
                trial = subsets.select(subsets.without(subset, out, subset.fit.z), out, _NOISE)
            else:
                new = self._pick(subsets.gains(subset, subsets.stage.droppable & ~subset.on), count)
                larger = subsets.fit(subset.on | new, subset.fit.z)
                trial = subsets.select(subsets.eliminate(larger, new, _NOISE))
            typical = np.median(rises[np.isfinite(rises)]) if np.isfinite(rises).any() else 0.0
            if trial.value < subset.value + _DRIFT * typical * rng.exponential():
                subset = trial
                self._keep(trial)
            yield

    def _pick(self, merit: Vector, count: int) -> Mask:
        """Up to `count` groups with some merit, the higher ranks the likelier."""
        order = np.argsort(-merit)[: np.count_nonzero(merit > 0)]
        keys = self._rng.gumbel(size=len(order)) - np.log(np.arange(len(order)) + 2.0)
        return np.isin(np.arange(len(merit)), order[np.argsort(-keys)[:count]])

    def _from(self, x: Vector) -> Subset:
        z = x / self._subsets.loss.scale
        return self._subsets.fit(self._subsets.support(z), z)

    def _shared_best(self, own: Subset) -> Subset:
        """A worker or a proof may have found a better point meanwhile."""
        found = self._board.best
        if found is not None and self._board.value < own.value - 1e-6 * abs(own.value):
            self._keep(self._from(found.x))
        return self._best or own

    def _keep(self, subset: Subset) -> None:
        best = self._best
        if best is None or subset.value < best.value - TIE * abs(best.value):
            self._best = self._subsets.offer(subset)
            if best is None or (best.on != self._best.on).any():
                self._idle = 0
