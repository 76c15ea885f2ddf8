"""Loading a model from a .py file. The file is run, as `pyomo solve` runs it."""

import codecs
import os
import runpy
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from textwrap import shorten
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr.visitor import identify_mutable_parameters

from cmp_pyomo.core.errors import InputError
from cmp_pyomo.frontends.choice import is_library_model
from cmp_pyomo.io.files import PathLike, plain_suffix, read_bytes
from cmp_pyomo.io.model_files.text import decoded

_FACTORIES = ("pyomo_create_model", "create_model", "build_model")
_BYTE_ORDER_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_LONGEST_CAUSE = 300
"""Pyomo's parser quotes the whole rest of a data file."""


def load_python_model(path: PathLike, data: PathLike | None = None) -> Any:
    """The file's `model`, or its only model, or what its `create_model()` returns."""
    read_bytes(path)
    folder = str(Path(path).resolve().parent)
    sys.path.insert(0, folder)
    try:
        with _printing_to_stderr(), LoggingIntercept(module="pyomo.core"):
            with _explained(path, "Mend that file."):
                model = _find(runpy.run_path(str(path), run_name="model"), path)
            return _instance(model, path, data)
    finally:
        sys.path.remove(folder)


@contextmanager
def _printing_to_stderr() -> Iterator[None]:
    """What the file prints, or a solver that it calls, must not end up in JSON on stdout."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


@contextmanager
def _explained(path: PathLike, remedy: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
        where = f"line {frames[-1].lineno} of {path}" if frames else path
        cause = shorten(str(error), _LONGEST_CAUSE).rstrip(".")
        raise InputError(
            f"Cannot build the model: {type(error).__name__} in {where}: {cause}. {remedy}"
        ) from error


def _is_model(value: Any) -> bool:
    return isinstance(value, pyo.Model) or is_library_model(value)


def _find(names: dict[str, Any], path: PathLike) -> Any:
    models = {id(v): v for v in names.values() if _is_model(v)}
    if _is_model(names.get("model")):
        return names["model"]
    if len(models) == 1:
        return next(iter(models.values()))
    for name in _FACTORIES:
        if not models and callable(names.get(name)):
            made = names[name](*((None, None) if name.startswith("pyomo") else ()))
            if not _is_model(made):
                raise InputError(f"{name}() in {path} returns {made!r:.60}. Return the model.")
            return made
    none = "no Pyomo models, and none of gurobipy, PuLP, linopy or highspy"
    found = f"{len(models)} models" if models else none
    raise InputError(
        f"{path} defines {found}. Call the one to solve `model`, or return it from a function "
        "create_model()."
    )


def _with_values(instance: Any) -> Any:
    """Pyomo builds rows on mutable Params that have no value, so that needs a check of its own."""
    params = (own for own in instance.component_objects(pyo.Param) if own.mutable)
    if any(not own.is_indexed() and own(exception=False) is None for own in params):
        for row in instance.component_data_objects((pyo.Constraint, pyo.Objective), active=True):
            for param in identify_mutable_parameters(row.expr):
                if param(exception=False) is None:
                    raise ValueError(f"The Param `{param.name}` has no value")
    return instance


def _instance(model: Any, path: PathLike, data: PathLike | None) -> Any:
    if is_library_model(model) or model.is_constructed():
        if data is not None:
            raise InputError(
                f"The model in {path} is concrete, and reads no data. Leave out {data}."
            )
        return model
    if data is None:
        with _explained(path, "The model is abstract: give its data file too."):
            return _with_values(model.create_instance())
    content = read_bytes(data)
    with _explained(path, f"Check it against its data, {data}."), TemporaryDirectory() as folder:
        # Pyomo goes by a suffix in lower case, unpacks nothing, and stops at a byte order mark.
        marked, suffix = content.startswith(_BYTE_ORDER_MARKS), plain_suffix(data)
        if marked or suffix != Path(data).suffix:
            data = Path(folder) / f"{Path(data).stem}{suffix}"
            data.write_bytes(decoded(content).encode() if marked else content)
        return model.create_instance(str(data))
