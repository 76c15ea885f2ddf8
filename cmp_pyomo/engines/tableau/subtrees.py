"""The open nodes of one pass, explored here and on workers.

A worker is lent some nodes and a little work, and hands back what is still open. Until it has
done so they count as open, so those of a worker that is lost or late are simply explored again.
"""

import math
import threading
import time
import uuid
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.kernels.tableau.form import Form
from cmp_pyomo.kernels.tableau.layout import EXPLORE, FAR, FINISHED, PAUSED
from cmp_pyomo.kernels.tableau.workspace import Workspace
from cmp_pyomo.parallel.pool import Pool

_SLICE, _SHARED_SLICE = 0.01, 0.002
"""The most work between two looks at the clock, and at the workers."""
_THREAD_LOAN, _REMOTE_LOAN, _LONGEST_LOAN, _OF_PASS = 0.003, 0.05, 0.25, 0.05
"""The least work that repays a loan, the most, and between them its share of the pass so far."""
_LATE = 3.0
"""Under a time limit, nodes are taken back after this many times the work of their loan."""
_held = threading.local()


class Question(NamedTuple):
    """The fields of a Workspace that say what a pass asks."""

    target: float
    goal_row: int
    goal_limit: float

    def put_to(self, space: Workspace, form: Form) -> None:
        space.target, space.goal_row, space.goal_limit = self
        if self.goal_row and self.goal_limit < FAR:
            # A node that comes from elsewhere brings its ends along, but not the kinks.
            space.kink[self.goal_row] = min(self.goal_limit, form.arrays["high"][self.goal_row])


class Errand(NamedTuple):
    token: str
    form: Form
    question: Question
    nodes: Vector
    probe_gap: float
    allowance: float


class Report(NamedTuple):
    nodes: Vector
    """Those that are still open. One with a point in it comes last, and so is met again first."""
    work: float
    explored: int


def run_errand(_: object, errand: Errand) -> Report:
    """Runs on a worker, which keeps its Workspace from one errand to the next."""
    if getattr(_held, "token", None) != errand.token:
        _held.token, _held.space = errand.token, Workspace(errand.form, _depth(errand.form))
    space = _held.space
    space.probe_gap, space.stacked, space.nodes = errand.probe_gap, 0, 0
    errand.question.put_to(space, errand.form)
    untouched = _stack(space, errand.nodes)
    _, spent = space.run(EXPLORE, errand.allowance)
    return Report(np.concatenate([untouched, space.stack[: space.stacked]]), spent, space.nodes)


def _depth(form: Form) -> int:
    """Half is for nodes that are handed over, and half for a dive below them."""
    return 2 * form.conditions + 8


def _stack(space: Workspace, nodes: Vector) -> Vector:
    """Stack the last of the `nodes`, and give those for which there is no room."""
    count = min(len(nodes), max(0, space.capacity // 2 - space.stacked))
    levels, rest = slice(space.stacked, space.stacked + count), len(nodes) - count
    space.stack[levels], space.stacked_at[levels] = nodes[rest:], math.inf
    space.stacked += count
    return nodes[:rest]


@dataclass(eq=False)
class _Loan:
    job: Any
    nodes: Vector | None
    """None once they have been taken back."""
    due: float


class Subtrees:
    """With no time limit every loan is waited for, so that a seed gives one answer."""

    def __init__(self, form: Form, pool: Pool | None, on_exit: ExitStack) -> None:
        self.space = Workspace(form, _depth(form))
        self.space.probe_gap = FAR
        self.work, self.explored = 0.0, 0
        """In this pass, by all the workers."""
        self._form, self._pool, self._token = form, pool, uuid.uuid4().hex
        self._loans: list[_Loan] = []
        self._waiting = self.space.stack[:0]
        self._threads = None
        if pool is not None and pool.size and pool.is_own:
            # The kernel frees the interpreter lock, and a thread starts at once.
            self._threads = on_exit.enter_context(ThreadPoolExecutor(pool.size))

    def begin(self, root: Vector) -> None:
        for loan in self._loans:
            loan.nodes = None
        self.space.stack[0], self.space.stacked, self._waiting = root, 1, self._waiting[:0]
        self.work, self.explored = 0.0, 0

    def explore(self, question: Question, clock: Clock) -> int:
        """Go on for a moment. POINT and STUCK speak of the node in `space`."""
        space, allowance = self.space, min(clock.left, _SLICE)
        self._waiting = _stack(space, self._waiting)
        if self._pool is not None and self._pool.size:
            loan = self._lend(question)
            allowance = min(allowance, _SHARED_SLICE) if clock.is_timed else loan or allowance
        question.put_to(space, self._form)
        space.nodes = 0
        status, spent = space.run(EXPLORE, allowance)
        clock.charge(spent + work.TABLEAU_CALL)
        self.work, self.explored = self.work + spent, self.explored + space.nodes
        self._collect(clock)
        is_open = len(self._waiting) or any(loan.nodes is not None for loan in self._loans)
        return PAUSED if status == FINISHED and is_open else status

    def _lend(self, question: Question) -> float:
        """Deal the open nodes out to the idle workers. Gives the work of each loan, or 0."""
        assert self._pool is not None
        space, least = self.space, _THREAD_LOAN if self._threads else _REMOTE_LOAN
        idle = min(self._pool.size - len(self._loans), space.stacked - 1)
        if idle <= 0 or self.work < least:
            return 0.0
        allowance = min(max(least, _OF_PASS * self.work), _LONGEST_LOAN)
        nodes, kept = space.stack[: space.stacked].copy(), np.ones(space.stacked, dtype=bool)
        for k in range(idle):
            share = slice(k, None, idle + 1)
            errand = Errand(
                self._token, self._form, question, nodes[share], space.probe_gap, allowance
            )
            job: Any = (
                self._threads.submit(run_errand, None, errand)
                if self._threads
                else self._pool.submit(run_errand, errand)
            )
            if job is not None:
                self._loans.append(
                    _Loan(job, nodes[share], time.perf_counter() + _LATE * allowance)
                )
                kept[share] = False
        space.stacked = kept.sum()
        space.stack[: space.stacked] = nodes[kept]
        space.stacked_at[: space.stacked] = space.stacked_at[: len(kept)][kept]
        return allowance

    def _collect(self, clock: Clock) -> None:
        for loan in list(self._loans):
            is_done, report = self._result(loan, clock)
            is_late = not self.space.stacked and time.perf_counter() > loan.due
            if loan.nodes is not None and (is_done or is_late or not clock.is_timed):
                if report is not None:
                    self.work += report.work
                    self.explored += report.explored
                returned = loan.nodes if report is None else report.nodes
                self._waiting = np.concatenate([self._waiting, returned])
                loan.nodes = None
            if is_done:
                self._loans.remove(loan)

    def _result(self, loan: _Loan, clock: Clock) -> tuple[bool, Report | None]:
        assert self._pool is not None
        is_needed = loan.nodes is not None and not (clock.is_timed and self.space.stacked)
        if isinstance(loan.job, Future):
            wait([loan.job], (_SHARED_SLICE if clock.is_timed else None) if is_needed else 0)
            return (True, loan.job.result()) if loan.job.done() else (False, None)
        if is_needed:
            self._pool.wait([loan.job], clock.share(at_most=_SHARED_SLICE))
        return self._pool.is_done(loan.job), loan.job.result
