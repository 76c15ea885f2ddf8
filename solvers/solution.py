"""What a plugin found, and what is left of it once it is checked."""

import math
from dataclasses import dataclass

import numpy as np

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.convex import Convex
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.verdicts import checked_optimum, checked_ray, descends_for_ever, is_feasible


@dataclass(frozen=True, eq=False)
class Solution:
    """What a plugin found, as far as it is known."""

    status: Status
    x: Vector | None = None
    objective: float = math.nan
    bound: float = -math.inf
    """No feasible point has a lower objective."""
    duals: Vector | None = None
    """For each row, how fast the objective rises as its binding end is raised."""
    ray: Vector | None = None
    """If infeasible: multipliers, up to sign and scale, of rows that cannot hold together."""
    message: str = ""


def verified(
    problem: Convex, found: Solution, clock: Clock, direction: Vector | None = None
) -> Solution:
    """`found`, with the bound that its duals give, and less any verdict that it cannot prove.

    UNBOUNDED needs a feasible point and a `direction`, or is left as INFEASIBLE_OR_UNBOUNDED.
    """
    status, x, duals = found.status, found.x, found.duals
    if status is Status.INFEASIBLE:
        ray = None if found.ray is None else checked_ray(problem, found.ray, clock)
        if ray is None:
            return Solution(Status.FAILED, message="it gave no proof of infeasibility")
        return Solution(status, ray=ray)
    if status in (Status.UNBOUNDED, Status.INFEASIBLE_OR_UNBOUNDED):
        falls = direction is not None and descends_for_ever(problem, direction, clock)
        if falls and x is not None and is_feasible(problem, x):
            return Solution(Status.UNBOUNDED, x, -math.inf)
        return Solution(
            Status.INFEASIBLE_OR_UNBOUNDED, x, message="it gave no proof of unboundedness"
        )
    if status not in (Status.OPTIMAL, Status.INACCURATE):
        return without_bound(found)
    if x is None:
        return Solution(Status.FAILED, message="it gave no point")
    value = problem.value(x)
    if duals is None and len(problem.row_lower):
        return Solution(Status.INACCURATE, x, value, message=found.message or "it gave no duals")
    duals = np.zeros(0) if duals is None else duals
    bound, is_attained = checked_optimum(problem, x, duals, value, clock)
    if is_attained and (status is Status.OPTIMAL or is_feasible(problem, x)):
        return Solution(Status.OPTIMAL, x, value, bound, duals)
    message = "its duals do not bear out its optimum"
    return Solution(Status.INACCURATE, x, value, bound, duals, message=message)


def without_bound(found: Solution) -> Solution:
    parts = found.duals, found.ray, found.message
    return Solution(found.status, found.x, found.objective, -math.inf, *parts)
