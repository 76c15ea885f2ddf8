"""The fields of a case, from a file or a mapping: each is used, named in a note, or refused."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.errors import InputError, UnsupportedError
from cmp_pyomo.instances.grid.matpower.operations import MOST_CELLS, numeric
from cmp_pyomo.instances.grid.matpower.script import Script
from cmp_pyomo.instances.grid.matpower.statements import statements
from cmp_pyomo.instances.grid.matpower.table import Table
from cmp_pyomo.instances.grid.matpower.workspace import Workspace
from cmp_pyomo.io.files import PathLike, read_bytes
from cmp_pyomo.io.model_files.text import decoded

_REQUIRED = ("baseMVA", "bus", "gen", "branch", "gencost")
_GRID = (*_REQUIRED, "dcline", "dclinecost")
_SPARSE = ("A", "N", "H")
_USED = (*_GRID, *_SPARSE, "l", "u", "Cw", "fparm", "zl", "zu")
_CALLBACKS = ("userfcn", "user_constraints")
"""MATPOWER always calls these, and they may add any constraint or cost."""
_EXTENSIONS = {
    "reserves": "reserves",
    "if": "interface limits",
    "softlims": "soft limits",
    "storage": "storage",
    "switch": "switches",
    "ne_branch": "candidate lines",
    **dict.fromkeys(("busdc", "dcbus"), "a DC grid"),
    "bus3p": "a three-phase grid",
}
"""MATPOWER's plain DC OPF leaves these out too. An add-on or another program would use them."""
_MOST_BYTES = 512 * 1024**2
"""Ten times the largest public case."""
_VERSION_1_BRANCH = 11
"""In the first format, what follows these columns is a solution, and not the angle limits."""


def read_tables(case: PathLike | Mapping[str, Any], notes: list[str]) -> dict[str, Table]:
    """The fields that a DC dispatch uses, by their names without `mpc.`."""
    source = "The case" if isinstance(case, Mapping) else str(case)
    tables, others = _from_mapping(case) if isinstance(case, Mapping) else _from_file(case)
    _check_unused(others, source, notes)
    for name in _REQUIRED:
        if name not in tables or (not len(tables[name]) and name != "branch"):
            raise InputError(
                f"{source} has no mpc.{name}. A dispatch needs baseMVA, bus, gen, branch and "
                "gencost: check that it is a whole MATPOWER case for optimal power flow."
            )
    return {name: _stored(table) for name, table in tables.items()}


def _from_file(path: PathLike) -> tuple[dict[str, Table], list[str]]:
    """The fields that are used, and the names of the others that are not empty."""
    workspace = Workspace(str(path))
    script = Script(workspace)
    script.follow(statements(path, decoded(read_bytes(path, _MOST_BYTES))))
    names = {name: f"{script.case}.{name}" for name in script.fields()}
    if not names:  # The first format has no struct.
        names = {name: name for name in _GRID if name in workspace.variables}
        script.is_version_1 = len(script.outputs) > 1
    tables = {name: workspace.table(own) for name, own in names.items() if name in _USED}
    if script.is_version_1 and (branch := tables.get("branch")):
        tables["branch"] = replace(branch, values=branch.values[:, :_VERSION_1_BRANCH])
    held = {name: workspace.variables[own] for name, own in names.items() if name not in _USED}
    return tables, [n for n, own in held.items() if isinstance(own, InputError) or len(own)]


def _from_mapping(case: Mapping[str, Any]) -> tuple[dict[str, Table], list[str]]:
    tables = {}
    for name in (name for name in _USED if case.get(name) is not None):
        values = case[name]
        try:
            if not sp.issparse(values):
                values = np.array(values, dtype=float, ndmin=2)
                values = values.reshape(values.shape[-2:])[: values.size]
        except (TypeError, ValueError):
            raise InputError(f"{name} is not a matrix of numbers. Give a 2-D array.") from None
        tables[name] = Table(name, "", values)
    filled = [n for n, v in case.items() if v is not None and getattr(v, "size", v)]
    return tables, [str(name) for name in filled if name not in _USED]


def _check_unused(names: Iterable[str], source: str, notes: list[str]) -> None:
    for name in dict.fromkeys(name.partition(".")[0] for name in names):
        if name in _CALLBACKS:
            raise UnsupportedError(
                f"{source} has mpc.{name}, which names code to run. "
                "Remove it, and give any linear constraints as mpc.A, mpc.l and mpc.u."
            )
        if name in _EXTENSIONS:
            notes.append(
                f"{source} has {_EXTENSIONS[name]} in mpc.{name}. That was left out, as in "
                "MATPOWER's plain DC optimal power flow."
            )


def _stored(table: Table) -> Table:
    if table.name in _SPARSE:
        return replace(table, values=sp.csr_array(table.values, dtype=float))
    if math.prod(table.values.shape) > MOST_CELLS:
        raise InputError(f"{table.place(0)}: it has over {MOST_CELLS:,} numbers. Check its size.")
    return replace(table, values=numeric(table.values))
