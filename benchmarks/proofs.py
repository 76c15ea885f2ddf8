"""The time to a proof with few variables and many scenarios, beside Gurobi's big-M model.

python -m benchmarks.proofs --data DIR [PART ...] [--peer-seconds 20] [--write]
"""

import argparse
import json
import math
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean, median
from typing import NamedTuple

import numpy as np

from benchmarks import floor, pages, sets, suites
from benchmarks.sets.model import Model
from benchmarks.traces import reaches
from cmp_pyomo.kernels.tableau.workspace import TABLEAU

FILES = {
    "Portfolios, 50 scenarios": "portfolio/m50_*",
    "Portfolios, 200 scenarios": "portfolio/m200_*",
    "Knapsacks, 500 scenarios": "scenarios/knapsack/*-500-*",
    "Knapsacks, 1,000 scenarios": "scenarios/knapsack/*-1000-*",
}
LIMIT, SEARCH_LIMIT, SEEDS = 20.0, 3.0, 5
GAP = 1e-6


class Race(NamedTuple):
    ours: float
    """Infinite without a proof."""
    peer: float
    peer_proved: bool


def run_gurobi(model: Model, seconds: float) -> tuple[float, bool, float, float]:
    """Its seconds, whether it proved, its recounted value and its bound. M is the tightest."""
    import gurobipy

    mip = model.plain_mip()
    options = {"OutputFlag": 0, "Threads": 1, "TimeLimit": seconds, "MIPGap": GAP}
    with gurobipy.Env(params=options) as env, gurobipy.Model(env=env) as peer:
        kinds = np.where(mip.integer, "B", "C")
        x = peer.addMVar(len(mip.cost), ub=mip.most, obj=mip.cost, vtype=kinds)
        peer.addMConstr(mip.matrix, x, np.where(mip.lower == mip.upper, "=", "<"), mip.upper)
        peer.update()
        started = time.perf_counter()
        peer.optimize()
        spent, is_proved = time.perf_counter() - started, peer.Status == gurobipy.GRB.OPTIMAL
        return spent, is_proved, model.value(x.X if peer.SolCount else None), peer.ObjBound


def race(path: Path, peer_seconds: float) -> Race:
    model = floor.read(path)
    problem, started = model.problem(), time.perf_counter()
    result = problem.solve(time_limit=LIMIT, progress=False)
    ours = time.perf_counter() - started if result.status == "optimal" else math.inf
    spent, is_proved, value, bound = run_gurobi(model, peer_seconds)
    own, slack = model.value(result.x), 10 * GAP * abs(result.bound)
    if value < result.bound - slack or own < bound - slack:
        sys.exit(f"{path.name}: one side's point refutes the other's bound.")
    ends = f"{own:.8g} in {ours:.3f} s", f"{value:.8g}, bound {bound:.8g}, in {spent:.2f} s"
    print(path.name, *ends, sep=" | ", file=sys.stderr)
    return Race(ours, spent, is_proved)


def proofs(given: argparse.Namespace) -> str:
    kept = given.keep and given.keep.exists() and json.loads(given.keep.read_text("utf-8"))
    known, lines = {name: Race(*each) for name, each in (kept or {}).items()}, []
    for name, pattern in FILES.items():
        paths = sorted(given.data.glob(pattern))
        for path in paths:
            if path.name not in known and any(map(path.match, given.only or ["*"])):
                known[path.name] = race(path, given.peer_seconds)
                if given.keep:
                    given.keep.write_text(json.dumps(known), "utf-8")
        if races := [known[path.name] for path in paths if path.name in known]:
            ours, peers, peer_proved = zip(*races, strict=True)
            ratios = [max(each.peer / each.ours, 1e-9) for each in races]
            over = "" if all(peer_proved) else "over "
            lines.append(
                [
                    name,
                    f"{sum(map(math.isfinite, ours))} of {len(races)}",
                    f"{median(ours):.2g} s",
                    f"{max(ours):.2g} s",
                    f"{sum(peer_proved)} of {len(races)}",
                    f"{'over ' * (2 * sum(peer_proved) <= len(races))}{median(peers):.2g} s",
                    f"{over}{geometric_mean(ratios):.0f}×",
                ]
            )
    header = ["Set", "Proved", "Median", "Longest", "Gurobi proves", "Its median", "Sooner by"]
    return pages.markdown(header, lines)


