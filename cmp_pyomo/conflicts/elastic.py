"""The rows of all the conflicts in a linear relaxation, from one LP."""

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Mask, scale_rows, selector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.constants import NEGLIGIBLE_MULTIPLIER
from cmp_pyomo.core.scaling import row_sizes
from cmp_pyomo.core.spec import HARD, Spec
from cmp_pyomo.core.status import Status
from cmp_pyomo.solvers.factory import Choice
from cmp_pyomo.solvers.program import Program

_LEAST_EXCESS = 1e-6
"""A smaller total, for a unit of each row's size, is the solver's slack."""


def conflicting_rows(spec: Spec, kept: Mask, choice: Choice, clock: Clock) -> Indices | None:
    """Those that have a multiplier where the total excess of the `kept` conditions is least.

    There are none if the relaxation holds. None says that the LP was not solved.
    """
    owner, variables = spec.conditions.of_row, spec.variables
    present = np.flatnonzero(np.append(kept, True)[owner])
    factor, soft = 1 / row_sizes(spec.rows)[present], np.flatnonzero(owner[present] != HARD)
    ends = spec.rows.lower[present] * factor, spec.rows.upper[present] * factor
    short, over = (selector(soft[np.isfinite(end[soft])], len(present)).T for end in ends)
    count = short.shape[1] + over.shape[1]
    program = Program(
        np.append(np.zeros(len(variables)), np.ones(count)),
        np.append(variables.lower, np.zeros(count)),
        np.append(variables.upper, np.full(count, np.inf)),
        sp.hstack([scale_rows(spec.rows.matrix[present], factor), short, -over], format="csr"),
        *ends,
    )
    solver = choice.create(program.needs)
    solver.load(program)
    found = solver.solve(clock, checked=False)
    if found.status is not Status.OPTIMAL or found.duals is None:
        return None
    is_pressed = (abs(found.duals) > NEGLIGIBLE_MULTIPLIER) & (found.objective > _LEAST_EXCESS)
    return np.compress(is_pressed, present)
