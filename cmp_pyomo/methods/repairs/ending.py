"""The end of a repair: for the conditions given up, the least excess, then the best objective."""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.conflicts.irreducible import find_conflict
from cmp_pyomo.core.arrays import Indices, Mask, Vector, finite_or_none, largest_by_group
from cmp_pyomo.core.constants import REL_GAP
from cmp_pyomo.core.derived import with_excess_variables, with_hard_rows
from cmp_pyomo.core.goals import EXCESS, OBJECTIVE, is_better
from cmp_pyomo.core.labels import Labels
from cmp_pyomo.core.outcome import Outcome, StageOutcome
from cmp_pyomo.core.recount import Tally
from cmp_pyomo.core.relaxed import forgiving
from cmp_pyomo.core.rounding import allowed_gap, rounding_at
from cmp_pyomo.core.scaling import row_sizes
from cmp_pyomo.core.spec import Objective, Rows, Spec
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.step import Step, Stepper
from cmp_pyomo.methods.conclusion import ONLY_THE_COUNTS
from cmp_pyomo.methods.repairs.reasons import system_keeping
from cmp_pyomo.methods.run import Run
from cmp_pyomo.solvers.factory import Choice

_ALLOWANCES = (0.0, 1e-9, 1e-7)
"""Relative room on the total excess, tried in turn where rounding makes the least infeasible."""
_WITHOUT_BOUND = (Status.INFEASIBLE, Status.UNBOUNDED, Status.FAILED)


def finish_repair(run: Run, method: str, options: dict[str, object]) -> Outcome:
    """The status speaks of the counts. The last two stages hold for this choice of conditions."""
    run.goals = tuple(goal for goal in run.goals if goal.is_ranked)
    if run.best is None:
        return run.conclude(method, options)
    reason = run.conclude(method, options).stop_reason
    _take_back(run)
    ending = _Ending(run, run.best)
    least = ending.lower_excess()
    if least in (Status.INFEASIBLE, Status.FAILED):
        ending.forgive_rounding()
        least = ending.lower_excess()
    best = Status.OPTIMAL if run.spec.objective.is_constant else ending.lower_objective()
    run.best, run.verdict, run.local = ending.tally, None, None
    run.warnings = {w: None for w in run.warnings if w != ONLY_THE_COUNTS}
    if best is Status.UNBOUNDED:
        run.warn("The objective is unbounded in the repaired model, so it was left as it fell.")
    elif least is not Status.OPTIMAL or best is not Status.OPTIMAL:
        what = "objective" if least is Status.OPTIMAL else "excess"
        run.warn(f"The counts stand, but the solve that makes the {what} least did not finish.")
    outcome = run.conclude(method, options)
    reason = "proved" if outcome.status == "optimal" else reason.replace("proved", "converged")
    return replace(outcome, stages=(*outcome.stages, *ending.stages()), stop_reason=reason)


def _take_back(run: Run) -> None:
    """Where the counts are not proved, see at least that nothing is given up needlessly."""
    spec, first, clock = run.spec, run.best, run.grace().share(0.5)
    if first is None or spec.rows.curves:
        return
    ranked = sum(goal.price for goal in run.goals) > 0
    violated = np.flatnonzero(first.violated & ranked)
    choice = Choice(run.settings.solver, run.settings.solver_options).general()
    for c in violated[np.argsort(first.excess[violated], kind="stable")]:
        best = run.best or first
        if clock.expired or _is_proved(run):
            return
        if best.violated[c]:
            kept = ~best.violated
            kept[c] = True
            system = system_keeping(forgiving(spec, best), kept)
            found = find_conflict(system, best.x, choice, clock.share(0.25), thin=False)
            if found.x is not None:
                run.offer(found.x)
            if run.best is best and found.holds is not False:  # The whole model may be steadier.
                step = Step.restricted(spec, ~best.violated)
                step.weight[c] = 1.0
                if (x := run.counting_stepper.solve(step, clock).x) is not None:
                    run.offer(x)


def _is_proved(run: Run) -> bool:
    return all(map(run.is_proved, range(len(run.goals))))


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


class _Ending:
    """Moves the point, with each row's excess divided by the row's largest coefficient.

    The two ends of a crossed row have an excess each, since both may have to move.
    """

    def __init__(self, run: Run, counted: Tally) -> None:
        self._run, self._counted, self.tally = run, counted, counted
        spec = run.spec
        is_ranked = np.array([family.priority is not None for family in spec.families])
        self._measured: Mask = counted.violated & is_ranked[spec.conditions.family]
        self._sides = np.flatnonzero(self._measured[spec.sides.condition])
        rows, crossed = spec.sides.row[self._sides], spec.rows.lower > spec.rows.upper
        second = crossed[rows] & (spec.sides.sign[self._sides] > 0)
        keys, self._excess_of_side = np.unique(2 * rows + second, return_inverse=True)
        self._rows: Indices = keys // 2
        """The row of each excess."""
        self._costs = 1 / row_sizes(spec.rows)[self._rows]
        self._step = Step.restricted(spec, ~counted.violated)
        self._bounds = {EXCESS: 0.0, OBJECTIVE: -math.inf}
        """On the total excess, and on the base objective at no more than that excess."""
        if spec.objective.is_constant:
            self._bounds[OBJECTIVE] = counted.base
        self._floors = np.zeros(len(self._rows))
        """With the counts proved, each lone row stays violated. That spares a MIP its proof."""
        if spec.has_integers and _is_proved(run):
            owner = spec.conditions.of_row[self._rows]
            lone = np.bincount(owner)[owner] == 1
            for k in np.flatnonzero(lone & (spec.conditions.weight[owner] > 0)):
                self._floors[k] = _least_miss(spec, self._rows[k])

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

    def forgive_rounding(self) -> None:
        """Some kept conditions hold only within the tolerance, so let them stay where they are."""
        self._step = replace(self._step, cap=np.maximum(self._step.cap, self._counted.excess))

    def lower_excess(self) -> Status:
        spec = self._run.spec
        if not len(self._rows):
            return Status.OPTIMAL
        # A step sees only a group's largest excess, and knows no floor under one.
        if len(self._rows) > self._measured.sum() or self._floors.any():
            wide, total = self._with_excess()
            stepper = self._run.stepper(wide.with_objective(Objective(total)))
            return self._move(EXCESS, stepper, self._step)
        weight = np.zeros(len(spec.conditions))
        weight[spec.conditions.of_row[self._rows]] = self._costs
        return self._move(EXCESS, self._run.counting_stepper, Step(weight, self._step.cap))

    def lower_objective(self) -> Status:
        wide, total = self._with_excess()
        for allowance in _ALLOWANCES:
            ends = (
                np.array([-np.inf]),
                np.array([self._value(EXCESS, self.tally) * (1 + allowance)]),
            )
            limit = Rows(sp.csr_array([total]), *ends, Labels.named(["total excess"]))
            stepper = self._run.stepper(with_hard_rows(wide, limit))
            status = self._move(OBJECTIVE, stepper, self._step)
            if status not in (Status.INFEASIBLE, Status.FAILED):
                break
        return status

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

    def _move(self, goal: str, stepper: Stepper, step: Step) -> Status:
        run, spec, n = self._run, stepper.spec, len(self._run.spec.variables)
        start = None
        if spec.has_integers or spec.rows.curves:
            with_excess = np.concatenate([self.tally.x, self._excesses(self.tally)])
            start = with_excess[: len(spec.variables)]
        result = stepper.solve(step, run.grace(), start)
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
