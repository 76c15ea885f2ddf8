"""The search itself: a walk among local minimisers, in episodes that each start afresh.

A turn shakes the present point (noise on the prices, some dropped conditions forgotten, some
binding ones dropped), descends by continuation, tries a few moves, and goes to the new point if
it is better or not much worse. An episode ends when it has stopped finding better points.
"""

import math

import numpy as np

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.status import Status
from cmp_pyomo.methods.search.budgets import Multipliers, fit
from cmp_pyomo.methods.search.continuation import HASTY, STEADY, Pace, descend
from cmp_pyomo.methods.search.landscape import Landscape, Point
from cmp_pyomo.methods.search.moves import culprit, gains, improve
from cmp_pyomo.methods.search.sizes import natural_sizes
from cmp_pyomo.methods.stage_run import StageRun

_NOISE = 1.2
"""The most noise on the prices, as the deviation of their logarithms."""
_FORGET = 0.5
"""The largest share of the dropped conditions that a turn charges again."""
_KICK = 3
"""The most binding conditions that a turn drops."""
_TEMPERATURES = (0.6, 1.0, 0.3)
"""By episode: the mean step uphill that is accepted, in prices of one condition."""
_PATIENCE, _GROWTH = 20, 1.25
"""The idle turns that end the first episode, and the factor by which that grows."""
_AGREEMENT = 3
_FRUITLESS, _MOST_FRUITLESS = 5, 300
"""A better point is unlikely when so many episodes have ended at the best value, and so many
turns, for each condition or at most, have passed since it was found."""
_PROBING = 0.15
"""Where only the count matters, the share of the turns that look for a culprit."""
_SOLVER_SLACK = 1e-7
"""What solvers leave in a scaled excess, and relatively in an objective."""


