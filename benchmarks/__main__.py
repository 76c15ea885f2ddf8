"""The default method beside its peers: `python -m benchmarks [--data DIR] [--write]`."""

import argparse
import math
import resource
import statistics
import sys
from pathlib import Path

from benchmarks import pages, suites
from benchmarks.peers import PEERS
from benchmarks.suites import Suite
from benchmarks.traces import Trace, reaches, run_default, run_peer

QUICK = 2.0
"""The peers chase the value that the default method has after this many seconds."""
OURS = "cmp-pyomo"


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description="Without --data, generated instances of the same kinds are used.",
        epilog=f"The folder of --data holds these public sets:\n{suites.SOURCES}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--data", type=Path, metavar="DIR")
    parser.add_argument("--only", action="append", metavar="SET", help="run this set only")
    parser.add_argument("--peer-seconds", type=float, default=60, help="each peer's time limit")
    parser.add_argument("--races", type=int, default=1, help="instances of each set for the peers")
    parser.add_argument("--write", action="store_true", help="update docs/benchmarks.md")
    return parser.parse_args()


def measure(suite: Suite) -> tuple[list[object], dict[str, Trace]]:
    """A line of the table of targets, and each instance's quick run."""
    quick, gaps, times, hits, proofs = {}, [], [], 0, 0
    for instance in suite.instances:
        problem, reference = instance.build(), instance.reference
        for seed in range(suite.seeds):
            trace = first = run_default(
                problem, suite.seconds if suite.proof else min(QUICK, suite.seconds), seed
            )
            quick.setdefault(instance.name, first)
            if reference is None:
                continue
            if not reaches(first.value, reference) and suite.seconds > QUICK and not suite.proof:
                trace = run_default(problem, suite.seconds, seed, stop_at=reference)
            early = min([v for t, v in first.points if t <= 1.05 * QUICK], default=math.inf)
            gaps.append(100 * (early - reference) / abs(reference))
            times.append(trace.seconds if suite.proof else trace.time_to(reference))
            hits, proofs = hits + reaches(trace.value, reference), proofs + first.proved
            print(
                suite.name,
                instance.name,
                reference,
                first.value,
                trace.value,
                f"{times[-1]:.2f}",
                file=sys.stderr,
            )
    if not times:
        return [], quick
    slowest = max((seconds for seconds in times if seconds < math.inf), default=math.inf)
    figures = (
        f"{statistics.median(times):.2f} s",
        f"{slowest:.1f} s",
        f"{statistics.mean(gaps):+.2f}%",
    )
    return [suite.name, f"{suite.seconds:g} s", f"{hits} of {len(times)}", proofs, *figures], quick


def measure_large(suite: Suite) -> str:
    lines = []
    for instance in suite.instances:
        problem = instance.build()
        ours = run_default(problem, suite.seconds)
        l1 = run_peer("HiGHS feasibilityRelaxation", problem, 3 * suite.seconds, -math.inf)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024**2
        count = f"{ours.value:,.0f}" + (", proved" if ours.proved else "")
        figures = count, f"{ours.seconds:.1f} s", f"{l1.value:,.0f}", f"{peak:.2f} GB"
        lines.append([instance.name, f"{len(problem.rows):,}", *figures])
    header = ["File", "Rows", "Count", "Time", "l1's count", "Peak memory so far"]
    return pages.markdown(header, lines)


def cell(trace: Trace, ours: Trace, sign: float) -> str:
    """The time to our value and its ratio to ours; or else the value at which the peer ended."""
    if trace.note is not None:
        return trace.note or "-"
    seconds, own = trace.time_to(ours.value), ours.time_to(ours.value)
    if seconds < math.inf:
        return f"{seconds:.2f} s ({seconds / own:.{1 if seconds < 10 * own else 0}f}×)"
    ending = "no point" if trace.value == math.inf else f"{sign * trace.value:.5g}"
    return f"{ending} after {trace.seconds:.{0 if trace.seconds > 5 else 2}f} s"


def main() -> None:
    given = arguments()
    targets, chases, races = [], [], {}
    for suite in suites.public(given.data) if given.data else suites.generated():
        if given.only and suite.name not in given.only:
            continue
        if suite.name == "large":
            pages.publish("large", measure_large(suite), given.write)
            continue
        line, quick = measure(suite)
        targets += [line] if line else []
        for instance in suite.instances[: given.races]:
            problem, ours = instance.build(), quick[instance.name]
            traces = {
                name: run_peer(name, problem, given.peer_seconds, ours.value) for name in PEERS
            }
            sign = suites.sign_of(problem)
            own = f"{sign * ours.value:.5g} at {ours.time_to(ours.value):.2f} s"
            chases.append([instance.name, own, *(cell(t, ours, sign) for t in traces.values())])
            races[f"{suite.name}: {instance.name}"] = {OURS: ours, **traces}
    header = ["Set", "Limit", "At the reference", "Proved", "Median time", "Longest", "Gap at 2 s"]
    if targets:
        pages.publish("targets", pages.markdown(header, targets), given.write)
    if races:
        pages.publish("peers", pages.markdown(["Instance", OURS, *PEERS], chases), given.write)
        picture = (pages.DOCS if given.write else Path()) / "quality.png"
        pages.plot(dict(list(races.items())[-7:][:6]), given.peer_seconds, picture)
        print(f"The plot is in {picture}.")


if __name__ == "__main__":
    main()
