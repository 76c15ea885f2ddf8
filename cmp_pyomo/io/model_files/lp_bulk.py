"""Long runs of plain rows, terms or bounds in an .lp file, taken with NumPy in one step.

Nearly all of a large file is read here. Each word of a block gets one letter for its kind, and a
regular expression over the letters finds how far the plain text reaches. The rest is left to the
parser, which reads plain text the same way, a token at a time, and gives every message.

    L  a label      V  a variable    N  a number    n  with a sign    i  infinite    F  free
    + and -         <, > and =       e  the end of a line             ?  anything else
"""

import re
from array import array
from dataclasses import dataclass
from functools import reduce
from itertools import repeat
from operator import or_
from typing import Any

import numpy as np

from cmp_pyomo.core.arrays import Indices, Mask, Vector
from cmp_pyomo.io.model_files.lp_sections import FIRST_WORDS
from cmp_pyomo.io.model_files.lp_tokens import (
    COMPARISONS,
    INFINITE,
    Tokens,
    float_or_nan,
    is_plain_name,
)
from cmp_pyomo.io.model_files.words import LINE_END, Words

SHORTEST_RUN = 100
"""Fewer words than this are read sooner by the parser."""

_TERMS = rb"(?:e*+(?:[-+]e*+N?|n)e*+V)*+"
_PATTERNS = {
    "terms": re.compile(_TERMS),
    "rows": re.compile(rb"(?:(?:Le*+)?(?:[-+]?N?|n)e*+V" + _TERMS + rb"e*+[<>=]e*+[Nni]e++)*+"),
    "bounds": re.compile(rb"(?:(?:[Nni][<>=]V(?:[<>=][Nni])?|V[<>=][Nni]|VF)e++(?![<>=]))*+"),
}
_RESERVED = {*FIRST_WORDS, *INFINITE}
_SPELT_RESERVED = {case(word) for word in _RESERVED for case in (str.lower, str.upper, str.title)}
_MARGIN = 2
"""So many blank words are put around a run, so that each word has neighbours to look at."""


@dataclass(frozen=True)
class _Vocabulary:
    """The different words of a block. `columns` is −1 where a name is not known yet."""

    text: Any
    kinds: Any
    values: Vector
    columns: Indices


@dataclass(frozen=True)
class _Run:
    """Words in the file's order: the number of each in the vocabulary, and its kind."""

    vocabulary: _Vocabulary
    ids: Indices
    kinds: Any

    def are(self, kinds: str, places: Any = slice(None)) -> Mask:
        return _among(self.kinds[places], kinds)

    def text(self, places: Indices) -> Any:
        return self.vocabulary.text[self.ids[places]]

    def values(self, places: Indices) -> Vector:
        return self.vocabulary.values[self.ids[places]]


