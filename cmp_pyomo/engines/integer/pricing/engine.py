"""Dives on the Dantzig-Wolfe relaxation: on the whole model first, and then on parts of it.

A dive generates columns until the mixtures have settled. Then a growing reward for the choices
that a mixture already favours drives it to a single column, while pricing goes on and lets the
other blocks make up for it. Nothing is fixed for good, so a dive never meets a dead end.
"""

from typing import ClassVar

import numpy as np

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Indices, Mask, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.core.recount import Tally
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.integer.pricing.decomposition import Decomposition, box_of
from cmp_pyomo.engines.integer.pricing.mixtures import PRICING, Mixtures
from cmp_pyomo.engines.integer.pricing.responses import Responses
from cmp_pyomo.engines.integer.turns import KERNEL_DELAY, Patience, Steps, take_steps
from cmp_pyomo.engines.interface import Fit, Refusal, Turn
from cmp_pyomo.engines.shape import Shape
from cmp_pyomo.engines.tools import Tools
from cmp_pyomo.kernels.diagrams.diagram import Diagram
from cmp_pyomo.reductions.blocks import NO_BLOCK
from cmp_pyomo.solvers.factory import Choice

SMALLEST_BLOCK, SMALLEST_MODEL = 10, 300
"""In columns: of the mean block, and of all. Less is for a MIP solver, which needs no compiler."""
_LARGEST_BLOCK, _MOST_BLOCKS = 8000, 2000
"""Beyond these, building the diagrams would take most of a run."""
_MOST_VALUES = 12
"""Each value of a variable is a choice of its own."""
_FIT = 12.0
"""Where it suits, one dive gains more than minutes of any other search."""
_STIFFNESS = (2.0, 0.25, 0.6)
"""In typical costs: at the start, when the duals have far to go, and the range for a dive."""
_PULL = (0.015, 1.0)
"""In typical costs, at the start and at the end of a dive."""
_NOISE = 0.02
"""In typical costs, on each choice. It breaks ties, differently in each dive."""
_ROUNDS = (50, 25, 70)
"""Of pricing: before a dive on the whole model, before one on a part, and the most in a dive."""
_WIDTHS = (12, 24, 48)
"""Of the beam. The first dive has the narrowest."""
_WHOLE = 0.15
"""The share of the dives that are on the whole model."""
_PART = (0.15, 0.7)
"""The others free between these shares of the blocks, or of each block's layers."""
_PATIENCE, _OVERTAKEN = 30, 3
"""It gives up after so many dives in vain, if other engines have gained so often meanwhile."""


