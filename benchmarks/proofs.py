"""The time to a proof with few variables and many scenarios, beside Gurobi's big-M model."""

import argparse
import math
import sys
from statistics import geometric_mean, median

from benchmarks import contenders, pages, suites
from benchmarks.traces import Trace
from cmp_pyomo.instances import random_portfolio

FILES = {
    "Portfolios, 50 scenarios": ("50 scenarios", ""),
    "Portfolios, 200 scenarios": ("200 scenarios", ""),
    "Knapsacks, 500 scenarios": ("knapsacks", "-500-"),
    "Knapsacks, 1,000 scenarios": ("knapsacks", "-1000-"),
}
"""The set, and what the file's name contains."""
LIMIT, SEARCH_LIMIT, SEEDS = 20.0, 3.0, 5


def race(instance: suites.Instance, peer_seconds: float) -> tuple[Trace, Trace]:
    case = instance.load()
    ours, peer = contenders.ours(case, LIMIT), contenders.mip_on_gurobi(case, peer_seconds)
    slack = 10 * contenders.GAP * abs(ours.bound)
    if peer.value < ours.bound - slack or ours.value < peer.bound - slack:
        sys.exit(f"{instance.name}: one side's point refutes the other's bound.")
    print(instance.name, ours, peer, sep=" | ", file=sys.stderr, flush=True)
    return ours, peer


def proofs(given: argparse.Namespace) -> str:
    sets, lines = suites.public(given.data), []
    for name, (suite, part) in FILES.items():
        instances = [each for each in sets[suite].instances if part in each.name]
        races = [race(instance, given.peer_seconds) for instance in instances]
        ours = [own.seconds if own.proved else math.inf for own, _ in races]
        peers, proved = [peer.seconds for _, peer in races], sum(peer.proved for _, peer in races)
        ratios = [max(peer / own, 1e-9) for own, peer in zip(ours, peers, strict=True)]
        lines.append(
            [
                name,
                f"{sum(map(math.isfinite, ours))} of {len(races)}",
                f"{median(ours):.2g} s",
                f"{max(ours):.2g} s",
                f"{proved} of {len(races)}",
                f"{'over ' * (2 * proved <= len(races))}{median(peers):.2g} s",
                f"{'over ' * (proved < len(races))}{geometric_mean(ratios):.0f}×",
            ]
        )
    header = ["Set", "Proved", "Median", "Longest", "Gurobi proves", "Its median", "Sooner by"]
    return pages.markdown(header, lines)


def points(given: argparse.Namespace) -> str:
    sets, lines = suites.public(given.data), []
    for instance in (*sets["probportfolio"].instances, *sets["weekly returns"].instances):
        case, best = instance.load(), instance.reference
        runs = (contenders.ours(case, SEARCH_LIMIT, best, seed=seed) for seed in range(SEEDS))
        times = sorted(trace.time_to(best) for trace in runs)
        lines.append([instance.name, ", ".join(f"{t:.2f}".replace("inf", "no") for t in times)])
    return pages.markdown(["Instance", "Seconds to the reference, for each seed"], lines)


def bound(given: argparse.Namespace) -> str:
    """How probportfolio's bound rises."""
    [instance] = suites.public(given.data)["probportfolio"].instances
    problem, seconds = instance.load().problem, given.bound_seconds
    result = problem.solve(time_limit=seconds, workers=2, progress=False)
    history, lines = result.bound_history, []
    for moment in (result.seconds / 100, result.seconds / 10, result.seconds):
        value, least = history[history["seconds"] <= moment].iloc[-1][["value", "bound"]]
        figures = f"{value:.6g}", f"{least:.4g}", f"{1 - least / value:.1%}"
        lines.append([f"{moment:.3g} s", *figures])
    return pages.markdown(["After", "Best value", "Bound", "Gap"], lines)


def workers(given: argparse.Namespace) -> str:
    """On generated portfolios that take one worker some seconds."""
    lines = []
    for seed in range(2):
        problem = random_portfolio(scenarios=given.scenarios, penalty=2, seed=seed)
        results = [problem.solve(time_limit=120, workers=n, progress=False) for n in (1, 2)]
        one, two = (each.seconds if each.status == "optimal" else math.inf for each in results)
        lines.append([f"seed {seed}", f"{one:.1f} s", f"{two:.1f} s", f"{one / two:.2f}×"])
    return pages.markdown([f"{given.scenarios} scenarios", "One worker", "Two", "Sooner by"], lines)


PARTS = {"proofs": proofs, "points": points, "bound": bound, "workers": workers}


def main() -> None:
    parser = pages.parser("proofs", __doc__, suites.SOURCES, needs_data=True)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--peer-seconds", type=float, default=30.0)
    parser.add_argument("--bound-seconds", type=float, default=600.0)
    parser.add_argument("--scenarios", type=int, default=240, help="for the workers")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"There is no part {min(unknown)}. Choose from {', '.join(PARTS)}.")
    contenders.load_kernels()
    for name in given.parts or PARTS:
        pages.publish(name, PARTS[name](given), given.write)


if __name__ == "__main__":
    main()
