"""A live line on standard error while a solve runs."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from cmp_pyomo.core.outcome import Progress, Standing, Watcher, relative_gap

_WORTH_A_LINE = 0.8
"""In a log, a better bound gets a line once the gap has shrunk to this share."""


class _Line:
    """The best point and, once there is one, the bound that is closing on it."""

    def __init__(
        self, show: Callable[[float, str], None], shrinkage: float, say: Callable[[str], None]
    ) -> None:
        self._show, self._shrinkage, self._say = show, shrinkage, say
        self._point = self._bound = ""
        self._value: float | None = None
        self._gap = self._shown_gap = math.inf

    def note(self, line: Progress | str) -> None:
        if isinstance(line, str):
            self._say(line)
            return
        self._point = f"{line.count:,} violated, base objective {line.base_objective:.8g}"
        self._update(line.seconds)

    def note_standing(self, standing: Standing) -> None:
        """A new value is shown with its point, which follows at once."""
        seconds, _, value, bound = standing
        is_new_value, self._value, self._bound = value != self._value, value, ""
        if value is not None and bound is not None:
            self._gap = relative_gap(value, bound)
            self._bound = f", bound {bound:.8g}, gap {self._gap:.2%}"
            if self._point and not is_new_value and self._gap < self._shrinkage * self._shown_gap:
                self._update(seconds)

    def _update(self, seconds: float) -> None:
        self._shown_gap = self._gap
        self._show(seconds, self._point + self._bound)


@contextmanager
def progress_line(wanted: bool | None) -> Iterator[Watcher | None]:
    """Something to call with each line of the history, or with a sentence that stays in view.

    By default only a terminal gets one.
    """
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    if not (on_terminal if wanted is None else wanted):
        yield None
    elif not on_terminal:
        line = _Line(_log, _WORTH_A_LINE, lambda sentence: print(sentence, file=sys.stderr))
        yield Watcher(line.note, line.note_standing)
    else:
        from rich import progress as bars
        from rich.console import Console

        columns = bars.SpinnerColumn(), bars.TimeElapsedColumn(), "{task.description}"
        with bars.Progress(
            *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
        ) as bar:
            task = bar.add_task("looking for a first point", total=None)

            def say(sentence: str) -> None:
                bar.console.print(sentence.strip(), highlight=False)
                bar.update(task, description="working on the excess and the objective")

            line = _Line(lambda _, words: bar.update(task, description=words), 1.0, say)
            yield Watcher(line.note, line.note_standing)


def _log(seconds: float, words: str) -> None:
    print(f"{seconds:7.2f} s  {words}", file=sys.stderr)
