"""The relaxed model of a result, as a file."""

import warnings
from dataclasses import replace

import numpy as np

from cmp_pyomo.api.explanation import Origin, known
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.relaxed import forgiving, relaxed
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.core.status import Status
from cmp_pyomo.io.files import PathLike
from cmp_pyomo.io.model_files.writer import check_content, write_model_file
from cmp_pyomo.reductions.linear_logic import as_linear
from cmp_pyomo.solvers.factory import Choice
from cmp_pyomo.solvers.program import Program

_ROOM = 1e-6
"""With less relative room than this, HiGHS stalls on a model that is so barely feasible."""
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
    model = relaxed(spec, tally)
    check_content(model)
    if forgiving(spec, tally) is not spec and not _is_feasible(model):
        values = tally.row_values
        outwards = np.sign(values - np.clip(values, spec.rows.lower, spec.rows.upper))
        tally = replace(tally, row_values=values + _ROOM * outwards * np.maximum(1, abs(values)))
        model = relaxed(forgiving(spec, tally), tally)
        warnings.warn(
            f"To make {path} feasible, the rows and bounds that hold only within the tolerance "
            f"were moved too, and each moved row was given {_ROOM:g} of room.",
            stacklevel=3,
        )
    # Every solver reads rows with a big M. Without a proved one, the file has indicators.
    write_model_file(as_linear(model), path)


def _is_feasible(model: Spec) -> bool:
    program = Program.of_spec(model.without_objective())
    if not Choice().offers(program.needs):
        return False
    solver = Choice().create(program.needs)
    solver.load(program)
    return solver.solve(Clock.start(work=_CHECK_WORK)).status is Status.OPTIMAL
