"""Decomposition as an engine: one tree for the proof, and small ones around the best point."""

import math
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.interface import Fit, Refusal, Turn
from cmp_pyomo.engines.mip.solve import is_trusted
from cmp_pyomo.engines.scenarios.branching import PseudoCosts
from cmp_pyomo.engines.scenarios.cutting import Cutting
from cmp_pyomo.engines.scenarios.master import Master
from cmp_pyomo.engines.scenarios.scenarios import NoFloorError, Scenarios
from cmp_pyomo.engines.scenarios.tree import Node, Tree
from cmp_pyomo.engines.shape import Shape
from cmp_pyomo.engines.tools import Tools
from cmp_pyomo.reductions.budget_bounds import strong_bounds
from cmp_pyomo.reductions.excess_bounds import plain_bounds
from cmp_pyomo.reductions.same_sides import SameSides
from cmp_pyomo.reductions.scenario_blocks import master_stage
from cmp_pyomo.reductions.staircase import Staircase
from cmp_pyomo.solvers.factory import AUTO, Choice, find
from cmp_pyomo.solvers.program import Needs

_ALIKE = 4
"""From this mean number of scenarios to a template, each cut does the work of many."""
_LARGE = 20_000
"""On fewer nonzeros than this, the plain MIP may be done within seconds."""
_BOUNDING = 0.05
"""The share of the stage for the M of the master's own soft rows."""
_NEARBY, NEARBY_DELAY, _NEARBY_NODES = 0.3, 200, 60
"""The share of the work for neighbourhoods, the nodes before the first, and those of each."""
_AGREEING = 0.1
"""An LP value this near to the best point's agrees with it."""
_FIRST_FREED, _ADAPTING = 0.3, 1.1
"""The share of the integers that a neighbourhood frees at random, and the factor that tunes it."""


class Decomposition:
    name: ClassVar[str] = "decomposition"

    @classmethod
    def suits(cls, stage: Stage, shape: Shape, choice: Choice) -> Fit | Refusal:
        spec = stage.spec
        if not shape.has_scenario_blocks:
            return Refusal("most of a linear model must be scenarios with variables of their own")
        if not choice.offers(Needs("LP", shape.variables, shape.rows)):
            return Refusal("the solver does not take its LPs")
        if choice.name != AUTO and not find(choice.name).warm:
            return Refusal("the solver would start each of its many small LPs afresh")
        blocks = shape.scenario_blocks
        if np.count_nonzero(blocks.template >= 0) < _ALIKE * len(blocks.templates):
            return Fit(points=1.0, bounds=1.0)
        # The tree has none of a MIP solver's cuts for the master's own rows.
        own_rows = spec.rows.matrix[np.flatnonzero(shape.private_variables.row_owner < 0)]
        integer_rows = np.count_nonzero(abs(own_rows) @ spec.variables.integer)
        leads = shape.nonzeros >= _LARGE and integer_rows < _ALIKE
        return Fit(4.0, 4.0, replaces=("search", "branch and cut", "tree"), works_alone=bool(leads))

    def __init__(self, stage: Stage, board: Board, tools: Tools) -> None:
        self._board, self._tools = board, tools
        self._stage = master_stage(stage, board.shape.private_variables)
        self._tree: Tree | None = None
        self._freed = _FIRST_FREED
        self._steps = self._search()

    def advance(self, clock: Clock) -> Turn:
        board, turn = self._board, Turn.DONE
        try:
            for _ in self._steps:
                if clock.expired or board.is_settled:
                    turn = Turn.WORKING
                    break
        except NoFloorError:
            pass  # The other engines take over. The tree's bound still holds.
        if self._tree is not None:
            board.prove(min(self._tree.bound, board.value))
        return turn

    def _search(self) -> Iterator[object]:
        stage, board = self._stage, self._board
        bounds = strong_bounds(stage, plain_bounds(stage), board.clock.share(_BOUNDING))
        stairs = Staircase.of(stage, SameSides.of(stage.spec), bounds)
        if np.isinf(used := stairs.used_bounds(bounds)).any() or not is_trusted(stage, used):
            return
        self._master = master = Master(*stairs.program(stage, bounds), self._tools.choice)
        self._cutting = cutting = Cutting(master, Scenarios(stage, board, self._tools), board)
        self._costs = PseudoCosts(len(master.integer))
        root = Node(-math.inf, 1, master.program.lower.copy(), master.program.upper.copy())
        self._tree = tree = Tree(master, cutting, self._costs, root, board.clock)
        nearby = 0.0
        for is_between_nodes in tree.search():
            yield None
            if is_between_nodes and tree.nodes >= NEARBY_DELAY and nearby < _NEARBY * cutting.spent:
                before = cutting.spent
                yield from self._search_nearby(root._replace(bound=tree.bound), tree)
                nearby += cutting.spent - before

    def _search_nearby(self, root: Node, tree: Tree) -> Iterator[object]:
        """Fix most of the integers on which the best point and the tree's last LP agree (RINS).

        The bounds of this small tree hold for its neighbourhood only, and go nowhere.
        """
        board, master, best = self._board, self._master, self._board.best
        if best is None:
            return
        at = np.append(best.x[board.shape.scenario_blocks.shared], 1.0 * best.violated)
        integer = master.integer[: len(at)].copy()
        integer[master.shared :] = not integer[: master.shared].any()
        agrees = np.abs(tree.x[: len(at)] - at) < _AGREEING
        fixed = np.flatnonzero(integer & agrees & (self._tools.rng.random(len(at)) > self._freed))
        lower, upper = root.lower.copy(), root.upper.copy()
        lower[fixed] = upper[fixed] = at[fixed]
        root = root._replace(lower=lower, upper=upper)
        small = Tree(master, self._cutting, self._costs, root, board.clock)
        for is_between_nodes in small.search():
            yield None
            if is_between_nodes and small.nodes >= _NEARBY_NODES:
                self._freed /= _ADAPTING
                return
        self._freed = min(1.0, self._freed * _ADAPTING)
