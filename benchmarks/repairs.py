"""Explained repairs and dispatch: `python -m benchmarks.repairs [PART]... [--data DIR]`.

The parts are netlib, roster, commitment and grid. Times are CPU seconds. Each conflict and relaxed
file is checked by new highspy solves. The peer for conflicts is HiGHS's own search for one of them,
and for the roster the big-M model.
"""

import argparse
import csv
import tempfile
import time
import warnings
from pathlib import Path

import highspy

import cmp_pyomo as cmp
from benchmarks.conflict_check import Checker, is_feasible, loaded
from benchmarks.roster import roster, softened

PEER_SECONDS = 5.0
_FROM_LP = int(highspy.IisStrategy.kIisStrategyFromLp)
LARGE_GRIDS = (
    ("case2383wp_k", {"emergency": 1.3}),
    ("case2383wp_k", {"emergency": 1.3, "at_most": 3}),
    ("case300_ieee", {"outages": True, "emergency": 1.3}),
    ("case300_ieee", {"outages": True, "emergency": float("inf")}),
)


def timed(function, *arguments, **options):
    before = time.process_time()
    return function(*arguments, **options), time.process_time() - before


def peer_conflict(path):
    highs = loaded(path)
    highs.setOptionValue(
        "iis_strategy", int(highspy.IisStrategy.kIisStrategyIrreducible) | _FROM_LP
    )
    for option in ("time_limit", "iis_time_limit"):
        highs.setOptionValue(option, PEER_SECONDS)
    highs.run()
    return highs.getIis()


def confirmed(explanation, path):
    checker = Checker(path)
    return sum(c.irreducible and not checker.faults(c.members) for c in explanation)


def netlib(data, folder):
    print("model     count  repair  explain  peer  largest  confirmed  relaxed file")
    for path in sorted((data / "infeasible/netlib").glob("*.mps.gz")):
        problem = cmp.read(path)
        problem.soften(problem.rows)
        result, repairing = timed(problem.repair, write_relaxed=folder / "relaxed.mps")
        explanation, explaining = timed(result.explain, time_limit=30)
        largest = max((len(conflict.members) for conflict in explanation), default=0)
        print(
            f"{path.name.split('.')[0]:9} {result.count:5} {repairing:7.2f} {explaining:8.2f} "
            f"{timed(peer_conflict, path)[1]:5.2f} {largest:8} {confirmed(explanation, path):10}  "
            + ("feasible" if is_feasible(loaded(folder / "relaxed.mps")) else "NOT FEASIBLE"),
            flush=True,
        )


def rostering(_, folder):
    model = roster()
    problem = softened(model)
    peer, by_big_m = timed(problem.repair, "mip", "highs", stop_after="count")
    counting = timed(problem.repair, stop_after="count")[1]
    print(
        f"roster: the count in {counting:.1f} s; the big-M model {peer.count} in {by_big_m:.1f} s"
    )
    first, repairing = timed(problem.repair)
    first.write_relaxed(folder / "roster.mps")
    explanation, explaining = timed(first.explain)
    print(
        f"roster: {first.count} of {first.families['size'].sum()} given up ({first.status}) in "
        f"{repairing:.1f} s, explained in {explaining:.1f} s, "
        f"{confirmed(explanation, folder / 'roster.mps')} confirmed",
        flush=True,
    )
    model.need[0, 3, "early"], model.need[2, 10, "late"] = 3, 4
    second, seconds = timed(problem.repair, start=first)
    changed = set(first.violations["name"]) ^ set(second.violations["name"])
    print(f"after a change: {second.count} given up in {seconds:.1f} s, {len(changed)} differ")


def commitment(data, _):
    print("model           count  to the count  whole repair  gaps of the excess and objective")
    for path in sorted((data / "infeasible/integer").glob("uc_*.mps.gz")):
        problem = cmp.read(path)
        problem.soften(problem.rows)
        result, seconds = timed(problem.repair)
        later = result.stages.iloc[1:]
        gaps = "  ".join(f"{gap:.2%}" for gap in 1 - later["bound"] / later["value"])
        counting = timed(problem.repair, stop_after="count")[1]
        name = path.name.split(".")[0]
        print(f"{name:15} {result.count:5} {counting:13.1f} {seconds:13.1f}  {gaps}", flush=True)


def dispatched(path, **options):
    return cmp.instances.dispatch(path, **options).solve()


def grid(data, _):
    with (data / "reference.csv").open() as table:
        checks = [line for line in csv.reader(table) if line[0].startswith("grid/")]
    for path, command, _, value, standing in checks:
        words = command.split()[1:]
        options = {
            flag[2:].replace("-", "_"): text if flag == "--dc-model" else float(text)
            for flag, text in zip(words[::2], words[1::2], strict=True)
        }
        result, seconds = timed(dispatched, data / path, **options)
        print(f"{path} {options}: {result.objective:.2f} in {seconds:.1f} s; {standing} {value}")
    for name, options in LARGE_GRIDS:
        result, seconds = timed(dispatched, data / f"grid/pglib_opf_{name}.m.gz", **options)
        print(f"{name} {options}: {result!r} in {seconds:.1f} s", flush=True)


def main():
    parts = {"netlib": netlib, "roster": rostering, "commitment": commitment, "grid": grid}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--data", type=Path, help="The public instances; roster needs none.")
    arguments = parser.parse_args()
    chosen = arguments.parts or (list(parts) if arguments.data else ["roster"])
    if set(chosen) - set(parts) or (arguments.data is None and set(chosen) != {"roster"}):
        parser.error(f"Choose from {', '.join(parts)}, and give --data for all but roster.")
    warnings.simplefilter("ignore", UserWarning)
    with tempfile.TemporaryDirectory() as folder:
        for part in chosen:
            parts[part](arguments.data, Path(folder))


if __name__ == "__main__":
    main()
