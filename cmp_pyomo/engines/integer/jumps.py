"""The compiled local search as an engine. It works on the conditions themselves, with no M."""

from typing import ClassVar

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Matrix, Vector, scale_rows, selector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.core.recount import Tally
from cmp_pyomo.core.scaling import largest_entries
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.integer.turns import KERNEL_DELAY, Patience
from cmp_pyomo.engines.interface import Fit, Refusal, Turn
from cmp_pyomo.engines.shape import Shape
from cmp_pyomo.engines.tools import Tools
from cmp_pyomo.kernels.compiled import Kernel
from cmp_pyomo.kernels.jumps.state import BEST, BUDGETED, HARD, PRICED, Sides, Walk
from cmp_pyomo.reductions.slack_columns import ElasticRows
from cmp_pyomo.solvers.factory import Choice

JUMPS = Kernel("cmp_pyomo.kernels.jumps.walk")
_MIXED = 0.3
"""Its fit where some columns are continuous, since those must mostly move several at a time."""
_OPERATIONS = 4_000_000
"""In one call: about a hundredth of a second."""
_FADING = 0.97
"""The factor on the weights between two calls, so that old trouble is forgotten."""
_BALANCES = (0.1, 1.0, 0.01)
"""By episode: the weight of the goal beside the hard sides. No one value suits all models."""
_EPISODE, _GROWTH = 5, 1.3
"""The idle calls that end the first episode, and the factor by which that grows."""
_PATIENCE = 40


class JumpSearch:
    name: ClassVar[str] = "jumps"

    @classmethod
    def suits(cls, stage: Stage, shape: Shape, choice: Choice) -> Fit | Refusal:
        if not shape.is_large_milp:
            return Refusal("the model is small, curved or continuous")
        own, cost, rows = stage.spec.variables, stage.spec.objective.linear, shape.elastic_rows
        if np.isinf(np.where(cost > 0, own.lower, own.upper))[cost != 0].any():
            return Refusal("a variable's cost falls without end")
        is_mixed = (~own.integer & ~rows.is_slack & (own.lower < own.upper)).any()
        points = _MIXED if is_mixed else 1.0
        return Fit(
            points, replaces=("search",), on_workers=True, kernel=JUMPS, kernel_delay=KERNEL_DELAY
        )

    def __init__(self, stage: Stage, board: Board, tools: Tools) -> None:
        self._stage, self._board, self._rng = stage, board, tools.rng
        self._rows, self._patience = board.shape.elastic_rows, Patience(_PATIENCE)
        self._matrix, self._limit, self._sides = _sides_of(stage, self._rows)
        self._episode = self._idle = 0
        self._known: Tally | None = None
        self._walk: Walk
        self._begin(np.zeros(board.shape.variables) if tools.start is None else tools.start.x)
        board.clock.charge(work.BLOCK_SCAN(self._matrix.nnz))

    def advance(self, clock: Clock) -> Turn:
        board = self._board
        if board.best is not None and board.best is not self._known:
            self._known, self._walk = board.best, self._walk_from(board.best.x, self._walk.weight)
        while True:
            walk, record, value = self._walk, self._walk.values[BEST], board.value
            operations = JUMPS.module.walk(self._sides, walk, self._balance, _OPERATIONS)
            walk.weight[:] = np.maximum(_FADING * walk.weight, self._least)
            clock.charge(work.JUMPS(operations, len(walk.weight)))
            if walk.values[BEST] < record:
                tally = board.offer(self._rows.completed(walk.best))
                self._known = tally if tally is board.best else self._known
                clock.charge(work.SUBPROBLEM(board.shape.nonzeros) / 2)
            self._patience.note(board.value < value)
            if operations < _OPERATIONS:
                return Turn.DONE
            self._idle = 0 if board.value < value else self._idle + 1
            if board.best is not None and self._idle > _EPISODE * _GROWTH**self._episode:
                self._episode, self._idle = self._episode + 1, 0
                self._begin(board.best.x)
            if clock.expired or board.is_settled:
                return self._patience.turn

    def _begin(self, x: Vector) -> None:
        """An episode starts with fresh weights."""
        self._balance = _BALANCES[self._episode % len(_BALANCES)]
        self._least = np.where(self._sides.kind == HARD, 1.0, self._balance * self._sides.urge)
        self._walk = self._walk_from(x, self._least.copy())

    def _walk_from(self, x: Vector, weight: Vector) -> Walk:
        sides, room = self._sides, np.array([budget.room for budget in self._stage.budgets])
        x = np.clip(np.where(sides.integer, np.round(x), x), *sides.box)
        excess, seed = self._matrix @ x - self._limit, int(self._rng.integers(2**62))
        self._board.clock.charge(work.SUBPROBLEM(self._matrix.nnz) / 2)
        return Walk.at(sides, x, excess, weight, room, seed)


def _sides_of(stage: Stage, rows: ElasticRows) -> tuple[Matrix, Vector, Sides]:
    """The hard limits, the ends beyond which a row costs something, and the variables' costs, all
    as sides a·x <= limit."""
    own, condition = stage.spec.variables, stage.spec.conditions.of_row
    cost = np.where(rows.is_slack, 0.0, stage.spec.objective.linear)
    signs, m = np.repeat([-1.0, 1.0], len(condition)), len(condition)
    condition = np.tile(condition, 2)
    is_held = np.append(~stage.droppable, False)[condition]
    limits = signs * np.where(is_held, rows.ends.ravel(), rows.limits.ravel())
    ends, slope = signs * rows.ends.ravel(), rows.slope.ravel()
    hard = np.flatnonzero(np.isfinite(limits))
    soft = np.flatnonzero(
        np.isfinite(ends) & ((slope > 0) | np.append(stage.open, False)[condition])
    )
    taken, costly = np.concatenate([hard, soft]), np.flatnonzero(cost)
    directions = np.sign(cost[costly])
    matrix = sp.vstack(
        [
            scale_rows(rows.matrix[taken % m], signs[taken]),
            scale_rows(selector(costly, len(own)), directions),
        ],
        format="csr",
    )
    cheapest = np.where(cost > 0, own.lower, own.upper)[costly]
    limit = np.concatenate([limits[hard], ends[soft], directions * cheapest])
    slope = np.concatenate([np.zeros(len(hard)), slope[soft], np.abs(cost[costly])])
    condition = np.concatenate([np.full(len(hard), -1), condition[soft], np.full(len(costly), -1)])
    kind = np.where(np.append(stage.budgeted, False)[condition], BUDGETED, PRICED)
    kind[: len(hard)] = HARD
    box = np.array([own.lower, own.upper])
    box[:, own.integer] = np.ceil(box[0, own.integer]), np.floor(box[1, own.integer])
    # A side that no move can mend would hold up the walk.
    kept = np.flatnonzero(np.diff(matrix.indptr))
    sizes = largest_entries(matrix)[kept]
    matrix, slope, condition = (
        scale_rows(matrix[kept], 1 / sizes),
        slope[kept] * sizes,
        condition[kept],
    )
    urge = slope + np.append(stage.price, 0.0)[condition]
    unit = urge[urge > 0].mean() if urge.any() else 1.0
    draws = np.reshape([b.weight for b in stage.budgets], (len(stage.budgets), len(stage.price))).T
    goal = slope / unit, condition, urge / unit, stage.price / unit
    return (
        matrix,
        limit[kept] / sizes,
        Sides.of(matrix, kind[kept], *goal, draws, box, own.integer.copy()),
    )
