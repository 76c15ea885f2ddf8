"""First points from the LP relaxation: block by block, by rounding, and by diving."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from cmp_pyomo.core.arrays import Indices, Mask, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.core.status import Status
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.integer.subproblems import Subproblems, refusal
from cmp_pyomo.engines.integer.turns import Steps, take_steps
from cmp_pyomo.engines.interface import Fit, Refusal, Turn
from cmp_pyomo.engines.shape import Shape
from cmp_pyomo.engines.tools import Tools
from cmp_pyomo.solvers.factory import Choice
from cmp_pyomo.solvers.highs import Highs
from cmp_pyomo.solvers.plugin import Solver
from cmp_pyomo.solvers.program import Program

_RELAXATION, _DIVE, _SUBPROBLEM = 0.08, 0.08, 0.03
"""The most of the stage for the relaxation, for the dive, and for any one MIP."""
_LONG_RUN = 120.0
"""A stage of more seconds than this gives them no more."""
_SOLVER_SLACK = 1e-6
_MOST_BLOCKS = 500
"""Each is a MIP of its own."""
_BLOCK_GAP = 0.1
_BATCH = (0.02, 0.25)
"""The least and the greatest share of the fractional columns that one step of the dive rounds.
Between them, it is as small as the dive's allowance lets it be."""
_STEPS_SPARED = 4
"""Rounding makes other columns fractional, so a dive plans with this many times fewer steps."""
_FEW_FRACTIONAL = 20
"""The dive leaves so many to a MIP."""


