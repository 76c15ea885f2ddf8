"""A Pyomo model's SOS, Piecewise, disjunctions and logical constraints, as a Reading's Logic."""

import math
from collections.abc import Sequence
from typing import Any, Protocol

import pyomo.environ as pyo
from pyomo.core.base.piecewise import Bound, PiecewiseData
from pyomo.core.expr import logical_expr
from pyomo.gdp import Disjunct, Disjunction

from cmp_pyomo.core.errors import InputError, UnsupportedError
from cmp_pyomo.core.logic import (
    AtLeast,
    Formula,
    Indicator,
    Literal,
    Logic,
    Proposition,
    Sos,
    all_of,
    any_of,
    equivalence,
    negation,
)
from cmp_pyomo.frontends.pyomo_members import Owners, active

_CONNECTIVES: dict[type, Any] = {
    logical_expr.NotExpression: negation,
    logical_expr.AndExpression: all_of,
    logical_expr.OrExpression: any_of,
    logical_expr.EquivalenceExpression: equivalence,
    logical_expr.XorExpression: lambda one, other: negation(equivalence(one, other)),
    logical_expr.ImplicationExpression: lambda one, other: any_of(negation(one), other),
}
_COUNTS = (
    logical_expr.AtLeastExpression,
    logical_expr.AtMostExpression,
    logical_expr.ExactlyExpression,
)
_PIECEWISE_SIGNS = {Bound.Equal: "=", Bound.Upper: "<=", Bound.Lower: ">="}


class RowReader(Protocol):
    sources: list[Any]
    """The component that each row so far came from."""

    def columns(self, variables: Any) -> list[int]: ...

    def add_sum(self, source: Any, columns: Sequence[int], lower: float, upper: float) -> int:
        """Add a row that sums these columns, and return its position."""


def read_logic(model: Any, reader: RowReader, owners: Owners) -> Logic:
    """`reader` has read the constraints. It gets a further row for each construct."""
    sets, propositions, choices = [], [], []
    for sos in active(model, pyo.SOSConstraint):
        ordered = [variable for variable, _ in sorted(sos.get_items(), key=lambda item: item[1])]
        row = reader.add_sum(sos, (), -math.inf, math.inf)
        sets.append(Sos(row, int(sos.level), reader.columns(ordered)))
    for disjunction in sorted(active(model, Disjunction), key=lambda d: -len(_disjuncts_around(d))):
        choices.append(reader.columns([d.binary_indicator_var for d in disjunction.disjuncts]))
        reader.add_sum(disjunction, choices[-1], 1.0, 1.0 if disjunction.xor else math.inf)
    for constraint in active(model, pyo.LogicalConstraint):
        row = reader.add_sum(constraint, (), -math.inf, math.inf)
        propositions.append(Proposition(row, _formula(constraint.expr, constraint, reader)))
    indicators, statements, stated = [], {}, set()
    inner: dict[int, int] = {}
    around: dict[int, list[int]] = {}
    for row, source in enumerate(reader.sources):
        if (block := id(source.parent_block())) not in around:
            binaries = [disjunct.binary_indicator_var for disjunct in _disjuncts_around(source)]
            around[block] = reader.columns(binaries)
        indicators += [Indicator(row, column) for column in around[block]]
        owner = owners(source)
        if owner.ctype not in (pyo.Constraint, pyo.SOSConstraint) and id(owner) not in stated:
            stated.add(id(owner))
            statements[row] = _statement(owner, owners)
            if isinstance(owner, PiecewiseData):
                inner |= dict.fromkeys(reader.columns(list(active(owner, pyo.Var))), row)
    return Logic(indicators, sets, (), (), propositions, choices, statements, inner)


def _disjuncts_around(member: Any) -> list[Any]:
    found, block = [], member.parent_block()
    while block is not None:
        found += [block] * (block.ctype is Disjunct)
        block = block.parent_block()
    return found


def _statement(construct: Any, owners: Owners) -> str:
    if isinstance(construct, PiecewiseData):
        x, y = construct.referenced_variables()
        sign = _PIECEWISE_SIGNS[construct.parent_component()._bound_type]
        return f"{y.name} {sign} a piecewise linear function of {x.name}"
    if construct.ctype is pyo.LogicalConstraint:
        return _text(construct)
    parts = []
    for disjunct in construct.disjuncts:
        own = [*active(disjunct, pyo.Constraint), *active(disjunct, pyo.LogicalConstraint)]
        is_unnamed = bool(own) and owners(own[0]) is construct
        parts.append(f"[{', '.join(map(_text, own))}]" if is_unnamed else disjunct.name)
    return " or ".join(parts)


def _text(constraint: Any) -> str:
    return " ".join(str(constraint.expr).split())


def _formula(node: Any, constraint: Any, reader: RowReader) -> Formula:
    def parts(nodes: Any) -> list[Formula]:
        return [_formula(each, constraint, reader) for each in nodes]

    if type(node) in _CONNECTIVES:
        formula: Formula = _CONNECTIVES[type(node)](*parts(node.args))
        return formula
    if isinstance(node, _COUNTS):
        count, counted = _constant(node.args[0], constraint), parts(node.args[1:])
        enough = AtLeast(math.ceil(count), counted)
        few_enough = AtLeast(math.floor(count) + 1, counted, negated=True)
        return (enough, few_enough, all_of(enough, few_enough))[_COUNTS.index(type(node))]
    if getattr(node, "ctype", None) is pyo.BooleanVar:
        binary = node.get_associated_binary()
        return Literal(reader.columns([node if binary is None else binary])[0])
    return all_of() if _constant(node, constraint) else any_of()


def _constant(node: Any, constraint: Any) -> float:
    if not isinstance(node, int | float) and not node.is_fixed():
        raise UnsupportedError(
            f"`{constraint.name}` has the part `{node!s:.60}`, which is neither a Boolean variable "
            "nor a constant. State it in a Disjunct, and use that one's indicator_var here."
        )
    value = pyo.value(node, exception=False)
    if value is None:
        raise InputError(f"In `{constraint.name}`, `{node!s:.60}` has no value. Give it one.")
    return float(value)


def load_booleans(model: Any) -> None:
    """Give each Boolean variable that is read as its binary that binary's value."""
    for boolean in active(model, pyo.BooleanVar):
        binary = boolean.get_associated_binary()
        if not (boolean.fixed or binary is None or binary.value is None):
            boolean.set_value(bool(round(binary.value)))
