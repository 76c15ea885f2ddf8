"""cmp-pyomo conflict"""

import sys
import time
from collections.abc import Sequence
from typing import Any

import click

from cmp_pyomo.cli.flags import JSON, REPORT, SEED, SOLVER, SOLVER_OPTION, TIME_LIMIT, check_output

UNSETTLED = 1


@click.command("conflict")
@click.argument("model")
@click.argument("data", required=False)
@click.option(
    "--hard", multiple=True, metavar="GLOB", help="These rows always hold, and are not listed."
)
@click.option("--by", type=click.Choice(["component"]), help="Take whole components as members.")
@click.option("--write", metavar="FILE", help="Write the members as a model, .mps or .lp.")
@click.option("--certificate", metavar="FILE.json", help="Write a witness for each member.")
@SOLVER
@SOLVER_OPTION
@TIME_LIMIT
@SEED
@JSON
@REPORT
def command(
    model: str,
    data: str | None,
    hard: Sequence[str],
    write: str | None,
    certificate: str | None,
    json_path: str | None,
    report: str | None,
    time_limit: float | None,
    **options: Any,
) -> None:
    """Find a small irreducible infeasible subsystem (IIS).

    Its rows, bounds and fixings cannot all hold, though they can without any one. MODEL is read as
    by `repair`. The exit code is 0 with a conflict or with a feasible model, and 1 if the limits
    ran out before either was shown.
    """
    started, json_file = time.perf_counter(), None if json_path == "-" else json_path
    outputs = [path for path in (write, certificate, json_file, report) if path is not None]
    for k, path in enumerate(outputs):
        check_output(path, model, data, *outputs[:k])
    from cmp_pyomo.api.conflict import NO_CONFLICT
    from cmp_pyomo.api.reading import read
    from cmp_pyomo.cli.messages import complain
    from cmp_pyomo.cli.runner import time_left
    from cmp_pyomo.io.model_files.writer import check_format

    if write is not None:
        check_format(write)
    problem = read(model, data)
    limit = time_left(time_limit, started)
    conflict = problem.conflict(hard=list(hard), time_limit=limit, **options) or NO_CONFLICT
    for file, writer in ((json_file, conflict.to_json), (report, conflict.report)):
        if file is not None:
            writer(file)
    for file, saver in ((write, conflict.write), (certificate, conflict.write_certificate)):
        if file is not None and conflict.finding == "conflict":
            saver(file)
        elif file is not None:
            complain("Warning", f"No conflict was found, so {file} was not written.")
    text = conflict.sentence() if conflict is NO_CONFLICT else conflict.summary()
    click.echo(conflict.to_json() if json_path == "-" else f"{text}\n", nl=False)
    sys.exit(UNSETTLED if conflict.finding == "unknown" else 0)
