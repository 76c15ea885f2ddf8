"""The Problem that a model file makes with --soft, --hard, --adjust, --weights and --priority."""

import math
import warnings
from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np

from cmp_pyomo.api.problem import Problem
from cmp_pyomo.api.reading import read
from cmp_pyomo.cli.model_flags import Rules
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.families import Family
from cmp_pyomo.frontends.array_source import Selection

_MOST_COMPARED = 10_000
"""The nearest names are looked for among so many, which takes well under a second."""


def softened(
    terms: dict[str, Any],
    model: str,
    data: str | None,
    soft: Sequence[str],
    hard: Sequence[str],
    soft_bounds: bool,
    weights: Rules = (),
    priority: Rules = (),
    holdout: str | None = None,
    sparse: Sequence[str] = (),
    threshold: float | None = None,
    minimum: float | None = None,
    adjust: Sequence[str] = (),
) -> Problem:
    """The model in the file, with a family for each priority. All have these `terms`."""
    for pattern, weight in weights:
        if weight < 0:
            raise InputError(f"The weight of {pattern!r} is {weight:g}. Give one of at least 0.")
    if sparse:
        is_mixed = bool(soft or hard or soft_bounds or weights or priority or holdout or adjust)
        return _sparsified(
            read(model, data), sparse, is_mixed, threshold=threshold, minimum=minimum, **terms
        )
    if threshold is not None or minimum is not None:
        raise InputError("--threshold and --minimum speak of variables. Name them with --sparse.")
    several = "--priority makes" if priority else ""
    several = "--adjust with soft rows makes" if adjust and (soft or soft_bounds) else several
    for name, value in (("at_most", terms.get("at_most")), ("holdout", holdout)):
        if several and value is not None:
            raise InputError(
                f"--{name.replace('_', '-')} limits one family, and {several} several. "
                f"Use --weights, or give each family its own {name} in Python."
            )
    if adjust and holdout is not None:
        raise InputError("--holdout scores soft rows, and does not go with --adjust. Drop one.")
    if adjust and terms.get("penalty") is None and terms.get("at_most") is None:
        terms = {**terms, "priority": 0}
    patterns = _Patterns(read(model, data), soft_bounds, adjust)
    problem = patterns.problem
    exclude = [patterns.matched("--hard", pattern) for pattern in hard]
    _soften(patterns, soft, [own for *own, _ in exclude], {**terms, "holdout": holdout})
    if adjust:
        left_out = [own for *_, own in exclude]
        problem.adjust(patterns.data, exclude=left_out, name="data", **terms)
    if weights or priority:
        _regroup(patterns, weights, priority)
    return problem


def _sparsified(problem: Problem, patterns: Sequence[str], is_mixed: bool, **terms: Any) -> Problem:
    if is_mixed:
        raise InputError(
            "--sparse keeps every row hard, and takes no flag about soft rows. "
            "To count both, call sparsify and soften in Python."
        )
    for pattern in patterns:
        if not len(problem.select(pattern, variables=True)):
            raise InputError(f"--sparse {pattern!r} matches no variable. Only * and ? are special.")
    problem.sparsify(problem.select(*patterns, variables=True), name="nonzeros", **terms)
    return problem


class _Patterns:
    """What the flags' patterns match in one model."""

    def __init__(self, problem: Problem, soft_bounds: bool, adjust: Sequence[str]) -> None:
        self.problem, self.soft_bounds = problem, soft_bounds
        self.data = [problem.select(pattern, data=True) for pattern in adjust]
        for pattern, found in zip(adjust, self.data, strict=True):
            if not len(found):
                names = problem._declared.data.members(
                    problem.select("*", data=True)
                ).labels.names()
                raise InputError(
                    f"--adjust {pattern!r} matches no mutable Param and no fixed variable."
                    f"{_nearest(pattern, names)} Only * and ? are special. An .lp or .mps file has "
                    "no Params: use --soft."
                )

    def matched(self, flag: str, pattern: str) -> tuple[Any, Any, Any]:
        """The constraints, the variables and the data. At least one of these has a member."""
        select = self.problem.select
        variables = select(pattern, variables=True) if self.soft_bounds else []
        data = select(pattern, data=True) if self.data and flag != "--soft" else []
        if not any(map(len, found := (select(pattern), variables, data))):
            names = self.problem.spec().rows.labels.names()
            raise InputError(
                f"{flag} {pattern!r} matches no constraint.{_nearest(pattern, names)} Only * and ? "
                "are special. For a variable's bounds add --soft-bounds, and for a Param --adjust."
            )
        return found


