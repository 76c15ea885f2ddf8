"""Moves between neighbouring choices of what to drop. Each trial is a restricted problem."""

from collections.abc import Iterator

import numpy as np

from cmp_pyomo.core.arrays import Indices, Mask, Vector
from cmp_pyomo.core.constants import NEGLIGIBLE_MULTIPLIER, TIE
from cmp_pyomo.methods.search.landscape import Landscape, Point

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


def improve(land: Landscape, point: Point, price: Vector, swapping: bool = False) -> Point:
    """Take the first move that lowers the cost at `price`, until none does."""
    while not (land.run.clock.expired or land.run.is_settled):
        cost = point.cost(price)
        trials = _swaps(land, point) if swapping else _flips(land, point, price)
        better = next((t for t in trials if t is not None and gains(t.cost(price), cost)), None)
        if better is None:
            break
        point = better
    return point


def _nearly_held(land: Landscape, point: Point, price: Vector | float = 1.0) -> Indices:
    return smallest(ratio(point.excess, price), point.violated & land.open, _TRIALS)


def _flips(land: Landscape, point: Point, price: Vector) -> Iterator[Point | None]:
    """Take back a condition with a small excess, or drop one with a large dual."""
    for c in _nearly_held(land, point, price):
        yield land.restricted(flipped(point.violated, c))
    pressure = land.pressure(point)
    for c in smallest(ratio(price, pressure), pressure > 0, _TRIALS):
        yield land.restricted(flipped(point.violated, c))


def _swaps(land: Landscape, point: Point) -> Iterator[Point | None]:
    """Take one back, and spend what that frees of the budgets on the largest dual."""
    for c in _nearly_held(land, point):
        between = land.restricted(flipped(point.violated, c))
        if between is None:
            continue
        yield between
        pressure = land.pressure(between) * land.stage.affordable(between.violated)
        pressure[c] = 0.0
        if pressure.any():
            yield land.restricted(flipped(between.violated, int(np.argmax(pressure))))


def culprit(land: Landscape, point: Point, price: Vector) -> int | None:
    """A kept condition that stands in the way of several dropped ones.

    Dropping only what is violated can never find it, since it holds.
    """
    rng, dropped = land.run.run.rng, np.flatnonzero(point.violated & land.open)
    blame = np.zeros(len(price))
    for c in rng.permutation(dropped)[:_PROBES]:
        if land.restricted(flipped(point.violated, c)) is None and land.conflict is not None:
            sizes = land.conflict * land.sizes
            blame += price[c] * (sizes > NEGLIGIBLE_MULTIPLIER * sizes.max(initial=0.0))
    blame *= land.open & ~point.violated
    if not blame.any():
        return None
    return int(np.argmax(ratio(blame, price) * (1 + 0.1 * rng.random(len(price)))))
