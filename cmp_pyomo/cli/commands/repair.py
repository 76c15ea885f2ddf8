"""cmp-pyomo repair"""

from typing import Any

import click

from cmp_pyomo.cli.flags import Flags, solving
from cmp_pyomo.cli.model_flags import model_arguments, softened


@click.command("repair")
@model_arguments
@solving
def command(flags: Flags, **model: Any) -> None:
    """Find the fewest constraints to give up in an infeasible model.

    They are then missed by as little as possible, and the objective comes last. MODEL is a .mps
    or .lp file (also .gz or .bz2), or a Pyomo .py file with an optional .dat file as DATA.
    """
    if flags.penalty is not None:
        raise click.UsageError("repair puts the count first. For --penalty, use `solve`.")
    from cmp_pyomo.cli import runner

    problem = softened({"priority": 0, "at_most": flags.at_most}, **model)
    runner.show(runner.solve(problem, flags, repair=True), flags)
