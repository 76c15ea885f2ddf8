"""A step: one convex solve with a weight and a cap on each condition's excess.

    minimise    factor · f0(x) + linear @ x + Σ_c weight_c · s_c
    subject to  the hard rows and bounds,  t_j(x) <= s_c,  0 <= s_c <= cap_c

A DCA iteration, l1, the restricted problem, a search move and a branch-and-bound node differ
only in these numbers. f0 is the base objective as a quantity to minimise.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.core.status import Status


@dataclass(frozen=True, eq=False)
class Step:
    """The numbers that make one step: a weight and a cap for each condition, and the cost."""

    weight: Vector
    """Finite, and for each unit of excess in the user's units."""
    cap: Vector
    """0 makes a condition hard. To drop one, give it weight 0 and the user's own cap."""
    factor: float = 1.0
    linear: Vector | None = None
    checked: bool = True
    """Whether the answer may become a claim. A search that wants only a point saves the check.

    If so, `bound` is valid and INFEASIBLE is proved; with integers or nonlinear parts, on the
    solver's word. If not, there is no bound. UNBOUNDED is checked either way.
    """

    @classmethod
    def restricted(cls, spec: Spec, kept: Mask, factor: float = 1.0) -> "Step":
        """The `kept` conditions are hard, and the others are dropped."""
        return cls(np.zeros(len(kept)), np.where(kept, 0.0, spec.conditions.cap), factor)

    @classmethod
    def elastic(cls, spec: Spec, weight: Vector, factor: float = 1.0) -> "Step":
        """Every condition may be violated, at its `weight`."""
        return cls(weight, spec.conditions.cap, factor)

    @property
    def dropped(self) -> Mask:
        """The conditions that have no effect at all."""
        return np.asarray((self.weight == 0) & (self.cap == np.inf))


@dataclass(frozen=True, eq=False)
class StepResult:
    """What a stepper found, as far as it is known."""

    status: Status
    x: Vector | None = None
    objective: float = math.nan
    bound: float = -math.inf
    pressure: Vector | None = None
    """For each condition, what a unit of extra room would save: the size of its duals.

    If the step is infeasible, it is positive on conditions that cannot hold together.
    None where the solver gives no duals, or no ray.
    """
    message: str = ""

    @property
    def point(self) -> Vector | None:
        """`x`, unless it only shows that an unbounded step is feasible."""
        return None if self.status is Status.UNBOUNDED else self.x


class Stepper(Protocol):
    """Solves steps on one Spec, each warm from the last where the solver allows."""

    spec: Spec

    def solve(
        self, step: Step, clock: Clock | None = None, start: Vector | None = None
    ) -> StepResult:
        """Solve `step` by `clock`. A `start` is a hint, and may be infeasible."""
