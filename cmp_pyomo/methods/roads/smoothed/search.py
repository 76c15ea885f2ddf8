"""Descents along the smoothed count. The promising ones get the exact polish."""

import math

import numpy as np

from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.step import Step
from cmp_pyomo.kernels.interior.admm import FIRM, LOOSE
from cmp_pyomo.kernels.interior.dense import threads_for
from cmp_pyomo.kernels.interior.options import Options
from cmp_pyomo.methods.roads.smoothed.count import SCHEDULE, varied
from cmp_pyomo.methods.roads.smoothed.descent import Candidate, Descents
from cmp_pyomo.methods.roads.smoothed.moves import ExactMoves
from cmp_pyomo.methods.search import Search
from cmp_pyomo.methods.stage_run import StageRun
from cmp_pyomo.steppers.condensed import CondensedStepper

_ITERATIONS, _FEWEST_ITERATIONS = 50, 10
"""In one round; fewer where a time limit calls for it."""
_ENOUGH_WORK, _MOST_TRIES = 3.0, 12
"""With no time limit, tries go on until they have taken this much work, or are this many."""
_POLISH_ROUNDS = 20.0
"""An exact polish takes about as much work as this many rounds."""
_BATCH = 3
"""Where a polish is dear, only the best of so many descents gets one."""
_BATCH_GAIN = 0.01
"""That gains less than this share, so it is not done for a user who accepts a larger gap."""
_NOISE = 0.3
"""The spread of the log-normal factors on the prices, in every descent but the first."""
_FRUITLESS, _CHEAP = 3, 0.5
"""After so many tries with no point, within this work, the general search takes over."""


class SmoothedSearch:
    """See `roads.Searcher`. The polish is on the user's solver, whichever that is."""

    @threads_for()
    def __init__(self, stage_run: StageRun) -> None:
        self._run, stage, own = stage_run, stage_run.stage, stage_run.stepper
        self._stepper = (
            own if isinstance(own, CondensedStepper) else CondensedStepper(stage.spec, Options())
        )
        caps = np.where(stage_run.droppable, stage.spec.conditions.cap, 0.0)
        self._layout = self._stepper.layout(
            Step(np.where(stage.free, 0.0, 1.0), caps), stage_run.clock
        )
        coupling = LOOSE if stage_run.is_dear else FIRM
        self._descents = Descents(stage, self._layout, coupling, stage_run.clock)
        self._exact = ExactMoves(stage_run, self._layout, self._descents)
        self._best: Candidate | None = None
        self._count, self._tries, self._spent = 0, 0, 0.0
        self._general: Search | None = None

    @property
    def is_confident(self) -> bool:
        if self._general is not None:
            is_lost = self._run.best is None and self._spent >= _ENOUGH_WORK
            return is_lost or self._general.is_confident
        return self._spent >= _ENOUGH_WORK or self._tries >= _MOST_TRIES

    @threads_for()
    def work(self, clock: Clock) -> None:
        run = self._run
        while self._general is None and not run.is_settled:
            if self.is_confident and not run.clock.is_timed:
                return
            if self._tries and clock.expired:
                return
            before = clock.meter.work
            self._try()
            self._tries, self._spent = self._tries + 1, self._spent + clock.meter.work - before
            if run.best is None and self._tries == _FRUITLESS and self._spent < _CHEAP:
                self._general = Search(run)
        if self._general is not None and not run.is_settled:
            before = clock.meter.work
            self._general.work(clock)
            self._spent += clock.meter.work - before

    def _try(self) -> None:
        run, work = self._run, self._descents.splitting.round_work
        left, rounds, count = run.clock.seconds_left, len(SCHEDULE) + 1, _ITERATIONS
        spare = max(left - _POLISH_ROUNDS * work(count), left / 2)
        while count > _FEWEST_ITERATIONS and rounds * work(count) > spare and not self._tries:
            count -= _FEWEST_ITERATIONS
        most = _BATCH if run.is_dear and run.run.settings.rel_gap < _BATCH_GAIN else 1
        batch = int(np.clip(spare / (2 * rounds * work(count)), 1, most))
        before = self._best
        last = [self._descend(count) for _ in range(batch)][-1]
        if self._best is not None and self._best is not before:
            self._polish(self._best)
        elif run.best is None or (run.stage.budgets and not run.is_dear):
            self._polish(last)  # Under a budget, the forces are large and an estimate is rough.

    def _descend(self, count: int) -> Candidate:
        """The first follows the schedule. Others vary it, and every second starts from the best."""
        descents, rng = self._descents, self._run.run.rng
        start, phases, noise = descents.opening, SCHEDULE, np.ones(len(self._layout.condition))
        if self._best is not None:
            noise = rng.lognormal(0.0, _NOISE, len(noise))
            phases = SCHEDULE if self._run.is_dear else varied(rng)
            if self._run.is_dear or self._count % 2 == 0:
                start, phases = self._best.point, phases[rng.integers(1, len(phases) - 3) :]
        found = descents.descend(start, phases, count, noise)
        self._count += 1
        if self._best is None or found.estimate < self._best.estimate:
            self._best = found
            self._offer_unpolished(found)
        return found

    def _offer_unpolished(self, found: Candidate) -> None:
        """In case the polish is cut short: the point, drawn toward 0 until the kept rows hold."""
        form, x = self._layout.form, found.point.x
        anchor = np.clip(0.0, form.lower, form.upper)
        at, to = (form.matrix @ own - form.limit for own in (anchor, x))
        broken = ~found.given_up & (to > 0) & (at <= 0) & (form.curvature == 0)
        shares = at[broken] / (at - to)[broken]
        # A priced row may stay broken, so it can pay to stop short of the worst few.
        for share in np.percentile(shares, [0, 2, 10]) if len(shares) else [1.0]:
            self._run.run.offer(anchor + share * (x - anchor))

    def _polish(self, found: Candidate) -> None:
        run = self._run
        looks_infeasible = found.point.looks_infeasible and not self._descents.nearly_holds(found)
        if looks_infeasible and self._tries:
            return
        self._stepper.suggest(
            self._layout, found.point.x, found.point.duals * (not looks_infeasible)
        )
        result = self._exact.restricted(found.given_up)
        if result.status is Status.INFEASIBLE:
            if not run.pressure(result)[run.droppable].any():
                run.prove(math.inf)
                return
            result = self._exact.reconcile(found.given_up, result)
        if run.stage.budgets and not run.is_dear:
            self._exact.swap(result)
