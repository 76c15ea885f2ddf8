"""Reading .mps and .lp files."""

import re
from collections.abc import Sequence

from cmp_pyomo.core.collector import collector_paused
from cmp_pyomo.core.errors import InputError, UnsupportedError
from cmp_pyomo.frontends.array_source import ArraySource
from cmp_pyomo.io.files import PathLike
from cmp_pyomo.io.model_files.content import (
    Indicator,
    ModelFile,
    QuadraticRow,
    SemiContinuous,
    SpecialOrderedSet,
)
from cmp_pyomo.io.model_files.draft import quoted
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


def as_source(path: PathLike, model: ModelFile) -> ArraySource:
    """Refuses a model with parts that no method solves, and names the first of each kind."""
    kinds: dict[str, Sequence[SpecialOrderedSet | Indicator | SemiContinuous | QuadraticRow]] = {
        "the SOS": model.sos,
        "the indicator row": model.indicators,
        "the semi-continuous variable": model.semi_continuous,
        "the quadratic row": model.quadratic_rows,
    }
    found = [
        f"{kind} {quoted(own[0].name)} on line {own[0].line}"
        + (f" (and {len(own) - 1:,} more)" if len(own) > 1 else "")
        for kind, own in kinds.items()
        if own
    ]
    if found:
        raise UnsupportedError(
            f"{path} has {', '.join(found)}. From a file, only linear rows, integer variables and "
            "a quadratic objective can be solved. Write the rest with those, or use Pyomo."
        )
    return ArraySource(model.variables, model.rows, model.objective)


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
