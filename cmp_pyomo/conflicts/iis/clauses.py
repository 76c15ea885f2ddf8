"""Tests of rows in binary variables by a SAT solver, which learns from each test for the next.

Every member gets a selector, a literal that switches its clauses on. A test assumes the selectors
of its members, and a proof of infeasibility names those that it used.
"""

from collections.abc import Iterator
from importlib.util import find_spec
from itertools import accumulate
from typing import Any

import numpy as np

from cmp_pyomo.conflicts.iis.subsystem import ABSENT, ALWAYS, Answer, Subsystem
from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Mask
from cmp_pyomo.core.clock import Clock

_MOST_NODES = 2000
"""A row whose decision diagram is larger is a knapsack, on which a MIP solver does better."""
_CONFLICTS = 1000
"""Learnt clauses between two looks at the clock."""
_SLACK = 1e-7
"""The excess that is forgiven, beside a row's largest coefficient or 1 if that is less."""

Terms = list[tuple[float, int]]
"""Positive weights, each with its literal."""


class _TooLargeError(Exception):
    """A row has no small form as clauses."""


class ClauseTests:
    @classmethod
    def of(cls, part: Subsystem, clock: Clock) -> "ClauseTests | None":
        """None if `part` has no small form as clauses, or python-sat is not installed."""
        system = part.system
        is_binary = len(part.columns) and system.binary.all() and system.variables.integer.all()
        if system.rows.curves or not is_binary or not find_spec("pysat"):
            return None
        try:
            return cls(part, clock)
        except _TooLargeError:
            return None

    def __init__(self, part: Subsystem, clock: Clock) -> None:
        from pysat.solvers import Solver

        self._n, self._open = len(part.columns), part.members.copy()
        self._selector = (self._n + np.cumsum(self._open)) * self._open
        self._top, self._work = self._n + int(self._open.sum()), 0.0
        self._sat: Any = Solver(name="glucose4")
        for owner, terms, least in _inequalities(part):
            if clock.out_of_time:
                raise _TooLargeError
            unless = [] if owner == ALWAYS else [-int(self._selector[owner])]
            clauses = self._clauses(terms, least, unless)
            self._sat.append_formula(clauses)
            clock.charge(work.CLAUSES(len(terms), len(clauses)))

    def settle(self, members: Mask, hold: bool) -> None:
        """These are in every later test, or in none. The solver then learns shorter clauses."""
        literals = self._selector[members & self._open] * (1 if hold else -1)
        self._sat.append_formula(literals[:, None].tolist())
        self._open &= ~members

    def test(self, members: Mask, clock: Clock) -> Answer:
        assumed = np.where(members, self._selector, -self._selector)[self._open].tolist()
        holds = None
        while holds is None and not clock.expired:
            self._sat.conf_budget(_CONFLICTS)
            holds = self._sat.solve_limited(assumed, expect_interrupt=True)
            counts, before = self._sat.accum_stats(), self._work
            self._work = work.SAT_SEARCH(counts["propagations"], counts["conflicts"])
            clock.charge(work.SAT_SOLVE(self._top) + self._work - before)
        if holds is None:
            return Answer(None)
        if holds:
            values = np.array(self._sat.get_model()[: self._n]) > 0
            return Answer(True, np.append(values, np.zeros(self._n - len(values))))
        used = np.isin(self._selector, self._sat.get_core() or [])
        return Answer(False, core=members & (used | ~self._open))

    def _clauses(self, terms: Terms, least: float, unless: list[int]) -> list[list[int]]:
        """For Σ weight · literal >= least, by its decision diagram unless one clause says it."""
        if least <= 0:
            return []
        if all(weight >= least for weight, _ in terms):
            return [[*unless, *(literal for _, literal in terms)]]
        terms = sorted(terms, reverse=True)
        rests = [*accumulate((weight for weight, _ in terms[:0:-1]), initial=0.0)][::-1]
        first = self._top = self._top + 1
        clauses, layer = [[*unless, first]], {least: first}
        for (weight, literal), rest in zip(terms, rests, strict=True):
            below: dict[float, int] = {}
            # Each node says that the terms from here on reach what is still `wanted`.
            for wanted, node in layer.items():
                for left, escape in ((wanted, [literal]), (wanted - weight, [])):
                    if left > rest:
                        clauses.append([-node, *escape])
                    elif left > 0:
                        if left not in below:
                            below[left] = self._top = self._top + 1
                        clauses.append([-node, *escape, below[left]])
            layer = below
            if self._top - first > _MOST_NODES:
                raise _TooLargeError
        return clauses


def _inequalities(part: Subsystem) -> Iterator[tuple[int, Terms, float]]:
    """Each end of each element, with its owner, as Σ weight · literal >= least."""
    rows, own, owner = part.system.rows, part.system.variables, part.owner.tolist()
    starts, m, n = rows.matrix.indptr.tolist(), len(rows), len(own)
    slopes, literals = rows.matrix.data.tolist(), (rows.matrix.indices + 1).tolist()
    for i, ends in enumerate(zip(rows.lower.tolist(), (-rows.upper).tolist(), strict=True)):
        span = slice(starts[i], starts[i + 1])
        for sign, least in zip((1, -1), ends, strict=True):
            if least > -np.inf:
                row = [(sign * a, j) for a, j in zip(slopes[span], literals[span], strict=True)]
                terms = [(abs(a), j if a > 0 else -j) for a, j in row if a]
                slack = _SLACK * min(1.0, max(terms, default=(1.0,))[0])
                yield owner[i], terms, least - sum(a for a, _ in row if a < 0) - slack
    for k in np.flatnonzero(part.owner[m:] != ABSENT).tolist():
        j = k % n
        literal, least = (j + 1, own.lower[j]) if k < n else (-j - 1, 1 - own.upper[j])
        yield owner[m + k], [(1.0, literal)], float(least) - _SLACK
