"""The arguments that `solve`, `repair` and `export` share: a model file, and what is soft in it."""

import math
from collections.abc import Sequence
from contextlib import suppress

import click

from cmp_pyomo.cli.flags import with_options

Rules = Sequence[tuple[str, float]]
"""Patterns, each with a number. Where several match a member, the last one counts."""


def _rules(_: click.Context, __: click.Parameter, texts: Sequence[str]) -> Rules:
    return [_rule(text) for text in texts]


def _rule(text: str) -> tuple[str, float]:
    pattern, _, value = text.rpartition("=")
    with suppress(ValueError):
        if pattern and math.isfinite(float(value)):
            return pattern, float(value)
    raise click.BadParameter(f"{text!r} is not of the form GLOB=NUMBER, as 'demand*=5' is.")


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
    click.option(
        "--adjust",
        multiple=True,
        metavar="GLOB",
        help="These Params and fixed variables may change, and only --soft rows are soft.",
    ),
    click.option(
        "--weights",
        "--weight",
        multiple=True,
        callback=_rules,
        metavar="GLOB=W",
        help="Each of these counts W times. Default: 1.",
    ),
    click.option(
        "--priority",
        multiple=True,
        callback=_rules,
        metavar="GLOB=P",
        help="Larger priorities are kept first. Default: 0.",
    ),
    click.option(
        "--holdout",
        metavar="P%",
        help="Leave the last soft rows, a share or a number, out of the solve, and score them.",
    ),
    click.option(
        "--sparse", multiple=True, metavar="GLOB", help="Count the nonzeros among these variables."
    ),
    click.option("--threshold", type=float, help="With --sparse, count only larger sizes."),
    click.option("--minimum", type=float, help="With --sparse, the least size of a nonzero."),
)
