"""Switched rows on any solver: a big M where one is proved, and else branching on the switch.

Each node is a MIP with the open sides left out, so its bound is valid. A guessed M serves only to
find a point, whose objective often bounds the variables and closes the sides. If no solver at hand
takes integers in such a problem, the nodes are continuous and all integers are branched on.
"""

import heapq
import math
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Protocol

import numpy as np

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.constants import HUGE, REL_GAP, TOLERANCE
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.switches import ON
from cmp_pyomo.solvers.plugin import Solver
from cmp_pyomo.solvers.program import CLASSES, Needs, Program
from cmp_pyomo.solvers.solution import Solution, without_bound
from cmp_pyomo.solvers.switched_rows import SwitchedRows
from cmp_pyomo.solvers.units import with_rows_scaled_up

_SLACK = TOLERANCE / 2
"""A point within this of a row, or of a whole number, passes the recount."""
_GUESS, _GUESS_SHARE = 100.0, 0.5
"""The guessed M is so many times the largest number in sight, and gets this share of the clock."""
_ABSOLUTE_GAP = 1e-9


class Solvers(Protocol):
    def offers(self, needs: Needs) -> bool: ...

    def create(self, needs: Needs) -> Solver: ...


class Branching(Solver):
    """It is no plugin of its own, and goes by the name of the solver that does its work."""

    classes = frozenset(CLASSES)
    gives_duals = False

    def __init__(self, solvers: Solvers, name: str) -> None:
        super().__init__()
        self._solvers = solvers
        self.__dict__["name"] = name

    def optimize(self, clock: Clock, start: Vector | None, gap: float) -> Solution:
        return _Tree(self.program, self._solvers, gap).solve(clock, start)

    def solve(
        self,
        clock: Clock | None = None,
        start: Vector | None = None,
        gap: float = REL_GAP / 10,
        checked: bool = True,
    ) -> Solution:
        """Each node's answer is checked by its own solver."""
        found = self.optimize(clock or Clock(), start, gap)
        return found if checked else without_bound(found)


@dataclass(order=True)
class _Node:
    bound: float
    order: int
    changes: tuple[tuple[int, float, float], ...] = field(compare=False)
    """Columns with their new bounds."""


