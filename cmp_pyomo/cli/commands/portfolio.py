"""cmp-pyomo portfolio"""

from typing import Any

import click

from cmp_pyomo.cli.flags import Flags, number_or_share, solving
from cmp_pyomo.cli.table_flags import table_flags


@click.command("portfolio")
@click.argument("returns")
@click.option(
    "--floor",
    required=True,
    callback=number_or_share,
    metavar="R",
    help="The return wanted in each scenario, in the table's own units.",
)
@click.option("--prices/--no-prices", default=None, help="Turn prices into net simple returns.")
@click.option("--asset-costs", metavar="FILE", help="Minimise these costs, matched by name.")
@click.option("--cost-column", metavar="NAME", help="The column of that file to use.")
@click.option("--max-weight", callback=number_or_share, metavar="W", help="For any one asset.")
@click.option("--max-assets", type=int, metavar="K", help="Hold at most K assets.")
@click.option("--from", "from_", metavar="DATE", help="The first year, month or day to use.")
@click.option("--to", metavar="DATE", help="The last year, month or day to use.")
@click.option(
    "--missing", type=click.Choice(["rows", "assets"]), help="Leave out those that have gaps."
)
@click.option(
    "--holdout",
    callback=number_or_share,
    metavar="P%",
    help="Set the latest rows aside, and score the answer on them.",
)
@table_flags
@solving
def command(flags: Flags, **arguments: Any) -> None:
    """Choose a portfolio that falls below a floor in few scenarios.

    RETURNS is a CSV, TSV or xlsx table with a column for each asset and a row for each scenario.
    The weights are nonnegative and sum to 1, and the mean return is maximised. With --at-most 5%
    the floor is a value-at-risk limit.
    """
    from cmp_pyomo.cli import runner
    from cmp_pyomo.instances.portfolios import portfolio

    runner.show(runner.solve(portfolio(**arguments, **flags.terms), flags), flags)
