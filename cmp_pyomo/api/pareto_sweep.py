"""The sweep behind `Problem.pareto`: a frontier over the counts for each scalarisation."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from cmp_pyomo.api.objectives import Several
from cmp_pyomo.api.pareto import Pareto
from cmp_pyomo.api.points import as_start
from cmp_pyomo.api.problem_like import ProblemLike
from cmp_pyomo.api.request import Request
from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.checks import finite_array, one_of, whole_number
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.families import Family
from cmp_pyomo.core.outcome import Outcome
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.l0.optimality import undominated
from cmp_pyomo.l0.scalarizations import Gerstewitz, Scalarization, WeightedSum
from cmp_pyomo.l0.scalarized import scalarized
from cmp_pyomo.methods.driver import Plan
from cmp_pyomo.methods.frontier import trace_frontier

_WORTH = 10.0
"""Without a time limit, the whole sweep gets the work of this many solves."""
_ANCHORS = 0.15
"""The share for minimising each objective alone."""
_TILT = 1e-4
"""The least weight of an objective. With none at all, a point may be only weakly Pareto."""
_MOST_COUNTS = 10
_SAME = 1e-5
"""Objectives that differ by this share are equal, as far as solvers can tell."""

Point = tuple[Spec, Outcome]


@dataclass(frozen=True)
class Sweep:
    """Which scalarisations to solve, as the user said it."""

    scalarization: Any
    points: int
    weights: Any
    references: Any
    direction: Any

    def given(self) -> list[Scalarization] | None:
        """None if they are to be spread between the objectives' own minima."""
        whole_number("points", self.points, least=2)
        listed = not isinstance(self.scalarization, str | None)
        if sum((self.weights is not None, self.references is not None, listed)) > 1:
            raise InputError("Give only one of weights, references and a list of scalarizations.")
        if listed:
            own = self.scalarization
            own = list(own) if isinstance(own, Iterable) else [own]
            if not own or not all(isinstance(s, WeightedSum | Gerstewitz) for s in own):
                raise InputError(
                    "scalarization does not fit. List l0.WeightedSum or l0.Gerstewitz."
                )
            return own
        if self.weights is not None:
            if self.is_gerstewitz:
                raise InputError("weights are for the weighted sum. Give references instead.")
            return [WeightedSum(row) for row in finite_array("weights", self.weights, 2)]
        if not self.is_gerstewitz or self.references is None:
            return None
        rows = finite_array("references", self.references, 2)
        return [Gerstewitz(direction=self.direction, reference=row) for row in rows]

    @property
    def is_gerstewitz(self) -> bool:
        implied = self.references is not None or self.direction is not None
        if self.scalarization is None:
            return implied
        kind = one_of("scalarization", self.scalarization, ("weighted_sum", "gerstewitz"))
        if implied and kind != "gerstewitz":
            raise InputError('references and direction are for scalarization="gerstewitz".')
        return kind == "gerstewitz"

    def spread(self, anchors: Vector, signs: Vector) -> list[Scalarization]:
        """Row i of `anchors` has all the objectives where objective i is least."""
        ranges, size = np.ptp(anchors, axis=0), np.abs(anchors).max(axis=0)
        ranges = np.where(ranges > _SAME * size, ranges, np.where(size > 0, size, 1.0))
        shares = _lattice(len(signs), self.points)
        if not self.is_gerstewitz:
            return [WeightedSum(np.maximum(share, _TILT) / ranges) for share in shares]
        cone = (np.eye(len(signs)) + _TILT) / ranges
        # Scaled so that φ is of the objectives' size, to which the gap refers.
        direction = ranges / ranges.max() if self.direction is None else self.direction
        return [
            Gerstewitz(cone, direction=direction, reference=signs * (s @ anchors)) for s in shares
        ]


