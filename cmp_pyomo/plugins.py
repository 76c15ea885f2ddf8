"""Import this to register `SolverFactory("cmp")` and `TransformationFactory("cmp.mip")` etc.

Pyomo loads no entry points. Making a `Problem` of a Pyomo model registers them too.
"""

from cmp_pyomo.api.problem import Problem
from cmp_pyomo.api.registrations import CmpSolver, register

__all__ = ["CmpSolver"]

register(Problem)
