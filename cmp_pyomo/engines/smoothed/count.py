"""The smoothed count: what a row is charged for its excess, as the width shrinks."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.kernels.interior.rounds import Pull

_MEMORY = 0.7
"""A slope is taken at this mixture of the earlier excesses and the last, which damps ADMM."""
_WIDEST, _NARROWEST = 30.0, 0.1
"""The widths between which a varied schedule runs."""
_MARGIN = 1 + 1e-9
"""Holds the row that sets a budget's price, whatever the rounding."""


class Phase(NamedTuple):
    """One round. Widths are multiples of each row's `length`, and `boost` multiplies the prices.

    With a `long_tail` the count is t / (t + width), which draws whole clusters of far rows back
    together, given enough boost. Without, it is a parabola that reaches 1 at t = width: as that
    width passes a row's excess, the row comes back if that costs less than its price.
    """

    long_tail: bool
    widths: tuple[float, float]
    boost: tuple[float, float]


SCHEDULE: tuple[Phase, ...] = (
    Phase(True, (6.0, 6.0), (8.0, 6.0)),
    Phase(True, (6.0, 4.0), (6.0, 3.0)),
    Phase(True, (4.0, 3.2), (3.0, 1.5)),
    Phase(True, (3.2, 2.4), (1.5, 1.0)),
    Phase(True, (2.4, 1.2), (1.0, 1.0)),
    Phase(True, (1.2, 0.6), (1.0, 1.0)),
    Phase(False, (1.6, 0.8), (1.2, 1.2)),
    Phase(False, (0.8, 0.3), (1.2, 1.2)),
)


def varied(rng: np.random.Generator) -> tuple[Phase, ...]:
    """Another schedule, with less boost. Which one suits a problem cannot be told ahead."""
    widths = np.geomspace(_WIDEST * 3 ** -rng.uniform(), _NARROWEST, len(SCHEDULE) + 1).tolist()
    boost = np.maximum(1.0, np.geomspace(8 ** rng.uniform(-1, 1), 0.1, len(widths))).tolist()
    tails = rng.integers(len(SCHEDULE) - 1) * rng.integers(2)
    return tuple(
        Phase(bool(k < tails), (widths[k], widths[k + 1]), (boost[k], boost[k + 1]))
        for k in range(len(SCHEDULE))
    )


@dataclass(frozen=True, eq=False)
class Terms:
    """What each row of a Form costs when it is given up."""

    price: Vector
    draws: Vector
    """A line for each budget."""
    room: Vector
    length: Vector
    """The excess that a row could be brought back from for just its price."""

    def affordable(self, wanted: Mask, merit: Vector) -> Mask:
        """Of the `wanted` rows, as many as the budgets allow, in the order of their `merit`."""
        budgeted = self.draws.any(axis=0)
        chosen, left = wanted & ~budgeted, self.room.copy()
        rows = np.flatnonzero(wanted & budgeted)
        for row in rows[np.argsort(-merit[rows], kind="stable")]:
            if (self.draws[:, row] <= left).all():
                chosen[row] = True
                left -= self.draws[:, row]
        return np.asarray(chosen)


class Pricing:
    """The prices for each iteration of one Phase.

    A budget's price is the lowest at which the rows that pass their limits fit into it.
    """

    def __init__(self, terms: Terms, phase: Phase, count: int, noise: Vector) -> None:
        self._terms, self._phase, self._noise = terms, phase, noise
        self._steps = zip(
            np.geomspace(*phase.widths, count), np.geomspace(*phase.boost, count), strict=True
        )
        self._excess: Vector | None = None

    def __call__(self, pull: Pull) -> Vector:
        excess = np.maximum(pull.excess, 0.0)
        if self._excess is None:
            self._excess = excess
            terms, rows = self._terms, pull.rows
            self._price, self._length, self._noise = (
                terms.price[rows],
                terms.length[rows],
                self._noise[rows],
            )
            self._budgets = [(np.flatnonzero(d), d[d > 0]) for d in terms.draws[:, rows]]
        self._excess = t = _MEMORY * self._excess + (1 - _MEMORY) * excess
        share, boost = next(self._steps)
        width = share * self._length
        tail = width / (t + width) ** 2
        slope = tail if self._phase.long_tail else 2 / width * np.maximum(1 - t / width, 0.0)
        price = boost * self._price * slope * self._noise
        for (own, draws), room in zip(self._budgets, self._terms.room, strict=True):
            rate = draws * (tail * self._noise)[own]
            holding = (pull.force[own] - price[own]) / rate
            order = np.argsort(-holding)
            first_kept = np.searchsorted(np.cumsum(draws[order]), room, side="right")
            if first_kept < len(order):
                price[own] += _MARGIN * max(0.0, holding[order[first_kept]]) * rate
        return np.asarray(price)
