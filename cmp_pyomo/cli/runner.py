"""Running a Problem under the shared flags, and showing what comes of it."""

import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import click

from cmp_pyomo.api.frontier import Frontier
from cmp_pyomo.api.problem import Problem
from cmp_pyomo.api.reading import read_start
from cmp_pyomo.api.result import Result
from cmp_pyomo.cli.flags import Flags, refuse_as_options
from cmp_pyomo.cli.messages import complain
from cmp_pyomo.parallel.cluster import cluster

Answer = TypeVar("Answer", bound=Result | Frontier)

NO_POINT = 1
_FREE_START = 0.5
"""Seconds of loading and reading that do not count against the time limit."""
_LEAST_SOLVE = 0.5
"""Seconds that the solve still gets when reading has used up the limit, to find some point."""


def solve(problem: Problem, flags: Flags) -> Result | Frontier:
    """With --frontier, that of the problem's first family."""
    if flags.frontier:
        return call(partial(problem.frontier, next(iter(problem.families), None)), flags)
    return one_result(problem.solve, flags)


def one_result(method: Callable[..., Result], flags: Flags) -> Result:
    """It records the time limit as it was given, and not what was left of it."""
    result = call(method, flags)
    return replace(result, options={**result.options, "time_limit": flags.time_limit})


def call(method: Callable[..., Answer], flags: Flags) -> Answer:
    """`solve`, `repair`, `frontier` or `pareto`, with the flags as its keywords."""
    options = _keywords(flags)
    with cluster(flags.scheduler) as executor:
        return method(executor=executor, **options)


def time_left(limit: float | None, started: float) -> float | None:
    """The time limit is for the whole command, reading included."""
    if limit is None or limit <= 0:
        return limit
    used = max(0.0, time.perf_counter() - started - _FREE_START)
    return max(min(limit / 2, _LEAST_SOLVE), limit - used)


def _keywords(flags: Flags) -> dict[str, Any]:
    given = {
        "method": flags.method,
        "solver": flags.solver,
        "time_limit": time_left(flags.time_limit, flags.started),
        "rel_gap": flags.gap,
        "tolerance": flags.tolerance,
        "seed": flags.seed,
        "workers": flags.workers,
        "solver_options": flags.solver_options,
        "start": read_start(flags.start),
    }
    refuse_as_options(flags.options, *given, "executor", "family")
    return {**{name: value for name, value in given.items() if value is not None}, **flags.options}


def show(answer: Result | Frontier, flags: Flags) -> None:
    """Write what the flags ask for, print the summary, and exit."""
    results = answer if isinstance(answer, Frontier) else [answer]
    for warning in dict.fromkeys(w for result in results for w in result.warnings):
        complain("Warning", warning)
    json_file = None if flags.json_path == "-" else flags.json_path
    files = (
        (json_file, answer.to_json),
        (flags.csv_path, answer.to_csv),
        (flags.excel_path, answer.to_excel),
        (flags.report, answer.report),
    )
    for path, write in files:  # Before the summary, whose reader may close the pipe.
        if path is not None:
            write(path)
    if flags.json_path == "-":
        click.echo(answer.to_json(), nl=False)
    else:
        click.echo(answer.summary())
    sys.exit(0 if results[0].x is not None else NO_POINT)
