"""The big-M model with most of its columns fixed.

    before   minimise c·x  over  lower <= A x <= upper
    after    minimise c_F·x_F  over the rows with a free column, their ends less A x of the others

It is for finding points only. Its bounds say nothing of the stage, and so it may guess an M.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Mask, Vector
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.core.recount import Tally
from cmp_pyomo.core.scaling import row_sizes
from cmp_pyomo.reductions.big_m import big_m_program
from cmp_pyomo.reductions.excess_bounds import interval_bounds, plain_bounds
from cmp_pyomo.reductions.slack_columns import ElasticRows
from cmp_pyomo.solvers.program import Program
from cmp_pyomo.solvers.units import with_rows_scaled_up

_REACH = 4.0
"""For an M, no variable is taken to go beyond this many times the most that any row asks of one."""
_LARGEST_M = 1e6
"""For a unit of the row's size. Beyond it, a binary's tolerance would open the row."""


class SearchMip:
    """Its columns are the stage's variables, and then a binary for each condition."""

    def __init__(self, stage: Stage, rows: ElasticRows) -> None:
        program = with_rows_scaled_up(big_m_program(stage, _likely_bounds(stage))[0])
        self.program = program = replace(program, cost=program.cost / stage.unit, offset=0.0)
        self.by_column = sp.csc_array(program.matrix)
        self.pattern = sp.csr_array(program.matrix.astype(bool).astype(np.float32))
        """A 1 for each nonzero."""
        self.integer = np.asarray(program.integer)
        self.pays = np.concatenate([rows.is_slack, np.ones(len(stage.price), dtype=bool)])
        """The slack columns, and the conditions' binaries."""
        self.rest = np.concatenate([rows.rest, np.zeros(len(stage.price))])
        """What those are where nothing is paid."""
        is_free = program.lower < program.upper
        self.continuous = ~self.integer & ~self.pays & is_free
        self.follows = self.pays & ~(self.integer & self.beside(self.continuous))
        """Those whose values follow from the others. Beside a continuous column, an integer is a
        decision of its own."""
        self.decides = self.integer & ~self.follows & is_free

    @staticmethod
    def lifted(tally: Tally) -> Vector:
        return np.concatenate([tally.x, tally.violated])

    def beside(self, columns: Mask) -> Mask:
        """The columns that share a row with one of these."""
        return np.asarray((self.pattern @ columns.astype(np.float32)) @ self.pattern > 0)

    def restricted(self, x: Vector, free: Indices) -> Program:
        """With all but the `free` columns fixed as in `x`."""
        whole, part = self.program, self.by_column[:, free].tocsr()
        rows, fixed = np.flatnonzero(np.diff(part.indptr)), x.copy()
        fixed[free] = 0.0
        taken = (whole.matrix @ fixed)[rows]
        ends = whole.row_lower[rows] - taken, whole.row_upper[rows] - taken
        columns = whole.cost[free], whole.lower[free], whole.upper[free]
        return Program(*columns, part[rows], *ends, integer=self.integer[free])


def _likely_bounds(stage: Stage) -> Vector:
    """M for each side: the proved one if that is moderate, and else a guess."""
    spec, own, sizes = stage.spec, stage.spec.variables, row_sizes(stage.spec.rows)
    asked = np.array([spec.rows.lower, spec.rows.upper]) / sizes
    reach = _REACH * np.abs(asked[np.isfinite(asked)]).max(initial=1.0)
    lower, upper = np.clip(np.array([[-reach], [reach]]), own.lower, own.upper)
    likely = interval_bounds(replace(spec, variables=replace(own, lower=lower, upper=upper)))
    proved, largest = plain_bounds(stage), _LARGEST_M * sizes[spec.sides.row]
    return np.where(proved <= largest, proved, likely.clip(0.0, largest))
