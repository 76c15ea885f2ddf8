"""Sparse portfolios, beside Gurobi's big-M model where its size-limited licence takes them."""

import argparse
import math
import sys
import time
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import pages, sets
from benchmarks.sets import portfolios
from benchmarks.sets.portfolios import Portfolio
from cmp_pyomo.core.constants import REL_GAP
from cmp_pyomo.engines.supports.proof import PERSPECTIVE

SECONDS = {"indtrack": 2.0, "pard": 60.0, "port": 60.0}
NEAR, EARLY = 1e-4, 5.0
"""Our last value counts as found within this share. The gap is also shown after so many seconds."""
PUBLISHED = 1e-3
LICENSED = 200
"""The most variables in a quadratic model."""


class Answer(NamedTuple):
    value: float
    """Recounted here."""
    bound: float
    seconds: float

    @property
    def proof(self) -> str:
        gap = 1 - self.bound / self.value
        return f"{self.seconds:.2g} s" if gap <= 2 * REL_GAP else f"gap {gap:.1%}"


def on_gurobi(case: Portfolio, seconds: float) -> Answer | None:
    if not find_spec("gurobipy") or 2 * len(case.most) > LICENSED:
        return None
    import gurobipy

    options = {"OutputFlag": 0, "Threads": 1, "TimeLimit": seconds, "MIPGap": REL_GAP}
    with gurobipy.Env(params=options) as env, gurobipy.Model(env=env) as model:
        x, held = model.addMVar(len(case.most)), model.addMVar(len(case.most), vtype="B")
        model.addConstr(x.sum() == 1)
        model.addConstr(held.sum() <= case.assets)
        model.addConstr(x <= case.most * held)
        if case.means is not None:
            model.addConstr(x >= case.least * held)
            model.addConstr(case.means @ x >= case.required)
        square, slope = case.factors.T @ case.factors, -2 * case.target @ case.factors
        model.setObjective(x @ square @ x + slope @ x + case.target @ case.target)
        started = time.perf_counter()
        model.optimize()
        seconds = time.perf_counter() - started
        return Answer(case.value(x.X) if model.SolCount else math.inf, model.ObjBound, seconds)


def line(path: Path, known: float | None, given: argparse.Namespace) -> list[str]:
    case, name = portfolios.read(path), path.name.split(".")[0]
    limit = min(given.seconds, next(s for kind, s in SECONDS.items() if name.startswith(kind)))
    problem, started = case.problem(), time.perf_counter()
    result = problem.solve(time_limit=limit, progress=False)
    seconds = time.perf_counter() - started
    value = math.inf if result.x is None else case.value(result.x.to_numpy())
    ours = Answer(value, result.bound or 0.0, seconds)
    peer = on_gurobi(case, min(limit, given.peer_seconds))
    # A published value may rest on its solver's tolerance, and then refutes nothing.
    best = min(ours.value, peer.value if peer else math.inf, (known or math.inf) * (1 + PUBLISHED))
    if max(ours.bound, peer.bound if peer else 0.0) > best * (1 + 10 * REL_GAP):
        sys.exit(f"{name}: a known point refutes a bound.")
    history = result.bound_history
    reached = history["seconds"][history["value"] <= ours.value * (1 + NEAR)].min()
    early = history["bound"][history["seconds"] <= EARLY].max()
    cells = [
        name,
        f"{ours.value:.7g}",
        f"{round(ours.value / known - 1, 5) + 0.0:.3%}" if known else "",
        "no" if np.isnan(reached) else f"{reached:.2f} s",
        f"{max(0.0, 1 - early / ours.value):.1%}",
        ours.proof,
        f"{peer.value:.7g}, {peer.proof}" if peer else "",
    ]
    print(*cells, sep=" | ", file=sys.stderr, flush=True)
    return cells


def main() -> None:
    parser = pages.parser("portfolios", __doc__, portfolios.SOURCES, needs_data=True)
    parser.add_argument("files", nargs="*", default=["*"], metavar="GLOB", help="such as 'port*'")
    parser.add_argument("--seconds", type=float, default=60.0, help="the most for a file")
    parser.add_argument("--peer-seconds", type=float, default=10.0)
    given = parser.parse_args()
    folder, known = given.data / "sparse", sets.known_values(given.data)
    paths = sorted({path for each in given.files for path in folder.glob(f"{each}.txt.gz")})
    if not paths:
        parser.error(f"No file in {folder} matches.")
    assert PERSPECTIVE.module  # As in every benchmark, loading the compiled code is not timed.
    portfolios.read(paths[0]).problem().solve(time_limit=0.2, progress=False)
    lines = [line(path, known.get(path), given) for path in paths]
    header = ["File", "Ours", "Above best known", "Found after", f"Gap by {EARLY:g} s"]
    header += ["Proof", "Gurobi"]
    pages.publish("portfolios", pages.markdown(header, lines), given.write)


if __name__ == "__main__":
    main()
