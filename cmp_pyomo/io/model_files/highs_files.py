"""HiGHS as a parser of model files. What it says of a file is traced to a line."""

import re
import tempfile
import warnings
from bisect import bisect_left
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import highspy
import numpy as np

from cmp_pyomo.core.errors import InputError
from cmp_pyomo.io.files import PathLike

LAST_WORD = {".mps": "ENDATA", ".lp": "End"}
_NOTE = re.compile(r"^(WARNING|ERROR): *(.*(?:\n *-->.*)?)", re.MULTILINE)
_LOSES_DATA = re.compile(r"ignored|not defined|duplicate|same name", re.IGNORECASE)
"""HiGHS reads on after these warnings, though the model is then not the one in the file."""
_LONGEST_NOTE = 200
_SMALLEST_ENTRY = 1e-12
"""HiGHS drops smaller coefficients. This is the least that it can be told to keep."""


def quiet_highs() -> Any:
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("log_to_console", False)
    highs.setOptionValue("small_matrix_value", _SMALLEST_ENTRY)
    return highs


def parsed(path: PathLike, text: str, suffix: str) -> Any:
    """The HighsModel in `text`, which is the content of `path`."""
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


def _load(text: str, suffix: str) -> tuple[Any, str | None, list[str]]:
    """HiGHS with the model, why it refused it if it did, and all that it noted."""
    highs = quiet_highs()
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
        return _load("\n".join([*lines[:count], LAST_WORD[suffix], ""]), suffix)[1] == cause

    if not placed.startswith("Line "):  # Then find the shortest start that fails in the same way.
        placed = f"Line {bisect_left(range(len(lines)), True, lo=1, key=fails)} of {placed}"
    return InputError(
        f"{placed}. Check its syntax. It may hold linear rows, integer variables and a quadratic "
        "objective."
    )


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
        if quoted.issubset(line.split()):
            found.append(number)
        if len(found) == wanted:
            break
    place = f"Line {found[-1]} of {path}" if found else path
    return f"{place}: {note.rstrip('.')[:_LONGEST_NOTE]}"
