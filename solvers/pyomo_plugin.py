"""A plugin for any solver that Pyomo knows, and a Pyomo model read as a Program."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pyomo.environ as pyo

from cmp_pyomo.core.arrays import Indices, Vector
from cmp_pyomo.core.assemble import assemble
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.frontends.pyomo_reader import read_model
from cmp_pyomo.models.from_spec import hard_model
from cmp_pyomo.solvers.highs import Highs
from cmp_pyomo.solvers.plugin import Solution, Solver
from cmp_pyomo.solvers.program import CLASSES, Program
from cmp_pyomo.solvers.pyomo_backend import PyomoBackend, is_installed

_LINEAR = frozenset({"LP", "MILP"})
_CONTINUOUS = frozenset({"LP", "QP", "QCP", "NLP"})
_KNOWN_CLASSES = {
    **dict.fromkeys(("cbc", "glpk", "appsi_cbc", "appsi_highs", "gurobi_direct"), _LINEAR),
    **dict.fromkeys(("ipopt", "ipopt_v2", "appsi_ipopt", "cyipopt"), _CONTINUOUS),
    "highs": _LINEAR | {"QP"},
    "gurobi_persistent": frozenset(CLASSES) - {"NLP", "MINLP"},
}
"""Pyomo does not say what a solver takes. One that is not listed gets to refuse for itself."""


class PyomoPlugin(Solver):
    """Writes the Program as a Pyomo model at each solve."""

    install = "put its executable on the PATH, or install its Python package"

    def __init__(self, options: Mapping[str, Any] | None = None, tee: bool = False) -> None:
        super().__init__(options, tee)
        if self.pyomo_name.endswith("highs"):
            Highs(self.options)  # It refuses the options that Pyomo would drop in silence.

    @classmethod
    def missing(cls) -> str | None:
        return None if is_installed(cls.pyomo_name) else "Pyomo cannot find it"

    def backend(self) -> PyomoBackend:
        return PyomoBackend(self.pyomo_name, self.options, self.tee)

    def optimize(self, clock: Clock, start: Vector | None, gap: float) -> Solution:
        spec = self.program.as_spec()
        model = hard_model(spec)
        model.objective = pyo.Objective(expr=model.f0)
        x = list(model.x.values())
        if start is not None:
            for variable, value in zip(x, start.tolist(), strict=True):
                variable.set_value(value, skip_validation=True)
        rows = list(map(dict(model.hard.items()).get, range(len(spec.rows))))
        return self.backend().solve(model, x, rows, clock)


@cache
def pyomo_plugin(name: str, shown_as: str | None = None) -> type[PyomoPlugin]:
    """The plugin for the solver that Pyomo calls `name`."""
    classes = _KNOWN_CLASSES.get(name, frozenset(CLASSES))
    attributes = {"name": shown_as or name, "pyomo_name": name, "classes": classes}
    return type("PyomoPlugin", (PyomoPlugin,), {**attributes, "gives_duals": "scip" not in name})


class ReadModel:
    """A Pyomo model as a Program, with the way from its components to columns and rows."""

    def __init__(self, model: Any) -> None:
        self.reading = read_model(model)
        self.program = Program.of_spec(assemble(self.reading, ()))
        self._column = {key: j for j, key in enumerate(self.reading.column_ids.tolist())}
        self._row = {key: i for i, key in enumerate(self.reading.row_ids.tolist())}

    def columns(self, variables: Any) -> Indices:
        return np.array([self._column[id(variable)] for variable in variables], dtype=np.int64)

    def rows(self, constraints: Sequence[Any]) -> Indices:
        return np.array([self._row[id(constraint)] for constraint in constraints], dtype=np.int64)
