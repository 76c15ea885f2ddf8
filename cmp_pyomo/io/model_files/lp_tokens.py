"""The text of an .lp file as tokens, each with its line.

The text is split at spaces. A word is looked into only if it is not a token as it stands, as in
`3x+y<=4`. A label keeps its colon.
"""

import math
import re

from cmp_pyomo.io.model_files.dialects import Tool
from cmp_pyomo.io.model_files.draft import Draft, LineError, quoted
from cmp_pyomo.io.model_files.text import blocks
from cmp_pyomo.io.model_files.words import LINE_END, Words, words_of

FILE_END = "\x01"
COMPARISONS = {"<=": "<", "=<": "<", "<": "<", ">=": ">", "=>": ">", ">": ">", "=": "=", "==": "="}
INFINITE = ("inf", "infinity")

_SIGNS = {*COMPARISONS, *"+-*^/[]:", "->", "<->", FILE_END}
_NUMBER = r"(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"
_LETTER = r"[^\x00\x01\-+*^<>=:\[\]()]"
# Within its brackets a name may hold anything, as in x[-1] or p(2011-01-01T00:00).
_NAME = (
    rf"(?![0-9]|\.[0-9]|/(?![^0-9]))(?:{_LETTER}|\({_LETTER}*+\))"
    rf"(?:{_LETTER}++|\([^()]*+\)|\[(?:[^\[\]]|\[[^\[\]]*+\])*+\]|[()])*+"
)
_TOKEN = re.compile(rf"(?i:semi-\w+\Z)|{_NAME}:?|{_NUMBER}:?|<->|->|[<>=]=|=[<>]|.")
_IS_NUMBER = re.compile(_NUMBER).fullmatch
is_plain_name = re.compile(_NAME).fullmatch
_IS_GLUED = re.compile(rf"\A[-+*^<>=/\[\]]|([<>=][-+]?({_NUMBER})?|\^2)\Z").search
_COMMENT = re.compile(r"\\.*|/\*(?<!\S..)(?s:.*?)(?:\*/|\Z)")
_SPACED_TOOLS = (Tool.GUROBI, Tool.PULP, Tool.SCIP)
"""These put spaces around every token, and let names such as `a-b` or `2nd` through."""


def without_comments(text: str) -> str:
    """Lines keep their numbers. Only the part that can hold a comment is searched."""
    last = text.rfind("*/") if "/" in text else -1
    end = text.find("\n", max(last, text.rfind("\\"), 0))
    head, tail = (text, "") if end < 0 else (text[:end], text[end:])
    return _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), head) + tail


def float_or_nan(word: str) -> float:
    try:
        return math.nan if "_" in word else float(word)
    except ValueError:
        return math.nan