class Search:
    """An anytime search for any stage. See `roads.Searcher`."""

    def __init__(self, stage_run: StageRun) -> None:
        self._run, self._stage, self._rng = stage_run, stage_run.stage, stage_run.run.rng
        self._land = Landscape(stage_run)
        self._scales: tuple[Vector, ...] = ()
        self._origin: Point | None = None
        self._point: Point | None = None
        self._multipliers = Multipliers(self._stage, 1.0)
        self._episode = self._idle = self._fruitless = 0
        self._record = math.inf
        """The best value within the budgets in this episode."""
        self._endings: list[float] = []
        self._seen = math.inf
        self._is_stuck = False

    @property
    def is_confident(self) -> bool:
        best = self._run.value
        agreeing = sum(
            not gains(best + _SOLVER_SLACK * abs(best), value) for value in self._endings
        )
        tried = self._fruitless >= min(_MOST_FRUITLESS, _FRUITLESS * self._land.open.sum())
        return self._is_stuck or bool(best < math.inf and agreeing >= _AGREEMENT and tried)

    def work(self, clock: Clock) -> None:
        if self._origin is None and not self._is_stuck:
            self._begin()
        self._join_best()
        was_confident = self.is_confident
        patience = min(_PATIENCE, 2 * int(self._land.open.sum()))
        while not (self._is_stuck or clock.expired or self._run.is_settled):
            before = self._run.best
            self._turn()
            self._fruitless = self._fruitless + 1 if self._run.best is before else 0
            if self._idle > patience * _GROWTH**self._episode:
                self._next_episode()
                if self.is_confident and not was_confident:
                    break
        self._seen = self._run.value

    def _next_episode(self) -> None:
        assert self._origin is not None
        self._endings.append(self._record)
        self._episode, self._idle, self._record = self._episode + 1, 0, math.inf
        self._land.rescale(self._scales[self._episode % len(self._scales)])
        self._origin, self._point = self._land.judge(self._origin.result), None

    def _begin(self) -> None:
        """Find the point that episodes start from, and make a first, plain descent."""
        land, stage, relaxed = self._land, self._stage, self._run.relaxed
        known = relaxed.x if relaxed is not None else None
        x = known if known is not None else np.zeros(len(stage.spec.variables))
        self._scales = natural_sizes(stage.spec, x)[:: -1 if stage.counts_only else 1]
        land.rescale(self._scales[0])
        bounded = relaxed is not None and known is not None and math.isfinite(relaxed.objective)
        origin = land.judge(relaxed) if relaxed and bounded and not stage.counts_only else None
        guess = 4 * float(stage.price.max(initial=0.0)) or 1.0
        if origin is None or stage.budgets:
            price = Multipliers(stage, guess).price
            least = land.elastic(price * land.open, factor=0.0)
            if least is not None and stage.counts_only:
                self._prove_conflict(least)
            elif least is not None:
                guess = self._worth(origin, least)
            origin = origin or least
        self._origin, self._is_stuck = origin, origin is None or not land.open.any()
        self._multipliers = Multipliers(stage, guess)
        if self._is_stuck or self._run.is_settled:
            return
        if (start := self._run.run.start) is not None and stage.budgets:
            # A start that overspends was not offered, but can be fitted to the budgets.
            self._arrive(land.restricted(self._run.run.recount(start.x).violated & land.open))
        if self._point is None:
            self._arrive(self._from_origin(self._multipliers.price, HASTY))

    def _prove_conflict(self, least: Point) -> None:
        """If even the least total excess is positive, something must be given up."""
        land, stage = self._land, self._stage
        cheapest = float(stage.price[land.open].min(initial=math.inf))
        # An interior-point solver's zero is a little above it, and so may be its excess.
        is_positive = least.result.bound > _SOLVER_SLACK * cheapest
        if (
            least.result.status is Status.OPTIMAL
            and is_positive
            and least.violated[land.open].any()
        ):
            self._run.prove(stage.spec.objective.constant + cheapest)

    def _worth(self, relaxed: Point | None, least: Point) -> float:
        """A first guess at what dropping one condition gains."""
        if relaxed is not None and least.base > relaxed.base:
            return (least.base - relaxed.base) / max(1, int(relaxed.violated.sum()))
        slope = np.abs(self._stage.spec.objective.gradient(least.x))
        return float(slope @ np.maximum(np.abs(least.x), 1.0)) / len(least.violated) or 1.0

    def _join_best(self) -> None:
        """Go on from a better point that came from elsewhere: a start, a proof or a worker."""
        best = self._run.best
        if (
            best is not None
            and not self._is_stuck
            and gains(self._run.value, min(self._seen, self._record))
        ):
            self._arrive(self._land.restricted(best.violated))

    def _turn(self) -> None:
        rng, price = self._rng, self._multipliers.price
        self._idle += 1
        self._run.clock.charge(work.SEARCH_TURN)
        if self._point is None:
            deviation = _NOISE * rng.random() if self._episode else 0.0
            self._arrive(self._from_origin(self._noisy(price, deviation), STEADY))
            return
        width, dropped = self._shaken(self._point, price)
        noisy = self._noisy(price, _NOISE * rng.random())
        self._arrive(descend(self._land, noisy, width, dropped, STEADY))

    def _noisy(self, price: Vector, deviation: float) -> Vector:
        return np.asarray(price * np.exp(deviation * self._rng.standard_normal(len(price))))

    def _from_origin(self, price: Vector, pace: Pace) -> Point | None:
        assert self._origin is not None
        width = float(self._origin.excess[self._land.open].max())
        width = width if width > 0 else self._typical_excess(self._origin)
        return descend(self._land, price, width, self._run.nothing, pace)

    def _typical_excess(self, point: Point) -> float:
        for each in (point, self._origin):
            if each is not None and (over := each.violated & self._land.open).any():
                return float(each.excess[over].mean())
        return float(np.median(np.abs(point.excess[self._land.open]))) or 1.0

    def _shaken(self, point: Point, price: Vector) -> tuple[float, Mask]:
        """The width and the dropped set with which the next descent begins."""
        land, rng = self._land, self._rng
        width = self._typical_excess(point) * math.exp(rng.normal(-0.3, 0.6))
        if self._stage.counts_only and rng.random() < _PROBING:
            blamed = culprit(land, point, price)
            if blamed is not None:
                return width, np.arange(len(price)) == blamed
        remembered = rng.random(len(price)) >= _FORGET * rng.random()
        dropped = point.violated & (point.excess > width) & remembered
        if self._stage.counts_only:
            binding = land.open & ~point.violated & (point.excess > -_SOLVER_SLACK)
        else:
            binding = land.pressure(point) > 0
        dropped[rng.permutation(np.flatnonzero(binding))[: rng.integers(_KICK + 1)]] = True
        return width, dropped

    def _arrive(self, new: Point | None) -> None:
        """Improve `new`, fit it to the budgets, and decide whether to go on from it."""
        if new is None:
            return
        land, stage, old, price = self._land, self._stage, self._point, self._multipliers.price
        drawn = price[new.violated & land.open]
        unit = float(np.median(drawn if len(drawn) else price[land.open]))
        before = math.inf if old is None else old.cost(price)
        is_new = old is None or not np.array_equal(old.violated, new.violated)
        if is_new and not stage.counts_only and new.cost(price) < before + unit:
            new = improve(land, new, price)
        fitted: Point | None = new
        if stage.budgets:
            promising = new.cost(price) - self._multipliers.credit < self._record + unit / 2
            fitted = fit(land, new, price) if is_new and promising else None
        if fitted is not None:
            if (
                stage.budgets
                and not stage.counts_only
                and fitted.cost(stage.price) < self._run.value + unit
            ):
                fitted = improve(land, fitted, stage.price, swapping=True)
            if self._record == math.inf or gains(fitted.cost(stage.price), self._record):
                self._record, self._idle = fitted.cost(stage.price), 0
            new = min(new, fitted, key=lambda point: point.cost(price))
        temperature = unit * _TEMPERATURES[self._episode % len(_TEMPERATURES)]
        if old is None or new.cost(price) <= before + self._rng.exponential(temperature):
            old = self._point = new
        if stage.budgets:
            self._multipliers.follow(old.violated, self._run.best is None)
