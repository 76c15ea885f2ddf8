"""Writing a linear or quadratic Spec with nothing soft to .mps or .lp, through HiGHS."""

import bz2
import gzip
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.derived import with_smooth_objective
from cmp_pyomo.core.errors import InputError, SolverError, UnsupportedError
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.core.terms import Quadratic
from cmp_pyomo.io.files import PathLike, plain_suffix, replacing
from cmp_pyomo.io.model_files.highs_files import quiet_highs
from cmp_pyomo.io.model_files.names import Namer, legal

_PACKERS: dict[str, Any] = {".gz": gzip.compress, ".bz2": bz2.compress}
_MPS_NAME = re.compile(r"(?![*$])[!-&(-~]{1,255}")
"""Printable ASCII, with no space or quote, and not the start of a comment."""
_MPS_WORDS = {"NAME", "OBJSENSE", "QSECTION", "QCMATRIX", "CSECTION"}
"""These open a section even with more words on their line."""


def check_format(path: PathLike) -> str:
    suffix = plain_suffix(path)
    if suffix not in (".mps", ".lp"):
        raise InputError(
            f"Cannot tell which format to write to {path}. End it in .mps or .lp "
            "(or .gz or .bz2 of one)."
        )
    return suffix


def check_content(spec: Spec) -> None:
    terms = with_smooth_objective(spec).objective.terms
    curved = [f"`{spec.rows.labels[i].name}`" for i in spec.rows.curves]
    curved += ["The objective" for term in terms if not isinstance(term, Quadratic)]
    if curved:
        raise UnsupportedError(
            f"{curved[0]} is nonlinear, and the relaxed file holds only linear rows and a "
            "quadratic objective. Put the new limits that `repair` shows into the model itself."
        )


def write_model_file(spec: Spec, path: PathLike) -> None:
    """Names stay as they are wherever the format allows."""
    suffix = check_format(path)
    check_content(spec)
    highs = _loaded(with_smooth_objective(spec), suffix)
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder) / f"model{suffix}"
        if highs.writeModel(str(plain)) == highspy.HighsStatus.kError:
            raise SolverError(f"HiGHS could not write {path}. Try the other of .mps and .lp.")
        content = _PACKERS.get(Path(path).suffix.lower(), bytes)(plain.read_bytes())
    with replacing(path) as draft:
        draft.write_bytes(content)


def _loaded(spec: Spec, suffix: str) -> Any:
    variables, rows, objective = spec.variables, spec.rows, spec.objective
    rows = rows.take(np.flatnonzero(np.isfinite(rows.lower) | np.isfinite(rows.upper)))
    model: Any = highspy.HighsModel()
    lp, n, matrix, sign = model.lp_, len(variables), sp.csc_array(rows.matrix), objective.sign
    lp.num_row_, lp.num_col_, lp.model_name_ = len(rows), n, "relaxed"
    lp.col_cost_, lp.offset_ = sign * objective.linear, sign * objective.constant
    lp.sense_ = highspy.ObjSense.kMinimize if sign > 0 else highspy.ObjSense.kMaximize
    lp.col_lower_, lp.col_upper_ = variables.lower, variables.upper
    lp.row_lower_, lp.row_upper_ = rows.lower, rows.upper
    lp.col_names_ = _names(variables.labels.names(), suffix)
    lp.row_names_ = _names(rows.labels.names(), suffix)
    if spec.has_integers:
        lp.integrality_ = [highspy.HighsVarType(int(flag)) for flag in variables.integer]
    _store(lp.a_matrix_, matrix)
    if squares := [term.spread(n) for term in objective.terms if isinstance(term, Quadratic)]:
        model.hessian_.dim_ = n
        _store(model.hessian_, sp.csc_array(sp.tril(sign * sum(squares[1:], squares[0]))))
    highs = quiet_highs()
    if highs.passModel(model) == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused the relaxed model's numbers. Rescale the model.")
    return highs


def _store(target: Any, matrix: Any) -> None:
    target.start_, target.index_, target.value_ = matrix.indptr, matrix.indices, matrix.data


def _names(names: Sequence[str], suffix: str) -> list[str]:
    def fits(name: str) -> bool:
        if suffix == ".lp":
            return legal(name) == name
        return bool(_MPS_NAME.fullmatch(name)) and name.upper() not in _MPS_WORDS

    unused = set(filter(fits, names))
    namer, given = Namer(unused), []
    for name in names:
        given.append(name if name in unused else namer(name))
        unused.discard(name)
    return given
