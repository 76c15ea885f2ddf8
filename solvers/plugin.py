"""What every solver plugin is: it loads a Program, takes changes, and solves by a deadline."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Indices, Matrix, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.constants import REL_GAP
from cmp_pyomo.core.errors import InputError, SolverError
from cmp_pyomo.core.status import Status
from cmp_pyomo.solvers.program import CLASSES, Needs, Program
from cmp_pyomo.solvers.units import Units

_DOUBTFUL = (Status.INACCURATE, Status.FAILED)


@dataclass(frozen=True, eq=False)
class Solution:
    """What a plugin found, as far as it is known."""

    status: Status
    x: Vector | None = None
    objective: float = math.nan
    bound: float = -math.inf
    """No feasible point has a lower objective."""
    duals: Vector | None = None
    """For each row, how fast the objective rises as its binding end is raised."""
    ray: Vector | None = None
    """If infeasible: multipliers, up to sign and scale, of rows that cannot hold together."""
    message: str = ""


class Solver(ABC):
    """Subclass this, set the class attributes, and write `optimize`.

    `program` always holds the problem with all changes made. A plugin that keeps a model of
    its own between solves sets `warm`, and extends `load` and the methods that make changes.
    """

    name: ClassVar[str]
    classes: ClassVar[frozenset[str]]
    """The problem classes that it solves: LP, QP, QCP, NLP, MILP, MIQP, MIQCP, MINLP."""
    module: ClassVar[str | None] = None
    """The Python module that it needs."""
    install: ClassVar[str] = ""
    warm: ClassVar[bool] = False
    takes_indicators: ClassVar[bool] = False
    gives_duals: ClassVar[bool] = True
    gives_rays: ClassVar[bool] = False
    pyomo_name: ClassVar[str] = ""
    """What Pyomo calls it, if it is reached through Pyomo."""

    program: Program

    def __init__(self, options: Mapping[str, Any] | None = None, tee: bool = False) -> None:
        self.options = dict(options or {})
        self.tee = tee

    @classmethod
    def missing(cls) -> str | None:
        """Why it cannot be used on this machine, or None if it can."""
        return (
            f"{cls.module} is not installed" if cls.module and not find_spec(cls.module) else None
        )

    @classmethod
    def limits(cls) -> str | None:
        """What an installed copy is limited to, in words."""
        return None

    @classmethod
    def refusal(cls, needs: Needs) -> str | None:
        """Why it cannot take such a problem, or None if it can."""
        if needs.kind not in cls.classes:
            return f"it cannot take {CLASSES[needs.kind]} ({needs.kind})"
        if needs.indicators and not cls.takes_indicators:
            return "it has no indicator constraints"
        return None

    @abstractmethod
    def optimize(self, clock: Clock, start: Vector | None, gap: float) -> Solution:
        """Solve `program`, stop when `clock` is out of time, and `charge` it for the work."""

    def load(self, program: Program) -> None:
        """Take a copy of `program` in place of the last one."""
        arrays = ("cost", "lower", "upper", "row_lower", "row_upper")
        own: dict[str, Any] = {name: np.array(getattr(program, name), float) for name in arrays}
        self.program = replace(program, matrix=sp.csr_array(program.matrix, dtype=float), **own)

    def set_costs(self, columns: Indices, costs: Vector) -> None:
        """Change the costs of these columns."""
        self.program.cost[columns] = costs

    def set_bounds(self, columns: Indices, lower: Vector, upper: Vector) -> None:
        """Change the bounds of these columns."""
        self.program.lower[columns], self.program.upper[columns] = lower, upper

    def set_row_bounds(self, rows: Indices, lower: Vector, upper: Vector) -> None:
        """Change the ends of these rows."""
        self.program.row_lower[rows], self.program.row_upper[rows] = lower, upper

    def add_rows(self, matrix: Matrix, lower: Vector, upper: Vector) -> None:
        """Add linear rows after the others."""
        old = self.program
        self.program = replace(
            old,
            matrix=sp.vstack([old.matrix, matrix], format="csr"),
            row_lower=np.concatenate([old.row_lower, lower]),
            row_upper=np.concatenate([old.row_upper, upper]),
        )

    def solve(
        self, clock: Clock | None = None, start: Vector | None = None, gap: float = REL_GAP / 10
    ) -> Solution:
        """Solve to the relative `gap`. A `start` is a hint, and may be infeasible."""
        clock = clock or Clock()
        if clock.out_of_time:
            return Solution(Status.STOPPED)
        program = self.program
        crossed = np.count_nonzero(program.lower > program.upper)  # Quicker than `any`.
        if crossed or np.count_nonzero(program.row_lower > program.row_upper):
            return Solution(Status.INFEASIBLE)
        if not len(program.cost):
            return self._without_variables()
        solution = self._vetted(self.optimize(clock, start, gap), clock, gap)
        if solution.status not in _DOUBTFUL or not self._is_audited:
            return solution
        second = self._in_other_units(clock, gap)
        return solution if second is None or second.status in _DOUBTFUL else second

    def bad_option(self, name: str, cause: object = "it has no such option or value") -> InputError:
        """The error to raise for a solver option that the solver refuses."""
        return InputError(
            f"{self.name} refuses the solver option {name}={self.options[name]!r}: {cause}. "
            f"See the options in {self.name}'s own documentation."
        )

    def node_limit(self, clock: Clock) -> int | None:
        """The branch-and-bound nodes that the work left on `clock` pays for."""
        if clock.work_left == math.inf:
            return None
        return max(1, int(clock.work_left / self.node_work))

    @property
    def iteration_work(self) -> float:
        """The work of one simplex iteration, fitted to HiGHS's timings."""
        matrix = self.program.matrix
        return work.SIMPLEX_ITERATION(matrix.nnz, sum(matrix.shape))

    @property
    def node_work(self) -> float:
        """The work of one branch-and-bound node."""
        return work.NODE_ITERATIONS * self.iteration_work

    @property
    def _is_audited(self) -> bool:
        """Whether a verdict is checked before it is passed on."""
        return True

    def _vetted(self, solution: Solution, clock: Clock, gap: float) -> Solution:
        """`solution`, less any claim that does not hold up, and never infeasible *or* unbounded."""
        if not self._is_audited and solution.status is not Status.INFEASIBLE_OR_UNBOUNDED:
            return solution
        from cmp_pyomo.solvers import audit  # It uses HiGHS, which is itself a plugin.

        program = self.program
        if solution.status is not Status.INFEASIBLE_OR_UNBOUNDED:
            solution = audit.upheld(program, solution, clock)
            if solution.status is not Status.INFEASIBLE_OR_UNBOUNDED:
                return solution
        costless = replace(program, cost=np.zeros(len(program.cost)), terms=())
        found = self._optimize_instead(costless, clock, gap)
        if found.status is Status.OPTIMAL:
            return audit.upheld(program, Solution(Status.UNBOUNDED, found.x, -math.inf), clock)
        if found.status in (Status.INFEASIBLE, Status.INFEASIBLE_OR_UNBOUNDED):
            verdict = Solution(Status.INFEASIBLE, ray=found.ray)
            return audit.upheld(program, verdict, clock) if self._is_audited else verdict
        return Solution(found.status, message=found.message)

    def _in_other_units(self, clock: Clock, gap: float) -> Solution | None:
        """A second attempt, if the Program's own units may be what spoilt the first."""
        units = Units.balancing(self.program) if self.program.is_polyhedral else None
        if units is None or units.are_mild or clock.out_of_time:
            return None
        found = self._optimize_instead(units.applied(self.program), clock, gap)
        restored = Solution(
            found.status,
            None if found.x is None else found.x * units.columns,
            found.objective * units.cost,
            found.bound * units.cost,
            None if found.duals is None else found.duals * units.cost / units.rows,
            None if found.ray is None else found.ray / units.rows,
            found.message,
        )
        return self._vetted(restored, clock, gap)

    def _optimize_instead(self, other: Program, clock: Clock, gap: float) -> Solution:
        own = self.program
        try:
            self.load(other)
            return self.optimize(clock, None, gap)
        except SolverError as error:
            return Solution(Status.FAILED, message=str(error))
        finally:
            self.load(own)

    def _without_variables(self) -> Solution:
        program = self.program
        if (program.row_lower > 0).any() or (program.row_upper < 0).any():
            return Solution(Status.INFEASIBLE)
        duals = np.zeros(len(program.row_lower))
        return Solution(Status.OPTIMAL, np.zeros(0), program.offset, program.offset, duals)
