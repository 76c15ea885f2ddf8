"""The board of one stage, where the engines meet."""

import math
from collections import deque

from cmp_pyomo.conflicts.pool import ConflictPool
from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.core.recount import Tally
from cmp_pyomo.core.step import StepResult
from cmp_pyomo.engines.shape import Shape
from cmp_pyomo.engines.standings import Standings

_OF_GAP, _OF_GRAIN = 0.9, 0.999
"""A cutoff stays a little inside what it may ignore, so that rounding cannot reopen the gap."""
_FEW_GRAINS = 2
"""A count this near to its bound is within reach of a proof in any case."""
_WITHIN_REACH = 0.5
"""So is a goal whose first gap is closed by this share."""
_RIVALS = 8


class Board:
    """The best point and bound of one goal, shared by all engines. Lower values are better."""

    def __init__(self, standings: Standings, stage: Stage, clock: Clock) -> None:
        self.standings, self.stage, self.clock = standings, stage, clock
        self.settings, self.recount = standings.settings, standings.recount
        self.shape, self.is_reduced = Shape(stage), stage.spec.rows is not standings.spec.rows
        """A reduced stage has rows of its own. The rows of a Tally are always the user's."""
        self.conflicts = ConflictPool() if self.is_reduced else standings.conflicts
        self.relaxation: StepResult | None = None
        """The step with all dropped that may be, once `relaxation.relaxed` has solved it."""
        self.first_bound = -math.inf
        """What was known before any proof, or else the first finite bound."""
        self.own_bounds: dict[str, float] = {}
        """Each engine's best bound, be it the board's best or not."""
        self.fractional: Vector | None = None
        """The point of the LP relaxation of `shape.search_mip`, once that is solved."""
        self.rivals: deque[Tally] = deque(maxlen=_RIVALS)
        """Good points that were found apart from the best one, and may have better parts."""
        self.nearly_local: Tally | None = None
        """A point so near to a local minimiser that the exact step is not worth its time."""
        standings.position = stage.position

    @property
    def best(self) -> Tally | None:
        """The best feasible point so far, recounted."""
        return self.standings.best

    @property
    def value(self) -> float:
        """The goal at the best point so far."""
        best = self.standings.best
        return math.inf if best is None else best.values[self.stage.position]

    @property
    def bound(self) -> float:
        """The best lower bound on the goal so far."""
        return self.standings.bounds[self.stage.position]

    @property
    def cutoff(self) -> float:
        """Whatever cannot go below this value is not worth looking at."""
        allowed = self.standings.allowed_gap(self.stage.position)
        return self.value - max(_OF_GAP * allowed, _OF_GRAIN * self.stage.grain)

    @property
    def is_settled(self) -> bool:
        return self.standings.verdict is not None or self.standings.is_proved(self.stage.position)

    def offer(self, x: Vector) -> Tally:
        """Recount `x`, and keep it if it is feasible and strictly better than the best."""
        return self.standings.offer(x)

    def prove(self, bound: float) -> None:
        """Record a bound; infinity says that there is no point. Both need a convex problem."""
        if not self.stage.spec.is_convex:
            return
        if bound == math.inf and self.best is None:
            self.standings.verdict = "infeasible"
            self.standings.ledger.current.bounds += 1
            return
        bound, name = self.stage.rounded_up(bound), self.standings.ledger.current.name
        self.own_bounds[name] = max(bound, self.own_bounds.get(name, -math.inf))
        self.standings.prove(self.stage.position, bound)
        if self.first_bound == -math.inf:
            self.first_bound = self.bound

    def declare_unbounded(self, x: Vector | None, dropped: Mask) -> None:
        """With these conditions `dropped` there is a checked ray, and the solver's point `x`.

        The ray proves nothing unless the budgets allow that choice and the point recounts.
        """
        if not self.stage.within_budgets(dropped):
            return
        if not self.stage.spec.is_convex:
            self.warn("The solver's points grew without end: the objective may be unbounded.")
        elif x is not None:
            tally = self.recount.of_solver_point(x)
            if tally.breach is None and not (tally.violated & ~dropped).any():
                self.standings.verdict = "unbounded"

    def warn(self, message: str) -> None:
        self.standings.warn(message)

    def note_failure(self, message: str) -> None:
        self.standings.stop_reason = "solver_error"
        self.warn(f"The solver failed ({message}). Rescale the model, or try another.")

    def closed_by(self, bound: float) -> float:
        """The share of the first gap that `bound` closes."""
        gap = self.value - self.first_bound
        return max(0.0, (bound - self.first_bound) / gap) if 0 < gap < math.inf else 0.0

    def is_within_reach(self, bound: float) -> bool:
        """Whether a proof that has come as far as `bound` is worth most of the time."""
        if self.best is None or self.first_bound == -math.inf:
            return True
        is_near = self.value - max(bound, self.first_bound) <= _FEW_GRAINS * self.stage.grain
        return is_near or self.closed_by(bound) >= _WITHIN_REACH
