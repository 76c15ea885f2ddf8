"""The relaxed model of a result, as a file."""

import warnings

import numpy as np

from cmp_pyomo.api.explanation import Origin, known
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.relaxed import forgiven_rows, relaxed, violated_rows
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.io.files import PathLike
from cmp_pyomo.io.model_writer import check_content, write_model_file
from cmp_pyomo.solvers.highs import Highs
from cmp_pyomo.solvers.plugin import Status
from cmp_pyomo.solvers.program import Program

_CHECK_WORK = 5.0
"""A model with integer variables that shows no point within this work is taken to have none."""


def write_relaxed(origin: Origin | None, path: PathLike) -> None:
    spec, outcome = known(origin, "write_relaxed(path)")
    if outcome.tally is None or outcome.tally.breach:
        raise InputError(
            f"The result is {outcome.status}, with no feasible point, so moving soft limits does "
            "not mend the model. See result.explain(), and soften more."
        )
    tally = outcome.tally
    violated, forgiven = violated_rows(spec, tally), forgiven_rows(tally)
    model = relaxed(spec, tally, violated)
    check_content(model)
    if len(forgiven) and not _is_feasible(model):
        model = relaxed(spec, tally, np.concatenate([violated, forgiven]))
        warnings.warn(
            f"To make {path} feasible, the rows that hold only within the tolerance were moved "
            f"too: {len(forgiven):,} of them, by at most {tally.row_excess[forgiven].max():.1g}.",
            stacklevel=3,
        )
    write_model_file(model, path)


def _is_feasible(model: Spec) -> bool:
    solver = Highs()
    solver.load(Program.of_spec(model.without_objective()))
    return solver.solve(Clock.start(work=_CHECK_WORK)).status is Status.OPTIMAL
