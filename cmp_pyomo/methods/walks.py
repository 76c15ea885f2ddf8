"""How the two DC formulations walk: the step from a point, and the objective that falls."""

from collections.abc import Iterator
from itertools import islice, product
from typing import Protocol

import numpy as np

from cmp_pyomo.core.arrays import Indices, Vector
from cmp_pyomo.core.constants import TIE
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.core.step import Step

_KINK = 1e-7
"""A side this close to ε, or to its condition's largest, relatively, ties with it."""
MOST_CHOICES = 1024
"""The choices at ties multiply, so no more than this many are tried at one point."""


class Walk(Protocol):
    def value(self, x: Vector) -> float:
        """The DC objective at `x`, as a quantity to minimise."""

    def step(self, x: Vector) -> Step:
        """The convex problem in which the concave part is replaced by its tangent at `x`."""


def _worst(stage: Stage, x: Vector) -> tuple[Vector, Vector]:
    """Every t_j, and each condition's excess."""
    t = stage.spec.side_values(x)
    return t, np.maximum(stage.spec.by_condition(t), 0.0)


class DirectWalk:
    """(8): every condition costs λ/ε for its excess, and a far one gets that back by a tangent."""

    def __init__(self, stage: Stage, epsilon: float) -> None:
        self._stage, self.epsilon = stage, epsilon
        self._rate = stage.price / epsilon

    def value(self, x: Vector) -> float:
        charged = self._rate @ np.minimum(_worst(self._stage, x)[1], self.epsilon)
        return self._stage.spec.objective.value(x) + float(charged)

    def step(self, x: Vector) -> Step:
        t, excess = _worst(self._stage, x)
        owner = self._stage.spec.sides.condition
        far = np.flatnonzero((t > self.epsilon) & (t == excess[owner]))
        return self._tangent(x, far[np.unique(owner[far], return_index=True)[1]])

    def choices(self, x: Vector) -> tuple[int, Iterator[Step]]:
        """How many tangents there are at `x`, and the steps of the first MOST_CHOICES."""
        t, excess = _worst(self._stage, x)
        owner, slack = self._stage.spec.sides.condition, _KINK * np.maximum(excess, self.epsilon)
        options: dict[int, list[int]] = {}
        reaches = (t >= (np.maximum(excess, self.epsilon) - slack)[owner]) & (self._rate[owner] > 0)
        for j in np.flatnonzero(reaches):
            c = int(owner[j])
            at_kink = excess[c] <= self.epsilon + slack[c]
            options.setdefault(c, [-1] if at_kink else []).append(int(j))
        picks = (np.array(pick, dtype=np.int64) for pick in product(*options.values()))
        count = int(np.prod([len(own) for own in options.values()], dtype=object))
        return count, (self._tangent(x, pick[pick >= 0]) for pick in islice(picks, MOST_CHOICES))

    def _tangent(self, x: Vector, far: Indices) -> Step:
        spec, sides = self._stage.spec, self._stage.spec.sides
        pull = np.bincount(
            sides.row[far], sides.sign[far] * self._rate[sides.condition[far]], len(spec.rows)
        )
        return Step(self._rate, spec.conditions.cap, linear=-(pull @ spec.rows.jacobian(x)))


class PenaltyWalk:
    """(5), with η reset to the excess. ξ starts at 1, and after a step it is 1 on what was kept."""

    def __init__(self, stage: Stage, gamma: float) -> None:
        self._stage = stage
        self._rate = gamma * stage.spec.conditions.weight
        self._xi = np.ones(len(stage.price))

    def value(self, x: Vector) -> float:
        eta = _worst(self._stage, x)[1]
        charged = self._stage.price @ (1 - self._xi) + self._rate @ np.minimum(eta, self._xi)
        return self._stage.spec.objective.value(x) + float(charged)

    def step(self, x: Vector) -> Step:
        eta = _worst(self._stage, x)[1]
        self._xi = np.asarray((eta < self._xi) | (eta <= TIE), dtype=float)
        return Step.elastic(self._stage.spec, self._rate * self._xi)