def _soften(
    patterns: _Patterns, soft: Sequence[str], hard: list[Any], terms: dict[str, Any]
) -> None:
    """By default every row is soft; but none is if there are data to adjust."""
    problem, declared = patterns.problem, patterns.problem._declared
    chosen = [patterns.matched("--soft", pattern) for pattern in soft]
    target = [problem.select(*(soft or ["*"]))] if soft or not patterns.data else []
    exclude = list(hard)
    if patterns.soft_bounds:
        named = any(len(variables) for _, variables, _ in chosen)
        target.append(problem.select(*(soft if named else ["*"]), variables=True))
        exclude.append(declared.data.without_params(patterns.data))
    if len(declared.source.members(target).without(declared.source.members(exclude))):
        problem.soften(target, exclude=exclude, name="soft", **terms)
    elif hard and not patterns.data:
        warnings.warn("--hard leaves nothing soft, so the model is taken as it is.", stacklevel=1)


def _regroup(patterns: _Patterns, weights: Rules, priority: Rules) -> None:
    """Split each family by priority. With a penalty, what has no priority stays priced."""
    problem, declared = patterns.problem, patterns.problem._declared
    members = [family.members(declared.source) for family in problem.families]
    ids = np.concatenate([np.zeros(0, dtype=np.int64), *(own.ids for own in members)])

    def values(flag: str, rules: Rules, default: float) -> list[Any]:
        found = np.full(len(ids), default)
        for pattern, value in rules:
            *others, data = patterns.matched(flag, pattern)
            hit = np.isin(ids, declared.source.members(others).ids)
            hit |= np.isin(ids, declared.data.members(data).ids)
            if not hit.any():
                raise InputError(
                    f"{flag} {pattern!r} matches only what is hard. Check --soft and --hard."
                )
            found[hit] = value
        return np.split(found, np.cumsum([len(own) for own in members])[:-1])

    priced = any(family.penalty is not None for family in problem.families)
    levels = values("--priority", priority, -math.inf if priced else 0.0)
    parts = list(
        zip(problem.families, members, values("--weights", weights, 1.0), levels, strict=False)
    )
    for family in problem.families:
        problem.remove(family)
    for family, own, weight, level in parts:
        for value in np.unique(level).tolist():
            chosen = np.flatnonzero(level == value)
            if declared.pyomo_model is None:
                target: Any = Selection(declared.source, own.ids[chosen])
            else:
                target = [own.objects[k] for k in chosen.tolist()]
            declare = problem.adjust if family._data else problem.soften
            ranked = value if priority and value > -math.inf else None
            declare(target, weights=weight[chosen], **_terms(family, ranked))


def _terms(family: Family, priority: float | None) -> dict[str, Any]:
    if priority is not None:
        return {
            "name": f"{'data at ' if family._data else ''}priority {priority:g}",
            "priority": priority,
        }
    keys = "name", "penalty", "priority", "at_most", "holdout"
    return {key: getattr(family, key) for key in keys if getattr(family, key) is not None}


def _nearest(pattern: str, names: Sequence[str]) -> str:
    near = get_close_matches(pattern, names[:_MOST_COMPARED], n=3, cutoff=0.0)
    return f" The nearest names are {', '.join(near)}." if near else ""
