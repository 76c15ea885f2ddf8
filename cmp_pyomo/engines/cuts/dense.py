"""The relaxation for linear models with few variables, on the compiled kernel."""

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.conflicts.cover import NO_ITEM, Cover
from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Indices, Vector
from cmp_pyomo.core.scaling import power_of_two
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.cuts.nodes import Node, Relaxed, Task
from cmp_pyomo.kernels.compiled import Kernel
from cmp_pyomo.kernels.cuts import state

KERNEL = Kernel("cmp_pyomo.kernels.cuts.node")

_CALL = 50_000_000
"""The operations of one call of the kernel: about a hundredth of a second."""
_MOST_CALLS = 1000
"""A node that takes more is going in circles, and is branched on as it stands."""
_LEAST_GAIN_AT_ROOT, _LEAST_GAIN = 0.005, 0.3
"""The share of a node's gap that a round of cuts must close. Below that, branching is quicker."""
_RETRIES_AT_ROOT = 15
"""The root's bound stands still for some rounds at a time, and all else builds on it."""
_MOST_VARIABLES, _MOST_ITEMS = 120, 5000
_MOST_VERTEX_ENTRIES, _MOST_INEQUALITIES = 400_000, 60_000
"""The first bounds the time of a pivot. The second is what the kernel can number."""
_MOST_COVER_ENTRIES = 1_500_000
"""Beyond this, a dense tableau of the covering LP is slower than HiGHS."""


def suits(cover: Cover) -> bool:
    spec, n = cover.stage.spec, len(cover.stage.spec.variables)
    if spec.has_integers or spec.rows.curves or n > _MOST_VARIABLES or len(cover) > _MOST_ITEMS:
        return False
    inequalities = 2 * (len(spec.sides) + len(spec.hard_rows) + n) + len(cover)
    return inequalities <= min(_MOST_INEQUALITIES, 2 * _MOST_VERTEX_ENTRIES / (n + 1))


def affords(cover: Cover, count: int) -> bool:
    """Each of the `count` that the best point drops brings about one conflict's items into play."""
    in_play = min(len(cover), count * (len(cover.stage.spec.variables) + 1))
    return in_play * len(cover) <= _MOST_COVER_ENTRIES


class DenseRelaxation:
    def __init__(self, cover: Cover, board: Board, rng: np.random.Generator) -> None:
        self._board, self._kernel, self._count = board, KERNEL.module, len(cover)
        self._constant = cover.stage.spec.objective.constant
        self._unit = float(_sizes(cover.price, axis=0))
        self._system = system = _system(cover, self._unit)
        self._vertices = state.new_vertices(system, rng)
        self._lp = state.new_covering(system, rng)
        self._basis = np.zeros(len(cover) + len(self._lp.is_tight), dtype=bool)
        self._cold = self._lp.cuts[:0], self._basis.copy()

    def add(self, conflict: Indices) -> bool:
        return False

    def solve(self, node: Node, cutoff: float) -> Task[Relaxed]:
        kernel, system, lp, unit = self._kernel, self._system, self._lp, self._unit
        clock = yield
        kernel.load(system, lp, node.dropped, node.droppable, *(node.warm or self._cold))
        least_gain = _LEAST_GAIN if node.depth else _LEAST_GAIN_AT_ROOT
        retries = 0 if node.depth else _RETRIES_AT_ROOT
        for _ in range(_MOST_CALLS):
            # The LP aims a little higher than it must, since the check takes some of that off.
            target = (min(cutoff, self._board.cutoff) - self._constant) / unit * (1 + 1e-9)
            bound, is_finished = kernel.tighten(
                system, self._vertices, lp, target, least_gain, _CALL
            )
            bound = self._constant + unit * bound
            node.bound = max(node.bound, bound)
            clock.charge(work.CUTS_KERNEL(lp.counts[state.OPERATIONS]))
            retries -= is_finished
            if retries < 0 or bound >= cutoff:
                break
            clock = yield
        rows = kernel.put_away(system, lp, self._basis)
        warm = lp.cuts[:rows].copy(), self._basis[: self._count + len(system.room) + rows].copy()
        z = lp.value[: self._count].clip(node.dropped, node.droppable)
        return Relaxed(bound, z, unit * lp.reduced, warm)


def _system(cover: Cover, unit: float) -> state.System:
    """Every inequality of the stage, once, with its literal."""
    stage, m, hard = cover.stage, len(cover), 2 * len(cover)
    spec, variables = stage.spec, stage.spec.variables
    sides, rows, n = spec.sides, spec.rows, len(variables)
    soft = np.column_stack([sides.slopes(rows.matrix).toarray(), -sides.sign * sides.limit])
    item, cap = cover.item[sides.condition], spec.conditions.cap[sides.condition]
    is_open, is_free = item != NO_ITEM, stage.free[sides.condition]
    capped = soft[np.isfinite(cap)]
    capped[:, -1] -= cap[np.isfinite(cap)]
    matrix = sp.vstack([rows.matrix[spec.hard_rows], sp.eye_array(n)]).toarray()
    lower = np.concatenate([rows.lower[spec.hard_rows], variables.lower])
    upper = np.concatenate([rows.upper[spec.hard_rows], variables.upper])
    ends = np.vstack([np.column_stack([-matrix, lower]), np.column_stack([matrix, -upper])])
    always = np.vstack([soft[~is_open & ~is_free], capped, ends[np.isfinite(ends[:, -1])]])

    own = np.unique(np.column_stack([item, soft])[is_open], axis=0)
    item, soft = own[:, 0].astype(np.int64), own[:, 1:]
    # An item of one inequality fails only where the reverse of that holds.
    is_lone = np.bincount(item, minlength=m)[item] == 1
    whole = np.vstack([soft, -soft[is_lone], always])
    literal = np.concatenate([item, m + item[is_lone], np.full(len(always), hard)])
    draws = _sizes(cover.draws, axis=1)
    return state.System(
        _balanced(whole, len(soft)),
        literal,
        cover.price / unit,
        cover.draws / draws[:, None],
        cover.room / draws,
    )


def _balanced(rows: Vector, soft: int) -> Vector:
    """With the columns of the first `soft` rows, and then each row, at a size of about 1."""
    first = rows[:soft] / _sizes(rows[:soft, :-1], axis=1)[:, None]
    rows = rows / _sizes(first, axis=0)
    return np.ascontiguousarray(rows / _sizes(rows, axis=1)[:, None])


def _sizes(matrix: Vector, axis: int) -> Vector:
    largest = np.abs(matrix).max(axis=axis, initial=0.0)
    return power_of_two(np.where(largest > 0, largest, 1.0))
