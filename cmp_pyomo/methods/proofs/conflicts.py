"""Conflicts: sets of conditions that cannot all hold together with the hard rows and the caps.

A proof needs thousands, quickly, and they need not be irreducible. The ones that a user reads
are made of rows and bounds, and come from `repairs.irreducible`.
"""

import numpy as np

from cmp_pyomo.core.arrays import Indices, Mask
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.step import Step, StepResult
from cmp_pyomo.methods.stage_run import StageRun


def hold(stage_run: StageRun, kept: Mask, clock: Clock | None = None) -> StepResult:
    """Look for any point at which the `kept` conditions hold."""
    return stage_run.solve(Step.restricted(stage_run.spec, kept, 0.0), clock)


def conflict(stage_run: StageRun, kept: Mask, result: StepResult, clock: Clock) -> Indices:
    """A conflict within `kept`, whose step `result` was infeasible.

    A Farkas ray names one. Where there is none, as with integer variables, halving finds one.
    """
    if result.pressure is not None:
        named = kept & (stage_run.pressure(result) > 0)
        exact = not (kept & ~named & (result.pressure > 0)).any() and named.any()
        if exact or hold(stage_run, named).status is Status.INFEASIBLE:
            return np.flatnonzero(named)
    return _shrink(stage_run, np.flatnonzero(kept), clock)


def _shrink(stage_run: StageRun, members: Indices, clock: Clock) -> Indices:
    """Take out runs of `members`, then single ones, while the rest still conflict."""
    length = len(members)
    while length > 1 and not clock.expired:
        length, k = (length + 1) // 2, 0
        while k < len(members) and not clock.expired:
            rest = np.delete(members, slice(k, k + length))
            kept = stage_run.nothing.copy()
            kept[rest] = True
            if hold(stage_run, kept).status is Status.INFEASIBLE:
                members = rest
            else:
                k += length
    return members
