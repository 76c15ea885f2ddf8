"""A count over integers whose conflicts are many, small and far apart, as in a roster.

Bound propagation finds hundreds of them in the time of one LP, and an LP finds the rows of the few
that take counting. The cheapest choice that resolves those is a bound; if the rest of the model
can then hold, it is the answer. Otherwise this engine soon leaves its conflicts to the others.
"""

import math
from functools import cached_property
from typing import ClassVar

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.conflicts.elastic import conflicting_rows
from cmp_pyomo.conflicts.growth import find_conflict
from cmp_pyomo.conflicts.propagation import Propagation
from cmp_pyomo.conflicts.subsystems import system_keeping
from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Indices, Mask, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.core.scaling import row_sizes
from cmp_pyomo.core.spec import Objective, Spec
from cmp_pyomo.core.status import Status
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.interface import Fit, Refusal, Turn
from cmp_pyomo.engines.shape import Shape
from cmp_pyomo.engines.tools import Tools
from cmp_pyomo.reductions.big_m import big_m_program
from cmp_pyomo.reductions.excess_bounds import plain_bounds
from cmp_pyomo.reductions.trimming import Trimmed
from cmp_pyomo.solvers.factory import Choice
from cmp_pyomo.solvers.program import Needs, Program
from cmp_pyomo.solvers.units import with_rows_scaled_up

_MANY = 4
"""With fewer conflicts from propagation, the model is not of this kind."""
_FEW = 10
"""So many new conflicts in a round are never a reason to give up."""
_ROUNDS, _WITHOUT_LP = 8, 2
"""It solves its master so many times at most. At first, new conflicts spare it the LP."""
_PROPAGATION_ROUNDS = 40
"""One search by propagation gets the work of so many rounds."""
_SHARE, _SECONDS, _SECONDS_PER_NONZERO = 0.5, 0.2, 1.5e-5
"""Under a time limit, what it may take before the floor has had a turn."""
_LARGEST_M = 1e4
"""For a unit of the row's size. A row with a larger M stays out of the master."""
_MASTER_WORK, _POINT_WORK = 0.15, 0.5
"""For one solve of the master, and for the point at the end. Harder ones are for other engines."""
_TIE_BREAK = 0.2
"""The share of a grain, in all, by which the conditions that the start gave up are cheaper."""


