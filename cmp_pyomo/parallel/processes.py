"""The life of a worker process: ours end with their parent, and a forked one can use HiGHS."""

import ctypes
import multiprocessing
import os
import signal
import sys
import threading
from contextlib import suppress
from typing import Any

import highspy

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_PR_SET_PDEATHSIG = 1
"""Linux's request for a signal when the thread that started this process ends."""


class Processes:
    """An executor whose workers end with this process, even if it is killed.

    Each worker waits on a pipe whose writing end only this process holds. The system closes
    that end however the process ends, so no signal handler is taken from the user.
    """

    def __init__(self, size: int) -> None:
        # Unlike the standard library's, these processes need no `__main__` guard in a script.
        from loky import ProcessPoolExecutor

        self._pipe = multiprocessing.Pipe(duplex=False)
        from_main_thread = threading.current_thread() is threading.main_thread()
        arguments = self._pipe[0], from_main_thread
        self._executor = ProcessPoolExecutor(
            size, env=_ONE_THREAD, initializer=_follow_parent, initargs=arguments
        )
        self.submit = self._executor.submit

    def close(self) -> None:
        """End the workers at once, whatever they are doing."""
        self._executor.shutdown(kill_workers=True)
        for end in self._pipe:
            end.close()


def _follow_parent(pipe: Any, from_main_thread: bool) -> None:
    """Runs first on each worker. Ctrl-C is for the parent to answer."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_when_closed, args=(pipe,), daemon=True).start()
    if sys.platform == "linux" and from_main_thread:
        # That thread cannot run while a solver such as SCIP holds the interpreter's lock.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))


def _exit_when_closed(pipe: Any) -> None:
    with suppress(EOFError, OSError):
        pipe.recv_bytes()
    os._exit(1)


if hasattr(os, "register_at_fork"):
    # A forked child inherits HiGHS's scheduler without its threads, and would wait for them.
    os.register_at_fork(after_in_child=lambda: highspy.Highs.resetGlobalScheduler(False))
