"""The default method, and what a user would do without it.

Each contender takes a Case and a time limit, and returns a Trace of recounted points. A peer's
clock starts once its model is built.
"""

import tempfile
import time
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import highspy
import numpy as np

from benchmarks.sets.model import HARD, Model
from benchmarks.suites import Case
from benchmarks.traces import Trace, reaches

GAP = 1e-6
CPSAT_WORKERS = 8
"""They share the one core. With a single worker, CP-SAT finds no point on most rosters."""


class Unable(Exception):
    """The peer is not installed, or its licence is too small."""


class _Watch:
    """Keeps each point with its time. They are recounted afterwards, off the clock."""

    def __init__(self, model: Model) -> None:
        self._model, self._found, self._started = model, [], time.perf_counter()

    def see(self, point: Any) -> None:
        moment = time.perf_counter() - self._started
        self._found.append((moment, np.array(point, dtype=float)[: len(self._model.cost)]))

    def end(self, proved: bool = False, bound: float | None = None) -> Trace:
        trace = Trace(seconds=time.perf_counter() - self._started, proved=proved, bound=bound)
        for moment, point in self._found:
            trace.add(moment, self._model.value(point))
        return trace


def ours(case: Case, seconds: float, stop_at: float | None = None, **options: Any) -> Trace:
    """`solve` with a time limit. It is stopped at a value of `stop_at`."""
    watch = _Watch(case.model)

    def see(line: Any) -> bool:
        watch.see(line.x)
        return stop_at is not None and reaches(case.model.value(line.x), stop_at)

    result = case.problem.solve(time_limit=seconds, callback=see, progress=False, **options)
    if result.x is not None:
        watch.see(result.x)
    trace = watch.end(result.status == "optimal", result.bound)
    for line in result.engines.itertuples():
        points, bounds = trace.engines.get(line.name, (0, 0))
        trace.engines[line.name] = points + int(line.points), bounds + int(line.bounds)
    return trace


def ours_plain(case: Case, seconds: float, stop_at: float | None = None) -> Trace:
    """Naming HiGHS leaves out the engine that needs OR-Tools."""
    return ours(case, seconds, stop_at, solver="highs")


def _on_highs(model: Model, seconds: float) -> Any:
    """`model`, with every row hard."""
    highs, matrix = highspy.Highs(), model.matrix
    highs.silent()
    highs.setOptionValue("time_limit", float(seconds))
    highs.setOptionValue("mip_rel_gap", GAP)
    shape = len(model.cost), len(model.lower), matrix.nnz
    arrays = model.cost, model.lowest, model.most, model.lower, model.upper
    entries = matrix.indptr, matrix.indices, matrix.data
    highs.passModel(*shape, 2, 1, 0.0, *arrays, *entries, model.integer.astype(np.int32))
    return highs


def mip_on_highs(case: Case, seconds: float) -> Trace:
    highs = _on_highs(case.model.plain_mip(), seconds)
    highs.cbMipImprovingSolution.subscribe(lambda event: watch.see(event.data_out.mip_solution))
    watch = _Watch(case.model)
    highs.run()
    if highs.getSolution().value_valid:
        watch.see(highs.getSolution().col_value)
    is_proved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return watch.end(is_proved, highs.getInfo().mip_dual_bound)


def l1_on_highs(case: Case, seconds: float) -> Trace:
    """`feasibilityRelaxation`, which minimises the sum of the excesses."""
    highs, watch = _on_highs(case.model, seconds), _Watch(case.model)
    highs.feasibilityRelaxation(-1.0, -1.0, 1.0)
    watch.see(highs.getSolution().col_value)
    return watch.end()


def _needs(module: str) -> None:
    if not find_spec(module):
        raise Unable(f"{module} is not installed")


def mip_on_scip(case: Case, seconds: float) -> Trace:
    _needs("pyscipopt")
    import pyscipopt

    scip = pyscipopt.Model()
    scip.hideOutput()
    with tempfile.TemporaryDirectory() as folder:
        _on_highs(case.model.plain_mip(), 0).writeModel(path := str(Path(folder) / "model.mps"))
        scip.readProblem(path)
    variables = sorted(scip.getVars(), key=lambda variable: int(variable.name[1:]))

    def found(*_: Any) -> None:
        best = scip.getBestSol()
        watch.see([best[variable] for variable in variables])

    scip.attachEventHandlerCallback(found, [pyscipopt.SCIP_EVENTTYPE.BESTSOLFOUND])
    scip.setParams({"limits/time": seconds, "limits/gap": GAP})
    watch = _Watch(case.model)
    scip.optimize()
    if scip.getNSols():
        found()
    trace = watch.end(scip.getStatus() in ("optimal", "gaplimit"), scip.getDualbound())
    scip.freeProb()
    return trace