def trace_pareto(
    problem: ProblemLike,
    objectives: Any,
    sweep: Sweep,
    family: Family | str | None,
    counts: Iterable[float | str] | None,
    request: Request,
) -> Pareto:
    declared, chosen, budgets = problem._declared, None, None
    if family is not None or counts is not None or problem.families:
        chosen = declared.sole() if family is None else declared.find(family)
        budgets = None if counts is None else declared.budgets(chosen, counts)
    scalarizations = sweep.given()
    several = Several.read(problem, objectives, request.settings.assume_convex)
    position = None if chosen is None else problem.families.index(chosen)
    with request.watched() as plan, request.clock.catching_interrupts():
        whole = plan.clock_for(several.spec, request.clock, _WORTH)
        solver = _Solver(several, plan, position, request.settings.start)
        found: list[Point] = []
        if scalarizations is None:
            found = solver.anchors(budgets, whole.share(_ANCHORS))
            values = [several.values(o.tally.x) for _, o in found if o.tally is not None]
            signs = np.array([objective.sign for objective in several.spec.objectives])
            scalarizations = (
                sweep.spread(np.array(values), signs) if len(values) == len(signs) else []
            )
        budgets = budgets or solver.default_budgets(found)
        swept: list[Point] = []
        for k, scalarization in enumerate(scalarizations):
            if not (whole.out_of_time and (swept or found)):
                swept += solver.solve(
                    scalarization, budgets, whole.share(1 / (len(scalarizations) - k))
                )
    kept = _undominated(several, swept or found)
    return Pareto(
        (several.result(*point) for point in kept),
        several.names,
        None if chosen is None else chosen.name,
    )


@dataclass(frozen=True, eq=False)
class _Solver:
    several: Several
    plan: Plan
    family: int | None
    start: Any

    def solve(
        self, scalarization: Scalarization, budgets: Sequence[float] | None, clock: Clock
    ) -> list[Point]:
        single, start = scalarized(self.several.spec, scalarization), None
        if self.start is not None:
            start = as_start(single, self.several.point(self.start, single, scalarization))
        if self.family is None:
            return [(single, self.plan.run(single, clock, start))]
        return trace_frontier(self.plan, single, self.family, budgets, clock, start)

    def anchors(self, budgets: Sequence[float] | None, clock: Clock) -> list[Point]:
        """Each objective alone, under the largest budget."""
        names, found = self.several.names, []
        top = None if self.family is None else [max(budgets) if budgets else self._top]
        for k, name in enumerate(names):
            alone = WeightedSum(np.arange(len(names)) == k)
            found.append(self.solve(alone, top, clock.share(1 / (len(names) - k)))[-1])
            if found[-1][1].status == "unbounded":
                raise InputError(
                    f"The objective `{name}` is unbounded on its own, so the front has no ends. "
                    "Bound the variables, or give weights or references."
                )
            if found[-1][1].tally is None:
                return found[-1:]
        return found

    def default_budgets(self, anchors: Sequence[Point]) -> list[float] | None:
        """None, for every count, where they are few. Else a sample that is denser near zero."""
        if self.family is None or np.count_nonzero(self._weight) <= _MOST_COUNTS:
            return None
        reached = [float(self._weight @ o.tally.violated) for _, o in anchors if o.tally]
        top = min(self._top, max(reached, default=math.inf) or math.inf)
        sample = top * np.linspace(0, 1, _MOST_COUNTS + 1) ** 2
        if (self._weight == np.round(self._weight)).all():
            sample = np.maximum(np.ceil(sample), np.arange(len(sample)))
        return sorted(set(sample.clip(max=self._top).tolist()))

    @property
    def _weight(self) -> Vector:
        conditions = self.several.spec.conditions
        return np.asarray(conditions.weight * (conditions.family == self.family))

    @property
    def _top(self) -> float:
        budget = self.several.spec.families[self.family or 0].budget
        return float(self._weight.sum()) if budget is None else budget


def _lattice(size: int, points: int) -> Vector:
    """At least `points` evenly spread shares of 1."""
    steps = next(k for k in range(1, points) if math.comb(k + size - 1, size - 1) >= points)
    picks = combinations_with_replacement(range(size), steps)
    return np.array([np.bincount(pick, minlength=size) / steps for pick in picks])


def _undominated(several: Several, points: list[Point]) -> list[Point]:
    """Every family's weighted count is an axis, beside the objectives."""
    conditions, families = several.spec.conditions, len(several.spec.families)
    reached, lines = [], []
    for point in points:
        if (tally := point[1].tally) is not None:
            counts = np.bincount(conditions.family, conditions.weight * tally.violated, families)
            reached.append(point)
            lines.append([*counts, *several.values(tally.x)])
    if not reached:
        return points[-1:]
    kept = np.flatnonzero(undominated(np.array(lines), _SAME))
    return [reached[k] for k in sorted(kept, key=lines.__getitem__)]
