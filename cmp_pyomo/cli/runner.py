"""Running a Problem under the shared flags, and showing what comes of it."""

import sys
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import click

from cmp_pyomo.api.frontier import Frontier
from cmp_pyomo.api.problem import Problem
from cmp_pyomo.api.result import Result
from cmp_pyomo.cli.flags import Flags
from cmp_pyomo.cli.messages import complain
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.io import result_json
from cmp_pyomo.methods.parallel.cluster import cluster

NO_POINT = 1
_FREE_START = 0.5
"""Seconds of loading and reading that do not count against the time limit."""


def solve(problem: Problem, flags: Flags, repair: bool = False) -> Result | Frontier:
    """With --frontier, that of the problem's first family."""
    with cluster(flags.scheduler) as executor:
        options = {"method": flags.method, "solver": flags.solver, **solve_options(flags)}
        if flags.frontier:
            return problem.frontier(
                next(iter(problem.families), None), executor=executor, **options
            )
        result = (problem.repair if repair else problem.solve)(executor=executor, **options)
    return replace(result, options={**result.options, "time_limit": flags.time_limit})


def solve_options(flags: Flags) -> dict[str, Any]:
    """The keywords for `solve`. The time limit is for the whole command, reading included."""
    limit = flags.time_limit
    if limit is not None and limit > 0:
        limit = max(limit / 2, limit - max(0.0, time.perf_counter() - flags.started - _FREE_START))
    given = {
        "time_limit": limit,
        "rel_gap": flags.gap,
        "tolerance": flags.tolerance,
        "seed": flags.seed,
        "workers": flags.workers,
        "solver_options": flags.solver_options,
        "start": _start(flags.start),
    }
    for name in flags.options.keys() & {*given, "method", "solver"}:
        raise InputError(f"--option {name} is not a method's option. Use its own flag.")
    return {**{name: value for name, value in given.items() if value is not None}, **flags.options}


def _start(path: str | None) -> Any:
    if path is None:
        return None
    document = result_json.load_document(path)
    if isinstance(document, dict) and "schema_version" in document:
        return Result.from_dict(document)
    nested = isinstance(document, dict) and isinstance(document.get("x"), dict | list)
    return document["x"] if nested else document


def show(
    answer: Result | Frontier, flags: Flags, describe: Callable[[Result], str] = Result.summary
) -> None:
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
        click.echo(answer.summary() if isinstance(answer, Frontier) else describe(answer))
    sys.exit(0 if results[0].x is not None else NO_POINT)
