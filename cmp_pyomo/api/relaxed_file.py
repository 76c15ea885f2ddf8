"""The relaxed model of a result, as a file."""

from cmp_pyomo.api.explanation import Origin, known
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.relaxed import relaxed
from cmp_pyomo.io.files import PathLike
from cmp_pyomo.io.model_writer import write_model_file


def write_relaxed(origin: Origin | None, path: PathLike) -> None:
    spec, outcome = known(origin, "write_relaxed(path)")
    if outcome.tally is None or outcome.tally.breach:
        raise InputError(
            f"The result is {outcome.status}, with no feasible point, so moving soft limits does "
            "not mend the model. See result.explain(), and soften more."
        )
    write_model_file(relaxed(spec, outcome.tally), path)
