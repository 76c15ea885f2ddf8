"""`dca`: the DCA on an instance of a DC formulation, with whatever the user has added to it."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from cmp_pyomo.api.points import as_start
from cmp_pyomo.api.request import Request
from cmp_pyomo.api.result import Result
from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.checks import number
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.settings import Start
from cmp_pyomo.core.step import StepResult
from cmp_pyomo.methods.certificates import better_tangent
from cmp_pyomo.methods.dca import descend
from cmp_pyomo.methods.paper import run_paper_method, starting_point, take
from cmp_pyomo.methods.run import Run
from cmp_pyomo.methods.stage_run import StageRun
from cmp_pyomo.methods.walks import DirectWalk
from cmp_pyomo.models.catalogue import LINEARIZERS, linearize
from cmp_pyomo.models.frame import formulation_block, worst_sides
from cmp_pyomo.models.penalty import check_gamma
from cmp_pyomo.models.to_spec import spec_of
from cmp_pyomo.solvers.pyomo_plugin import ReadModel


def dca(instance: Any, solver: str = "auto", **options: Any) -> Result:
    """Linearize a `direct_dc` or `penalty_dc` instance and solve it, until it stops descending.

    It takes the options of `Problem.solve` for the method of that name; `epsilon` and `gamma`
    set the instance's Params. It starts from `start`, or else from the variables' values, or
    else from a seeded random point. The answer is loaded into the instance.
    """
    block = formulation_block(instance, *LINEARIZERS)
    request = Request.of(block.formulation, solver, options)
    driven = _Driven(instance, block)
    spec = replace(spec_of(instance, block), assume_convex=request.settings.assume_convex)
    before = driven.point()
    start = as_start(spec, request.settings.start)
    if start is None and not np.isnan(before[driven.read.columns(block.x.values())]).any():
        start = Start(np.nan_to_num(before))
    parameter = driven.set_parameter(options)
    answer = before
    try:
        with request.watched() as plan, request.clock.catching_interrupts():
            run = Run(spec, plan.settings, request.clock, start)
            run.used_options.update(parameter)
            own = plan.options
            run_paper_method(run, block.formulation, own, lambda s: driven.walk(s, own))
        outcome = run.conclude(block.formulation, asdict(own))
        if outcome.tally is not None and request.settings.load_solutions:
            answer = outcome.tally.x
    finally:
        driven.load(answer)
    result = Result.of(spec, outcome)
    return result if result.x is None else replace(result, x=result.x[~driven.is_auxiliary])


class _Driven:
    """A point here has a value for every variable of the instance, the formulation's included."""

    def __init__(self, instance: Any, block: Any) -> None:
        if not block.objective.active:
            raise InputError(
                f"`{block.objective.name}` is deactivated, and the DCA works through it. "
                f"Activate it, and add any cost of your own to `{block.f0.name}`."
            )
        self._instance, self._block = instance, block
        self._direct = block.formulation == "direct_dc"
        self._excess = block.s if self._direct else block.eta
        self._switches = [] if self._direct else list(block.xi.values())
        self.read = ReadModel(instance)
        self._variables = self.read.reading.objects
        own = self.read.columns([*self._excess.values(), *self._switches])
        self.is_auxiliary = np.isin(np.arange(len(self._variables)), own)

    def set_parameter(self, options: dict[str, Any]) -> dict[str, float]:
        """ε or γ: the one in `options`, which becomes the instance's, or else the instance's."""
        name = "epsilon" if self._direct else "gamma"
        parameter = self._block.component(name)
        given = options.get(name)
        value = number(name, parameter if given is None else given, above=0)
        if not self._direct:
            check_gamma(self._block, value)
        parameter.set_value(value)
        return {name: value}

    def point(self) -> Vector:
        return np.array([variable.value for variable in self._variables], dtype=float)

    def load(self, x: Vector) -> None:
        for variable, value in zip(self._variables, x.tolist(), strict=True):
            if not variable.fixed:
                variable.set_value(None if np.isnan(value) else value, skip_validation=True)

    def walk(self, stage_run: StageRun, options: Any) -> None:
        program, run = self.read.program, stage_run.run
        solver = run.choice.create(program.needs)
        solver.load(program)

        def advance(x: Vector) -> tuple[Vector, float] | None:
            """The instance is linearized at `x` already, by the `_arrive` that gave it."""
            solver.set_costs(np.arange(len(x)), self._costs())
            found = solver.solve(stage_run.clock, x)
            point = take(stage_run, StepResult(found.status, found.x, message=found.message))
            return None if point is None else self._arrive(point)

        def escape(x: Vector) -> tuple[Vector, float] | None:
            if not (self._direct and options.d_stationary):
                return None
            ties = DirectWalk(stage_run.stage, self._block.epsilon.value)
            point = better_tangent(stage_run, ties, x)
            return None if point is None else self._arrive(point)

        x, value = self._arrive(self._completed(starting_point(stage_run)))
        descend(run, x, value, advance, options.max_iterations, escape)

    def _completed(self, x: Vector) -> Vector:
        """`x` with each slack at its condition's excess, and with ξ at 1."""
        self.load(x)
        for c, (t, _) in worst_sides(self._block).items():
            if not self._excess[c].fixed:
                self._excess[c].set_value(max(t, 0.0), skip_validation=True)
        for switch in self._switches:
            if not switch.fixed:
                switch.set_value(1.0)
        return self.point()

    def _arrive(self, x: Vector) -> tuple[Vector, float]:
        self.load(x)
        return x, pyo.value(self._block.sense) * linearize(self._instance)

    def _costs(self) -> Vector:
        """Linearizing changes only the linear part of the objective."""
        repn = generate_standard_repn(self._block.cost.expr)
        columns = self.read.columns(repn.linear_vars)
        return np.bincount(columns, repn.linear_coefs, len(self._variables)).astype(float)
