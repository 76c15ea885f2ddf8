"""Writing a linear or quadratic Spec with nothing soft to .mps or .lp."""

import bz2
import gzip
import lzma
from collections.abc import Callable
from typing import Any

import numpy as np

from cmp_pyomo.core.derived import with_smooth_objective
from cmp_pyomo.core.errors import InputError, UnsupportedError
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.core.switches import Switch, switched_on
from cmp_pyomo.core.terms import Quadratic
from cmp_pyomo.io.files import PathLike, as_path, replacing
from cmp_pyomo.io.model_files.indicators import with_indicators
from cmp_pyomo.io.model_files.lp_writer import lp_lines
from cmp_pyomo.io.model_files.mps_writer import mps_lines
from cmp_pyomo.io.model_files.text import format_of

_PACKERS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}


def check_format(path: PathLike) -> str:
    suffix = format_of(path)
    if suffix is None or as_path(path).suffix.lower() == ".zip":
        raise InputError(
            f"Cannot tell which format to write to {path}. End it in .mps or .lp "
            "(or .gz, .bz2 or .xz of one)."
        )
    return suffix


def check_content(spec: Spec) -> None:
    terms = with_smooth_objective(spec).objective.terms
    curves, labels = switched_on(spec.rows.curves), spec.rows.labels
    curved = [f"`{labels[i].name}`" for i, c in curves.items() if not isinstance(c, Quadratic)]
    curved += ["The objective" for term in terms if not isinstance(term, Quadratic)]
    remedy = "Put the new limits that `repair` shows into the model itself."
    if curved:
        raise UnsupportedError(
            f"{curved[0]} is nonlinear, and a file holds quadratic terms at most. {remedy}"
        )
    for i in (i for i in curves if isinstance(spec.rows.curves[i], Switch)):
        raise UnsupportedError(
            f"`{labels[i].name}` is quadratic and applies only in some cases, but a file's "
            f"indicator constraints are linear. {remedy}"
        )


def write_model_file(spec: Spec, path: PathLike) -> None:
    """Names stay as they are wherever the format allows. A row with no finite end is left out."""
    lines = lp_lines if check_format(path) == ".lp" else mps_lines
    check_content(spec)
    spec = with_indicators(with_smooth_objective(spec))
    rows = spec.rows.take(
        np.flatnonzero(np.isfinite(spec.rows.lower) | np.isfinite(spec.rows.upper))
    )
    opened = _PACKERS.get(as_path(path).suffix.lower(), open)
    with replacing(path) as draft, opened(draft, "wt", encoding="ascii", newline="\n") as stream:
        stream.writelines(f"{line}\n" for line in lines(spec.variables, rows, spec.objective))
