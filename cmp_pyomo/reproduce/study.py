"""What the three experiments share: run the tasks, keep what they find, and write it up."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from cmp_pyomo.core.checks import flag, whole_number
from cmp_pyomo.io.files import PathLike
from cmp_pyomo.parallel.cluster import cluster
from cmp_pyomo.report.charts import Picture
from cmp_pyomo.report.page import MOST_ROWS, plain_page
from cmp_pyomo.report.presentation import Part, Presentation, Section
from cmp_pyomo.report.printable import printable
from cmp_pyomo.report.text import section_texts
from cmp_pyomo.reproduce.folder import Folder
from cmp_pyomo.reproduce.tasks import NOT_RUN, UNFINISHED, Found, Task, counter, run_tasks

_PAGE = "report.html"
_WIDTH = 98


@dataclass(frozen=True, eq=False, repr=False)
class Reproduction:
    """One run of an experiment. `tables` and `figures` go by their files' names in `folder`."""

    folder: Path
    tables: Mapping[str, pd.DataFrame]
    figures: Mapping[str, Path]
    complete: bool
    """False after Ctrl-C, or if no method could be run at all."""
    warnings: list[str]
    _text: str

    def summary(self) -> str:
        """The main tables as text, with what they stand on."""
        return self._text

    def __str__(self) -> str:
        return self._text

    def __repr__(self) -> str:
        return f"Reproduction({str(self.folder)!r}, complete={self.complete})"


class Study:
    """The folder is made only by `run`, once the experiment has checked its own input."""

    def __init__(
        self,
        name: str,
        out: PathLike | None,
        workers: int,
        scheduler: str | None,
        fresh: bool,
        progress: bool | None,
    ) -> None:
        self._name, self._out = name, f"reproduce-{name}" if out is None else out
        self._workers, self._scheduler = whole_number("workers", workers, least=1), scheduler
        self._fresh = flag("fresh", fresh)
        self._progress = None if progress is None else flag("progress", progress)
        self._warnings: list[str] = []
        self._recalled, self._complete = 0, False

    def run(self, tasks: Sequence[Task], shared: Any = ()) -> list[Found]:
        """What each task found, in their order. Each answer is on disk as soon as it is known."""
        with cluster(self._scheduler) as executor:
            self._folder = folder = Folder(self._out, self._name)
            distinct = {task.key: task for task in tasks}
            recalled = {} if self._fresh else {key: folder.recall(key) for key in distinct}
            known = {key: found for key, found in recalled.items() if found}
            self._recalled = len(known)
            waiting = [task for key, task in distinct.items() if key not in known]
            try:
                with counter(len(waiting), self._progress) as tick:

                    def arrive(task: Task, found: Found) -> None:
                        if found["status"] not in UNFINISHED:
                            folder.keep(task.key, found)
                        known[task.key] = found
                        tick(f"{task.label}: {found['status']}")

                    self._warnings += run_tasks(waiting, shared, self._workers, executor, arrive)
            except KeyboardInterrupt:
                self._warnings.append(
                    f"Interrupted after {len(known)} of {len(distinct)} solves. They are kept: "
                    "the same command goes on from here."
                )
        ended = [(task, known[key]) for key, task in distinct.items() if key in known]
        self._warnings += _troubles(ended)
        ran = any(found["status"] not in UNFINISHED for _, found in ended)
        self._complete = ran and len(known) == len(distinct)
        return [known.get(task.key, {"status": NOT_RUN}) for task in tasks]

    def write(self, shown: Presentation, tables: Mapping[str, pd.DataFrame]) -> Reproduction:
        """The tables as CSV, each picture, the summary, and a page with all of them."""
        folder, parts = self._folder, [p for section in shown.sections for p in section.parts]
        pictures = {p.name: p.png for p in parts if isinstance(p, Picture)}
        ending = f"The tables and figures are in {folder.path}. Start with {_PAGE}."
        if self._recalled:
            ending += (
                f" Solves taken from an earlier run there, with their times: {self._recalled}."
                " --fresh solves them again."
            )
        head = [printable(shown.title), printable(shown.headline)]
        body = section_texts(list(map(_wrapped, shown.sections)), MOST_ROWS)
        body += filter(None, [shown.notice])
        warned = [f"Warning: {printable(warning)}" for warning in self._warnings]
        status = "complete" if self._complete else "incomplete"
        folder.publish(
            {
                **{f"{name}.csv": table for name, table in tables.items()},
                **{f"{name}.png": png for name, png in pictures.items()},
                "summary.txt": "\n\n".join([*head, *warned, *body]) + "\n",
                _PAGE: plain_page(shown, status, self._warnings),
            }
        )
        figures = {name: folder.path / f"{name}.png" for name in pictures}
        text = "\n\n".join([*head, *body, printable(ending)])
        return Reproduction(folder.path, tables, figures, self._complete, self._warnings, text)


def _troubles(ended: Sequence[tuple[Task, Found]]) -> list[str]:
    """One warning for each cause."""
    labels: dict[tuple[str, str], list[str]] = {}
    for task, found in ended:
        if found["status"] in UNFINISHED:
            labels.setdefault((found["status"], found["note"]), []).append(task.label)
    return [
        f"{status.capitalize()} ({first}{f'; and {len(rest)} more' * bool(rest)}): {note}"
        for (status, note), (first, *rest) in labels.items()
    ]


def _wrapped(section: Section) -> Section:
    parts: list[Part] = []
    for part in section.parts:
        parts += textwrap.wrap(part, _WIDTH) if isinstance(part, str) else [part]
    return replace(section, parts=parts)
