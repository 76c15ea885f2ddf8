"""Budgets as prices. The search walks freely among counts, and fits its good points to them.

That finds better points than a walk that must stay within the budgets.
"""

import numpy as np

from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.engines.search.moves import flipped, gains, ratio, smallest
from cmp_pyomo.engines.search.space import Point, SearchSpace

_SETTLED_GAIN = 0.1
"""How fast a multiplier follows the overspend, once the first rough guesses are over."""
_RANGE = 1e6
"""A multiplier stays within this factor of its first guess, for the solver's sake."""


class Multipliers:
    """A price for each budget, raised while it is overspent and lowered while it is not."""

    def __init__(self, stage: Stage, guess: float) -> None:
        self._stage, self._rounds = stage, 0
        self._weights = np.reshape(
            [b.weight for b in stage.budgets], (len(stage.budgets), len(stage.price))
        )
        self._room = np.array([budget.room for budget in stage.budgets])
        self._typical = np.array([w[w > 0].mean() if w.any() else 1.0 for w in self._weights])
        self._first = guess / self._typical
        self._values = self._first.copy()

    @property
    def price(self) -> Vector:
        """The stage's own prices, with the budgets' added."""
        return np.asarray(self._stage.price + self._values @ self._weights)

    @property
    def credit(self) -> float:
        """What the budgets are worth at these prices."""
        return float(self._values @ self._room)

    def follow(self, violated: Mask, lacks_point: bool) -> None:
        """`lacks_point` says that no point within the budgets is known yet."""
        self._rounds += 1
        over = (self._weights @ violated - self._room) / np.maximum(self._room, self._typical)
        gain = max(_SETTLED_GAIN, min(1.5, 4 / self._rounds))
        change = np.where(lacks_point & (over > 0), 1.0, gain * np.clip(over, -1, 1))
        self._values = np.clip(
            self._values * np.exp(change), self._first / _RANGE, self._first * _RANGE
        )


def fit(space: SearchSpace, point: Point, price: Vector) -> Point | None:
    """`point` brought within the budgets, with what is left of them spent on the largest duals."""
    stage = space.stage
    while not stage.within_budgets(point.violated):
        budget = next(b for b in stage.budgets if not b.holds(point.violated))
        drawing = point.violated & (budget.weight > 0)
        order = smallest(point.excess / np.where(drawing, budget.weight, 1), drawing, len(price))
        over = budget.weight @ point.violated - budget.room
        back = order[: 1 + np.searchsorted(np.cumsum(budget.weight[order]), over / 2)]
        tighter = space.restricted(flipped(point.violated, back))
        if tighter is None or tighter.violated[back].any():
            return None
        point = tighter
    while not (stage.counts_only or space.board.clock.out_of_time):
        dropped = _spend(space, point, price)
        looser = None if dropped is None else space.restricted(dropped)
        if looser is None or not gains(looser.cost(stage.price), point.cost(stage.price)):
            break
        point = looser
    return point


def _spend(space: SearchSpace, point: Point, price: Vector) -> Mask | None:
    """The dropped set with half of the binding conditions that the budgets still allow."""
    duals, dropped, added = space.duals(point), point.violated.copy(), []
    allowed = space.stage.affordable(dropped) & space.stage.budgeted & (duals > 0)
    for c in smallest(ratio(price, duals), allowed, len(price)):
        dropped[c] = True
        if not space.stage.within_budgets(dropped):
            break
        added.append(c)
    return flipped(point.violated, np.array(added[: (len(added) + 1) // 2])) if added else None
