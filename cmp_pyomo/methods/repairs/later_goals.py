"""For the conditions that a repair gives up: the least excess, and then the best objective."""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Mask, Vector, finite_or_none, largest_by_group
from cmp_pyomo.core.constants import REL_GAP
from cmp_pyomo.core.data import Data, with_constants
from cmp_pyomo.core.derived import with_excess_variables, with_hard_rows
from cmp_pyomo.core.goals import EXCESS, OBJECTIVE, is_better
from cmp_pyomo.core.labels import Labels
from cmp_pyomo.core.misses import Misses
from cmp_pyomo.core.outcome import StageOutcome
from cmp_pyomo.core.recount import Tally
from cmp_pyomo.core.rounding import allowed_gap, rounding_at
from cmp_pyomo.core.scaling import row_sizes
from cmp_pyomo.core.spec import Objective, Rows, Spec
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.step import Step, StepResult
from cmp_pyomo.methods.repairs.integer_goal import IntegerGoal
from cmp_pyomo.methods.run import Run

_ALLOWANCES = (0.0, 1e-9, 1e-7)
"""Relative room on the total excess, tried in turn where rounding makes the least infeasible."""
_NO_POINT = (Status.INFEASIBLE, Status.FAILED)
_WITHOUT_BOUND = (*_NO_POINT, Status.UNBOUNDED)
_TOTAL = Labels.named(["total excess"])
_INTEGER_WORK = {EXCESS: 4.0, OBJECTIVE: 6.0}
"""With no time limit, the most work for a goal that is a MIP. Its proof could take hours."""


def _least_miss(spec: Spec, row: int) -> float:
    """By how much a row that is violated must miss, where it takes only whole values."""
    matrix, rows = spec.rows.matrix, spec.rows
    span = slice(matrix.indptr[row], matrix.indptr[row + 1])
    entries, whole = matrix.data[span], spec.variables.integer[matrix.indices[span]].all()
    if row in rows.curves or not (whole and entries.any() and (entries % 1 == 0).all()):
        return 0.0
    grain = float(np.gcd.reduce(entries.astype(np.int64)))
    ends = [end for end in (rows.lower[row], -rows.upper[row]) if np.isfinite(end)]
    return float(min(end % grain or grain for end in ends))


def excess_units(spec: Spec) -> Vector:
    """What each row's excess is divided by: its largest coefficient, or a datum's own size."""
    if not len(own := spec.data_rows):
        return row_sizes(spec.rows.switched_on())
    origin = Data.of(spec).unchanged(np.zeros(len(spec.variables)))
    units = row_sizes(with_constants(spec, origin).rows.switched_on())
    units[own] = Misses.of(spec).by_row()[own]
    return units


