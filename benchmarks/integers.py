"""Rosters and weighted clauses: the default method beside the plain MIP, and beside CP-SAT.

python -m benchmarks.integers SET --data DIR [--only PATTERN] [--by NAME] [--seconds S] [--write]

Every point is recounted by benchmarks/sets/model.py. Pin the run to one core, as with taskset.
"""

import argparse
import math
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import floor, pages, sets
from benchmarks.sets.model import HARD, Model
from benchmarks.traces import Trace, reaches
from cmp_pyomo.engines.integer.jumps import JUMPS
from cmp_pyomo.engines.integer.pricing.mixtures import PRICING

CPSAT_WORKERS = 8
"""They share the one core. With a single worker, CP-SAT finds no point on most rosters."""
NEAR = 0.02


def run_ours(solver: str, model: Model, seconds: float, enough: float) -> Trace:
    """It is stopped at a value of `enough`."""
    trace = Trace()

    def watch(line) -> bool:
        trace.add(line.seconds, model.value(line.x))
        return trace.value <= enough

    options = {"solver": solver, "time_limit": seconds, "callback": watch, "progress": False}
    result = model.problem().solve(**options)
    trace.seconds, trace.proved = result.seconds, result.status == "optimal"
    return trace


def run_highs(model: Model, seconds: float, _: float) -> Trace:
    return floor.run_plain_mip(model, seconds)


def run_scip(model: Model, seconds: float, _: float) -> Trace:
    from pyscipopt import ExprCons, Model, quicksum

    started, mip, scip = time.perf_counter(), model.plain_mip(), Model()
    scip.hideOutput()
    x = [scip.addVar(vtype="I", ub=u, obj=c) for u, c in zip(mip.most, mip.cost, strict=True)]
    for columns, values, lower, upper in rows_of(mip):
        total = quicksum(a * x[j] for j, a in zip(columns, values, strict=True))
        scip.addCons(
            ExprCons(total, *(end if math.isfinite(end) else None for end in (lower, upper)))
        )
    scip.setParams({"limits/time": seconds, "limits/gap": 1e-6})
    scip.optimize()
    point = [scip.getVal(each) for each in x] if scip.getNSols() else None
    return ended(model, point, scip.getStatus() in ("optimal", "gaplimit"), started)


def run_cpsat(model: Model, seconds: float, _: float) -> Trace:
    """A soft row is enforced unless its group's literal is set."""
    from ortools.sat.python import cp_model

    started, cp, total = time.perf_counter(), cp_model.CpModel(), cp_model.LinearExpr.weighted_sum
    x = [cp.new_int_var(0, int(most), "") for most in model.most]
    lost = [cp.new_bool_var("") for _ in model.weight]
    for (columns, values, *ends), group in zip(rows_of(model), model.group, strict=True):
        terms = total([x[j] for j in columns], [int(a) for a in values])
        row = cp.add_linear_constraint(terms, *(int(np.clip(end, -1e12, 1e12)) for end in ends))
        if group != HARD:
            row.only_enforce_if(~lost[group])
    cp.minimize(total(x + lost, [int(cost) for cost in (*model.cost, *model.weight)]))
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds, solver.parameters.num_workers = seconds, CPSAT_WORKERS
    status = solver.solve(cp)
    has_point = status in (cp_model.OPTIMAL, cp_model.FEASIBLE)
    point = [solver.value(each) for each in x] if has_point else None
    return ended(model, point, status == cp_model.OPTIMAL, started)


def rows_of(model: Model):
    matrix = model.matrix
    for i, (start, stop) in enumerate(zip(matrix.indptr, matrix.indptr[1:], strict=False)):
        entries = matrix.indices[start:stop].tolist(), matrix.data[start:stop].tolist()
        yield *entries, float(model.lower[i]), float(model.upper[i])


def ended(model: Model, point, proved: bool, started: float) -> Trace:
    trace = Trace()
    trace.seconds, trace.proved = time.perf_counter() - started, proved
    trace.add(trace.seconds, model.value(point))
    return trace


