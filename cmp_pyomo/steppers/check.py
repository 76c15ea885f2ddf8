"""The check of a step's answer, on the rows of the Spec, whatever form it was solved in."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.convex import Coefficients, Convex, Elastic
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.step import Step, StepResult
from cmp_pyomo.core.verdicts import checked_optimum, checked_ray
from cmp_pyomo.solvers.program import Needs


def can_check(spec: Spec) -> bool:
    """Whether a step is an LP, a convex QP or a cone problem."""
    return Needs.of_spec(spec).kind in ("LP", "QP", "QCP")


class StepCheck:
    """For a Spec that `can_check`. What fails comes back as INACCURATE, or with no point FAILED."""

    def __init__(self, spec: Spec) -> None:
        self._spec, count = spec, len(spec.conditions)
        self._group = spec.conditions.of_row % (count + 1)  # The hard rows come last.
        self._work = work.CHECK(spec.rows.matrix.nnz)
        self._weight, self._cap = np.zeros(count + 1), np.zeros(count + 1)

    @cached_property
    def _coefficients(self) -> Coefficients:
        spec = self._spec
        return Coefficients(spec.rows.matrix, spec.objective.terms, spec.rows.curves)

    def __call__(
        self, step: Step, result: StepResult, duals: Vector | None, clock: Clock
    ) -> StepResult:
        """`duals` are those of the Spec's rows, or the ray if the step is called infeasible."""
        status, x = result.status, result.x
        if status in (Status.UNBOUNDED, Status.INFEASIBLE_OR_UNBOUNDED):
            return StepResult(Status.FAILED, message="it gave no proof of unboundedness")
        if not step.checked or status not in (Status.OPTIMAL, Status.INFEASIBLE):
            return result
        clock.charge(self._work)
        problem = self._problem(step)
        if status is Status.INFEASIBLE:
            ray = None if duals is None else checked_ray(problem, duals, clock)
            if ray is None:
                return StepResult(Status.FAILED, message="it gave no proof of infeasibility")
            return StepResult(status, pressure=self.by_condition(ray))
        assert x is not None
        value = result.objective
        if problem.coefficients.squares:
            excess = np.clip(self._spec.signed_excess(x), 0.0, step.cap)
            value = problem.value(x) + float(step.weight @ excess)
        duals = np.zeros(len(self._group)) if duals is None else duals
        bound, is_attained = checked_optimum(problem, x, duals, value, clock)
        if is_attained:
            return StepResult(status, x, value, bound, result.pressure)
        message = "its duals do not bear out its optimum"
        return replace(
            result, status=Status.INACCURATE, objective=value, bound=bound, message=message
        )

    def by_condition(self, duals: Vector) -> Vector:
        """The sum of the sizes of each condition's `duals`."""
        return np.bincount(self._group, np.abs(duals), len(self._cap))[:-1].astype(
            float, copy=False
        )

    def _problem(self, step: Step) -> Convex:
        objective, variables, rows = self._spec.objective, self._spec.variables, self._spec.rows
        cost = objective.linear if step.factor == 1 else step.factor * objective.linear
        self._weight[:-1], self._cap[:-1] = step.weight, step.cap
        return Convex(
            self._coefficients,
            cost if step.linear is None else cost + step.linear,
            variables.lower,
            variables.upper,
            rows.lower,
            rows.upper,
            step.factor * objective.constant,
            step.factor,
            Elastic(self._group, self._weight, self._cap),
        )
