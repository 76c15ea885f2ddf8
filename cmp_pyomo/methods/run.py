"""A Run: the best recounted point and the proved bounds, while a method works."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from cmp_pyomo.core.arrays import Vector, finite_or_none
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.constants import LEAST_GAP, REL_GAP, TIE
from cmp_pyomo.core.goals import Stage, stage_of
from cmp_pyomo.core.outcome import Outcome, Progress, StageOutcome, relative_gap
from cmp_pyomo.core.recount import Recount, Tally
from cmp_pyomo.core.scaling import objective_unit
from cmp_pyomo.core.settings import Settings, Start
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.core.step import Stepper
from cmp_pyomo.parallel.pool import Pool
from cmp_pyomo.solvers.factory import Choice
from cmp_pyomo.steppers.table import make_stepper

ONLY_THE_COUNTS = (
    "The objective is unbounded once these conditions are given up, so this point "
    "answers the counts only. Bound the variables, give max_excess, or use repair."
)
_NEAR_ZERO = 1e-3
"""Near zero, rounding is that of the terms that cancelled, taken to be of this size."""
_ROUNDING = 1e-14
"""The share of a row's terms that adding them up can lose."""


class Run:
    """A method hands points to `offer` and bounds to `prove`; the status follows from those."""

    def __init__(
        self,
        spec: Spec,
        settings: Settings,
        clock: Clock,
        start: Start | None = None,
        counts_only: bool = False,
    ) -> None:
        """With `counts_only`, as in a repair, the last goal is left out."""
        self.spec, self.settings, self.clock, self.start = spec, settings, clock, start
        self.rng = np.random.default_rng(settings.seed)
        self.recount = Recount(spec, settings.tolerance)
        self.goals = self.recount.goals[:-1] if counts_only else self.recount.goals
        self.choice = Choice(settings.solver, settings.solver_options, settings.tee)
        self._least = _NEAR_ZERO * objective_unit(spec.objective)
        self.pool: Pool | None = None
        self.best: Tally | None = None
        self.local: Tally | None = None
        """A point that was shown to be a local minimiser."""
        self.bounds = [0.0 if goal.is_ranked else -math.inf for goal in self.goals]
        self.verdict: str | None = None
        """Either "infeasible" or "unbounded", once that is proved."""
        self.stop_reason: str | None = None
        self.position = 0
        """The goal being worked on."""
        self.history: list[Progress] = []
        self.warnings: dict[str, None] = {}
        self.used_options: dict[str, Any] = {}
        """Options whose values the method worked out for itself."""

    def stepper(self, spec: Spec | None = None) -> Stepper:
        return make_stepper(spec or self.spec, self.choice)

    @cached_property
    def counting_stepper(self) -> Stepper:
        """For the Spec without its objective. The ranked goals and a repair share it, warm."""
        return self.stepper(self.spec.without_objective())

    def stage(self, position: int) -> Stage:
        """The stage of one goal, in which the goals before it may not get worse."""
        return stage_of(self.spec, position, self.best.values if self.best else ())

    def offer(self, x: Vector) -> Tally:
        """Recount `x`, and keep it if it is feasible and strictly better than the best."""
        tally = self.recount.of_solver_point(x)
        if tally.breach is None and (self.best is None or self._beats(tally, self.best)):
            self.best = tally
            self.record(tally, tally.values[self.position])
        return tally

    def adopt(self, x: Vector) -> Tally:
        """Recount `x`, and make it the answer if it is feasible, better or not."""
        tally = self.recount.of_solver_point(x)
        if tally.breach is None:
            self.best = tally
        return tally

    def record(self, tally: Tally, surrogate: float) -> None:
        """Add a line to the history. `surrogate` is a quantity to minimise."""
        figures = self._signed(self.position, surrogate), self.spec.objective.sign * tally.base
        count = int(tally.violated.sum())
        line = Progress(len(self.history), self.clock.elapsed, *figures, count)
        self.history.append(line)
        callback = self.settings.callback
        if callback is not None and callback(line._replace(x=tally.x.copy())):
            self.clock.meter.interrupted = True

    def prove(self, position: int, bound: float) -> None:
        """No point that is as good on the earlier goals is below `bound` on this one."""
        self.bounds[position] = max(self.bounds[position], bound)

    def is_proved(self, position: int) -> bool:
        if self.best is None:
            return False
        value, bound = self.best.values[position], self.bounds[position]
        return bound >= value or relative_gap(value, bound) <= max(self.settings.rel_gap, LEAST_GAP)

    def warn(self, message: str) -> None:
        """Add a line to the Result's warnings, once."""
        self.warnings[message] = None

    def conclude(self, method: str, options: dict[str, Any]) -> Outcome:
        self._drop_refuted_bounds()
        status = self._status()
        tally = self.best if status in ("optimal", "local", "feasible") else None
        if status in ("optimal", "infeasible", "unbounded") or self.verdict == "unbounded":
            reason = "proved"
        elif self.clock.out_of_time and self.stop_reason != "converged":
            reason = self.clock.reason
        else:
            reason = self.stop_reason or "converged"
        stages = tuple(self._stage_outcome(k, tally) for k in range(len(self.goals)))
        return Outcome(
            status,
            reason,
            tally,
            stages,
            None if self.goals[-1].is_ranked else stages[-1].bound,
            tuple(self.history),
            method,
            "+".join(self.choice.used) or None,
            {**self.settings.recorded(), **options, **self.used_options},
            self.clock.elapsed,
            tuple(self.warnings),
        )

    def _drop_refuted_bounds(self) -> None:
        """A point below a bound relies on the tolerance, or else the solver's bound was wrong."""
        if (best := self.best) is None:
            return
        for position, goal in enumerate(self.goals):
            if self._is_below_bound(position, best) and _meets_rows_exactly(self.spec, best):
                self.bounds[position] = 0.0 if goal.is_ranked else -math.inf
                self.warn(
                    f"For the goal `{goal.name}`, the solver gave a bound that the point refutes, "
                    "so none is reported. Rescale the model, or try another solver."
                )

    def _is_below_bound(self, position: int, tally: Tally) -> bool:
        value, bound = tally.values[position], self.bounds[position]
        return bound > value and relative_gap(value, bound) > max(self.settings.rel_gap, REL_GAP)

    def _status(self) -> str:
        if self.verdict == "unbounded":
            if len(self.goals) == 1 or self.best is None:
                return "unbounded"
            self.warn(ONLY_THE_COUNTS)
            return "feasible"
        if self.best is None:
            return self.verdict or "unknown"
        if all(map(self.is_proved, range(len(self.goals)))):
            return "optimal"
        return "local" if self.local is self.best else "feasible"

    def _stage_outcome(self, position: int, tally: Tally | None) -> StageOutcome:
        name, bound = self.goals[position].name, self.bounds[position]
        if tally is None:
            known = None if self.verdict else finite_or_none(self._signed(position, bound))
            return StageOutcome(name, None, known, False)
        value = tally.values[position]
        if self._is_below_bound(position, tally):
            self.warn(
                f"For the goal `{name}`, the point is better than any that meets the rows "
                "exactly: it relies on the tolerance. The bound was moved to its value."
            )
        clipped = finite_or_none(self._signed(position, min(bound, value)))
        return StageOutcome(name, self._signed(position, value), clipped, self.is_proved(position))

    def _signed(self, position: int, value: float) -> float:
        return (1.0 if self.goals[position].is_ranked else self.spec.objective.sign) * value + 0.0

    def _beats(self, new: Tally, old: Tally) -> bool:
        return is_better(new.values[: len(self.goals)], old.values, self._least)


def _meets_rows_exactly(spec: Spec, tally: Tally) -> bool:
    """Whether the bounds, the caps and all the rows that count as held do so but for rounding."""
    x, rows, owner = tally.x, spec.rows, spec.conditions.of_row
    room = np.append(np.where(tally.violated, spec.conditions.cap, 0.0), 0.0)[owner]
    terms = abs(rows.matrix) @ np.abs(x) + np.abs(tally.row_values)
    inside = ((x >= spec.variables.lower) & (x <= spec.variables.upper)).all()
    return bool(inside and (tally.row_excess <= room + _ROUNDING * terms).all())


def is_better(new: Sequence[float], old: Sequence[float], least: float = _NEAR_ZERO) -> bool:
    """Whether `new` comes first, goal by goal, by more than the rounding of values of `least`."""
    for mine, theirs in zip(new, old, strict=False):
        if abs(mine - theirs) > TIE * max(abs(mine), abs(theirs), least):
            return mine < theirs
    return False
