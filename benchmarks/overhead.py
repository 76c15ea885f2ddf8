"""What the toolkit adds to its solvers' time: `python -m benchmarks.overhead [--write]`."""

import argparse
import gc
import time
from collections.abc import Callable
from dataclasses import replace

import highspy
import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.core.expr import LinearExpression
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler

import cmp_pyomo as cmp
from benchmarks import pages
from cmp_pyomo.solvers import Step, create
from cmp_pyomo.steppers.lowered import LoweredStepper

ROWS, ASSETS, STEPS, REPEATS = 200, 20, 300, 5


def least_times(*jobs: Callable[[], object]) -> list[float]:
    """The least CPU time of each job. They take turns, so that a busy machine slows them alike."""
    times = np.empty((REPEATS, len(jobs)))
    for repeat, k in np.ndindex(times.shape):
        gc.collect()
        start = time.process_time()
        jobs[k]()
        times[repeat, k] = time.process_time() - start
    return times.min(axis=0).tolist()


def warm_steps() -> list[list[str]]:
    """The steps of a search: noisy weights, with a tenth of the rows dropped, and no check."""
    rng = np.random.default_rng(0)
    weights = 20 * np.exp(0.3 * rng.normal(size=(STEPS, ROWS))) * (rng.random((STEPS, ROWS)) > 0.1)
    returns, costs = cmp.instances.random_returns(ROWS, ASSETS)
    problem = cmp.instances.random_portfolio(ROWS, ASSETS, penalty=2)
    spec = problem.spec()

    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("simplex_strategy", 4)
    width = ASSETS + ROWS
    rows = sp.block_array(
        [[returns.to_numpy(), sp.eye_array(ROWS)], [np.ones((1, ASSETS)), None]], format="csr"
    )
    highs.addVars(width, np.zeros(width), np.full(width, np.inf))
    highs.changeColsCost(ASSETS, np.arange(ASSETS), costs.to_numpy(dtype=float))
    ends = np.append(np.full(ROWS, 1.1), 1), np.append(np.full(ROWS, np.inf), 1)
    highs.addRows(ROWS + 1, *ends, rows.nnz, rows.indptr, rows.indices, rows.data)
    slacks = np.arange(ASSETS, width, dtype=np.int32)

    def bare() -> float:
        for weight in weights:
            highs.changeColsCost(ROWS, slacks, weight)
            highs.run()
            np.array(highs.getSolution().col_value)
        return highs.getObjectiveValue()

    def through(stepper: cmp.solvers.Stepper) -> Callable[[], float]:
        steps = [replace(Step.elastic(spec, weight), checked=False) for weight in weights]
        return lambda: [stepper.solve(step) for step in steps][-1].objective

    jobs = bare, through(LoweredStepper(spec, create("highs"))), through(problem.stepper())
    if np.ptp([job() for job in jobs]) > 1e-6:
        raise SystemExit("The steppers and bare highspy disagree, so their times mean nothing.")
    peer, *ours = (1e3 * seconds / STEPS for seconds in least_times(*jobs))
    return [
        [
            f"A warm step on {ROWS} rows, {form}",
            f"{own:.2f} ms",
            f"bare highspy: {peer:.2f} ms",
            f"{own / peer:.2f}",
        ]
        for form, own in zip(("lowered", "by its dual (the default)"), ours, strict=True)
    ]


def reading(rows: int, length: int) -> list[str]:
    rng, n = np.random.default_rng(0), 5000
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(n), bounds=(0, 1))
    x = list(model.x.values())

    def row(_: object, i: int) -> object:
        columns = (rng.integers(n) + 3 * np.arange(length)) % n
        line = LinearExpression(
            linear_coefs=rng.random(length).tolist(), linear_vars=[x[j] for j in columns]
        )
        return line <= i

    model.row = pyo.Constraint(range(rows), rule=row)
    model.cost = pyo.Objective(expr=pyo.quicksum(x))
    problem = cmp.Problem(model)
    problem.soften(model.row, penalty=1)
    own, peer = least_times(problem.spec, lambda: LinearStandardFormCompiler().write(model))
    what = f"Reading a Pyomo model of {rows:,} soft rows of {length} terms"
    return [what, f"{own:.2f} s", f"Pyomo's standard form: {peer:.2f} s", f"{own / peer:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update docs/benchmarks.md")
    write = parser.parse_args().write
    lines = [*warm_steps(), reading(10_000, 100), reading(100_000, 10)]
    pages.publish("overhead", pages.markdown(["What", "Time", "Beside", "Ratio"], lines), write)


if __name__ == "__main__":
    main()
