"""What a parser has gathered from a model file so far, and how that becomes a ModelFile."""

import math
from array import array
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Matrix, Vector
from cmp_pyomo.core.errors import InputError, UnsupportedError
from cmp_pyomo.core.labels import Labels, unique
from cmp_pyomo.core.source import open_ends
from cmp_pyomo.core.spec import Objective, Rows, Variables
from cmp_pyomo.core.terms import Quadratic
from cmp_pyomo.io.files import PathLike
from cmp_pyomo.io.model_files.content import (
    Indicator,
    ModelFile,
    QuadraticRow,
    SemiContinuous,
    SpecialOrderedSet,
)
from cmp_pyomo.io.model_files.dialects import Tool

OBJECTIVE = -1
"""The objective's number among the rows."""
CONSTANT = "Constant"
"""In an .lp file, Gurobi writes the objective's constant as the cost of this column, fixed at 1."""
_LONGEST_QUOTE = 80

Product = tuple[int, int, float]
"""Two columns, and the coefficient of their product."""


class LineError(InputError):
    """A fault on one line of a model file."""

    line = 0


def quoted(text: str) -> str:
    return f"`{text[:_LONGEST_QUOTE]}{'...' * (len(text) > _LONGEST_QUOTE)}`"


class Draft:
    """The parsers fill these fields themselves, since a call for each nonzero would be slow."""

    def __init__(self, path: PathLike, tool: Tool | None) -> None:
        self.path, self.tool = path, tool
        self.columns: dict[str, int] = {}
        self.lower: dict[int, float] = {}
        self.upper: dict[int, float] = {}
        self.bound_lines: dict[int, int] = {}
        self.integer: set[int] = set()
        self.binary: set[int] = set()
        self.row_names: list[str] = []
        self.row_lines = array("q")
        self.row_lower, self.row_upper = array("d"), array("d")
        self.constant, self.maximise = 0.0, False
        self.products = defaultdict[int, list[Product]](list)
        """By row, or under OBJECTIVE."""
        self.sos: list[SpecialOrderedSet] = []
        self.indicators: list[Indicator] = []
        self.semi_continuous: dict[int, SemiContinuous] = {}
        self._warnings: dict[str, str] = {}
        self.warned = Counter[str]()

    def column(self, name: str) -> int:
        return self.columns.setdefault(name, len(self.columns))

    def add_row(self, name: str, line: int, lower: float, upper: float) -> None:
        self.row_names.append(name)
        self.row_lines.append(line)
        self.row_lower.append(lower)
        self.row_upper.append(upper)

    def error(self, line: int, fault: str) -> LineError:
        error = LineError(f"Line {line} of {self.path} {fault}.")
        error.line = line
        return error

    def unsupported(self, line: int, what: str) -> UnsupportedError:
        return UnsupportedError(
            f"Line {line} of {self.path} has {what}, which cannot be read. Write this part with "
            "linear rows and integer variables, under one objective."
        )

    def warn(self, kind: str, line: int, message: str, count: int = 1) -> None:
        """Only the first of each `kind`, a plural noun, is spelt out. The others are counted."""
        self._warnings.setdefault(kind, f"Line {line} of {self.path} {message}.")
        self.warned[kind] += count

    def warn_of_user_cuts(self, line: int) -> None:
        self.warn(
            "sections of user cuts",
            line,
            "opens user cuts, which are read as ordinary rows. Some solvers may leave them out, "
            "and a cut that follows from a soft row keeps it from being broken. If so, delete them",
        )

    def finished(self, costs: Vector, matrix: Matrix, *, negative_upper_frees: bool) -> ModelFile:
        """`negative_upper_frees` says whether such a bound alone lifts the lower bound of 0."""
        names = list(self.columns)
        lower, upper = self._bounds(names, negative_upper_frees)
        integer = np.zeros(len(names), dtype=bool)
        integer[list(self.integer | self.binary)] = True
        matrix.eliminate_zeros()
        row_names = self._distinct_row_names()
        ends = open_ends(self.row_lower, self.row_upper)
        sign = -1.0 if self.maximise else 1.0
        terms = {row: term for row, own in self.products.items() if (term := _quadratic(own))}
        squares = (terms.pop(OBJECTIVE).scaled(sign),) if OBJECTIVE in terms else ()
        return ModelFile(
            Variables(*open_ends(lower, upper), integer, Labels.named(names)),
            Rows(matrix, *ends, Labels.named(row_names)),
            Objective(sign * costs, sign * self.constant, squares, sign),
            tuple(self.sos),
            tuple(replace(own, name=row_names[own.row]) for own in self.indicators),
            tuple(self.semi_continuous.values()),
            tuple(
                QuadraticRow(row_names[i], self.row_lines[i], i, terms[i]) for i in sorted(terms)
            ),
            tuple(
                f"{first} In all, {count:,} {kind} were found." if count > 1 else first
                for kind, first in self._warnings.items()
                for count in [self.warned[kind]]
            ),
        )

    def _bounds(self, names: list[str], negative_upper_frees: bool) -> tuple[Vector, Vector]:
        lower, upper = np.zeros(len(names)), np.full(len(names), math.inf)
        lower[list(self.lower)] = list(self.lower.values())
        upper[list(self.upper)] = list(self.upper.values())
        # Every tool that we know leaves out a lower bound only if it is 0.
        negative = [] if self.tool else np.flatnonzero(upper < 0).tolist()
        for j in (j for j in negative if j not in self.lower):
            lower[j] = -math.inf if negative_upper_frees else 0.0
            self.warn(
                "such variables",
                self.bound_lines[j],
                f"gives {quoted(names[j])} a negative upper bound and no lower bound. That is "
                f"taken to be {lower[j]:g}, but tools differ. State the lower bound",
            )
        for j in sorted(self.binary):
            if self.tool is not Tool.GUROBI and (lower[j] < 0 or self.upper.get(j, 1) > 1):
                self.warn(
                    "such binaries",
                    self.bound_lines[j],
                    f"gives the binary {quoted(names[j])} a bound beyond 0 or 1. It stays binary, "
                    "but tools differ. Declare it a general integer if it may take other values",
                )
            lower[j], upper[j] = max(lower[j], 0), min(upper[j], 1)
        return lower, upper

    def _distinct_row_names(self) -> list[str]:
        names = [name or f"row[{i}]" for i, name in enumerate(self.row_names)]
        if len(set(names)) == len(names):
            return names
        distinct = unique(names)
        for line, old, new in zip(self.row_lines, names, distinct, strict=True):
            if old != new:
                message = f"repeats the name {quoted(old)}, so this row is called {quoted(new)}"
                self.warn("repeated names", line, message)
        return distinct


def _quadratic(products: list[Product]) -> Quadratic | None:
    if not products:
        return None
    first, second, values = zip(*products, strict=True)
    columns, local = np.unique([first, second], return_inverse=True)
    half = sp.csr_array((values, tuple(local.reshape(2, -1))), shape=(len(columns),) * 2)
    whole = sp.csr_array(half + half.T)
    return Quadratic(columns, whole) if whole.count_nonzero() else None
