"""Moves between neighbouring choices of what to drop. Each trial is a restricted problem."""

from collections.abc import Iterator

import numpy as np

from cmp_pyomo.core.arrays import Indices, Mask, Vector
from cmp_pyomo.core.constants import NEGLIGIBLE_MULTIPLIER, TIE
from cmp_pyomo.engines.search.space import Point, SearchSpace

_TRIALS = 2
"""Of each kind of move. A restart finds more for the same work than a wider neighbourhood."""
_PROBES = 6
"""How many dropped conditions are asked what they conflict with."""
_NEARLY_ZERO = 1e-200


def smallest(values: Vector, among: Mask, count: int) -> Indices:
    candidates = np.flatnonzero(among)
    return candidates[np.argsort(values[candidates], kind="stable")[:count]]


def ratio(top: Vector, bottom: Vector | float) -> Vector:
    """Very large, and still in the order of `top`, where `bottom` is zero."""
    return np.asarray(top / np.maximum(bottom, _NEARLY_ZERO))


def flipped(mask: Mask, conditions: Indices | int) -> Mask:
    result = mask.copy()
    result[conditions] = ~result[conditions]
    return result


def gains(new: float, old: float) -> bool:
    return new < old - TIE * abs(old)


def improve(space: SearchSpace, point: Point, price: Vector, swapping: bool = False) -> Point:
    """Take the first move that lowers the cost at `price`, until none does."""
    while not (space.board.clock.expired or space.board.is_settled):
        cost = point.cost(price)
        trials = _swaps(space, point) if swapping else _flips(space, point, price)
        better = next((t for t in trials if t is not None and gains(t.cost(price), cost)), None)
        if better is None:
            break
        point = better
    return point


def _nearly_held(space: SearchSpace, point: Point, price: Vector | float = 1.0) -> Indices:
    return smallest(ratio(point.excess, price), point.violated & space.open, _TRIALS)


def _flips(space: SearchSpace, point: Point, price: Vector) -> Iterator[Point | None]:
    """Take back a condition with a small excess, or drop one with a large dual."""
    for c in _nearly_held(space, point, price):
        yield space.restricted(flipped(point.violated, c))
    duals = space.duals(point)
    for c in smallest(ratio(price, duals), duals > 0, _TRIALS):
        yield space.restricted(flipped(point.violated, c))


def _swaps(space: SearchSpace, point: Point) -> Iterator[Point | None]:
    """Take one back, and spend what that frees of the budgets on the largest dual."""
    for c in _nearly_held(space, point):
        between = space.restricted(flipped(point.violated, c))
        if between is None:
            continue
        yield between
        duals = space.duals(between) * space.stage.affordable(between.violated)
        duals[c] = 0.0
        if duals.any():
            yield space.restricted(flipped(between.violated, int(np.argmax(duals))))


def blocker(space: SearchSpace, point: Point, price: Vector) -> int | None:
    """A kept condition that stands in the way of several dropped ones.

    Dropping only what is violated can never find it, since it holds.
    """
    rng, dropped = space.rng, np.flatnonzero(point.violated & space.open)
    blame = np.zeros(len(price))
    for c in rng.permutation(dropped)[:_PROBES]:
        if space.restricted(flipped(point.violated, c)) is None and space.conflict is not None:
            sizes = space.conflict * space.sizes
            blame += price[c] * (sizes > NEGLIGIBLE_MULTIPLIER * sizes.max(initial=0.0))
    blame *= space.open & ~point.violated
    if not blame.any():
        return None
    return int(np.argmax(ratio(blame, price) * (1 + 0.1 * rng.random(len(price)))))
