"""The matrices in a MATPOWER case file. The file is parsed, and never run."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.io.files import PathLike, read_bytes
from cmp_pyomo.io.model_files.text import decoded

REQUIRED = ("baseMVA", "bus", "gen", "branch", "gencost")
FIELDS = (*REQUIRED, "dcline", "dclinecost")
"""Those that a DC dispatch needs. Any other field may hold anything."""
LARGEST = 1e12
"""No figure of a real grid comes near this, and solvers refuse those not far above it."""
_MOST_BYTES = 512 * 1024**2
"""Ten times the largest public case."""
_TOKEN = re.compile(
    r"""(?P<comment>[%#].*)|(?P<more>\.\.\..*)"""
    r"""|(?P<text>(?<![\w\])}.'])'(?:[^']|'')*+'|"[^"]*+")"""
    r"""|(?P<open>[\[{(])|(?P<close>[\]})])|(?P<stop>;)"""
)
_NUMBER = re.compile(r"[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:[ed][-+]?\d++)?|inf|nan)", re.I | re.A)
_ASSIGNMENT = re.compile(r"\s*(?:(\w+)\.)?(\w+)([^=]*)=(.*)", re.DOTALL)
_HARMLESS = re.compile(r"\s*(function\b.*|end|endfunction|return|define_constants)\s*")
_REMEDY = "Load the case in MATPOWER or Octave, and write it out with savecase."

Piece = tuple[int, str]
"""A line's number, and its text up to a semicolon or its end: in a matrix, one row."""


@dataclass(frozen=True, eq=False)
class Table:
    """One matrix, with a way to point at each of its rows."""

    name: str
    source: str
    values: Vector
    lines: list[int] | None = None

    def __len__(self) -> int:
        return len(self.values)

    def place(self, row: int) -> str:
        if self.lines is None:
            return f"Row {row + 1} of {self.name}"
        return f"Line {self.lines[row]} of {self.source} ({self.name}, row {row + 1})"

    def refuse(self, bad: Mask, cause: str, *figures: Vector) -> None:
        """Raise for the first `bad` row. Its `figures` fill the braces in `cause`."""
        for row in np.flatnonzero(bad)[:1]:
            filled = cause.format(*(f"{figure[row]:.10g}" for figure in figures))
            raise InputError(f"{self.place(row)}: {filled}")


def read_tables(path: PathLike) -> dict[str, Table]:
    """Those of FIELDS that the file sets. Code that could change them is refused."""
    tables, name = {}, "mpc"
    for pieces in _statements(path, decoded(read_bytes(path, _MOST_BYTES))):
        number, head = pieces[0]
        if _HARMLESS.fullmatch(head):
            result = re.match(r"\s*function\s+(\w+)\s*=", head)
            name = result[1] if result else name
            continue
        found = _ASSIGNMENT.fullmatch(head)
        if found is None or (found[1] is None and found[2] == name) or _is_code(found):
            raise InputError(
                f"Line {number} of {path} is code, or not MATPOWER data: {head.strip()[:60]!r}. "
                f"A case is parsed and never run. {_REMEDY}"
            )
        if found[2] in FIELDS and found[1] in (None, name):
            tables[found[2]] = _table(found[2], str(path), [(number, found[4]), *pieces[1:]])
    return tables


def _is_code(assignment: re.Match[str]) -> bool:
    """An assignment to a part of a needed matrix, or a keyword such as `for` or `if`."""
    partial = bool(assignment[3].strip())
    return partial and (assignment[1] is None or assignment[2] in FIELDS)


def _statements(path: PathLike, text: str) -> Iterator[list[Piece]]:
    pieces: list[Piece] = []
    opened: list[int] = []
    for number, line in _lines(text):
        start = 0
        for token in _TOKEN.finditer(line + ";"):
            if token.lastgroup == "open":
                opened.append(number)
            elif token.lastgroup == "close":
                if not opened:
                    raise InputError(
                        f"Line {number} of {path} closes a bracket that was not opened. "
                        "Check that it is a whole MATPOWER case."
                    )
                opened.pop()
            elif token.lastgroup == "stop":
                piece, start = line[start : token.start()], token.end()
                pieces += [(number, piece)] if piece.strip() else []
                if pieces and not opened:
                    yield pieces
                    pieces = []
    if opened:
        raise InputError(
            f"Line {opened[0]} of {path} opens a bracket that is never closed, so the file is "
            "truncated or damaged. Get it again."
        )


def _lines(text: str) -> Iterator[Piece]:
    """Without comments, with strings emptied, and with continued lines joined."""
    held: list[str] = []
    depth = 0
    for number, line in enumerate([*text.split("\n"), ""], start=1):
        if line.strip() in ("%{", "#{") or (depth and line.strip() in ("%}", "#}")):
            depth += 1 if "{" in line else -1
            continue
        if depth:
            continue
        kept, start, continued = [], 0, False
        for token in _TOKEN.finditer(line):
            if token.lastgroup in ("comment", "more", "text"):
                kept += [line[start : token.start()], "`" if token.lastgroup == "text" else " "]
                start, continued = token.end(), token.lastgroup == "more"
        held.append("".join([*kept, line[start:]]))
        if not continued:
            yield number - len(held) + 1, "".join(held)
            held = []


def _table(name: str, source: str, pieces: list[Piece]) -> Table:
    if pieces[0][1].lstrip().startswith("[") and pieces[-1][1].rstrip(" \t,").endswith("]"):
        pieces[0] = pieces[0][0], pieces[0][1].lstrip()[1:]
        pieces[-1] = pieces[-1][0], pieces[-1][1].rstrip(" \t,")[:-1]
    rows: list[list[float]] = []
    lines: list[int] = []
    for number, piece in pieces:
        words = piece.replace(",", " ").split()
        for word in words:
            if not _NUMBER.fullmatch(word):
                shown = "text" if "`" in word else repr(word[:40])
                raise InputError(
                    f"Line {number} of {source} has {shown} where {name} needs a number. "
                    f"A case is parsed and never run, so give the number itself. {_REMEDY}"
                )
        # A cost has as many columns as it needs, though MATLAB itself wants them padded.
        if words and rows and len(words) != len(rows[0]) and not name.endswith("cost"):
            raise InputError(
                f"Line {number} of {source} has {len(words)} numbers, and line {lines[0]} has "
                f"{len(rows[0])}. Give every row of {name} the same columns."
            )
        if words:
            rows.append([float(word.lower().replace("d", "e")) for word in words])
            lines.append(number)
    values = np.full((len(rows), max(map(len, rows), default=0)), np.nan)
    for k, row in enumerate(rows):
        values[k, : len(row)] = row
    return Table(name, source, values, lines)
