"""A random walk that adds, drops and swaps whole groups, on one swept matrix that it updates."""

import numpy as np

from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.work import CALL
from cmp_pyomo.engines.subsets.fits import Subset, Subsets
from cmp_pyomo.kernels.box.homotopy import Trial
from cmp_pyomo.kernels.box.newton import EXACT, wants_to_move
from cmp_pyomo.kernels.box.sweeps import Swept

_SINGLE = 0.85
"""The share of the moves that add a single group."""
_TRIED = 8
"""Of the groups that could leave, so many are tried, the cheapest by their estimates first."""
_NOISE = 0.3
"""The spread of the log-normal factors on those estimates."""
_MOST_REHEATING = 16.0
"""The temperature doubles whenever every group has been tried in vain, up to this factor."""
_DRIFT = 0.1
"""The matrix is built afresh once its value is off by this share of a typical drop."""


class GroupWalk:
    """`on` is the present subset, and `value` is its goal with the prices."""

    def __init__(self, subsets: Subsets, subset: Subset, rng: np.random.Generator) -> None:
        self._subsets, self._stage, self._rng = subsets, subsets.stage, rng
        rises = subsets.rises(subset)
        finite = rises[np.isfinite(rises)]
        self.typical = float(np.median(finite) if len(finite) else self._stage.price.max())
        """What dropping a group costs: the scale of the temperature."""
        self._is_even = all(len(np.unique(b.weight[b.weight > 0])) < 2 for b in self._stage.budgets)
        self._reheating = 1.0
        self._start_from(subset)

    def fitted(self) -> Subset:
        return self._subsets.fit(self.on, self._swept.point(), EXACT)

    def step(self, temperature: float) -> bool:
        """Propose to add a few groups, or none, and to drop what must or should go."""
        stage, on, rng = self._stage, self.on, self._rng
        only_drops = stage.price.any() and rng.random() < 1 / 4
        count = int(rng.geometric(_SINGLE if self._is_even else 1 / 2))
        new = self._pick(0 if only_drops else count)
        allowed = self.value + self._reheating * temperature * rng.exponential()
        on, columns = on | new, self._columns(new)
        self._swept.hold(np.flatnonzero(columns), ~self._columns(on, uncounted=True))
        trial = Trial(self._swept, *self._bounds(on))
        slots = np.flatnonzero(np.append(columns, False)[self._swept.column])
        if new.any() and not trial.add(slots):
            return False
        must_drop = not new.any()
        while (is_over := must_drop or not stage.within_budgets(on)) or stage.price.any():
            own = trial.value + float(stage.price @ on)
            found = self._best_drop(trial, on, new, allowed if is_over else min(own, allowed))
            if found is None:
                if is_over:
                    return False
                break
            (trial, on), must_drop = found, False
        if trial.value + float(stage.price @ on) > allowed:
            return False
        trial.accept()
        self._note(on)
        return True

    def _best_drop(
        self, trial: Trial, on: Mask, spared: Mask, allowed: float
    ) -> tuple[Trial, Mask] | None:
        """The cheapest drop among those tried, if the goal can still end below `allowed`."""
        stage, subsets = self._stage, self._subsets
        over = [b.weight for b in stage.budgets if not b.holds(on)]
        leaving = on & ~spared & ~subsets.always & (over[0] > 0 if over else True)
        owner = np.append(subsets.box.owner, -1)[self._swept.column]
        slots = {c: np.flatnonzero(owner == c) for c in np.flatnonzero(leaving).tolist()}
        rises = {c: trial.rise(own) for c, own in slots.items()}
        factor = subsets.realized * self._rng.lognormal(0.0, _NOISE, len(on))
        found = None
        for c in sorted(rises, key=lambda c: rises[c] * factor[c] - stage.price[c])[:_TRIED]:
            rest = on & (np.arange(len(on)) != c)
            # A later drop may save further prices.
            paid = float(stage.price @ (rest if stage.within_budgets(rest) else subsets.always))
            limit, other = allowed - paid, trial.branch()
            if other.drop(slots[c], limit):
                subsets.learn(c, other.value - trial.value, rises[c])
                if other.value <= limit:
                    found, allowed = (other, rest), other.value + paid
        if found is not None and (stage.price.any() or not stage.within_budgets(found[1])):
            # The branches shared their terms, so the best is followed again to go on from it.
            c, other = int(np.argmax(on & ~found[1])), trial.branch()
            return (other, found[1]) if other.drop(slots[c]) else None
        return found

    def _pick(self, count: int) -> Mask:
        """Up to `count` groups that are out, those with the steepest slopes the likeliest."""
        merit = self._merit * (self._stage.droppable & ~self.on)
        if not (merit * self._untried).any():
            self._untried[:], self._reheating = True, min(2 * self._reheating, _MOST_REHEATING)
        order = np.argsort(-merit * self._untried)[: np.count_nonzero(merit * self._untried)]
        keys = self._rng.gumbel(size=len(order)) - np.log(np.arange(len(order)) + 2.0)
        new = np.isin(np.arange(len(merit)), order[np.argsort(-keys)[:count]])
        self._untried &= ~new
        self._subsets.clock.charge(60 * CALL)
        return new

    def _start_from(self, subset: Subset) -> None:
        subsets, self.on, self.value = self._subsets, subset.on, subset.value
        self._swept = Swept(subsets.loss, subset.fit, *self._bounds(subset.on), subsets.clock)
        self._rank(subset.fit.z, subset.fit.gradient)

    def _note(self, on: Mask) -> None:
        """Check the new point on the Loss itself, which has all the hinges."""
        subsets, z = self._subsets, self._swept.point()
        value, gradient, _ = subsets.loss.at(z)
        subsets.clock.charge(subsets.loss.work_at(int(np.count_nonzero(z))))
        self.on, self.value = on, self._swept.value + float(self._stage.price @ on)
        if not abs(value - self._swept.value) <= _DRIFT * self.typical + EXACT**0.5 * abs(value):
            self._start_from(self.fitted())
        else:
            self._rank(z, gradient)

    def _rank(self, z: Vector, gradient: Vector) -> None:
        subsets = self._subsets
        eager = wants_to_move(z, gradient, subsets.lower, subsets.upper)
        self._merit = subsets.box.total(gradient**2 * eager)
        self._untried, self._reheating = np.ones(len(self._merit), dtype=bool), 1.0

    def _columns(self, groups: Mask, uncounted: bool = False) -> Mask:
        return np.append(groups, uncounted)[self._subsets.box.owner]

    def _bounds(self, on: Mask) -> tuple[Vector, Vector]:
        allowed, subsets = self._columns(on, uncounted=True), self._subsets
        return np.where(allowed, subsets.lower, 0.0), np.where(allowed, subsets.upper, 0.0)
