"""A bound on a count with no M: every conflict must lose a condition.

So the cheapest set that meets all the conflicts found so far is a lower bound. If the model is
feasible without that set, it is the answer; if not, there is a new conflict.
"""

import math

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Mask
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.status import Status
from cmp_pyomo.methods.proofs.conflicts import conflict, hold
from cmp_pyomo.methods.stage_run import StageRun
from cmp_pyomo.solvers.highs import Highs
from cmp_pyomo.solvers.program import Program

_MOST_DOUBTS = 20
"""After so many sets on which the solver could not decide, it is not going to."""


class HittingSet:
    """For a stage that only counts. It can be resumed."""

    def __init__(self, stage_run: StageRun) -> None:
        # With a stepper of its own, a solve that a turn cuts short goes on at the next turn.
        self._run = StageRun(stage_run.run, stage_run.stage, stage_run.clock)
        self._run.stepper = stage_run.run.stepper(stage_run.spec)
        self._stage = stage_run.stage
        self._conflicts: list[Indices] = []
        self._hits = np.zeros(len(stage_run.nothing))
        self._dropped: Mask | None = self._stage.free.copy()
        """A set that meets every conflict so far; None when the cheapest is due."""
        self._packed: float | None = self._stage.spec.objective.constant
        """The first pass drops whole conflicts, which are then disjoint: their prices add up."""
        self._doubted: list[Indices] = []
        self._is_fresh = True
        self.is_finished = False

    def work(self, clock: Clock) -> None:
        while not (self.is_finished or clock.expired or self._run.is_settled):
            if self._dropped is None:
                self._dropped, self._packed = self._cheapest(clock), None
            else:
                self._extend(self._dropped, clock)

    def _extend(self, dropped: Mask, clock: Clock) -> None:
        """Find one more conflict and meet it greedily, which is far cheaper than the MIP."""
        run = self._run
        result = hold(run, ~dropped, None if run.spec.has_integers else clock)
        if result.status is Status.STOPPED and clock.out_of_time:
            return
        if result.status is not Status.INFEASIBLE:
            if result.x is not None:
                run.run.offer(result.x)
            self._dropped = None
            if self._is_fresh and not run.is_settled:
                self._pass_over(dropped)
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

    def _pass_over(self, dropped: Mask) -> None:
        """The solver gave neither a conflict nor a point that holds up, so try another set.

        What is left proves nothing, but it may have a point that meets the bound so far.
        """
        self._doubted.append(np.flatnonzero(dropped))
        self.is_finished = not self._conflicts or len(self._doubted) > _MOST_DOUBTS

    def _cheapest(self, clock: Clock) -> Mask | None:
        columns = np.unique(np.concatenate(self._conflicts))
        solver = Highs()
        solver.load(self._covering_problem(columns))
        solution = solver.solve(clock)
        if not self._doubted:
            self._run.prove(math.inf if solution.status is Status.INFEASIBLE else solution.bound)
        if solution.x is None:
            self.is_finished = solution.status is not Status.STOPPED
            return None
        dropped = self._stage.free.copy()
        dropped[columns[solution.x > 0.5]] = True
        self._is_fresh = solution.status is Status.OPTIMAL
        return dropped

    def _covering_problem(self, columns: Indices) -> Program:
        stage, n = self._stage, len(columns)
        sets = [*self._conflicts, *(np.intersect1d(each, columns) for each in self._doubted)]
        entries = np.searchsorted(columns, np.concatenate(sets))
        starts = np.cumsum([0, *map(len, sets)])
        members = sp.csr_array((np.ones(len(entries)), entries, starts), shape=(len(sets), n))
        draws = np.reshape([budget.weight[columns] for budget in stage.budgets], (-1, n))
        covered = len(self._conflicts)
        most = [*(len(each) - 1 for each in sets[covered:]), *(b.room for b in stage.budgets)]
        return Program(
            cost=stage.price[columns],
            lower=np.zeros(n),
            upper=np.ones(n),
            matrix=sp.vstack([members, draws]),
            row_lower=np.concatenate([np.ones(covered), np.full(len(most), -np.inf)]),
            row_upper=np.concatenate([np.full(covered, np.inf), most]),
            offset=stage.spec.objective.constant,
            integer=np.ones(n, dtype=bool),
        )
