"""The condensed stepper: a step as a Form, with the last point and multipliers as the guess."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Matrix, Vector, scale_rows, widen
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.spec import HARD, Spec
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.step import Step, StepResult
from cmp_pyomo.kernels.interior.dense import threads_for
from cmp_pyomo.kernels.interior.form import Form
from cmp_pyomo.kernels.interior.minimise import Answer
from cmp_pyomo.kernels.interior.objective import expanded
from cmp_pyomo.kernels.interior.options import Options
from cmp_pyomo.kernels.interior.path import Guess
from cmp_pyomo.kernels.interior.presolve import solve_form
from cmp_pyomo.kernels.interior.shape import check_memory, is_matrix_free
from cmp_pyomo.steppers.check import StepCheck


class Layout(NamedTuple):
    """A step as a Form. Its rows are some of the stepper's lines, and then the hinges."""

    form: Form
    lines: Indices
    condition: Indices
    """Of each row of the Form, or HARD."""


class CondensedStepper:
    """Each finite end of a row is a line: sign · row <= limit.

    A lone row's slack is eliminated with it. The slack that a group shares becomes a column.
    """

    def __init__(self, spec: Spec, options: Options, tee: bool = False) -> None:
        self.spec, self._options, self._tee, self._check = spec, options, tee, StepCheck(spec)
        rows, owner = spec.rows, spec.conditions.of_row
        ends = np.column_stack([rows.lower, rows.upper])
        self._row, is_upper = np.nonzero(np.isfinite(ends))
        self._sign = 2.0 * is_upper - 1
        self._limit = self._sign * ends[self._row, is_upper]
        self._owner = owner[self._row]
        self._is_equation = (rows.lower == rows.upper)[self._row]
        members = 1 + (rows.lower > rows.upper)[spec.soft_rows]
        self._is_group = np.bincount(owner[spec.soft_rows], members, len(spec.conditions)) > 1
        asked = options.matrix_free
        self.is_matrix_free = is_matrix_free(spec) if asked is None else bool(asked)
        if not self.is_matrix_free:
            check_memory(len(spec.variables) + int(self._is_group.sum()))
        self._x = np.zeros(len(spec.variables))
        self._z = np.zeros(len(self._row))
        self._is_near = False

    def suggest(self, layout: Layout, x: Vector, duals: Vector) -> None:
        """Make a point of some step's Form, with its multipliers, the guess for the next step."""
        self._x, self._z = x[: len(self._x)], np.zeros(len(self._z))
        self._z[layout.lines] = duals[: len(layout.lines)]
        self._is_near = bool(duals.any())

    @threads_for()
    def solve(
        self, step: Step, clock: Clock | None = None, start: Vector | None = None
    ) -> StepResult:
        clock = clock or Clock()
        variables = self.spec.variables
        if (variables.lower > variables.upper).any():
            return StepResult(Status.INFEASIBLE, pressure=np.zeros(len(step.cap)))
        if clock.out_of_time:
            return StepResult(Status.STOPPED)
        form, lines, _ = self.layout(step, clock)
        x = np.pad(self._x if start is None else start, (0, len(form.cost) - len(variables)))
        z = np.pad(self._z[lines], (0, len(form.limit) - len(lines)))
        guess, self._is_near = Guess(np.nan_to_num(x), z, self._is_near), False
        answer = solve_form(form, guess, clock, self._options, self._tee)
        return self._result(answer, lines, step, clock)

    def layout(self, step: Step, clock: Clock) -> Layout:
        objective = expanded(self.spec.objective, clock, self.is_matrix_free)
        weight, cap = (
            np.append(step.weight, 0.0)[self._owner],
            np.append(step.cap, 0.0)[self._owner],
        )
        equal = self._is_equation & (cap == 0)
        lines = np.flatnonzero(((weight > 0) | (cap < np.inf)) & ~(equal & (self._sign < 0)))
        weight, cap, owner = weight[lines], cap[lines], self._owner[lines]
        limit = self._limit[lines] + np.where(weight > 0, 0.0, cap)
        shared = (weight > 0) & (cap > 0) & np.append(self._is_group, False)[owner]
        groups, column = np.unique(owner[shared], return_inverse=True)
        matrix = self._signed_rows(lines)
        n, more = matrix.shape[1], len(groups)
        if more:
            places = np.flatnonzero(shared), n + column
            slacks = sp.csr_array((np.ones(len(column)), places), shape=(len(lines), n + more))
            matrix = widen(matrix, n + more) - slacks
        hinges = len(objective.limit) if step.factor else 0
        if hinges:
            matrix = sp.vstack([matrix, widen(objective.hinges, n + more)], format="csr")
        cost = step.factor * objective.cost + (0.0 if step.linear is None else step.linear)
        cap = np.where((weight > 0) & ~shared, cap, 0.0)
        form = Form(
            objective.gram.changed(step.factor, more),
            np.concatenate([cost, step.weight[groups]]),
            step.factor * objective.offset,
            np.pad(self.spec.variables.lower, (0, more)),
            np.concatenate([self.spec.variables.upper, step.cap[groups]]),
            matrix,
            np.concatenate([limit, objective.limit[:hinges]]),
            np.pad(weight * (cap > 0), (0, hinges)),
            np.pad(step.factor * objective.curvature[:hinges], (len(lines), 0)),
            np.pad(cap, (0, hinges), constant_values=np.inf),
            np.pad(equal[lines], (0, hinges)),
        )
        return Layout(form, lines, np.pad(owner, (0, hinges), constant_values=HARD))

    def _signed_rows(self, lines: Indices) -> Matrix:
        matrix, sign = self.spec.rows.matrix[self._row[lines]], self._sign[lines]
        return scale_rows(matrix, sign) if (sign < 0).any() else matrix

    def _result(self, answer: Answer, lines: Indices, step: Step, clock: Clock) -> StepResult:
        status, value, x = answer.status, answer.quality.objective, answer.x[: len(self._x)]
        if status in (Status.FAILED, Status.INFEASIBLE_OR_UNBOUNDED):
            return StepResult(Status.FAILED, message="the condensed method made no progress")
        if status is Status.STOPPED:
            return StepResult(status, x, value)
        z = np.zeros(len(self._z))
        z[lines] = answer.z[: len(lines)]
        duals = np.bincount(self._row, -self._sign * z, len(self.spec.rows)).astype(float)
        sizes = self._check.by_condition(duals)
        if status is Status.INFEASIBLE:
            return self._check(step, StepResult(status, pressure=sizes), duals, clock)
        self._x, self._z = x, z
        return self._check(step, StepResult(status, x, value, pressure=sizes), duals, clock)
