"""One solve of a Spec, from the method's name to the Outcome."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

from cmp_pyomo.core.checks import declared_options
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.data import has_curved_data
from cmp_pyomo.core.errors import UnsupportedError
from cmp_pyomo.core.goals import OBJECTIVE
from cmp_pyomo.core.outcome import Outcome
from cmp_pyomo.core.recount import Tally
from cmp_pyomo.core.settings import Settings, Start
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.kernels.interior.dense import threads_for
from cmp_pyomo.methods import registry
from cmp_pyomo.methods.repairs.curved_data import solve_with_curved_data
from cmp_pyomo.methods.repairs.ending import finish_repair
from cmp_pyomo.methods.repairs.likeliest import search_data
from cmp_pyomo.methods.run import Run
from cmp_pyomo.parallel.pool import Pool
from cmp_pyomo.reductions.linear_logic import as_linear
from cmp_pyomo.reductions.literals import check_whole
from cmp_pyomo.solvers.cpsat.plugin import CpSat
from cmp_pyomo.solvers.factory import AUTO, usable
from cmp_pyomo.solvers.large_m import large_m_warning

_LEAST_WORK, _MOST_WORK, _SMALL = 3.0, 30.0, 4000
"""Without a time limit, the work grows with the root of the size, once that is no longer small."""
_BEFORE_REPAIR = 0.95
"""A repair ends with two solves that can each take as long as a first step, and get the rest."""
_INTEGER_EFFORT = 4.0
"""A step of a model with integer variables is itself a MIP."""


@dataclass(frozen=True, eq=False)
class Plan:
    """A method with its checked options, ready to be run on any Spec."""

    name: str
    method: registry.Method
    options: Any
    settings: Settings
    stop_after: str = OBJECTIVE
    """The last goal that a repair works on."""
    announce: Callable[[str], None] | None = None
    """Is told a repair's count, before the later goals are begun."""
    is_chosen: bool = False
    """Whether the method only hands over a repair, whose conditions are to stay as they are."""

    @classmethod
    def of(cls, name: str, options: Mapping[str, Any], settings: Settings) -> "Plan":
        method = registry.find(name)
        shared = [*(declared.name for declared in fields(Settings)), "method"]
        own: Any = declared_options(method.options, options, f"the method {name}", shared)
        if settings.solver != AUTO:
            usable(settings.solver)(settings.solver_options)
        return cls(name, method, own, settings)

    def clock_for(self, spec: Spec, clock: Clock, solves: float = 1.0) -> Clock:
        """`clock` or, if it has no limit, one with the work that suits the size of `spec`."""
        if clock.deadline < math.inf or clock.work_limit < math.inf:
            return clock
        size = spec.rows.matrix.nnz + len(spec.rows) + len(spec.variables)
        work = min(_MOST_WORK, _LEAST_WORK * math.sqrt(max(1.0, size / _SMALL)))
        effort = max(self.method.effort, _INTEGER_EFFORT if spec.has_integers else 0)
        return replace(clock, work_limit=clock.meter.work + work * effort * solves)

    def run(
        self, spec: Spec, clock: Clock, start: Start | None = None, repair: bool = False
    ) -> Outcome:
        if repair:
            _check_repair(spec)
        counts_only = repair and bool(spec.families) and all(not f.penalty for f in spec.families)
        is_curved = has_curved_data(spec)
        if not is_curved and spec.has_nonconvex_quadratic_cost and self.settings.solver == AUTO:
            wanted = (
                "convex, for minimising" if spec.objective.sign > 0 else "concave, for maximising"
            )
            raise UnsupportedError(
                f"The quadratic objective is nonconvex: it must be {wanted}. Check its signs and "
                'its sense, or name solver="ipopt" or "scip" to get a point with no proof.'
            )
        if self.settings.solver == CpSat.name:
            check_whole(as_linear(spec))
        own = self.clock_for(spec, clock)
        run = Run(
            spec, self.settings, own.share(_BEFORE_REPAIR) if repair else own, start, counts_only
        )
        if spec.has_integers and self.settings.solver != CpSat.name:  # It alone is exact.
            warning = large_m_warning(spec)
            run.warnings.update({warning: None} if warning else {})
        # On a busy machine, BLAS's spinning threads make short calls many times slower.
        with clock.catching_interrupts(), threads_for():
            is_chosen = self._count(run, is_curved)
            if repair and spec.families:
                run.clock = own
                with run.ledger.crediting("polish", run.choice.used):
                    outcome = finish_repair(
                        run,
                        self.name,
                        asdict(self.options),
                        self.stop_after,
                        self.announce,
                        is_chosen,
                    )
                return replace(outcome, engines=run.ledger.lines())
            return run.conclude(self.name, asdict(self.options))

    def _count(self, run: Run, is_curved: bool) -> bool:
        """Work on the run's goals. Returns whether the best point's conditions are to stay."""
        if self.is_chosen:
            self._solve(run)
            return True
        is_likeliest = len(run.spec.data_rows) > 0 and self.name == "auto" and search_data(run)
        if is_likeliest and (run.goals[-1].is_ranked or run.verdict is not None):
            return True
        if is_curved:
            solve_with_curved_data(run, self._solve)
        else:
            self._solve(run)
        return False

    def _solve(self, run: Run) -> None:
        with Pool(run.spec, self.settings) as run.pool:
            if self.method.runs_engines:
                self.method.solve(run, self.options)
            else:
                with run.ledger.crediting(self.name, run.choice.used):
                    self.method.solve(run, self.options)
            run.warnings.update(run.pool.failures)


def _check_repair(spec: Spec) -> None:
    if spec.families and all(family.priority is None for family in spec.families):
        raise UnsupportedError(
            f"repair needs a ranked family, and `{spec.families[0].name}` is "
            f"{spec.families[0].kind}. Give a priority in its place, or call solve."
        )


def evaluated(run: Run, tally: Tally) -> Outcome:
    """The Outcome of a given point. One that breaks something hard keeps its figures."""
    run.best = tally
    outcome = run.conclude("evaluate", {})
    stages = tuple(stage._replace(bound=None, proved=False) for stage in outcome.stages)
    warnings = (f"The point is not feasible: {tally.breach}.",) if tally.breach else ()
    return replace(
        outcome,
        status="unknown" if tally.breach else "feasible",
        stop_reason="converged",
        stages=stages,
        options={"tolerance": run.settings.tolerance},
        warnings=warnings,
    )
