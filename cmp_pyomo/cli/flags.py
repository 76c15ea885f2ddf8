"""The flags that the commands share, and their values as one object."""

import ast
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import wraps
from pathlib import Path
from typing import Any

import click

from cmp_pyomo.core.errors import InputError
from cmp_pyomo.io.files import check_writable

Command = Callable[..., Any]


def with_options(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """Several click decorators as one, listed in the order of the help text."""

    def decorate(function: Command) -> Command:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


def number_or_share(_: click.Context, __: click.Parameter, text: str | None) -> float | str | None:
    if text is None or text.strip().endswith("%"):
        return text
    try:
        return float(text)
    except ValueError:
        raise click.BadParameter(f"{text!r} is neither a number nor a share like 5%.") from None


def _pairs(_: click.Context, __: click.Parameter, texts: Sequence[str]) -> dict[str, Any]:
    pairs = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not (name and equals):
            raise click.BadParameter(f"{text!r} is not of the form NAME=VALUE.")
        pairs[name.strip()] = _literal(value.strip())
    return pairs


def _literal(text: str) -> Any:
    """A number, a truth value or a list, if the text is one."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError):
        return text


def refuse_as_options(options: Mapping[str, Any], *own: str) -> None:
    """`--option` must not name what the command itself passes on."""
    for name in sorted(options.keys() & {*own, "self"}):
        raise InputError(f"--option {name} is not a method's option. Use its own flag.")


PENALTY = click.option("--penalty", type=float, metavar="L", help="The cost of each violation.")
AT_MOST = click.option(
    "--at-most", callback=number_or_share, metavar="K", help="Allow at most K violations, or P%."
)
OPTION = click.option(
    "--option",
    "options",
    multiple=True,
    callback=_pairs,
    metavar="NAME=VALUE",
    help="An option of the method.",
)
SOLVER = click.option("--solver", default="auto", metavar="NAME", help="See `cmp-pyomo solvers`.")
SOLVER_OPTION = click.option(
    "--solver-option",
    "solver_options",
    multiple=True,
    callback=_pairs,
    metavar="NAME=VALUE",
    help="An option of the solver.",
)
TIME_LIMIT = click.option(
    "--time-limit", type=float, metavar="SECONDS", help="Default: a fixed amount of work."
)
SEED = click.option("--seed", type=int, default=0, metavar="N", help="For the random choices.")
JSON = click.option(
    "--json", "json_path", metavar="FILE", help="Write the result; - for standard output."
)
REPORT = click.option("--report", metavar="FILE.html", help="Write a page to read and to share.")
_SOLVING = with_options(
    PENALTY,
    AT_MOST,
    click.option(
        "--frontier", is_flag=True, help="The best objective for each number of violations."
    ),
    click.option(
        "--method", default="auto", metavar="NAME", help="auto, search, mip, direct_dc, ..."
    ),
    OPTION,
    SOLVER,
    SOLVER_OPTION,
    TIME_LIMIT,
    click.option("--gap", type=float, metavar="G", help="Stop within this relative gap [1e-6]."),
    click.option(
        "--tolerance", type=float, metavar="T", help="The excess that is forgiven [1e-6]."
    ),
    SEED,
    click.option("--start", metavar="FILE.json", help="An earlier result, or values by name."),
    click.option("--workers", type=int, default=1, metavar="N", help="Search in N processes."),
    click.option("--scheduler", metavar="ADDRESS", help="Search on this Dask cluster."),
    JSON,
    REPORT,
    click.option("--csv", "csv_path", metavar="FILE", help="Write the values, or the frontier."),
    click.option("--excel", "excel_path", metavar="FILE.xlsx", help="Write all the tables."),
)


@dataclass(frozen=True)
class Flags:
    """The shared flags of one command line."""

    penalty: float | None = None
    at_most: float | str | None = None
    frontier: bool = False
    method: str = "auto"
    options: dict[str, Any] = field(default_factory=dict)
    solver: str = "auto"
    solver_options: dict[str, Any] = field(default_factory=dict)
    time_limit: float | None = None
    gap: float | None = None
    tolerance: float | None = None
    seed: int = 0
    start: str | None = None
    workers: int = 1
    scheduler: str | None = None
    json_path: str | None = None
    report: str | None = None
    csv_path: str | None = None
    excel_path: str | None = None
    started: float = field(default_factory=time.perf_counter)

    @property
    def terms(self) -> dict[str, Any]:
        """The keywords for `soften`."""
        return {"penalty": self.penalty, "at_most": self.at_most}

    def or_frontier(self) -> "Flags":
        """With --frontier, unless a penalty or a budget picks one point."""
        return (
            replace(self, frontier=True) if self.penalty is None and self.at_most is None else self
        )

    @property
    def outputs(self) -> list[str]:
        json_file = None if self.json_path == "-" else self.json_path
        paths = json_file, self.report, self.csv_path, self.excel_path
        return [path for path in paths if path is not None]


def solving(function: Command) -> Command:
    """Add the shared flags. The command gets them as `flags`, with the output paths checked."""

    @wraps(function)
    def call(**arguments: Any) -> Any:
        flags = Flags(
            **{f.name: arguments.pop(f.name) for f in fields(Flags) if f.name in arguments}
        )
        inputs = [value for value in arguments.values() if isinstance(value, str)]
        for k, path in enumerate(flags.outputs):
            # A daily run may replace the result that it started from.
            start = None if path == flags.json_path else flags.start
            check_output(path, *inputs, start, *flags.outputs[:k])
        return function(flags=flags, **arguments)

    return _SOLVING(call)


def check_output(path: str, *others: str | None) -> None:
    """Fail before the work if `path` cannot be written, or is one of the `others`."""
    if path == "-":
        raise InputError("Only --json writes to standard output. Give a file name.")
    check_writable(path)
    if any(Path(path).resolve() == Path(other).resolve() for other in others if other):
        raise InputError(f"{path} is named twice, and would be overwritten. Choose another name.")
