"""Descents along the smoothed count. The promising ones get the exact polish."""

import math
from typing import ClassVar

import numpy as np

from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.constants import REL_GAP
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.step import Step
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.interface import Fit, Refusal, Turn
from cmp_pyomo.engines.shape import Shape
from cmp_pyomo.engines.smoothed.count import SCHEDULE, varied
from cmp_pyomo.engines.smoothed.descent import Candidate, Descents
from cmp_pyomo.engines.smoothed.moves import ExactMoves
from cmp_pyomo.engines.tools import Tools
from cmp_pyomo.kernels.interior.admm import FIRM, LOOSE, Splitting
from cmp_pyomo.kernels.interior.dense import threads_for
from cmp_pyomo.kernels.interior.multipliers import Multipliers
from cmp_pyomo.kernels.interior.options import Options
from cmp_pyomo.kernels.interior.rounds import Rounds
from cmp_pyomo.solvers.factory import Choice
from cmp_pyomo.steppers.condensed import CondensedStepper
from cmp_pyomo.steppers.fallback import innermost

_ITERATIONS, _FEWEST_ITERATIONS = 50, 10
"""In one round; fewer where a time limit calls for it."""
_ENOUGH_WORK, _MOST_TRIES = 3.0, 12
"""With no time limit, tries go on until they have taken this much work, or are this many."""
_POLISH_ROUNDS = 20.0
"""An exact polish takes about as much work as this many rounds."""
_BATCH, _UNTIMED_BATCH = 3, 2
"""Where a polish is slow, only the best of so many descents gets one."""
_ROUGH_GAP = 0.01
"""The batch and the polish gain less than this share, so a user who accepts it gets neither."""
_LONG_POLISH = 5.0
"""A polish that would gain next to nothing is left out if it takes more work than this, or
under a time limit more than is left."""
_LONG_STEP = 0.4
"""With steps of more work, the swaps have the last word: one row more in a budget gains little."""
_NEAR = 0.002
"""An unpolished point within this share of its estimate is not worth tightening further."""
_NOISE = 0.3
"""The spread of the log-normal factors on the prices, in every descent but the first."""
_FRUITLESS, _CHEAP = 3, 0.5
"""After so many tries with no point, within this work, the general search takes over."""


