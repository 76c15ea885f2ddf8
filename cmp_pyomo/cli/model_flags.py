"""The arguments that `solve`, `repair` and `export` share: a model file, and what is soft in it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from cmp_pyomo.cli.flags import with_options
from cmp_pyomo.core.errors import InputError

if TYPE_CHECKING:
    from cmp_pyomo.api.problem import Problem

model_arguments = with_options(
    click.argument("model"),
    click.argument("data", required=False),
    click.option(
        "--soft", multiple=True, metavar="GLOB", help="These rows are soft. Default: all."
    ),
    click.option(
        "--hard", multiple=True, metavar="GLOB", help="These stay hard. It wins over --soft."
    ),
    click.option("--soft-bounds", is_flag=True, help="The variables' bounds are soft too."),
)


def softened(
    terms: dict[str, Any],
    model: str,
    data: str | None,
    soft: Sequence[str],
    hard: Sequence[str],
    soft_bounds: bool,
) -> "Problem":
    """The model in the file, with one family that has these `terms`."""
    from cmp_pyomo.api.problem import read

    problem = read(model, data)
    for flag, patterns in (("--soft", soft), ("--hard", hard)):
        for pattern in patterns:
            if not len(problem.select(pattern)) and not (
                soft_bounds and len(problem.select(pattern, variables=True))
            ):
                raise _no_match(problem, flag, pattern)
    target = [problem.select(*(soft or ["*"]))]
    exclude = [problem.select(*hard)] if hard else []
    if soft_bounds:
        named = problem.select(*soft, variables=True) if soft else []
        target.append(named if len(named) else problem.select("*", variables=True))
        exclude += [problem.select(*hard, variables=True)] if hard else []
    if any(map(len, target)):
        problem.soften(target, exclude=exclude, name="soft", **terms)
    return problem


def _no_match(problem: "Problem", flag: str, pattern: str) -> InputError:
    from difflib import get_close_matches

    names = problem.spec().rows.labels.names()
    near = get_close_matches(pattern, names[:10_000], n=3, cutoff=0.0)
    hint = f" The nearest names are {', '.join(near)}." if near else ""
    return InputError(
        f"{flag} {pattern!r} matches no constraint.{hint} Only * and ? are special; "
        "for a variable's bounds, add --soft-bounds."
    )
