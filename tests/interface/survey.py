"""What a user can rely on today, as a list of entries for each subject."""

import dataclasses
import enum
import inspect
import re
from collections import defaultdict
from importlib import import_module

import click
import pyomo.environ as pyo

import cmp_pyomo as cmp
from cmp_pyomo.api import parameters
from cmp_pyomo.cli.main import cli
from cmp_pyomo.io.tables.options import TableOptions
from cmp_pyomo.methods import registry
from cmp_pyomo.report import charts, presentation
from tests.interface.runs import RUNS, UNSTORED, document

FORMULATIONS = ("mip", "mpcc", "penalty_dc", "direct_dc", "qp", "one_sided_qp")
PROTOCOLS = {
    "Family": "name target penalty priority at_most weights group_by max_excess threshold",
    "Run": "spec clock rng offer warn",
    "StageRun": "spec stage clock solve polish prove",
    "Stage": "price budgets",
    "Clock": "expired seconds_left charge",
    "Spec": "variables rows conditions families objective soft_rows",
    "Tally": "x excess violated",
    "Fit": "points bounds replaces on_workers needs_point",
    "Board": "best value bound cutoff offer prove",
    "Tools": "rng solve polish on_exit",
    "Shape": "variables rows nonzeros open_conditions",
    "Choice": "name",
}
"""The toolkit hands these out, and uses them itself too. Only the members named are public."""
KEYED_BY_THE_USER = {"x", "solver_options", "figures", "rows", "data"}
COMMON = {".stages[]", ".violations[]", ".families[]", ".history[]", ".options"}


def modules():
    inner = [name for name in cmp.__all__ if inspect.ismodule(getattr(cmp, name))]
    return {"cmp": cmp} | {f"cmp.{n}": import_module(f"cmp_pyomo.{n}") for n in [*inner, "plugins"]}


def workshop():
    problem = cmp.read(*map(cmp.instances.example, ("workshop.py", "workshop.dat")))
    problem.soften(problem.model.order, penalty=200)
    return problem


def samples():
    """An object of each class that users are handed. Some attributes exist only on an object."""
    example, instances = cmp.instances.example, cmp.instances
    problem, case, seen = workshop(), instances.phantom(300, 10), []
    result = problem.solve(callback=seen.append)

    def spy(run, _):
        cmp.methods.solve_by_stages(run, seen.append)
        seen.extend([seen[-1].stage, run, run.clock, run.spec, run.offer(result.x.to_numpy())])
        own = next(each for each in seen if isinstance(each, cmp.methods.StageRun))
        seen.extend([own.board, own.tools, own.board.shape, own.tools.choice])

    cmp.methods.register("survey", spy)
    try:
        problem.solve("survey")
    finally:
        del registry._REGISTERED["survey"]
    plain = cmp.read(example("planning.lp"))
    plain.soften(plain.rows)
    explanation = plain.repair().explain()
    return [
        *seen,
        *(result, problem.certify(result), problem.frontier(), explanation, explanation[0]),
        problem.pareto({"cost": problem.model.cost, "few": problem.model.make["chairs"]}, points=2),
        instances.random_portfolio(scenarios=5),
        *(case, instances.imrt(case, {"PTV": 70}), instances.proton(case, {"PTV": 70}, at_most=2)),
        instances.dispatch(example("grid.m")),
        instances.regression(example("prices.csv"), "Gold"),
    ]


def members(kind, sample=None):
    """The public members that the toolkit gives a class, less those of a public base class."""
    if kind.__name__ in PROTOCOLS:
        own = {*dir(kind if sample is None else sample), *inspect.get_annotations(kind)}
        return [name for name in PROTOCOLS[kind.__name__].split() if name in own]
    ours = [k for k in kind.__mro__[::-1] if k.__module__.startswith("cmp_pyomo")]
    names = [name for k in ours for name in (*inspect.get_annotations(k), *vars(k))]
    names += getattr(sample, "__dict__", ())
    if cmp.Problem in kind.__mro__[1:]:
        names = [name for name in names if not hasattr(cmp.Problem, name)]
    return [name for name in dict.fromkeys(names) if not name.startswith("_")]


def signature(function, name_the_rest=False):
    """Its parameters, as Python writes them. No caller can depend on a starred one's name."""
    entries = []
    for p in inspect.signature(function).parameters.values():
        if p.kind is p.KEYWORD_ONLY and not any(e.startswith("*") for e in entries):
            entries.append("*")
        stars = {p.VAR_POSITIONAL: "*args", p.VAR_KEYWORD: "**keywords"}
        if name_the_rest:
            stars = {p.VAR_POSITIONAL: f"*{p.name}", p.VAR_KEYWORD: f"**{p.name}"}
        default = "" if p.default is p.empty else f"={p.default!r}"
        entries.append(stars.get(p.kind, p.name + re.sub("=<.*>", "=...", default)))
    return [entry for entry in entries if entry != "self"]


def public_objects():
    """Each public function and class by name, and for a class an object of it or None."""
    found = {
        f"{prefix}.{name}": getattr(module, name)
        for prefix, module in modules().items()
        for name in module.__all__
    }
    for module, names in ((presentation, "Presentation Section"), (charts, "Chart Curve Mark")):
        found |= {f"{module.__name__}.{name}": getattr(module, name) for name in names.split()}
    handed = {type(sample): sample for sample in samples()}
    found |= {kind.__name__: kind for kind in handed if kind not in found.values()}
    return {name: (own, handed.get(own)) for name, own in found.items() if callable(own)}