class _Tree:
    """It dives until a node ends, and then goes on from the least bound."""

    def __init__(self, program: Program, solvers: Solvers, gap: float) -> None:
        self._rows, self._solvers, self._gap = SwitchedRows.of(program), solvers, gap
        integer = np.zeros(len(program.cost), dtype=bool)
        integer[self._rows.switch.indices] = True
        self._integer = integer if program.integer is None else integer | program.integer
        whole = replace(self._rows.whole, integer=self._integer)
        self._rows = replace(self._rows, whole=whole)
        self._true_rows = whole.as_spec().rows
        self._best: Vector | None = None
        self._value = self._closed = math.inf
        self._ending, self._order = Solution(Status.OPTIMAL), count(0, -1)
        self._has_guessed = False

    def solve(self, clock: Clock, start: Vector | None) -> Solution:
        self._offer(start)
        waiting: list[_Node] = []
        node: _Node | None = _Node(-math.inf, 0, ())
        while node is not None:
            children = [] if self._prunes(node.bound) else self._expand(node, clock)
            if self._ending.status is Status.UNBOUNDED:
                return self._ending
            for child in children[1:]:
                heapq.heappush(waiting, child)
            node = children[0] if children else heapq.heappop(waiting) if waiting else None
            if node is not None and clock.expired and not self._prunes(node.bound):
                self._closed = min(self._closed, node.bound, *(other.bound for other in waiting))
                self._ending, node = Solution(Status.STOPPED), None
        ending, bound = self._ending, min(self._closed, self._value)
        if self._best is not None:
            status = Status.INACCURATE if ending.status is Status.FAILED else ending.status
            return Solution(status, self._best, self._value, bound, message=ending.message)
        if ending.status is Status.OPTIMAL:
            return Solution(Status.INFEASIBLE)
        return Solution(ending.status, bound=bound, message=ending.message)

    def _prunes(self, bound: float) -> bool:
        if self._best is None or self._value - bound > self._gap * abs(self._value) + _ABSOLUTE_GAP:
            return False
        self._closed = min(self._closed, bound)
        return True

    def _expand(self, node: _Node, clock: Clock) -> list[_Node]:
        lower, upper = self._rows.whole.lower.copy(), self._rows.whole.upper.copy()
        for j, low, high in node.changes:
            lower[j], upper[j] = low, high
        rows, value = self._rows.within(lower, upper), self._value
        big_m = rows.usable(rows.big_m(cutoff=value, any_optimum=True))
        is_open = np.isinf(big_m)
        program = rows.written(big_m, indicators=True)[0]
        if program.indicators and not self._solvers.offers(program.needs):
            program = rows.written(big_m)[0]
        else:
            is_open &= rows.is_curved
        found = self._run(program, clock, may_be_unbounded=not is_open.any())
        bound = max(node.bound, found.bound)
        if found.status is Status.INFEASIBLE or self._prunes(bound):
            return []
        if is_open.any() and found.status is Status.OPTIMAL and not self._holds(found.x):
            found = replace(found, x=self._switched_off(rows, program, is_open, found.x, clock))
            if self._prunes(bound):
                return []
        if is_open.any() and not self._has_guessed and self._solvers.offers(program.needs):
            self._guess(rows, big_m, found.x, clock)
            if self._value < value:
                return [replace(node, bound=bound)]
        column = None
        if found.status is Status.UNBOUNDED and is_open.any():
            column = _free_binary(rows, int(np.argmax(is_open)))
        elif found.x is not None and found.status is not Status.STOPPED:
            column = self._to_branch_on(rows, found.x)
        if column is None:
            self._close(found, bound)
            return []
        at = lower[column] if found.x is None else found.x[column]
        below = float(np.clip(math.floor(at), lower[column], upper[column] - 1))
        halves = [(column, lower[column], below), (column, below + 1, upper[column])]
        halves.sort(key=lambda half: not half[1] <= round(at) <= half[2])
        return [_Node(bound, next(self._order), (*node.changes, half)) for half in halves]

    def _close(self, found: Solution, bound: float) -> None:
        """A node with nothing to branch on. Unless it is solved, neither is the whole."""
        self._closed = min(self._closed, bound)
        is_solved = found.status is Status.OPTIMAL and self._holds(found.x)
        if not is_solved and self._ending.status is Status.OPTIMAL:
            status = Status.STOPPED if found.status is Status.STOPPED else Status.FAILED
            self._ending = Solution(status, message=found.message or "its point breaks a row")

    def _switched_off(
        self, rows: SwitchedRows, program: Program, is_open: Mask, x: Vector | None, clock: Clock
    ) -> Vector | None:
        """`x`, with as many broken sides switched off as costs nothing.

        The node's solver never saw the open sides, so it set their binaries blindly.
        """
        if x is None or program.curves or len(program.cost) > len(x):
            return x
        choosing = rows.switching_off(program, is_open, x)
        if not self._solvers.offers(choosing.needs):
            return x
        solver = self._solvers.create(choosing.needs)
        solver.load(choosing)
        other = solver.solve(clock, checked=False).x
        if other is None or program.value(other) > program.value(x) + _ABSOLUTE_GAP:
            return x
        self._offer(other)
        return other

    def _guess(self, rows: SwitchedRows, big_m: Vector, x: Vector | None, clock: Clock) -> None:
        """Any M leaves only true points, so what this finds is feasible, and proves nothing."""
        self._has_guessed, whole, true = True, rows.whole, self._true_rows
        numbers = [whole.lower, whole.upper, true.lower, true.upper]
        sizes = np.abs(np.concatenate(numbers if x is None else [*numbers, x]))
        guess = np.minimum(
            _GUESS * sizes[np.isfinite(sizes)].max(initial=1.0) * rows.sizes, rows.largest_m
        )
        program = rows.written(np.where(np.isinf(big_m), guess, big_m))[0]
        if self._solvers.offers(program.needs):
            self._run(program, clock.share(_GUESS_SHARE), may_be_unbounded=True)

    def _run(self, program: Program, clock: Clock, may_be_unbounded: bool) -> Solution:
        """`may_be_unbounded` says that a ray of `program` is one of the true problem."""
        if not self._solvers.offers(program.needs):
            program = replace(program, integer=None)
        solver, n = self._solvers.create(program.needs), len(self._integer)
        solver.load(with_rows_scaled_up(program))
        clock.charge(work.SWITCHED_NODE(program.matrix.nnz))
        start = self._best if program.has_integers and len(program.cost) == n else None
        found = solver.solve(clock, start, self._gap)
        found = replace(found, x=None if found.x is None else found.x[:n])
        self._offer(found.x)
        if found.status is Status.UNBOUNDED and may_be_unbounded and self._holds(found.x):
            self._ending = Solution(Status.UNBOUNDED, found.x, -math.inf)
        return found

    def _offer(self, x: Vector | None) -> None:
        if (
            x is not None
            and self._holds(x)
            and self._rows.whole.value(self._whole(x)) < self._value
        ):
            self._best = self._whole(x)
            self._value = self._rows.whole.value(self._best)

    def _whole(self, x: Vector) -> Vector:
        return np.where(self._integer, np.round(x), x)

    def _holds(self, x: Vector | None) -> bool:
        if x is None or np.abs(x - self._whole(x)).max(initial=0.0) > _SLACK:
            return False
        whole, x = self._rows.whole, self._whole(x)
        return not (self._excess(x).any() or _beyond(x, whole.lower, whole.upper).any())

    def _excess(self, x: Vector) -> Vector:
        """Of each row that applies at the whole point `x`."""
        rows, true = self._rows, self._true_rows
        excess = _beyond(np.nan_to_num(true.values(x), nan=HUGE), true.lower, true.upper)
        excess[rows.row[rows.constant + rows.switch @ x > ON]] = 0.0
        return excess

    def _to_branch_on(self, rows: SwitchedRows, x: Vector) -> int | None:
        """The most fractional integer, or else a binary of the side that is broken most."""
        is_free: Mask = rows.whole.lower < rows.whole.upper
        error = np.abs(x - self._whole(x)) * is_free
        if error.max(initial=0.0) > _SLACK:
            return int(error.argmax())
        excess = self._excess(self._whole(x))
        by_side = excess[rows.row] * ~rows.decided()[0] / rows.sizes
        if by_side.any():
            return _free_binary(rows, int(by_side.argmax()))
        blame = (excess @ abs(rows.whole.matrix)) * error
        return int(blame.argmax()) if blame.any() else None


def _free_binary(rows: SwitchedRows, side: int) -> int:
    binaries = rows.switch[[side]].indices
    return int(binaries[np.argmax(rows.whole.lower[binaries] < rows.whole.upper[binaries])])


def _beyond(values: Vector, lower: Vector, upper: Vector) -> Vector:
    """How far each value is outside its ends, or 0 if the recount would forgive that."""
    excess = np.maximum(lower - values, values - upper)
    return np.where(excess > _SLACK * np.maximum(1.0, np.abs(values)), excess, 0.0)
