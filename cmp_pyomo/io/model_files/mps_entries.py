"""The lines of the MPS sections that follow COLUMNS."""

import math
from collections.abc import Iterator

from cmp_pyomo.io.model_files.content import Indicator, SemiContinuous, SpecialOrderedSet
from cmp_pyomo.io.model_files.dialects import Tool
from cmp_pyomo.io.model_files.draft import OBJECTIVE, Draft, LineError, quoted
from cmp_pyomo.io.model_files.mps_lines import number_in

FREE_ROW = -2
"""The number of every N row but the objective. Such a row limits nothing, and is dropped."""
DUPLICATE, UNDEFINED = "duplicate entries", "undefined names"
_WITH_VALUE = {"UP", "LO", "FX", "LI", "UI", "SC", "SI"}
_WITHOUT_VALUE = {"FR", "MI", "PL", "BV"}


class Entries:
    """A method for each section takes the fields of the current line."""

    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        self.number, self.line = 1, ""
        self.rows: dict[str, int] = {}
        self.kinds: list[str] = []
        self._right_sides: dict[int, float] = {}
        self._ranges: dict[int, float] = {}
        self._first_sets: dict[str, str] = {}
        self._sets: list[tuple[str, int, int, dict[int, float]]] = []
        self._squares: list[tuple[int, str, dict[tuple[int, int], float]]] = []

    def error(self, fault: str, remedy: str) -> LineError:
        return self.draft.error(self.number, f"{fault}: {quoted(self.line.strip())}. {remedy}")

    def malformed(self, words: list[str], fault: str, remedy: str) -> LineError:
        if len(words) == 1:
            return self.error("is neither a known section nor a whole entry", "Check its spelling")
        return self.error(fault, remedy)

    def pairs(self, words: list[str], *, finite: bool = False) -> Iterator[tuple[int, float]]:
        """The rows and values in `words`, which give them in turn."""
        for name, word in zip(words[::2], words[1::2], strict=True):
            value = self._value(word, finite=finite)
            if name in self.rows:
                yield self.rows[name], value
            else:
                message = f"names {quoted(name)}, which is not in ROWS. The entry is ignored"
                self.draft.warn(UNDEFINED, self.number, message)

    def right_side(self, words: list[str]) -> None:
        self._row_values("RHS", self._right_sides, words)

    def range(self, words: list[str]) -> None:
        self._row_values("RANGES", self._ranges, words)

    def _row_values(self, section: str, values: dict[int, float], words: list[str]) -> None:
        if not 2 <= len(words) <= 5:
            raise self.malformed(words, "is no entry", "Give a name, a row and a value")
        named = len(words) % 2
        later = named and self._is_later_set(section, words[0])
        for row, value in self.pairs(words[named:]):
            if row == OBJECTIVE and math.isinf(value):
                raise self.error("gives the objective an infinite constant", "Leave it out")
            if row in values and not later:
                self._warn_of_duplicate()
            if row != FREE_ROW:
                values.setdefault(row, value)

    def _is_later_set(self, section: str, name: str) -> bool:
        """A section may hold several sets of values, each under its own name."""
        if self._first_sets.setdefault(section, name) == name:
            return False
        self.draft.warn(
            "lines of later sets",
            self.number,
            f"begins a second set of {section}, {quoted(name)}. It is used where it is no "
            "duplicate of the first, but tools differ. Keep only the set that you mean",
        )
        return True

    def bound(self, words: list[str]) -> None:
        kind, draft = words[0].upper(), self.draft
        if (kind not in _WITH_VALUE and kind not in _WITHOUT_VALUE) or not 2 <= len(words) <= 4:
            raise self.malformed(
                words, "is no bound", "Give UP, LO, FX, FR, MI, PL, BV, LI, UI or SC, then a name, "
                "a column and a value"
            )  # fmt: skip
        # The set's name may be left out, and a bound that needs no value may have one.
        has_value = len(words) == 4 or (kind in _WITH_VALUE and kind not in ("SC", "SI"))
        if len(words) == 3 and not has_value:
            has_value = words[2] not in draft.columns and words[1] in draft.columns
        value = self._value(words[-1]) if has_value else math.inf
        *set_names, name = words[1 : len(words) - has_value] or [""]
        if not name:
            raise self.error("names no column", "Give a column before the value")
        later = bool(set_names) and self._is_later_set("BOUNDS", set_names[0])
        # Pyomo leaves out of COLUMNS a variable that is in no linear term.
        if name not in draft.columns and draft.tool is not Tool.PYOMO:
            message = f"bounds {quoted(name)}, which is not in COLUMNS. It becomes a new variable"
            draft.warn(UNDEFINED, self.number, message)
        column = draft.column(name)
        if kind == "BV":
            draft.binary.add(column)
            return
        draft.bound_lines[column] = self.number
        if kind in ("LI", "UI", "SI"):
            draft.integer.add(column)
        if kind in ("SC", "SI"):
            draft.semi_continuous[column] = SemiContinuous(name, self.number, column)
            value = value or math.inf
        lower = -math.inf if kind in ("FR", "MI") else value if kind in ("LO", "LI", "FX") else None
        upper = math.inf if kind in ("FR", "PL") else None if kind in ("LO", "LI", "MI") else value
        before = [
            bounds[column]
            for bounds, new in ((draft.lower, lower), (draft.upper, upper))
            if new is not None and column in bounds
        ]
        if before and later:
            return
        if any(map(math.isfinite, before)):  # FR and then UP is a way to say MI and UP.
            self._warn_of_duplicate()
            return
        if lower is not None:
            draft.lower[column] = lower
        if upper is not None:
            draft.upper[column] = upper

    def open_products(self, section: str, row_name: str) -> None:
        row = self._row(row_name) if section in ("QSECTION", "QCMATRIX") else OBJECTIVE
        self._squares.append((row, section, {}))

    def product(self, words: list[str]) -> None:
        if len(words) not in (3, 5):
            raise self.malformed(words, "is no entry", "Give two columns and a value")
        values = self._squares[-1][2]
        for name, word in zip(words[1::2], words[2::2], strict=True):
            pair = self._column(words[0]), self._column(name)
            # SCIP writes a square as two halves.
            values[pair] = values.get(pair, 0.0) + self._value(word, finite=True)

    def set_member(self, words: list[str]) -> None:
        is_member = words[0] in self.draft.columns and self.line[:3].isspace()
        if words[0].upper() in ("S1", "S2") and not is_member:
            names = [word for word in words[1:] if word != "SOS"]
            name = names[0] if names else f"sos[{len(self._sets)}]"
            self._sets.append((name, self.number, int(words[0][1]), {}))
            return
        if words[-1] not in self.draft.columns:
            words = [*words[:-1], *words[-1].rsplit(":", 1)]
        if not self._sets or len(words) > 3:
            raise self.error("is in no set", "Begin a set with S1 or S2, then list its columns")
        members = self._sets[-1][3]
        weight = self._value(words[-1], finite=True) if words[1:] else len(members) + 1.0
        members[self._column(words[-2:][0])] = weight

    def indicator(self, words: list[str]) -> None:
        if len(words) != 4 or words[0].upper() != "IF" or number_in(words[3]) not in (0, 1):
            raise self.malformed(words, "is no indicator", "Give IF, a row, a column, and 0 or 1")
        row, value = self._row(words[1]), int(self._value(words[3]))
        if row < 0:
            raise self.error("makes an N row conditional", "Give an E, L or G row")
        column = self._column(words[2])
        self.draft.indicators.append(Indicator(words[1], self.number, row, column, value))

    def finish(self) -> None:
        """Sections come in any order, so only now can their entries be put together."""
        draft = self.draft
        # GLPK alone means the constant itself by the objective's right-hand side.
        constant = self._right_sides.pop(OBJECTIVE, 0.0)
        draft.constant = constant if draft.tool is Tool.GLPK else 0.0 - constant
        self._ranges.pop(OBJECTIVE, None)
        for row, value in self._right_sides.items():
            if self.kinds[row] != "L":
                draft.row_lower[row] = value
            if self.kinds[row] != "G":
                draft.row_upper[row] = value
        for row, width in self._ranges.items():
            if self.kinds[row] == "L" or (self.kinds[row] == "E" and width < 0):
                draft.row_lower[row] = draft.row_upper[row] - abs(width)
            else:
                draft.row_upper[row] = draft.row_lower[row] + abs(width)
        for name, line, order, members in self._sets:
            columns, weights = tuple(members), tuple(members.values())
            draft.sos.append(SpecialOrderedSet(name, line, order, columns, weights))
        for row, section, values in self._squares:
            # QCMATRIX gives Q of xᵀQx, the others that of ½ xᵀQx. QUADOBJ and QSECTION give one
            # triangle of it, but some tools write both.
            scale = 1.0 if section == "QCMATRIX" else 0.5
            triangle = section in ("QUADOBJ", "QSECTION")
            for (i, j), value in values.items() if row != FREE_ROW else ():
                mirrored = triangle and (j, i) not in values
                draft.products[row].append((i, j, value if mirrored else scale * value))

    def _warn_of_duplicate(self) -> None:
        message = f"is a duplicate entry: {quoted(self.line.strip())}. The first counts"
        self.draft.warn(DUPLICATE, self.number, message)

    def _value(self, word: str, *, finite: bool = False) -> float:
        value = number_in(word)
        if value is None:
            raise self.error("lacks a number", "Write each value with a decimal point, like 1.5")
        if finite and math.isinf(value):
            raise self.error("has an infinite coefficient", "Give a finite one")
        return value

    def _row(self, name: str) -> int:
        if name not in self.rows:
            raise self.error("names no row of ROWS", "Check its spelling")
        return self.rows[name]

    def _column(self, name: str) -> int:
        if name not in self.draft.columns:
            raise self.error(f"names {quoted(name)}, which is not in COLUMNS", "Check its spelling")
        return self.draft.columns[name]
