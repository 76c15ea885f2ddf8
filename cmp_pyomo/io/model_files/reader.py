"""Reading .mps and .lp files."""

import re
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.collector import collector_paused
from cmp_pyomo.core.errors import InputError, UnsupportedError
from cmp_pyomo.core.labels import Labels, unique
from cmp_pyomo.core.logic import Indicator, Logic, Sos
from cmp_pyomo.core.spec import Rows
from cmp_pyomo.frontends.array_source import ArraySource
from cmp_pyomo.io.files import PathLike
from cmp_pyomo.io.model_files.content import ModelFile
from cmp_pyomo.io.model_files.lp_reader import parse_lp
from cmp_pyomo.io.model_files.mps_reader import parse_mps
from cmp_pyomo.io.model_files.text import model_text

_LAST_WORD = {".mps": "ENDATA", ".lp": "End"}
_TAIL = 100_000
"""The last word is looked for in so many characters at the end."""
_CONTROLS = [chr(code) for code in range(32) if chr(code) not in "\t\n\v\f\r"]
_LP_SOLVE = re.compile(r"(?im)^[ \t]*((max|min)\w*[ \t]*:|/\* *Objective function)")


def parse_model_file(path: PathLike) -> ModelFile:
    suffix, text = model_text(path)
    _check_whole(path, suffix, text)
    with collector_paused():
        model = parse_lp(path, text) if suffix == ".lp" else parse_mps(path, text)
    if not len(model.variables):
        raise InputError(f"{path} has no variables. Check that it is an {suffix} file.")
    return model


def as_source(model: ModelFile) -> ArraySource:
    """Each SOS follows the file's rows as one more, which has its name and no terms."""
    rows = replace(model.rows, curves={own.row: own.term for own in model.quadratic_rows})
    first, count = len(rows), len(model.sos)
    if count:
        names = unique([*rows.labels.names(), *(sos.name for sos in model.sos)])
        labels, free = Labels.named(names).take(range(first, first + count)), np.full(count, np.inf)
        rows += Rows(sp.csr_array((count, len(model.variables))), -free, free, labels)
    sets = [
        Sos(row, sos.order, [sos.columns[k] for k in np.argsort(sos.weights, kind="stable")])
        for row, sos in enumerate(model.sos, first)
    ]
    indicators = [Indicator(own.row, own.column, own.value) for own in model.indicators]
    logic = Logic(indicators, sets, [own.column for own in model.semi_continuous])
    return ArraySource(model.variables, rows, model.objective, logic)


def _check_whole(path: PathLike, suffix: str, text: str) -> None:
    last_word = _LAST_WORD[suffix]
    if not re.search(rf"(?im)(^|\s){last_word}[ \t]*($|\\)", text[-_TAIL:]):
        if suffix == ".lp" and ";" in text and (mark := _LP_SOLVE.search(text)):
            raise UnsupportedError(
                f"Line {_line_at(text, mark.start())} of {path} is in lp_solve's LP format, and "
                "only CPLEX's is read. Convert it: lp_solve -parse model.lp -wfmps model.mps"
            )
        raise InputError(
            f"{path} stops at line {_line_at(text, len(text) - 1)} with no {last_word}, so it is "
            f"truncated or is not an {suffix} file. Write or download it again."
        )
    if places := [place for place in map(text.find, _CONTROLS) if place >= 0]:
        raise InputError(
            f"Line {_line_at(text, min(places))} of {path} holds a control character, so the file "
            "is damaged or is not text. Write or download it again."
        )


def _line_at(text: str, place: int) -> int:
    return text.count("\n", 0, place) + 1