class Bulk:
    """Each method takes the run that comes next, if there is one, and says whether it did.

    Terms are added to `columns` and `values`, and all else to the draft.
    """

    def __init__(self, tokens: Tokens, columns: "array[int]", values: "array[float]") -> None:
        self._tokens, self._columns, self._values = tokens, columns, values
        self._block: Words | None = None
        self._letters = b""
        self._words: _Run

    def terms(self) -> bool:
        if (run := self._take("terms")) is not None:
            self._add_terms(run[0])
        return run is not None

    def rows(self, ends: "array[int]") -> bool:
        """`ends` gets the number of terms up to the end of each row."""
        if (run := self._take("rows")) is None:
            return False
        (words, lines), draft, before = run, self._tokens.draft, len(self._values)
        sides = np.flatnonzero(words.are("<>="))
        _extend(ends, before + np.searchsorted(self._add_terms(words), sides))
        starts = np.r_[_MARGIN, sides[:-1] + 2]
        draft.row_names += [word[:-1] if word[-1] == ":" else "" for word in words.text(starts)]
        _extend(draft.row_lines, lines[starts])
        _extend(draft.row_lower, np.where(words.are("<", sides), -np.inf, words.values(sides + 1)))
        _extend(draft.row_upper, np.where(words.are(">", sides), np.inf, words.values(sides + 1)))
        return True

    def bounds(self) -> bool:
        if (run := self._take("bounds")) is None:
            return False
        (words, lines), draft = run, self._tokens.draft
        places, columns = self._variables(words)
        # A lower bound is `1 <= x` or `x >= 1`, an upper one the reverse, and = gives both.
        for bounds, left, right, free in (
            (draft.lower, "<=", ">=", -np.inf),
            (draft.upper, ">=", "<=", np.inf),
        ):
            cases = (
                words.are("F", places + 1),
                words.are(right, places + 1),
                words.are(left, places - 1),
            )
            given = np.any(cases, axis=0)
            values = np.select(cases, [free, words.values(places + 2), words.values(places - 2)])
            bounds.update(zip(columns[given].tolist(), values[given].tolist(), strict=True))
        draft.bound_lines.update(zip(columns.tolist(), lines[places].tolist(), strict=True))
        return True

    def _take(self, what: str) -> tuple[_Run, Indices] | None:
        """The words of the run, without its line ends, and the line of each."""
        tokens, stack = self._tokens, self._tokens.stack
        if not SHORTEST_RUN <= len(stack) <= tokens.unsplit:
            return None
        if self._block is not tokens.words:
            self._block, ids = tokens.words, tokens.words.ids
            vocabulary = _vocabulary(tokens.words, tokens.draft.columns)
            self._words = _Run(vocabulary, ids, vocabulary.kinds.take(ids))
            self._letters = self._words.kinds.tobytes()
        start = len(self._letters) - len(stack)
        match = _PATTERNS[what].match(self._letters, start)
        if match is None or match.end() - start < SHORTEST_RUN:
            return None
        whole, line_ends = self._words, self._words.are("e", slice(start, match.end()))
        places = np.flatnonzero(~line_ends)
        ids, kinds = whole.ids[start:][places], whole.kinds[start:][places]
        words = _Run(whole.vocabulary, _padded(ids), _padded(kinds))
        lines = _padded(tokens.line + places - np.arange(len(places)))
        tokens.line += len(line_ends) - len(places)
        del stack[start - match.end() :]
        return words, lines

    def _variables(self, words: _Run) -> tuple[Indices, Indices]:
        """Their places among the words, and their columns. A new name makes a new column."""
        places = np.flatnonzero(words.are("V"))
        columns = words.vocabulary.columns[words.ids[places]]
        columns[columns < 0] = list(map(self._tokens.draft.column, words.text(places[columns < 0])))
        return places, columns

    def _add_terms(self, words: _Run) -> Indices:
        """Returns the places of their variables."""
        places, columns = self._variables(words)
        # A row with no label may begin straight after the number that ends the one before.
        numbered = words.are("Nn", places - 1) & ~words.are("<>=", places - 2)
        values = np.where(numbered, words.values(places - 1), 1.0)
        _extend(self._columns, columns)
        _extend(self._values, np.where(words.are("-", places - 1 - numbered), -values, values))
        return places


def _vocabulary(words: Words, known: dict[str, int]) -> _Vocabulary:
    text, first = words.text, words.first_byte
    kinds = np.full(len(text), ord("V"), dtype=np.uint8)
    signed, label = _among(first, "+-"), words.last_byte == ord(":")
    kinds[signed] = np.where(words.is_one_byte, first, ord("n"))[signed]
    kinds[_among(first, ".0123456789")] = ord("N")
    kinds[first == ord(LINE_END)] = ord("e")
    sides = _among(first, "<>=")
    kinds[sides] = list("".join(map(COMPARISONS.get, text[sides], repeat("?"))).encode())
    kinds[label] = ord("L")

    values, numbers = np.zeros(len(text)), _among(kinds, "Nn")
    values[numbers] = _floats(text[numbers].tolist())
    kinds[np.isinf(values)], kinds[np.isnan(values)] = ord("i"), ord("?")

    columns, names = np.full(len(text), -1), kinds == ord("V")
    columns[names] = np.fromiter(map(known.get, text[names].tolist(), repeat(-1)), dtype=np.int64)
    new = names & (columns < 0)
    kinds[new] = [ord(_kind_of_new(word)) for word in text[new].tolist()]
    for word in known.keys() & _SPELT_RESERVED:
        kinds[columns == known[word]] = ord("?")
    return _Vocabulary(text, kinds, values, columns)


def _kind_of_new(word: str) -> str:
    if (lower := word.lower()) == "free":
        return "F"
    return "V" if lower not in _RESERVED and is_plain_name(word) else "?"


def _floats(words: list[str]) -> Vector:
    """NaN for a word that is no number. Python would take 1_0 for one."""
    if "_" not in "".join(words):
        try:
            return np.fromiter(map(float, words), dtype=float, count=len(words))
        except ValueError:
            pass
    return np.array(list(map(float_or_nan, words)))


def _among(codes: Any, letters: str) -> Mask:
    return np.asarray(reduce(or_, (codes == ord(letter) for letter in letters)))


def _padded(items: Any) -> Any:
    margin = np.zeros(_MARGIN, dtype=items.dtype)
    return np.concatenate([margin, items, margin])


def _extend(target: "array[Any]", items: Any) -> None:
    target.frombytes(np.asarray(items, dtype=target.typecode).tobytes())
