"""cmp-pyomo regress"""

from typing import Any

import click

from cmp_pyomo.cli.flags import Flags, solving
from cmp_pyomo.cli.table_flags import table_flags


@click.command("regress")
@click.argument("data", metavar="TABLE")
@click.option("--response", required=True, metavar="COLUMN", help="The column to explain.")
@click.option("--keep", multiple=True, metavar="COLUMN", help="Always use it, and do not count it.")
@click.option("--categorical", multiple=True, metavar="COLUMN", help="Its numbers are levels.")
@click.option("--group-levels", is_flag=True, help="Count the indicators of a column once.")
@click.option("--cv", type=int, metavar="K", help="Choose the size by K-fold cross-validation.")
@table_flags
@solving
def command(flags: Flags, **arguments: Any) -> None:
    """Fit least squares with the best few predictors.

    TABLE is a CSV, TSV or xlsx file. Text columns become indicators, and rows with a missing
    value are left out. Without --at-most, --penalty or --cv, it gives the best subset of each
    size.
    """
    from cmp_pyomo.cli import runner
    from cmp_pyomo.instances.regressions import regression

    flags = flags.or_frontier() if arguments["cv"] is None else flags
    runner.show(runner.solve(regression(**arguments, **flags.terms), flags), flags)