class BlockPricing:
    name: ClassVar[str] = "pricing"

    @classmethod
    def suits(cls, stage: Stage, shape: Shape, choice: Choice) -> Fit | Refusal:
        if not shape.is_large_milp or shape.variables < SMALLEST_MODEL:
            return Refusal("the model is small, curved or continuous")
        blocks = shape.blocks
        if not blocks.are_apart or blocks.sizes.mean() < SMALLEST_BLOCK:
            return Refusal("its hard rows do not form blocks")
        if blocks.sizes.max() > _LARGEST_BLOCK or blocks.count > _MOST_BLOCKS:
            return Refusal("its blocks are too large or too many")
        inside = blocks.of_column != NO_BLOCK
        is_few_valued = stage.spec.variables.integer & (box_of(stage)[1] < _MOST_VALUES)
        if not is_few_valued[inside].all():
            return Refusal("a block has a variable with many values")
        weaker = ("search", "rounding")
        return Fit(
            points=_FIT, replaces=weaker, on_workers=True, kernel=PRICING, kernel_delay=KERNEL_DELAY
        )

    def __init__(self, stage: Stage, board: Board, tools: Tools) -> None:
        self._stage, self._board, self._rng = stage, board, tools.rng
        self._steps, self._patience = self._search(), Patience(_PATIENCE)
        self._box = box_of(stage)
        self._known: Tally | None = None
        """The board's best point when it was last looked at."""

    def advance(self, clock: Clock) -> Turn:
        return self._patience.turn if take_steps(self._steps, self._board, clock) else Turn.DONE

    def _search(self) -> Steps:
        board, diagrams = self._board, []
        for block in range(board.shape.blocks.count):
            if (diagram := self._diagram(block)) is None:
                return
            diagrams.append(diagram)
            yield
        self._model = model = Decomposition(self._stage, board.shape, diagrams)
        board.clock.charge(work.BLOCK_SCAN(board.shape.nonzeros))
        self._mixtures = Mixtures(model, board.clock)
        self._duals = self._mixtures.duals.copy()
        self._present = self._responses(model.graphs.layer_choices[:-1].copy(), self._charges())
        if board.best is None:
            for block in self._rng.permutation(len(diagrams)).tolist():
                if not self._present.fill(block, self._rng) and board.best is None:
                    return
                yield
            if board.best is None:
                board.offer(model.point(self._present.plan))
        overtaken = 0
        while overtaken < _OVERTAKEN or self._patience.turn is Turn.WORKING:
            overtaken += board.best is not self._known
            yield from self._dive()
            overtaken = overtaken if self._patience.failures else 0
            yield

    def _diagram(self, block: int) -> Diagram | None:
        shape, (least, room) = self._board.shape, self._box
        rows, columns = shape.blocks.rows[block], shape.blocks.columns[block]
        matrix = shape.elastic_rows.matrix[rows]
        ends = shape.elastic_rows.limits[:, rows] - matrix @ least
        diagram = Diagram.of(matrix[:, columns], ends, room[columns])
        if diagram is not None:
            self._board.clock.charge(work.DIAGRAM(diagram.operations, len(diagram.layers)))
        return diagram

    def _dive(self) -> Steps:
        board, model, mixtures, rng = self._board, self._model, self._mixtures, self._rng
        plan, charges = self._present.plan, self._charges()
        if board.best is not None and board.best is not self._known:
            plan, self._known = model.plan(board.best.x), board.best
        self._present = self._responses(plan, charges)
        is_first = not self._patience.tries
        is_whole = is_first or rng.random() < _WHOLE
        free = np.ones(len(plan), dtype=bool) if is_whole else self._neighbourhood()
        blocks, cost = np.unique(model.block_of[free]), model.costs(charges)
        cost += _NOISE * model.typical_cost * rng.random(len(cost))
        slopes = model.penalties.slopes(model.marked(plan) @ model.links, charges)
        mixtures.restart(plan, cost, slopes, free)
        mixtures.duals[:] = self._duals
        stiffness = rng.uniform(*_STIFFNESS[1:])
        width = _WIDTHS[0] if is_first else int(rng.choice(_WIDTHS))
        first = _STIFFNESS[0] if is_whole else stiffness
        for each in np.geomspace(first, stiffness, _ROUNDS[0 if is_whole else 1]):
            yield from mixtures.improve(rng.permutation(blocks), each, 0.0, width)
        if is_whole:
            self._duals = mixtures.duals.copy()
        for pull in np.geomspace(*_PULL, _ROUNDS[2]):
            yield from mixtures.improve(rng.permutation(blocks), max(stiffness, pull), pull, width)
            if mixtures.are_single(blocks):
                break
        yield from self._finish(self._responses(mixtures.heaviest(), charges), blocks, is_whole)

    def _finish(self, found: Responses, blocks: Indices, is_whole: bool) -> Steps:
        """Polish a dive's plan, offer it, and move to it if it is no worse."""
        board, has_gained = self._board, True
        while has_gained:
            has_gained = False
            for block in self._rng.permutation(blocks).tolist():
                has_gained |= found.improve(block)
                yield
        is_no_worse = found.value <= self._present.value
        if is_no_worse:
            self._present = found
        value = board.value
        if is_no_worse or is_whole:
            tally = board.offer(self._model.point(found.plan))
            board.clock.charge(work.SUBPROBLEM(board.shape.nonzeros))
            if tally is board.best:
                self._known, self._present = tally, found
            elif is_whole and tally.breach is None:
                board.rivals.append(tally)
        self._patience.note(board.value < value)

    def _neighbourhood(self) -> Mask:
        """Some whole blocks; or a run of one block's layers, and all that share a row with it."""
        model, rng = self._model, self._rng
        starts, share = model.graphs.block_layers, rng.uniform(*_PART)
        blocks = rng.permutation(len(starts) - 1)
        if rng.random() < 0.5:
            return np.isin(model.block_of, blocks[: max(2, round(share * len(blocks)))])
        start, stop = starts[blocks[0] : blocks[0] + 2]
        run = np.zeros(len(model.block_of))
        centre, reach = rng.integers(start, stop), max(1, round(share * (stop - start) / 2))
        run[max(start, centre - reach) : min(stop, centre + reach + 1)] = 1.0
        is_unlinked = np.diff(model.layer_rows.indptr) == 0
        return np.asarray(is_unlinked | (model.layer_rows @ (run @ model.layer_rows) > 0))

    def _charges(self) -> Vector:
        """What violating each condition costs in this dive.

        A budget that no linking row can count is shared out beforehand: to the conditions that the
        best point violates, and to as many others as still fit. The rest are held hard.
        """
        stage, best, model = self._stage, self._board.best, self._model
        dropped = stage.nothing if best is None else best.violated.copy()
        is_shared = stage.budgeted & ~model.counted
        others = self._rng.permutation(np.flatnonzero(is_shared & stage.affordable(dropped)))
        fits = np.ones(len(others), dtype=bool)
        for budget in stage.budgets:
            fits &= np.cumsum(budget.weight[others]) <= budget.room - budget.weight @ dropped
        dropped[others[fits]] = True
        model.leave_room(dropped)
        return np.append(np.where(is_shared & ~dropped, model.penalties.hard, stage.price), 0.0)

    def _responses(self, plan: Indices, charges: Vector) -> Responses:
        return Responses(self._model, self._mixtures, plan, charges, self._board.clock)
