"""The status and the bounds of a Result, from the standings. No method sets them."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from cmp_pyomo.core.arrays import finite_or_none
from cmp_pyomo.core.constants import REL_GAP
from cmp_pyomo.core.outcome import Outcome, StageOutcome, relative_gap
from cmp_pyomo.core.recount import Tally
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.engines.standings import Standings

ONLY_THE_COUNTS = (
    "The objective is unbounded once these conditions are given up, so this point "
    "answers the counts only. Bound the variables, give max_excess, or use repair."
)
_ROUNDING = 1e-14
"""The share of a row's terms that adding them up can lose."""


def conclusion(
    run: Standings, method: str, solvers: Iterable[str], options: Mapping[str, Any]
) -> Outcome:
    _drop_refuted_bounds(run)
    status = _status(run)
    tally = run.best if status in ("optimal", "local", "feasible") else None
    if status in ("optimal", "infeasible", "unbounded") or run.verdict == "unbounded":
        reason = "proved"
    elif run.clock.out_of_time and run.stop_reason != "converged":
        reason = run.clock.reason
    else:
        reason = run.stop_reason or "converged"
    stages = tuple(_stage_outcome(run, k, tally) for k in range(len(run.goals)))
    return Outcome(
        status,
        reason,
        tally,
        stages,
        None if run.goals[-1].is_ranked else stages[-1].bound,
        tuple(run.history),
        method,
        "+".join(solvers) or None,
        options,
        run.clock.elapsed,
        tuple(run.warnings),
        run.ledger.lines(),
        tuple(run.bound_history) if tally is not None else (),
    )


def _drop_refuted_bounds(run: Standings) -> None:
    """A point below a bound relies on the tolerance, or else the bound was wrong."""
    if (best := run.best) is None:
        return
    for position, goal in enumerate(run.goals):
        value = best.values[position]
        margin = max(run.allowed_gap(position), REL_GAP * abs(value))
        if run.bounds[position] > value + margin and _meets_rows_exactly(run.spec, best):
            run.bounds[position] = 0.0 if goal.is_ranked else -math.inf
            run.bound_history[:] = [line for line in run.bound_history if line.goal != goal.name]
            run.warn(
                f"For the goal `{goal.name}`, the solver gave a bound that the point refutes, "
                "so none is reported. Rescale the model, or try another solver."
            )


def _status(run: Standings) -> str:
    if run.verdict == "unbounded":
        if len(run.goals) == 1 or run.best is None:
            return "unbounded"
        run.warn(ONLY_THE_COUNTS)
        return "feasible"
    if run.best is None:
        return run.verdict or "unknown"
    if all(map(run.is_proved, range(len(run.goals)))):
        return "optimal"
    return "local" if run.local is run.best else "feasible"


def _stage_outcome(run: Standings, position: int, tally: Tally | None) -> StageOutcome:
    name, bound = run.goals[position].name, run.bounds[position]
    if tally is None:
        known = None if run.verdict else finite_or_none(run.signed(position, bound))
        return StageOutcome(name, None, known, False)
    value = tally.values[position]
    if bound > value and relative_gap(value, bound) > max(run.settings.rel_gap, REL_GAP):
        run.warn(
            f"For the goal `{name}`, the point is better than any that meets the rows "
            "exactly: it relies on the tolerance. The bound was moved to its value."
        )
    clipped = finite_or_none(run.signed(position, min(bound, value)))
    return StageOutcome(name, run.signed(position, value), clipped, run.is_proved(position))


def _meets_rows_exactly(spec: Spec, tally: Tally) -> bool:
    """Whether the bounds, the caps and all the rows that count as held do so but for rounding."""
    x, rows, owner = tally.x, spec.rows, spec.conditions.of_row
    room = np.append(np.where(tally.violated, spec.conditions.cap, 0.0), 0.0)[owner]
    terms = abs(rows.matrix) @ np.abs(x) + np.abs(tally.row_values)
    inside = ((x >= spec.variables.lower) & (x <= spec.variables.upper)).all()
    return bool(inside and (tally.row_excess <= room + _ROUNDING * terms).all())
