"""The Pyomo stepper: the `direct_dc` instance, re-solved through its mutable Params."""

from dataclasses import replace

import numpy as np

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.step import Step, StepResult
from cmp_pyomo.models.direct import add_direct_dc
from cmp_pyomo.models.from_spec import framed_model
from cmp_pyomo.solvers.pyomo_plugin import PyomoPlugin
from cmp_pyomo.steppers.check import StepCheck


class PyomoStepper:
    """For LPs on Pyomo's persistent interfaces."""

    def __init__(self, spec: Spec, solver: PyomoPlugin) -> None:
        self.spec, self._backend = spec, solver.backend()
        self._check = StepCheck(spec)
        minimised = spec.with_objective(replace(spec.objective, sign=1.0))
        self.instance = framed_model(Stage(0, minimised, np.zeros(len(spec.conditions)), ()))
        add_direct_dc(self.instance)
        self._f0, self._factor = self.instance.f0.expr, 1.0
        self._x = list(self.instance.x.values())
        hard = map(dict(self.instance.hard.items()).get, spec.hard_rows.tolist())
        self._rows = [*self.instance.link.values(), *hard]

    def solve(
        self, step: Step, clock: Clock | None = None, start: Vector | None = None
    ) -> StepResult:
        spec, instance, clock = self.spec, self.instance, clock or Clock()
        if (spec.variables.lower > spec.variables.upper).any():
            return StepResult(Status.INFEASIBLE)
        linear = np.zeros(len(self._x)) if step.linear is None else step.linear
        if step.factor != self._factor:
            # Not a Param: Pyomo's persistent interfaces take a Param times x·y for nonlinear.
            self._factor = step.factor
            instance.f0.set_value(step.factor * self._f0)
        for param, values in (("rate", step.weight), ("cap", step.cap), ("slope", linear)):
            instance.component(param).store_values(dict(enumerate(values.tolist())), check=False)
        if start is not None:
            for variable, value in zip(self._x, start.tolist(), strict=True):
                variable.set_value(value, skip_validation=True)
        solution = self._backend.solve(instance, self._x, self._rows, clock)
        sides, duals, by_condition = spec.sides, None, None
        if solution.duals is not None:
            sizes = np.abs(solution.duals[: len(sides)])
            by_condition = np.bincount(sides.condition, sizes, len(step.cap)).astype(float)
            duals = np.bincount(sides.row, -sides.sign * sizes, len(spec.rows)).astype(float)
            duals[spec.hard_rows] = solution.duals[len(sides) :]
        figures = solution.x, solution.objective, -np.inf, by_condition, solution.message
        return self._check(step, StepResult(solution.status, *figures), duals, clock)
