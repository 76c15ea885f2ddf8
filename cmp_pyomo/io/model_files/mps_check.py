"""A pass over an MPS file before HiGHS reads it, for what HiGHS misreads or cannot place."""

import re

from cmp_pyomo.core.errors import InputError, UnsupportedError
from cmp_pyomo.io.files import PathLike

_SECTIONS = {"ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "QUADOBJ", "QMATRIX", "ENDATA"}
_WITH_WORDS = {"NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "QSECTION"}
"""The sections whose first line may go on."""
_UNSUPPORTED = {"SOS", "SETS", "INDICATORS", "QCMATRIX", "CSECTION", "GENCONS", "PWLOBJ"}
_BOUNDS_WITH_VALUE = {"UP", "LO", "FX", "LI", "UI", "SC", "SI"}
_BOUNDS = {*_BOUNDS_WITH_VALUE, "FR", "MI", "PL", "BV"}
_MARKERS = {"'INTORG'", "'INTEND'"}
_SENSE = re.compile(r"(MIN|MAX)(IMI[SZ]E|IMUM)?", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?((\d++\.?\d*+|\.\d++)([ed][-+]?\d++)?|inf(inity)?)", re.I | re.A)


def checked_mps(path: PathLike, text: str) -> str:
    """The text, with its sense spelt so that HiGHS reads it. Its lines keep their numbers."""
    lines, section, marker = text.split("\n"), "", "'INTEND'"
    for k, line in enumerate(lines):
        words = line.split()
        if not words or line[0] == "*":
            continue
        first, fault = words[0].upper(), None
        opens = len(words) == 1 or (not line[0].isspace() and len(words) == 2)
        if section == "ENDATA":
            if first in _SECTIONS - {"ENDATA"}:
                fault = "opens a section after ENDATA, where it would be lost", "Move it up"
        elif first in _UNSUPPORTED and opens:
            raise UnsupportedError(
                f"Line {k + 1} of {path} opens the section {first}. A model file may hold linear "
                "rows, integer variables and a quadratic objective. Write this part with those."
            )
        elif (first in _SECTIONS and opens) or (first in _WITH_WORDS and (opens or not section)):
            section, words = first, words[1:]
        elif section == "COLUMNS" and "'MARKER'" in words:
            if words[-1] not in _MARKERS - {marker} or words[1:-1] != ["'MARKER'"]:
                fault = "is a marker out of turn", "Put 'INTORG' before integers, 'INTEND' after"
            marker = words[-1]
        else:
            fault = _fault(section, words, line)
        if section.startswith("OBJSENS") and words:
            # On one line, HiGHS takes "OBJSENSE MAXIMIZE" for a minimisation.
            lines[k] = f"{'OBJSENSE' if first == section else ''} {words[0][:3].upper()}"
            fault = None if _SENSE.fullmatch(words[0]) else ("has no sense", "Write MIN or MAX")
        elif first == section and section.startswith("OBJSENS"):
            lines[k] = "OBJSENSE"
        if fault:
            raise InputError(
                f"Line {k + 1} of {path} {fault[0]}: {line.strip()[:80]!r}. {fault[1]}."
            )
    return "\n".join(lines)


def _fault(section: str, words: list[str], line: str) -> tuple[str, str] | None:
    """What is wrong with a line of data, and the remedy."""
    if section in ("OBJNAME", "OBJSENSE", "OBJSENS"):
        return None
    if section in ("", "NAME"):
        return "comes before ROWS", "Begin a comment with *, and check that this is an MPS file"
    if len(words) == 1:
        return "is neither a known section nor a whole entry", "Check its spelling"
    if section == "ROWS":
        known = words[0] in ("N", "E", "L", "G")
        return None if known else ("is no row", "Give N, E, L or G, and then a name")
    fixed = not (line[:1] + line[3:4] + line[12:14] + line[22:24] + line[36:39]).strip()
    if not fixed and section == "COLUMNS" and len(words) not in (3, 5):
        return "is no entry", "Give a column, and one or two pairs of a row and a value"
    if section == "BOUNDS" and words[0] not in _BOUNDS:
        return "is no bound", "Begin it with UP, LO, FX, FR, MI, PL, BV, LI or UI"
    if section == "BOUNDS" and words[0] not in _BOUNDS_WITH_VALUE:
        return None
    # In the fixed format a name may hold spaces, and the first value has its own columns.
    first = words[2] if len(words) == 5 and section != "BOUNDS" else words[-1]
    if _is_number(words[-1]) and (_is_number(first) or _is_number(line[24:36].strip())):
        return None
    return "lacks a number", "Write each value with a decimal point, like 1.5"


def _is_number(word: str) -> bool:
    return _NUMBER.fullmatch(word) is not None
