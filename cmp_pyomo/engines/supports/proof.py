"""The proof on the perspective kernel. It dives depth first, from the open node of least bound."""

import heapq
import math
from collections.abc import Iterator
from itertools import count
from typing import ClassVar

import numpy as np

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.core.terms import LeastSquares
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.interface import Fit, Refusal, Turn
from cmp_pyomo.engines.shape import Shape
from cmp_pyomo.engines.supports.fits import Fits
from cmp_pyomo.engines.supports.stages import offer, tree_refusal
from cmp_pyomo.engines.tools import Tools
from cmp_pyomo.kernels.compiled import Kernel
from cmp_pyomo.kernels.perspective.diagonal import Diagonal
from cmp_pyomo.kernels.perspective.problem import Augmented, SparseQp
from cmp_pyomo.kernels.perspective.state import (
    DEPTH,
    OFFERED,
    OPERATIONS,
    POINT,
    Split,
    Workspace,
    root_line,
)
from cmp_pyomo.solvers.factory import AUTO, Choice

PERSPECTIVE = Kernel("cmp_pyomo.kernels.perspective.tree")

_DELAY, _WEAK_DELAY = 0.02, 2.0
"""The search has so long before the kernel is loaded."""
_NEAR_PROOF = 5.0
"""With no time limit, a proof is near if it should take at most this many times the allowance."""
_TELLING, _GROWTH = 0.25, 5
"""Beyond this share of the gap, the work is taken to grow with this power of the share."""
_STIFFENING = 1e-3
"""The share of an equation's penalty that counts toward the objective's convexity."""
_DIVE = 10_000_000
"""The operations of one dive: a few milliseconds."""
_MOST_ENTRIES = 2e7
"""With so many numbers in the open nodes a dive goes on to its end, which bounds the memory."""
_ROOT_TUNINGS, _ROOT_SOLVES, _WORTH_TUNING = 4, 3, 0.1
"""The root is solved so often for each new diagonal, until one closes less of the gap than this."""
_RETUNING = 1.0
"""The diagonal is fitted to the nodes seen so far once they have taken this many times the work of
fitting it, and again whenever their work has doubled."""


