"""Gurobi, through gurobipy, with one persistent model."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Indices, Matrix, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.constants import INFINITY
from cmp_pyomo.core.errors import SolverError
from cmp_pyomo.core.status import Status
from cmp_pyomo.solvers.plugin import Solution, Solver
from cmp_pyomo.solvers.program import Needs, Program, variable_kinds

_STATUS = {
    2: Status.OPTIMAL,
    3: Status.INFEASIBLE,
    4: Status.INFEASIBLE_OR_UNBOUNDED,
    5: Status.INFEASIBLE_OR_UNBOUNDED,  # Gurobi's "unbounded" does not promise a feasible point.
    13: Status.INACCURATE,
    **dict.fromkeys((7, 8, 9, 10, 11, 15, 16, 17), Status.STOPPED),
}
_INTERRUPTED, _TOO_LARGE = 11, 10010
_TRIAL_SIZE, _TRIAL_QUADRATIC_SIZE = 2000, 200
_TRIAL = (
    f"its licence allows {_TRIAL_SIZE:,} variables and rows, "
    f"or {_TRIAL_QUADRATIC_SIZE} variables with a quadratic term"
)
_LEAST_WORK = 0.01
"""With no work at all, Gurobi would not even look at a start."""
_DEFAULTS = {"FeasibilityTol": 1e-8, "IntFeasTol": 1e-8, "BarQCPConvTol": 1e-9}
"""Gurobi's own tolerances are as wide as the recount's, or wider."""


@cache
def _environment() -> Any:
    import gurobipy

    return gurobipy.Env(params={"OutputFlag": 0})


@cache
def _is_trial() -> bool:
    import gurobipy

    with gurobipy.Model(env=_environment()) as model:
        model.addVars(_TRIAL_SIZE + 1)
        try:
            model.optimize()
        except gurobipy.GurobiError:
            return True
    return False


@contextmanager
def _explained() -> Iterator[None]:
    import gurobipy

    try:
        yield
    except gurobipy.GurobiError as error:
        cause = f"The model is too large: {_TRIAL}" if error.errno == _TOO_LARGE else error
        raise SolverError(
            f'Gurobi stopped. {cause}. Use solver="auto", or get a full licence if it is the limit.'
        ) from error


class Gurobi(Solver):
    name = "gurobi"
    classes = frozenset({"LP", "QP", "QCP", "MILP", "MIQP", "MIQCP"})
    module = "gurobipy"
    install = "pip install gurobipy"
    warm = True
    takes_indicators = True
    gives_rays = True

    def __init__(self, options: Mapping[str, Any] | None = None, tee: bool = False) -> None:
        super().__init__(options, tee)
        self._model = self._new_model()

    @classmethod
    def missing(cls) -> str | None:
        if reason := super().missing():
            return reason
        import gurobipy

        try:
            _environment()
        except gurobipy.GurobiError as error:
            return f"it has no valid licence ({error})"
        return None

    @classmethod
    def limits(cls) -> str | None:
        return _TRIAL if _is_trial() else None

    @classmethod
    def refusal(cls, needs: Needs) -> str | None:
        widest = _TRIAL_QUADRATIC_SIZE if "Q" in needs.kind else _TRIAL_SIZE
        large = needs.columns > widest or needs.rows > _TRIAL_SIZE
        if large and needs.kind in cls.classes and _is_trial():
            return f"{_TRIAL}, and this has {needs.columns:,} variables and {needs.rows:,} rows"
        return super().refusal(needs)

    def load(self, program: Program) -> None:
        super().load(program)
        program = self.program
        self._model = model = self._new_model()
        kinds = variable_kinds(program)
        self._x = model.addMVar(len(program.cost), program.lower, program.upper, vtype=kinds)
        self._variables = self._x.tolist()
        hessian = program.hessian() / 2 if program.terms else None
        model.setMObjective(hessian, program.cost, program.offset, sense=1)
        self._constraints: list[Any] = []
        self._rows: list[int] = []
        self._add_rows(0)

    def set_costs(self, columns: Indices, costs: Vector) -> None:
        super().set_costs(columns, costs)
        self._model.setAttr("Obj", [self._variables[j] for j in columns], costs.tolist())

    def set_bounds(self, columns: Indices, lower: Vector, upper: Vector) -> None:
        super().set_bounds(columns, lower, upper)
        chosen = [self._variables[j] for j in columns]
        self._model.setAttr("LB", chosen, lower.tolist())
        self._model.setAttr("UB", chosen, upper.tolist())

    def set_row_bounds(self, rows: Indices, lower: Vector, upper: Vector) -> None:
        super().set_row_bounds(rows, lower, upper)
        self.load(self.program)  # A row's sense may change, and a range is two constraints.

    def add_rows(self, matrix: Matrix, lower: Vector, upper: Vector) -> None:
        first = len(self.program.row_lower)
        super().add_rows(matrix, lower, upper)
        self._add_rows(first)

    def optimize(self, clock: Clock, start: Vector | None, gap: float) -> Solution:
        model, program = self._model, self.program
        is_mip = program.has_integers
        own = {name.replace("_", "").lower(): value for name, value in self.options.items()}
        model.setParam("TimeLimit", min(clock.seconds_left, float(own.get("timelimit", math.inf))))
        limit = max(clock.work_left / work.GUROBI.per_line, _LEAST_WORK) if is_mip else math.inf
        wanted = {"InfUnbdInfo": int(not is_mip), "QCPDual": int(not is_mip)}
        for name, value in {**wanted, "WorkLimit": limit, "MIPGap": gap, "MIPGapAbs": gap}.items():
            if name.lower() not in own:
                model.setParam(name, value)
        if start is not None and is_mip:
            self._x.Start = start
        with _explained():
            model.optimize()
        clock.charge(work.GUROBI(lines=model.Work))
        clock.meter.interrupted |= model.Status == _INTERRUPTED
        status = _STATUS.get(model.Status, Status.FAILED)
        if status is Status.INFEASIBLE:
            return Solution(status, ray=None if is_mip else self._by_row("FarkasDual"))
        has_point = model.SolCount and status is not Status.INFEASIBLE_OR_UNBOUNDED
        x, value = (np.array(self._x.X), model.ObjVal) if has_point else (None, math.nan)
        if is_mip and status in (Status.OPTIMAL, Status.STOPPED):
            bound = getattr(model, "ObjBound", -math.inf)
            return Solution(status, x, value, bound if abs(bound) < INFINITY else -math.inf)
        if status is Status.OPTIMAL:
            return Solution(status, x, value, value, self._by_row("Pi"))
        return Solution(status, x, value, message=f"status {model.Status}")

    def _new_model(self) -> Any:
        import gurobipy

        with _explained():
            model = gurobipy.Model(env=_environment())
        for name, value in {**_DEFAULTS, **self.options, "OutputFlag": int(self.tee)}.items():
            try:
                if model.getParamInfo(name) is None:
                    raise self.bad_option(name)
                model.setParam(name, value)
            except (gurobipy.GurobiError, TypeError, AttributeError) as error:
                raise self.bad_option(name, error) from error
        return model

    def _add_rows(self, first: int) -> None:
        import gurobipy

        program, model = self.program, self._model
        lower, upper = program.row_lower, program.row_upper
        special = np.isin(np.arange(len(lower)), [*program.curves, *program.indicators])
        senses = {"=": lower == upper, "<": lower < upper, ">": lower < upper}
        for sense, applies in senses.items():
            end = lower if sense == ">" else upper
            rows = first + np.flatnonzero((applies & np.isfinite(end))[first:])
            plain = rows[~special[rows]]
            if len(plain):
                added = model.addMConstr(program.matrix[plain], self._x, sense, end[plain])
                self._constraints += added.tolist()
                self._rows += plain.tolist()
            for row in rows[special[rows]].tolist():
                line = program.matrix[[row]]
                body = gurobipy.LinExpr(line.data, [self._variables[j] for j in line.indices])
                if row in program.indicators:
                    switch = self._variables[program.indicators[row]]
                    model.addGenConstrIndicator(switch, False, body, sense, end[row])
                else:
                    body = body + program.curves[row].build(self._variables, gurobipy)
                    self._constraints.append(model.addQConstr(body, sense, end[row]))
                    self._rows.append(row)

    def _by_row(self, attribute: str) -> Vector | None:
        program = self.program
        try:
            if program.curves:
                names = ["QC" * (row in program.curves) + attribute for row in self._rows]
                values = [getattr(c, n) for c, n in zip(self._constraints, names, strict=True)]
            else:
                values = self._model.getAttr(attribute, self._constraints)
        except Exception:  # Gurobi has none after barrier, or when their computation failed.
            return None
        rows = np.array(self._rows, dtype=int)
        return np.bincount(rows, values, len(program.row_lower)).astype(float)
