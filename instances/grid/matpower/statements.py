"""MATLAB text as statements, without comments and with the line of each part."""

import re
from collections.abc import Iterator

from cmp_pyomo.core.errors import InputError
from cmp_pyomo.io.files import PathLike

TEXT = "`"
"""Stands for a string. A single digit, such as a version, is kept after it."""
_TOKEN = re.compile(
    r"""(?P<comment>[%#].*)|(?P<more>\.\.\..*)"""
    r"""|(?P<text>(?<![\w\])}.'])'(?:[^']|'')*+'|"[^"]*+")"""
    r"""|(?P<open>[\[{(])|(?P<close>[\]})])|(?P<stop>[;,])"""
)
_MORE_THAN_CODE = re.compile(r"""[%#'"]|\.\.\.""")
_MORE_THAN_ROWS = re.compile(r"[][{}()]")
"""Nearly all of a case's lines have none of these, and need no tokens."""

Piece = tuple[int, str]
"""A line's number, and its text up to a semicolon or its end: in a matrix, one row."""


def statements(path: PathLike, text: str) -> Iterator[list[Piece]]:
    pieces: list[Piece] = []
    opened: list[int] = []
    for number, line in _lines(text):
        if opened and not _MORE_THAN_ROWS.search(line):
            pieces += [(number, row) for row in line.split(";") if row.strip()]
            continue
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
            elif token.lastgroup == "stop" and not (opened and token[0] == ","):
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
    """Without comments, with a stand-in for each string, and with continued lines joined."""
    held: list[str] = []
    depth = 0
    for number, line in enumerate([*text.split("\n"), ""], start=1):
        if line.strip() in ("%{", "#{") or (depth and line.strip() in ("%}", "#}")):
            depth += 1 if "{" in line else -1
            continue
        if depth:
            continue
        if not held and not _MORE_THAN_CODE.search(line):
            yield number, line
            continue
        kept, start, continued = [], 0, False
        for token in _TOKEN.finditer(line):
            if token.lastgroup in ("comment", "more", "text"):
                kept += [line[start : token.start()], _stand_in(token)]
                start, continued = token.end(), token.lastgroup == "more"
        held.append("".join([*kept, line[start:]]))
        if not continued:
            yield number - len(held) + 1, "".join(held)
            held = []


def _stand_in(token: re.Match[str]) -> str:
    if token.lastgroup != "text":
        return " "
    content = token[0][1:-1]
    return TEXT + content if len(content) == 1 and content.isdecimal() else TEXT
