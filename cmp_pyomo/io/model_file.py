"""Reading .mps and .lp files, through HiGHS."""

import re
import tempfile
import warnings
from bisect import bisect_left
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
from cmp_pyomo.io.model_text import decoded
from cmp_pyomo.io.mps_check import checked_mps

_LAST_WORD = {".mps": "ENDATA", ".lp": "End"}
_NOTE = re.compile(r"^(WARNING|ERROR): *(.*(?:\n *-->.*)?)", re.MULTILINE)
_LOSES_DATA = re.compile(r"ignored|not defined|duplicate|same name", re.IGNORECASE)
"""HiGHS reads on after these warnings, though the model is then not the one in the file."""


def read_model_file(path: PathLike) -> ArraySource:
    suffix = plain_suffix(path)
    if suffix not in _LAST_WORD:
        raise InputError(
            f"Cannot tell the format of {path}. Give a .mps or .lp file (or .gz or .bz2 of one), "
            "or a Pyomo model as a .py file."
        )
    text = decoded(read_bytes(path))
    if not re.search(rf"(?im)(^|\s){_LAST_WORD[suffix]}[ \t]*($|\\)", text[-100_000:]):
        raise InputError(
            f"{path} stops at line {len(text.splitlines())} with no {_LAST_WORD[suffix]}, so it is "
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


def _load(text: str, suffix: str) -> tuple[Any, str | None, list[str]]:
    """HiGHS with the model, why it refused it if it did, and all that it noted."""
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("log_to_console", False)
    highs.setOptionValue("small_matrix_value", 1e-12)
    highs.setOptionValue("large_matrix_value", np.inf)  # Refused later, by the row's name.
    with tempfile.TemporaryDirectory() as folder:
        copy, log = Path(folder) / f"model{suffix}", Path(folder) / "log"
        copy.write_text(text, encoding="utf-8", newline="\n")
        # A callback would fail on a message that HiGHS has cut in the middle of a character.
        highs.setOptionValue("log_file", str(log))
        refused = highs.readModel(str(copy)) == highspy.HighsStatus.kError
        highs.setOptionValue("log_file", "")
        said = log.read_text("utf-8", errors="replace").replace(str(copy), "")
    found = sorted(_NOTE.findall(said), key=lambda note: note[0] != "ERROR")
    notes = [" ".join(words.split()) for _, words in found]
    return highs, [*notes, "it is not valid"][0] if refused else None, notes


def _refusal(path: PathLike, text: str, suffix: str, cause: str) -> InputError:
    placed, lines = _placed(path, text, cause), text.split("\n")

    def fails(count: int) -> bool:
        return _load("\n".join([*lines[:count], _LAST_WORD[suffix], ""]), suffix)[1] == cause

    if not placed.startswith("Line "):  # Then find the shortest start that fails in the same way.
        placed = f"Line {bisect_left(range(len(lines)), True, lo=1, key=fails)} of {placed}"
    return InputError(
        f"{placed}. Check its syntax. It may hold linear rows, integer variables and a quadratic "
        "objective."
    )


def _parse(path: PathLike, text: str, suffix: str) -> Any:
    highs, cause, notes = _load(text, suffix)
    if cause is not None:
        raise _refusal(path, text, suffix, cause)
    losses = [words for words in notes if _LOSES_DATA.search(words)]
    for words in losses:
        if "constant" in words and suffix == ".lp":
            cause = _placed(path, text, words).replace("is ignored", "would be lost")
            raise InputError(f"{cause}. Move it to the right-hand side.")
    if losses:
        warnings.warn(_summary(path, text, losses), stacklevel=4)
    return highs.getModel()


def _summary(path: PathLike, text: str, losses: Sequence[str]) -> str:
    """One warning for them all: the first, and HiGHS's own totals for each section."""
    totals = [re.findall(r"(?<!\S)\d+", words) for words in losses if "section: ignored" in words]
    count = max(sum(int(total) for own in totals for total in own), len(losses) - len(totals))
    more = f" In all, {count:,} repeated or undefined entries were ignored." if count > 1 else ""
    return f"{_placed(path, text, losses[0])}.{more} Check that the model is as you meant it."


def _placed(path: PathLike, text: str, note: str) -> str:
    """HiGHS's `note`, with its line: the one that it gives, or else one with what it quotes."""
    if given := re.search(r" --> :(\d+):", note):
        return f"Line {given[1]} of {path}: {note[: given.start()]}"
    quoted = {
        word for part in re.findall(r'"([^"]*)"|\((\S+)\)', note) for word in " ".join(part).split()
    }
    named = re.search(r"\b(ROWS|COLUMNS|RHS|RANGES|BOUNDS)\b", note)
    opening = named and re.search(rf"(?im)^[ \t]*{named[1]}[ \t]*$", text)
    first = text.count("\n", 0, opening.start()) if opening else 0
    found: list[int] = []
    wanted = 2 if re.search("duplicate|same name", note) else 1
    for number, line in enumerate(text.split("\n")[first:] if quoted else (), start=first + 1):
        if quoted.issubset(line.split()) and len(found := [*found, number]) == wanted:
            break
    return f"{f'Line {found[-1]} of ' if found else ''}{path}: {note.rstrip('.')[:200]}"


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
