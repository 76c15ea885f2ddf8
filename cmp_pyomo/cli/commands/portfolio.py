"""cmp-pyomo portfolio"""

from functools import partial
from typing import Any

import click

from cmp_pyomo.cli.flags import Flags, number_or_share, solving
from cmp_pyomo.cli.table_flags import table_flags

_FOR_FEWER = 0.25
"""The share of the time limit for the frontier in the report of a single portfolio."""


@click.command("portfolio")
@click.argument("returns")
@click.option(
    "--floor",
    callback=number_or_share,
    metavar="R",
    help="The return wanted in each scenario, in the table's own units.",
)
@click.option(
    "--minimise",
    type=click.Choice(["variance", "tracking"]),
    help="The variance, or the mean squared difference from the index.",
)
@click.option("--index", metavar="COLUMN", help="The column of the index, which is no asset.")
@click.option("--prices/--no-prices", default=None, help="Turn prices into net simple returns.")
@click.option("--asset-costs", metavar="FILE", help="Minimise these costs, matched by name.")
@click.option("--cost-column", metavar="NAME", help="The column of that file to use.")
@click.option("--max-weight", callback=number_or_share, metavar="W", help="For any one asset.")
@click.option("--max-assets", type=int, metavar="K", help="Hold at most K assets.")
@click.option("--min-position", callback=number_or_share, metavar="W", help="For any asset held.")
@click.option("--max-short", callback=number_or_share, metavar="W", help="Allow weights of -W.")
@click.option("--min-return", callback=number_or_share, metavar="R", help="The least mean return.")
@click.option("--limits", metavar="FILE", help="Sectors, with their least and greatest weights.")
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
    """Choose a portfolio with few assets, or with few scenarios below a floor.

    RETURNS is a CSV, TSV or xlsx table with a column for each asset and a row for each scenario.
    The weights sum to 1, and the mean return is maximised unless --minimise says otherwise.
    With --at-most 5% the floor is a value-at-risk limit.
    """
    from cmp_pyomo.cli import runner
    from cmp_pyomo.instances.portfolios import portfolio

    problem = portfolio(**arguments, **flags.terms)
    counts_assets = arguments["minimise"] and problem.families[0].name == "assets"
    if flags.frontier or not (flags.report and counts_assets):
        runner.show(runner.solve(problem, flags), flags)
        return
    limit = flags.time_limit
    solve = problem.solve if not limit else partial(_leaving_time, problem.solve)
    result = runner.one_result(solve, flags)
    spare = None if limit is None else _FOR_FEWER * limit
    if result.stop_reason != "interrupted":
        result = problem.with_fewer_assets(result, flags.solver, time_limit=spare, seed=flags.seed)
    runner.show(result, flags)


def _leaving_time(solve: Any, time_limit: float, **options: Any) -> Any:
    return solve(time_limit=(1 - _FOR_FEWER) * time_limit, **options)
