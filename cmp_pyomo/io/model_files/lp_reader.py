"""The LP format of CPLEX, with what Gurobi, SCIP, GLPK, PuLP, Pyomo and linopy make of it."""

import math
import re
from array import array
from collections.abc import Callable
from itertools import islice

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Matrix, Vector
from cmp_pyomo.io.files import PathLike
from cmp_pyomo.io.model_files.content import (
    Indicator,
    ModelFile,
    SemiContinuous,
    SpecialOrderedSet,
)
from cmp_pyomo.io.model_files.dialects import Tool, written_by
from cmp_pyomo.io.model_files.draft import CONSTANT, OBJECTIVE, Draft
from cmp_pyomo.io.model_files.lp_expressions import Expressions
from cmp_pyomo.io.model_files.lp_sections import Sections
from cmp_pyomo.io.model_files.lp_tokens import (
    COMPARISONS,
    FILE_END,
    INFINITE,
    Tokens,
    without_comments,
)
from cmp_pyomo.io.model_files.words import LINE_END

_GLPK_CONSTANT = re.compile(r"^\\\* constant term = (-?\d+\.?\d*(e[-+]\d\d)?) \*\\$", re.MULTILINE)
_TURNED = {"<": ">", ">": "<", "=": "="}
_SET_START = re.compile(r"((?P<name>[^:]*):)?[Ss](?P<order>[12])::")
_NUMBER_LENGTH = 40
"""No tool writes a longer number."""
_LOOKAHEAD = 1000
"""A second row on one line shows its comparison within so many words."""


def parse_lp(path: PathLike, text: str) -> ModelFile:
    draft = Draft(path, written_by(text))
    if draft.tool is Tool.GLPK and (constant := _GLPK_CONSTANT.search(text)):
        draft.constant = float(constant[1])
    text = without_comments(text)
    if draft.tool in (Tool.GUROBI, Tool.OURS) and CONSTANT in text:
        text = _without_constant_column(text)
    return _Parser(Tokens(text, draft)).parse()


def _without_constant_column(text: str) -> str:
    """`+ 5 Constant` becomes `+ 5`, if that column occurs nowhere else but in `Constant = 1`."""
    uses = list(islice(re.finditer(rf" {CONSTANT}(?!\S)( = 1$)?", text, re.MULTILINE), 3))
    if len(uses) != 2 or not uses[1][1] or uses[0].end() > text.find("\nSubject To"):
        return text
    cost, bound = uses
    one = "" if re.search(r" [\d.][\d.e+-]*\Z", text[: cost.start()][-_NUMBER_LENGTH:]) else " 1"
    return text[: cost.start()] + one + text[cost.end() : bound.start()] + text[bound.end() :]


