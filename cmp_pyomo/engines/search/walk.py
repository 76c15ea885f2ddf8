"""The search itself: a walk among local minimisers, in episodes that each start afresh.

A kick shakes the present point (noise on the prices, some dropped conditions forgotten, some
binding ones dropped), descends by continuation, tries a few moves, and goes to the new point if
it is better or not much worse. An episode ends when it has stopped finding better points.
"""

import math
from typing import ClassVar

import numpy as np

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.core.status import Status
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.interface import Fit, Refusal, Turn
from cmp_pyomo.engines.relaxation import relaxed
from cmp_pyomo.engines.search.budgets import Multipliers, fit
from cmp_pyomo.engines.search.continuation import HASTY, STEADY, Pace, descend
from cmp_pyomo.engines.search.moves import blocker, gains, improve
from cmp_pyomo.engines.search.sizes import natural_sizes
from cmp_pyomo.engines.search.space import Point, SearchSpace
from cmp_pyomo.engines.shape import Shape
from cmp_pyomo.engines.tools import Tools
from cmp_pyomo.solvers.factory import Choice

_NOISE = 1.2
"""The most noise on the prices, as the deviation of their logarithms."""
_FORGET = 0.5
"""The largest share of the dropped conditions that a kick charges again."""
_MOST_DROPPED = 3
"""The most binding conditions that a kick drops."""
_TEMPERATURES = (0.6, 1.0, 0.3)
"""By episode: the mean step uphill that is accepted, in prices of one condition."""
_PATIENCE, _GROWTH = 20, 1.25
"""The idle kicks that end the first episode, and the factor by which that grows."""
_AGREEMENT = 3
_FRUITLESS, _MOST_FRUITLESS = 5, 300
"""A better point is unlikely when so many episodes have ended at the best value, and so many
kicks, for each condition or at most, have passed since it was found."""
_PROBING = 0.15
"""Where only the count matters, the share of the kicks that look for a blocker."""
_ENOUGH_WITHOUT_POINT = 2.5
"""On a dense quadratic problem it comes in after the smoothed search has failed, and its steps are
slow. If this much work gives no point, the budgets most likely cannot be met."""
_SOLVER_SLACK = 1e-7
"""What solvers leave in a scaled excess, and relatively in an objective."""


