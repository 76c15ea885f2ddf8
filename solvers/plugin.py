"""What every solver plugin is: it loads a Program, takes changes, and solves by a deadline."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from importlib.util import find_spec
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Indices, Matrix, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.constants import REL_GAP
from cmp_pyomo.core.convex import Coefficients, Convex
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.status import Status
from cmp_pyomo.solvers.program import (
    CLASSES,
    Needs,
    Program,
    is_conic,
)
from cmp_pyomo.solvers.solution import Solution, verified, without_bound

__all__ = ["Solution", "Solver"]

_SETTLED = (Status.OPTIMAL, Status.INFEASIBLE, Status.STOPPED)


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

    _takes_squares: ClassVar[bool] = False
    """Whether a Program's `terms` may be sums of squares as well."""
    _only_by_name: ClassVar[bool] = False
    """Whether it refuses much of its classes, so that `auto` must not count on it."""
    _settled: ClassVar[Callable[["Solver", Convex | None, Solution, Clock, float], Solution]]
    """`settling.settled`. It turns to other plugins, so the package sets it once they exist."""

    program: Program
    _coefficients: tuple[Program, Coefficients | None] | None = None
    """Kept for as long as that is the `program`. None within it says that it cannot be checked."""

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
        self,
        clock: Clock | None = None,
        start: Vector | None = None,
        gap: float = REL_GAP / 10,
        checked: bool = True,
    ) -> Solution:
        """Solve to the relative `gap`. A `start` is a hint, and may be infeasible.

        The bound and the verdict of an LP, a convex QP or a cone problem are checked. Without
        `checked` only UNBOUNDED is, and there is no bound.
        """
        clock, program = clock or Clock(), self.program
        if clock.out_of_time:
            return Solution(Status.STOPPED)
        crossed = np.count_nonzero(program.lower > program.upper)  # Quicker than `any`.
        if crossed or np.count_nonzero(program.row_lower > program.row_upper):
            return Solution(Status.INFEASIBLE)
        found = self.optimize(clock, start, gap) if len(program.cost) else _constant(program)
        if not len(program.cost) or (not checked and found.status in _SETTLED):
            return found if checked else without_bound(found)
        problem = None if program.has_integers else self._convex()
        if problem is not None:
            clock.charge(work.CHECK(program.matrix.nnz))
            direction = self._unbounded_direction() if found.status is Status.UNBOUNDED else None
            found = verified(problem, found, clock, direction)
        if problem is None or found.status not in (*_SETTLED, Status.UNBOUNDED):
            found = Solver._settled(self, problem, found, clock, gap)
        return found if checked else without_bound(found)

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

    def _unbounded_direction(self) -> Vector | None:
        """After an unbounded LP: a direction along which the objective falls, if it has one."""
        return None

    def _convex(self) -> Convex | None:
        """The continuous relaxation of `program`, if it is of a kind that can be checked."""
        p = self.program
        if self._coefficients is None or self._coefficients[0] is not p:
            self._coefficients = (
                p,
                Coefficients(p.matrix, p.terms, p.curves) if is_conic(p) else None,
            )
        if (known := self._coefficients[1]) is None:
            return None
        return Convex(known, p.cost, p.lower, p.upper, p.row_lower, p.row_upper, p.offset)


def _constant(program: Program) -> Solution:
    if (program.row_lower > 0).any() or (program.row_upper < 0).any():
        return Solution(Status.INFEASIBLE)
    duals = np.zeros(len(program.row_lower))
    return Solution(Status.OPTIMAL, np.zeros(0), program.offset, program.offset, duals)
