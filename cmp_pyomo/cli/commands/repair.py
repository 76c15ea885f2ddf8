"""cmp-pyomo repair"""

from functools import partial
from typing import Any

import click

from cmp_pyomo.cli.explaining import EXPLAIN
from cmp_pyomo.cli.flags import Flags, check_output, refuse_as_options, solving
from cmp_pyomo.cli.model_flags import model_arguments


@click.command("repair")
@model_arguments
@click.option(
    "--write-relaxed",
    type=click.Path(),
    metavar="FILE",
    help="Write the model with the changes made and the limits moved, as .mps or .lp.",
)
@EXPLAIN
@click.option(
    "--alternatives",
    type=click.IntRange(min=0),
    default=0,
    metavar="N",
    help="Show up to N other repairs, of the same size or the next.",
)
@click.option(
    "--stop-after",
    type=click.Choice(["count", "excess", "objective"]),
    default="objective",
    show_default=True,
    help="The last goal to work on. The later ones can be slow in an integer model.",
)
@solving
def command(
    flags: Flags,
    write_relaxed: str | None,
    explain: bool,
    alternatives: int,
    stop_after: str,
    **model: Any,
) -> None:
    """Find the fewest constraints to give up, or numbers to change, in an infeasible model.

    They are then missed by as little as possible, and the objective comes last. MODEL is a .mps
    or .lp file (packed or not), or a .py file with a model of Pyomo, gurobipy, PuLP, linopy or
    highspy. DATA is the .dat file of an abstract Pyomo model.
    """
    if flags.penalty is not None:
        raise click.UsageError("repair puts the count first. For --penalty, use `solve`.")
    advice: dict[str, Any] = {
        "write_relaxed": write_relaxed,
        "explain": explain,
        "alternatives": alternatives,
    }
    refuse_as_options(flags.options, *advice, "stop_after")
    if flags.frontier and (any(advice.values()) or stop_after != "objective"):
        raise click.UsageError(
            "--write-relaxed, --explain, --alternatives and --stop-after are for one repair. "
            "Drop --frontier."
        )
    if write_relaxed is not None:
        check_output(write_relaxed, model["model"], model["data"], flags.start)
    from cmp_pyomo.cli import runner
    from cmp_pyomo.cli.softening import softened

    problem = softened({"priority": 0, "at_most": flags.at_most}, **model)
    if flags.frontier:
        runner.show(runner.solve(problem, flags), flags)
    else:
        runner.show(
            runner.one_result(partial(problem.repair, **advice, stop_after=stop_after), flags),
            flags,
        )
