"""The end of a repair: for the conditions given up, the least excess, then the best objective."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.derived import with_excess_variables, with_hard_rows
from cmp_pyomo.core.goals import OBJECTIVE
from cmp_pyomo.core.labels import Labels
from cmp_pyomo.core.outcome import Outcome, StageOutcome
from cmp_pyomo.core.recount import Tally
from cmp_pyomo.core.scaling import row_sizes
from cmp_pyomo.core.spec import Objective, Rows, Spec
from cmp_pyomo.methods.run import Run, is_better
from cmp_pyomo.methods.stage_run import grace
from cmp_pyomo.solvers.plugin import Status
from cmp_pyomo.solvers.step import Step

_ALLOWANCES = (0.0, 1e-9, 1e-7)
"""Relative room on the total excess, tried in turn where rounding makes the least infeasible."""


def finish_repair(run: Run, outcome: Outcome) -> Outcome:
    """`outcome` with its point moved. Each row's excess is divided by its largest coefficient."""
    counted = outcome.tally
    if counted is None:
        return outcome
    spec, ranked = run.spec, sum(goal.is_ranked for goal in run.goals)
    is_ranked = np.array([family.priority is not None for family in spec.families])
    measured = counted.violated & is_ranked[spec.conditions.family]
    sides = np.flatnonzero(measured[spec.sides.condition])
    rows, owner = np.unique(spec.sides.row[sides], return_inverse=True)
    costs = 1 / row_sizes(spec.rows)[rows]
    wide = with_excess_variables(spec, sides, owner, len(rows))
    total = np.concatenate([np.zeros(len(spec.variables)), costs])
    step = Step.restricted(spec, ~counted.violated)

    def attempt(target: Spec, before: Tally) -> tuple[Tally, Status]:
        result = run.stepper(target).solve(step, grace(run).share(at_most=60.0))
        if result.x is None or result.status is Status.UNBOUNDED:
            return before, result.status
        tally = run.recount.of_solver_point(result.x[: len(spec.variables)])
        if tally.breach or is_better(counted.values[:ranked], tally.values):
            return before, Status.FAILED
        return tally, result.status

    tally, least = counted, Status.OPTIMAL
    if len(rows):
        tally, least = attempt(wide.with_objective(Objective(total)), counted)
    excess, best = float(costs @ tally.row_excess[rows]), Status.OPTIMAL
    if not spec.objective.is_constant:
        for allowance in _ALLOWANCES:
            tally, best = attempt(_with_total(wide, total, excess * (1 + allowance)), tally)
            if best not in (Status.INFEASIBLE, Status.FAILED):
                break
    return _moved(run, outcome, tally, float(costs @ tally.row_excess[rows]), least, best)


def _with_total(spec: Spec, total: Vector, most: float) -> Spec:
    ends = np.array([-np.inf]), np.array([most])
    return with_hard_rows(spec, Rows(sp.csr_array([total]), *ends, Labels.named(["total excess"])))


def _moved(
    run: Run, outcome: Outcome, tally: Tally, excess: float, least: Status, best: Status
) -> Outcome:
    """The status speaks of the counts. The last two stages hold for this choice of conditions."""
    run.best, run.verdict, run.local = tally, None, None
    run.goals = tuple(goal for goal in run.goals if goal.is_ranked)
    if best is Status.UNBOUNDED:
        run.warn("The objective is unbounded in the repaired model, so it was left as it fell.")
    elif Status.OPTIMAL is not least or Status.OPTIMAL is not best:
        run.warn("The counts stand, but the excess or the objective could not be made least.")
    counts = run.conclude(outcome.method, dict(outcome.options))
    objective = run.spec.objective.sign * tally.values[-1] + 0.0
    last = []
    for name, value, status in (("excess", excess, least), (OBJECTIVE, objective, best)):
        proved = status is Status.OPTIMAL and run.spec.is_convex
        last.append(StageOutcome(name, value, value if proved else None, proved))
    warnings = tuple(w for w in counts.warnings if "or use repair" not in w)
    return replace(counts, stages=(*counts.stages, *last), warnings=warnings)
