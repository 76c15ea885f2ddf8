"""Workers for one Spec: our own processes, the user's Executor, or a Dask client."""

import os
import pickle
import signal
import threading
import time
import uuid
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Self

from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.errors import UnsupportedError
from cmp_pyomo.core.settings import Settings
from cmp_pyomo.solvers.factory import AUTO, find

_POLL = 0.01
"""Seconds between two looks at the jobs. Dask's futures and Python's share no way to wait."""
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_UNSEEN = "the worker has not been sent the Spec"
_held = threading.local()


def _call(token: str, payload: bytes | None, function: Callable[..., Any], *arguments: Any) -> Any:
    """Runs on a worker, which keeps the last Spec that it was sent."""
    if getattr(_held, "token", None) != token:
        if payload is None:
            return _UNSEEN
        _held.spec, _held.token = pickle.loads(payload), token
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
        self._is_own = self._executor is None
        self._is_dask = hasattr(self._executor, "scatter")
        self._token, self._payload, self._sent = uuid.uuid4().hex, None, 0
        self._jobs: list[Job] = []
        self.failures: dict[str, None] = {}
        self.size = self._size(settings.workers)
        """How many jobs can run beside the work of this process."""
        threaded = isinstance(self._executor, ThreadPoolExecutor)
        if threaded and settings.solver != AUTO and find(settings.solver).pyomo_name:
            raise UnsupportedError(
                f"Pyomo's interface to {settings.solver} deadlocks in threads. "
                "Use workers=N or a ProcessPoolExecutor."
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._is_own and self._executor is not None:
            self._executor.shutdown(kill_workers=True)
        elif not self._is_own:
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
            if self._is_dask and not self._executor.nthreads():
                self._fail(RuntimeError("the cluster has no workers"))
                self.size = 0
                return
            time.sleep(_POLL)

    def _size(self, workers: int) -> int:
        if self._is_own:
            return workers - 1
        if workers > 1:
            return workers
        if self._is_dask:
            return len(self._executor.nthreads())
        return int(getattr(self._executor, "_max_workers", None) or os.cpu_count() or 1)

    def _send(self, arguments: tuple[Any, ...], with_spec: bool) -> Any:
        try:
            if self._payload is None:
                self._start()
            if self._is_dask:
                return self._executor.submit(
                    _call, self._token, self._payload, *arguments, pure=False
                )
            return self._executor.submit(
                _call, self._token, self._payload if with_spec else None, *arguments
            )
        except Exception as error:  # A broken pool, a closed client or a lost scheduler.
            self.size = 0
            self._fail(error)
            return None

    def _start(self) -> None:
        payload: Any = pickle.dumps(self._spec)
        if self._is_dask:
            payload = self._executor.scatter(payload, broadcast=True, hash=False)
        elif self._is_own:
            # Unlike the standard library's, these processes need no `__main__` guard in a script.
            from loky import ProcessPoolExecutor

            deaf = {"initializer": signal.signal, "initargs": (signal.SIGINT, signal.SIG_IGN)}
            self._executor = ProcessPoolExecutor(self.size, env=_ONE_THREAD, **deaf)
        self._payload = payload

    def _fail(self, error: Exception) -> None:
        cause = f"{type(error).__name__}: {error}".splitlines()[0][:200]
        self.failures[f"A worker failed ({cause}). The run went on without its share."] = None
