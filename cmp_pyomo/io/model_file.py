"""Reading .mps and .lp files, through HiGHS."""

import codecs
import re
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.array_source import ArraySource
from cmp_pyomo.core.errors import InputError, UnsupportedError
from cmp_pyomo.core.labels import Labels, unique
from cmp_pyomo.core.source import open_ends
from cmp_pyomo.core.spec import Objective, Rows, Variables
from cmp_pyomo.core.terms import Quadratic
from cmp_pyomo.io.files import PathLike, plain_suffix, read_bytes

_LAST_WORD = {".mps": "ENDATA", ".lp": "End"}
_LOSES_DATA = re.compile(r"ignored|not defined|duplicate|same name", re.IGNORECASE)
"""HiGHS reads on after these warnings, though the model is then not the one in the file."""


def read_model_file(path: PathLike) -> ArraySource:
    suffix = plain_suffix(path)
    if suffix not in _LAST_WORD:
        raise InputError(
            f"Cannot tell the format of {path}. Give a .mps or .lp file (or .gz or .bz2 of one), "
            "or a Pyomo model as a .py file."
        )
    text = _decoded(read_bytes(path))
    if not re.search(rf"(?im)(^|\s){_LAST_WORD[suffix]}\s*($|\\)", text[-100_000:]):
        raise InputError(
            f"{path} has no {_LAST_WORD[suffix]} line, so it is truncated or is not an "
            f"{suffix} file. Write or download it again."
        )
    if suffix == ".mps":
        _check_mps_numbers(path, text)
    model = _parse(path, text, suffix)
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


def _decoded(content: bytes) -> str:
    utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _check_mps_numbers(path: PathLike, text: str) -> None:
    """HiGHS reads "1,5" as 1 and "abc" as 0, without a word."""
    section = ""
    for number, line in enumerate(text.split("\n"), start=1):
        words = line.split()
        if not words or line[0] == "*":
            continue
        if not line[0].isspace() and len(words) <= 2:
            section = words[0].upper()
        elif "'MARKER'" not in line and (
            section in ("COLUMNS", "RHS", "RANGES")
            or (section == "BOUNDS" and words[0] in ("UP", "LO", "FX", "LI", "UI"))
        ):
            # In the fixed format a name may hold spaces, and the first value has its own columns.
            first = words[2] if len(words) == 5 and section != "BOUNDS" else words[-1]
            if not (_is_number(words[-1]) and (_is_number(first) or _is_number(line[24:36]))):
                raise InputError(
                    f"Line {number} of {path} lacks a number: {line.strip()[:80]!r}. "
                    "Write each value with a decimal point, like 1.5."
                )


def _is_number(word: str) -> bool:
    try:
        return not np.isnan(float(word.replace("D", "e").replace("d", "e")))
    except ValueError:
        return False


def _parse(path: PathLike, text: str, suffix: str) -> Any:
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("log_to_console", False)
    highs.setOptionValue("small_matrix_value", 1e-12)
    log: list[str] = []
    highs.cbLogging.subscribe(lambda event: log.append(" ".join(event.message.split())))
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / f"model{suffix}"
        copy.write_text(text, encoding="utf-8", newline="\n")
        status = highs.readModel(str(copy))
    notes = [
        line.replace(str(copy), str(path)) for line in log if line.startswith(("WARN", "ERROR"))
    ]
    if status == highspy.HighsStatus.kError:
        cause = notes[0].split(":", 1)[1].strip() if notes else "it is not valid"
        raise InputError(
            f"Cannot read {path}: {cause.rstrip('.')}. Check its syntax. It may hold linear rows, "
            "integer variables and a quadratic objective, but no SOS, indicator or quadratic row."
        )
    for note in notes:
        if _LOSES_DATA.search(note):
            warnings.warn(f"{path}: {note.split(':', 1)[1].strip()}", stacklevel=4)
    return highs.getModel()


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
