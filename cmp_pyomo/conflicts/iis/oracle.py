"""Whether some members can hold, from whichever solver suits their rows."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from cmp_pyomo.conflicts.iis.clauses import ClauseTests
from cmp_pyomo.conflicts.iis.linear import LinearTests
from cmp_pyomo.conflicts.iis.subsystem import ABSENT, Answer, Subsystem
from cmp_pyomo.conflicts.subsystems import Probe, System
from cmp_pyomo.core.arrays import Mask
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.switches import has_switches
from cmp_pyomo.solvers.factory import AUTO, Choice

_SAT_WORK = 0.5
"""What the SAT solver may take for one test. It is hopeless where the reason is a count."""


class Oracle:
    def __init__(self, part: Subsystem, choice: Choice, clock: Clock) -> None:
        """`clock` is charged for writing the rows as clauses, if that comes to be done."""
        self.part, self._choice, self._clock = part, choice, clock
        self._sat_work = _SAT_WORK

    @property
    def names_cores(self) -> bool:
        """Whether each proof of infeasibility says which members it uses."""
        system = self.part.system
        is_linear_program = not (system.rows.curves or system.variables.integer.any())
        return is_linear_program or self._clauses is not None

    def settle(self, needed: Mask, gone: Mask) -> None:
        """The first are in every later test, and the second in none."""
        if self._clauses is not None:
            self._clauses.settle(needed, hold=True)
            self._clauses.settle(gone, hold=False)

    def test(self, members: Mask, clock: Clock) -> Answer:
        if self.part.system.rows.curves:
            return self._curved(self.part.system, members, clock)
        if self._clauses is None:
            return self._linear.test(members, clock)
        # The two take turns, for ever longer, and the one that answers gets more next time.
        allowed = _SAT_WORK
        while not clock.expired:
            answer = self._clauses.test(members, clock.working(self._sat_work))
            if answer.holds is not None:
                return answer
            allowed *= 4
            answer = self._linear.test(members, clock.working(allowed))
            if answer.holds is not None:
                self._sat_work = max(self._sat_work / 2, _SAT_WORK / 4)
                return answer
            self._sat_work = allowed
        return Answer(None)

    def relaxed(self, members: Mask, clock: Clock) -> Answer:
        """With no integrality."""
        system = self.part.system
        if not system.rows.curves:
            return self._linear.relaxed(members, clock)
        if has_switches(system.rows.curves):  # They have no meaning between 0 and 1.
            return Answer(None)
        continuous = replace(system.variables, integer=np.zeros(len(system.variables), dtype=bool))
        return self._curved(replace(system, variables=continuous), members, clock)

    @cached_property
    def _clauses(self) -> ClauseTests | None:
        return ClauseTests.of(self.part, self._clock) if self._choice.name == AUTO else None

    @cached_property
    def _linear(self) -> LinearTests:
        return LinearTests(self.part, self._choice)

    def _curved(self, system: System, members: Mask, clock: Clock) -> Answer:
        part = self.part
        elements, suspects = np.flatnonzero(part.owner != ABSENT), np.ones(len(part.rows), bool)
        probe = Probe(system, elements, suspects, self._choice)
        verdict = probe.test(clock, part.holding(members)[elements])
        if not verdict.holds or verdict.x is None:
            return Answer(verdict.holds)
        return Answer(True, np.where(system.variables.integer, np.round(verdict.x), verdict.x))
