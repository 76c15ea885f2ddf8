"""What `Solver.solve` does with an answer that it cannot pass on as it is."""

from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.convex import Convex
from cmp_pyomo.solvers.audit import Audit
from cmp_pyomo.solvers.plugin import Solver
from cmp_pyomo.solvers.solution import Solution
from cmp_pyomo.solvers.unchecked import settled as settled_unchecked


def settled(
    solver: Solver, problem: Convex | None, found: Solution, clock: Clock, gap: float
) -> Solution:
    """`problem` is None where the solver's Program is of no kind that can be checked."""
    if problem is None:
        return settled_unchecked(solver, found, clock, gap)
    return Audit(solver, problem, clock, gap).settle(found)
