"""The floor: what the plain big-M model on HiGHS has after t seconds, `auto` has by 2t + 1."""

import math
import sys
from collections.abc import Iterator

import numpy as np

from benchmarks import contenders, pages, suites
from benchmarks.traces import Trace

FILES = {
    "maxsat": ["maxsat/*"],
    "rosters 1 to 10": ["rosters/Instance?", "rosters/Instance10"],
    "knapsacks": ["knapsacks/*"],
    "networks, 16 scenarios": ["networks/*-16"],
    "50 scenarios": ["50 scenarios/*"],
}


def allowed(seconds: float) -> float:
    return 2 * seconds + 1


def usage(ours: Trace, peer: Trace) -> Iterator[float]:
    """For each value of the peer, and for its proof: our time as a share of what is allowed."""
    for seconds, value in peer.points:
        yield ours.time_to(value) / allowed(seconds)
    if peer.proved:
        yield (ours.seconds if ours.proved else math.inf) / allowed(peer.seconds)


def main() -> None:
    parser = pages.parser("floor", __doc__, suites.SOURCES, needs_data=True)
    parser.add_argument("--only", action="append", metavar="SET/FILE", help="as in 'maxsat/c*'")
    parser.add_argument("--seconds", type=float, default=10.0, help="the plain MIP's time limit")
    given, lines = parser.parse_args(), []
    every = {
        f"{suite.name}/{instance.name}": instance
        for suite in suites.public(given.data).values()
        for instance in suite.instances
    }
    for name, patterns in FILES.items():
        shares, proofs = [], np.zeros(2, dtype=int)
        for title, instance in every.items():
            if suites.matches(title, patterns) and suites.matches(title, given.only):
                case = instance.load()
                peer = contenders.mip_on_highs(case, given.seconds)
                # Ours always has the same limit, and is stopped once it has all that the peer had.
                enough = None if peer.proved else peer.value
                ours = contenders.ours(case, allowed(given.seconds), enough)
                shares.append(max(usage(ours, peer), default=0.0))
                proofs += peer.proved, peer.proved and ours.proved
                print(title, peer, ours, f"{shares[-1]:.2f}", sep=" | ", file=sys.stderr)
        if shares:
            held = f"{sum(share <= 1 for share in shares)} of {len(shares)}"
            lines.append([name, held, *proofs, f"{np.median(shares):.2f}", f"{max(shares):.2f}"])
    header = ["Set", "The floor holds", "The MIP proves", "Of those, we prove", "Median", "Worst"]
    pages.publish("floor", pages.markdown(header, lines), given.write)


if __name__ == "__main__":
    main()
