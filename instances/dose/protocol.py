"""A protocol file: one goal a line, as text or as the rows of a spreadsheet; or PortPy's JSON."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import takewhile

from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.words import listing
from cmp_pyomo.instances.dose.case import DoseCase
from cmp_pyomo.instances.dose.goals import METRIC, UNIT, Goal, is_goal, parse_goal, unit_named
from cmp_pyomo.instances.dose.portpy import is_json, read_criteria
from cmp_pyomo.io.files import PathLike
from cmp_pyomo.io.tables.blocks import note_skipped
from cmp_pyomo.io.tables.options import Line, TableOptions
from cmp_pyomo.io.tables.text import decoded, text_lines
from cmp_pyomo.io.tables.workbook import is_workbook, sheet_lines, table_bytes

_MAX_BYTES = 16 * 1024**2
_COMMENT = re.compile(r"(^|[\s,;])#.*")
_LIKE_A_GOAL = re.compile(rf"[<>≤≥⩽⩾≦≧]|(?<![a-z])(?:{METRIC})(?![a-z]).*\d", re.IGNORECASE)
_VERSION = re.compile(r"\b(?:v\d+(?:\.\d+)*|V\d\.\d+)\b(?! ?(?i:c?gy|%))")
"""In a title, v1.2 is no volume."""
_COMMA_IN_LIMIT = re.compile(r",\s*[<>=≤≥⩽⩾≦≧]+\s*,\s*\d+,\d")
_THOUSANDS = re.compile(r"(?<=\d)[\s'’](?=\d{3}\b)")
_A_UNIT = re.compile(rf"(?<![a-z])(?:{UNIT})(?![a-z])", re.IGNORECASE)
_IN_CENTIGRAY = re.compile(r"(?:^|[(\[]|\bin )cgy\b", re.IGNORECASE)
_NUMBERED = re.compile(r"prio|rank|order|weight|level|n[or]\b|id\b", re.IGNORECASE)
_HEADINGS = {
    "structure": "structure|organ|oar|roi|voi|contour|name",
    "metric": "metric|type|parameter|quantity|dvh",
    "sign": "sign|op|operator|relation|comparison|comparator|condition",
    "limit": "limit|value|threshold|goal|constraint|objective|dose",
}
"""How a header's name for each part of a goal may begin, in the order of a goal's parts."""


@dataclass(frozen=True)
class _Header:
    """A line that says which column holds which part of a goal."""

    names: list[str]
    parts: dict[str, list[int]]

    @classmethod
    def of(cls, names: list[str]) -> "_Header | None":
        parts = {
            part: [k for k, name in enumerate(names) if re.match(rf"(?i)({starts})s?\b", name)]
            for part, starts in _HEADINGS.items()
        }
        has_figures = any(map(str.isdigit, "".join(names)))
        return (
            cls(names, parts) if parts["structure"] and parts["limit"] and not has_figures else None
        )

    @property
    def units(self) -> set[str]:
        """Those that stand over the limits, as in `Limit (cGy)`."""
        headings = " ".join(self.names[k] for k in self.parts["limit"])
        return set(map(unit_named, _A_UNIT.findall(headings)))

    def fits(self, cells: list[str]) -> bool:
        """Whether no cell has slipped a column, as the decimals of 47,5 would in a CSV."""
        after = self.parts["limit"][-1] + 1
        if any(cells[len(self.names) :]):
            return False
        is_figure = after < len(cells) and cells[after].isdecimal()
        return not is_figure or _NUMBERED.match(self.names[after]) is not None

    def columns(self, cells: list[str]) -> list[int]:
        """Those that make this row's goal, in its order. A unit is known by its form."""
        named = [k for own in self.parts.values() for k in own if k < len(cells)]
        units = [k for k, cell in enumerate(cells) if _A_UNIT.fullmatch(cell) and k not in named]
        return named + units


def read_protocol(
    path: PathLike, case: DoseCase, targets: Mapping[str, float], notes: list[str]
) -> tuple[DoseCase, list[Goal]]:
    """The case, with any structures that the file defines, and the goals in their order."""
    where, content = str(path), table_bytes(path, _MAX_BYTES)
    if not is_workbook(content):
        encoding: list[str] = []
        if is_json(text := decoded(content, where, None, encoding).lstrip("\ufeff")):
            notes += encoding
            return read_criteria(text, where, case, targets, notes)
    return case, _goals(_lines(content, where, notes), where, case, targets, notes)


