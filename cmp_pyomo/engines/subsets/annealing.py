"""Annealed additions, drops and swaps of single variables, on a Tableau."""

import numpy as np

from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.work import CALL, ENTRY
from cmp_pyomo.engines.subsets.fits import DEPENDENT, Subset, Subsets
from cmp_pyomo.engines.subsets.tableau import Tableau

_MOST_ENTRIES = 50_000_000
"""The largest tableau: 400 MB."""
_REFRESH = 400
"""After so many moves the tableau is built afresh, before rounding adds up."""
_MOST_REPAIRS = 30
_NEGLIGIBLE = 1e-3
"""A hinge is left in the wrong state while that costs under this share of a typical drop."""
_CLEARLY = 5.0
"""A subset stands out if its weakest member is worth so many times the best of the others."""


def suits_annealing(subsets: Subsets, subset: Subset) -> bool:
    """Whether one variable always fits in the place of another, and no bound but zero binds."""
    z, counted = subset.fit.z, np.append(~subsets.always, False)[subsets.box.owner]
    held = counted & (z != 0) & ((z == subsets.lower) | (z == subsets.upper))
    return bool(
        (subsets.sizes[~subsets.always] == 1).all()
        and not held.any()
        and all(len(np.unique(b.weight[b.weight > 0])) <= 1 for b in subsets.stage.budgets)
        and np.count_nonzero(z) * len(z) <= _MOST_ENTRIES
    )


