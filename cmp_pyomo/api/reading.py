"""Problems and results from files."""

import warnings
from typing import Any

import pandas as pd

from cmp_pyomo.api.frontier import Frontier
from cmp_pyomo.api.pareto import Pareto
from cmp_pyomo.api.problem import Problem
from cmp_pyomo.api.result import Result
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.io.files import PathLike, plain_suffix
from cmp_pyomo.io.model_files.reader import as_source, parse_model_file
from cmp_pyomo.io.result_json import load_document


def read(path: PathLike, data: PathLike | None = None) -> Problem:
    """A Problem, with nothing soft yet, from a .mps or .lp file, or from a .py file.

    A .py file is run, and may hold any model that `Problem` takes. `data` is the .dat file of an
    abstract Pyomo model in it.
    """
    if plain_suffix(path) == ".py":
        from cmp_pyomo.io.python_model import load_python_model

        return Problem(load_python_model(path, data))
    if data is not None:
        raise InputError(f"Only a Pyomo .py model reads a data file. Leave out {data}.")
    model = parse_model_file(path)
    source = as_source(model)
    for message in model.warnings:
        warnings.warn(message, stacklevel=2)
    return Problem(source)


def read_result(source: PathLike) -> Result | Frontier:
    """The Result or the Frontier in the file, or the text, that `to_json` or `--json` wrote."""
    return _answer_of(load_document(source))


def read_start(path: PathLike | None) -> Any:
    """What `--start` names: a stored answer, or values by name or in order, also under "x"."""
    document = None if path is None else load_document(path)
    if not isinstance(document, dict):
        return document
    if "schema_version" in document or _is_frontier(document):
        return _answer_of(document)
    return document["x"] if isinstance(document.get("x"), dict | list) else document


def _answer_of(document: Any) -> Result | Frontier:
    if not _is_frontier(document):
        return Result.from_dict(document)
    points = [Result.from_dict(point) for point in document["frontier"]]
    if not points:
        raise InputError("This frontier has no point. Write it again.")
    family = _counted_family(points)
    if family is None or "objectives" in points[0].extra:
        return Pareto(points, list(points[0].extra.get("objectives") or ()), family)
    return Frontier(points, family)


def _is_frontier(document: Any) -> bool:
    return isinstance(document, dict) and isinstance(document.get("frontier"), list)


def _counted_family(points: list[Result]) -> str | None:
    """The file does not name it. It is the one whose budget varies, or else the first."""
    lines = pd.concat([point.families for point in points])
    budgets = lines.groupby("name", sort=False)["budget"].nunique(dropna=False)
    return str(budgets.idxmax()) if len(budgets) else None
