"""The MIP with a staircase for each left side that many conditions share.

An optimal point climbs only the lowest few steps of each chain. So where the variables are
continuous the chains start short, and LP duals bound the points that this leaves out. If that
bound does not reach the best point, the MIP is solved again with every step that can still pay.
"""

import math
from dataclasses import replace
from typing import ClassVar

import numpy as np

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Indices, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.duality import Multipliers
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.core.recount import Tally
from cmp_pyomo.core.status import Status
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.interface import Fit, Refusal, Turn
from cmp_pyomo.engines.mip.engine import takes_mip
from cmp_pyomo.engines.mip.pricing import SCALINGS, priced
from cmp_pyomo.engines.mip.solve import Exact, MipSolve, is_trusted
from cmp_pyomo.engines.shape import Shape
from cmp_pyomo.engines.tools import Tools
from cmp_pyomo.reductions.excess_bounds import first_bounds, is_too_large, plain_bounds
from cmp_pyomo.reductions.staircase import Staircase
from cmp_pyomo.solvers.factory import Choice
from cmp_pyomo.solvers.program import Needs

FIRST_LENGTH = 10
"""The steps with which a chain starts. Optimal points mostly climb two or three."""
_FIRST_BOUNDS = 0.15
"""The share of the stage for LPs on left sides that nothing else bounds."""
_RAGGED = 8
"""Pricing pads the chains to one length, and is left out if that multiplies them by more."""
PRICED_OUT = 1e-4
"""The chains are long enough once the upper steps can gain only this share of the LP's value."""


class Stairs:
    name: ClassVar[str] = "staircase"

    @classmethod
    def suits(cls, stage: Stage, shape: Shape, choice: Choice) -> Fit | Refusal:
        spec = stage.spec
        if not spec.is_convex or not takes_mip(choice, spec) or shape.has_slow_steps:
            return Refusal("it needs a convex model whose MIP a solver at hand takes")
        if not shape.has_staircases:
            return Refusal("few soft rows have the same left side")
        steps = len(spec.sides)
        if not choice.offers(Needs("LP", shape.variables + 2 * steps, shape.rows + 2 * steps)):
            return Refusal("the solver takes no continuous steps, or not so many")
        replaces = "mip", "search", "branch and cut", "tree"
        return Fit(4.0, 4.0, replaces=replaces, works_alone=not shape.is_large_milp, is_floor=True)

    def __init__(self, stage: Stage, board: Board, tools: Tools) -> None:
        self._stage, self._board, self._tools = stage, board, tools
        same, bounds = board.shape.same_sides, plain_bounds(stage)
        board.clock.charge(work.SAME_SIDES(stage.spec.rows.matrix.nnz, len(bounds)))
        unbounded = same.side[same.first[np.isinf(same.highest(stage.spec, stage.budgets, bounds))]]
        self._bounds = first_bounds(stage, bounds, unbounded, board.clock.share(_FIRST_BOUNDS))
        self._whole = Staircase.of(stage, same, self._bounds)
        self._lengths = self._whole.lengths
        self._passing = np.full(len(self._whole.side), -math.inf)
        self._solve: MipSolve | None = None
        self._has_waited = False

    def advance(self, clock: Clock) -> Turn:
        if self._solve is None:
            if not self._is_sound():
                return Turn.DONE
            self._shorten()
            self._solve = self._new_solve()
        if not self._solve.can_pause and not self._has_waited:
            self._has_waited = True
            return Turn.WAITING
        status = self._solve.advance(clock)
        if not self._solve.has_ended and self._solve.can_pause:
            return Turn.WORKING
        may_pay = self._steps_below(self._board.cutoff)
        is_solved = status in (Status.OPTIMAL, Status.INFEASIBLE)
        if not is_solved or self._board.is_settled or (may_pay <= self._lengths).all():
            return Turn.DONE
        self._lengths, self._has_waited = np.maximum(may_pay, self._lengths), False
        self._solve = self._new_solve()
        return Turn.WORKING

    def _is_sound(self) -> bool:
        """Whether every M is finite, and small enough for a solver's bound to be believed."""
        bounds = self._whole.used_bounds(self._bounds)
        is_finite = bool(np.isfinite(bounds).all()) and not is_too_large(bounds)
        return is_finite and is_trusted(self._stage, bounds)

    def _steps_below(self, value: float) -> Indices:
        whole = self._whole
        return np.bincount(whole.chain[self._passing < value], minlength=len(whole.leaders))

    def _shorten(self) -> None:
        """Start from short chains, and double those that the LP shows to be too short."""
        stage, whole, clock = self._stage, self._whole, self._board.clock
        spec, padded = stage.spec, len(whole.lengths) * whole.lengths.max(initial=0)
        is_linear = not (spec.has_integers or spec.objective.terms or spec.rows.curves)
        if not is_linear or padded > _RAGGED * len(whole.side):
            return
        lengths = np.minimum(whole.lengths, FIRST_LENGTH)
        while 2 * lengths.sum() < len(whole.side):
            program, z = whole.shortened(lengths).program(stage, self._bounds)
            program = replace(program, integer=None)
            solver = self._tools.choice.create(program.needs)
            solver.load(program)
            found, grows = solver.solve(clock, checked=False), np.ones(len(lengths), dtype=bool)
            if found.status is not Status.INFEASIBLE:
                if found.status is not Status.OPTIMAL or found.x is None or found.duals is None:
                    return
                prices = priced(
                    stage, whole, lengths, program, z, Multipliers(found.duals, found.x)
                )
                clock.charge(work.PRICING(SCALINGS * padded))
                self._board.prove(prices.bound)
                self._passing = np.maximum(self._passing, prices.passing)
                if found.objective - prices.bound <= PRICED_OUT * abs(found.objective):
                    self._lengths = lengths
                    return
                grows = prices.too_short if prices.too_short.any() else grows
            lengths = np.minimum(whole.lengths, lengths * (1 + grows))

    def _new_solve(self) -> MipSolve:
        stage, whole = self._stage, self._whole
        short = whole.shortened(self._lengths)
        program, z = short.program(stage, self._bounds)

        def lift(tally: Tally) -> Vector | None:
            climbed = short.climbed(tally.violated[stage.spec.sides.condition[short.side]])
            point = np.concatenate([tally.x, tally.violated, climbed], dtype=float)
            return point if len(point) == len(program.cost) else None

        left_out = self._passing[whole.rank == self._lengths[whole.chain]].min(initial=math.inf)
        exact = Exact(program, z, True, lift, float(left_out), polishes=False)
        return MipSolve(self._board, self._tools, exact)
