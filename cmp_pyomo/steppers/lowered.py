"""The lowered stepper: a step written straight to arrays, for a plugin."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Mask, Vector, scale_rows
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.constants import HUGE
from cmp_pyomo.core.derived import with_smooth_objective
from cmp_pyomo.core.errors import SolverError
from cmp_pyomo.core.scaling import objective_unit, power_of_two, row_sizes
from cmp_pyomo.core.spec import HARD, Spec
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.step import Step, StepResult
from cmp_pyomo.solvers.plugin import Solution, Solver
from cmp_pyomo.solvers.program import Program
from cmp_pyomo.steppers.check import StepCheck, can_check


@dataclass(frozen=True, eq=False)
class _Layout:
    """Where the conditions went in a Program. The slack columns follow the variables."""

    program: Program
    slack_condition: Indices
    slack_unit: Vector
    """The excess that one unit of each slack stands for."""
    source: Indices
    """The row of the Spec that each row was made from."""
    row_owner: Indices
    """One more than each row's condition, so that 0 stands for a hard row."""
    row_factor: Vector


def _lower(spec: Spec, sizes: Vector, present: Mask, elastic: Mask) -> _Layout:
    """The rows of the `present` conditions, with slacks on those that are `elastic`.

    A lone affine row stays one row, with a slack for each end: that is the same step as with
    one slack and a row for each end, and halves the basis on equalities.
    """
    rows, sides, owner = spec.rows, spec.sides, spec.conditions.of_row
    shared = np.bincount(owner[spec.soft_rows], minlength=len(present)) > 1
    shared[[owner[row] for row in rows.curves if owner[row] != HARD]] = True
    shared[sides.condition[(rows.lower > rows.upper)[sides.row]]] = True
    split = shared & elastic
    whole = np.flatnonzero(np.append(present & ~split, True)[owner])
    own = np.flatnonzero((elastic & ~split)[sides.condition])
    halves = np.flatnonzero(split[sides.condition])
    groups = np.flatnonzero(split)

    source = np.concatenate([whole, sides.row[halves]])
    up, limit = sides.sign[halves] > 0, sides.limit[halves]
    lower = np.concatenate([rows.lower[whole], np.where(up, -np.inf, limit)])
    upper = np.concatenate([rows.upper[whole], np.where(up, limit, np.inf)])

    slack_condition = np.concatenate([sides.condition[own], groups])
    # In the unit of a group's largest row, a solver's tolerance on the slack would open the rest.
    unit = sizes[spec.first_row[slack_condition]]
    np.minimum.at(
        unit, len(own) + np.searchsorted(groups, sides.condition[halves]), sizes[sides.row[halves]]
    )
    at_row = np.concatenate(
        [np.searchsorted(whole, sides.row[own]), len(whole) + np.arange(len(halves))]
    )
    at_slack = np.concatenate(
        [np.arange(len(own)), len(own) + np.searchsorted(groups, sides.condition[halves])]
    )
    entries = -sides.sign[np.concatenate([own, halves])] * unit[at_slack]
    slacks = sp.csr_array((entries, (at_row, at_slack)), shape=(len(source), len(unit)))

    # A solver's feasibility tolerance is absolute, and would swallow a row of tiny numbers.
    factor = 1 / np.minimum(sizes[source], 1.0)
    matrix = scale_rows(sp.hstack([rows.matrix[source], slacks], format="csr"), factor)
    moved = enumerate(source.tolist()) if rows.curves else ()
    curves = {new: rows.curves[old] for new, old in moved if old in rows.curves}
    variables, zeros = spec.variables, np.zeros(len(unit))
    program = Program(
        np.zeros(matrix.shape[1]),
        np.concatenate([variables.lower, zeros]),
        np.concatenate([variables.upper, zeros]),
        matrix,
        lower * factor,
        upper * factor,
        integer=np.concatenate([variables.integer, zeros > 0]),
        curves=curves,
    )
    return _Layout(program, slack_condition, unit, source, owner[source] + 1, factor)


