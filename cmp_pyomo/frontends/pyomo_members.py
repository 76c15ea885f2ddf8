"""The members of a Pyomo model: its constraints, and the logical constructs that count as one."""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.piecewise import PiecewiseData
from pyomo.core.expr.visitor import identify_variables
from pyomo.gdp import Disjunct, Disjunction

BLOCKS = (pyo.Block, Disjunct)
CONSTRUCTS = (pyo.SOSConstraint, Disjunction, pyo.LogicalConstraint)


def active(block: Any, kind: Any) -> Iterator[Any]:
    """Each active member of this kind once, even where a Reference shows it again."""
    found = block.component_data_objects(kind, active=True, descend_into=BLOCKS)
    return iter({id(member): member for member in found}.values())


def has_logic(model: Any) -> bool:
    kinds = {Disjunct, *CONSTRUCTS}
    return any(
        isinstance(block, PiecewiseData) or not kinds.isdisjoint(block.collect_ctypes(True, False))
        for block in model.block_data_objects(active=True)
    )


def named_as(member: Any) -> Any:
    """The Piecewise that `member` is a part of, or else itself."""
    block = member.parent_block()
    return block if isinstance(block, PiecewiseData) else member


class Owners:
    """Pyomo makes components of its own for a Piecewise, and for a Disjunction of expressions.

    They go by the name of the construct that the user wrote.
    """

    def __init__(self, model: Any) -> None:
        self._by_block: dict[int, Any] = {}
        for disjunction in active(model, Disjunction):
            made = getattr(disjunction.parent_component(), "_autodisjuncts", None)
            for disjunct in disjunction.disjuncts:
                if disjunct.parent_component() is made:
                    self._by_block[id(disjunct)] = disjunction

    def __call__(self, member: Any) -> Any:
        return named_as(self._by_block.get(id(member.parent_block()), member))

    def members(self, block: Any) -> Iterator[Any]:
        """All that can be soft in `block`."""
        found = (self(m) for kind in (pyo.Constraint, *CONSTRUCTS) for m in active(block, kind))
        return iter({id(member): member for member in found}.values())


def softened_with(constraint: Any) -> Any:
    """The member whose softening frees this constraint: itself, or the Piecewise that it links.

    The other constraints of a Piecewise hold only its own variables, and can always be met.
    """
    block = constraint.parent_block()
    if not isinstance(block, PiecewiseData) or constraint.ctype is not pyo.Constraint:
        return constraint
    is_link = any(v.parent_block() is not block for v in identify_variables(constraint.expr))
    return block if is_link else constraint