class SmallConflicts:
    name: ClassVar[str] = "small conflicts"

    @classmethod
    def suits(cls, stage: Stage, shape: Shape, choice: Choice) -> Fit | Refusal:
        spec = stage.spec
        if not (stage.counts_only and spec.has_integers) or shape.has_few_conditions:
            return Refusal("it needs a goal that only counts, integers, and many conditions")
        kinds = (
            Needs(kind, 2 * shape.rows + shape.variables, shape.rows) for kind in ("LP", "MILP")
        )
        if spec.rows.curves or not all(map(choice.offers, kinds)):
            return Refusal("it needs linear rows, and a solver for both LPs and MIPs")
        return Fit(bounds=1.0)

    def __init__(self, stage: Stage, board: Board, tools: Tools) -> None:
        self._stage, self._board, self._tools = stage, board, tools
        self._propagation = Propagation(stage.spec, board.settings.tolerance)
        self._conflicts: list[Indices] = []
        self._rows = np.zeros(len(stage.spec.rows), dtype=bool)
        """Those that are in the master."""
        self._start = tools.start
        self._preferred = stage.nothing
        if self._start is not None:
            given = self._start.violated
            self._preferred = board.recount(self._start.x).violated if given is None else given

    def advance(self, clock: Clock) -> Turn:
        """It takes one turn."""
        stage, board, clock = self._stage, self._board, self._board.clock
        if clock.is_timed:
            clock = clock.share(_SHARE, _SECONDS + _SECONDS_PER_NONZERO * board.shape.nonzeros)
        first = self._propagate(stage.free, clock)
        for turn in range(_ROUNDS if first >= _MANY else 0):
            dropped = None if clock.out_of_time else self._cheapest_choice(clock)
            if dropped is None or board.is_settled:
                break
            found = self._propagate(dropped, clock)
            if found > _FEW + first / 2:
                break  # They overlap so much that each choice only uncovers as many again.
            if found and turn < _WITHOUT_LP:
                continue
            rows = conflicting_rows(stage.spec, ~dropped, self._tools.choice, clock)
            if rows is not None and not (len(rows) or found):
                self._find_point(dropped, clock)
            if rows is None or (self._rows[rows].all() and not found):
                break
            self._add_rows(rows)
        return Turn.DONE

    def _add_rows(self, rows: Indices) -> None:
        """With all others over the same variables, which the master would else be shown in turn."""
        pattern = abs(self._stage.spec.rows.matrix)
        self._rows[rows] = True
        self._rows = np.asarray(pattern @ (self._rows @ pattern == 0) == 0)

    def _propagate(self, dropped: Mask, clock: Clock) -> int:
        """How many conflicts it found among the other conditions."""
        shape = self._board.shape
        length = _PROPAGATION_ROUNDS * work.PROPAGATION(2 * shape.nonzeros, shape.rows)
        found = list(self._propagation.conflicts(~dropped, _with_work(clock, length)))
        for members in found:
            self._board.conflicts.add(members)
        self._conflicts += found
        return len(found)

    def _cheapest_choice(self, clock: Clock) -> Mask | None:
        """The conditions that the master drops, once their price is on the board."""
        stage, board = self._stage, self._board
        master, n = Trimmed.of(self._master()), len(stage.spec.variables)
        solver = self._tools.choice.create(master.program.needs)
        solver.load(with_rows_scaled_up(master.program))
        found = master.restored(solver.solve(_with_work(clock, _MASTER_WORK)))
        if found.status is Status.INFEASIBLE and board.best is None:
            board.prove(math.inf)
        board.prove(stage.spec.objective.constant + stage.unit * found.bound)
        if found.status is not Status.OPTIMAL or found.x is None:
            return None
        return np.asarray(stage.free | (found.x[n:] > 0.5))

    def _master(self) -> Program:
        """The big-M model of the rows found so far, and for each conflict a row on its binaries."""
        stage, spec, whole = self._stage, self._stage.spec, self._big_m
        n, side_rows = len(spec.variables), spec.sides.row
        is_safe = self._bounds <= _LARGEST_M * row_sizes(spec.rows)[side_rows]
        chosen = np.ones(len(whole.row_lower), dtype=bool)  # The budgets come last.
        own = np.append(self._rows[spec.hard_rows], self._rows[side_rows] & is_safe)
        chosen[: len(own)] = own
        members = n + np.concatenate([np.zeros(0, dtype=np.int64), *self._conflicts])
        count = len(self._conflicts)
        starts = np.cumsum([0, *map(len, self._conflicts)])
        cuts = sp.csr_array((np.ones(len(members)), members, starts), (count, len(whole.cost)))
        matrix = sp.vstack([whole.matrix[chosen], cuts], format="csr")
        # A binary that only a budget holds stays at 0.
        is_used = np.bincount(whole.matrix[: len(own)][own].indices, minlength=len(whole.cost)) > 0
        is_used[members] = True
        is_used[n:] &= stage.droppable
        preferred = self._preferred & is_used[n:]
        price = stage.price - _TIE_BREAK * stage.grain * preferred / max(1, preferred.sum())
        return Program(
            np.append(np.zeros(n), price.clip(0) / stage.unit),
            np.where(is_used, whole.lower, 0.0),
            np.where(is_used, whole.upper, 0.0),
            matrix,
            np.append(whole.row_lower[chosen], np.ones(count)),
            np.append(whole.row_upper[chosen], np.full(count, math.inf)),
            integer=whole.integer,
        )

    @cached_property
    def _bounds(self) -> Vector:
        return plain_bounds(self._stage)

    @cached_property
    def _big_m(self) -> Program:
        return big_m_program(self._stage, self._bounds)[0]

    def _find_point(self, dropped: Mask, clock: Clock) -> None:
        """Near the start if there is one, which spares a MIP over the whole model."""
        system, choice = system_keeping(self._stage.spec, ~dropped), self._tools.choice
        x = None
        if self._start is not None:
            near = find_conflict(system, self._start.x, choice, clock.share(0.5, _POINT_WORK))
            if near.holds is False:
                return
            x = near.x
        if x is None:
            nothing = Objective(np.zeros(len(system.variables)))
            trimmed = Trimmed.of(
                Program.of_spec(Spec.plain(system.variables, system.rows, nothing))
            )
            solver = choice.create(trimmed.program.needs)
            solver.load(with_rows_scaled_up(trimmed.program))
            x = trimmed.restored(solver.solve(clock.share(at_most=_POINT_WORK))).x
        if x is not None:
            self._board.offer(x)


def _with_work(clock: Clock, amount: float) -> Clock:
    """The same deadline, and this much work even under a time limit."""
    return Clock(clock.meter, clock.deadline, clock.meter.work + amount)