class FirstPoint:
    name: ClassVar[str] = "rounding"

    @classmethod
    def suits(cls, stage: Stage, shape: Shape, choice: Choice) -> Fit | Refusal:
        return refusal(stage, shape, choice) or Fit(points=1.5, replaces=("search",))

    def __init__(self, stage: Stage, board: Board, tools: Tools) -> None:
        self._board, self._parts = board, Subproblems(board, tools)
        self._mip, self._allowance = self._parts.mip, min(board.clock.left, _LONG_RUN)
        self._rounded = self._mip.decides & ~self._mip.pays
        self._steps, self._turn = self._search(), board.clock
        self._relaxed: Vector | None = None
        """The last LP's point."""

    def advance(self, clock: Clock) -> Turn:
        self._turn = clock
        return Turn.WORKING if take_steps(self._steps, self._board, clock) else Turn.DONE

    def _search(self) -> Steps:
        board, program = self._board, replace(self._mip.program, integer=None)
        solver = self._parts.solver_for(program) if self._parts.takes(program) else None
        self._budget = _RELAXATION * self._allowance
        # The simplex method takes about an iteration for each row, and cannot stop by its work.
        if solver is not None and solver.iteration_work * len(program.row_lower) < self._budget:
            yield from self._relax(solver)
        relaxed = self._relaxed
        if relaxed is not None:
            board.fractional = relaxed
            yield from self._round(relaxed)
        blocks, is_whole = board.shape.blocks, not self._mip.continuous.any()
        if blocks.are_apart and blocks.count <= _MOST_BLOCKS and (is_whole or board.best is None):
            yield from self._by_blocks(relaxed)
        if solver is not None and relaxed is not None:
            self._budget = _DIVE * self._allowance
            yield from self._dive(solver, relaxed)

    def _relax(self, solver: Solver) -> Steps:
        """Solve the LP, over as many turns as the budget allows."""
        self._relaxed, status = None, Status.STOPPED
        while status is Status.STOPPED and self._budget > 0:
            before = self._turn.reading
            turn = self._turn if solver.warm else self._board.clock.share(at_most=self._budget)
            found = solver.solve(turn)
            self._budget -= self._turn.reading - before
            status, self._relaxed = (
                found.status,
                found.x if found.status is Status.OPTIMAL else None,
            )
            yield

    def _round(self, relaxed: Vector) -> Steps:
        """To the nearest whole numbers; up, which suits covering; and down, which suits packing."""
        tried: list[Vector] = []
        for whole in (relaxed, np.ceil(relaxed - _SOLVER_SLACK), np.floor(relaxed + _SOLVER_SLACK)):
            x = np.where(self._rounded, np.round(whole), relaxed)
            if not any(np.array_equal(x, other) for other in tried):
                tried.append(x)
                self._complete(x)
                yield

    def _by_blocks(self, relaxed: Vector | None) -> Steps:
        """Each block's point nearest to the relaxation's, with no regard to the linking rows."""
        shape, whole = self._board.shape, self._mip.program
        x, rows = np.clip(0.0, whole.lower, whole.upper), shape.elastic_rows
        pull = whole.cost if relaxed is None else self._toward(relaxed)
        for own, columns in zip(shape.blocks.rows, shape.blocks.columns, strict=True):
            x[columns], matrix = 0.0, rows.matrix[own]
            least, most = rows.limits[:, own] - matrix @ x[: shape.variables]
            box = whole.lower[columns], whole.upper[columns]
            integer = self._mip.integer[columns]
            program = Program(pull[columns], *box, matrix[:, columns], least, most, 0.0, integer)
            if not self._parts.takes(program):
                return
            solver = self._parts.solver_for(program)
            if isinstance(solver, Highs):
                solver.prefer(mip_max_improving_sols=1)
            found = solver.solve(self._short_clock(), gap=_BLOCK_GAP).x
            if found is None:
                return
            x[columns] = np.where(integer, np.round(found), found)
            yield
        self._complete(x)

    def _toward(self, relaxed: Vector) -> Vector:
        """Costs that draw each bounded integer to the end of its range that it is nearer to."""
        whole = self._mip.program
        is_drawn = self._mip.decides & np.isfinite(whole.upper - whole.lower)
        lower, upper = whole.lower[is_drawn], whole.upper[is_drawn]
        pull = np.zeros(len(relaxed))
        pull[is_drawn] = 0.5 - (relaxed[is_drawn] - lower) / (upper - lower)
        return pull

    def _dive(self, solver: Solver, x: Vector) -> Steps:
        """Round some columns, and solve again. After a dead end it rounds fewer, and then the
        other way. Whatever is still fractional at the end is left to a MIP."""
        most, steps, whole = len(x), 0, self._budget
        while self._budget > 0:
            fractional = self._fractional(x)
            if len(fractional) <= _FEW_FRACTIONAL:
                break
            # Those nearest to the next whole number come first, since a 1 settles more than a 0.
            share = _STEPS_SPARED * (whole - self._budget) / max(steps, 1) / self._budget
            count = max(1, min(most, int(np.clip(share, *_BATCH) * len(fractional))))
            steps += 1
            batch = fractional[np.argsort(np.ceil(x[fractional]) - x[fractional])[:count]]
            lower, upper = solver.program.lower[batch], solver.program.upper[batch]
            solver.set_bounds(batch, np.ceil(x[batch]), upper)
            yield from self._relax(solver)
            if self._relaxed is None:
                solver.set_bounds(batch, lower, upper if count > 1 else np.floor(x[batch]))
                if count == 1:
                    yield from self._relax(solver)
            most = 2 * count if self._relaxed is not None else count // 4
            if self._relaxed is None and count == 1:
                break
            x = x if self._relaxed is None else self._relaxed
        yield from self._round(x)
        free = ~self._rounded
        free[self._fractional(x)] = True
        self._solve_for(free, np.where(self._rounded, np.round(x), x))

    def _fractional(self, x: Vector) -> Indices:
        return np.flatnonzero(self._mip.decides & (np.abs(x - np.round(x)) > _SOLVER_SLACK))

    def _complete(self, x: Vector) -> None:
        """Offer a point that has the rounded columns of `x`."""
        shape = self._board.shape
        if self._mip.continuous.any():
            self._solve_for(~self._rounded, x)
        else:
            self._board.offer(shape.elastic_rows.completed(x[: shape.variables]))

    def _solve_for(self, free: Mask, x: Vector) -> None:
        if (found := self._parts.solve(x, free, self._short_clock()).x) is not None:
            self._parts.offer(found, self._short_clock())

    def _short_clock(self) -> Clock:
        return self._board.clock.share(at_most=_SUBPROBLEM * self._allowance)
