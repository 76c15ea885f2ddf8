"""All that an .lp or .mps file states. Rows and columns are numbered in the file's order."""

from dataclasses import dataclass

from cmp_pyomo.core.spec import Objective, Rows, Variables
from cmp_pyomo.core.terms import Quadratic


@dataclass(frozen=True)
class SpecialOrderedSet:
    """At most `order` (1 or 2) of the columns are nonzero, and they are neighbours by weight."""

    name: str
    line: int
    order: int
    columns: tuple[int, ...]
    weights: tuple[float, ...]


@dataclass(frozen=True)
class Indicator:
    """The row has to hold only where the binary column equals `value`, which is 0 or 1."""

    name: str
    line: int
    row: int
    column: int
    value: int


@dataclass(frozen=True)
class SemiContinuous:
    """The column is zero or within its bounds. If it is integer too, it is semi-integer."""

    name: str
    line: int
    column: int


@dataclass(frozen=True, eq=False)
class QuadraticRow:
    """The row's value is its linear part plus `term`."""

    name: str
    line: int
    row: int
    term: Quadratic


@dataclass(frozen=True, eq=False)
class ModelFile:
    """`rows` includes the rows of `indicators` and the linear parts of `quadratic_rows`.

    So the first three fields are the whole model only if the next four are empty.
    """

    variables: Variables
    rows: Rows
    objective: Objective
    sos: tuple[SpecialOrderedSet, ...]
    indicators: tuple[Indicator, ...]
    semi_continuous: tuple[SemiContinuous, ...]
    quadratic_rows: tuple[QuadraticRow, ...]
    warnings: tuple[str, ...]
    """What was ignored, or may be read otherwise by another tool. Each gives its line."""
