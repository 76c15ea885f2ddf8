"""The arguments of one call of `solve`, `repair` or `frontier`, checked and under way."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from typing import Any

from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.outcome import Progress, Watcher
from cmp_pyomo.core.settings import Settings
from cmp_pyomo.methods.driver import Plan
from cmp_pyomo.report.progress import progress_line


@dataclass(frozen=True, eq=False)
class Request:
    plan: Plan
    clock: Clock

    @classmethod
    def of(cls, method: str, solver: str, options: Mapping[str, Any]) -> "Request":
        """The time limit counts from here."""
        rest = dict(options)
        given = {f.name: rest.pop(f.name) for f in fields(Settings) if f.name in rest}
        settings = Settings(solver=solver, **given)
        clock = Clock.start(settings.time_limit)
        return cls(Plan.of(method, rest, settings), clock)

    @property
    def settings(self) -> Settings:
        return self.plan.settings

    @contextmanager
    def watched(self) -> Iterator[Plan]:
        """The plan, with the progress line hung on its callback."""
        settings = self.settings
        wanted = False if settings.tee and settings.progress is None else settings.progress
        with progress_line(wanted) as show:
            callback = settings.callback if show is None else _both(show, settings.callback)
            yield replace(self.plan, settings=replace(settings, callback=callback), announce=show)


def _both(show: Watcher, callback: Callable[[Progress], Any] | None) -> Watcher:
    def call(line: Progress) -> Any:
        show(line)
        return callback(line) if callback else None

    return replace(show, on_line=call)
