"""Proved bounds M_j on the sides t_j, for the MIP. A guessed M would prove nothing."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Mask, Vector, largest_activity, largest_by_group
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.constants import LARGEST_COEFFICIENT
from cmp_pyomo.core.derived import with_excess_variables, with_hard_rows
from cmp_pyomo.core.errors import UnsupportedError
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.core.labels import Labels
from cmp_pyomo.core.scaling import largest_entries, objective_unit, power_of_two
from cmp_pyomo.core.spec import HARD, Rows, Spec
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.switches import switched_on
from cmp_pyomo.solvers.highs import Highs
from cmp_pyomo.solvers.program import Program

_MARGIN = 1e-7
"""Added, relatively, to a bound from an LP, which is exact only to the solver's tolerance."""
_ROUNDS, _WORTH_A_ROUND = 3, 0.9
"""Tighter bounds tighten the relaxation, so go round again while one falls below this share."""
_TIGHTENING = 0.2
"""The share of the clock for bounds that are already finite."""
_LOOKAHEAD = 20
"""A pass stops tightening finite bounds once this many LPs in a row have gained nothing."""


def plain_bounds(stage: Stage) -> Vector:
    """M for each side, or infinity, with no solve: from a cap, a `BigM` suffix or the bounds."""
    spec = stage.spec
    bounds = interval_bounds(spec)
    if spec.rows.big_m:
        given = np.array([spec.rows.big_m.get(row, np.inf) for row in spec.sides.row.tolist()])
        bounds = np.minimum(bounds, given)
    bounds = np.minimum(bounds, spec.conditions.cap[spec.sides.condition])
    return np.where(stage.droppable[spec.sides.condition], np.maximum(bounds, 0.0), 0.0)


def excess_bounds(
    stage: Stage, clock: Clock, cutoff: float = np.inf, known: Vector | None = None
) -> Vector:
    """The `known` or plain bounds, lowered by LPs. Only a deadline stops the search for a first."""
    patient = Clock(clock.meter, clock.deadline)
    bounds = plain_bounds(stage) if known is None else known
    return tightened(stage, bounds, cutoff, patient, clock.share(_TIGHTENING))


def tightened(stage: Stage, bounds: Vector, cutoff: float, clock: Clock, spare: Clock) -> Vector:
    """`bounds`, lowered by LPs: the infinite ones by `clock`, and the others by `spare`.

    With a finite `cutoff`, they then hold only for the points whose goal is at most that.
    """
    spec, coupled = stage.spec, cutoff < np.inf or bool(stage.budgets)
    if not bounds.any() or (spare.expired and np.isfinite(bounds).all()):
        return bounds
    if len(spec.hard_rows) or coupled or np.isfinite(spec.conditions.cap).any():
        for _ in range(_ROUNDS if coupled else 1):
            before = bounds
            bounds = _one_pass(stage, bounds, cutoff, clock, spare, bounds > 0)
            if spare.expired or not (bounds < _WORTH_A_ROUND * before).any():
                break
    return np.maximum(bounds, 0.0)


def first_bounds(stage: Stage, bounds: Vector, sides: Indices, clock: Clock) -> Vector:
    """`bounds`, with an LP for each of these `sides` that has none."""
    wanted = np.isin(np.arange(len(bounds)), sides) & np.isinf(bounds)
    if not wanted.any():
        return bounds
    return np.maximum(_one_pass(stage, bounds, np.inf, clock, clock, wanted), 0.0)


def is_too_large(bounds: Vector) -> bool:
    """Whether a finite M is beyond the coefficients that a solver takes."""
    return bool((bounds[np.isfinite(bounds)] >= LARGEST_COEFFICIENT).any())


def unbounded_side(spec: Spec, bounds: Vector, remedy: str) -> UnsupportedError:
    """The error for the first side that has no bound."""
    j = int(np.argmax(np.isinf(bounds)))
    row, variables = int(spec.sides.row[j]), spec.variables
    line = spec.rows.matrix[[row]]
    rising = line.data * spec.sides.sign[j] > 0
    open_end = np.isinf(
        np.where(rising, variables.upper[line.indices], variables.lower[line.indices])
    )
    cause = "its nonlinear part has no bound"
    if open_end.any():
        k = int(np.argmax(open_end))
        end = "upper" if rising[k] else "lower"
        cause = f"`{variables.labels[line.indices[k]].name}` has no {end} bound"
    return UnsupportedError(
        f"Cannot bound the excess of `{spec.rows.labels[row].name}`: {cause}.\n"
        f"Give it a bound, pass max_excess=..., or {remedy}."
    )


