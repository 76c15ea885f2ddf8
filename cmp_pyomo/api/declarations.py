"""The half of a Problem that says what is soft, and reads the model into a Spec."""

import re
from collections.abc import Iterable, Iterator, Set, ValuesView
from dataclasses import replace
from typing import Any

from cmp_pyomo.api.adjusting import assembled, data_of, pyomo_model_of, warn_of_fixed
from cmp_pyomo.core.assemble import check_disjoint
from cmp_pyomo.core.checks import one_or_several
from cmp_pyomo.core.errors import InputError, unknown_name
from cmp_pyomo.core.families import Family, Resolved
from cmp_pyomo.core.labels import Label
from cmp_pyomo.core.source import Members, Reading, Source
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.core.words import encodable
from cmp_pyomo.frontends.library_source import LibrarySource
from cmp_pyomo.methods.holdout import set_aside

_MARKS = re.compile(r"[\[\].]")
_MOST_COMPARED = 100_000
"""The nearest name to a pattern that matches nothing is looked for among so many."""


class Declarations:
    """The families on one model. A call that fails leaves them as they were."""

    def __init__(self, source: Source) -> None:
        self.source, self.data = source, data_of(source)
        self.families: list[Family] = []
        self._last_number: dict[str, int] = {}
        """The last number that was put after each default name."""
        self._ever_named: dict[bool, set[int]] = {False: set(), True: set()}
        """The members that were ever softened (False) or sparsified (True)."""

    @property
    def library(self) -> LibrarySource | None:
        """The source, if the model is one of gurobipy, PuLP, linopy or highspy."""
        return self.source if isinstance(self.source, LibrarySource) else None

    @property
    def pyomo_model(self) -> Any:
        """The user's model if it is Pyomo's, or else None."""
        return pyomo_model_of(self.source)

    def add(self, family: Family, exclude: Any) -> Family:
        sparse = family.threshold is not None or bool(family._data)
        family.target = self._kept(family.target, sparse)
        family.excluded = () if exclude is None else (self._kept(exclude, sparse),)
        for term in ("weights", "max_excess", "group_by", "threshold", "minimum"):
            setattr(family, term, self.by_names(getattr(family, term)))
        if family._data:
            self.data.check(family.target)
        members = family.members(self.source)
        if not len(members):
            name = family.name or self._default_name(family, members)
            raise InputError(
                f"The selection `{name}` is empty: it has no active constraint and no variable. "
                "Check the index, and exclude if given."
            )
        taken = {other.name for other in self.families}
        if family.name in taken:
            raise InputError(
                f"There is a family named {family.name!r} already. Choose another name."
            )
        family.name = stem = encodable(str(family.name or self._default_name(family, members)))
        number = self._last_number.get(stem, 1)
        while family.name in taken:
            number += 1
            family.name = f"{stem}#{number}"
        self._check_disjoint(family.resolve(self.source, members))
        # Only the first can be implicit among those that stand.
        for each in (self.families[0], family) if self.families else ():
            if each.is_implicit:
                raise InputError(
                    f"`{each.name}` has no penalty, priority or at_most, which only a problem's "
                    "sole family may omit. Say how the families compare: give each one of these."
                )
        if family.threshold is None and not family._data:
            warn_of_fixed(members)
        self._last_number[stem] = number
        self.families.append(family)
        return family

    def _check_disjoint(self, new: Resolved) -> None:
        """The others are resolved again only if a member was named before, so a call is quick.

        An overlap that comes from a later change to the model is refused when it is read.
        """
        named, ids = self._ever_named[new.spec.sparse], new.members.ids.tolist()
        if not named.isdisjoint(ids):
            check_disjoint([*(each.resolve(self.source) for each in self.families), new])
        named.update(ids)

    def harden(self, target: Any) -> None:
        if isinstance(target, Family):
            self.remove(target)
            return
        target = self._kept(target)
        others = self.data.without_params(target)
        self.source.members(others)  # A bad target must fail before any family changes.
        for family in self.families:
            family.resolve(self.source)  # So must a family that no longer fits the model.
        # In place, because a scalarised Problem shares this list.
        self.families[:] = [
            each
            for each in self.families
            if each.leave_out(self.source, target if each._data else others)
        ]
        self._last_number.clear()

    def find(self, family: Family | str) -> Family:
        for each in self.families:
            if each is family or each.name == family:
                return each
        if isinstance(family, Family):
            raise InputError(f"{family!r} is not a family of this problem. See problem.families.")
        raise unknown_name("family", family, [each.name for each in self.families])

    def sole(self) -> Family:
        if len(self.families) != 1:
            names = ", ".join(family.name for family in self.families)
            remedy = f"Pass family=, one of {names}." if names else "Call soften or sparsify first."
            raise InputError(
                f"A frontier counts one family, and there are {len(self.families)}. {remedy}"
            )
        return self.families[0]

    def budgets(self, family: Family, counts: Iterable[float | str]) -> list[float]:
        """Each of `counts`, read as the family's `at_most`."""
        given = list(counts) if isinstance(counts, Iterable) and not isinstance(counts, str) else []
        if not given:
            raise InputError(f"counts is {counts!r}. Give a list of budgets, such as range(10).")
        weight = family.resolve(self.source).weight
        return [replace(family, at_most=count).budget(weight) or 0.0 for count in given]

    def remove(self, family: Family | str) -> None:
        self.families.remove(self.find(family))
        self._last_number.clear()

    def read(self, assume_convex: bool = False) -> tuple[Spec, Reading]:
        if self.library:
            self.library.forget()
        resolved = [family.resolve(self.source) for family in self.families]
        spec, reading = assembled(self.source, resolved)
        whole = replace(spec, assume_convex=assume_convex)
        return set_aside(whole, [family.held_out for family in resolved]), reading

    def matching(self, patterns: Iterable[str], *, variables: bool, data: bool = False) -> Any:
        texts = (str(pattern) for given in patterns for pattern in one_or_several(given))
        parts = (re.escape(p).replace(r"\*", ".*").replace(r"\?", ".") for p in texts)
        glob = re.compile("|".join(f"(?:{part})" for part in parts), re.DOTALL)
        blocks = self.pyomo_model is not None  # Elsewhere, a dot is only a character.

        def test(label: Label) -> bool:
            return any(map(glob.fullmatch, _names(label, blocks)))

        return self.data.matching(test) if data else self.source.matching(test, variables=variables)

    def by_names(self, table: Any) -> Any:
        """A dict whose keys are a library's own objects, with their names in their place."""
        return self.library.by_names(table) if self.library and isinstance(table, dict) else table

    def _kept(self, target: Any, sparse: bool = False) -> Any:
        """A target that can be read again: a generator or a set becomes a list.

        With another library's model, a text is a pattern. It names the constraints that match,
        or the variables if no constraint does or if the target is `sparsify`'s.
        """
        if isinstance(target, list | tuple | Iterator | Set | ValuesView):
            return [self._kept(part, sparse) for part in target]
        if not self.library or not isinstance(target, str):
            return target
        for variables in (True,) if sparse else (False, True):
            if len(found := self.matching([target], variables=variables)):
                return found
        known = self.library.listing(sparse).labels.items[:_MOST_COMPARED]
        kind = "variable" if sparse else "constraint"
        raise unknown_name(kind, target, {label.component for label in known})

    def _default_name(self, family: Family, members: Members) -> str:
        if hasattr(type(family.target), "ctype"):
            return "model" if family.target.parent_block() is None else str(family.target.name)
        if self.library and family.target is self.library.model:
            return "model"
        components = (label.component for label in members.labels.items)
        if (first := next(components, None)) is not None and all(c == first for c in components):
            return first
        if family._data:
            return "data"
        if family.threshold is not None:
            return "nonzeros"
        return "bounds" if len(members) and members.is_variable.all() else "rows"


def _names(label: Label, blocks: bool) -> Iterator[str]:
    """A member's name, its component's, and each enclosing block's, with and without the index."""
    name = label.name
    yield name
    yield label.component
    depth = 0
    for mark in _MARKS.finditer(name):
        k, character = mark.start(), mark[0]
        if not depth and (character == "[" or (character == "." and blocks)):
            yield name[:k]
        depth += (character == "[") - (character == "]")
