"""The mutable Params and fixed variables of a Pyomo model: finding them, and writing to them."""

import math
from collections.abc import Callable, Iterable, Iterator
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.labels import Label, Labels
from cmp_pyomo.core.source import Members
from cmp_pyomo.frontends.pyomo_members import BLOCKS
from cmp_pyomo.frontends.pyomo_reader import Labeller

_DATA = pyo.Param, pyo.Var
_MAKE_MUTABLE = "Declare it as Param(..., mutable=True), and build the model again."


class PyomoData:
    """A member's number is the identity of its Pyomo object, as in a PyomoSource."""

    def __init__(self, model: Any) -> None:
        self.model = model

    def members(self, target: Any) -> Members:
        """The data that `target` names at present. Anything else in it is passed over."""
        found = list({id(m): m for part in _parts(target) for m in self._within(part)}.values())
        label = Labeller(self.model)
        ids = np.array([id(member) for member in found], dtype=np.int64)
        return Members(ids, np.ones(len(ids), dtype=bool), Labels(list(map(label, found))), found)

    def matching(self, test: Callable[[Label], bool]) -> list[Any]:
        """An immutable Param is among them only if nothing else matches, to get its remedy."""
        label = Labeller(self.model)
        found = [member for member in self._within(self.model) if test(label(member))]
        params = self.model.component_objects(pyo.Param, True, descend_into=BLOCKS)
        return found or [p for p in params if not p.mutable and test(Label(p.name))]

    def check(self, target: Any) -> None:
        """Refuse a part of `target` that holds nothing to adjust."""
        for part in _parts(target):
            if next(self._within(part), None) is None and not isinstance(
                target, IndexedComponent_slice
            ):
                raise InputError(_why_not(part))

    def without_params(self, target: Any) -> list[Any]:
        return [part for part in _parts(target) if _kind(part) is not pyo.Param]

    def write(self, changes: Iterable[tuple[str, float, float]]) -> None:
        """Give each named member its new value: all of them, or none."""
        label = Labeller(self.model)
        named = {label(member).name: member for member in self._within(self.model)}
        done: list[tuple[Any, Any]] = []
        try:
            for name, was, now in changes:
                member = _still(named.get(name), name, (was, now))
                done.append((member, member.value))
                _set(member, now)
        except BaseException:
            for member, value in done:
                member._value = value  # It may be outside the domain, which set_value refuses.
            raise

    def _within(self, part: Any) -> Iterator[Any]:
        kind = _kind(part)
        if kind is None:
            if isinstance(part, Real):
                raise InputError(_why_not(part))
            raise InputError(
                f"`{part!s:.60}` is a {type(part).__name__}. Name a mutable Param, a fixed Var or "
                "a Block of the model, a member or slice of one, or a list."
            )
        if part is not self.model and part.model() is not self.model.model():
            raise InputError(
                f"`{part.name}` was deleted, or belongs to another model. Name a component of the "
                "model that was given to Problem; a clone has components of its own."
            )
        if kind in _DATA:
            yield from _data_of(part)
        elif hasattr(part, "component_objects"):
            for block in part.values() if part.is_indexed() else [part]:
                for component in block.component_objects(_DATA, True, descend_into=BLOCKS):
                    yield from _data_of(component)


def _parts(target: Any) -> Iterator[Any]:
    if isinstance(target, list | tuple | IndexedComponent_slice):
        for part in target:
            yield from _parts(part)
    else:
        yield target


def _kind(part: Any) -> Any:
    return getattr(part, "ctype", None)


def _data_of(part: Any) -> Iterator[Any]:
    """A Param's default makes a member when it is first asked for, so none is asked for."""
    if part.ctype is pyo.Var:
        members = part.values() if part.is_indexed() else [part]
        return (member for member in members if member.fixed and _is_number(member.value))
    if not part.parent_component().mutable:
        return iter(())
    members = part.sparse_values() if part.is_indexed() else [part]
    return (member for member in members if _is_number(member(exception=False)))


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and math.isfinite(value)


def _why_not(part: Any) -> str:
    kind = _kind(part)
    if kind is None:
        return f"{part!r} is a plain number, as a member of an immutable Param is. {_MAKE_MUTABLE}"
    if kind is pyo.Param and not part.parent_component().mutable:
        return (
            f"`{part.name}` is an immutable Param, so the rows hold its numbers and not the Param. "
            + _MAKE_MUTABLE
        )
    if kind is pyo.Param:
        return f"`{part.name}` has no finite number to adjust. Give it one, or leave it out."
    if kind is pyo.Var:
        return f"`{part.name}` is not fixed at a number. To let its bounds give way, use soften."
    if hasattr(part, "component_objects"):
        return (
            f"`{part.name}` has no mutable Param and no fixed variable. Declare the data that may "
            "change as Param(..., mutable=True)."
        )
    return f"adjust takes Params and fixed variables, and `{part.name}` is neither. Use soften."


def _still(member: Any, name: str, values: tuple[float, float]) -> Any:
    if member is None:
        raise InputError(
            f"The model has no mutable Param or fixed variable `{name}`, so nothing was changed. "
            "Give the model that was repaired."
        )
    if member.value not in values:
        raise InputError(
            f"`{name}` is {member.value}, and was {values[0]:g} in the repair, so nothing was "
            "changed. Repair the model again."
        )
    return member


def _set(member: Any, value: float) -> None:
    whole = value.is_integer() and isinstance(member.value, int)
    try:
        member.set_value(int(value) if whole else value)
    except ValueError as error:
        raise InputError(
            f"`{member.name}` does not take the value {value:g}, so nothing was changed: "
            f"{' '.join(str(error).split())}. Give adjust a max_excess, or exclude it."
        ) from error
