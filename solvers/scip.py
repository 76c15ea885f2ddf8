"""SCIP, through PySCIPOpt: the free solver for integer problems with curved parts."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cmp_pyomo.core.arrays import Vector, finite_or_none
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.solvers.plugin import Solution, Solver, Status
from cmp_pyomo.solvers.program import CLASSES

_STATUS = {
    "optimal": Status.OPTIMAL,
    "gaplimit": Status.OPTIMAL,
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.INFEASIBLE_OR_UNBOUNDED,
    "inforunbd": Status.INFEASIBLE_OR_UNBOUNDED,
    "unknown": Status.FAILED,
}
_FEASIBILITY = 1e-7
"""SCIP's default equals the recount's tolerance, and its LP solver cannot go much lower."""


class Scip(Solver):
    name = "scip"
    classes = frozenset(CLASSES)
    module = "pyscipopt"
    install = "pip install pyscipopt"
    takes_indicators = True
    gives_duals = False

    def __init__(self, options: Mapping[str, Any] | None = None, tee: bool = False) -> None:
        super().__init__(options, tee)
        if self.options:
            self._new_model({})

    def optimize(self, clock: Clock, start: Vector | None, gap: float) -> Solution:
        program = self.program
        limits = {"gap": gap, "absgap": gap, "totalnodes": self.node_limit(clock) or -1}
        model = self._new_model({f"limits/{name}": value for name, value in limits.items()})
        x, level = self._build(model)
        if start is not None:
            # SCIP completes a partial start, which indicator constraints need for their slacks.
            guess = model.createPartialSol() if program.indicators else model.createSol()
            for variable, value in zip(x, start.tolist(), strict=True):
                model.setSolVal(guess, variable, value)
            if level is not None:
                model.setSolVal(guess, level, sum(term.value(start) for term in program.terms))
            model.addSol(guess)
        model.setParam("limits/time", min(clock.seconds_left, model.getParam("limits/time")))
        try:
            model.optimize()
        except Exception as error:  # PySCIPOpt raises nothing more specific.
            return Solution(Status.FAILED, message=str(error))
        effort = model.getNLPIterations() if model.getNTotalNodes() else 0
        clock.charge(1e-2 + (1000 + 3 * effort) * self.iteration_work)
        word = model.getStatus()
        clock.meter.interrupted |= word == "userinterrupt"
        status = _STATUS.get(word, Status.STOPPED)
        if status not in (Status.OPTIMAL, Status.STOPPED):
            return Solution(status, message=word)
        bound = model.getDualbound()
        bound = -math.inf if model.isInfinity(abs(bound)) else bound
        if not model.getNSols():
            return Solution(status, bound=bound)
        point = np.array([model.getVal(variable) for variable in x])
        return Solution(status, point, program.value(point), bound)

    def _new_model(self, ours: Mapping[str, Any]) -> Any:
        import pyscipopt

        model = pyscipopt.Model()
        model.hideOutput(not self.tee)
        for name, value in {"numerics/feastol": _FEASIBILITY, **ours, **self.options}.items():
            try:
                model.setParam(name, value)
            except (LookupError, ValueError, TypeError) as error:
                raise self.bad_option(name) from error
        return model

    def _build(self, model: Any) -> tuple[list[Any], Any]:
        """The variables, and one that bounds the objective's curved terms if there are any."""
        import pyscipopt

        program, matrix = self.program, self.program.matrix
        kinds = np.full(len(program.cost), "C")
        if program.integer is not None:
            kinds[program.integer] = "I"
        kinds[list(program.indicators.values())] = "B"
        x = [
            model.addVar(vtype=str(kind), lb=finite_or_none(low), ub=finite_or_none(high), obj=cost)
            for kind, low, high, cost in zip(
                kinds, program.lower, program.upper, program.cost, strict=True
            )
        ]
        model.addObjoffset(program.offset)
        for row, ends in enumerate(zip(program.row_lower, program.row_upper, strict=True)):
            low, high = map(finite_or_none, ends)
            span = slice(matrix.indptr[row], matrix.indptr[row + 1])
            entries = zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True)
            body = pyscipopt.quicksum(a * x[j] for j, a in entries)
            if row in program.curves:
                body = body + program.curves[row].build(x, pyscipopt)
            if row in program.indicators:
                side = body <= high if low is None else -body <= -low
                model.addConsIndicator(side, x[program.indicators[row]], activeone=False)
            elif low is not None or high is not None:
                model.addCons(pyscipopt.scip.ExprCons(body, lhs=low, rhs=high))
        if not program.terms:
            return x, None
        level = model.addVar(lb=None, obj=1.0)  # SCIP's objective must be linear.
        model.addCons(sum(term.build(x, pyscipopt) for term in program.terms) <= level)
        return x, level
