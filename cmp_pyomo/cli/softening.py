"""The Problem that a model file makes with --soft, --hard, --weights and --priority."""

import math
import warnings
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np

from cmp_pyomo.api.problem import Problem
from cmp_pyomo.api.reading import read
from cmp_pyomo.cli.model_flags import Rules
from cmp_pyomo.core.errors import InputError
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
) -> Problem:
    """The model in the file, with a family for each priority. All have these `terms`."""
    for pattern, weight in weights:
        if weight < 0:
            raise InputError(f"The weight of {pattern!r} is {weight:g}. Give one of at least 0.")
    if sparse:
        is_mixed = bool(soft or hard or soft_bounds or weights or priority or holdout)
        return _sparsified(
            read(model, data), sparse, is_mixed, threshold=threshold, minimum=minimum, **terms
        )
    if threshold is not None or minimum is not None:
        raise InputError("--threshold and --minimum speak of variables. Name them with --sparse.")
    terms = {**terms, "holdout": holdout}
    for name in ("at_most", "holdout"):
        if priority and terms.get(name) is not None:
            raise InputError(
                f"--{name.replace('_', '-')} limits one family, and --priority makes several. "
                f"Use --weights, or give each family its own {name} in Python."
            )
    problem = read(model, data)

    def matched(flag: str, pattern: str) -> list[Any]:
        parts = [problem.select(pattern)]
        if soft_bounds:
            parts.append(problem.select(pattern, variables=True))
        if not any(map(len, parts)):
            raise _no_match(problem, flag, pattern)
        return parts

    chosen = [matched("--soft", pattern) for pattern in soft]
    exclude = [matched("--hard", pattern) for pattern in hard]
    target = [problem.select(*(soft or ["*"]))]
    if soft_bounds:
        named = any(len(variables) for _, variables in chosen)
        target.append(problem.select(*(soft if named else ["*"]), variables=True))
    source = problem._declared.source
    if hard and not len(source.members(target).without(source.members(exclude))):
        warnings.warn("--hard leaves nothing soft, so the model is taken as it is.", stacklevel=1)
    elif any(map(len, target)):
        problem.soften(target, exclude=exclude, name="soft", **terms)
    if weights or priority:
        _regroup(problem, terms, matched, weights, priority)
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


def _regroup(
    problem: Problem,
    terms: dict[str, Any],
    matched: Callable[[str, str], list[Any]],
    weights: Rules,
    priority: Rules,
) -> None:
    """Split the sole family by priority. With a penalty, what has no priority stays priced."""
    source = problem._declared.source
    (whole,) = problem.families or [None]
    members = source.members([]) if whole is None else whole.members(source)

    def values(flag: str, rules: Rules, default: float) -> Any:
        found = np.full(len(members), default)
        for pattern, value in rules:
            hit = np.isin(members.ids, source.members(matched(flag, pattern)).ids)
            if not hit.any():
                raise InputError(
                    f"{flag} {pattern!r} matches only what is hard. Check --soft and --hard."
                )
            found[hit] = value
        return found

    priced = terms.get("penalty") is not None
    weight = values("--weights", weights, 1.0)
    level = values("--priority", priority, -math.inf if priced else 0.0)
    problem.remove("soft")
    for value in np.unique(level).tolist():
        own = np.flatnonzero(level == value)
        if problem._declared.pyomo_model is None:
            target: Any = Selection(source, members.ids[own])
        else:
            target = [members.objects[k] for k in own.tolist()]
        if priority and value > -math.inf:
            problem.soften(target, weights=weight[own], name=f"priority {value:g}", priority=value)
        else:
            problem.soften(target, weights=weight[own], name="soft", **terms)


def _no_match(problem: Problem, flag: str, pattern: str) -> InputError:
    names = problem.spec().rows.labels.names()
    near = get_close_matches(pattern, names[:_MOST_COMPARED], n=3, cutoff=0.0)
    hint = f" The nearest names are {', '.join(near)}." if near else ""
    return InputError(
        f"{flag} {pattern!r} matches no constraint.{hint} Only * and ? are special; "
        "for a variable's bounds, add --soft-bounds."
    )
