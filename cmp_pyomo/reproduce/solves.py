"""One method on one instance of the first paper, timed and recounted."""

import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from cmp_pyomo.api.problem import Problem
from cmp_pyomo.core.checks import number, one_of, one_or_several, whole_number
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.errors import CmpError, InputError, UnsupportedError
from cmp_pyomo.core.outcome import Outcome
from cmp_pyomo.core.settings import Settings
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.engines.mip.engine import takes_mip
from cmp_pyomo.engines.mip.solve import Exact, solve_to_the_end
from cmp_pyomo.methods.driver import Plan
from cmp_pyomo.methods.paper import FELL_BACK, PaperOptions, run_paper_method
from cmp_pyomo.methods.registry import Method
from cmp_pyomo.methods.run import Run
from cmp_pyomo.methods.stage_run import StageRun
from cmp_pyomo.reductions.excess_bounds import excess_bounds, is_too_large
from cmp_pyomo.reproduce.tasks import FAILED, UNAVAILABLE, Found, digest
from cmp_pyomo.solvers.factory import AUTO, usable

PLAIN_MIP = "plain_mip"
"""The MIP alone, as in the paper. Our `mip` begins with a search, which would flatter it."""
MIPS = PLAIN_MIP, "mip"
TIMED = *MIPS, "mpcc"
"""The others end by themselves, so their answers do not depend on the machine's speed."""
NO_POINT = "no point"
_COLUMNS = {
    "status": str,
    "stop_reason": object,
    "objective": float,
    "base_objective": float,
    "count": "Int64",
    "bound": float,
    "solver": object,
    "seconds": float,
    "cpu_seconds": float,
    "note": object,
}


@dataclass(frozen=True)
class Contest:
    """The methods to compare, and the terms that all their solves share."""

    methods: tuple[str, ...]
    seed: int
    time_limit: float
    mip_solver: str

    @classmethod
    def of(
        cls, known: Sequence[str], method: Any, seed: Any, time_limit: Any, mip_solver: str
    ) -> "Contest":
        chosen = {one_of("method", name, known) for name in one_or_several(method)} or set(known)
        if mip_solver != AUTO and "MILP" not in usable(mip_solver).classes:
            raise InputError(f"{mip_solver} solves no MIP. Choose highs, scip or gurobi.")
        limit = number("time_limit", time_limit, above=0)
        methods = tuple(name for name in known if name in chosen)
        return cls(methods, whole_number("seed", seed), limit, mip_solver)

    def solve(self, name: str, place: int, data: str, method: str, **options: Any) -> "Solve":
        """`method` on the Spec at this `place` among those shared, whose digest is `data`."""
        solver = self.mip_solver if method in MIPS else AUTO
        limit = self.time_limit if method in TIMED else None
        if method == "mpcc":  # Without Ipopt the default is the disjunctive form: a MIP again.
            options["complementarity"] = "smooth"
        return Solve(f"{name}, {method}", place, data, method, solver, self.seed, limit, options)

    def words(self) -> str:
        return (
            "plain_mip is the paper's MIP, with a proved M and no start; mip is ours, which "
            "begins with a search; mpcc is the smooth form, on Ipopt. Each of these three has "
            f"{self.time_limit:g} s. The seed is {self.seed}. Every figure is recounted at the "
            "method's point."
        )


@dataclass(frozen=True, eq=False)
class Solve:
    label: str
    place: int
    data: str
    method: str
    solver: str
    seed: int
    time_limit: float | None
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def key(self) -> str:
        terms = self.method, self.solver, self.seed, self.time_limit
        return digest(self.data, terms, sorted(self.options.items()))

    def run(self, shared: Sequence[Spec]) -> Found:
        _warm_up(self.method, self.solver, self.options.get("complementarity"))
        # Beside other threads, as on a Dask worker, the process's time would include theirs.
        in_main = threading.current_thread() is threading.main_thread()
        cpu = time.process_time if in_main else time.thread_time
        spec, before = shared[self.place], cpu()
        try:
            settings = Settings(self.solver, self.time_limit, seed=self.seed)
            outcome = _outcome(spec, self.method, self.options, settings)
        except UnsupportedError as error:
            return {"status": UNAVAILABLE, "note": str(error)}
        found: Found = {
            "status": FAILED if outcome.stop_reason == "solver_error" else NO_POINT,
            "stop_reason": outcome.stop_reason,
            "solver": outcome.solver,
            "seconds": outcome.seconds,
            "cpu_seconds": cpu() - before,
            "bound": outcome.bound,
            "note": " ".join(outcome.warnings) or None,
        }
        # With no history, the point is the fallback that ignores the soft rows, not the method's.
        if (tally := outcome.tally) is not None and (
            outcome.history or outcome.status == "optimal"
        ):
            found.update(status=outcome.status, x=tally.x.tolist(), count=int(tally.violated.sum()))
            found.update(objective=float(tally.values[-1]), base_objective=float(tally.base))
        elif found["status"] == NO_POINT:
            found["note"] = " ".join(w for w in outcome.warnings if FELL_BACK not in w) or None
        return found


def solve_table(founds: Sequence[Found]) -> pd.DataFrame:
    return pd.DataFrame(list(founds), columns=list(_COLUMNS)).astype(_COLUMNS)


def _outcome(spec: Spec, method: str, options: Mapping[str, Any], settings: Settings) -> Outcome:
    if method == PLAIN_MIP:
        plan = Plan(method, Method(_plain_mip), PaperOptions(), settings)
    else:
        plan = Plan.of(method, options, settings)
    clock = Clock.start(settings.time_limit)
    outcome = plan.run(spec, clock)
    if clock.meter.interrupted:  # A solve takes Ctrl-C for itself, but it is meant for them all.
        raise KeyboardInterrupt
    return outcome


def _plain_mip(run: Run, options: PaperOptions) -> None:
    def solve(stage_run: StageRun) -> None:
        bounds = excess_bounds(stage_run.stage, stage_run.clock)
        if not takes_mip(run.choice, stage_run.spec, bounds):
            raise UnsupportedError(
                "No solver at hand, or not the chosen one, takes this MIP. "
                "Use SCIP (pip install pyscipopt), or Gurobi with a full licence."
            )
        if not is_too_large(bounds):
            solve_to_the_end(stage_run.board, stage_run.tools, Exact.big_m(stage_run.stage, bounds))

    run_paper_method(run, PLAIN_MIP, options, solve)


@cache
def _warm_up(method: str, solver: str, complementarity: str | None) -> None:
    """Solve a toy, so that no solve's time or limit pays for loading a library."""
    toy = Problem.from_arrays(np.ones((2, 1)), [2, -np.inf], [np.inf, 1], c=[1], bounds=(0, 3))
    toy.soften(toy.rows, penalty=1)
    options = {"complementarity": complementarity} if complementarity else {}
    with suppress(CmpError):
        _outcome(toy.spec(), PLAIN_MIP if method in MIPS else method, options, Settings(solver))
