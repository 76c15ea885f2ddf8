"""One block at a time takes its best column, given the others, at the rows' true costs."""

import numpy as np

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Indices, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.engines.integer.pricing.decomposition import Decomposition
from cmp_pyomo.engines.integer.pricing.mixtures import Mixtures
from cmp_pyomo.kernels.pricing.state import WIDEST_BEAM

_WIDTH = 40
_FIRST_TRIES = ((1, 16), (1, 32), (1, 64), (1, 128), (0, 128), *[(0, WIDEST_BEAM)] * 20)
"""For a block's first column: a factor on its costs, and the beam's width. A beam can die out
where the resources are tight, but each try leaves the next one better multipliers."""
_NOISE = 0.1
"""In typical costs. Among ties the multipliers could not steer the resources."""
_TIE = 1e-7


class Responses:
    """A plan that is changed in place."""

    def __init__(
        self, model: Decomposition, mixtures: Mixtures, plan: Indices, charges: Vector, clock: Clock
    ) -> None:
        self._model, self._mixtures, self._clock = model, mixtures, clock
        self.plan, self._charges, self._cost = plan, charges, model.costs(charges)
        self._activity = model.marked(plan) @ model.links
        self.value = self._value(plan, self._activity)
        """Less a constant, and with a high cost on whatever breaks something hard."""
        clock.charge(work.PRICING_PLAN(model.links.nnz, len(self._cost)))

    def fill(self, block: int, rng: np.random.Generator) -> bool:
        """Give a block its first column. False if none was found."""
        cost = self._costs_of(block)
        for factor, width in _FIRST_TRIES:
            noise = _NOISE * self._model.typical_cost * rng.random(len(cost))
            column = self._mixtures.cheapest(block, factor * cost + noise, np.inf, width)
            if column is not None:
                return self._take(block, column, np.inf)
        return False

    def improve(self, block: int) -> bool:
        cost, tie = self._costs_of(block), _TIE * self._model.typical_cost
        now = cost[self.plan[self._layers(block)] - self._model.block_choices[block]].sum()
        column = self._mixtures.cheapest(block, cost, now - tie, _WIDTH)
        return column is not None and self._take(block, column, self.value - tie)

    def _take(self, block: int, column: Indices, cutoff: float) -> bool:
        """Choices that share a row were priced as if they did not, so the gain is checked."""
        plan, layers = self.plan.copy(), self._layers(block)
        activity = self._activity + self._effect(block, column) - self._effect(block, plan[layers])
        plan[layers] = column
        if (value := self._value(plan, activity)) >= cutoff:
            return False
        self.plan, self._activity, self.value = plan, activity, value
        return True

    def _costs_of(self, block: int) -> Vector:
        """What each of its choices would add to the cost of the other blocks' columns."""
        (first, last), (choices, rows, values) = self._choices(block), self._entries(block)
        others = (self._activity - self._effect(block, self.plan[self._layers(block)]))[rows]
        own = self._model.penalties.take(rows)
        added = own.at(others + values, self._charges) - own.at(others, self._charges)
        self._clock.charge(work.BEST_RESPONSE(len(rows)))
        return np.asarray(self._cost[first:last] + np.bincount(choices, added, last - first))

    def _effect(self, block: int, column: Indices) -> Vector:
        (first, last), (choices, rows, values) = self._choices(block), self._entries(block)
        is_made = np.bincount(column - first, minlength=last - first)[choices]
        return np.asarray(np.bincount(rows, values * is_made, len(self._activity)), dtype=float)

    def _entries(self, block: int) -> tuple[Indices, Indices, Vector]:
        links, (first, last) = self._model.links, self._choices(block)
        starts = links.indptr[first : last + 1]
        own, choices = slice(starts[0], starts[-1]), np.arange(last - first)
        return np.repeat(choices, np.diff(starts)), links.indices[own], links.data[own]

    def _value(self, plan: Indices, activity: Vector) -> float:
        paid = self._model.penalties.at(activity, self._charges)
        return float(self._cost[plan].sum() + paid.sum())

    def _choices(self, block: int) -> Indices:
        return self._model.block_choices[block : block + 2]

    def _layers(self, block: int) -> slice:
        return slice(*self._model.graphs.block_layers[block : block + 2])
