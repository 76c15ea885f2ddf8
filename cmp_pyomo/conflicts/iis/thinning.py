"""The deletion filter on a set of members that cannot all hold, keeping a witness for each."""

from dataclasses import dataclass, field

import numpy as np

from cmp_pyomo.conflicts.deletion import deletion_filter
from cmp_pyomo.conflicts.iis.oracle import Oracle
from cmp_pyomo.conflicts.iis.points import Point, Points, as_bits
from cmp_pyomo.conflicts.iis.rotation import Rotation
from cmp_pyomo.conflicts.iis.subsystem import Subsystem
from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Indices, Mask
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.solvers.factory import Choice

_FIRST_WORK = 2.0
"""What one test may take at first. A hard one often becomes easy once other members have gone."""
_SHRUNK = 0.6
"""At this share of its members, a subsystem is cut out afresh."""


@dataclass(eq=False)
class Thinning:
    """At any moment the `members` cannot all hold."""

    points: Points
    members: Mask
    choice: Choice
    witnesses: dict[int, Point] = field(default_factory=dict)
    _oracle: Oracle | None = None
    _rotation: Rotation | None = None
    _earlier: list[Mask] = field(default_factory=list)

    def run(
        self,
        order: Indices,
        clock: Clock,
        first_length: int | None = 1,
        enough: float = np.inf,
        first_work: float = _FIRST_WORK,
    ) -> bool:
        """Take out what can be spared of `order`, and say if all the rest have witnesses.

        Members that are not in `order` stay. It gives up once more than `enough` are needed.
        """
        free = np.zeros(len(self.members), dtype=bool)
        free[order] = True
        self.members = self.points.scope.involved(self.members)

        def test(rest: Indices) -> Indices | bool | None:
            trial = self.members & (~free | self._needed)
            trial[rest] = self.members[rest]
            if len(self.witnesses) > enough:
                return None
            holds = self._holds(trial, free, clock.working(allowed))
            return np.flatnonzero(self.members) if holds is False else holds

        for allowed in (first_work, np.inf):  # noqa: B007 (`test` reads it)
            if len(undecided := order[(self.members & ~self._needed)[order]]):
                deletion_filter(undecided, test, clock, first_length)
            first_length = 1
        return not (self.members & free & ~self._needed).any()

    @property
    def _needed(self) -> Mask:
        needed = np.zeros(len(self.members), dtype=bool)
        needed[list(self.witnesses)] = True
        return needed

    def _holds(self, trial: Mask, free: Mask, clock: Clock) -> bool | None:
        if (trial == self.members).all():
            return True  # Only members with witnesses were left out.
        point = self.points.meeting(trial, clock)
        if point is None:
            oracle = self._focused(clock)
            oracle.settle(self._needed, ~self.members)
            answer = oracle.test(trial, clock)
            if answer.holds is False:
                self._earlier.append(self.members)
                core = trial if answer.core is None else answer.core | ~free | self._needed
                self.members = oracle.part.involved(trial & core)
            if not answer.holds or answer.x is None:
                return answer.holds
            point = self.points.add(oracle.part, answer.x, clock)
        if point is None or point.breaks & as_bits(trial):
            return None
        self._note(point, free, clock)
        return True

    def _note(self, point: Point, free: Mask, clock: Clock) -> None:
        """Keep `point` if it is a witness, and those that rotation makes of it."""
        bits, pending = as_bits(self.members), [point]
        if not point.breaks & bits:
            self._retract(point)
        while pending and not clock.out_of_time:
            point = pending.pop()
            broken = point.breaks & bits
            if broken.bit_count() != 1 or broken.bit_length() - 1 in self.witnesses:
                continue
            self.witnesses[broken.bit_length() - 1] = point
            part = self._focused(clock).part
            self._rotation = self._rotation or Rotation(part)
            clock.charge(2 * work.CONFLICT_SCAN(part.pattern.nnz, len(part.owner)))
            wanted = self.members & free & ~self._needed
            for x in self._rotation.neighbours(point.over(part), self.members, wanted):
                pending += filter(None, [self.points.add(part, x, clock)])

    def _retract(self, point: Point) -> None:
        """A point meets all the members, so a solver was wrong: go back to before it spoke."""
        while self._earlier and not point.breaks & as_bits(self.members):
            self.members, self._oracle, self.witnesses = self._earlier.pop(), None, {}

    def _focused(self, clock: Clock) -> Oracle:
        part: Subsystem = self.points.scope if self._oracle is None else self._oracle.part
        if self._oracle is None or self.members.sum() < _SHRUNK * part.members.sum():
            clock.charge(work.SUBPROBLEM(part.pattern.nnz, len(part.owner)))
            self._oracle = Oracle(part.keeping(self.members), self.choice, clock)
            self._rotation = None
        return self._oracle
