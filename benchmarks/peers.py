"""What a user would do without the default method. Every point that a peer finds is recounted.

A peer is a function (problem, seconds, watch). It passes each point to `watch`, stops when that
returns True, and raises Unable where it does not apply.
"""

import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

import cmp_pyomo as cmp
from benchmarks.suites import is_repair
from cmp_pyomo.core.arrays import scale_rows, selector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.goals import stage_of
from cmp_pyomo.reductions.excess_bounds import excess_bounds

GUESSED_M = 1e4
"""Where no M can be proved, the plain MIP takes this one, as a user would have to."""

Watch = Callable[[Any], bool]


class Unable(Exception):
    pass


@contextmanager
def _written(problem: cmp.Problem, with_binaries: bool) -> Iterator[str]:
    """An MPS file of the MIP (19), or of the user's model with every row hard."""
    stage = stage_of(problem.spec(), 0, ())
    spec, variables, rows = stage.spec, stage.spec.variables, stage.spec.rows
    columns = [spec.objective.linear, variables.lower, variables.upper, variables.integer]
    matrix, lower, upper = rows.matrix, rows.lower, rows.upper
    if with_binaries:
        sides, hard, count = spec.sides, spec.hard_rows, len(stage.price)
        big_m = excess_bounds(stage_of(_unbudgeted(problem), 0, ()), Clock.start(5))
        switches = scale_rows(
            selector(sides.condition, count), -np.where(np.isinf(big_m), GUESSED_M, big_m)
        )
        draws = sp.csr_array(np.reshape([b.weight for b in stage.budgets], (-1, count)))
        matrix = sp.block_array(
            [[matrix[hard], None], [sides.slopes(matrix), switches], [None, draws]], format="csr"
        )
        upper = np.concatenate(
            [upper[hard], sides.sign * sides.limit, [b.room for b in stage.budgets]]
        )
        lower = np.concatenate([lower[hard], np.full(len(upper) - len(hard), -np.inf)])
        added = stage.price, np.zeros(count), np.ones(count), np.ones(count)
        columns = [np.concatenate(pair) for pair in zip(columns, added, strict=True)]
    highs = _highs(0)
    cost, low, high, integer = columns
    shape = len(cost), len(lower), matrix.nnz
    entries = matrix.indptr, matrix.indices, matrix.data
    highs.passModel(
        *shape, 2, 1, 0.0, cost, low, high, lower, upper, *entries, integer.astype(np.int32)
    )
    with tempfile.TemporaryDirectory() as folder:
        highs.writeModel(path := str(Path(folder) / "model.mps"))
        yield path


def _unbudgeted(problem: cmp.Problem) -> Any:
    """So that M is the tightest over the hard rows, with no further help from this package."""
    spec = problem.spec()
    return replace(spec, families=tuple(replace(f, budget=None) for f in spec.families))


def _highs(seconds: float, path: str | None = None) -> Any:
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("time_limit", float(seconds))
    highs.setOptionValue("mip_rel_gap", 1e-6)
    if path is not None:
        highs.readModel(path)
    return highs


def _needs(module: str) -> None:
    if not find_spec(module):
        raise Unable("not installed")


def mip_on_highs(problem: cmp.Problem, seconds: float, watch: Watch) -> None:
    with _written(problem, True) as path:
        highs, done = _highs(seconds, path), [watch(None)]
    highs.cbMipImprovingSolution.subscribe(lambda e: done.append(watch(e.data_out.mip_solution)))
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(any(done)))
    highs.run()
    if highs.getSolution().value_valid:
        watch(highs.getSolution().col_value)


def mip_on_scip(problem: cmp.Problem, seconds: float, watch: Watch) -> None:
    _needs("pyscipopt")
    import pyscipopt

    model = pyscipopt.Model()
    model.hideOutput()
    with _written(problem, True) as path:
        model.readProblem(path)
    variables = sorted(model.getVars(), key=lambda variable: int(variable.name[1:]))

    def found(*_: Any) -> None:
        best = model.getBestSol()
        if watch([model.getSolVal(best, variable) for variable in variables]):
            model.interruptSolve()

    model.attachEventHandlerCallback(found, [pyscipopt.SCIP_EVENTTYPE.BESTSOLFOUND])
    model.setParam("limits/time", seconds)
    watch(None)
    model.optimize()


def _on_gurobi(problem: cmp.Problem, seconds: float, watch: Watch, relax: bool) -> None:
    _needs("gurobipy")
    import gurobipy

    options = {"OutputFlag": 0, "Threads": 1, "TimeLimit": seconds, "MIPGap": 1e-6}
    with _written(problem, not relax) as path:
        model = gurobipy.read(path, gurobipy.Env(params=options))
    variables = model.getVars()

    def found(_: Any, where: int) -> None:
        if where == gurobipy.GRB.Callback.MIPSOL and watch(model.cbGetSolution(variables)):
            model.terminate()

    watch(None)
    try:
        if relax:
            model.feasRelaxS(2, False, False, True)
        model.optimize(found)
    except gurobipy.GurobiError as error:
        raise Unable("too large for the licence") from error


def mip_on_gurobi(problem: cmp.Problem, seconds: float, watch: Watch) -> None:
    _on_gurobi(problem, seconds, watch, relax=False)


def feas_relax(problem: cmp.Problem, seconds: float, watch: Watch) -> None:
    if not is_repair(problem):
        raise Unable("")
    _on_gurobi(problem, seconds, watch, relax=True)


def feasibility_relaxation(problem: cmp.Problem, seconds: float, watch: Watch) -> None:
    """It minimises the sum of the excesses, so this is also the l1 baseline."""
    if not is_repair(problem):
        raise Unable("")
    with _written(problem, False) as path:
        highs = _highs(seconds, path)
    watch(None)
    highs.feasibilityRelaxation(-1.0, -1.0, 1.0)
    watch(highs.getSolution().col_value)


def papers_dca(problem: cmp.Problem, seconds: float, watch: Watch) -> None:
    """The best of three runs from a random point."""
    if problem.families[0].at_most is not None:
        raise Unable("")
    watch(None)
    deadline = time.perf_counter() + seconds
    for epsilon in (1, 0.1, 0.01):
        left = max(0.0, deadline - time.perf_counter())
        x = problem.solve("direct_dc", epsilon=epsilon, time_limit=left, progress=False).x
        if x is not None and watch(x.to_numpy()):
            return


PEERS = {
    "MIP, HiGHS": mip_on_highs,
    "MIP, SCIP": mip_on_scip,
    "MIP, Gurobi": mip_on_gurobi,
    "Gurobi feasRelax": feas_relax,
    "HiGHS feasibilityRelaxation": feasibility_relaxation,
    "the paper's DCA": papers_dca,
}
