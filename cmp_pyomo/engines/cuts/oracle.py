"""Whether the model holds without some items: a point for the board, or a conflict."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cmp_pyomo.conflicts.cover import NO_ITEM, Cover
from cmp_pyomo.conflicts.deletion import deletion_filter
from cmp_pyomo.core.arrays import Indices, Mask, Vector, largest_by_group
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.scaling import condition_sizes
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.step import Step, Stepper, StepResult
from cmp_pyomo.engines.board import Board
from cmp_pyomo.engines.cuts.feasibility import IntegerFeasibility
from cmp_pyomo.engines.cuts.nodes import Task
from cmp_pyomo.engines.tools import Tools
from cmp_pyomo.steppers.table import make_stepper

_EARLY_STOPS = 4
"""A solver that stops this often with time to spare has a limit of its own."""
_SHORTEST = 0.3
"""The seconds that a step or a deletion filter gets, however short the turn is. An ill-conditioned
LP that is cut short can stall when it is taken up again."""


class Answer(NamedTuple):
    conflict: Indices | None = None
    """Items that cannot all hold. It is empty if what must hold in any case cannot."""
    holds: bool = False
    """With no conflict either, the solver could not tell."""


def continuous(spec: Spec) -> Spec:
    integer = np.zeros(len(spec.variables), dtype=bool)
    return replace(spec, variables=replace(spec.variables, integer=integer))


class Oracle:
    """Its conflicts also go to the board's pool."""

    def __init__(self, cover: Cover, board: Board, tools: Tools) -> None:
        self._cover, self._board, self._tools = cover, board, tools
        self._spec = cover.stage.spec
        self._integers = IntegerFeasibility(board, tools) if self._spec.has_integers else None
        self._held: Mask | None = None
        """The last set of dropped items with which the relaxation held."""
        self.blame = np.zeros(len(cover))
        """From 0 to 1: the largest share that each item's limit has had in a contradiction.

        A number that was mistyped stands out by this, so its row is the first to be dropped.
        """
        self.conflicts = 0
        """How many it has found."""
        self._has_integer_conflicts = False
        self.unfinished = 0.0
        """What the step under way has taken so far, over all its tries."""

    @property
    def needs_integrality(self) -> bool:
        """Whether the conflicts of the continuous relaxation are known not to be enough."""
        has_none = self._held is not None and not self._held.any()
        return self._has_integer_conflicts or (self._integers is not None and has_none)

    def has_just_held(self, dropped: Mask) -> bool:
        return self._held is not None and np.array_equal(dropped, self._held)

    def relaxed(self, dropped: Mask) -> Task[Answer]:
        """With integrality left out. A Farkas ray names the conflict."""
        if self.has_just_held(dropped):
            return Answer(holds=True)
        kept = self._cover.kept(dropped)
        result = yield from self._finished_step(kept)
        if result.status is not Status.INFEASIBLE:
            if result.x is None:
                return Answer()
            self._board.offer(result.x)
            self._held = dropped.copy()
            return Answer(holds=True)
        members = yield from self._named(kept, result)
        if result.pressure is not None:
            self._note_blame(members, result.pressure)
        return self._pooled(members)

    def exact(self, dropped: Mask) -> Task[Answer]:
        """With integrality, where the relaxation holds."""
        answer = yield from self.relaxed(dropped)
        if self._integers is None or answer.conflict is not None:
            return answer
        kept, integers = self._cover.kept(dropped), self._integers
        holds = yield from integers.settle(kept)
        if holds is not False:
            return Answer(holds=bool(holds))
        self._has_integer_conflicts = True
        clock = self._for_filter((yield))
        members, _ = deletion_filter(
            np.flatnonzero(kept), lambda rest: integers.holds(self._only(rest), clock), clock
        )
        return self._pooled(members)

    def _pooled(self, members: Indices) -> Answer:
        self._board.conflicts.add(members)
        self.conflicts += 1
        return Answer(self._cover.items_of(members))

    def _finished_step(self, kept: Mask) -> Task[StepResult]:
        """A solver that is not warm starts again after a pause, so each try is twice as long."""
        length, early_stops = 0.0, 0
        while True:
            length = max((yield).left, _SHORTEST, 2 * length)
            clock = self._board.clock.share(at_most=length)
            before = clock.reading
            result = self._step(kept, clock)
            self.unfinished += clock.reading - before
            early_stops += not clock.out_of_time
            if result.status is not Status.STOPPED or early_stops >= _EARLY_STOPS:
                self.unfinished = 0.0
                return result

    def _step(self, kept: Mask, clock: Clock) -> StepResult:
        step = Step.restricted(self._spec, kept, 0.0)
        if self._integers is None:
            return self._tools.solve(step, clock)
        return self._relaxed_stepper.solve(step, clock)

    @cached_property
    def _relaxed_stepper(self) -> Stepper:
        return make_stepper(continuous(self._spec), self._tools.choice)

    def _named(self, kept: Mask, result: StepResult) -> Task[Indices]:
        """A conflict within `kept`, whose step was infeasible. It need not be irreducible."""
        if result.pressure is not None:
            pressed = np.flatnonzero(kept & (result.pressure > 0))
            large = np.flatnonzero(kept & (self._tools.duals(result) > 0))
            if 0 < len(large) < len(pressed):  # An interior-point ray has no zeros.
                again = yield from self._finished_step(self._only(large))
                return large if again.status is Status.INFEASIBLE else pressed
            if len(pressed):
                return pressed
        clock = self._for_filter((yield))

        def holds(rest: Indices) -> bool:
            return self._step(self._only(rest), clock).status is not Status.INFEASIBLE

        return deletion_filter(np.flatnonzero(kept), holds, clock)[0]

    def _for_filter(self, turn: Clock) -> Clock:
        return self._board.clock.share(at_most=max(turn.left, _SHORTEST))

    def _only(self, conditions: Indices) -> Mask:
        kept = self._cover.stage.nothing
        kept[conditions] = True
        return kept

    def _note_blame(self, members: Indices, pressure: Vector) -> None:
        members = members[self._cover.item[members] != NO_ITEM]
        parts = pressure[members] * self._limits[members]
        if parts.any():
            shares = largest_by_group(parts, self._cover.item[members], len(self._cover))
            self.blame = np.maximum(self.blame, shares / parts.sum())

    @cached_property
    def _limits(self) -> Vector:
        """Each condition's largest limit, in absolute value."""
        ends = np.abs([self._spec.rows.lower, self._spec.rows.upper])
        return condition_sizes(self._spec, np.where(np.isinf(ends), 0.0, ends).max(axis=0))
