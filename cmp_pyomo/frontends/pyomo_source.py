"""A user's Pyomo model: which members a target names, and the values of its variables."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.kernel.block import IBlock

from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.labels import Label, Labels
from cmp_pyomo.core.source import Members, Reading
from cmp_pyomo.frontends.pyomo_details import PyomoDetails
from cmp_pyomo.frontends.pyomo_logic import load_booleans
from cmp_pyomo.frontends.pyomo_members import BLOCKS, CONSTRUCTS, Owners, active, named_as
from cmp_pyomo.frontends.pyomo_reader import Labeller, read_model


class PyomoSource:
    """A member's number is the identity of its Pyomo object."""

    def __init__(self, model: Any) -> None:
        if isinstance(model, IBlock):
            raise InputError(
                "The model is a pyomo.kernel block, which cannot be read. Build it as a "
                "ConcreteModel, or write it to an .lp or .mps file for cmp_pyomo.read."
            )
        if getattr(model, "ctype", None) is not pyo.Block or model.is_indexed():
            raise InputError(
                f"Problem takes a Pyomo ConcreteModel, not a {type(model).__name__}. "
                "For matrices use Problem.from_arrays, and for a file cmp_pyomo.read."
            )
        if not model.is_constructed():
            raise InputError("The model is abstract. Pass model.create_instance(data) instead.")
        self.model = model

    def members(self, target: Any) -> Members:
        found = list({id(member): member for member in self._expand(target)}.values())
        label = Labeller(self.model)
        return Members(
            np.array([id(member) for member in found], dtype=np.int64),
            np.array([member.ctype is pyo.Var for member in found], dtype=bool),
            Labels([label(member) for member in found]),
            found,
        )

    def matching(self, test: Callable[[Label], bool], *, variables: bool) -> list[Any]:
        label = Labeller(self.model)
        among = active(self.model, pyo.Var) if variables else Owners(self.model).members(self.model)
        return [member for member in among if test(label(member))]

    def read(self, families: Sequence[Members]) -> Reading:
        named = [f.objects[k] for f in families for k in np.flatnonzero(f.is_variable).tolist()]
        return read_model(self.model, named)

    def details(self, reading: Reading, fixed: Vector, binary: Mask) -> PyomoDetails:
        return PyomoDetails(self.model, reading, fixed, binary)

    def values(self, reading: Reading) -> Vector:
        return np.array([variable.value for variable in reading.objects], dtype=float)

    def load(self, reading: Reading, x: Vector) -> None:
        for variable, value in zip(reading.objects, x.tolist(), strict=True):
            if not variable.fixed:
                # A soft bound may be passed, and Pyomo would log a warning for each.
                is_boolean = variable.ctype is pyo.BooleanVar
                variable.set_value(bool(value) if is_boolean else value, skip_validation=True)
        if reading.logic.propositions:
            load_booleans(self.model)

    def _expand(self, target: Any) -> Iterator[Any]:
        if isinstance(target, list | tuple | IndexedComponent_slice):
            for part in target:
                yield from self._expand(part)
            return
        kind = getattr(target, "ctype", None)
        if kind is pyo.Param:
            raise InputError(f"`{target.name}` is a Param. To let it change, use problem.adjust.")
        if kind not in (pyo.Constraint, pyo.Var, *BLOCKS, *CONSTRUCTS):
            raise InputError(
                f"`{getattr(target, 'name', target)!s:.60}` is a {type(target).__name__}. Name a "
                "Constraint, a Var or a Block of the model, an SOSConstraint, a Disjunction or a "
                "LogicalConstraint, a member or slice of one, or a list."
            )
        states: dict[int, bool] = {}
        for member in target.values() if target.is_indexed() else [target]:
            block = member if kind in BLOCKS else member.parent_block()
            if id(block) not in states:
                states[id(block)] = self._is_active(block, member)
            if kind is pyo.Var:
                yield member
            elif kind in BLOCKS and states[id(block)]:
                yield from Owners(member).members(member)
            elif states[id(block)] and member.active:
                yield named_as(member)

    def _is_active(self, block: Any, member: Any) -> bool:
        """A row in a deactivated block still calls itself active, so ask all blocks above."""
        is_active = True
        while block is not self.model:
            if block is None:
                raise InputError(
                    f"`{member.name}` was deleted, or belongs to another model. Name a component "
                    "of the model that was given to Problem; a clone has components of its own."
                )
            is_active, block = is_active and block.active, block.parent_block()
        return is_active
