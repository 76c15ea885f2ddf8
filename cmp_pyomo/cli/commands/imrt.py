"""cmp-pyomo imrt"""

import time
from dataclasses import replace
from typing import Any

import click

from cmp_pyomo.cli.dose_flags import objective_terms, weights_file
from cmp_pyomo.cli.flags import Flags, check_output, solving
from cmp_pyomo.cli.messages import show_listing
from cmp_pyomo.core.errors import InputError


@click.command("imrt")
@click.argument("case")
@click.option("--target", multiple=True, metavar="NAME=GY", help="A target and its dose.")
@click.option(
    "--spare", multiple=True, metavar="NAME=GY", help="Count this organ's voxels above GY."
)
@click.option(
    "--goal", multiple=True, metavar="GOAL", help="Such as 'Core:V10Gy<=10%' or 'PTV:D95%>=50'."
)
@click.option(
    "--protocol", metavar="FILE", help="Goals, one a line or as PortPy's JSON; above --goal."
)
@objective_terms
@click.option("--smooth", type=float, metavar="W", help="Charge steps between beamlets; try 1.")
@click.option("--list", "listing", is_flag=True, help="List the structures, and plan nothing.")
@click.option("--min-weight", type=float, default=0.0, metavar="W", help="For every beamlet [0].")
@click.option("--max-weight", type=float, metavar="W", help="For every beamlet [none].")
@click.option("--fractions", type=int, metavar="N", help="In place of the file's own, or of 1.")
@click.option("--voxel-cc", type=float, metavar="V", help="A voxel's volume, for goals in cc.")
@weights_file
@click.option(
    "--compare", multiple=True, metavar="METHOD", help="Plan by this method too, and plot both."
)
@solving
def command(
    flags: Flags,
    case: str,
    listing: bool,
    weights: str | None,
    compare: tuple[str, ...],
    **model: Any,
) -> None:
    """Plan intensity-modulated radiotherapy. For research only: this is not a medical device.

    CASE is a .npz, a matRad .mat, a CORT folder, or `phantom` for a synthetic one. Each spared
    voxel over its limit costs --penalty, by default 1. Goals are met exactly if they can be.
    """
    from cmp_pyomo.cli import runner
    from cmp_pyomo.instances.dose.planning import imrt

    if listing:
        _list(case, model["fractions"], model["voxel_cc"], flags.json_path)
        return
    others = [name.strip() for names in compare for name in names.split(",")]
    if flags.frontier and (weights or others):
        raise InputError("--weights and --compare are for one plan. Leave out --frontier.")
    if weights is not None:
        check_output(weights, case, model["protocol"], flags.start, *flags.outputs)
    problem = imrt(case, **model, **flags.terms)
    if flags.frontier and not problem.families:
        raise InputError(
            "--frontier counts spared voxels, and none is spared. Add --spare NAME=GY."
        )
    if flags.frontier:
        runner.show(runner.solve(problem, flags), flags)
        return
    # The others come first, so that a method that refuses the problem loses no long solve.
    methods = [*(name for name in dict.fromkeys(others) if name != flags.method), flags.method]
    plans = {
        name: runner.one_result(problem.solve, _turn(flags, methods, name)) for name in methods
    }
    plan = plans[flags.method]
    if others:
        plan = problem.compare({flags.method: plan, **plans})
    if weights is not None and plan.x is not None:
        problem.write_weights(plan, weights)
    runner.show(plan, flags)


def _turn(flags: Flags, methods: list[str], name: str) -> Flags:
    """The flags for one of several methods. Each gets the whole time limit."""
    if len(methods) == 1:
        return flags
    own = flags.options if name == flags.method else {}
    return replace(flags, method=name, options=own, started=time.perf_counter())


def _list(path: str, fractions: int | None, voxel_cc: float | None, json_path: str | None) -> None:
    from cmp_pyomo.instances.dose.readers import read_case
    from cmp_pyomo.report.text import plain_table

    case = read_case(path, fractions=fractions, voxel_cc=voxel_cc)
    table = case.listing()
    sizes = {"voxels": case.matrix.shape[0], "beamlets": case.beamlets, "fractions": case.fractions}
    lines = table.astype(object).where(table.notna(), None).to_dict("records")
    heading = ", ".join(f"{name}: {count:,}" for name, count in sizes.items())
    text = f"{heading}\n{plain_table(table.round(2), len(table))}"
    show_listing({**sizes, "structures": lines}, text, json_path)
