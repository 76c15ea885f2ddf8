"""Solver plugins, the factory that names them, and the steppers that drive them."""

from cmp_pyomo.core.status import Status
from cmp_pyomo.core.step import Step, Stepper, StepResult
from cmp_pyomo.solvers.factory import available, create, register
from cmp_pyomo.solvers.plugin import Solution, Solver
from cmp_pyomo.solvers.program import Program
from cmp_pyomo.solvers.settling import settled as _settled

__all__ = [
    "Program",
    "Solution",
    "Solver",
    "Status",
    "Step",
    "StepResult",
    "Stepper",
    "available",
    "create",
    "register",
]

Solver._settled = _settled
