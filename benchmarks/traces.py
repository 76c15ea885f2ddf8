"""Runs, each recorded as the recounted value of its best point against time."""

import math
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import cmp_pyomo as cmp
from benchmarks.peers import PEERS, Unable
from benchmarks.suites import is_repair, sign_of, value_of
from cmp_pyomo.core.constants import TOLERANCE
from cmp_pyomo.core.recount import Recount

SAME = 2e-6
"""The references are given to about six digits."""


def reaches(value: float, target: float | None) -> bool:
    return target is not None and value <= target + SAME * abs(target)


@dataclass
class Trace:
    points: list[tuple[float, float]] = field(default_factory=list)
    """Seconds and value, at each improvement."""
    seconds: float = 0.0
    proved: bool = False
    note: str | None = None
    """Why there was no run."""

    @property
    def value(self) -> float:
        return self.points[-1][1] if self.points else math.inf

    def add(self, seconds: float, value: float) -> None:
        if value < self.value:
            self.points.append((seconds, value))

    def time_to(self, target: float | None) -> float:
        return next((seconds for seconds, value in self.points if reaches(value, target)), math.inf)


def run_default(
    problem: cmp.Problem, seconds: float, seed: int = 0, stop_at: float | None = None
) -> Trace:
    """`solve` or `repair`, with no option but the time limit."""
    trace, sign, repair = Trace(), sign_of(problem), is_repair(problem)

    def watch(line: Any) -> bool:
        trace.add(line.seconds, line.count if repair else sign * line.surrogate)
        return reaches(trace.value, stop_at)

    call = problem.repair if repair else problem.solve
    result = call(time_limit=seconds, seed=seed, callback=watch, progress=False)
    trace.add(result.seconds, value_of(result, problem))
    trace.seconds, trace.proved = result.seconds, result.status == "optimal"
    return trace


def run_peer(name: str, problem: cmp.Problem, seconds: float, stop_at: float) -> Trace:
    """Its clock starts once its model is built, at its call of `watch(None)`."""
    trace, spec, started = Trace(), problem.spec(), time.perf_counter()
    recount = Recount(spec, TOLERANCE)

    def watch(point: Any) -> bool:
        nonlocal started
        if point is None:
            started = time.perf_counter()
            return False
        tally = recount.of_solver_point(np.array(point[: len(spec.variables)], dtype=float))
        if tally.breach is None:
            trace.add(time.perf_counter() - started, tally.values[0])
        return reaches(trace.value, stop_at)

    try:
        PEERS[name](problem, seconds, watch)
    except Unable as reason:
        trace.note = str(reason)
    trace.seconds = time.perf_counter() - started
    return trace
