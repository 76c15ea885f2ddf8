"""cmp-pyomo proton"""

from typing import Any

import click

from cmp_pyomo.cli.dose_flags import objective_terms, weights_file
from cmp_pyomo.cli.flags import Flags, check_output, solving
from cmp_pyomo.core.errors import InputError


@click.command("proton")
@click.argument("case")
@click.option("--target", multiple=True, metavar="NAME=GY", help="A target and its dose.")
@click.option("--spare", multiple=True, metavar="NAME=GY", help="Charge the dose above GY.")
@click.option(
    "--count", type=click.Choice(["spots", "layers"]), default="spots", help="What to keep few."
)
@click.option("--overdose-weight", type=float, metavar="W", help="Against the target error [1].")
@click.option("--pareto", is_flag=True, help="Sweep that weight as well as the count.")
@click.option("--max-weight", type=float, metavar="W", help="For every spot [none].")
@click.option("--spot-seconds", type=float, metavar="S", help="To deliver one spot [0.005].")
@click.option("--layer-seconds", type=float, metavar="S", help="To switch the energy [2].")
@click.option("--fractions", type=int, metavar="N", help="In place of the file's own, or of 1.")
@objective_terms
@weights_file
@solving
def command(flags: Flags, pareto: bool, weights: str | None, **arguments: Any) -> None:
    """Plan protons with few spots or layers. For research only: this is not a medical device.

    CASE is a .npz, a matRad .mat, or `phantom` for a synthetic one. Without --at-most or
    --penalty, it gives the best plan for each count.
    """
    from cmp_pyomo.cli import runner
    from cmp_pyomo.instances.protons import proton

    if pareto and flags.penalty is not None:
        raise InputError("--pareto sweeps the count, and puts no price on it. Leave out --penalty.")
    if weights is not None:
        if pareto or flags.or_frontier().frontier:
            raise InputError(
                "--weights is for one plan. Give --at-most or --penalty, and no sweep."
            )
        check_output(weights, arguments["case"], flags.start, *flags.outputs)
    given = {name: value for name, value in arguments.items() if value is not None}
    problem = proton(**given, **flags.terms)
    if pareto:
        runner.show(runner.call(problem.pareto, flags), flags)
    elif weights is not None:
        plan = runner.one_result(problem.solve, flags)
        if plan.x is not None:
            problem.write_weights(plan, weights)
        runner.show(plan, flags)
    else:
        runner.show(runner.solve(problem, flags.or_frontier()), flags)