class PerspectiveTree:
    name: ClassVar[str] = "perspective tree"

    @classmethod
    def suits(cls, stage: Stage, shape: Shape, choice: Choice) -> Fit | Refusal:
        if (refusal := tree_refusal(stage, shape)) is not None:
            return refusal
        # With more variables than observations there is no diagonal, and the bounds are weak.
        terms = stage.spec.objective.terms
        ranks = (len(t.target if isinstance(t, LeastSquares) else t.columns) for t in terms)
        is_weak = sum(ranks) < len(stage.spec.shown)
        return Fit(
            bounds=0.3 if is_weak else 0.6,
            replaces=("tree", "mip") if choice.name == AUTO else ("tree",),
            is_quick=not is_weak,
            kernel=PERSPECTIVE,
            kernel_delay=_WEAK_DELAY if is_weak else _DELAY,
        )

    def __init__(self, stage: Stage, board: Board, tools: Tools) -> None:
        self._board, self._open, self._order = board, list[tuple[float, int, Vector]](), count()
        self._steps: Iterator[None] = iter(())
        self._spent = self._tuning = 0.0
        self._root = self._bound = -math.inf
        self._near = _NEAR_PROOF * board.clock.work_left
        assert board.shape.sparse_qp is not None
        if (qp := board.shape.sparse_qp.dense) is None:
            board.prove(math.inf)
            return
        self._qp, self._fits = _with_implied_bounds(qp), Fits(qp, board.clock)
        self._augmented, self._space = Augmented.of(qp), Workspace.of(qp)
        self._steps = self._prove()

    def advance(self, clock: Clock) -> Turn:
        for _ in self._steps:
            if clock.expired or self._board.is_settled:
                return Turn.CLOSING if self._is_near() else Turn.WORKING
        return Turn.DONE

    def _is_near(self) -> bool:
        """Judged by the share of the root's gap that the branching has closed."""
        board, gap = self._board, self._board.value - self._root
        closed = (self._bound - self._root) / gap if 0 < gap < math.inf else 0.0
        affordable = board.clock.seconds_left if board.clock.is_timed else self._near
        return closed > _TELLING and self._spent / closed**_GROWTH < affordable

    def _prove(self) -> Iterator[None]:
        qp, stack = self._qp, self._space.stack
        n = len(qp.cost)
        stiffening = _STIFFENING * self._augmented.penalty * (qp.lower == qp.upper)[n:]
        self._split = Split.of(qp, self._augmented, stiffening)
        self._diagonal = Diagonal(qp.square + qp.rows.T @ (stiffening[:, None] * qp.rows))
        self._split.set_diagonal(self._diagonal.value, self._augmented)
        stack.lines[0], stack.counts[DEPTH] = root_line(qp), 1
        yield from self._bound_root()
        self._root, due = self._bound, _RETUNING * self._tuning
        # Without a finite bound no node could be closed, and other provers do better.
        while (self._open or stack.counts[DEPTH]) and min(self._root, stack.closed[0]) > -math.inf:
            if not stack.counts[DEPTH]:
                stack.lines[0], stack.counts[DEPTH] = heapq.heappop(self._open)[2], 1
            self._dive()
            yield
            if self._spent > due:
                yield from self._tune()
                due = 2 * self._spent

    def _bound_root(self) -> Iterator[None]:
        """Fit the diagonal to the root's relaxation, while that closes much of the gap."""
        stack, worth, before = self._space.stack, self._space.reading.worth, -math.inf
        for _ in range(_ROOT_TUNINGS):
            earlier = worth.copy()
            for _ in range(_ROOT_SOLVES):
                worth[:] = 0.0
                self._dive(branches=False)
                yield
            worth += earlier
            bound = stack.lines[0, 0]
            gap = min(self._board.value - bound, abs(bound))
            if not stack.counts[DEPTH] or bound - before < _WORTH_TUNING * gap:
                return
            before = bound
            yield from self._tune()

    def _tune(self) -> Iterator[None]:
        for cost in self._diagonal.improve(self._space.reading.worth):
            self._board.clock.charge(cost)
            self._tuning += cost
            yield
        self._split.set_diagonal(self._diagonal.value, self._augmented)

    def _dive(self, branches: bool = True) -> None:
        board, (lines, counts, closed), size = self._board, self._space.stack, len(self._qp.lower)
        cutoff = math.inf if board.best is None else board.cutoff
        explore = PERSPECTIVE.module.explore
        why = explore(self._qp, self._split, self._space, cutoff, _DIVE, branches)
        has_room = len(self._open) * lines.shape[1] < _MOST_ENTRIES
        cost = work.PERSPECTIVE_CALL(float(counts[OPERATIONS]))
        board.clock.charge(cost)
        self._spent += cost
        if why == POINT:
            point = lines[counts[DEPTH] - 1, 1 + 2 * size : 1 + 3 * size]
            before = board.best
            offer(board, self._fits, self._fits.choices.made_by(point), point)
            counts[OFFERED] = board.best is before
        elif branches and (has_room or counts[DEPTH] == len(lines)):
            for line in lines[: counts[DEPTH]]:
                self._push(line.copy())
            counts[DEPTH] = counts[OFFERED] = 0
        waiting = self._open[0][0] if self._open else math.inf
        self._bound = float(lines[: counts[DEPTH], 0].min(initial=min(waiting, closed[0])))
        board.prove(min(self._bound, board.value))

    def _push(self, line: Vector) -> None:
        heapq.heappush(self._open, (float(line[0]), next(self._order), line))


def _with_implied_bounds(qp: SparseQp) -> SparseQp:
    """Without some of the diagonal, a variable with an infinite range leaves no finite bound."""
    n, lower, upper = len(qp.cost), qp.lower.copy(), qp.upper.copy()
    for row, end in zip([*qp.rows, *-qp.rows], [*qp.upper[n:], *-qp.lower[n:]], strict=True):
        used = np.flatnonzero(row)
        own, near = row[used], np.where(row > 0, lower[:n], upper[:n])[used]
        if np.isfinite(room := end - own @ near):
            # Twice as far as the row allows, so that rounding and the minimums play no part.
            far = 2 * (np.abs(near) + np.abs(room / own) + qp.minimum[used]) + np.abs(end / own)
            upper[used] = np.where(np.isinf(upper[used]) & (own > 0), far, upper[used])
            lower[used] = np.where(np.isinf(lower[used]) & (own < 0), -far, lower[used])
    return qp._replace(lower=lower, upper=upper)
