"""A linear Program without its fixed columns, and without the rows that then cannot fail.

A MIP solver's presolve would find the same, but takes far longer over a large model.
"""

from dataclasses import dataclass, replace

import numpy as np

from cmp_pyomo.core.arrays import Mask, Vector, largest_activity
from cmp_pyomo.solvers.program import Program
from cmp_pyomo.solvers.solution import Solution


@dataclass(frozen=True, eq=False)
class Trimmed:
    program: Program
    free: Mask
    fixed_values: Vector

    @classmethod
    def of(cls, whole: Program) -> "Trimmed":
        """One column stays in any case, so that a solver judges the rows that seem to fail."""
        matrix, lower, upper = whole.matrix, whole.lower, whole.upper
        free = lower != upper
        free[np.argmax(whole.integer if whole.integer is not None else free)] = True
        values = np.where(free, 0.0, lower)
        may_fail = (largest_activity(matrix, lower, upper) > whole.row_upper) | (
            largest_activity(-matrix, lower, upper) > -whole.row_lower
        )
        rows = matrix[may_fail]
        program = Program(
            whole.cost[free],
            lower[free],
            upper[free],
            rows[:, free],
            whole.row_lower[may_fail] - rows @ values,
            whole.row_upper[may_fail] - rows @ values,
            whole.offset + float(whole.cost @ values),
            None if whole.integer is None else whole.integer[free],
        )
        return cls(program, free, values)

    def restored(self, found: Solution) -> Solution:
        """With its point over all the columns, and no duals."""
        x = None if found.x is None else self.fixed_values.copy()
        if x is not None:
            x[self.free] = found.x
        return replace(found, x=x, duals=None, ray=None)
