"""cmp-pyomo solve"""

from typing import Any

import click

from cmp_pyomo.cli.explaining import EXPLAIN, solve_and_show
from cmp_pyomo.cli.flags import Flags, solving
from cmp_pyomo.cli.model_flags import model_arguments


@click.command("solve")
@model_arguments
@EXPLAIN
@solving
def command(flags: Flags, explain: bool, **model: Any) -> None:
    """Optimise a model while breaking few of its constraints.

    MODEL is a .mps or .lp file (packed or not), or a .py file with a model of Pyomo, gurobipy,
    PuLP, linopy or highspy. DATA is the .dat file of an abstract Pyomo model.
    With neither --penalty nor --at-most, the fewest violations come first.
    """
    from cmp_pyomo.cli.softening import softened

    solve_and_show(softened(flags.terms, **model), flags, explain)
