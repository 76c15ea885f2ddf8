"""cmp-pyomo dispatch"""

from typing import Any

import click

from cmp_pyomo.cli.explaining import EXPLAIN, solve_and_show
from cmp_pyomo.cli.flags import Flags, solving


@click.command("dispatch")
@click.argument("case")
@click.option("--load-scale", type=float, default=1.0, metavar="F", help="Multiply every load.")
@click.option(
    "--emergency",
    type=float,
    metavar="F",
    help="No line passes F times its normal rating. Default: the file's rating C.",
)
@click.option("--outages", is_flag=True, help="Add each single-line outage that islands nothing.")
@click.option("--outage", multiple=True, metavar="FROM-TO", help="Add the outage of this line.")
@click.option(
    "--dc-model",
    type=click.Choice(["matpower", "powermodels"]),
    default="matpower",
    help="The second gives PGLib's published costs. Default: matpower.",
)
@EXPLAIN
@solving
def command(flags: Flags, explain: bool, **arguments: Any) -> None:
    """Dispatch a power grid with few overloaded lines.

    CASE is a MATPOWER .m file, also gzipped; it is parsed and never run. A line's normal rating
    is soft, and its emergency rating is hard. With neither --penalty nor --at-most, the fewest
    overloads come first, and then the cost.
    """
    from cmp_pyomo.instances.grid.dispatching import dispatch

    solve_and_show(dispatch(**arguments, **flags.terms), flags, explain)
