"""Independent tasks, run in this process, on workers of our own, or on a cluster."""

import hashlib
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Protocol, TypeAlias

import numpy as np

from cmp_pyomo import __version__
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.settings import Settings
from cmp_pyomo.parallel.pool import Job, Pool
from cmp_pyomo.report.printable import printable

Found: TypeAlias = dict[str, Any]
"""What a task found, as plain JSON data. It has a `status`, and may have a `note`."""

FAILED, UNAVAILABLE, NOT_RUN = "failed", "unavailable", "not run"
UNFINISHED = FAILED, UNAVAILABLE, NOT_RUN
"""The statuses of the tasks that a later run tries again."""
_TURN = 0.05
"""The seconds between two looks at the workers."""
_KEY_DIGITS = 20


class Task(Protocol):
    @property
    def label(self) -> str:
        """Its name in the progress and in warnings."""

    @property
    def key(self) -> str:
        """A `digest` of all that decides its answer."""

    def run(self, shared: Any) -> Found:
        """`shared` is the same for all the tasks, and is sent to each worker once."""


def digest(*parts: Any) -> str:
    """A name for these arrays and plain values, which changes with them and with the release."""
    whole = hashlib.sha256(__version__.encode())
    for part in parts:
        is_array = isinstance(part, np.ndarray)
        whole.update(repr((part.shape, part.dtype.str) if is_array else part).encode())
        whole.update(np.ascontiguousarray(part).data if is_array else b"\0")
    return whole.hexdigest()[:_KEY_DIGITS]


def attempt(shared: Any, task: Task) -> Found:
    try:
        return task.run(shared)
    except Exception as error:  # One method's fault must not cost the others their hours.
        return {"status": FAILED, "note": f"{type(error).__name__}: {error}"}


def run_tasks(
    tasks: Sequence[Task],
    shared: Any,
    workers: int,
    executor: Any,
    arrive: Callable[[Task, Found], None],
) -> list[str]:
    """Call `arrive` as each task ends, and return the warnings."""
    waiting, alone = deque(tasks), deque[Task]()
    # This process only deals the tasks out, where a Pool of our own counts it as a worker.
    settings = Settings(workers=workers + (executor is None), executor=executor)
    warnings = []
    while (waiting or alone) and (workers > 1 or executor is not None):
        with Pool(shared, settings) as pool:
            before = len(waiting), len(alone)
            if waiting:
                # One crash takes down its neighbours too, so each gets a second try by itself.
                alone += _deal(pool, waiting, pool.size, arrive)
            else:
                for task in _deal(pool, alone, 1, arrive):
                    arrive(task, {"status": FAILED, "note": "Its worker was lost twice."})
            if before == (len(waiting), len(alone)):
                warnings.append("No worker could be reached, so this process did the rest.")
                break
    for task in (*waiting, *alone):
        arrive(task, attempt(shared, task))
    return warnings


def _deal(
    pool: Pool, waiting: deque[Task], width: int, arrive: Callable[[Task, Found], None]
) -> list[Task]:
    """Keep `width` tasks running, until all are done or one is lost. Returns the lost ones."""
    running: dict[Job, Task] = {}
    lost: list[Task] = []
    while True:
        while waiting and not lost and len(running) < min(width, pool.size):
            if (job := pool.submit(attempt, waiting[0])) is not None:
                running[job] = waiting.popleft()
        pool.wait(list(running), Clock.start(_TURN))
        for job in [job for job in running if pool.is_done(job)]:
            task = running.pop(job)
            if job.result is None:
                lost.append(task)
            else:
                arrive(task, job.result)
        if not pool.size or not (running or (waiting and not lost)):
            return [*lost, *running.values()]


@contextmanager
def counter(total: int, wanted: bool | None) -> Iterator[Callable[[str], None]]:
    """Something to call as each task ends. By default only a terminal sees the progress."""
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    if not total or not (on_terminal if wanted is None else wanted):
        yield lambda _: None
    elif not on_terminal:
        places = iter(range(1, total + 1))
        yield lambda words: print(f"{next(places)}/{total}  {printable(words)}", file=sys.stderr)
    else:
        from rich import progress as bars
        from rich.console import Console

        text = bars.TextColumn("{task.description}", markup=False)
        columns = bars.SpinnerColumn(), bars.MofNCompleteColumn(), bars.TimeElapsedColumn(), text
        with bars.Progress(
            *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
        ) as bar:
            line = bar.add_task("starting", total=total)
            yield lambda words: bar.update(line, advance=1, description=printable(words))
