"""The search's view of a stage: steps in scaled units, and points that are cheap to judge."""

from dataclasses import dataclass

import numpy as np

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.constants import TIE, TOLERANCE
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.step import Step, StepResult
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.tools import Tools

_DENSE_ENTRIES = 2e6
"""Up to this size, well-filled rows are held dense, which multiplies faster."""
_REMEMBERED_NUMBERS = 2e6
"""Bounds the memory of the points that are kept."""
_INTEGER_SHARE = 0.1
"""A step with integer variables is a MIP, and gets this share of what is left."""


@dataclass(frozen=True, eq=False)
class Point:
    x: Vector
    excess: Vector
    """Each condition's largest t_j over its size: negative where there is room."""
    violated: Mask
    base: float
    result: StepResult

    def cost(self, price: Vector) -> float:
        return self.base + float(price @ self.violated)


class SearchSpace:
    """Every point that a step reaches is judged here, and offered if it may be the best."""

    def __init__(self, stage: Stage, board: Board, tools: Tools) -> None:
        self.stage, self.board, self.rng, self._tools = stage, board, tools.rng, tools
        spec, sides = stage.spec, stage.spec.sides
        self.sizes, self.open = stage.sizes, stage.open
        self.conflict: Vector | None = None
        """After an infeasible step, positive on conditions that cannot hold together."""
        self.last_status = Status.OPTIMAL
        self._caps = np.where(stage.droppable, spec.conditions.cap, 0.0)
        self._known: dict[bytes, Point] = {}
        self._zeros = np.zeros(len(self._caps))
        # A wide tolerance must not become room that the search goes looking for.
        tolerance = min(board.settings.tolerance, TOLERANCE)
        self._slack = tolerance * np.maximum(1.0, np.abs(sides.limit))
        self._limits = sides.sign * sides.limit
        slopes = sides.slopes(spec.rows.matrix)
        entries = slopes.shape[0] * slopes.shape[1]
        self._slopes = (
            slopes.toarray() if entries <= min(_DENSE_ENTRIES, 4 * slopes.nnz) else slopes
        )
        self._work = work.SEARCH_STEP(slopes.nnz, len(sides))

    def rescale(self, sizes: Vector) -> None:
        self.sizes = sizes
        self._known.clear()

    def elastic(self, rate: Vector, factor: float = 1.0, checked: bool = False) -> Point | None:
        """Each condition is charged `rate` for a unit of its scaled excess."""
        return self._solve(Step(rate / self.sizes, self._caps, factor, checked=checked))

    def restricted(self, dropped: Mask) -> Point | None:
        """A walk comes back to the same choices again and again, so their points are kept."""
        dropped = dropped | self.stage.free
        key = np.packbits(dropped).tobytes()
        if key in self._known:
            self.conflict = None
            return self._known[key]
        point = self._solve(Step(self._zeros, np.where(dropped, self._caps, 0.0), checked=False))
        if self.last_status is Status.FAILED and self.stage.counts_only:
            return self.elastic(np.asarray(~dropped, dtype=float))  # Easier on the solver.
        if point is not None and self.last_status is Status.OPTIMAL:
            if len(self._known) * (len(dropped) + len(point.x)) > _REMEMBERED_NUMBERS:
                self._known.clear()
            self._known[key] = point
        if self.last_status is Status.UNBOUNDED and self.stage.within_budgets(dropped):
            self._tools.restrict(dropped)  # With its checks, this records the verdict.
        return point

    def duals(self, point: Point) -> Vector:
        """What a unit of scaled room on each kept, open condition would save."""
        held = self.open & ~point.violated
        if point.result.pressure is None:
            return self._tools.duals(point.result) * held
        return np.asarray(point.result.pressure * self.sizes * held)

    def judge(self, result: StepResult) -> Point:
        x, spec = result.x, self.stage.spec
        assert x is not None
        t = spec.side_values(x) if spec.rows.curves else self._slopes @ x - self._limits
        excess, violated = spec.by_condition(t), spec.by_condition(t - self._slack) > 0
        point = Point(x, excess / self.sizes, violated, spec.objective.value(x), result)
        value, best = point.cost(self.stage.price), self.board.value
        if value + TIE * abs(value) < best and self.stage.within_budgets(violated):
            self.board.offer(x)
        return point

    def _solve(self, step: Step) -> Point | None:
        clock = self.board.clock
        if self.stage.spec.has_integers:
            clock = clock.share(_INTEGER_SHARE)
        clock.charge(self._work)
        result = self._tools.solve(step, clock)
        self.last_status = result.status
        self.conflict = result.pressure if result.status is Status.INFEASIBLE else None
        return None if result.point is None else self.judge(result)
