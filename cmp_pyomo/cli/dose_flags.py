"""The flags that `imrt` and `proton` share."""

import click

from cmp_pyomo.cli.flags import with_options

objective_terms = with_options(
    click.option(
        "--overdose",
        multiple=True,
        metavar="NAME=GY[:W]",
        help="Charge the mean squared dose above GY, with weight W [1].",
    ),
    click.option("--underdose", multiple=True, metavar="NAME=GY[:W]", help="The same, below GY."),
    click.option("--mean", multiple=True, metavar="NAME[:W]", help="Charge the mean dose."),
    click.option("--conform", is_flag=True, help="Keep the high dose on the targets."),
)
weights_file = click.option(
    "--weights", metavar="FILE", help="Write the weights: .csv, .xlsx, .npy or .mat."
)