def interval_bounds(spec: Spec) -> Vector:
    """The most that each side can be within the variables' bounds."""
    sides, variables = spec.sides, spec.variables
    largest = largest_activity(sides.slopes(spec.rows.matrix), variables.lower, variables.upper)
    bounds = largest - sides.sign * sides.limit
    if curves := switched_on(spec.rows.curves):
        from cmp_pyomo.models.from_spec import curve_ranges

        ranges = curve_ranges(replace(spec, rows=replace(spec.rows, curves=curves)))
        for j in np.flatnonzero(np.isin(sides.row, list(ranges))):
            low, high = ranges[int(sides.row[j])]
            bounds[j] += high if sides.sign[j] > 0 else -low
    return bounds


def _one_pass(
    stage: Stage, bounds: Vector, cutoff: float, clock: Clock, spare: Clock, wanted: Mask
) -> Vector:
    """Maximise each `wanted` affine side over the relaxation."""
    spec, sides = stage.spec, stage.spec.sides
    affine = ~np.isin(sides.row, list(spec.rows.curves))
    solver = Highs()
    solver.load(_relaxation(stage, bounds, np.flatnonzero(affine & np.isfinite(bounds)), cutoff))
    slopes, columns = sides.slopes(spec.rows.matrix), np.arange(len(spec.variables))
    units = power_of_two(largest_entries(slopes))  # HiGHS would take tiny costs for zero.
    bounds, idle = bounds.copy(), 0
    order = np.argsort(np.isfinite(bounds), kind="stable")
    for j in order[(affine & wanted)[order]]:
        if clock.expired or (bounds[j] < np.inf and (spare.expired or idle >= _LOOKAHEAD)):
            break
        solver.set_costs(columns, -slopes[[j]].toarray().ravel() / units[j])
        solution = solver.solve(clock)
        if solution.status is not Status.OPTIMAL:
            if solution.status is Status.UNBOUNDED and not spare.expired:
                continue
            break
        reach = -solution.bound * units[j]
        found = reach - sides.sign[j] * sides.limit[j] + _MARGIN * abs(reach)
        idle = 0 if found < 0.99 * bounds[j] else idle + 1
        bounds[j] = min(bounds[j], found)
    return bounds


def _relaxation(stage: Stage, bounds: Vector, linked: Indices, cutoff: float) -> Program:
    """The affine rows of the MIP's relaxation, with an excess e_c = M_c z_c for each condition."""
    spec, count = stage.spec, len(stage.price)
    owner, n = spec.sides.condition, len(spec.variables)
    largest = largest_by_group(bounds, owner, count)
    wide = with_excess_variables(spec, linked, owner[linked], count)
    share = np.divide(1.0, largest, out=np.zeros(count), where=largest > 1e-9)
    lines = [np.concatenate([np.zeros(n), budget.weight * share]) for budget in stage.budgets]
    limits = [budget.room for budget in stage.budgets]
    if cutoff < np.inf and not spec.objective.terms:
        unit = objective_unit(spec.objective)
        lines.append(np.concatenate([spec.objective.linear, stage.price * share]) / unit)
        limits.append((cutoff - spec.objective.constant + _MARGIN * max(unit, abs(cutoff))) / unit)
    matrix = sp.csr_array(np.reshape(lines, (len(lines), n + count)))
    ends = np.full(len(lines), -np.inf), np.array(limits, dtype=float)
    wide = with_hard_rows(wide, Rows(matrix, *ends, Labels.numbered("limit", len(lines))))
    flat = wide.conditions.of_row == HARD
    flat[list(wide.rows.curves)] = False
    rows = wide.rows.take(np.flatnonzero(flat))
    upper = np.concatenate([spec.variables.upper, largest])
    return Program(
        np.zeros(n + count), wide.variables.lower, upper, rows.matrix, rows.lower, rows.upper
    )
