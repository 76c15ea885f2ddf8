"""Writing a Pyomo model to .lp, .mps or .nl, through Pyomo's writers and under our names."""

from collections.abc import Callable
from contextlib import ExitStack
from io import StringIO
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.repn.plugins.lp_writer import LPWriter
from pyomo.repn.plugins.mps import ProblemWriter_mps
from pyomo.repn.plugins.nl_writer import NLWriter

from cmp_pyomo.core.errors import InputError
from cmp_pyomo.io.files import PathLike, as_path, replacing

FORMATS = (".lp", ".mps", ".nl")

Labeler = Callable[[Any], str]
"""Gives a variable, a constraint or an objective its name in the file."""


def format_of(path: PathLike) -> str:
    suffix = as_path(path).suffix.lower()
    if suffix not in FORMATS:
        raise InputError(
            f"Cannot tell which format to write to {path}. End it in .lp, .mps or .nl."
        )
    return suffix


def companions(path: PathLike) -> list[Path]:
    """The files of names that go with `path`: for .nl, that of the rows and that of the columns."""
    return [Path(path).with_suffix(end) for end in (".row", ".col") if format_of(path) == ".nl"]


def write_model(model: Any, path: PathLike, labeler: Labeler) -> None:
    """No file is touched unless all can be written. `model` may be transformed on the way."""
    with ExitStack() as stack:
        draft, *others = (stack.enter_context(replacing(p)) for p in (path, *companions(path)))
        if format_of(path) == ".lp":
            _write_lp(model, draft, labeler)
        elif format_of(path) == ".mps":
            _write_mps(model, draft, labeler)
        else:
            for other, members in zip(others, _write_nl(model, draft), strict=True):
                other.write_text("".join(f"{labeler(member)}\n" for member in members))


def _write_lp(model: Any, path: Path, labeler: Labeler) -> None:
    text = StringIO()
    LPWriter().write(model, text, labeler=labeler)
    path.write_text(text.getvalue().replace(" ^ 2", "^2"))  # SCIP refuses the spaces.


def _write_mps(model: Any, path: Path, labeler: Labeler) -> None:
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    # glpsol refuses an OBJSENSE section, which only a maximisation needs.
    options = {"labeler": labeler, "skip_objective_sense": objective.is_minimizing()}
    with LoggingIntercept(module="pyomo.core"):  # It warns of a constant objective.
        ProblemWriter_mps()(model, str(path), lambda _: True, options)


def _write_nl(model: Any, path: Path) -> tuple[list[Any], list[Any]]:
    """Returns the rows and the columns, in the file's order."""
    pyo.TransformationFactory("mpec.nl").apply_to(model)
    with path.open("w", newline="") as stream:
        written = NLWriter().write(model, stream, linear_presolve=False, scale_model=False)
    return [*written.constraints, *written.objectives], written.variables
