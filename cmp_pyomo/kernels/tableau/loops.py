"""The kernel's one entry point. Each further one would compile the whole simplex again."""

from typing import Any

from cmp_pyomo.kernels.compiled import jit
from cmp_pyomo.kernels.tableau.basis import set_multiplier
from cmp_pyomo.kernels.tableau.handle import handle, inner
from cmp_pyomo.kernels.tableau.layout import EXPLORE, FIND_RANGES, FINISHED, WALK
from cmp_pyomo.kernels.tableau.probing import find_ranges
from cmp_pyomo.kernels.tableau.search import walk
from cmp_pyomo.kernels.tableau.simplex import refresh
from cmp_pyomo.kernels.tableau.span import span
from cmp_pyomo.kernels.tableau.tree import explore


@inner
def _start(s: Any) -> int:
    """The basis of the variables' own bounds."""
    for row in span(0, s.rows):
        set_multiplier(s, row, 0.0)
    for p in span(0, s.width):
        s.basis[p], s.at_bound[p] = p, 1.0
    s.free_count = 0
    refresh(s)
    return FINISHED


@jit(_nrt=False)
def run(address: int, task: int) -> Any:
    """Do a task of layout.py in the Workspace at `address`, and say how it ended."""
    s = handle(address)
    if task == EXPLORE:
        return explore(s)
    if task == WALK:
        return walk(s)
    return find_ranges(s) if task == FIND_RANGES else _start(s)


def warm_up() -> None:
    run.compile("(int64, int64)")
