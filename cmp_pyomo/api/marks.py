"""What is soft in a Pyomo model, as its Suffixes or a plugin's arguments say."""

from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo

from cmp_pyomo.api.problem_like import ProblemLike
from cmp_pyomo.core.checks import number
from cmp_pyomo.core.errors import InputError, unknown_name
from cmp_pyomo.core.labels import unique
from cmp_pyomo.frontends.pyomo_source import PyomoSource

TERMS = ("penalty", "priority", "at_most", "weights", "group_by", "max_excess", "exclude", "name")
"""The keywords of `soften`."""
_SPARSE_TERMS = (*TERMS, "threshold", "minimum")
ARGUMENTS = ("soft", "targets", "sparse", *_SPARSE_TERMS)


def declare_marks(problem: ProblemLike, arguments: Mapping[str, Any]) -> None:
    """Add the families of the `arguments` or, if they name no component, those of the Suffixes.

    `soft`, also called `targets`, is softened and `sparse` is sparsified, on the same terms.
    """
    terms = {key: value for key, value in arguments.items() if value is not None}
    soft = [terms.pop(key) for key in ("soft", "targets") if key in terms]
    sparse = terms.pop("sparse", None)
    if soft:
        _declare(problem, "soft", soft[0] if len(soft) == 1 else soft, terms)
    if sparse is not None:
        _declare(problem, "sparse", sparse, terms)
    if not problem.families:
        for kind in ("soft", "sparse"):
            _declare_marked(problem, kind, terms)
    if not problem.families:
        raise InputError(
            "Nothing in the model is marked as soft. Pass soft=model.rows, or add a Suffix: "
            "model.soft = Suffix(); model.soft[model.rows] = the penalty."
        )


def _declare(problem: ProblemLike, kind: str, target: Any, terms: Mapping[str, Any]) -> None:
    known = TERMS if kind == "soft" else _SPARSE_TERMS
    for key in terms.keys() - set(_SPARSE_TERMS):
        raise unknown_name(f"term of `{kind}`:", key, known)
    own = {key: value for key, value in terms.items() if key in known}
    (problem.soften if kind == "soft" else problem.sparsify)(target, **own)


def _declare_marked(problem: ProblemLike, kind: str, defaults: Mapping[str, Any]) -> None:
    """A mark is a penalty, a dict of terms, or True for the `defaults`."""
    priced: list[tuple[Any, float]] = []
    groups: list[tuple[Any, Mapping[str, Any], list[Any]]] = []
    for member, key, mark in _marks(problem.model, kind):
        if mark is not True and not isinstance(mark, Mapping):
            priced.append((member, number(f"The `{kind}` mark of `{key.name}`", mark, least=0)))
            continue
        terms = defaults if mark is True else mark
        # Equal terms on two components are two families, unless a name joins them.
        owner = None if mark is True or "name" in terms else key.parent_component()
        for other, theirs, members in groups:
            if other is owner and _same(theirs, terms):
                members.append(member)
                break
        else:
            groups.append((owner, terms, [member]))
    for _, terms, members in groups:
        _declare(problem, kind, members, terms)
    if priced:
        members, prices = map(list, zip(*priced, strict=True))
        name = unique([*(family.name for family in problem.families), kind])[-1]
        price = (
            {"penalty": prices[0]} if len(set(prices)) == 1 else {"penalty": 1, "weights": prices}
        )
        _declare(problem, kind, members, {**price, "name": name})


def _marks(model: Any, kind: str) -> list[tuple[Any, Any, Any]]:
    """Each marked member, with the key that marks it and the mark. The narrowest key wins."""
    entries = [
        (key, mark)
        for suffix in model.component_objects(pyo.Suffix, active=True)
        if suffix.local_name == kind
        for key, mark in suffix.items()
    ]
    source = PyomoSource(model)
    expanded = [(source.members(key).objects, key, mark) for key, mark in entries]
    expanded.sort(key=lambda entry: (-len(entry[0]), entry[1].ctype is not pyo.Block))
    found = {id(m): (m, key, mark) for members, key, mark in expanded for m in members}
    return [entry for entry in found.values() if entry[2] is not None and entry[2] is not False]


def _same(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """Tables and Pyomo components do not compare as plain values, so they must be identical."""
    return one.keys() == other.keys() and all(
        value is other[key]
        or (isinstance(value, int | float | str) and (value == other[key]) is True)
        for key, value in one.items()
    )
