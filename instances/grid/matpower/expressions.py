"""The value of a MATLAB expression, by recursive descent with MATLAB's precedence."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

from cmp_pyomo.instances.grid.matpower import operations
from cmp_pyomo.instances.grid.matpower.operations import (
    FUNCTIONS,
    NotArithmeticError,
    Subscript,
    Value,
    numeric,
    scalar,
)
from cmp_pyomo.instances.grid.matpower.statements import TEXT

NAME = r"[A-Za-z]\w*(?:\.[A-Za-z]\w*)*"
_TOKEN = re.compile(
    r"(\s*+)(?:(?P<number>(?:\d++(?:\.(?![*/^'])\d*+)?|\.\d++)(?:[eEdD][-+]?\d++)?(?![\w]|\.\d))"
    rf"|(?P<name>{NAME})|(?P<sign>\.[*/^']|[=~<>]=|&&|\|\||\w+|.))",
    re.ASCII | re.DOTALL,
)
_RANGE = (":",)
_LEVELS = (
    *(("||",), ("&&",), ("|",), ("&",), ("==", "~=", "<", "<=", ">", ">=")),
    *(_RANGE, ("+", "-"), ("*", "/", ".*", "./")),
)
"""The binary operators, from the loosest to the tightest. Signs and powers bind tighter still."""
_SIGNS = ("+", "-", "~")


class _Token(NamedTuple):
    kind: str | None
    text: str
    spaced: bool
    """Whether a space precedes it. In brackets, `1 -2` is two numbers and `1 - 2` is one."""


class Expression:
    """`lookup` gives a variable's value, or None. `charge` is told each result's size."""

    def __init__(
        self, text: str, lookup: Callable[[str], Value | None], charge: Callable[[int], None]
    ) -> None:
        found = _TOKEN.finditer(text.rstrip())
        self._tokens = [_Token(t.lastgroup, t[0].lstrip(), bool(t[1])) for t in found]
        self._tokens.append(_Token(None, "", False))
        self._at, self._lookup, self._charge = 0, lookup, charge
        self._in_brackets = False
        self._end: int | None = None
        """What `end` means in the subscript that is being read."""

    def value(self) -> Value:
        value = self._binary()
        self._expect("")
        return value

    def subscripts(self, of: Value) -> list[Subscript]:
        """The whole text as the subscripts of an assignment, in their parentheses."""
        found = self._arguments(of)
        self._expect("")
        return found

    @property
    def _next(self) -> _Token:
        return self._tokens[self._at]

    def _take(self, *texts: str) -> str | None:
        text = self._next.text
        if text not in texts:
            return None
        self._at += bool(text)
        return text

    def _expect(self, text: str) -> None:
        if self._take(text) is None:
            raise self._unexpected()

    def _unexpected(self) -> NotArithmeticError:
        text = self._next.text
        shown = "text" if text == TEXT else repr(text[:40]) if text else "nothing"
        return NotArithmeticError(f"has {shown} where a number or arithmetic belongs")

    def _charged(self, value: Value) -> Value:
        self._charge(value.size + value.shape[0])
        return value

    def _starts_element(self) -> bool:
        """Whether a space in brackets parts the next token from what came before."""
        token = self._next
        if not (self._in_brackets and token.spaced):
            return False
        signed = token.text in ("+", "-") and not self._tokens[self._at + 1].spaced
        return signed or token.text in ("(", "'")

    def _binary(self, level: int = 0) -> Value:
        if level == len(_LEVELS):
            return self._signed(self._power)
        left = self._binary(level + 1)
        while not self._starts_element() and (operator := self._take(*_LEVELS[level])):
            right = self._binary(level + 1)
            if _LEVELS[level] != _RANGE:
                left = operations.combined(operator, left, right)
            elif self._take(":"):
                left = operations.span(left, right, self._binary(level + 1))
            else:
                left = operations.span(left, scalar(1), right)
            self._charged(left)
        return left

    def _signed(self, operand: Callable[[], Value]) -> Value:
        sign = self._take(*_SIGNS)
        if sign is None:
            return operand()
        value = self._charged(numeric(self._signed(operand)))
        return value == 0 if sign == "~" else -value if sign == "-" else value

    def _power(self) -> Value:
        value = self._operand()
        while not self._starts_element() and (operator := self._take("^", ".^", "'", ".'")):
            if operator.endswith("'"):
                value = value.T
            else:
                value = operations.combined(operator, value, self._signed(self._operand))
            self._charged(value)
        return value

    def _operand(self) -> Value:
        token = self._next
        if token.kind == "number":
            self._at += 1
            return scalar(float(token.text.lower().replace("d", "e")))
        if self._end is not None and self._take("end"):
            return scalar(self._end)
        if token.kind == "name":
            self._at += 1
            return self._charged(self._named(token.text))
        if self._take("["):
            return self._charged(self._matrix())
        self._expect("(")
        outer, self._in_brackets = self._in_brackets, False
        value = self._binary()
        self._expect(")")
        self._in_brackets = outer
        return value

    def _named(self, name: str) -> Value:
        value = self._lookup(name)
        called = self._next.text == "(" and not self._starts_element()
        if value is not None:
            return operations.part_of(value, self._arguments(value)) if called else value
        if name not in FUNCTIONS:
            raise NotArithmeticError(f"uses `{name[:40]}`, which it does not define")
        return FUNCTIONS[name](*(self._arguments(None) if called else ()))

    def _arguments(self, indexed: Value | None) -> list[Subscript]:
        """Those of a function, or the subscripts of the matrix that is `indexed`."""
        self._expect("(")
        outer, self._in_brackets = (self._in_brackets, self._end), False
        found: list[Subscript] = []
        alone = indexed is not None and not self._has_comma()
        while not self._take(")"):
            if found:
                self._expect(",")
            if indexed is not None:
                self._end = math.prod(indexed.shape) if alone else indexed.shape[bool(found)]
            found.append(None if indexed is not None and self._take(":") else self._binary())
        self._in_brackets, self._end = outer
        return found

    def _has_comma(self) -> bool:
        """Whether the parentheses that were just opened hold more than one subscript."""
        depth = 0
        for at in range(self._at, len(self._tokens)):
            text = self._tokens[at].text
            depth += (text in ("(", "[")) - (text in (")", "]"))
            if depth < 0 or (depth == 0 and text == ","):
                return depth == 0
        return False

    def _matrix(self) -> Value:
        outer, self._in_brackets = self._in_brackets, True
        rows: list[list[Value]] = [[]]
        while not self._take("]"):
            if self._take(";"):
                rows.append([])
            elif not self._take(","):
                if rows[-1] and not self._next.spaced and self._tokens[self._at - 1].text != ",":
                    raise self._unexpected()
                rows[-1].append(self._binary())
        self._in_brackets = outer
        return operations.joined(rows)
