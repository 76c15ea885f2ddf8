"""Where a run stands on all of its goals: the best recounted point, and the proved bounds."""

import logging
import math

import numpy as np

from cmp_pyomo.conflicts.pool import ConflictPool
from cmp_pyomo.core.arrays import Vector, finite_or_none
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.constants import TIE
from cmp_pyomo.core.goals import Stage, stage_of
from cmp_pyomo.core.outcome import Progress, Standing, Watcher
from cmp_pyomo.core.recount import Recount, Tally
from cmp_pyomo.core.rounding import allowed_gap, rounding_at
from cmp_pyomo.core.settings import Settings
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.engines.ledger import Ledger

log = logging.getLogger(__name__)

_GRACE_SECONDS, _GRACE_SHARE = 0.4, 0.05
"""About half of the second and the tenth by which a run may pass its time limit."""
_NEARLY_ZERO = 1e-4
"""An interior-point solver leaves up to this much in a variable whose best value is zero."""
_ZERO_VALUE = 1e-8
"""A goal below this may be such a solver's zero."""


class Standings:
    """The only shared state that changes. Engines reach it through a Board."""

    def __init__(
        self, spec: Spec, settings: Settings, clock: Clock, counts_only: bool = False
    ) -> None:
        """With `counts_only`, as in a repair, the last goal is left out."""
        self.spec, self.settings, self.clock = spec, settings, clock
        self.recount = Recount(spec, settings.tolerance)
        self.goals = self.recount.goals[:-1] if counts_only else self.recount.goals
        self.best: Tally | None = None
        self.local: Tally | None = None
        """A point that was shown to be a local minimiser."""
        self.bounds = [0.0 if goal.is_ranked else -math.inf for goal in self.goals]
        self.verdict: str | None = None
        """Either "infeasible" or "unbounded", once that is proved."""
        self.stop_reason: str | None = None
        self.position = 0
        """The goal being worked on."""
        self.conflicts, self.ledger = ConflictPool(), Ledger()
        self.history: list[Progress] = []
        self.bound_history: list[Standing] = []
        self.warnings: dict[str, None] = {}
        self._rounding: tuple[Tally | None, float] = None, 0.0

    def stage(self, position: int) -> Stage:
        """The stage of one goal, in which the goals before it may not get worse."""
        return stage_of(self.spec, position, self.best.values if self.best else ())

    def offer(self, x: Vector) -> Tally:
        """Recount `x`, and keep it if it is feasible and strictly better than the best."""
        tally = self._without_noise(self.recount.of_solver_point(x))
        if tally.breach is None and (self.best is None or self._beats(tally, self.best)):
            self.best, account = tally, self.ledger.current
            account.points += 1
            log.info("%.2f s: %s found %s", self.clock.elapsed, account.name, tally.values)
            self._note_standing(self.position)
            self.record(tally, tally.values[self.position])
        return tally

    def adopt(self, x: Vector) -> Tally:
        """Recount `x`, and make it the answer if it is feasible, better or not."""
        tally = self.recount.of_solver_point(x)
        if tally.breach is None:
            self.best = tally
            self.ledger.current.points += 1
        return tally

    def record(self, tally: Tally, surrogate: float) -> None:
        """Add a line to the history. `surrogate` is a quantity to minimise."""
        figures = self.signed(self.position, surrogate), self.spec.objective.sign * tally.base
        count = int(tally.violated.sum())
        line = Progress(len(self.history), self.clock.elapsed, *figures, count)
        self.history.append(line)
        callback = self.settings.callback
        if callback is not None and callback(line._replace(x=tally.x[self.spec.shown])):
            self.clock.meter.interrupted = True

    def prove(self, position: int, bound: float) -> None:
        """No point that is as good on the earlier goals is below `bound` on this one."""
        if bound > self.bounds[position]:
            self.bounds[position], account = bound, self.ledger.current
            account.bounds += 1
            log.info("%.2f s: %s proved %g", self.clock.elapsed, account.name, bound)
            self._note_standing(position)

    def allowed_gap(self, position: int) -> float:
        """`rel_gap` of the goal's own size at the best point, and at least what rounding leaves."""
        if (best := self.best) is None:
            return 0.0
        noise = 0.0 if self.goals[position].is_ranked else self._noise_at(best)
        return allowed_gap(best.values[position], self.settings.rel_gap, noise)

    def is_proved(self, position: int) -> bool:
        if self.best is None:
            return False
        return self.best.values[position] - self.bounds[position] <= self.allowed_gap(position)

    def warn(self, message: str) -> None:
        """Add a line to the Result's warnings, once."""
        self.warnings[message] = None

    def grace(self) -> Clock:
        """The clock for the last few steps, within the overrun that a time limit allows."""
        return self.clock.extended(_GRACE_SECONDS + _GRACE_SHARE * (self.settings.time_limit or 0))

    def signed(self, position: int, value: float) -> float:
        """A goal's value in the user's sense."""
        return (1.0 if self.goals[position].is_ranked else self.spec.objective.sign) * value + 0.0

    def _note_standing(self, position: int) -> None:
        value = math.inf if self.best is None else self.best.values[position]
        ends = value, min(value, self.bounds[position])
        figures = (finite_or_none(self.signed(position, end)) for end in ends)
        self.bound_history.append(Standing(self.clock.elapsed, self.goals[position].name, *figures))
        if isinstance(self.settings.callback, Watcher):
            self.settings.callback.on_standing(self.bound_history[-1])

    def _noise_at(self, tally: Tally) -> float:
        if self._rounding[0] is not tally:
            self._rounding = tally, rounding_at(self.spec.objective, tally.x)
        return self._rounding[1]

    def _beats(self, new: Tally, old: Tally) -> bool:
        for goal, mine, theirs in zip(self.goals, new.values, old.values, strict=False):
            noise = 0.0 if goal.is_ranked else self._noise_at(old) / 10
            if abs(mine - theirs) > max(TIE * abs(mine), TIE * abs(theirs), noise):
                return mine < theirs
        return False

    def _without_noise(self, tally: Tally) -> Tally:
        """No bound is relatively near to 1e-12, so try the exact zero that it stands for."""
        if not 0 < abs(tally.values[-1]) < _ZERO_VALUE:
            return tally
        objective, x = self.spec.objective, tally.x
        noise = (np.abs(x) < _NEARLY_ZERO) & (objective.gradient(x) != 0)
        exact = self.recount(np.where(noise, 0.0, x))
        held = ~exact.row_violated
        no_worse = (exact.row_excess[held] <= tally.row_excess[held]).all()
        own = self.spec.variables
        inside = ((exact.x >= own.lower) & (exact.x <= own.upper)).all()
        is_gain = exact.breach is None and exact.values < tally.values
        return exact if is_gain and no_worse and inside else tally
