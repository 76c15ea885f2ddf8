"""Reading .mps and .lp files, through HiGHS."""

import re
from collections.abc import Sequence
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.errors import InputError, UnsupportedError
from cmp_pyomo.core.labels import Labels, unique
from cmp_pyomo.core.source import open_ends
from cmp_pyomo.core.spec import Objective, Rows, Variables
from cmp_pyomo.core.terms import Quadratic
from cmp_pyomo.frontends.array_source import ArraySource
from cmp_pyomo.io.files import PathLike, plain_suffix, read_bytes
from cmp_pyomo.io.model_files.highs_files import LAST_WORD, parsed
from cmp_pyomo.io.model_files.mps_check import checked_mps
from cmp_pyomo.io.model_files.text import decoded

_TAIL = 100_000
"""The last word is looked for in so many characters at the end."""


def read_model_file(path: PathLike) -> ArraySource:
    suffix = plain_suffix(path)
    if suffix not in LAST_WORD:
        raise InputError(
            f"Cannot tell the format of {path}. Give a .mps or .lp file (or .gz or .bz2 of one), "
            "or a Pyomo model as a .py file."
        )
    text = decoded(read_bytes(path))
    if not re.search(rf"(?im)(^|\s){LAST_WORD[suffix]}[ \t]*($|\\)", text[-_TAIL:]):
        raise InputError(
            f"{path} stops at line {len(text.splitlines())} with no {LAST_WORD[suffix]}, so it is "
            f"truncated or is not an {suffix} file. Write or download it again."
        )
    if control := re.search(r"[\x00-\x08\x0e-\x1f]", text):
        number = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"Line {number} of {path} holds a control character, so the file is damaged or is not "
            "text. Write or download it again."
        )
    if suffix == ".mps":
        text = checked_mps(path, text)
    model = parsed(path, text, suffix)
    lp, n = model.lp_, model.lp_.num_col_
    if not n:
        raise InputError(f"{path} has no variables. Check that it is an {suffix} file.")
    names = _names(lp.col_names_, "x", n)
    kinds = np.array([int(kind) for kind in lp.integrality_] or np.zeros(n))
    for j in np.flatnonzero(kinds > int(highspy.HighsVarType.kInteger))[:1]:
        raise UnsupportedError(
            f"`{names[j].name}` in {path} is semi-continuous. Model it with a binary variable."
        )
    stored = lp.a_matrix_
    parts = np.array(stored.value_), np.array(stored.index_, dtype=int), np.array(stored.start_)
    matrix = sp.csr_array(sp.csc_array(parts, shape=(lp.num_row_, n)))
    rows = Rows(
        matrix, *open_ends(lp.row_lower_, lp.row_upper_), _names(lp.row_names_, "row", lp.num_row_)
    )
    variables = Variables(*open_ends(lp.col_lower_, lp.col_upper_), kinds > 0, names)
    return ArraySource(variables, rows, _objective(model))


def _names(given: Sequence[str], component: str, count: int) -> Labels:
    if len(given) != count:
        return Labels.numbered(component, count)
    named = (
        f"{component}[{k}]" if not name or name.startswith("HiGHS_R") else name
        for k, name in enumerate(given)
    )
    return Labels.named(unique(list(named)))


def _objective(model: Any) -> Objective:
    lp, stored = model.lp_, model.hessian_
    sign = 1.0 if lp.sense_ == highspy.ObjSense.kMinimize else -1.0
    terms: tuple[Quadratic, ...] = ()
    if stored.dim_:
        parts = np.array(stored.value_), np.array(stored.index_), np.array(stored.start_)
        half = sp.csc_array(parts, shape=(stored.dim_,) * 2)
        whole = sp.csr_array(sign * (half + half.T - sp.diags_array(half.diagonal())))
        terms = (Quadratic(np.arange(stored.dim_), whole),) if whole.count_nonzero() else ()
    return Objective(sign * np.array(lp.col_cost_), sign * lp.offset_, terms, sign)
