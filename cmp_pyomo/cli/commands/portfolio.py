"""cmp-pyomo portfolio"""

import click

from cmp_pyomo.cli.flags import Flags, solving


@click.command("portfolio")
@click.argument("returns")
@click.option(
    "--floor", type=float, required=True, metavar="R", help="The return wanted in each scenario."
)
@click.option("--asset-costs", metavar="FILE", help="Minimise these costs, not the mean loss.")
@solving
def command(flags: Flags, returns: str, floor: float, asset_costs: str | None) -> None:
    """Choose a portfolio that falls below a floor in few scenarios.

    RETURNS is a table with a column for each asset and a row for each scenario.
    """
    from cmp_pyomo.cli import runner
    from cmp_pyomo.instances.portfolios import portfolio

    problem = portfolio(returns, floor=floor, asset_costs=asset_costs, **flags.terms)
    runner.show(runner.solve(problem, flags), flags)
