"""The floor: what the plain big-M model on HiGHS has after t seconds, `auto` has by 2t + 1.

python -m benchmarks.floor --data DIR [--only PATTERN] [--seconds 10] [--write]
"""

import argparse
import math
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import highspy
import numpy as np
import pandas as pd
import scipy.sparse as sp

from benchmarks import pages, sets
from benchmarks.sets.model import HARD, Model
from benchmarks.traces import Trace, reaches

FILES = {
    "maxsat": ["maxsat/*"],
    "rosters 1 to 10": ["rosters/Instance?.*", "rosters/Instance10.*"],
    "knapsacks": ["scenarios/knapsack/*"],
    "networks, 16 scenarios": ["scenarios/network/*-16.*"],
    "50 scenarios": ["portfolio/m50_*"],
}


def allowed(seconds: float) -> float:
    return 2 * seconds + 1


def read(path: Path) -> Model:
    if path.suffix != ".csv":
        return sets.read(path)
    returns = pd.read_csv(path).select_dtypes("float").to_numpy()
    costs = pd.read_csv(path.with_name("costs_" + path.name.split("_")[1])).iloc[:, -1].to_numpy()
    scenarios, assets = returns.shape
    return Model(
        sp.csr_array(np.vstack([returns, np.ones(assets)])),
        np.append(np.full(scenarios, 1.1), 1.0),
        np.append(np.full(scenarios, np.inf), 1.0),
        np.append(np.arange(scenarios), HARD),
        np.full(scenarios, 2.0),
        costs.astype(float),
        np.ones(assets),
        np.zeros(assets, dtype=bool),
        big_m=np.append(1.1 - returns.min(axis=1), 0.0),
    )


def run_plain_mip(model: Model, seconds: float) -> Trace:
    """Its time includes writing the arrays, as ours does."""
    trace, started = Trace(), time.perf_counter()
    mip, highs, found = model.plain_mip(), highspy.Highs(), []
    highs.silent()
    highs.setOptionValue("time_limit", seconds)
    highs.setOptionValue("mip_rel_gap", 1e-6)
    shape = len(mip.cost), len(mip.lower), mip.matrix.nnz
    arrays = mip.cost, 0 * mip.cost, mip.most, mip.lower, mip.upper
    entries = mip.matrix.indptr, mip.matrix.indices, mip.matrix.data
    highs.passModel(*shape, 2, 1, 0.0, *arrays, *entries, mip.integer.astype(np.int32))
    highs.cbMipImprovingSolution.subscribe(
        lambda event: found.append((time.perf_counter(), np.array(event.data_out.mip_solution)))
    )
    highs.run()
    trace.seconds = time.perf_counter() - started
    for moment, x in found:
        trace.add(moment - started, model.value(x))
    if highs.getSolution().value_valid:
        trace.add(trace.seconds, model.value(highs.getSolution().col_value))
    trace.proved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return trace


def run_auto(model: Model, peer: Trace, seconds: float) -> Trace:
    """It always has the same time limit, and is stopped once it has all that the peer had."""
    trace = Trace()

    def watch(line) -> bool:
        trace.add(line.seconds, model.value(line.x))
        return not peer.proved and reaches(trace.value, peer.value)

    result = model.problem().solve(time_limit=allowed(seconds), callback=watch, progress=False)
    trace.seconds, trace.proved = result.seconds, result.status == "optimal"
    return trace


def usage(ours: Trace, peer: Trace) -> Iterator[float]:
    """For each value of the peer, and for its proof: our time as a share of what is allowed."""
    for seconds, value in peer.points:
        yield ours.time_to(value) / allowed(seconds)
    if peer.proved:
        yield (ours.seconds if ours.proved else math.inf) / allowed(peer.seconds)


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.floor",
        epilog=f"The folder of --data holds these public sets:\n{sets.SOURCES}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--data", type=Path, required=True, metavar="DIR")
    parser.add_argument("--only", action="append", metavar="PATTERN", help="as in 'maxsat/c*'")
    parser.add_argument("--seconds", type=float, default=10.0, help="the plain MIP's time limit")
    parser.add_argument("--write", action="store_true", help="update docs/benchmarks.md")
    given, lines = parser.parse_args(), []
    for name, patterns in FILES.items():
        paths = sorted(path for pattern in patterns for path in given.data.glob(pattern))
        shares, proofs = [], np.zeros(2, dtype=int)
        for path in (path for path in paths if any(map(path.match, given.only or ["*"]))):
            model = read(path)
            peer = run_plain_mip(model, given.seconds)
            ours = run_auto(model, peer, given.seconds)
            shares.append(max(usage(ours, peer), default=0.0))
            proofs += peer.proved, peer.proved and ours.proved
            ends = (f"{t.value:.8g}{'*' * t.proved} in {t.seconds:.2f} s" for t in (peer, ours))
            print(path.name, *ends, f"{shares[-1]:.2f}", sep=" | ", file=sys.stderr)
        if shares:
            held = f"{sum(share <= 1 for share in shares)} of {len(shares)}"
            lines.append([name, held, *proofs, f"{np.median(shares):.2f}", f"{max(shares):.2f}"])
    header = ["Set", "The floor holds", "The MIP proves", "Of those, we prove", "Median", "Worst"]
    pages.publish("floor", pages.markdown(header, lines), given.write)


if __name__ == "__main__":
    main()
