"""Workers for one Spec: our own processes, the user's Executor, or a Dask client."""

import os
import pickle
import socket
import threading
import time
import uuid
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.errors import UnsupportedError
from cmp_pyomo.core.settings import Settings
from cmp_pyomo.parallel.processes import Processes
from cmp_pyomo.solvers.factory import AUTO, find

_POLL = 0.01
"""Seconds between two looks at the jobs. Dask's futures and Python's share no way to wait."""
_PATIENCE = 30.0
"""Seconds that a run with no time limit waits for the first worker of a cluster."""
_UNSEEN = "the worker has not been sent the Spec"
_NO_WORKERS = "the cluster has no workers"
_NONE_CAME = "The cluster has no workers that came up in time, so the run went on without it."
_held = threading.local()
_pyomo_lock = threading.Lock()


class _Ticket(NamedTuple):
    """What a worker is told with each job."""

    token: str
    """The same for all the jobs on one Spec."""
    pyomo_solver: str | None
    """The solver's name, if it is reached through Pyomo, which one thread at a time may use."""
    sender: tuple[str, int]


def _this_process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


def _deadlock(solver: str) -> UnsupportedError:
    return UnsupportedError(
        f"Pyomo's interface to {solver} deadlocks in threads. "
        "Use workers=N, a ProcessPoolExecutor, or a cluster of processes."
    )


def _call(
    ticket: _Ticket, payload: bytes | None, function: Callable[..., Any], *arguments: Any
) -> Any:
    """Runs on a worker, which keeps the last Spec that it was sent."""
    if ticket.pyomo_solver and ticket.sender == _this_process():
        raise _deadlock(ticket.pyomo_solver)
    if getattr(_held, "token", None) != ticket.token:
        if payload is None:
            return _UNSEEN
        _held.spec, _held.token = pickle.loads(payload), ticket.token
    with _pyomo_lock if ticket.pyomo_solver else nullcontext():
        return function(_held.spec, *arguments)


@dataclass(eq=False)
class Job:
    arguments: tuple[Any, ...]
    future: Any
    result: Any = None


class Pool:
    """It starts on first use. A job that fails or is lost has the result None."""

    def __init__(self, spec: object, settings: Settings) -> None:
        """`spec` is what every job shares: a Spec, or anything else that pickles."""
        self._spec, self._executor = spec, settings.executor
        self.is_own = self._executor is None
        self._is_dask = hasattr(self._executor, "scatter")
        self._payload, self._sent = None, 0
        self._is_timed = settings.time_limit is not None
        self._jobs: list[Job] = []
        self.failures: dict[str, None] = {}
        """At most one warning, with the first cause: one lost worker can fail many jobs."""
        self.size = self._size(settings.workers)
        """How many jobs can run beside the work of this process."""
        named = self.size and settings.solver != AUTO
        pyomo_solver = settings.solver if named and find(settings.solver).pyomo_name else None
        self._ticket = _Ticket(uuid.uuid4().hex, pyomo_solver, _this_process())
        if pyomo_solver and self._has_threads_here():
            raise _deadlock(pyomo_solver)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self.is_own and self._executor is not None:
            self._executor.close()
        elif not self.is_own:
            for job in self._jobs:
                job.future.cancel()

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Job | None:
        """Start `function(spec, *arguments)` on a worker."""
        self._sent += 1
        future = self._send((function, *arguments), self._sent <= self.size)
        if future is None:
            return None
        self._jobs.append(Job((function, *arguments), future))
        return self._jobs[-1]

    def is_done(self, job: Job) -> bool:
        if job not in self._jobs:
            return True
        if not job.future.done():
            return False
        try:
            job.result = job.future.result()
            self.failures.pop(_NONE_CAME, None)
        except Exception as error:  # Whatever befell the worker, the run can do without it.
            self._fail(error)
        if isinstance(job.result, str) and job.result == _UNSEEN:
            job.result, job.future = None, self._send(job.arguments, True)
            if job.future is not None:
                return False
        self._jobs.remove(job)
        return True

    def wait(self, jobs: list[Job], clock: Clock) -> None:
        """Until they are done, the time is up, or no worker is left."""
        while not all([self.is_done(job) for job in jobs]) and not clock.out_of_time:  # noqa: C419
            if self._is_dask and not self._cluster_workers():
                self._fail(RuntimeError(_NO_WORKERS))
                self.size = 0
                return
            time.sleep(_POLL)

    def _size(self, workers: int) -> int:
        if self.is_own:
            return workers - 1
        if workers > 1:
            return workers
        if self._is_dask:
            present = len(self._cluster_workers())
            if not present and not self._is_timed:
                self._fail(RuntimeError(_NO_WORKERS))
            return max(present, int(self._is_timed))  # One may come up while the run lasts.
        return int(getattr(self._executor, "_max_workers", None) or os.cpu_count() or 1)

    def _send(self, arguments: tuple[Any, ...], with_spec: bool) -> Any:
        try:
            if self._payload is None:
                self._start()
            if self._is_dask:
                return self._executor.submit(
                    _call, self._ticket, self._payload, *arguments, pure=False
                )
            return self._executor.submit(
                _call, self._ticket, self._payload if with_spec else None, *arguments
            )
        except Exception as error:  # A broken pool, a closed client or a lost scheduler.
            self.size = 0
            self._fail(error)
            return None

    def _start(self) -> None:
        payload: Any = pickle.dumps(self._spec)
        if self._is_dask:
            payload = self._on_cluster(payload)
        elif self.is_own:
            self._executor = Processes(self.size)
        self._payload = payload

    def _on_cluster(self, payload: bytes) -> Any:
        """A future for `payload`. A run with a time limit never waits for a worker to come up."""
        if self._cluster_workers():
            return self._executor.scatter(payload, broadcast=True, hash=False, timeout=_POLL)
        # The scheduler holds a task until there is a worker, and an adaptive cluster starts one.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            future = self._executor.submit(bytes, payload, pure=False)
        self.failures[_NONE_CAME] = None  # Until one of them answers.
        patience = Clock.start(_PATIENCE)
        while not self._is_timed and not self._cluster_workers():
            if patience.out_of_time:
                raise RuntimeError(_NO_WORKERS)
            time.sleep(_POLL)
        return future

    def _cluster_workers(self) -> list[str]:
        """Their addresses. A closed client, or a lost scheduler, has none."""
        try:
            return list(self._executor.nthreads())
        except Exception as error:  # Dask raises several kinds, with no common base.
            self._fail(error)
            return []

    def _has_threads_here(self) -> bool:
        """As far as can be seen from here. `_call` catches any other executor of threads."""
        if self._is_dask:
            return bool(self._executor.scheduler and "inproc:" in self._executor.scheduler.address)
        return isinstance(self._executor, ThreadPoolExecutor)

    def _fail(self, error: Exception) -> None:
        if not self.failures:
            cause = f"{type(error).__name__}: {error}".splitlines()[0][:200]
            self.failures[f"A worker failed ({cause}). The run went on without its share."] = None