def is_built_by_users(name, kind):
    handed_out = "." not in name or kind.__name__ in (*PROTOCOLS, "Result", "Reproduction")
    return not (handed_out or issubclass(kind, Exception | enum.Enum) or name.endswith("Stepper"))


def public_bases(kind):
    known = {*cmp.__all__, "list", "Exception", "ValueError", "RuntimeError"}
    return [base.__name__ for base in kind.__mro__[1:] if base.__name__ in known]


def python():
    for prefix, module in modules().items():
        yield f"module {prefix}", list(module.__all__)
    for name, (own, sample) in public_objects().items():
        if not inspect.isclass(own):
            yield f"call {name}", signature(own)
            continue
        yield f"class {name}", [f"extends {k}" for k in public_bases(own)] + members(own, sample)
        if is_built_by_users(name, own):
            yield f"call {name}", signature(own)
        for member in members(own, sample):
            if inspect.isfunction(method := getattr(own, member, None)) or inspect.ismethod(method):
                yield f"call {name}.{member}", signature(method)


def options():
    def defaults(kind):
        return [f"{field.name}={field.default!r}" for field in dataclasses.fields(kind)]

    for name in registry._HOMES:
        yield f"method {name}", defaults(registry.find(name).options)
    for name, own in parameters.OWN.items():
        yield f"formulation {name}", [*parameters.SHARED, *own]
    yield "keywords for tables", defaults(TableOptions)


def tables():
    for sample in samples():
        for name in members(type(sample), sample):
            if name in ("table", "members") or isinstance(sample, cmp.Result):
                columns = getattr(getattr(sample, name), "columns", None)
                if columns is not None:
                    yield f"columns {type(sample).__name__}.{name}", list(columns)


def formulations():
    def components(block):
        for own in block.component_objects(descend_into=False):
            if not own.local_name.startswith("_") and own.ctype is not pyo.BuildAction:
                mutable = " (mutable)" if own.ctype is pyo.Param and own.mutable else ""
                default = own.default() if own.ctype is pyo.Param else None
                shown = f"={default!r}" if isinstance(default, int | float | str) else ""
                yield f"{own.ctype.__name__} {own.local_name}{mutable}{shown}"

    problem = workshop()
    for name in FORMULATIONS:
        yield f"AbstractModel {name}", list(components(getattr(cmp.models, name)()))
        yield f"formulated {name}", list(components(problem.formulate(name).cmp))
    yield "TransformationFactory", [n for n in pyo.TransformationFactory if n.startswith("cmp.")]
    yield "SolverFactory", [name for name in pyo.SolverFactory if name == "cmp"]


def flags(command):
    for p in command.params:
        if isinstance(p, click.Option):
            info = p.to_info_dict()
            traits = [] if p.is_flag else [p.type.name.split()[0]]
            traits += ["repeated"] * p.multiple + ["required"] * p.required
            has_default = not p.is_flag and isinstance(info["default"], int | float | str)
            for name in (*p.opts, *p.secondary_opts):
                yield " ".join([name, *traits]) + (f"={info['default']!r}" * has_default)
                yield from (f"{name} {choice}" for choice in info["type"].get("choices", ()))


def subcommands(group=cli):
    """Each command by the words that call it, those of a group included."""
    for name, command in sorted(getattr(group, "commands", {}).items()):
        yield name, command
        yield from ((f"{name} {inner}", own) for inner, own in subcommands(command))


def commands():
    yield "flags cmp-pyomo", list(flags(cli))
    for name, command in subcommands():
        given = [p for p in command.params if isinstance(p, click.Argument)]
        shown = [
            re.sub(r"\W", "", p.human_readable_name) + "=None" * (not p.required) for p in given
        ]
        yield f"arguments {name}", shown
        yield f"flags {name}", list(flags(command))


def shapes(value, path, found):
    """The keys at each path of a JSON document, with the types of their values."""
    types = {bool: "boolean", int: "number", float: "number", str: "text", list: "list"}
    if isinstance(value, list):
        for entry in value:
            shapes(entry, f"{path}[]", found)
    elif isinstance(value, dict):
        for key, entry in value.items():
            if entry is not None or key not in found[path]:
                found[path][key] = "" if entry is None else f"={types.get(type(entry), 'object')}"
            if key not in KEYED_BY_THE_USER:
                shapes(entry, f"{path}.{key}", found)


def documents():
    """The tables that all results share are given once, under `solve`."""
    found = defaultdict(dict)
    for name, line in (RUNS | UNSTORED).items():
        shapes(document(line), name, found)
    for path, keys in found.items():
        inner = re.sub(r"^\w+(\.frontier\[\]|\.alternatives\[\])?", "", path)
        if not path.startswith("solve") and inner in COMMON:
            continue
        yield f"json {path}", [key + kind for key, kind in keys.items()]


def survey():
    parts = python, options, tables, formulations, commands, documents
    return {subject: entries for part in parts for subject, entries in part()}
