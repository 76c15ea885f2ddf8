"""Chance constraints: the default method beside a specialist's formulation.

python -m benchmarks.scenarios --data DIR [--only PATTERN] [--seconds 20] [--peer-seconds 20]
"""

import argparse
import math
import resource
import time
from itertools import pairwise
from pathlib import Path

import highspy
import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp

import cmp_pyomo as cmp
from benchmarks import lot_sizing, sets
from benchmarks.sets.model import HARD, Model

LOT_SIZING = "lot sizing"


def run_staircase(model: Model, seconds: float) -> float:
    """The seconds to a proof by HiGHS, for rows a·x >= h that repeat in every scenario."""
    started, highs, count = time.perf_counter(), highspy.Highs(), len(model.weight)
    soft, n = np.flatnonzero(model.group != HARD), len(model.cost)
    highs.silent()
    highs.setOptionValue("time_limit", seconds)
    highs.setOptionValue("mip_rel_gap", 1e-6)
    highs.addVars(n + count, np.zeros(n + count), np.append(model.most, np.ones(count)))
    highs.changeColsCost(n, np.arange(n), model.cost)
    highs.changeColsIntegrality(count, n + np.arange(count), np.ones(count, dtype=np.uint8))

    def at_least(lower: float, columns: np.ndarray, values: np.ndarray) -> None:
        highs.addRow(lower, np.inf, len(columns), columns, values)

    hard = sp.csr_array(model.matrix[model.group == HARD])
    ends = model.lower[model.group == HARD], model.upper[model.group == HARD]
    highs.addRows(hard.shape[0], *ends, hard.nnz, hard.indptr, hard.indices, hard.data)
    at_least(-count * model.budget - 1e-7, n + np.arange(count), -count * model.weight)
    for rows in soft.reshape(count, -1).T:
        order = np.argsort(-model.lower[rows])
        steps = np.count_nonzero(np.cumsum(model.weight[order]) <= model.budget + 1e-9)
        levels, left = model.lower[rows[order[: steps + 1]]], model.matrix[rows[:1]]
        w = highs.getNumCol() + np.arange(steps)
        highs.addVars(steps, np.zeros(steps), np.ones(steps))
        at_least(levels[0], np.append(left.indices, w), np.append(left.data, -np.diff(levels)))
        for pair in (*zip(n + order, w, strict=False), *pairwise(w)):
            at_least(0.0, np.array(pair), np.array([1.0, -1.0]))
    highs.run()
    is_proved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return time.perf_counter() - started if is_proved else math.inf


def timed(problem: cmp.Problem, seconds: float) -> tuple[cmp.Result, float]:
    started = time.perf_counter()
    return problem.solve(time_limit=seconds), time.perf_counter() - started


def measure_file(path: Path, known: float, seconds: float, peer_seconds: float) -> str:
    model = sets.read(path)
    result, ours = timed(model.problem(), seconds)
    value, peak = model.value(result.x), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    line = (
        f"{result.status:8} {ours:6.2f} s  value {value:.9g} ({(value - known) / abs(known):+.2%})"
        f"  bound {result.bound or math.nan:.9g}  peak so far {peak:.1f} GB"
    )
    if peer_seconds and path.parent.name == "transport":
        return f"{line}  staircase {run_staircase(model, peer_seconds):.2f} s"
    return line


def measure_lot_sizing(seed: int, seconds: float) -> str:
    """Both times run from a finished Pyomo model to its proof."""
    data = lot_sizing.draw(seed=seed)
    result, ours = timed(lot_sizing.problem(data), seconds)
    model, started = lot_sizing.by_hand(data), time.perf_counter()
    pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": 1e-6})
    theirs = time.perf_counter() - started
    return (
        f"{result.status:8} {ours:6.2f} s  value {result.objective:.9g}"
        f"  by hand {pyo.value(model.cost):.9g} in {theirs:.2f} s  ratio {ours / theirs:.2f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scenarios")
    parser.add_argument("--data", type=Path, metavar="DIR", help="without it, only lot sizing runs")
    parser.add_argument(
        "--only",
        action="append",
        metavar="PATTERN",
        help=f"'network/*-64.*', say, or {LOT_SIZING!r}",
    )
    parser.add_argument("--seconds", type=float, default=20)
    parser.add_argument("--peer-seconds", type=float, default=20, help="0 leaves the peers out")
    given = parser.parse_args()
    known = sets.known_values(given.data) if given.data else {}
    for pattern in given.only or [LOT_SIZING, "*/*"]:
        for seed in range(3) if pattern == LOT_SIZING else ():
            print(f"{f'{LOT_SIZING} {seed}':26}{measure_lot_sizing(seed, given.seconds)}")
        for path in sorted(given.data.glob(f"scenarios/{pattern}")) if given.data else ():
            line = measure_file(path, known.get(path, math.nan), given.seconds, given.peer_seconds)
            print(f"{path.name:26}{line}", flush=True)


if __name__ == "__main__":
    main()
