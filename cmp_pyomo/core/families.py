"""A Family: one `soften`, `sparsify` or `adjust` call, and the conditions that it makes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from cmp_pyomo.core.arrays import Indices, Vector
from cmp_pyomo.core.checks import number
from cmp_pyomo.core.constants import BUDGET_SLACK
from cmp_pyomo.core.entries import Entries, is_by_position, is_single
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.holdout import held_out
from cmp_pyomo.core.source import Members, Source
from cmp_pyomo.core.spec import FamilySpec


@dataclass(frozen=True, eq=False)
class Resolved:
    """A family on the model as it stands now."""

    spec: FamilySpec
    members: Members
    condition: Indices
    """Each member's condition, numbered within the family."""
    keys: Sequence[Any]
    weight: Vector
    cap: Vector
    threshold: Vector | None
    """Each member's threshold, for a family that counts nonzeros."""
    held_out: int = 0
    """So many of the last conditions are left out of the solve."""
    minimum: Vector | None = None
    """The least size of each member that is not zero."""


def stated_terms(penalty: Any, at_most: Any) -> dict[str, Any]:
    """An application's keywords for its own family, which further families may then join."""
    priority = 0 if penalty is None and at_most is None else None
    return {"penalty": penalty, "priority": priority, "at_most": at_most}


@dataclass(eq=False, repr=False)
class Family:
    """What the user declared. It is resolved against the model again at every solve."""

    name: str
    target: Any
    penalty: Any = None
    priority: Any = None
    at_most: Any = None
    weights: Any = None
    group_by: Any = None
    max_excess: Any = None
    threshold: Any = None
    """None for `soften`."""
    excluded: tuple[Any, ...] = ()
    holdout: Any = None
    minimum: Any = None
    _data: Any = None
    """For `adjust`: what looks up its members, in place of the Source."""

    def __repr__(self) -> str:
        terms = {"penalty": self.penalty, "priority": self.priority, "at_most": self.at_most}
        given = "".join(f", {key}={value!r}" for key, value in terms.items() if value is not None)
        return f"Family({self.name!r}{given})"

    @property
    def is_implicit(self) -> bool:
        """Whether it is ranked only because nothing else was said."""
        return self.penalty is None and self.priority is None and self.at_most is None

    def members(self, source: Source) -> Members:
        source = self._data or source
        members = source.members(self.target)
        for target in self.excluded:
            members = members.without(source.members(target))
        return members

    def leave_out(self, source: Source, target: Any) -> int:
        """Exclude `target` from now on, and return how many members are left."""
        before = self.resolve(source)
        stays = ~np.isin(before.members.ids, (self._data or source).members(target).ids)
        if not stays.all():
            self.excluded += (target,)
            for name in ("weights", "max_excess", "group_by", "threshold", "minimum"):
                if is_by_position(table := getattr(self, name)):
                    by_group = self.group_by is not None and name in ("weights", "max_excess")
                    keyed = dict(zip(before.keys, table, strict=True)) if by_group else None
                    setattr(self, name, keyed or list(compress(table, stays)))
        return int(stays.sum())

    def resolve(self, source: Source, members: Members | None = None) -> Resolved:
        """`members` are its own, if they have just been looked up."""
        members = self.members(source) if members is None else members
        if self.threshold is not None and not members.is_variable.all():
            name = members.labels[np.argmin(members.is_variable)].name
            raise InputError(f"sparsify takes variables, and `{name}` is not one. Use soften.")
        each = Entries.of_members(members)
        keys: list[Any] = [None] * len(members)
        condition, entries = np.arange(len(members)), each
        if self.group_by is not None:
            condition, keys = self._groups(each)
            entries = Entries([k if isinstance(k, tuple) else (k,) for k in keys])
        weight = entries.numbers("weights", self.weights, 1.0)
        cap = entries.numbers("max_excess", self.max_excess, np.inf)
        sparse = self.threshold is not None
        threshold = each.numbers("threshold", self.threshold, 0.0) if sparse else None
        minimum = each.numbers("minimum", self.minimum, 0.0) if sparse else None
        spec = FamilySpec(self.name, *self._terms(), self.budget(weight), sparse, bool(self._data))
        return Resolved(
            spec, members, condition, keys, weight, cap, threshold, self._held_out(weight), minimum
        )

    def _held_out(self, weight: Vector) -> int:
        return held_out(self.holdout, len(weight), f"holdout of `{self.name}`")

    def _groups(self, each: Entries) -> tuple[Indices, list[Any]]:
        if is_single(self.group_by):
            raise InputError(
                f"group_by is {self.group_by!r}. Give a function of a member's index, "
                "a mapping, or one key for each member."
            )
        found: dict[Any, int] = {}
        try:
            groups = [found.setdefault(k, len(found)) for k in each.find("group_by", self.group_by)]
        except TypeError as error:
            raise InputError(f"group_by gave a key of an {error}. Return a tuple.") from None
        for key, group in found.items():
            if pd.isna(key) is True:  # As a Series has it for a missing entry.
                name = each.describe(groups.index(group))
                raise InputError(f"group_by gave {key} for {name}. Return a key for every member.")
        return np.array(groups, dtype=np.int64), list(found)

    def _terms(self) -> tuple[float | None, float | None]:
        if self.penalty is not None and self.priority is not None:
            raise InputError(f"`{self.name}` has a penalty and a priority. Give one of the two.")
        if self.penalty is not None:
            return number(f"The penalty of `{self.name}`", self.penalty, least=0), None
        if self.priority is not None:
            return None, number(f"The priority of `{self.name}`", self.priority)
        return None, 0.0 if self.is_implicit else None

    def budget(self, weight: Vector) -> float | None:
        """`weight` is that of all the conditions. A share speaks of those that are not held out."""
        if self.at_most is None:
            return None
        weight = weight[: len(weight) - self._held_out(weight)]
        what = f"at_most of `{self.name}`"
        if isinstance(self.at_most, str):
            share = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*%\s*", self.at_most)
            if not share or float(share[1]) > 100:
                raise InputError(
                    f'{what} is {self.at_most!r}. Give a number, or a share from "0%" to "100%".'
                )
            return float(share[1]) * float(weight.sum()) / 100
        limit = number(what, self.at_most, least=0)
        smallest = weight[weight > 0].min(initial=np.inf)
        if 0 < limit < smallest * (1 - BUDGET_SLACK) < np.inf:
            raise InputError(
                f"{what} is {limit:g}, below the smallest weight, {smallest:g}, so nothing could "
                'be violated. For a share, write it like "5%"; for none, write 0.'
            )
        return limit
