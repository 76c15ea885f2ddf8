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
from cmp_pyomo.steppers.lowered import LoweredStepper


class PyomoStepper:
    """For Pyomo's persistent interfaces. The lowered stepper takes the steps that end in doubt."""

    def __init__(self, spec: Spec, solver: PyomoPlugin) -> None:
        self.spec, self._backend = spec, solver.backend()
        self._lowered = LoweredStepper(spec, solver)
        minimised = spec.with_objective(replace(spec.objective, sign=1.0))
        self.instance = framed_model(Stage(0, minimised, np.zeros(len(spec.conditions)), ()))
        add_direct_dc(self.instance)
        self._f0, self._factor = self.instance.f0.expr, 1.0
        self._x = list(self.instance.x.values())
        self._links = list(self.instance.link.values())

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
        solution = self._backend.solve(instance, self._x, self._links, clock)
        if solution.status in (Status.INFEASIBLE_OR_UNBOUNDED, Status.FAILED):
            return self._lowered.solve(step, clock, start)
        pressure = None
        if solution.duals is not None:
            sizes = np.abs(solution.duals)
            pressure = np.bincount(spec.sides.condition, sizes, len(step.cap)).astype(float)
        figures = solution.x, solution.objective, solution.bound
        return StepResult(solution.status, *figures, pressure, solution.message)
