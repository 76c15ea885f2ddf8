"""The conformance suite, which every plugin must pass."""

from collections.abc import Mapping
from typing import Any

from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.constants import REL_GAP
from cmp_pyomo.core.errors import SolverError
from cmp_pyomo.core.status import Status
from cmp_pyomo.solvers.conformance.checks import CHECKS
from cmp_pyomo.solvers.factory import usable
from cmp_pyomo.solvers.plugin import Solver
from cmp_pyomo.solvers.program import Program
from cmp_pyomo.solvers.solution import Solution


def check_solver(
    plugin: str | type[Solver], options: Mapping[str, Any] | None = None
) -> dict[str, str]:
    """Run every check that the plugin's declarations call for.

    Returns "passed" or "skipped" by check. Raises an AssertionError that lists all failures.
    """
    kind = usable(plugin) if isinstance(plugin, str) else plugin
    if reason := kind.missing():
        raise SolverError(f"The solver {kind.name} cannot be checked: {reason}. Install it.")

    def unaided(solver: Solver, clock: Clock | None = None, start: Any = None) -> Solution:
        """The plugin's own answer. `solve` would mend a wrong one on another solver."""
        found = solver.optimize(clock or Clock(), start, REL_GAP / 10)
        is_open = found.status in (Status.INFEASIBLE_OR_UNBOUNDED, Status.INACCURATE)
        return kind.solve(solver, clock, start) if is_open else found

    on_trial = type(kind.__name__, (kind,), {"solve": unaided})

    def make(program: Program, **further: Any) -> Solver:
        solver: Solver = on_trial({**(options or {}), **further})
        solver.load(program)
        return solver

    report, failures = dict.fromkeys(CHECKS, "skipped"), []
    for name, (check, needed, feature) in CHECKS.items():
        if needed in kind.classes and (feature is None or getattr(kind, feature)):
            try:
                check(make)
                report[name] = "passed"
            except Exception as error:
                failures.append(f"{name}: {type(error).__name__}: {error}")
    if failures:
        raise AssertionError("\n  ".join([f"{kind.name} fails these checks:", *failures]))
    return report
