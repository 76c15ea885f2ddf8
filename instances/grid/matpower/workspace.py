"""The variables of a case file, and the assignments that change them."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from cmp_pyomo.core.errors import InputError
from cmp_pyomo.instances.grid.matpower import operations
from cmp_pyomo.instances.grid.matpower.expressions import Expression
from cmp_pyomo.instances.grid.matpower.operations import NotArithmeticError, Value
from cmp_pyomo.instances.grid.matpower.statements import Piece
from cmp_pyomo.instances.grid.matpower.table import Table

REMEDY = (
    "A case is parsed and never run. Load it in MATPOWER or Octave, and write it out with savecase."
)
_MOST_WORK = 10 * operations.MOST_CELLS
"""The numbers that all of a file's arithmetic may make, which bounds its time and its memory."""
_PLAIN_ROW = re.compile(r"[-+.\deE\s]*", re.ASCII)
_BRACKET = re.compile(r"[][]")


class Workspace:
    """A field is a variable with a dotted name, such as `mpc.bus`.

    A variable that cannot be worked out holds its error, which is raised only if it is needed.
    """

    def __init__(self, source: str) -> None:
        self.source = source
        self.variables: dict[str, Table | InputError] = {}
        self._work = 0

    def table(self, name: str) -> Table:
        found = self.variables[name]
        if isinstance(found, InputError):
            raise found
        return found

    def define(self, name: str, value: Value, lines: list[int]) -> None:
        self.variables[name] = Table(name.rpartition(".")[2], self.source, value, lines)

    def assign(self, name: str, subscripts: str, pieces: Sequence[Piece]) -> None:
        number = pieces[0][0]
        try:
            with self._placed(number):
                value, lines = self._right_side(name, pieces)
                if subscripts:
                    value, lines = self._changed(name, subscripts, value, number)
            self.define(name, value, lines)
        except InputError as error:
            self.spoil(name, error)

    def spoil(self, name: str, error: InputError) -> None:
        """The variable is no longer known, and nor are its fields."""
        for own in [own for own in self.variables if own.startswith(f"{name}.")]:
            del self.variables[own]
        self.variables[name] = error

    def holds(self, condition: str, number: int) -> bool:
        with self._placed(number):
            value = operations.dense(self._expression(condition).value())
        return bool(value.size and value.all())

    def _changed(
        self, name: str, subscripts: str, new: Value, number: int
    ) -> tuple[Value, list[int]]:
        old = self.table(name) if name in self.variables else Table("", "", np.zeros((0, 0)))
        value = operations.with_part(
            old.values, self._expression(subscripts).subscripts(old.values), new
        )
        self._charge(value.size)
        return value, [*(old.lines or ()), number] if len(value) >= len(old) else [number]

    def _right_side(self, name: str, pieces: Sequence[Piece]) -> tuple[Value, list[int]]:
        """The value, and the lines of its rows. The last line stands for any further rows."""
        text = ";".join(piece for _, piece in pieces).strip()
        if text.startswith("{"):
            raise NotArithmeticError("has a cell array where numbers belong")
        if text[:1] + text[-1:] != "[]" or _BRACKET.search(text, 1, len(text) - 1):
            return self._expression(text).value(), [pieces[0][0]]
        rows: list[list[float]] = []
        lines: list[int] = []
        for (number, _), row in zip(pieces, text[1:-1].split(";"), strict=True):
            for numbers in self._rows(row, number):
                # A cost has as many columns as it needs, though MATLAB itself wants them padded.
                if rows and len(numbers) != len(rows[0]) and not name.endswith("cost"):
                    raise InputError(
                        f"Line {number} of {self.source} has {len(numbers)} numbers, and line "
                        f"{lines[0]} has {len(rows[0])}. Give every row of {name} the same columns."
                    )
                rows.append(numbers)
                lines.append(number)
        width = max(map(len, rows), default=0)
        self._charge(len(rows) * width)
        values = np.full((len(rows), width), np.nan)
        for k, numbers in enumerate(rows):
            values[k, : len(numbers)] = numbers
        return values, lines or [pieces[0][0]]

    def _rows(self, text: str, number: int) -> list[list[float]]:
        """One row of a matrix as it is written. With a variable in it, that can be several."""
        plain = text.replace(",", " ")
        if _PLAIN_ROW.fullmatch(plain):
            try:
                return [list(map(float, plain.split()))] if plain.strip() else []
            except ValueError:
                pass  # Such as 1 - 2.
        with self._placed(number):
            return list(operations.numeric(self._expression(f"[{text}]").value()).tolist())

    def _expression(self, text: str) -> Expression:
        return Expression(text, self._lookup, self._charge)

    def _lookup(self, name: str) -> Value | None:
        return self.table(name).values if name in self.variables else None

    def _charge(self, numbers: int) -> None:
        self._work += numbers
        if self._work > _MOST_WORK:
            raise NotArithmeticError(f"takes the file's arithmetic past {_MOST_WORK:,} numbers")

    @contextmanager
    def _placed(self, number: int) -> Iterator[None]:
        """Any fault of arithmetic becomes an InputError that gives the line."""
        where = f"Line {number} of {self.source}"
        try:
            # MATLAB would go on with a complex number, where NumPy gives NaN.
            with np.errstate(all="ignore", invalid="raise"):
                yield
        except InputError:
            raise
        except NotArithmeticError as error:
            raise InputError(f"{where} {error}. {REMEDY}") from None
        except (ValueError, TypeError, IndexError, ArithmeticError, RecursionError) as error:
            raise InputError(
                f"{where} cannot be worked out ({str(error)[:120].strip()}). "
                "Check its sizes, subscripts and arguments."
            ) from None
