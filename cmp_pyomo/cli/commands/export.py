"""cmp-pyomo export"""

from typing import Any

import click

from cmp_pyomo.cli.flags import AT_MOST, OPTION, PENALTY, check_output, refuse_as_options
from cmp_pyomo.cli.messages import complain
from cmp_pyomo.cli.model_flags import model_arguments


@click.command("export")
@model_arguments
@PENALTY
@AT_MOST
@click.option(
    "--formulation",
    default="mip",
    metavar="NAME",
    help="mip (the default), mpcc, penalty_dc, direct_dc, qp or one_sided_qp.",
)
@click.option("-o", "--output", required=True, metavar="FILE", help="An .lp, .mps or .nl file.")
@click.option("--stage", type=int, metavar="N", help="Of several goals, the one to write, from 0.")
@click.option("--at", "--start", metavar="FILE.json", help="The point of a DC step's tangent.")
@click.option("--complementarity", metavar="FORM", help="For mpcc: native, smooth or disjunctive.")
@click.option("--strengthen", is_flag=True, help="For mip: staircases, and M from the budget.")
@OPTION
def command(
    formulation: str,
    output: str,
    penalty: float | None,
    at_most: float | str | None,
    stage: int | None,
    at: str | None,
    complementarity: str | None,
    strengthen: bool,
    options: dict[str, Any],
    **model: Any,
) -> None:
    """Write a formulation to a file, for a solver outside Python.

    MODEL is read as by `solve`. --option sets a parameter, such as epsilon=0.1 or big_m=1000.
    """
    from cmp_pyomo.api.parameters import open_goals
    from cmp_pyomo.api.reading import read_start
    from cmp_pyomo.cli.softening import softened
    from cmp_pyomo.io.model_files.export import companions

    written = [output, *map(str, companions(output))]
    for path in written:
        check_output(path, model["model"], model["data"], at)
    refuse_as_options(options, "path", "formulation")
    problem = softened({"penalty": penalty, "at_most": at_most}, **model)
    parameters = {"stage": stage, "at": read_start(at), "complementarity": complementarity}
    parameters.update({"strengthen": strengthen or None, **options})
    if parameters["stage"] is None and len(open_goals(problem.spec())) > 1:
        parameters["stage"] = 0
        complain(
            "Warning",
            "The count comes first, so the file leaves the objective out. For both in one sum, "
            "give --penalty; for the objective at the least count, give --stage 1.",
        )
    problem.export(output, formulation, **parameters)
    click.echo(f"Wrote {formulation} to {', '.join(written)}.")
