"""Loading a Pyomo model from a .py file. The file is run, as `pyomo solve` runs it."""

import runpy
import sys
import traceback
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from cmp_pyomo.core.errors import InputError
from cmp_pyomo.io.files import PathLike, read_bytes

_FACTORIES = ("pyomo_create_model", "create_model", "build_model")


def load_python_model(path: PathLike, data: PathLike | None = None) -> Any:
    """The file's `model`, or its only model, or what its `create_model()` returns."""
    for needed in (path, data) if data is not None else (path,):
        read_bytes(needed)
    folder = str(Path(path).resolve().parent)
    sys.path.insert(0, folder)
    try:
        # What the file prints must not end up inside JSON on standard output.
        with redirect_stdout(sys.stderr), LoggingIntercept(module="pyomo.core"):
            return _instance(_find(runpy.run_path(str(path), run_name="model"), path), path, data)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
        where = (
            f"line {frames[-1].lineno} of {path}"
            if frames
            else path
            if data is None
            else f"{path} with {data}"
        )
        cause = " ".join(str(error).split()).rstrip(".")
        raise InputError(
            f"Cannot build the model: {type(error).__name__} in {where}: {cause}. Mend that file."
        ) from error
    finally:
        sys.path.remove(folder)


def _find(names: dict[str, Any], path: PathLike) -> Any:
    models = {id(v): v for v in names.values() if isinstance(v, pyo.Model)}
    if isinstance(names.get("model"), pyo.Model):
        return names["model"]
    if len(models) == 1:
        return next(iter(models.values()))
    for name in _FACTORIES:
        if not models and callable(names.get(name)):
            return names[name](*((None, None) if name.startswith("pyomo") else ()))
    raise InputError(
        f"{path} defines {len(models) or 'no'} Pyomo models. Call the one to solve `model`, "
        "or return it from a function create_model()."
    )


def _instance(model: Any, path: PathLike, data: PathLike | None) -> Any:
    if not model.is_constructed():
        return model.create_instance(None if data is None else str(data))
    if data is not None:
        raise InputError(f"The model in {path} is concrete, and reads no data. Leave out {data}.")
    return model
