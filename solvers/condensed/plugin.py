"""`condensed` as a plugin, for a Program with nothing soft in it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.checks import number, whole_number
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.solvers.plugin import Solution, Solver, Status
from cmp_pyomo.solvers.step import Step, Stepper

if TYPE_CHECKING:
    from cmp_pyomo.solvers.condensed.stepper import CondensedStepper


@dataclass(frozen=True)
class Options:
    tolerance: float = 5e-9
    """On the relative gap, and on each hard row's relative excess."""
    max_iterations: int = 150

    def __post_init__(self) -> None:
        number("The solver option tolerance", self.tolerance, above=0)
        iterations = whole_number("The solver option max_iterations", self.max_iterations, least=1)
        object.__setattr__(self, "max_iterations", iterations)


class Condensed(Solver):
    name = "condensed"
    classes = frozenset({"LP", "QP"})
    install = "it is a part of cmp-pyomo"
    gives_rays = True

    def __init__(self, options: Mapping[str, Any] | None = None, tee: bool = False) -> None:
        super().__init__(options, tee)
        known = [declared.name for declared in fields(Options)]
        for name in self.options.keys() - known:
            raise self.bad_option(name, f"its options are {' and '.join(known)}")
        self._options = Options(**self.options)

    @classmethod
    def limits(cls) -> str | None:
        return "for many more rows than variables; it holds dense n × n matrices"

    def stepper(
        self, spec: Spec, fallback: Callable[[], Stepper] | None = None
    ) -> "CondensedStepper":
        from cmp_pyomo.solvers.condensed.stepper import CondensedStepper

        return CondensedStepper(spec, self._options, self.tee, fallback)

    def optimize(self, clock: Clock, start: Vector | None, gap: float) -> Solution:
        spec = self.program.as_spec()
        stepper = self.stepper(spec)
        found = stepper.solve(Step.elastic(spec, spec.conditions.weight), clock, start)
        if found.status is Status.INFEASIBLE:
            return Solution(found.status, ray=stepper.row_duals)
        duals = stepper.row_duals if found.pressure is not None else None
        return Solution(
            found.status, found.x, found.objective, found.bound, duals, None, found.message
        )
