"""A `gurobipy.Model`. It is only queried, so it may be larger than its licence allows."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import gurobipy as gp
import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Vector
from cmp_pyomo.core.errors import InputError, UnsupportedError
from cmp_pyomo.core.source import Members, Reading
from cmp_pyomo.core.words import counted, listing
from cmp_pyomo.frontends.gurobi_constraints import OtherConstraints
from cmp_pyomo.frontends.library_names import by_name
from cmp_pyomo.frontends.library_reading import Listing, ends_of, objective_of, reading_of
from cmp_pyomo.frontends.library_source import LibrarySource

_SINGLE = (gp.Constr, gp.QConstr, gp.GenConstr, gp.SOS)
_ARRAYS = (gp.MVar, gp.MConstr, gp.MQConstr, gp.MGenConstr)
_NAMES = ("ConstrName", "QCName", "GenConstrName")
_NONE = np.zeros(0, dtype=np.int64)


class GurobiSource(LibrarySource):
    library = "gurobipy"

    def listing(self, variables: bool) -> Listing:
        model = self._updated()
        if not variables:
            members = [*model.getConstrs(), *model.getQConstrs(), *model.getGenConstrs()]
            names = [n for kind in _NAMES for n in model.getAttr(kind)]
            names += [f"sos[{k}]" for k in range(model.NumSOS)]
            return self.identified(members + model.getSOSs(), by_name(names, "row"), variables)
        every, names = model.getVars(), model.getAttr("VarName")
        slacks = _ranges(model, names)[1]
        own = np.delete(np.arange(len(every)), slacks).tolist()
        labels = by_name([names[j] for j in own], "x")
        found = self.identified([every[j] for j in own], labels, variables)
        return replace(found, hidden=[-id(every[j]) for j in slacks])

    def ids_of(self, target: Any) -> int | Indices | None:
        if isinstance(target, gp.Var):
            return -id(target)
        if isinstance(target, _ARRAYS):
            ids = np.fromiter(map(id, np.array(target.tolist(), dtype=object).flat), np.int64)
            return -ids if isinstance(target, gp.MVar) else ids
        return id(target) if isinstance(target, _SINGLE) else None

    def read(self, families: Sequence[Members]) -> Reading:
        model = self._updated()
        _check(model)
        rows, columns = self.listing(variables=False), self.listing(variables=True)
        low, high = ends_of(model.getAttr("Sense"), model.getAttr("RHS"))
        lower, upper, cost = (np.array(model.getAttr(name)) for name in ("LB", "UB", "Obj"))
        matrix = sp.csr_array(model.getA())
        ranged, slacks = _ranges(model, model.getAttr("VarName"))
        low[ranged] -= upper[slacks]
        high[ranged] -= lower[slacks]
        own = np.delete(np.arange(model.NumVars), slacks)
        products = sp.csr_array(model.getQ())[own][:, own] if model.NumQNZs else None
        maximise = model.ModelSense == gp.GRB.MAXIMIZE
        objective = objective_of(cost[own], model.ObjCon, maximise, products)
        types = np.array(model.getAttr("VType"), dtype="U1")[own]
        others = OtherConstraints(model, rows, columns)
        others.found.semi_continuous += np.flatnonzero(np.isin(types, ["S", "N"])).tolist()
        types[others.binaries] = "B"
        integer, binary = np.isin(types, ["B", "I", "N"]), types == "B"
        lower, upper = lower[own], upper[own]
        lower[binary], upper[binary] = lower[binary].clip(min=0), upper[binary].clip(max=1)
        reading = reading_of(
            rows, columns, matrix[:, own], (low, high), (lower, upper), integer, objective, binary
        )
        return others.found.added_to(reading)

    def values(self, reading: Reading) -> Vector:
        """Gurobi's solution if it has one, or else the start."""
        where = "X" if self.model.SolCount else "Start"
        x = np.array(self.model.getAttr(where, reading.objects), dtype=float)
        return np.where(x < gp.GRB.UNDEFINED, x, np.nan)

    def load(self, reading: Reading, x: Vector) -> None:
        """Only Gurobi itself can set `X`."""
        self.model.setAttr("Start", reading.objects, x.tolist())
        self.model.update()

    def fix(self, reading: Reading, columns: Indices, values: Vector) -> None:
        for bound in ("LB", "UB"):
            self.model.setAttr(bound, [reading.objects[j] for j in columns], values.tolist())
        self.model.update()

    def _updated(self) -> Any:
        try:
            self.model.update()
        except gp.GurobiError as error:
            raise InputError(
                f"The gurobipy model cannot be read: {error}. Use it before it is disposed of, "
                "as at the end of a `with` block."
            ) from error
        return self.model


def _ranges(model: Any, names: Sequence[str]) -> tuple[Indices, Indices]:
    """The rows that were stated as ranges, and the slack columns that Gurobi made for them.

    It keeps lower <= a x <= upper, named r, as a x + Rgr = upper with 0 <= Rgr <= upper − lower.
    """
    slacks = np.flatnonzero([name.startswith("Rg") for name in names])
    if not len(slacks):
        return _NONE, _NONE
    matrix, products = sp.csc_array(model.getA()), model.getQ()
    plain = (np.array(model.getAttr("Obj")) == 0) & (np.array(model.getAttr("VType")) == "C")
    plain[products.row] = plain[products.col] = False
    slacks = slacks[(plain & (np.diff(matrix.indptr) == 1))[slacks]]
    rows, entries = matrix.indices[matrix.indptr[slacks]], matrix.data[matrix.indptr[slacks]]
    row_names, senses = model.getAttr("ConstrName"), np.array(model.getAttr("Sense"))
    named = [names[j] == f"Rg{row_names[i]}" for i, j in zip(rows, slacks, strict=True)]
    found = np.flatnonzero(np.array(named, dtype=bool) & (senses[rows] == "=") & (entries == 1))
    return rows[found], slacks[found]


def _check(model: Any) -> None:
    """Refuse what a Reading cannot hold."""
    if hasattr(model, "getNLConstrs"):  # Since Gurobi 14.
        names = [f"`{c.NLCName}`" for c in model.getNLConstrs()]
        if names := names + ["the objective"] * (model.getNLObj() is not None):
            raise UnsupportedError(
                f"The model is nonlinear in {listing(names)}. From gurobipy, only linear and "
                "quadratic terms can be read. State it in Pyomo."
            )
    if model.IsMultiObj:
        raise UnsupportedError(
            f"The model has {counted(model.NumObj, 'objective')} from setObjectiveN, which cannot "
            "be read. Set NumObj = 0 and call setObjective, or use problem.pareto."
        )
    if model.NumScenarios:
        raise UnsupportedError(
            f"The model has {model.NumScenarios} scenarios (NumScenarios), which cannot be read. "
            "Give Problem one of them, from model.singleScenarioModel()."
        )
    if model.NumPWLObjVars:
        name = next(v.VarName for v in model.getVars() if model.getPWLObj(v))
        raise UnsupportedError(
            f"The objective is piecewise linear in `{name}` (setPWLObj), which cannot be read. "
            "State it with a variable and constraints."
        )
    if model.Params.LazyConstraints:
        warnings.warn(
            "The model has LazyConstraints set. Rows that a callback would add are not seen.",
            stacklevel=2,
        )
