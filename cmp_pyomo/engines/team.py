"""Engines on workers, which get the best point between rounds and hand back their own."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.outcome import EngineOutcome
from cmp_pyomo.core.settings import Settings
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.interface import Engine
from cmp_pyomo.engines.relaxation import prove_box_bound
from cmp_pyomo.engines.schedule import Schedule
from cmp_pyomo.engines.standings import Standings
from cmp_pyomo.engines.tools import Tools
from cmp_pyomo.parallel.pool import Job, Pool
from cmp_pyomo.reductions.table import reduced
from cmp_pyomo.solvers.factory import Choice

_ALONE = 0.1
"""Seconds, or work, before workers are called: what is settled by then needs none."""
_ROUNDS = 4
"""The workers are given the best point so far about this many times."""
_LONG_PROOF = 8.0
"""After so many seconds with no proof in sight, the workers run one round of searches too."""
_SECOND_OPINION = 2.0
"""That round's length. Other seeds may find a better point, which makes the tree smaller."""
_RETURN = 0.15
"""Seconds that a worker leaves for its answer to arrive before the deadline."""


@dataclass(frozen=True, eq=False)
class Round:
    """What a worker is asked to do."""

    kinds: Sequence[type[Engine]]
    settings: Settings
    position: int
    counts_only: bool
    best: Vector | None
    until: float
    """A time of day, since a job may wait for its turn."""
    work: float


@dataclass(frozen=True, eq=False)
class Report:
    x: Vector | None
    bound: float
    engines: tuple[EngineOutcome, ...]


def run_round(spec: Spec, asked: Round) -> Report:
    """Runs on a worker. Any engine can."""
    settings, limit = asked.settings, asked.settings.time_limit
    clock = Clock.start(
        None if limit is None else min(limit, asked.until - time.time()), asked.work
    )
    standings = Standings(spec, settings, clock, asked.counts_only)
    if asked.best is not None:
        standings.offer(asked.best)
    board = Board(standings, reduced(standings.stage(asked.position)), clock)
    choice = Choice(settings.solver, settings.solver_options)
    prove_box_bound(board)
    Schedule(board, Tools(board, choice, np.random.default_rng(settings.seed)), asked.kinds).run(
        clock
    )
    return Report(
        None if board.best is None else board.best.x, board.bound, standings.ledger.lines()
    )


class Team:
    """Without a time limit every round is waited for, so that a seed still gives one answer."""

    def __init__(
        self, board: Board, schedule: Schedule, pool: Pool, rng: np.random.Generator
    ) -> None:
        self._board, self._schedule, self._pool, self._rng = board, schedule, pool, rng
        self._kinds = [entry.kind for entry in schedule.entries if entry.fit.on_workers]
        self._jobs: list[Job] = []
        self._length = board.clock.left / _ROUNDS
        self._due, self._has_launched = math.inf, False

    def between_turns(self) -> None:
        clock = self._board.clock
        if clock.is_timed:
            self._collect()
        elif clock.meter.work >= self._due:
            self.finish()
        if not self._kinds or self._board.is_settled or (self._jobs and not clock.is_timed):
            return
        schedule = self._schedule
        if not schedule.takes_workers:
            if schedule.elapsed >= _ALONE:
                self._launch(self._length)
        elif schedule.elapsed >= _LONG_PROOF and not (self._has_launched or schedule.is_closing):
            self._launch(_SECOND_OPINION)

    def finish(self) -> None:
        if not self._board.is_settled:
            self._pool.wait(self._jobs, self._board.clock)
        self._collect()

    def _launch(self, usual: float) -> None:
        board, clock, timed = self._board, self._board.clock, self._board.clock.is_timed
        room = clock.left - (_RETURN if timed else 0.0)
        length = room if clock.left < 1.5 * usual else min(usual, room)
        self._due, self._has_launched = clock.meter.work + length, True
        for _ in range(self._pool.size - len(self._jobs) if length > 0 else 0):
            seed = int(self._rng.integers(2**62))
            asked = Round(
                self._kinds,
                replace(board.settings.alone(), seed=seed, time_limit=length if timed else None),
                board.stage.position,
                board.standings.goals[-1].is_ranked,
                None if board.best is None else board.best.x,
                time.time() + clock.seconds_left - _RETURN,
                math.inf if timed else length,
            )
            job = self._pool.submit(run_round, asked)
            self._jobs += [job] if job else []

    def _collect(self) -> None:
        for job in [job for job in self._jobs if self._pool.is_done(job)]:
            self._jobs.remove(job)
            if job.result is not None:
                self._take(job.result)

    def _take(self, report: Report) -> None:
        """It is credited to the engine that worked longest there."""
        board, main = self._board, max(report.engines, key=lambda line: line.seconds)
        solvers = dict.fromkeys(main.solver.split("+") if main.solver else ())
        with board.standings.ledger.crediting(f"{main.name} on workers", solvers) as account:
            account.seconds += sum(line.seconds for line in report.engines)
            if report.x is not None:
                own, theirs = board.best, board.offer(report.x)
                loser = own if theirs is board.best else theirs
                if loser is not None and loser.breach is None:
                    board.rivals.append(loser)
            board.prove(report.bound)
