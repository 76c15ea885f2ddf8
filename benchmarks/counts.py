"""The time to the proof of a least count, beside the plain big-M model on three MIP solvers.

python -m benchmarks.counts --data DIR [--only PATTERN] [--peers NAME ...] [--seconds S] [--write]
"""

import argparse
import csv
import sys
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

import cmp_pyomo as cmp
from benchmarks import pages, peers
from cmp_pyomo.core.recount import Recount
from cmp_pyomo.engines.cuts.dense import KERNEL

SOURCES = """\
infeasible/maxfs, random  github.com/MaxFeasibleSubsystem/instances (Politecnico di Milano; Pfetsch)
infeasible/integer/uc_*   unit commitment from pglib-uc and Egret, with planted errors
infeasible/energy         PyPSA's SciGRID example, with a planted error
reference.csv, optima.csv a line for each file: file, value, standing"""

SETS = {
    "maxfs": ("maxfs/*", 10.0, 2.0),
    "random, published": ("random/*", 2.0, 2.0),
    "random, open": ("random/*", 10.0, 2.0),
    "unit commitment": ("integer/uc_*", 20.0, 20.0),
    "energy": ("energy/scigrid.*", 10.0, 10.0),
}
"""The files of each set under infeasible/, our time limit, and the peers'."""
PEERS = {"HiGHS": peers.mip_on_highs, "SCIP": peers.mip_on_scip, "Gurobi": peers.mip_on_gurobi}


class Ending(NamedTuple):
    count: float
    seconds: float
    is_proved: bool

    def __str__(self) -> str:
        return f"{self.count:g}{'*' * self.is_proved} in {self.seconds:.2f} s"


def read(path: Path) -> cmp.Problem:
    """Every row is soft, and the objective is left out, so that only the count is worked on."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        spec = cmp.read(path).spec()
    rows, own = spec.rows, spec.variables
    problem = cmp.Problem.from_arrays(
        rows.matrix, rows.lower, rows.upper, bounds=(own.lower, own.upper), integer=own.integer
    )
    problem.soften(problem.rows)
    return problem


def run_ours(problem: cmp.Problem, seconds: float) -> Ending:
    result = problem.solve(time_limit=seconds, progress=False)
    count = np.inf if result.x is None else result.count
    return Ending(count, result.seconds, result.status == "optimal")


def run_peer(peer, problem: cmp.Problem, seconds: float, least: float) -> Ending | None:
    """It has a proof if it stops early, and its point recounts to the `least` count known."""
    spec, started, points = problem.spec(), [], []

    def watch(x) -> bool:
        if x is None:
            started.append(time.perf_counter())
        else:
            points.append(np.array(x)[: len(spec.variables)])
        return False

    try:
        peer(problem, seconds, watch)
    except peers.Unable:
        return None
    taken = time.perf_counter() - started[0]
    tallies = map(Recount(spec, 1e-6).of_solver_point, points)
    count = min((tally.values[0] for tally in tallies if tally.breach is None), default=np.inf)
    return Ending(count, taken, taken < seconds and count <= least)


def cell(endings: list[Ending | None]) -> str:
    if None in endings:
        return "too large for the licence"
    times = [ending.seconds for ending in endings if ending.is_proved]
    return f"{len(times)} ({np.median(times):.2f} s, {max(times):.1f} s)" if times else "0"


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.counts",
        epilog=f"The folder of --data holds these public sets:\n{SOURCES}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--data", type=Path, required=True, metavar="DIR")
    parser.add_argument("--only", action="append", metavar="PATTERN", help="as in 'maxfs/B*'")
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS))
    parser.add_argument("--seconds", type=float, help="one time limit, for all sets and all peers")
    parser.add_argument("--write", action="store_true", help="update docs/benchmarks.md")
    given, known, lines = parser.parse_args(), {}, []
    for name in ("reference.csv", "optima.csv"):
        with (given.data / name).open() as file:
            known |= {given.data / line["file"]: line for line in csv.DictReader(file)}
    assert KERNEL.module  # Compiling is done once for a machine, and is not timed.
    for name, (pattern, *limits) in SETS.items():
        paths = sorted((given.data / "infeasible").glob(pattern))
        if name.startswith("random"):
            is_open = name.endswith("open")
            paths = [path for path in paths if (known[path]["standing"] != "published") == is_open]
        (seconds, shorter), table = (given.seconds or limit for limit in limits), []
        for path in (path for path in paths if any(map(path.match, given.only or ["*"]))):
            problem = read(path)
            ours = run_ours(problem, seconds)
            others = [run_peer(PEERS[peer], problem, shorter, ours.count) for peer in given.peers]
            table.append([ours, *others])
            print(path.name, *table[-1], sep=" | ", file=sys.stderr, flush=True)
        if table:
            own, *theirs = map(cell, zip(*table, strict=True))
            in_time = sum(line[0].is_proved and line[0].seconds <= shorter for line in table)
            lines.append(
                [name, len(table), f"{seconds:g} s", own, f"{shorter:g} s", in_time, *theirs]
            )
    header = ["Set", "Files", "Limit", "cmp-pyomo", "Peers' limit", "Ours within it", *given.peers]
    pages.publish("counts", pages.markdown(header, lines), given.write)


if __name__ == "__main__":
    main()
