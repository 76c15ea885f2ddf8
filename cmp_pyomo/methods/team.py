"""Searches in several processes, which share their best point between rounds."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.settings import Settings
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.methods.roads import Searcher, searcher
from cmp_pyomo.methods.run import Run
from cmp_pyomo.methods.stage_run import StageRun
from cmp_pyomo.parallel.pool import Job, Pool

_ALONE = 0.1
"""Seconds, or work, before workers are called: what is settled by then needs none."""
_ROUNDS = 4
"""The workers are given the best point so far about this many times."""
_RETURN = 0.15
"""Seconds that a worker leaves for its answer to arrive before the deadline."""


def _round(
    spec: Spec,
    settings: Settings,
    position: int,
    counts_only: bool,
    best: Vector | None,
    until: float,
    work: float,
) -> Vector | None:
    """Runs on a worker. `until` is a time of day, since a job may wait for its turn."""
    seconds = None if settings.time_limit is None else min(settings.time_limit, until - time.time())
    run = Run(spec, settings, Clock.start(seconds, work), counts_only=counts_only)
    if best is not None:
        run.offer(best)
    stage_run = StageRun(run, run.stage(position), run.clock)
    stage_run.relax()
    if not stage_run.is_settled:
        searcher(stage_run).work(run.clock)
    return None if run.best is None else run.best.x


class Team:
    """This process's search, with workers beside it. See `roads.Searcher`.

    Without a time limit every round is waited for, so that a seed still gives one answer.
    """

    def __init__(self, stage_run: StageRun, pool: Pool) -> None:
        self._run, self._pool = stage_run, pool
        self._own = searcher(stage_run)
        self._jobs: list[Job] = []
        self._length = stage_run.clock.left / _ROUNDS
        self._due = math.inf
        self._is_called = False

    @property
    def is_confident(self) -> bool:
        return self._own.is_confident

    def work(self, clock: Clock) -> None:
        run = self._run
        timed = run.clock.is_timed
        if not self._is_called:
            self._own.work(clock.share(at_most=_ALONE))
            self._is_called = not clock.expired or clock.meter.work > _ALONE
        if self._is_called and not run.is_settled and (timed or not self._jobs):
            self._launch(timed)
        self._own.work(clock)
        if not timed and run.clock.meter.work >= self._due:
            self.finish()
        elif timed:
            self._collect()

    def finish(self) -> None:
        if not self._run.is_settled:
            self._pool.wait(self._jobs, self._run.clock)
        self._collect()

    def _launch(self, timed: bool) -> None:
        stage_run, run = self._run, self._run.run
        left = stage_run.clock.left
        room = left - (_RETURN if timed else 0.0)
        length = room if left < 1.5 * self._length else min(self._length, room)
        best = None if run.best is None else run.best.x
        where = stage_run.stage.position, run.goals[-1].is_ranked
        self._due = run.clock.meter.work + length
        until = time.time() + stage_run.clock.seconds_left - _RETURN
        for _ in range(self._pool.size - len(self._jobs) if length > 0 else 0):
            seed = int(run.rng.integers(2**62))
            settings = replace(
                run.settings.alone(), seed=seed, time_limit=length if timed else None
            )
            job = self._pool.submit(
                _round, settings, *where, best, until, math.inf if timed else length
            )
            self._jobs += [job] if job else []

    def _collect(self) -> None:
        for job in [job for job in self._jobs if self._pool.is_done(job)]:
            self._jobs.remove(job)
            if job.result is not None:
                self._run.run.offer(job.result)


@contextmanager
def searching(stage_run: StageRun) -> Iterator[Searcher]:
    """The stage's search. If it has workers, their last points are gathered at the end."""
    pool = stage_run.run.pool
    if pool is None or not pool.size:
        yield searcher(stage_run)
        return
    team = Team(stage_run, pool)
    yield team
    team.finish()
