"""CP-SAT as an engine. A soft row holds unless its condition's literal is set: there is no M."""

import math
from typing import ClassVar

import numpy as np

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.constants import TIE
from cmp_pyomo.core.errors import SolverError
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.core.status import Status
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.interface import Fit, Refusal, Turn
from cmp_pyomo.engines.shape import Shape
from cmp_pyomo.engines.tools import Tools
from cmp_pyomo.reductions.literals import literal_program
from cmp_pyomo.solvers.cpsat.plugin import CORES, DESCENT, CpSat, Session
from cmp_pyomo.solvers.cpsat.whole import NotWholeError
from cmp_pyomo.solvers.factory import AUTO, Choice

_FIRST_TURN, _FIRST_ON_CLAUSES = 0.2, 0.6
"""In seconds, beside loading the model. The floor lets a run delay the MIP by one second."""
_LOADS = 2.0
"""The first turn is long enough to load and presolve the model this many times."""
_MOSTLY = 0.9
"""With this share of clauses among the rows, clause learning is at its best."""
_ON_CLAUSES, _OTHERWISE = 3.0, 0.25
"""Its fit there, and on any other model."""


class ClauseLearning:
    name: ClassVar[str] = "cpsat"

    @classmethod
    def suits(cls, stage: Stage, shape: Shape, choice: Choice) -> Fit | Refusal:
        spec = stage.spec
        if choice.name not in (AUTO, CpSat.name) or CpSat.missing():
            return Refusal("another solver was asked for, or OR-Tools is not installed")
        loose = ~spec.variables.integer & (spec.variables.lower < spec.variables.upper)
        if not spec.has_integers or loose.any() or spec.rows.curves or spec.objective.terms:
            return Refusal("it takes linear models of integers alone")
        if choice.name == CpSat.name:
            return Fit(
                1.0, 1.0, replaces=("mip", "search", "branch and cut", "tree"), is_floor=True
            )
        size = shape.nonzeros, shape.rows + shape.variables + len(stage.price)
        loading = _LOADS * (work.CPSAT_MODEL(*size) + work.CPSAT(*size))
        if _share_of_clauses(spec) < _MOSTLY:
            return Fit(_OTHERWISE, _OTHERWISE, restart=_FIRST_TURN + loading)
        first = _FIRST_ON_CLAUSES + loading
        return Fit(_ON_CLAUSES, _ON_CLAUSES, restart=first, goes_first=shape.is_large_milp)

    def __init__(self, stage: Stage, board: Board, tools: Tools) -> None:
        self._stage, self._board, self._choice = stage, board, tools.choice
        self._options = {
            "random_seed": int(tools.rng.integers(2**31)),
            **tools.choice.options_for(CpSat),
        }
        self._session: Session | None = None
        self._attempts = 0

    def advance(self, clock: Clock) -> Turn:
        board, is_named = self._board, self._choice.name == CpSat.name
        try:
            session = self._session = self._session or self._load()
        except (NotWholeError, SolverError):
            if is_named:
                raise
            return Turn.DONE
        best, gap, before = board.best, board.settings.rel_gap / 4, (board.value, board.bound)
        start = None if best is None else np.append(best.x, best.violated).astype(float)
        if is_named:
            found = session.solve(board.clock, start, gap)
        else:
            found = session.attempt((CORES, DESCENT)[self._attempts % 2], clock, start, gap)
        self._attempts += 1
        if found.status is Status.INFEASIBLE and board.best is None:
            board.prove(math.inf)
        if found.status is not Status.STOPPED:
            return Turn.DONE
        has_hope = (board.value, board.bound) != before or self._attempts == 1
        return Turn.WORKING if has_hope else Turn.STALLED

    def _load(self) -> Session:
        program, board = literal_program(self._stage), self._board
        session = Session(program, self._options, self._choice.tee, board.clock, self._take)
        self._choice.used[CpSat.name] = None
        return session

    def _take(self, point: Vector | None, bound: float) -> bool:
        """Whether to stop. With no time limit that would come at a different place in each run."""
        board = self._board
        if point is not None:
            board.offer(point[: len(self._stage.spec.variables)])
        if bound <= board.value + TIE * abs(board.value):  # Or else a point has refuted it.
            board.prove(min(bound, board.value))
        return board.is_settled and board.clock.is_timed


def _share_of_clauses(spec: Spec) -> float:
    """The share of the rows that forbid just one assignment of some binaries."""
    rows, variables = spec.rows, spec.variables
    matrix, is_binary = rows.matrix, (variables.lower >= 0) & (variables.upper <= 1)
    others = matrix.copy()
    others.data = 1.0 * ((abs(matrix.data) != 1) | ~is_binary[matrix.indices])
    least, most = matrix.minimum(0).sum(axis=1), matrix.maximum(0).sum(axis=1)
    forbidden = (rows.lower - least).clip(0) + (most - rows.upper).clip(0)
    return float(((others.sum(axis=1) == 0) & (forbidden <= 1)).sum() / max(1, len(rows)))