def _on_gurobi(case: Case, model: Model, seconds: float, relax: bool) -> Trace:
    _needs("gurobipy")
    import gurobipy

    options = {"OutputFlag": 0, "Threads": 1, "TimeLimit": seconds, "MIPGap": GAP}
    with gurobipy.Env(params=options) as env, gurobipy.Model(env=env) as peer:
        kinds, is_equation = np.where(model.integer, "I", "C"), model.lower == model.upper
        x = peer.addMVar(len(model.cost), model.lowest, model.most, model.cost, kinds)
        for sense, end in (("=", model.upper), ("<", model.upper), (">", model.lower)):
            rows = np.isfinite(end) & (is_equation == (sense == "="))
            peer.addMConstr(model.matrix[rows], x, sense, end[rows])
        peer.update()

        def found(_: Any, where: int) -> None:
            if where == gurobipy.GRB.Callback.MIPSOL:
                watch.see(peer.cbGetSolution(x))

        watch = _Watch(case.model)
        try:
            if relax:
                peer.feasRelaxS(2, False, False, True)
            peer.optimize(found)
        except gurobipy.GurobiError as error:
            raise Unable(str(error)) from error
        return watch.end(peer.Status == gurobipy.GRB.OPTIMAL, peer.ObjBound)


def mip_on_gurobi(case: Case, seconds: float) -> Trace:
    return _on_gurobi(case, case.model.plain_mip(), seconds, relax=False)


def feas_relax(case: Case, seconds: float) -> Trace:
    """Gurobi's own way to the least count, with its default M."""
    return _on_gurobi(case, case.model, seconds, relax=True)


def _rows(model: Model) -> Iterator[tuple[list[int], list[int], int, int]]:
    matrix, ends = model.matrix, np.clip([model.lower, model.upper], -1e12, 1e12).astype(int)
    for i, span in enumerate(map(slice, matrix.indptr[:-1], matrix.indptr[1:])):
        yield matrix.indices[span].tolist(), matrix.data[span].astype(int).tolist(), *ends[:, i]


def cpsat(case: Case, seconds: float) -> Trace:
    """For whole numbers alone. A soft row is enforced unless its group's literal is set."""
    _needs("ortools")
    from ortools.sat.python import cp_model

    model, cp, total = case.model, cp_model.CpModel(), cp_model.LinearExpr.weighted_sum
    x = [cp.new_int_var(0, int(most), "") for most in model.most]
    lost = [cp.new_bool_var("") for _ in model.weight]
    for (columns, values, *ends), group in zip(_rows(model), model.group, strict=True):
        row = cp.add_linear_constraint(total([x[j] for j in columns], values), *map(int, ends))
        if group != HARD:
            row.only_enforce_if(~lost[group])
    cp.minimize(total(x + lost, [int(cost) for cost in (*model.cost, *model.weight)]))

    class Listener(cp_model.CpSolverSolutionCallback):
        def on_solution_callback(self) -> None:
            watch.see(list(self.response_proto.solution))

    solver, watch = cp_model.CpSolver(), _Watch(model)
    solver.parameters.max_time_in_seconds, solver.parameters.num_workers = seconds, CPSAT_WORKERS
    return watch.end(solver.solve(cp, Listener()) == cp_model.OPTIMAL)


def papers_dca(case: Case, seconds: float) -> Trace:
    """The best of three widths, each from a random point."""
    if case.model.budget is not None:
        raise Unable("it takes no budget")
    watch, deadline = _Watch(case.model), time.perf_counter() + seconds
    for epsilon in (1, 0.1, 0.01):
        left = max(0.0, deadline - time.perf_counter())
        x = case.problem.solve("direct_dc", epsilon=epsilon, time_limit=left, progress=False).x
        if x is not None:
            watch.see(x)
    return watch.end()


OURS = "cmp-pyomo"
CONTENDERS: dict[str, Callable[[Case, float], Trace]] = {
    OURS: ours,
    "without OR-Tools": ours_plain,
    "HiGHS": mip_on_highs,
    "SCIP": mip_on_scip,
    "Gurobi": mip_on_gurobi,
    "CP-SAT": cpsat,
    "feasRelax": feas_relax,
    "l1": l1_on_highs,
    "DCA": papers_dca,
}
EVERYWHERE = (OURS, "HiGHS", "SCIP", "Gurobi")
BY_KIND = {
    "scenarios": (*EVERYWHERE, "DCA"),
    "count": (*EVERYWHERE, "feasRelax", "l1", "DCA"),
    "integer": (*EVERYWHERE, "without OR-Tools", "CP-SAT"),
}


def load_kernels() -> None:
    """What is compiled once for a machine, and loaded once in a process, is not timed."""
    from cmp_pyomo.engines.cuts.dense import KERNEL
    from cmp_pyomo.engines.integer.jumps import JUMPS
    from cmp_pyomo.engines.integer.pricing.mixtures import PRICING
    from cmp_pyomo.engines.supports.proof import PERSPECTIVE
    from cmp_pyomo.instances import random_portfolio
    from cmp_pyomo.kernels.tableau.workspace import TABLEAU

    for kernel in (TABLEAU, KERNEL, JUMPS, PERSPECTIVE, PRICING):
        assert kernel.module
    random_portfolio(scenarios=50, penalty=2).solve(progress=False)