class _Parser:
    def __init__(self, tokens: Tokens) -> None:
        self.tokens, self.draft, self.sections = tokens, tokens.draft, Sections(tokens)
        self.sums = Expressions(tokens, self.sections)
        self.ends = array("q", [0, 0])
        """Where the terms of each sum end. The objective is the first."""
        self.statements: dict[str, Callable[[], None]] = {
            **dict.fromkeys(("rows", "lazy", "cuts"), self._row),
            "bounds": self._bound,
            "generals": lambda: self.draft.integer.add(tokens.column()),
            "binaries": lambda: self.draft.binary.add(tokens.column()),
            "semis": self._semi_continuous,
            "sos": self._set,
        }

    def parse(self) -> ModelFile:
        tokens, draft = self.tokens, self.draft
        section = self.sections.open()
        if section is None:
            raise tokens.error("Minimize or Maximize", "Begin a comment with \\")
        if section in ("minimize", "maximize"):
            draft.maximise = section == "maximize"
            self._objective()
            section = self._next_section()
        while section != "end":
            self._section(section)
            section = self._next_section()
        if tokens.word() != FILE_END:
            message = "comes after End, so it is ignored with all that follows"
            draft.warn("lines after the end", tokens.line, message)
        return draft.finished(*self._matrix(), negative_upper_frees=False)

    def _next_section(self) -> str:
        if (section := self.sections.open()) is not None:
            return section
        if self.tokens.word() == FILE_END:
            raise self.tokens.error("End", "It may be truncated. Write or download it again")
        raise self.tokens.error("+, - or Subject To")

    def _section(self, section: str) -> None:
        tokens = self.tokens
        if section not in self.statements:
            second = section in ("minimize", "maximize")
            raise self.draft.unsupported(tokens.line, "a later objective" if second else section)
        if section == "cuts":
            self.draft.warn_of_user_cuts(tokens.line)
        if section == "lazy" and tokens.ahead(2) in (["1"], ["2"], ["3"]):
            tokens.take()  # Gurobi's level of laziness.
        statement, at_end = self.statements[section], self.sections.at_end
        while not at_end():
            statement()

    def _label(self) -> str:
        tokens = self.tokens
        return tokens.stack.pop()[:-1] if tokens.peek()[-1] == ":" else ""

    def _objective(self) -> None:
        tokens = self.tokens
        if tokens.word().lower() == "multi-objectives":
            raise self.draft.unsupported(tokens.line, "several objectives")
        if not self.sections.at_end():
            self._label()
        if not self.sections.at_end():
            self.sums.read()
        self.draft.constant += self.sums.constant
        self.draft.products[OBJECTIVE] = self.sums.products
        self.ends[1] = len(self.sums.values)

    def _row(self) -> None:
        """`sum <= number`, `number <= sum <= number`, or `binary = 1 ->` and one of those."""
        tokens, sums, draft = self.tokens, self.sums, self.draft
        if sums.bulk.rows(self.ends):
            return
        line, name = tokens.line, self._label()
        lower, upper = self._limits()
        if tokens.stack[-1] != LINE_END:
            if tokens.peek() == "<->":
                raise draft.unsupported(line, "an indicator that holds both ways (<->)")
            if tokens.peek() == "->":
                self._indicator(name, line, lower, upper)
                lower, upper = self._limits()
            self._check_rest_of_line()
        if sums.products:
            draft.products[len(draft.row_names)] = sums.products
        draft.add_row(name, line, lower, upper)
        self.ends.append(len(sums.values))

    def _limits(self) -> tuple[float, float]:
        """Reads a row's sum, and returns the ends within which its terms must lie."""
        tokens, sums = self.tokens, self.sums
        start, left = len(sums.values), None
        if tokens.word().lower() in ("-inf", "-infinity"):
            left = tokens.number()
        else:
            sums.read()
        side = tokens.comparison()
        if left is None and len(sums.values) == start and not sums.products and self._is_range():
            left = sums.constant
        if left is not None:
            sums.read()
            if side == "=" or COMPARISONS.get(tokens.peek()) != side:
                raise tokens.error("the second end of a range", "Write 1 <= x + y <= 2, or x >= 1")
            tokens.take()
        right = tokens.number() - sums.constant
        if left is not None:
            left -= sums.constant
            return (left, right) if side == "<" else (right, left)
        return -math.inf if side == "<" else right, math.inf if side == ">" else right

    def _is_range(self) -> bool:
        """After a comparison with only a number before it. `0 >= -1` is a row with no terms."""
        self.tokens.word()
        return not re.fullmatch(
            r"[-+]?([\d.]+(e[-+]?\d+)?|inf(inity)?)", "".join(self.tokens.ahead(3)), re.I
        )

    def _check_rest_of_line(self) -> None:
        """Else the `+ y` of `x >= 2 + y` would be taken for the start of the next row."""
        rest = self.tokens.ahead(_LOOKAHEAD)
        if rest and not re.search("[:<>=]", "".join(rest)) and not self.sections.at_end():
            raise self.tokens.error(
                "the row's end", "Put variables on the left, and one number on the right"
            )

    def _indicator(self, name: str, line: int, lower: float, upper: float) -> None:
        """What was read as a row is the condition before the arrow."""
        sums = self.sums
        if sums.values[self.ends[-1] :].tolist() != [1] or lower != upper or lower not in (0, 1):
            raise self.draft.error(line, "has no condition before ->. Write it as in b = 1 ->")
        self.tokens.take()
        sums.values.pop()
        row = len(self.draft.row_names)
        self.draft.indicators.append(Indicator(name, line, row, sums.columns.pop(), int(lower)))

    def _bound(self) -> None:
        """`x free`, `x <= 2`, `1 <= x` or `1 <= x <= 2`, with any comparisons."""
        tokens, draft = self.tokens, self.draft
        if self.sums.bulk.bounds():
            return
        line, word, limits = tokens.line, tokens.word(), []
        if word not in draft.columns and (
            word[0] in "+-" or word.lower() in INFINITE or not tokens.is_name(tokens.peek())
        ):
            limits.append((tokens.number(), _TURNED[tokens.comparison()]))
        column = tokens.column()
        if not limits and tokens.word().lower() == "free":
            tokens.take()
            limits = [(-math.inf, ">"), (math.inf, "<")]
        elif not limits or tokens.word()[0] in "<>=":
            side = tokens.comparison()
            limits.append((tokens.number(), side))
        for value, side in limits:
            if side != "<":
                draft.lower[column] = value
            if side != ">":
                draft.upper[column] = value
        draft.bound_lines[column] = line

    def _semi_continuous(self) -> None:
        name, line, column = self.tokens.peek(), self.tokens.line, self.tokens.column()
        self.draft.semi_continuous[column] = SemiContinuous(name, line, column)

    def _set(self) -> None:
        """As in `name: S2:: x:1 y:2`."""
        tokens, line = self.tokens, self.tokens.line
        label = "" if _SET_START.match(tokens.word()) else self._label()
        if not (start := _SET_START.match(tokens.word())):
            raise tokens.error("S1:: or S2::")
        name = label or start["name"] or f"sos[{len(self.draft.sos)}]"
        tokens.stack[-1:] = filter(None, [tokens.word()[start.end() :]])
        members = {}
        while not self.sections.at_end() and not self._set_begins():
            tokens.split_word()
            if not tokens.word().endswith(":") or not tokens.is_name(tokens.word()[:-1] or ":"):
                raise tokens.error("a variable and its weight, as in x:1,")
            column = self.draft.column(self._label())
            members[column] = tokens.number()
        columns, weights = tuple(members), tuple(members.values())
        self.draft.sos.append(SpecialOrderedSet(name, line, int(start["order"]), columns, weights))

    def _set_begins(self) -> bool:
        return bool(_SET_START.match("".join(self.tokens.ahead(2))))

    def _matrix(self) -> tuple[Vector, Matrix]:
        """The costs, and the rows. Terms of one variable in one sum add up."""
        draft, parts = self.draft, (self.sums.values, self.sums.columns, self.ends)
        shape = len(self.ends) - 1, len(draft.columns)
        whole = sp.csr_array(tuple(map(np.asarray, parts)), shape=shape)
        whole.sum_duplicates()
        return whole[[0]].toarray()[0], whole[1:]
