"""A protocol file: one goal a line, as text or as the rows of a spreadsheet."""

import re
from collections.abc import Mapping

from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.words import listing
from cmp_pyomo.instances.dose.case import DoseCase
from cmp_pyomo.instances.dose.goals import METRIC, Goal, is_goal, parse_goal
from cmp_pyomo.io.files import PathLike, read_bytes
from cmp_pyomo.io.table_options import Line, TableOptions
from cmp_pyomo.io.table_text import text_lines
from cmp_pyomo.io.table_workbook import sheet_lines, unzipped

_MAX_BYTES = 16 * 1024**2
_ZIP = b"PK\x03\x04"
_COMMENT = re.compile(r"(^|[\s,;])#.*")
_LIKE_A_GOAL = re.compile(rf"[<>≤≥]|(?<![a-z])(?:{METRIC})(?![a-z]).*\d", re.IGNORECASE)


def read_protocol(
    path: PathLike, case: DoseCase, targets: Mapping[str, float], notes: list[str]
) -> list[Goal]:
    """The goals in the file's order. A title or a header may stand above the first."""
    goals: list[Goal] = []
    for number, cells in _lines(path, notes):
        text = _COMMENT.sub("", " ".join(cells).replace('"', "")).strip().strip(",;| ")
        text = re.sub(r"[^\S ]", " ", text)
        if not text or not (goals or _LIKE_A_GOAL.search(text)):
            continue
        if is_goal(text) and re.search(r",\s*[<>=≤≥]+\s*,\s*\d+,\d", text):
            raise InputError(
                f"{path}, line {number}: the comma in the limit may part two columns. "
                "Write a decimal point, and keep only the structure, metric, sign, limit and unit."
            )
        try:
            goals.append(parse_goal(text, case, targets))
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    if not goals:
        raise InputError(f"{path} has no goal. Write one on each line, like Cord:Dmax<=45.")
    return goals


def _lines(path: PathLike, notes: list[str]) -> list[Line]:
    where, content = str(path), read_bytes(path, _MAX_BYTES)
    if content.startswith(_ZIP):
        content = unzipped(content, where)
    if not content.startswith(_ZIP):
        # A goal's parts are told apart by their form, so the separator need not be guessed.
        unquoted = content if b"\0" in content else content.replace(b'"', b"")
        return text_lines(unquoted, where, TableOptions(separator="tab"), notes)
    sheets = {
        name: lines
        for name, lines in sheet_lines(content, where, None, notes).items()
        if any(is_goal(" ".join(line.cells)) for line in lines)
    }
    if len(sheets) > 1:
        raise InputError(f"{where} has goals on the sheets {listing(sheets)}. Keep one of them.")
    return next(iter(sheets.values()), [])
