"""A Problem from a model file."""

from cmp_pyomo.api.problem import Problem
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.io.files import PathLike, plain_suffix
from cmp_pyomo.io.model_file import read_model_file


def read(path: PathLike, data: PathLike | None = None) -> Problem:
    """A Problem, with nothing soft yet, from a .mps or .lp file, or from a Pyomo .py file.

    A .py file is run, and `data` is the .dat file of an abstract model in it.
    """
    if plain_suffix(path) == ".py":
        from cmp_pyomo.io.python_model import load_python_model

        return Problem(load_python_model(path, data))
    if data is not None:
        raise InputError(f"Only a Pyomo .py model reads a data file. Leave out {data}.")
    return Problem(read_model_file(path))