class Annealing:
    """A walk from one subset. `best` is the best point that it has met, by the model."""

    def __init__(self, subsets: Subsets, subset: Subset, rng: np.random.Generator) -> None:
        self._subsets, self._rng, self._tableau = subsets, rng, Tableau(subsets, subset)
        stage, owner = subsets.stage, subsets.box.owner
        self._counted: Mask = np.append(~subsets.always, False)[owner]
        self._price = np.append(stage.price, 0.0)[owner] * self._counted
        self._fixed_price = float(stage.price @ subsets.always)
        self._draws = np.array([np.append(b.weight, 0.0)[owner] for b in stage.budgets])
        self._draws = self._draws.reshape(len(stage.budgets), len(owner)) * self._counted
        self._room = np.array([b.room - b.weight @ subsets.always for b in stage.budgets])
        self._is_bounded = bool(np.isfinite([subsets.lower, subsets.upper]).any())
        # The range of the slopes that a column at zero is free to follow.
        self._slopes = (
            np.where(subsets.upper > 0, -np.inf, 0),
            np.where(subsets.lower < 0, np.inf, 0),
        )
        self._noise = rng.gumbel(size=8 * len(owner) + 1000)
        self._moves, self._error = 0, 0.0
        self.best, self._best_value = subset.fit.z, subset.value
        rises = self._rises()
        self.typical = float(np.median(rises) if len(rises) else self._price.max())
        """What dropping a variable costs: the scale of the temperature."""
        self._note_state()

    @property
    def stands_out(self) -> bool:
        """Whether the members are signal and all the other columns are noise beside them."""
        tableau = self._tableau
        slope = np.clip(tableau.gradient, *self._slopes)[~self._shut]
        gains = slope**2 / (2 * np.maximum(tableau.rest[~self._shut], DEPENDENT))
        return bool(self._rises().min(initial=np.inf) > _CLEARLY * gains.max(initial=0.0))

    def step(self, temperature: float) -> bool:
        """Propose to replace one variable at random, and then to add. Say whether it moved."""
        place = int(self._rng.integers(len(self._tableau.basic) + 1))
        leaving = place < len(self._tableau.basic) and self._counted[self._tableau.basic[place]]
        moved = self._propose(place if leaving else None, temperature)
        while moved and not self._subsets.clock.out_of_time and self._propose(None, 0.0):
            pass
        return moved

    def descend(self) -> None:
        """Go on until no single addition, drop or swap is predicted to help and does."""
        clock, tableau, before = self._subsets.clock, self._tableau, np.inf
        while self._best_value < before - _NEGLIGIBLE * self.typical:
            before = self._best_value
            while not clock.out_of_time and self._propose(None, 0.0):
                pass
            for place in range(len(self._tableau.basic)):
                tableau = self._tableau
                if clock.expired:
                    return
                if place < len(tableau.basic) and self._counted[tableau.basic[place]]:
                    self._propose(place, 0.0)

    def _rises(self) -> Vector:
        """What dropping each counted member would cost."""
        tableau = self._tableau
        rises = tableau.z[tableau.basic] ** 2 / (2 * np.diag(tableau.inverse))
        return np.asarray(rises[self._counted[tableau.basic]])

    def _propose(self, place: int | None, temperature: float) -> bool:
        tableau, n = self._tableau, len(self._price)
        gradient, rest, left, rise = tableau.gradient, tableau.rest, self._left, 0.0
        if place is not None:
            line, column = tableau.coefficients[place], tableau.basic[place]
            pivot = max(tableau.inverse[place, place], 1.0)
            shift = tableau.z[column] / pivot
            gradient, rest = gradient - shift * line, rest + line * line / pivot
            left = left + self._draws[:, column]
            rise = shift * shift * pivot / 2 - self._price[column]
        shut = self._shut | (self._draws > left[:, None]).any(axis=0)
        self._subsets.clock.charge(5 * CALL)
        if place is None and shut.all():
            return False
        self._subsets.clock.charge(14 * CALL + 10 * ENTRY * n)
        if self._is_bounded:
            gradient = np.minimum(np.maximum(gradient, self._slopes[0]), self._slopes[1])
        gain = gradient * gradient / (2 * np.maximum(rest, DEPENDENT)) - self._price
        gain[shut | (rest <= DEPENDENT)] = -np.inf
        start = self._rng.integers(len(self._noise) - n)
        entering = int(np.argmax(gain + temperature * self._noise[start : start + n]))
        enters = gain[entering] > 0 or (place is None and gain[entering] > -np.inf)
        change = rise - (gain[entering] if enters else 0.0)
        least = _NEGLIGIBLE**2 * self.typical + DEPENDENT * abs(tableau.value)
        allowed = temperature * self._rng.exponential() - least
        if change > allowed or (place is None and not enters):
            return False
        can_lose = place is not None or self._price[entering] > 0
        if can_lose and (self._is_bounded or len(tableau.active)):
            amount = -gradient[entering] / rest[entering] if enters else 0.0
            if change + self._surprise(place, entering, amount) > allowed:
                return False
        if place is not None:
            tableau.leave(place)
        if enters:
            tableau.enter(entering)
        before = self._value
        self._repair()
        return place is not None or temperature > 0 or self._value < before - least

    def _surprise(self, place: int | None, entering: int, amount: float) -> float:
        """What the bounds and the hinges add to the model's prediction of a move."""
        tableau, subsets = self._tableau, self._subsets
        z, basic, inverse = tableau.z.copy(), tableau.basic, tableau.inverse
        moved = z[basic] - amount * tableau.coefficients[:, entering]
        if place is not None:
            moved -= inverse[place] * (moved[place] / max(inverse[place, place], 1.0))
            moved[place] = 0.0
        z[basic] = moved
        z[entering] += amount
        beyond = moved - np.clip(moved, subsets.lower[basic], subsets.upper[basic])
        surprise = float(beyond @ (beyond / np.maximum(inverse.diagonal(), 1.0))) / 2
        if amount:
            past = amount - min(max(amount, subsets.lower[entering]), subsets.upper[entering])
            surprise += past * past * tableau.rest[entering] / 2
        subsets.clock.charge(15 * CALL)
        return surprise + float(self._misfit(z).sum()) - self._error

    def _misfit(self, z: Vector) -> Vector:
        """By how much each hinge is above the model's idea of it."""
        loss = self._subsets.loss
        if not len(loss.limit):
            return loss.limit
        overshoot = loss.overshoot(z)
        share = len(self._tableau.basic) / len(z)
        self._subsets.clock.charge(
            50 * CALL + ENTRY * (3 * share * loss.hinges.nnz + len(overshoot))
        )
        return np.asarray(overshoot**2 * ((overshoot > 0) * 0.5 - self._tableau.active * 0.5))

    def _repair(self) -> None:
        """Bring the model back to the bounds, the uncounted variables and the hinges."""
        self._moves += 1
        for _ in range(_MOST_REPAIRS if self._moves % _REFRESH else 0):
            self._hold_bounds()
            if self._free_one():
                continue
            misfit = self._misfit(self._tableau.z)
            self._error = float(misfit.sum())
            wrong = np.flatnonzero(np.abs(misfit) > _NEGLIGIBLE * self.typical)
            if not len(wrong):
                self._note_state()
                return
            if not all(map(self._tableau.switch, wrong.tolist())):
                break
        z, subsets = self._tableau.z, self._subsets
        self._tableau, self._error = Tableau(subsets, subsets.fit(subsets.support(z), z)), 0.0
        self._hold_bounds()
        self._note_state()

    def _hold_bounds(self) -> None:
        tableau, subsets = self._tableau, self._subsets
        while self._is_bounded and len(basic := tableau.basic):
            z = tableau.z[basic]
            ends = np.clip(z, subsets.lower[basic], subsets.upper[basic])
            place = int(np.argmax((z - ends) ** 2 / np.maximum(tableau.inverse.diagonal(), 1.0)))
            if z[place] == ends[place]:
                return
            tableau.leave(place, ends[place])

    def _free_one(self) -> bool:
        """Let one variable off its bound, if that is free of charge and gains something."""
        tableau, subsets = self._tableau, self._subsets
        waiting = ~self._counted | (tableau.z != 0)
        waiting[tableau.basic] = False
        for column in np.flatnonzero(waiting).tolist():
            slope, z, rest = tableau.gradient[column], tableau.z[column], tableau.rest[column]
            able = z < subsets.upper[column] if slope < 0 else z > subsets.lower[column]
            if able and rest > DEPENDENT and slope**2 > 2 * rest * _NEGLIGIBLE * self.typical:
                return tableau.enter(column)
        return False

    def _note_state(self) -> None:
        tableau = self._tableau
        used = tableau.z != 0
        used[tableau.basic] = True
        self._shut, self._left = used | ~self._counted, self._room - self._draws @ used
        self._value = tableau.value + self._error + float(self._price @ used) + self._fixed_price
        self._subsets.clock.charge(15 * CALL)
        if self._value < self._best_value:
            self.best, self._best_value = tableau.z.copy(), self._value
