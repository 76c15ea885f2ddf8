"""The logical parts of a model, as a Source describes them.

A construct is a member of the model as a constraint is, so it has a row of the Reading for its name
and its number. Where it has no linear form, that row is empty and has no ends.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple


class Literal(NamedTuple):
    """True where the binary `column` equals `value`, which is 0 or 1."""

    column: int
    value: int = 1


@dataclass(frozen=True, eq=False)
class AtLeast:
    """True where at least `count` of the `parts` are; if `negated`, where fewer are."""

    count: int
    parts: Sequence["Literal | AtLeast"]
    negated: bool = False


Formula = Literal | AtLeast


def negation(formula: Formula) -> Formula:
    if isinstance(formula, Literal):
        return Literal(formula.column, 1 - formula.value)
    return AtLeast(formula.count, formula.parts, not formula.negated)


def all_of(*parts: Formula) -> Formula:
    return AtLeast(len(parts), parts)


def any_of(*parts: Formula) -> Formula:
    return AtLeast(1, parts)


def equivalence(one: Formula, other: Formula) -> Formula:
    return all_of(any_of(negation(one), other), any_of(one, negation(other)))


class Indicator(NamedTuple):
    """The `row` has to hold only where the binary `column` equals `value`.

    A row with several of these has to hold only where all are met.
    """

    row: int
    column: int
    value: int = 1


class Sos(NamedTuple):
    """At most `order` of the `columns` are not zero, and those are neighbours."""

    row: int
    order: int
    columns: Sequence[int]
    """In the order of their weights."""


class Alternatives(NamedTuple):
    """All the rows of at least one of the `groups` hold. They take the name of `row`."""

    row: int
    groups: Sequence[Sequence[int]]


class Proposition(NamedTuple):
    """The `formula` is true."""

    row: int
    formula: Formula


@dataclass(frozen=True, eq=False)
class Logic:
    """What a Reading means beyond its rows and bounds."""

    indicators: Sequence[Indicator] = ()
    """One on the row of an SOS or of Alternatives covers the whole construct."""
    sos: Sequence[Sos] = ()
    semi_continuous: Sequence[int] = ()
    """The columns that are zero or within their bounds. An integer one is semi-integer."""
    alternatives: Sequence[Alternatives] = ()
    propositions: Sequence[Proposition] = ()
    disjunctions: Sequence[Sequence[int]] = ()
    """The model's own binaries that each select a disjunct, inner disjunctions first.

    The rows and `indicators` say all that they mean. This only lets a point leave them out.
    """
    statements: Mapping[int, str] = field(default_factory=dict)
    """By row, what a construct says in words. A conflict shows it for all the rows of that name."""
    inner_columns: Mapping[int, int] = field(default_factory=dict)
    """The variables that the modelling library made for a construct, each with a row of it."""

    def __bool__(self) -> bool:
        return self.needs_binaries or bool(self.statements)

    @property
    def needs_binaries(self) -> bool:
        """Whether it does more than name some rows and columns."""
        return any(len(part) for part in vars(self).values() if not isinstance(part, Mapping))
