"""Writes docs/api.md and docs/commands.md from the signatures, docstrings and help texts."""

import inspect
from itertools import groupby
from pathlib import Path

import click

from tests.interface import survey

DOCS = Path(__file__).parents[2] / "docs"
WRITTEN = "<!-- `make interface` writes this page from the code. -->"
INTRODUCTIONS = {
    "cmp": "[Problems and results](reference.md) explains the keywords and the fields.",
    "cmp.engines": "See [Extending](extending.md#an-engine).",
    "cmp.instances": "Each application's page explains its keywords. `portfolio` and `regression` "
    "also take [those for reading tables](tables.md#what-is-asked).",
    "cmp.l0": "See [Several objectives](l0.md).",
    "cmp.methods": "See [Extending](extending.md#a-method).",
    "cmp.models": "[Formulations](formulations.md#the-abstractmodels) lists the Sets and Params.",
    "cmp.plugins": "See [Formulations](formulations.md#through-pyomos-factories).",
    "cmp.reproduce": "See [The papers](papers.md#running-the-experiments).",
    "cmp.solvers": "See [Extending](extending.md).",
    "cmp.report.charts": "Import these by name. See [Reports](reports.md#sections-of-your-own).",
    "cmp.report.presentation": "Import these by name too.",
    "": "Calls return these, or pass them to your code. They are not imported or built.",
}


def cell(text):
    return " ".join(text.split()).replace("|", "\\|")


def table(heading, lines):
    rows = [f"| {left} | {cell(right)} |" for left, right in lines]
    return "\n".join([f"| {heading} | Meaning |", "|---|---|", *rows]) if rows else ""


def code(names):
    return ", ".join(f"`{name}`" for name in names)


def purpose(own):
    """The docstring's first paragraph. A dataclass without one has its signature there."""
    text = inspect.cleandoc(own.__doc__ or "") if inspect.isclass(own) else inspect.getdoc(own)
    text = (text or "").split("\n\n")[0]
    return "" if text.startswith(f"{getattr(own, '__name__', '')}(") else text


def call(name, function):
    shown = ", ".join(survey.signature(function, name_the_rest=True))
    return f"`{name}({shown})`", purpose(function)


def class_section(name, kind, sample):
    short = kind.__name__
    lines = [(call(short, kind)[0], "Makes one.")] if survey.is_built_by_users(name, kind) else []
    plain = []
    for member in survey.members(kind, sample):
        own = getattr(kind, member, None)
        if inspect.isfunction(own) or inspect.ismethod(own):
            lines.append(call(member, own))
        elif isinstance(own, property) and own.__doc__:
            lines.append((f"`{member}`", purpose(own)))
        else:
            plain.append(member)
    bases = survey.public_bases(kind)[:1]
    words = purpose(kind) + "".join(f" It extends `{base}`." for base in bases)
    return [
        f"### {short}",
        words,
        f"Attributes: {code(plain)}." * bool(plain),
        table("Member", lines),
    ]


def api():
    def home(item):
        return item[0].rpartition(".")[0].replace("cmp_pyomo", "cmp")

    def central_first(item):
        return {"cmp.Problem": 0, "cmp.Result": 1}.get(item[0], 2 + item[0].endswith("Error"))

    parts = [
        "# Python API",
        WRITTEN,
        "All that is public, after `import cmp_pyomo as cmp`. Any other name may change.",
    ]
    for module, items in groupby(survey.public_objects().items(), home):
        found = [(name, *pair) for name, pair in sorted(items, key=central_first)]
        functions = [call(n.split(".")[-1], own) for n, own, _ in found if not inspect.isclass(own)]
        parts += [f"## {module or 'Objects that you are handed'}", INTRODUCTIONS.get(module, "")]
        parts.append(table("Function", functions))
        for name, own, sample in found:
            parts += class_section(name, own, sample) if inspect.isclass(own) else []
    return parts


def flag_lines(command):
    context = click.Context(command)
    records = (p.get_help_record(context) for p in command.params if isinstance(p, click.Option))
    return [(f"`{cell(flag)}`", meaning) for flag, meaning in filter(None, records)]


def json_fields(record):
    """Each run's own fields: all those of `solve`, and of the others what they add."""
    lines, shared = [], {entry.partition("=")[0] for entry in record["json solve"]}
    for subject, entries in record.items():
        kind, _, path = subject.partition(" ")
        if kind == "json" and not any(s in path for s in (".presentation", ".alternatives")):
            names = [entry.partition("=")[0] for entry in entries]
            if path != "solve" and "schema_version" in names:
                names = [name for name in names if name not in shared]
            lines += [(f"`{path}`", code(names))] * bool(names)
    return table("Where", lines).replace("Meaning", "Fields", 1)


def commands(record):
    every = dict(survey.subcommands())
    shared = [line for line in flag_lines(every["solve"]) if line in flag_lines(every["regress"])]
    parts = [
        "# Commands",
        WRITTEN,
        "`cmp-pyomo`, or `python -m cmp_pyomo`. It takes `--version`, and each command takes "
        "`--help`. [Problems and results](reference.md#commands) has the exit codes, the patterns "
        "and each shared flag's name in Python.",
        "## Shared flags",
        table("Flag", shared),
    ]
    for name, command in every.items():
        lines = flag_lines(command)
        has_shared = set(shared) <= set(lines)
        usage = " ".join(command.collect_usage_pieces(click.Context(command)))
        parts += [f"## {name}", f"    cmp-pyomo {name} {usage}"]
        parts.append(inspect.cleandoc(command.help).replace("\b\n", ""))
        parts.append("It takes the [shared flags](#shared-flags), and these:" * has_shared)
        parts.append(table("Flag", [line for line in lines if not (has_shared and line in shared)]))
    words = (
        "Every result has the fields of `solve`. The other lines give what is added: by a command, "
        "by `--frontier`, by `--pareto`, or to an `infeasible` repair. `structures` is "
        "`imrt --list`, and `[]` marks a list. [Reports](reports.md#sections-of-your-own) covers "
        "`presentation`."
    )
    return [*parts, "## JSON fields", words, json_fields(record)]


def write(record):
    for name, parts in {"api.md": api(), "commands.md": commands(record)}.items():
        (DOCS / name).write_text("\n\n".join(filter(None, parts)) + "\n", "utf-8")