class LaterGoals:
    """Moves the point, with each row's excess in its `excess_units`.

    The two ends of a crossed row have an excess each, since both may have to move.
    """

    effort = 1.0
    """The share of the usual work that a MIP gets with no time limit."""

    def __init__(
        self, run: Run, counted: Tally, last_goal: str, units: Vector | None = None
    ) -> None:
        self._run, self._counted, self.tally = run, counted, counted
        spec = run.spec
        self._last_goal = EXCESS if spec.objective.is_constant else last_goal
        is_ranked = np.array([family.priority is not None for family in spec.families])
        self._measured: Mask = counted.violated & is_ranked[spec.conditions.family]
        self._sides = np.flatnonzero(self._measured[spec.sides.condition])
        rows, crossed = spec.sides.row[self._sides], spec.rows.lower > spec.rows.upper
        second = crossed[rows] & (spec.sides.sign[self._sides] > 0)
        keys, self._excess_of_side = np.unique(2 * rows + second, return_inverse=True)
        self._rows: Indices = keys // 2
        """The row of each excess."""
        self._costs = 1 / (excess_units(spec) if units is None else units)[self._rows]
        self._step = Step.restricted(spec, ~counted.violated)
        self._bounds = {EXCESS: 0.0, OBJECTIVE: -math.inf}
        """On the total excess, and on the base objective at no more than that excess."""
        if spec.objective.is_constant:
            self._bounds[OBJECTIVE] = counted.base
        self._floors = np.zeros(len(self._rows))
        """With the counts proved, each lone row stays violated. That spares a MIP its proof."""
        if spec.has_integers and run.has_proved_counts:
            owner = spec.conditions.of_row[self._rows]
            lone = np.bincount(owner)[owner] == 1
            for k in np.flatnonzero(lone & (spec.conditions.weight[owner] > 0)):
                self._floors[k] = _least_miss(spec, self._rows[k])
            self._bounds[EXCESS] = float(self._costs @ self._floors)

    def stages(self) -> tuple[StageOutcome, StageOutcome]:
        """The priced counts are those of the point, so they are added to the bound as well."""
        tally, sign = self.tally, self._run.spec.objective.sign
        priced = tally.values[-1] - tally.base
        value, bound, proved = self._claim(OBJECTIVE, tally)
        signed = sign * (value + priced) + 0.0, finite_or_none(sign * (bound + priced) + 0.0)
        excess, least, is_least = self._claim(EXCESS, tally)
        return (
            StageOutcome(EXCESS, excess, finite_or_none(least), is_least),
            StageOutcome(OBJECTIVE, *signed, proved),
        )

    def lower_excess(self) -> Status:
        status = self._lower_excess()
        if status in _NO_POINT:
            # Some kept conditions hold only within the tolerance, so let them stay where they are.
            self._step = replace(self._step, cap=np.maximum(self._step.cap, self._counted.excess))
            status = self._lower_excess()
        return status

    def lower_objective(self) -> Status:
        if self._run.spec.objective.is_constant:
            return Status.OPTIMAL
        wide, total = self._with_excess()
        for allowance in _ALLOWANCES:
            most = np.array([self._value(EXCESS, self.tally) * (1 + allowance)])
            limit = Rows(sp.csr_array([total]), np.array([-np.inf]), most, _TOTAL)
            status = self._solve(OBJECTIVE, with_hard_rows(wide, limit))
            if status not in _NO_POINT:
                break
        return status

    def _lower_excess(self) -> Status:
        spec, clock = self._run.spec, self._run.grace()
        if not len(self._rows) or (self._floors.all() and self._claim(EXCESS, self.tally)[2]):
            return Status.OPTIMAL
        # A step sees only a group's largest excess.
        if len(self._rows) > self._measured.sum() or spec.has_integers:
            wide, total = self._with_excess()
            return self._solve(EXCESS, wide.with_objective(Objective(total)))
        weight = np.zeros(len(spec.conditions))
        weight[spec.conditions.of_row[self._rows]] = self._costs
        step, start = Step(weight, self._step.cap), self.tally.x if spec.rows.curves else None
        # The count may have left the basis of a very different step, which is worse than none.
        stepper = self._run.stepper(spec.without_objective())
        return self._take(EXCESS, stepper.solve(step, clock, start))

    def _solve(self, goal: str, wide: Spec) -> Status:
        """`wide` has the excesses as its last variables."""
        run, clock = self._run, self._run.grace()
        start = np.concatenate([self.tally.x, self._excesses(self.tally)])
        if not wide.has_integers:
            hint = start if wide.rows.curves else None
            return self._take(goal, run.stepper(wide).solve(self._step, clock, hint))
        mip = IntegerGoal(wide, self._step.cap, start, run.choice, run.settings.rel_gap)
        share = clock.share(1.0 if goal == self._last_goal else 0.5)
        return self._take(goal, mip.solve(share, self.effort * _INTEGER_WORK[goal]))

    def _excesses(self, tally: Tally) -> Vector:
        t = self._run.spec.sides.values(tally.row_values)[self._sides]
        t[np.isnan(t)] = np.inf
        return largest_by_group(np.maximum(t, 0.0), self._excess_of_side, len(self._rows))

    def _value(self, goal: str, tally: Tally) -> float:
        return float(self._costs @ self._excesses(tally)) if goal == EXCESS else tally.base

    def _claim(self, goal: str, tally: Tally) -> tuple[float, float, bool]:
        """The goal's value at `tally`, its bound, and whether the two meet."""
        spec, rel_gap = self._run.spec, self._run.settings.rel_gap
        value, bound = self._value(goal, tally), self._bounds[goal]
        terms = spec.objective
        if goal == EXCESS:
            terms = Objective(self._costs @ abs(spec.rows.matrix[self._rows]))
        gap = allowed_gap(value, rel_gap, rounding_at(terms, tally.x))
        if bound - value > max(rel_gap, REL_GAP) * max(1.0, abs(value)):
            return value, -math.inf, False  # The point refutes it, by more than solvers' slack.
        proved = math.isfinite(value) and value - bound <= gap
        return value, min(bound, value), proved

    def _with_excess(self) -> tuple[Spec, Vector]:
        spec = self._run.spec
        total = np.concatenate([np.zeros(len(spec.variables)), self._costs])
        wide = with_excess_variables(spec, self._sides, self._excess_of_side, len(self._rows))
        lower = np.concatenate([spec.variables.lower, self._floors])
        return replace(wide, variables=replace(wide.variables, lower=lower)), total

    def _take(self, goal: str, result: StepResult) -> Status:
        run, spec, n = self._run, self._run.spec, len(self._run.spec.variables)
        if spec.is_convex and result.status not in _WITHOUT_BOUND:
            self._bounds[goal] = max(self._bounds[goal], result.bound)
        if result.point is None:
            return result.status
        tally = run.recount.of_solver_point(result.point[:n])
        if tally.breach or is_better(self._counted.values[: len(run.goals)], tally.values):
            return Status.FAILED
        # A solver that stopped early may end on a worse point than it was given.
        old, (new, _, proved) = self._value(goal, self.tally), self._claim(goal, tally)
        if proved or new <= old + REL_GAP * abs(old):
            self.tally = tally
        return result.status
