"""A live line on standard error while a solve runs."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from cmp_pyomo.core.outcome import Progress


@contextmanager
def progress_line(wanted: bool | None) -> Iterator[Callable[[Progress | str], None] | None]:
    """Something to call with each line of the history, or with a sentence that stays in view.

    By default only a terminal gets one.
    """
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    if not (on_terminal if wanted is None else wanted):
        yield None
    elif not on_terminal:
        yield lambda line: print(_plain(line), file=sys.stderr)
    else:
        from rich import progress as bars
        from rich.console import Console

        columns = bars.SpinnerColumn(), bars.TimeElapsedColumn(), "{task.description}"
        with bars.Progress(
            *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
        ) as bar:
            task = bar.add_task("looking for a first point", total=None)

            def show(line: Progress | str) -> None:
                if isinstance(line, str):
                    bar.console.print(line.strip(), highlight=False)
                    bar.update(task, description="working on the excess and the objective")
                else:
                    bar.update(task, description=_words(line))

            yield show


def _plain(line: Progress | str) -> str:
    return line if isinstance(line, str) else f"{line.seconds:7.2f} s  {_words(line)}"


def _words(line: Progress) -> str:
    return f"{line.count:,} violated, base objective {line.base_objective:.8g}"
