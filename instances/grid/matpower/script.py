"""Following a case file's statements: assignments, `if`, `return` and MATPOWER's constants."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from cmp_pyomo.core.errors import InputError
from cmp_pyomo.instances.grid.matpower.constants import DCLINE, OUTPUTS
from cmp_pyomo.instances.grid.matpower.expressions import NAME
from cmp_pyomo.instances.grid.matpower.operations import scalar
from cmp_pyomo.instances.grid.matpower.statements import TEXT, Piece
from cmp_pyomo.instances.grid.matpower.workspace import REMEDY, Workspace

_KEYWORD = re.compile(r"\s*([a-z_]+)\b(?!\.)(.*)", re.DOTALL)
_LOOPS = ("for", "parfor", "while", "switch", "try")
_ENDS = ("end", "endif", "endfunction", "endfor", "endwhile", "endswitch", "end_try_catch")
_SHOWING = ("disp", "fprintf", "warning", "clc", "format")
"""Statements that change no variable."""
_EVALUATING = re.compile(r"\b(eval[ci]?n?|assignin)\s*\(")
"""Calls that can change any variable, even from the right side of an assignment."""
_EQUALS = re.compile(r"(?<![=~<>!])=(?!=)")
_TARGET = re.compile(rf"({NAME})\s*([-+*/({{].*)?", re.ASCII | re.DOTALL)


@dataclass
class _Branch:
    """An open `if`, or a loop within a part that is skipped."""

    line: int
    active: bool
    settled: bool
    """Whether no later `elseif` or `else` can be taken."""


@dataclass
class Script:
    workspace: Workspace
    outputs: list[str] = field(default_factory=list)
    """What the file's function returns."""
    is_version_1: bool = False
    _branches: list[_Branch] = field(default_factory=list)

    @property
    def case(self) -> str:
        """The name of the struct."""
        return self.outputs[0] if self.outputs else "mpc"

    def follow(self, statements: Iterable[list[Piece]]) -> None:
        for count, pieces in enumerate(statements):
            number, head = pieces[0]
            found = _KEYWORD.fullmatch(head)
            word, rest = (found[1], found[2].strip()) if found else ("", "")
            if word == "function" and not count:
                self.outputs = re.findall(r"\w+", rest.rpartition("=")[0])
            elif self._steers(word, rest, number) or not self._is_active:
                continue
            elif word in ("return", "function", *_ENDS):  # A further function is not the case's.
                return
            elif word == "define_constants":
                for constants in OUTPUTS.values():
                    self._define(constants, number)
            elif word in _LOOPS or any(_EVALUATING.search(piece) for _, piece in pieces):
                raise self._refusal(pieces)
            elif word not in _SHOWING or _EQUALS.search(head):
                self._assign(pieces)
        for branch in self._branches:
            raise InputError(
                f"Line {branch.line} of {self.workspace.source} has an `if` with no `end`, so the "
                "file is truncated or damaged. Get it again."
            )

    @property
    def _is_active(self) -> bool:
        return not self._branches or self._branches[-1].active

    def _steers(self, word: str, rest: str, number: int) -> bool:
        """Whether the statement opens, turns or closes a branch."""
        if word == "if" or (word in _LOOPS and not self._is_active):
            self._branches.append(_Branch(number, False, settled=not self._is_active))
        elif not self._branches or word not in ("elseif", "else", *_ENDS):
            return False
        if word in _ENDS:
            self._branches.pop()
            return True
        if word == "else" and rest:
            raise self._refusal([(number, f"else {rest}")])
        branch = self._branches[-1]
        branch.active = not branch.settled and (
            word == "else" or self.workspace.holds(rest, number)
        )
        branch.settled |= branch.active
        return True

    def _assign(self, pieces: Sequence[Piece]) -> None:
        number, head = pieces[0]
        equals = _EQUALS.search(head)
        if equals is None:
            raise self._refusal(pieces)
        left, right = head[: equals.start()].strip(), head[equals.end() :].strip()
        bare = right.removesuffix("()")
        if left.startswith("[") and bare in OUTPUTS:
            names = re.findall(r"\w+|~", left)
            self._define(dict(zip(names, OUTPUTS[bare].values(), strict=False)), number)
        elif left.startswith("["):
            for name in re.findall(NAME, left):
                self._spoil(name, pieces)
        elif (target := _TARGET.fullmatch(left)) is None:
            raise self._refusal(pieces)
        elif bare == "idx_dcline":
            self._define({f"{left}.{name}": k for name, k in DCLINE.items()}, number)
        elif left == self.case and bare in ("struct", "[]") and not self.fields():
            return
        elif left == self.case != "baseMVA" and right.startswith("["):
            raise InputError(
                f"Line {number} of {self.workspace.source} makes `{left}` a single matrix, such as "
                "a table of changes. Give the case itself, which has mpc.bus and the others."
            )
        elif target[1] == self.case and self.case != "baseMVA":
            raise self._refusal(pieces)
        elif left == f"{self.case}.version":
            self.is_version_1 = right == f"{TEXT}1"
        else:
            self.workspace.assign(target[1], target[2] or "", [(number, right), *pieces[1:]])

    def fields(self) -> list[str]:
        """The names that follow `mpc.`."""
        start = f"{self.case}."
        return [n.removeprefix(start) for n in self.workspace.variables if n.startswith(start)]

    def _define(self, constants: Mapping[str, int], number: int) -> None:
        for name, value in constants.items():
            self.workspace.define(name, scalar(value), [number])

    def _spoil(self, name: str, pieces: Sequence[Piece]) -> None:
        """`name` is one of the outputs of a function that is not known."""
        if name == self.case:
            raise self._refusal(pieces)
        self.workspace.spoil(name, self._refusal(pieces))

    def _refusal(self, pieces: Sequence[Piece]) -> InputError:
        number, head = pieces[0]
        shown = head.strip()[:60].replace(TEXT, "…")
        return InputError(
            f"Line {number} of {self.workspace.source} is code, or not MATPOWER data: {shown!r}. "
            f"{REMEDY}"
        )