class LoweredStepper:
    """A warm plugin keeps one Program and is sent the changes.

    Any other gets a new Program at each step, without the dropped rows and the unused slacks.
    """

    def __init__(self, spec: Spec, solver: Solver) -> None:
        self.spec, self._solver = spec, solver
        self._smooth = spec if solver._takes_squares else with_smooth_objective(spec)
        self._check = None
        """Squares that are multiplied out lose digits, so the Program's own check is no proof."""
        if self._smooth is not spec and can_check(spec):
            self._check = StepCheck(spec)
        self._sizes = power_of_two(row_sizes(self._smooth.rows))
        self._unit = objective_unit(self._smooth.objective)
        self._layout: _Layout | None = None
        self._factor = 1.0
        self._terms: dict[float, Any] = {1.0: self._smooth.objective.terms}
        """The curved terms at the last factor. New ones would have their convexity tested anew."""

    def solve(
        self, step: Step, clock: Clock | None = None, start: Vector | None = None
    ) -> StepResult:
        solver, objective, clock = self._solver, self._smooth.objective, clock or Clock()
        unit = self._unit if step.factor else 1.0
        layout = self._layout
        if layout is None or not solver.warm or (objective.terms and step.factor != self._factor):
            try:
                layout = self._load(step, step.factor / unit)
            except SolverError as error:
                if self._check is None:
                    raise
                self._layout = None  # It may be the squaring that put the numbers out of range.
                return StepResult(Status.FAILED, message=str(error))
        n, width = len(self.spec.variables), len(objective.linear)
        charges = step.weight[layout.slack_condition] * layout.slack_unit
        cost = np.concatenate([step.factor * objective.linear, charges])
        if step.linear is not None:
            cost[:n] += step.linear
        if unit != 1:
            cost /= unit
        program = solver.program
        changed = (cost != program.cost).nonzero()[0]
        if len(changed):
            solver.set_costs(changed, cost[changed])
        cap = step.cap[layout.slack_condition] / layout.slack_unit
        changed = (cap != program.upper[width:]).nonzero()[0]
        if len(changed):
            solver.set_bounds(width + changed, np.zeros(len(changed)), cap[changed])
        start = None if start is None else self._extended(start, layout)
        solution = solver.solve(clock, start, checked=step.checked and self._check is None)
        constant = 0.0 if objective.terms else step.factor * objective.constant
        result = self._result(solution, layout, unit, constant)
        if self._check is None:
            return result
        duals = solution.ray if solution.status is Status.INFEASIBLE else solution.duals
        if duals is not None and step.checked:
            count, signed = len(self.spec.rows), duals * layout.row_factor * unit
            duals = np.bincount(layout.source, signed, count)[:count].astype(float)
        return self._check(step, result, duals, clock)

    def _load(self, step: Step, factor: float) -> _Layout:
        every = np.ones(len(step.cap), dtype=bool)
        present = every if self._solver.warm else ~step.dropped
        elastic = every if self._solver.warm else present & (step.cap > 0)
        self._layout = layout = _lower(self._smooth, self._sizes, present, elastic)
        self._factor = step.factor
        if factor not in self._terms:
            self._terms = {factor: self._smooth.objective.scaled(factor).terms}
        # The constant of a curved objective often cancels the rest, and a gap is relative to both.
        objective = self._smooth.objective
        offset = factor * objective.constant if objective.terms else 0.0
        self._solver.load(replace(layout.program, offset=offset, terms=self._terms[factor]))
        return layout

    def _extended(self, start: Vector, layout: _Layout) -> Vector:
        """`start`, with each slack at its condition's excess."""
        excess = self.spec.signed_excess(start)
        excess = np.where((excess > 0) & (excess < HUGE), excess, 0.0)
        auxiliary = np.zeros(len(self._smooth.variables) - len(start))
        return np.concatenate(
            [start, auxiliary, excess[layout.slack_condition] / layout.slack_unit]
        )

    def _result(
        self, solution: Solution, layout: _Layout, unit: float, constant: float
    ) -> StepResult:
        multipliers = solution.ray if solution.status is Status.INFEASIBLE else solution.duals
        by_condition = None
        if multipliers is not None:
            sizes = np.abs(multipliers) * layout.row_factor
            sums = np.bincount(layout.row_owner, sizes, len(self.spec.conditions) + 1)
            by_condition = np.asarray(sums[1:] * unit, dtype=float)
        x = None if solution.x is None else solution.x[: len(self.spec.variables)]
        value, bound = unit * solution.objective + constant, unit * solution.bound + constant
        return StepResult(solution.status, x, value, bound, by_condition, solution.message)
