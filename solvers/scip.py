"""SCIP, through PySCIPOpt: the free solver for integer problems with curved parts."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Vector, finite_or_none
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.status import Status
from cmp_pyomo.solvers.plugin import Solution, Solver
from cmp_pyomo.solvers.program import CLASSES, variable_kinds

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
_LEAST_WORK = 0.05
"""Enough for the root of a small MIP, so that a solve begun late still gives a point."""


def _watch(model: Any, spent: Callable[[], bool]) -> None:
    """SCIP has no limit on its LP iterations in all, so ask after each LP."""
    from pyscipopt import SCIP_EVENTTYPE as Event

    def check(*_: object) -> None:
        if spent():
            model.interruptSolve()

    model.attachEventHandlerCallback(check, [Event.LPSOLVED, Event.NODESOLVED])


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
        allowed = max(clock.work_left, _LEAST_WORK)
        if program.has_integers and allowed < math.inf:
            _watch(model, lambda: self._work(model) > allowed)
        try:
            model.optimize()
        except Exception as error:  # PySCIPOpt raises nothing more specific.
            return Solution(Status.FAILED, message=str(error))
        spent, word = self._work(model), model.getStatus()
        clock.charge(work.SCIP + work.SCIP_ITERATIONS * self.iteration_work + spent)
        clock.meter.interrupted |= word == "userinterrupt" and spent <= allowed
        status = _STATUS.get(word, Status.STOPPED)
        if status not in (Status.OPTIMAL, Status.STOPPED):
            return Solution(status, message=word)
        bound = model.getDualbound()
        bound = -math.inf if model.isInfinity(abs(bound)) else bound
        if not model.getNSols():
            return Solution(status, bound=bound)
        point = np.array([model.getVal(variable) for variable in x])
        return Solution(status, point, program.value(point), bound)

    def _work(self, model: Any) -> float:
        nodes = model.getNTotalNodes()
        iterations = model.getNLPIterations() + model.getNStrongbranchLPIterations() if nodes else 0
        each = work.SCIP_LP_ITERATIONS * self.iteration_work
        return float(each * iterations + work.SCIP_NODE * nodes)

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
        kinds = variable_kinds(program)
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
