"""What every solver plugin is: it loads a Program, takes changes, and solves by a deadline."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum
from importlib.util import find_spec
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Matrix, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.constants import REL_GAP
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.solvers.program import CLASSES, Needs, Program


class Status(Enum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    """There is a feasible point, and the objective falls without end."""
    INFEASIBLE_OR_UNBOUNDED = "infeasible or unbounded"
    """For a plugin's own use. `Solver.solve` settles which, and never returns it."""
    INACCURATE = "inaccurate"
    """There is a point, but it proves nothing."""
    STOPPED = "stopped"
    """Out of time or work, or interrupted; there may be a point and a bound."""
    FAILED = "failed"


@dataclass(frozen=True, eq=False)
class Solution:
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
        arrays = ("cost", "lower", "upper", "row_lower", "row_upper")
        own: dict[str, Any] = {name: np.array(getattr(program, name), float) for name in arrays}
        self.program = replace(program, matrix=sp.csr_array(program.matrix, dtype=float), **own)

    def set_costs(self, columns: Indices, costs: Vector) -> None:
        self.program.cost[columns] = costs

    def set_bounds(self, columns: Indices, lower: Vector, upper: Vector) -> None:
        self.program.lower[columns], self.program.upper[columns] = lower, upper

    def set_row_bounds(self, rows: Indices, lower: Vector, upper: Vector) -> None:
        self.program.row_lower[rows], self.program.row_upper[rows] = lower, upper

    def add_rows(self, matrix: Matrix, lower: Vector, upper: Vector) -> None:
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
        solution = self.optimize(clock, start, gap)
        if solution.status is not Status.INFEASIBLE_OR_UNBOUNDED:
            return solution
        self.load(replace(program, cost=np.zeros(len(program.cost)), terms=()))
        solution = self.optimize(clock, None, gap)
        self.load(program)
        if solution.status is Status.OPTIMAL:
            return Solution(Status.UNBOUNDED, solution.x, -math.inf)
        if solution.status is Status.INFEASIBLE_OR_UNBOUNDED:
            return Solution(Status.INFEASIBLE)
        return Solution(solution.status, ray=solution.ray, message=solution.message)

    def bad_option(self, name: str, cause: object = "it has no such option or value") -> InputError:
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
        return float(5e-6 + 1.5e-9 * matrix.nnz + 1e-8 * sum(matrix.shape))

    @property
    def node_work(self) -> float:
        return 150 * self.iteration_work

    def _without_variables(self) -> Solution:
        program = self.program
        if (program.row_lower > 0).any() or (program.row_upper < 0).any():
            return Solution(Status.INFEASIBLE)
        duals = np.zeros(len(program.row_lower))
        return Solution(Status.OPTIMAL, np.zeros(0), program.offset, program.offset, duals)