class Search:
    """An anytime search for any stage."""

    name: ClassVar[str] = "search"

    @classmethod
    def suits(cls, stage: Stage, shape: Shape, choice: Choice) -> Fit | Refusal:
        return Fit(points=1.0, on_workers=True)

    def __init__(self, stage: Stage, board: Board, tools: Tools) -> None:
        self._stage, self._board, self._rng, self._start = stage, board, tools.rng, tools.start
        self._relaxed = relaxed(board, tools)
        self._space = SearchSpace(stage, board, tools)
        self._scales: tuple[Vector, ...] = ()
        self._origin: Point | None = None
        self._point: Point | None = None
        self._multipliers = Multipliers(self._stage, 1.0)
        self._episode = self._idle = self._fruitless = 0
        self._record = math.inf
        """The best value within the budgets in this episode."""
        self._endings: list[float] = []
        self._seen = math.inf
        self._is_stuck, self._first_work = False, board.clock.meter.work

    @property
    def _is_confident(self) -> bool:
        best = self._board.value
        agreeing = sum(
            not gains(best + _SOLVER_SLACK * abs(best), value) for value in self._endings
        )
        tried = self._fruitless >= min(_MOST_FRUITLESS, _FRUITLESS * self._space.open.sum())
        return bool(best < math.inf and agreeing >= _AGREEMENT and tried)

    @property
    def _is_lost(self) -> bool:
        board = self._board
        is_late = board.clock.meter.work - self._first_work >= _ENOUGH_WITHOUT_POINT
        return board.best is None and is_late and board.shape.is_dense_quadratic

    def advance(self, clock: Clock) -> Turn:
        if self._origin is None and not self._is_stuck:
            self._begin()
        self._join_best()
        was_confident = self._is_confident
        patience = min(_PATIENCE, 2 * int(self._space.open.sum()))
        while not (self._is_stuck or clock.expired or self._board.is_settled):
            before = self._board.best
            self._kick()
            self._fruitless = self._fruitless + 1 if self._board.best is before else 0
            if self._idle > patience * _GROWTH**self._episode:
                self._next_episode()
                if self._is_confident and not was_confident:
                    break
        self._seen = self._board.value
        if self._is_stuck:
            return Turn.DONE
        return Turn.STALLED if self._is_confident or self._is_lost else Turn.WORKING

    def _next_episode(self) -> None:
        assert self._origin is not None
        self._endings.append(self._record)
        self._episode, self._idle, self._record = self._episode + 1, 0, math.inf
        self._space.rescale(self._scales[self._episode % len(self._scales)])
        self._origin, self._point = self._space.judge(self._origin.result), None

    def _begin(self) -> None:
        """Find the point that episodes start from, and make a first, plain descent."""
        if self._board.is_settled or not self._stage.open.any():
            self._is_stuck = True
            return
        space, stage, first = self._space, self._stage, self._relaxed
        known = first.x if first is not None else None
        x = known if known is not None else np.zeros(len(stage.spec.variables))
        self._scales = natural_sizes(stage.spec, x)[:: -1 if stage.counts_only else 1]
        space.rescale(self._scales[0])
        bounded = first is not None and known is not None and math.isfinite(first.objective)
        origin = space.judge(first) if first and bounded and not stage.counts_only else None
        guess = 4 * float(stage.price.max(initial=0.0)) or 1.0
        if origin is None or stage.budgets:
            price = Multipliers(stage, guess).price
            least = space.elastic(price * space.open, factor=0.0, checked=stage.counts_only)
            if least is not None and stage.counts_only:
                self._prove_conflict(least)
            elif least is not None:
                guess = self._worth(origin, least)
            origin = origin or least
        self._origin, self._is_stuck = origin, origin is None
        self._multipliers = Multipliers(stage, guess)
        if self._is_stuck or self._board.is_settled:
            return
        if (start := self._start) is not None and stage.budgets:
            # A start that overspends was not offered, but can be fitted to the budgets.
            self._arrive(space.restricted(self._board.recount(start.x).violated & space.open))
        if self._point is None:
            self._arrive(self._from_origin(self._multipliers.price, HASTY))

    def _prove_conflict(self, least: Point) -> None:
        """If even the least total excess is positive, something must be given up."""
        space, stage = self._space, self._stage
        cheapest = float(stage.price[space.open].min(initial=math.inf))
        # An interior-point solver's zero is a little above it, and so may be its excess.
        is_positive = least.result.bound > _SOLVER_SLACK * cheapest
        if (
            least.result.status is Status.OPTIMAL
            and is_positive
            and least.violated[space.open].any()
        ):
            self._board.prove(stage.spec.objective.constant + cheapest)

    def _worth(self, loose: Point | None, least: Point) -> float:
        """A first guess at what dropping one condition gains."""
        if loose is not None and least.base > loose.base:
            return (least.base - loose.base) / max(1, int(loose.violated.sum()))
        slope = np.abs(self._stage.spec.objective.gradient(least.x))
        return float(slope @ np.maximum(np.abs(least.x), 1.0)) / len(least.violated) or 1.0

    def _join_best(self) -> None:
        """Go on from a better point that came from elsewhere: a start, a proof or a worker."""
        best = self._board.best
        if (
            best is not None
            and not self._is_stuck
            and gains(self._board.value, min(self._seen, self._record))
        ):
            self._arrive(self._space.restricted(best.violated))

    def _kick(self) -> None:
        rng, price = self._rng, self._multipliers.price
        self._idle += 1
        self._board.clock.charge(work.SEARCH_KICK)
        if self._point is None:
            deviation = _NOISE * rng.random() if self._episode else 0.0
            self._arrive(self._from_origin(self._noisy(price, deviation), STEADY))
            return
        width, dropped = self._shaken(self._point, price)
        noisy = self._noisy(price, _NOISE * rng.random())
        self._arrive(descend(self._space, noisy, width, dropped, STEADY))

    def _noisy(self, price: Vector, deviation: float) -> Vector:
        return np.asarray(price * np.exp(deviation * self._rng.standard_normal(len(price))))

    def _from_origin(self, price: Vector, pace: Pace) -> Point | None:
        assert self._origin is not None
        width = float(self._origin.excess[self._space.open].max())
        width = width if width > 0 else self._typical_excess(self._origin)
        return descend(self._space, price, width, self._stage.nothing, pace)

    def _typical_excess(self, point: Point) -> float:
        for each in (point, self._origin):
            if each is not None and (over := each.violated & self._space.open).any():
                return float(each.excess[over].mean())
        return float(np.median(np.abs(point.excess[self._space.open]))) or 1.0

    def _shaken(self, point: Point, price: Vector) -> tuple[float, Mask]:
        """The width and the dropped set with which the next descent begins."""
        space, rng = self._space, self._rng
        width = self._typical_excess(point) * math.exp(rng.normal(-0.3, 0.6))
        if self._stage.counts_only and rng.random() < _PROBING:
            blamed = blocker(space, point, price)
            if blamed is not None:
                return width, np.arange(len(price)) == blamed
        remembered = rng.random(len(price)) >= _FORGET * rng.random()
        dropped = point.violated & (point.excess > width) & remembered
        if self._stage.counts_only:
            binding = space.open & ~point.violated & (point.excess > -_SOLVER_SLACK)
        else:
            binding = space.duals(point) > 0
        dropped[rng.permutation(np.flatnonzero(binding))[: rng.integers(_MOST_DROPPED + 1)]] = True
        return width, dropped

    def _arrive(self, new: Point | None) -> None:
        """Improve `new`, fit it to the budgets, and decide whether to go on from it."""
        if new is None:
            return
        space, stage, old, price = self._space, self._stage, self._point, self._multipliers.price
        drawn = price[new.violated & space.open]
        unit = float(np.median(drawn if len(drawn) else price[space.open]))
        before = math.inf if old is None else old.cost(price)
        is_new = old is None or not np.array_equal(old.violated, new.violated)
        if is_new and not stage.counts_only and new.cost(price) < before + unit:
            new = improve(space, new, price)
        fitted: Point | None = new
        if stage.budgets:
            promising = new.cost(price) - self._multipliers.credit < self._record + unit / 2
            fitted = fit(space, new, price) if is_new and promising else None
        if fitted is not None:
            if (
                stage.budgets
                and not stage.counts_only
                and fitted.cost(stage.price) < self._board.value + unit
            ):
                fitted = improve(space, fitted, stage.price, swapping=True)
            if self._record == math.inf or gains(fitted.cost(stage.price), self._record):
                self._record, self._idle = fitted.cost(stage.price), 0
            new = min(new, fitted, key=lambda point: point.cost(price))
        temperature = unit * _TEMPERATURES[self._episode % len(_TEMPERATURES)]
        if old is None or new.cost(price) <= before + self._rng.exponential(temperature):
            old = self._point = new
        if stage.budgets:
            self._multipliers.follow(old.violated, self._board.best is None)