def _instances(data: Path, *names: str) -> Iterator[suites.Instance]:
    for suite in suites.public(data):
        yield from suite.instances if suite.name in names else ()


def _time_to_reference(instance: suites.Instance, seed: int) -> float:
    problem = instance.build()
    sign = suites.sign_of(problem)
    result = problem.solve(
        time_limit=SEARCH_LIMIT,
        seed=seed,
        progress=False,
        callback=lambda line: reaches(sign * line.surrogate, instance.reference),
    )
    has_reached = reaches(suites.value_of(result, problem), instance.reference)
    return result.history["seconds"].iloc[-1] if has_reached else math.inf


def points(given: argparse.Namespace) -> str:
    lines = []
    for instance in _instances(given.data, "probportfolio", "weekly returns"):
        times = sorted(_time_to_reference(instance, seed) for seed in range(SEEDS))
        lines.append([instance.name, ", ".join(f"{t:.2f}".replace("inf", "no") for t in times)])
    return pages.markdown(["Instance", "Seconds to the reference, for each seed"], lines)


def bound(given: argparse.Namespace) -> str:
    """How probportfolio's bound rises."""
    [instance] = _instances(given.data, "probportfolio")
    seconds = given.bound_seconds
    result = instance.build().solve(time_limit=seconds, workers=given.workers, progress=False)
    history, lines = result.bound_history, []
    for moment in (seconds / 100, seconds / 10, seconds):
        value, least = history[history["seconds"] <= moment].iloc[-1][["value", "bound"]]
        lines.append([f"{moment:g} s", f"{value:.6g}", f"{least:.4g}", f"{1 - least / value:.1%}"])
    return pages.markdown(["After", "Best value", "Bound", "Gap"], lines)


def workers(given: argparse.Namespace) -> str:
    """On generated portfolios that take one worker some seconds."""
    from cmp_pyomo.instances import random_portfolio

    lines = []
    for seed in range(2):
        problem = random_portfolio(scenarios=given.scenarios, penalty=2, seed=seed)
        results = [problem.solve(time_limit=120, workers=n, progress=False) for n in (1, 2)]
        one, two = (each.seconds if each.status == "optimal" else math.inf for each in results)
        lines.append([f"seed {seed}", f"{one:.1f} s", f"{two:.1f} s", f"{one / two:.2f}×"])
    return pages.markdown([f"{given.scenarios} scenarios", "One worker", "Two", "Sooner by"], lines)


PARTS = {"proofs": proofs, "points": points, "bound": bound, "workers": workers}


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.proofs",
        epilog=f"The folder of --data holds these public sets:\n{suites.SOURCES}\n{sets.SOURCES}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--data", type=Path, required=True, metavar="DIR")
    parser.add_argument("--only", action="append", metavar="PATTERN", help="as in 'm200_0[1-5]*'")
    parser.add_argument("--keep", type=Path, metavar="FILE", help="of races, to go on from later")
    parser.add_argument("--peer-seconds", type=float, default=20.0)
    parser.add_argument("--bound-seconds", type=float, default=600.0)
    parser.add_argument("--workers", type=int, default=1, help="for the bound")
    parser.add_argument("--scenarios", type=int, default=240, help="for the workers")
    parser.add_argument("--write", action="store_true", help="update docs/benchmarks.md")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"There is no part {min(unknown)}. Choose from {', '.join(PARTS)}.")
    # What is loaded once in a process is left out of the times, as Gurobi's import is.
    assert TABLEAU.module
    next(_instances(given.data, "50 scenarios")).build().solve(progress=False)
    for name in given.parts or PARTS:
        pages.publish(name, PARTS[name](given), given.write)


if __name__ == "__main__":
    main()