CONTENDERS = {
    "auto": ("Ours, with OR-Tools", partial(run_ours, "auto")),
    "plain": ("Ours, plain install", partial(run_ours, "highs")),
    "highs": ("Big M, HiGHS", run_highs),
    "scip": ("Big M, SCIP", run_scip),
    "cpsat": ("CP-SAT", run_cpsat),
}
"""Naming HiGHS leaves out the engine that needs OR-Tools, and changes nothing else."""

Results = dict[Path, dict[str, Trace]]


def shown(trace: Trace) -> str:
    return f"{trace.value:,.0f}{'*' * trace.proved}" if trace.value < math.inf else "no point"


def roster_table(results: Results, known: dict[Path, float], names: list[str]) -> str:
    """Each one's value; and for ours alone, how soon it came near the best known."""
    lines, is_alone = [], len(names) == 1
    for path, traces in results.items():
        line = [number_of(path), f"{known[path]:,.0f}", *(shown(traces[name]) for name in names)]
        if is_alone:
            trace = traces[names[0]]
            near = trace.time_to(known[path] * (1 + NEAR))
            line += [
                f"{trace.value / known[path] - 1:.1%}",
                f"{near:.1f} s".replace("inf s", "never"),
            ]
        lines.append(line)
    header = ["Roster", "Best known", *(CONTENDERS[name][0] for name in names)]
    return pages.markdown(header + ["Above it", f"Within {NEAR:.0%} after"] * is_alone, lines)


def clause_table(results: Results, known: dict[Path, float], names: list[str]) -> str:
    lines = []
    for name in names:
        traces = {path: each[name] for path, each in results.items()}
        optimal = sum(reaches(trace.value, known[path]) for path, trace in traces.items())
        proved = sum(trace.proved for trace in traces.values())
        seconds = sum(trace.seconds for trace in traces.values())
        lines.append(
            [CONTENDERS[name][0], f"{optimal} of {len(traces)}", proved, f"{seconds:.0f} s"]
        )
    return pages.markdown(["", "At the optimum", "Proved", "Time for all"], lines)


def number_of(path: Path) -> int:
    return int("0" + "".join(filter(str.isdigit, path.name)))


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.integers",
        epilog=f"The folder of --data holds these public sets:\n{sets.SOURCES}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("set", choices=["rosters", "maxsat"])
    parser.add_argument("--data", type=Path, required=True, metavar="DIR")
    parser.add_argument("--only", action="append", metavar="PATTERN", help="as in 'Instance7.*'")
    parser.add_argument("--by", action="append", choices=CONTENDERS, help="all, by default")
    parser.add_argument("--seconds", type=float, default=20.0)
    parser.add_argument(
        "--stop-within", type=float, metavar="SHARE", help="stop ours this near the best known"
    )
    parser.add_argument("--write", action="store_true", help="update docs/benchmarks.md")
    given = parser.parse_args()
    known, names, results = sets.known_values(given.data), given.by or list(CONTENDERS), {}
    paths = [path for path in known if path.parent.name == given.set]
    for kernel in (PRICING, JUMPS):
        assert kernel.module  # Compiled once for each machine, and not timed.
    for path in sorted(paths, key=number_of):
        if any(map(path.match, given.only or ["*"])):
            model, share = sets.read(path), given.stop_within
            enough = -math.inf if share is None else known[path] * (1 + share)
            results[path] = {
                name: CONTENDERS[name][1](model, given.seconds, enough) for name in names
            }
            ends = (f"{shown(t)} in {t.seconds:.1f} s" for t in results[path].values())
            print(path.name, *ends, sep=" | ", file=sys.stderr, flush=True)
    table = roster_table if given.set == "rosters" else clause_table
    mark = given.set + " alone" * (len(names) == 1)
    pages.publish(mark, table(results, known, names), given.write)


if __name__ == "__main__":
    main()