def _goals(
    lines: list[Line], path: str, case: DoseCase, targets: Mapping[str, float], notes: list[str]
) -> list[Goal]:
    """A title or a header may stand above the first."""
    above = _above(lines)
    headers = {line.number: own for line in above if (own := _Header.of(line.cells))}
    header = headers[max(headers)] if headers else None
    units = header.units if header else set()
    if any(_IN_CENTIGRAY.search(cell) for line in above for cell in line.cells):
        units.add("cGy")
    titles = [line for line in above if line.number not in headers]
    note_skipped([line for line in titles if _may_be_a_limit(line, case)], path, notes)
    goals, unread = [], set[str]()
    for number, cells in lines[len(above) :]:
        if header and cells == header.names:
            continue
        try:
            goals.append(parse_goal(_goal_text(cells, header, unread), case, targets, units))
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    if not goals:
        raise InputError(f"{path} has no goal. Write one on each line, like Cord:Dmax<=45.")
    if unread:
        notes.append(
            f"{path}: the goals rank in the order of its lines. "
            f"These columns were not read: {listing(sorted(unread))}."
        )
    return goals


def _goal_text(cells: list[str], header: _Header | None, unread: set[str]) -> str:
    """From the columns that the header names, or else from the whole line."""
    if header and header.fits(cells):
        columns = header.columns(cells)
        text = _joined(
            [_ungrouped(cells[k]) if k in header.parts["limit"] else cells[k] for k in columns]
        )
        if is_goal(text):
            others = (k for k, cell in enumerate(cells) if cell and k not in columns)
            unread.update(header.names[k] or f"column {k + 1}" for k in others)
            return text
    text = _joined(cells)
    if is_goal(text) and _COMMA_IN_LIMIT.search(text):
        raise InputError(
            "the comma in the limit may part two columns. Write a decimal point, and keep only "
            "the structure, metric, sign, limit and unit."
        )
    return text


def _ungrouped(cell: str) -> str:
    return _THOUSANDS.sub("", cell)


def _joined(cells: list[str]) -> str:
    """A cell that is shown as a percentage may have % beside it too."""
    text = " ".join(" ".join(cells).replace('"', "").split())
    return text.replace("% %", "%").strip(",;| ")


def _above(lines: list[Line]) -> list[Line]:
    """The titles and headers."""
    return list(takewhile(lambda line: not _is_like_a_goal(line), lines))


def _is_like_a_goal(line: Line) -> bool:
    if _Header.of(line.cells):
        return False  # Such as `Structure, Sign (<= or >=), Limit`.
    return _LIKE_A_GOAL.search(_VERSION.sub("", _joined(line.cells))) is not None


def _may_be_a_limit(line: Line, case: DoseCase) -> bool:
    text = _joined(line.cells).casefold()
    return any(name.casefold() in text for name in case.structures) and bool(re.search(r"\d", text))


def _lines(content: bytes, where: str, notes: list[str]) -> list[Line]:
    if not is_workbook(content):
        return _text_lines(content, where, notes)
    found = sheet_lines(content, where, None, notes, percents=True)
    sheets = {name: _meant(lines) for name, lines in found.items()}
    sheets = {name: own for name, own in sheets.items() if any(map(_is_like_a_goal, own))}
    # Beside a sheet of goals, one of remarks may have a < in it too.
    sheets = {name: own for name, own in sheets.items() if _has_a_goal(own)} or sheets
    if len(sheets) > 1:
        raise InputError(f"{where} has goals on the sheets {listing(sheets)}. Keep one of them.")
    return next(iter(sheets.values()), [])


def _has_a_goal(lines: list[Line]) -> bool:
    return any(_Header.of(cells) or is_goal(_joined(cells)) for _, cells in lines)


def _text_lines(content: bytes, where: str, notes: list[str]) -> list[Line]:
    """A goal's parts are told apart by their form, so only a header gives the separator."""
    unquoted = content if b"\0" in content else content.replace(b'"', b"")
    lines = _meant(text_lines(unquoted, where, TableOptions(separator="tab"), notes))
    for line in lines:
        for separator in ";|,\t":
            names = [cell.strip(' "') for cell in "\t".join(line.cells).split(separator)]
            if _Header.of(names):
                return _meant(text_lines(content, where, TableOptions(separator=separator), []))
        if _is_like_a_goal(line):
            break
    return lines


def _meant(lines: list[Line]) -> list[Line]:
    """Without comments, blank lines and rules."""
    kept = (Line(number, _uncommented(cells)) for number, cells in lines)
    return [line for line in kept if any(map(str.isalnum, "".join(line.cells)))]


def _uncommented(cells: list[str]) -> list[str]:
    for k, cell in enumerate(cells):
        if comment := _COMMENT.search(cell):
            return [*cells[:k], cell[: comment.start()].strip()]
    return cells
