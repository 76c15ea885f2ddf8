"""Columns of text as numbers: decimal marks, percent signs and codes for a missing value."""

import re
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.words import counted, listing
from cmp_pyomo.io.tables.cells import MISSING, bare_number
from cmp_pyomo.io.tables.layout import Cells
from cmp_pyomo.io.tables.middle import LongColumn
from cmp_pyomo.io.tables.options import TableOptions

CODES = (-99.0, -99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -99999.0, -999999.0)
"""Numbers that stand for no value, in a column where nothing else comes near them."""
_NEAR = 0.9
"""A value that reaches this share of a code comes near it."""
_TAIL = r"(?:[eE][-+]?\d{1,3})?%?"
_WRITTEN_WITH = {
    ".": re.compile(r"[-+]?(?:[1-9]\d{0,2}(?:,\d\d\d?)*,\d{3}|\d*)(?:\.\d*)?" + _TAIL),
    ",": re.compile(r"[-+]?(?:[1-9]\d{0,2}(?:\.\d{3})+|\d*)(?:,\d*)?" + _TAIL),
}
_GROUPED = re.compile(r"-?[1-9]\d?\.\d{3}")
_OTHER = {".": ",", ",": "."}


class Numbers:
    """Reads the columns of one table, which share one decimal mark."""

    def __init__(self, cells: Cells, options: TableOptions, notes: list[str]) -> None:
        self._cells, self._options, self._notes = cells, options, notes
        self._missing = MISSING | {code.lower() for code in options.na}
        self.percent: list[int] = []
        """The columns whose percent signs were read as hundredths."""

    def read(self, wanted: Sequence[int]) -> dict[int, Vector]:
        """Those of the `wanted` columns that hold numbers, with NaN for a gap."""
        plain = {(k, m): v for k in wanted for m in ".," if (v := self._plain(k, m)) is not None}
        texts: dict[int, Sequence[str]] = {}
        for k in wanted:
            quick = (k, ".") in plain or (k, ",") in plain
            if (column := self._cells.columns[k] if quick else self._bare(k)) is not None:
                texts[k] = column
        mark = self._decimal_mark(texts)
        found = {
            k: plain[k, mark] if (k, mark) in plain else self._parsed(k, column, mark)
            for k, column in texts.items()
        }
        block = np.array(list(found.values())).reshape(len(found), len(self._cells.lines))
        for place, row in np.argwhere(np.isinf(block))[:1]:
            raise self._refusal(row, list(found)[place], "not a finite number")
        self._blank_codes(block)
        return dict(zip(found, block, strict=True))

    def _plain(self, k: int, mark: str) -> Vector | None:
        """A quick reading, of a column of nothing but bare numbers with this mark, and blanks."""
        column: Sequence[str] = self._cells.columns[k]
        if isinstance(column, LongColumn) and column.numbers is not None and not self._options.na:
            return column.numbers if column.mark in ("", mark) else None
        joined = "".join(column)
        if "_" in joined or _OTHER[mark] in joined or any(c in column for c in self._options.na):
            return None
        if "," in joined or "" in column:
            column = [cell.replace(",", ".") or "nan" for cell in column]
        try:
            return np.fromiter(map(float, column), float, len(column))
        except ValueError:
            return None

    def _bare(self, k: int) -> Sequence[str] | None:
        """The cells as bare numbers, with "" for a gap; None for a column of text."""
        column = self._cells.columns[k]
        bare = {c: "" if c.lower() in self._missing else bare_number(c) for c in set(column)}
        texts = [bare[cell] for cell in column]
        words = texts.count(None)
        if words and 2 * words > len(texts) - texts.count(""):
            return None
        if words:
            raise self._refusal(texts.index(None), k, "not a number")
        return [text or "" for text in texts]

    def _decimal_mark(self, texts: dict[int, Sequence[str]]) -> str:
        """1,5 and 0.125 each show the mark, and 1,250 does not. The point is the default."""
        # A column that is parsed already has no mark but the one that its first cells show.
        texts = {
            k: own.head if isinstance(own, LongColumn) and own.numbers is not None else own
            for k, own in texts.items()
        }
        joined = zip(texts, map("".join, texts.values()), strict=True)
        marks = {k: {m for m in ".," if m in whole} for k, whole in joined}
        commas = any("," in own for own in marks.values())
        if not (commas or self._options.decimal == "," or any(map(_in_thousands, texts.values()))):
            return "."
        shown: dict[str, tuple[int, int]] = {}
        open_cell = None
        for k, column in texts.items():
            for row, text in enumerate(column):
                if marks[k] <= shown.keys():
                    break
                fits = marks_that_fit(text)
                if len(fits) == 1:
                    shown.setdefault(fits[0], (row, k))
                elif fits and open_cell is None and ("," in text or "." in text):
                    open_cell = row, k
        if len(shown) == 2:
            point, comma = (self._quoted(*shown[mark]) for mark in ".,")
            raise InputError(f"{point}, but {comma}. Use one decimal mark throughout.")
        if not shown and open_cell and self._options.decimal is None:
            raise InputError(
                f"{self._quoted(*open_cell)}, which may have decimals or thousands. "
                "Name the decimal mark: pass --decimal . or --decimal ,"
            )
        return next(iter(shown), self._options.decimal or ".")

    def _parsed(self, k: int, texts: Sequence[str], mark: str) -> Vector:
        values, signed = np.full(len(texts), np.nan), np.zeros(len(texts), dtype=bool)
        form, grouping = _WRITTEN_WITH[mark], _OTHER[mark]
        for row, text in enumerate(texts):
            if text.lower() in MISSING:
                continue
            if not form.fullmatch(text):
                raise self._refusal(row, k, "not a number")
            digits = text.replace(grouping, "").replace(mark, ".")
            signed[row] = digits.endswith("%")
            if signed[row] and self._options.percent != "points":
                values[row] = Decimal(digits[:-1]).scaleb(-2)  # Exact, as / 100 is not.
            else:
                values[row] = float(digits.removesuffix("%"))
        if signed.any() and self._options.percent != "points":
            self.percent.append(k)
            unsigned = ~signed & (np.abs(values) > 0) & ~np.isin(values, self._codes)
            if unsigned.any() and self._options.percent is None:
                raise mixed_percent(
                    f"{self._quoted(int(np.argmax(unsigned)), k)} among percentages"
                )
        return values

    @property
    def _codes(self) -> list[float]:
        numbers = [
            float(code) for code in self._options.na if re.fullmatch(r"[-+]?\d+\.?\d*", code)
        ]
        return numbers if self._options.na else list(CODES)

    def _blank_codes(self, block: Vector) -> None:
        """`block` has a row for each column of the table."""
        count, seen, is_code = 0, set[float](), np.isin(block, self._codes)
        for place in np.flatnonzero(is_code.any(axis=1)):
            values, coded = block[place], is_code[place]
            if not self._options.na:
                coded &= _NEAR * values < np.nanmin(values[~coded], initial=0.0)
                count, seen = count + int(coded.sum()), seen | set(values[coded].tolist())
            values[coded] = np.nan
        if count:
            self._notes.append(
                f"{self._cells.where}: took {listing(f'{code:g}' for code in sorted(seen))} for a "
                f"missing value, in {counted(count, 'cell')}. To keep such numbers, pass --na NA."
            )

    def _quoted(self, row: int, k: int) -> str:
        return f"{self._cells.place(row, k)}, holds {self._cells.columns[k][row][:60]!r}"

    def _refusal(self, row: int, k: int, what: str) -> InputError:
        return InputError(
            f"{self._quoted(row, k)}, which is {what}. "
            "Correct it, or pass it to --na if it stands for a missing value."
        )


def marks_that_fit(text: str) -> list[str]:
    """The decimal marks with which `text` is a number."""
    return [mark for mark, form in _WRITTEN_WITH.items() if form.fullmatch(text)]


def _in_thousands(column: Sequence[str]) -> bool:
    """Whether a column has numbers like 987 and 1.012, and no point that must be decimal."""
    grouped = all(_GROUPED.fullmatch(text) for text in column if "." in text)
    return grouped and any("." in t for t in column) and any(len(t) == 3 for t in column)


def percent_note(where: str) -> str:
    return f"{where}: percent signs were read as hundredths, so 5% is 0.05."


def mixed_percent(cause: str) -> InputError:
    return InputError(
        f"{cause}. Pass --percent fraction if 5% is the same as a bare 0.05, or --percent points "
        "if it is the same as a bare 5."
    )
