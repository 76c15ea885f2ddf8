"""cmp-pyomo reproduce"""

import sys
from typing import Any

import click

from cmp_pyomo.cli.flags import with_options
from cmp_pyomo.cli.messages import complain

_INCOMPLETE = 1

_CONTEST = with_options(
    click.option("--method", multiple=True, metavar="NAME", help="Run only these methods."),
    click.option("--mip-solver", default="auto", metavar="NAME", help="For plain_mip and mip."),
    click.option("--time-limit", type=float, metavar="SECONDS", help="For each MIP and each MPCC."),
    click.option("--seed", type=int, default=0, metavar="N", help="For the instances and starts."),
)
_STUDY = with_options(
    click.option(
        "--out", metavar="FOLDER", help="New, empty, or an earlier run's [reproduce-NAME]."
    ),
    click.option("--full", is_flag=True, help="The full size, in place of the quick one."),
    click.option("--workers", type=int, default=1, metavar="N", help="Solve N at a time."),
    click.option("--scheduler", metavar="ADDRESS", help="Solve on this Dask cluster."),
    click.option("--fresh", is_flag=True, help="Solve again what the folder already holds."),
    click.option("--progress/--no-progress", default=True, help="Count the solves as they end."),
)


@click.group("reproduce")
def command() -> None:
    """Run an experiment of the papers, and write its tables and figures to a folder.

    Finished solves are kept there, so after Ctrl-C the same command goes on. The exit code is 1
    after Ctrl-C, or if no method could be run.
    """


@command.command("portfolio")
@click.option("--instances", type=int, metavar="N", help="How many [3; with --full 10].")
@click.option(
    "--scenarios",
    type=int,
    multiple=True,
    metavar="M",
    help="A size [50 and 100; with --full also 150 and 200].",
)
@click.option("--penalty", type=float, default=2.0, metavar="L", help="For each shortfall [2].")
@click.option("--epsilon", type=float, default=0.1, metavar="E", help="Of both DC methods [0.1].")
@_CONTEST
@_STUDY
def _portfolio(**flags: Any) -> None:
    """The first paper's Figure 3, on generated portfolios.

    It compares plain_mip, mip, mpcc, penalty_dc, direct_dc and auto. The time limit is 3 s, or
    60 s with --full.
    """
    from cmp_pyomo.reproduce import portfolio

    _show(portfolio(**flags))


@command.command("imrt")
@click.argument("cases", nargs=-1)
@click.option("--target", multiple=True, metavar="NAME=GY", help="A target and its dose.")
@click.option("--spare", multiple=True, metavar="NAME=GY", help="An organ and its limit.")
@click.option("--penalty", type=float, default=1.0, metavar="L", help="For each voxel over [1].")
@click.option("--min-weight", type=float, default=0.0, metavar="W", help="For every beamlet [0].")
@click.option("--max-weight", type=float, metavar="W", help="For every beamlet [none].")
@click.option("--fractions", type=int, metavar="N", help="In place of the file's own, or of 1.")
@_CONTEST
@_STUDY
def _imrt(**flags: Any) -> None:
    """The first paper's Figures 4 to 6, on your CASES or on phantoms.

    It compares qp, one_sided_qp, direct_dc, auto, plain_mip, mip and mpcc. The time limit is 5 s,
    or 600 s with --full. For research only: this is not a medical device.
    """
    from cmp_pyomo.reproduce import imrt

    _show(imrt(**flags))


@command.command("l0")
@_STUDY
def _l0(**flags: Any) -> None:
    """The second paper's surfaces, paths and descents."""
    from cmp_pyomo.reproduce import l0

    _show(l0(**flags))


def _show(done: Any) -> None:
    for warning in done.warnings:
        complain("Warning", warning)
    click.echo(done.summary())
    sys.exit(0 if done.complete else _INCOMPLETE)
