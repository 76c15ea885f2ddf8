"""Verdicts that rest on the solver's word: those on integers, indicators and nonlinear parts.

No arithmetic can check them. What can be done is to keep the user's options from passing for a
proof, and to ask for a point and a ray before a problem is called unbounded.
"""

import math
import re
from functools import partial

import numpy as np

from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.errors import SolverError
from cmp_pyomo.core.status import Status
from cmp_pyomo.solvers.audit import Audit
from cmp_pyomo.solvers.large_m import with_whole_integers
from cmp_pyomo.solvers.plugin import Solver
from cmp_pyomo.solvers.program import Program, without_objective
from cmp_pyomo.solvers.solution import Solution, without_bound
from cmp_pyomo.solvers.units import Units

_CUTOFF = re.compile(r"cut_?(o|up|lo)|obj\w*(bound|lim|dif)|obj[ul]l|dual_?bound", re.IGNORECASE)
"""Options that make a solver pass over points, and report on the rest as if they were all.

They are HiGHS's objective_bound, Gurobi's Cutoff, cbc's cutoff (or cuto), and their like.
"""
_GAP = re.compile(r"gap|^-*(ratio|allow|inc)", re.IGNORECASE)
"""Options that let a solver stop early: those of cbc, which may be abbreviated, and any gap."""


def settled(solver: Solver, found: Solution, clock: Clock, gap: float) -> Solution:
    """`found`, less what the options make of it, and never infeasible *or* unbounded."""
    found = _if_unbounded(solver, found, clock, gap)
    if found.status in (Status.INACCURATE, Status.FAILED) and solver.program.is_polyhedral:
        units = Units.balancing(solver.program)
        second = units.restored(_instead(solver, units.applied(solver.program), clock, gap))
        second = _if_unbounded(solver, second, clock, gap)
        found = found if second.status in (Status.INACCURATE, Status.FAILED) else second
    if solver.program.has_integers:
        branch = partial(_instead, solver, clock=clock, gap=gap)
        found = with_whole_integers(solver.program, found, branch, gap)
    return _despite_options(solver, found)


def _despite_options(solver: Solver, found: Solution) -> Solution:
    for name in solver.options:
        if _CUTOFF.search(name) and found.status in (Status.INFEASIBLE, Status.FAILED):
            return Solution(Status.STOPPED, message=f"the solver option {name} left it no point")
        # The plugins read a MIP solver's own bound. Pyomo may put the point's value in its place.
        hides_gap = bool(solver.pyomo_name) and _GAP.search(name) and found.bound >= found.objective
        if _CUTOFF.search(name) or hides_gap or (_GAP.search(name) and "cbc" in solver.pyomo_name):
            found = without_bound(found)
    return found


def _if_unbounded(solver: Solver, found: Solution, clock: Clock, gap: float) -> Solution:
    """With nonlinear parts or indicators, the objective can fall for ever along no one ray."""
    if found.status not in (Status.UNBOUNDED, Status.INFEASIBLE_OR_UNBOUNDED):
        return found
    program = solver.program
    if found.status is not Status.UNBOUNDED or found.x is None:
        found = _instead(solver, without_objective(program), clock, gap)
        if found.status in (Status.INFEASIBLE, Status.INFEASIBLE_OR_UNBOUNDED):
            return Solution(Status.INFEASIBLE)
        if found.status is not Status.OPTIMAL:
            return Solution(found.status, message=found.message)
    relaxation = solver._convex()
    if relaxation is None:
        is_endless = not np.isfinite([program.lower, program.upper]).all()
    else:
        is_endless = Audit(solver, relaxation, clock, gap).has_descent
    if is_endless:
        return Solution(Status.UNBOUNDED, found.x, -math.inf)
    if clock.out_of_time:
        return Solution(Status.STOPPED, found.x)
    return Solution(Status.FAILED, message="it called a bounded problem unbounded")


def _instead(solver: Solver, other: Program, clock: Clock, gap: float) -> Solution:
    own = solver.program
    try:
        solver.load(other)
        return solver.optimize(clock, None, gap)
    except SolverError as error:
        return Solution(Status.FAILED, message=str(error))
    finally:
        solver.load(own)
