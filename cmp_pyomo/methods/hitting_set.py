"""A bound on a count with no M: every conflict must lose a condition.

So the cheapest set that meets all the conflicts found so far is a lower bound. If the model is
feasible without that set, it is the answer; if not, there is a new conflict.
"""

import math

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Mask
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.methods.conflicts import conflict, hold
from cmp_pyomo.methods.stage_run import StageRun
from cmp_pyomo.solvers.highs import Highs
from cmp_pyomo.solvers.plugin import Status
from cmp_pyomo.solvers.program import Program


class HittingSet:
    """For a stage that only counts. It can be resumed."""

    def __init__(self, stage_run: StageRun) -> None:
        self._run, self._stage = stage_run, stage_run.stage
        self._conflicts: list[Indices] = []
        self._hits = np.zeros(len(stage_run.nothing))
        self._dropped: Mask | None = self._stage.free.copy()
        """A set that meets every conflict so far; None when the cheapest is due."""
        self._packed: float | None = self._stage.spec.objective.constant
        """The first pass drops whole conflicts, which are then disjoint: their prices add up."""
        self._is_fresh = True
        self.is_finished = False

    def work(self, clock: Clock) -> None:
        while not (self.is_finished or clock.expired or self._run.is_settled):
            if self._dropped is None:
                self._dropped, self._is_fresh, self._packed = self._cheapest(clock), True, None
            else:
                self._extend(self._dropped, clock)

    def _extend(self, dropped: Mask, clock: Clock) -> None:
        """Find one more conflict and meet it greedily, which is far cheaper than the MIP."""
        run = self._run
        result = hold(run, ~dropped)
        if result.status is not Status.INFEASIBLE:
            if result.x is not None:
                run.run.offer(result.x)
            # With no new conflict, the cheapest set would be the same again.
            self._dropped, self.is_finished = None, self._is_fresh
            return
        members = conflict(run, ~dropped, result, clock)
        members = members[run.droppable[members]]
        if not len(members):
            run.prove(math.inf)
            self.is_finished = True
            return
        self._is_fresh = False
        self._conflicts.append(members)
        self._hits[members] += 1
        price = self._stage.price[members]
        if self._packed is not None:
            self._packed += float(price.min())
            run.prove(self._packed)
            dropped[members] = True
        else:
            appeal = (self._hits[members] + run.run.rng.random(len(members))) / (price + 1e-9)
            dropped[members[np.argmax(appeal)]] = True

    def _cheapest(self, clock: Clock) -> Mask | None:
        run, stage = self._run, self._stage
        columns, entries = np.unique(np.concatenate(self._conflicts), return_inverse=True)
        starts = np.cumsum([0, *map(len, self._conflicts)])
        cover = sp.csr_array((np.ones(len(entries)), entries, starts))
        draws = np.reshape([b.weight[columns] for b in stage.budgets], (-1, len(columns)))
        m, k, n = len(self._conflicts), len(draws), len(columns)
        solver = Highs()
        solver.load(
            Program(
                stage.price[columns],
                np.zeros(n),
                np.ones(n),
                sp.vstack([cover, draws]),
                np.concatenate([np.ones(m), np.full(k, -np.inf)]),
                np.concatenate([np.full(m, np.inf), [budget.room for budget in stage.budgets]]),
                stage.spec.objective.constant,
                np.ones(n, dtype=bool),
            )
        )
        solution = solver.solve(clock)
        run.prove(math.inf if solution.status is Status.INFEASIBLE else solution.bound)
        if solution.x is None or solution.status is not Status.OPTIMAL:
            self.is_finished = solution.status is not Status.STOPPED
            if not self.is_finished:
                clock.charge(min(clock.work_left, 1e-2))
            return None
        dropped = stage.free.copy()
        dropped[columns[solution.x > 0.5]] = True
        return dropped
