"""--explain, for the commands that call `solve`."""

import time
from dataclasses import replace
from typing import TYPE_CHECKING

import click

from cmp_pyomo.cli.flags import Flags

if TYPE_CHECKING:
    from cmp_pyomo.api.problem import Problem

EXPLAIN = click.option("--explain", is_flag=True, help="Show what each violation conflicts with.")


def solve_and_show(problem: "Problem", flags: Flags, explain: bool) -> None:
    """The solve and the explanation each get half of a time limit."""
    from cmp_pyomo.api.advice import with_explanation
    from cmp_pyomo.api.result import Result
    from cmp_pyomo.cli import runner

    if explain and flags.frontier:
        raise click.UsageError("--explain is for one answer. Choose it with --at-most.")
    limit = flags.time_limit
    own = replace(flags, time_limit=limit / 2) if explain and limit and limit > 0 else flags
    answer = runner.solve(problem, own)
    if explain and isinstance(answer, Result):
        answer = replace(answer, options={**answer.options, "time_limit": limit})
        left = limit and max(0.0, limit - (time.perf_counter() - flags.started))
        if answer.x is not None or answer.status == "infeasible":
            answer = with_explanation(answer, answer.explain(solver=flags.solver, time_limit=left))
    runner.show(answer, flags)