class Tokens:
    def __init__(self, text: str, draft: Draft) -> None:
        self.draft, self.line = draft, 0
        self.stack: list[str] = []
        """The words to come, the next one last. It always reaches to the end of a line."""
        self.words: Words
        """Those of the current block of lines."""
        self.unsplit = 0
        """So many words at the bottom of the stack are as they stand in the current block."""
        self._blocks = blocks(text.rstrip())
        self._next_block = next(self._blocks, None)
        self._block, self._first_line = "", 1
        self._lines: list[str] = []
        self._spaced = draft.tool in _SPACED_TOOLS

    def word(self) -> str:
        """The next word, which stays in place. It may be several tokens."""
        stack = self.stack
        while True:
            if not stack:
                self._refill()
            if stack[-1] != LINE_END:
                return stack[-1]
            stack.pop()
            self.line += 1

    def _refill(self) -> None:
        block, self._next_block = self._next_block, next(self._blocks, None)
        if block is None:
            self.line -= 1
            self.stack.append(FILE_END)
            return
        self.line = self._first_line = max(self.line, 1)
        self._block, self._lines = block, []
        if re.search(r":(?<=[ \t]:)", block):
            block = re.sub(r"(?<![ \t])[ \t]++:", ":", block)
        if ";" in block:  # Some people end each row with one.
            block = re.sub(r"(?m);[ \t]*+$", "", block)
        self.words = words_of(block)
        self.stack += self.words.text.take(self.words.ids[::-1]).tolist()
        self.unsplit = len(self.stack)

    def peek(self) -> str:
        """The next token, which stays in place."""
        word = self.word()
        if word in _SIGNS or word in self.draft.columns or word[-1] == ":" or word.isidentifier():
            return word
        pieces = _TOKEN.findall(word)
        if len(pieces) == 1 or (self._spaced and not _IS_GLUED(word)):
            return word
        self.unsplit = min(self.unsplit, len(self.stack) - 1)
        self.stack[-1:] = reversed(pieces)
        return self.stack[-1]

    def take(self) -> str:
        token = self.peek()
        if token != FILE_END:
            self.stack.pop()
        return token

    def takes(self, token: str) -> bool:
        """Whether `token` comes next. If so, it is taken."""
        return self.peek() == token and bool(self.take())

    def split_word(self) -> None:
        """Take the next word apart as a set's member, such as `x:1`, whatever tool wrote it."""
        word = self.word()
        name, _, weight = word.rpartition(":")
        known = name in self.draft.columns and weight != ":"
        pieces = [f"{name}:", weight] if known else _TOKEN.findall(word)
        self.stack[-1:] = reversed([piece for piece in pieces if piece])

    def ahead(self, count: int) -> list[str]:
        """The next words on this line, up to `count` of them."""
        words = self.stack[: -count - 1 : -1]
        return words[: words.index(LINE_END)] if LINE_END in words else words

    def is_last_word(self) -> bool:
        return len(self.stack) == 2 and self._next_block is None

    def line_text(self) -> str:
        self._lines = self._lines or self._block.split("\n")
        return self._lines[self.line - self._first_line]

    def error(self, expected: str, remedy: str = "Check its syntax") -> LineError:
        found = self.word()
        if found == FILE_END:
            return self.draft.error(self.line, f"ends the file where {expected} belongs. {remedy}")
        return self.draft.error(
            self.line, f"has {quoted(found)} where {expected} belongs. {remedy}"
        )

    def sign(self) -> float | None:
        """The product of the signs that come next, if any do."""
        sign = None
        while (token := self.peek()) in ("+", "-"):
            self.stack.pop()
            sign = (sign or 1.0) * (-1.0 if token == "-" else 1.0)
        return sign

    def coefficient(self) -> float | None:
        """The number with no sign that comes next, if one does."""
        if not _IS_NUMBER(token := self.peek()):
            return None
        if math.isinf(value := float(token)):
            raise self.error("a finite number")
        self.stack.pop()
        return value

    def number(self) -> float:
        """A number that may have a sign, and may be infinite."""
        if not math.isnan(value := float_or_nan(self.word())):
            self.stack.pop()
            return value
        sign, token = self.sign() or 1.0, self.peek()
        if not _IS_NUMBER(token) and token.lower() not in INFINITE:
            raise self.error("a number", "Put variables on the left, and one number on the right")
        return sign * float(self.take())

    def comparison(self) -> str:
        """One of "<", ">" and "="."""
        if self.word() not in COMPARISONS and self.peek() not in COMPARISONS:
            raise self.error("+, -, <=, >= or =")
        return COMPARISONS[self.stack.pop()]

    def is_name(self, token: str) -> bool:
        if token in self.draft.columns:
            return True
        if token in _SIGNS or token[-1] == ":":
            return False
        return bool(is_plain_name(token) or (self._spaced and not _IS_NUMBER(token)))

    def column(self) -> int:
        """The variable that comes next. A new name makes a new one."""
        name, columns = self.peek(), self.draft.columns
        if name not in columns:
            if not self.is_name(name):
                raise self.error("a variable")
            if self._spaced and not is_plain_name(name):
                self._warn_if_edited(name)
        return columns.setdefault(self.stack.pop(), len(columns))

    def _warn_if_edited(self, name: str) -> None:
        parts = [piece for piece in _TOKEN.findall(name) if is_plain_name(piece)]
        if parts and all(part in self.draft.columns for part in parts):
            self.draft.warn(
                "such names",
                self.line,
                f"has {quoted(name)}, which is read as one name, as the tool that wrote the file "
                "would mean it. If it is an expression, put spaces between its parts",
            )