class SmoothedSearch:
    """The polish is on the user's solver, whichever that is."""

    name: ClassVar[str] = "smoothed"

    @classmethod
    def suits(cls, stage: Stage, shape: Shape, choice: Choice) -> Fit | Refusal:
        spec, rows, soft = stage.spec, stage.spec.rows, stage.spec.soft_rows
        if any(family.sparse for family in spec.families) or not shape.is_dense_quadratic:
            return Refusal("it needs soft rows under a quadratic objective with a dense system")
        if len(soft) != len(spec.conditions) or (rows.lower[soft] > rows.upper[soft]).any():
            return Refusal("a condition of several rows has no single excess to smooth")
        return Fit(points=1.0, replaces=("search",), on_workers=True)

    @threads_for()
    def __init__(self, stage: Stage, board: Board, tools: Tools) -> None:
        self._board, self._tools, own = board, tools, innermost(tools.stepper)
        self._is_slow = board.shape.has_slow_steps
        self._is_rough = self._is_slow and board.settings.rel_gap >= _ROUGH_GAP
        self._stepper = (
            own if isinstance(own, CondensedStepper) else CondensedStepper(stage.spec, Options())
        )
        caps = np.where(stage.droppable, stage.spec.conditions.cap, 0.0)
        self._layout = self._stepper.layout(Step(np.where(stage.free, 0.0, 1.0), caps), board.clock)
        self._descents = Descents(stage, self._layout, self._opened())
        self._exact = ExactMoves(board, tools, self._layout, self._descents)
        self._best: Candidate | None = None
        self._is_tight = False
        """Whether tightening has made the best descent feasible, and that is enough."""
        self._count, self._tries, self._spent = 0, 0, 0.0

    @threads_for()
    def advance(self, clock: Clock) -> Turn:
        board = self._board
        while not (board.is_settled or (self._tries and clock.expired)):
            before = clock.meter.work
            self._try()
            self._tries, self._spent = self._tries + 1, self._spent + clock.meter.work - before
            if board.best is None and self._tries == _FRUITLESS and self._spent < _CHEAP:
                return Turn.DONE
            if self._spent >= _ENOUGH_WORK or self._tries >= _MOST_TRIES:
                return Turn.STALLED
        return Turn.WORKING

    def _opened(self) -> Rounds:
        """A first-order method, near the minimum of the objective alone."""
        form, clock = self._layout.form, self._board.clock
        if not self._stepper.is_matrix_free:
            return Splitting(form, 0 * form.cost, LOOSE if self._is_slow else FIRM, clock)
        method = Multipliers(form, 0 * form.cost, clock)
        method.round(_FEWEST_ITERATIONS, lambda pull: np.zeros(len(pull.rows)))
        return method

    def _try(self) -> None:
        board, work = self._board, self._descents.method.round_work
        left, rounds, count = board.clock.seconds_left, len(SCHEDULE) + 1, _ITERATIONS
        # Where steps are slow, tightening gives a plan without the polish.
        spare = 2 * left if self._is_slow else max(left - _POLISH_ROUNDS * work(count), left / 2)
        while count > _FEWEST_ITERATIONS and rounds * work(count) > spare and not self._tries:
            count -= _FEWEST_ITERATIONS
        most = _BATCH if board.clock.is_timed else _UNTIMED_BATCH
        most = most if self._is_slow and not self._is_rough else 1
        batch = int(np.clip(left / (rounds * work(count)), 1, most))
        before = self._best
        last = [self._descend(count) for _ in range(batch)][-1]
        if self._best is not None and self._best is not before:
            self._polish(self._best)
        elif board.best is None or (board.stage.budgets and not self._is_slow):
            self._polish(last)  # Under a budget, the forces are large and an estimate is rough.

    def _descend(self, count: int) -> Candidate:
        """The first follows the schedule. Others vary it, and every second starts from the best."""
        descents, rng = self._descents, self._tools.rng
        start, phases, noise = descents.opening, SCHEDULE, np.ones(len(self._layout.condition))
        if self._best is not None:
            noise = rng.lognormal(0.0, _NOISE, len(noise))
            phases = SCHEDULE if self._is_slow else varied(rng)
            if self._is_slow or self._count % 2 == 0:
                start, phases = self._best.point, phases[rng.integers(1, len(phases) - 3) :]
        found = descents.descend(start, phases, count, noise)
        self._count += 1
        if self._best is None or found.estimate < self._best.estimate:
            self._best = found
            self._offer_unpolished(found)
        return found

    def _offer_unpolished(self, found: Candidate) -> None:
        """In case the polish is cut short, or is not worth its time."""
        board = self._board
        self._is_tight = False
        self._offer_scaled(found.point.x, found.given_up)
        if not self._is_slow or self._is_near(found):
            return
        for x in self._descents.tightened(found):
            self._is_tight = (
                board.offer(x).breach is None and self._is_rough and not board.stage.price.any()
            )
            if self._is_tight or self._is_near(found):
                return
        self._offer_scaled(self._descents.method.point.x, found.given_up)

    def _is_near(self, found: Candidate, share: float = _NEAR) -> bool:
        return self._board.value <= found.estimate + share * abs(found.estimate)

    def _offer_scaled(self, x: Vector, given_up: Mask) -> None:
        """The point, drawn toward 0 until the kept rows hold."""
        form = self._layout.form
        anchor = np.clip(0.0, form.lower, form.upper)
        at, to = (form.matrix @ own - form.limit for own in (anchor, x))
        broken = ~given_up & (to > 0) & (at <= 0) & (form.curvature == 0)
        shares = at[broken] / (at - to)[broken]
        # A priced row may stay broken, so it can pay to stop short of the worst few.
        for share in np.percentile(shares, [0, 2, 10, 50]) if len(shares) else [1.0]:
            self._board.offer(anchor + share * (x - anchor))

    def _can_do_without_polish(self, found: Candidate) -> bool:
        board, gap = self._board, self._board.settings.rel_gap
        if self._is_rough:
            return self._is_tight or self._is_near(found, gap)
        work = _POLISH_ROUNDS * self._descents.method.round_work(_ITERATIONS)
        is_long = self._is_slow and work > (
            board.clock.seconds_left if board.clock.is_timed else _LONG_POLISH
        )
        return is_long and gap >= REL_GAP and self._is_near(found, 2 * _NEAR)

    def _polish(self, found: Candidate) -> None:
        board = self._board
        if self._can_do_without_polish(found):
            board.nearly_local = board.best
            return
        looks_infeasible = self._descents.looks_infeasible(found)
        if looks_infeasible and self._tries:
            return
        self._stepper.suggest(
            self._layout, found.point.x, found.point.duals * (not looks_infeasible)
        )
        began, before = board.clock.meter.work, board.best
        result = self._exact.restricted(found.given_up)
        is_long = board.clock.meter.work - began > _LONG_STEP
        if result.status is Status.INFEASIBLE:
            if not self._tools.duals(result)[board.stage.droppable].any():
                board.prove(math.inf)
                return
            result = self._exact.reconcile(found.given_up, result)
        if board.stage.budgets and not self._is_slow:
            self._exact.swap(result)
        is_last_word = self._stepper.is_matrix_free or bool(board.stage.budgets)
        if is_long and is_last_word and board.best is not before:
            board.nearly_local = board.best
