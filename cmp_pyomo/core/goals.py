"""The goals of a problem in their order, and the single-goal stages that methods solve."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cmp_pyomo.core.arrays import Indices, Mask, Vector
from cmp_pyomo.core.constants import BUDGET_SLACK, TIE
from cmp_pyomo.core.scaling import condition_sizes, objective_unit, row_sizes
from cmp_pyomo.core.spec import Spec

OBJECTIVE = "objective"
"""The name of the last goal: the base objective with the priced counts."""
EXCESS = "excess"
"""The name of the goal that a repair puts between the counts and the objective."""
_OVERSHOOT = 1e-4
"""A MIP solver's bound can pass a whole number by this much, through its own tolerances."""


@dataclass(frozen=True, eq=False)
class Budget:
    """weight @ violated <= limit. Only the conditions that draw on it are stored."""

    name: str
    members: Indices
    amounts: Vector
    """The weight of each member, which is positive."""
    size: int
    """How many conditions there are in all."""
    limit: float

    @classmethod
    def of(cls, name: str, weight: Vector, limit: float) -> "Budget":
        members = np.flatnonzero(weight)
        return cls(name, members, weight[members], len(weight), limit)

    @cached_property
    def weight(self) -> Vector:
        """Over all conditions."""
        weight = np.zeros(self.size)
        weight[self.members] = self.amounts
        return weight

    @cached_property
    def room(self) -> float:
        """The most weight that may be violated, rounding forgiven."""
        room = self.limit + BUDGET_SLACK * max(1.0, self.limit)
        whole = (self.amounts == np.round(self.amounts)).all()
        return float(np.floor(room)) if whole else room

    def holds(self, violated: Mask) -> bool:
        return bool(self.amounts @ violated[self.members] <= self.room)


class Draws:
    """Several budgets at once, at a cost that grows with their members alone."""

    def __init__(self, budgets: Sequence[Budget]) -> None:
        self.members = np.concatenate([np.zeros(0, dtype=np.int64), *(b.members for b in budgets)])
        self._amounts = np.concatenate([np.zeros(0), *(b.amounts for b in budgets)])
        self._owner = np.repeat(np.arange(len(budgets)), [len(b.members) for b in budgets])
        self._room = np.array([budget.room for budget in budgets])

    def left(self, dropped: Mask) -> Vector:
        """The room that remains in each budget. It is negative where one is overspent."""
        spent = np.bincount(self._owner, self._amounts * dropped[self.members], len(self._room))
        return np.asarray(self._room - spent)

    def too_heavy(self, dropped: Mask) -> Indices:
        """The conditions that weigh more than some budget has left."""
        left = self.left(dropped)
        if (left < 0).any():
            return np.arange(len(dropped))
        return self.members[self._amounts > left[self._owner]]


@dataclass(frozen=True, eq=False)
class Goal:
    """price @ violated, plus the base objective if this is the last goal."""

    name: str
    price: Vector

    @property
    def is_ranked(self) -> bool:
        return self.name != OBJECTIVE


@dataclass(frozen=True, eq=False)
class Stage:
    """Minimise spec.objective + price @ violated within the budgets.

    For a ranked goal the Spec has no objective. The goals before it have become budgets.
    """

    position: int
    spec: Spec
    price: Vector
    budgets: tuple[Budget, ...]

    @cached_property
    def counts_only(self) -> bool:
        return self.spec.objective.is_constant

    @cached_property
    def budgeted(self) -> Mask:
        """The conditions that draw on a budget."""
        budgeted = self.nothing
        budgeted[self._draws.members] = True
        return budgeted

    @cached_property
    def free(self) -> Mask:
        """The conditions that cost nothing to drop."""
        return np.asarray((self.price == 0) & ~self.budgeted)

    @property
    def nothing(self) -> Mask:
        """A new mask with no condition in it."""
        return np.zeros(len(self.price), dtype=bool)

    @cached_property
    def droppable(self) -> Mask:
        """The conditions that no budget forbids from the outset."""
        return self.affordable(self.nothing)

    @cached_property
    def open(self) -> Mask:
        """The conditions about which there is something to decide."""
        return self.droppable & ~self.free

    @cached_property
    def sizes(self) -> Vector:
        """Each condition's largest coefficient."""
        return condition_sizes(self.spec, row_sizes(self.spec.rows))

    @cached_property
    def unit(self) -> float:
        """The size of the goal's coefficients if that is below 1, for absolute tolerances."""
        own = 0.0 if self.counts_only else objective_unit(self.spec.objective)
        return min(1.0, max(own, float(self.price.max(initial=0.0)))) or 1.0

    @cached_property
    def grain(self) -> float:
        """A number that divides every difference between two values of the goal, or 0."""
        prices = self.price[self.price > 0]
        if not self.counts_only or not len(prices):
            return 0.0
        for unit in (prices.min(), 1.0):
            if np.allclose(prices / unit, np.round(prices / unit), rtol=0, atol=BUDGET_SLACK):
                return float(unit) if unit <= prices.min() else 0.0
        return 0.0

    @cached_property
    def _draws(self) -> Draws:
        return Draws(self.budgets)

    def within_budgets(self, dropped: Mask) -> bool:
        return not self.budgets or bool((self._draws.left(dropped) >= 0).all())

    def affordable(self, dropped: Mask) -> Mask:
        """The kept conditions of which any one could still be dropped."""
        affordable = ~dropped
        if self.budgets:
            affordable[self._draws.too_heavy(dropped)] = False
        return affordable

    def rounded_up(self, bound: float) -> float:
        """`bound`, raised to the next value that the goal can take."""
        if not self.grain or not np.isfinite(bound):
            return bound
        constant = self.spec.objective.constant
        return constant + self.grain * float(np.ceil((bound - constant) / self.grain - _OVERSHOOT))


def goals_of(spec: Spec) -> tuple[Goal, ...]:
    """The ranked counts, larger priorities first, and then the objective."""
    priorities = sorted({f.priority for f in spec.families if f.priority is not None}, reverse=True)
    ranked = [
        Goal(f"priority {p:g}", _spread(spec, [f.priority == p for f in spec.families]))
        for p in priorities
    ]
    return (*ranked, Goal(OBJECTIVE, _spread(spec, [f.penalty or 0.0 for f in spec.families])))


def budgets_of(spec: Spec) -> tuple[Budget, ...]:
    """The budgets that the user set."""
    conditions = spec.conditions
    drawing = np.flatnonzero(conditions.weight)
    drawing = drawing[np.argsort(conditions.family[drawing], kind="stable")]
    starts = np.searchsorted(conditions.family[drawing], np.arange(1, len(spec.families)))
    return tuple(
        Budget(family.name, members, conditions.weight[members], len(conditions), family.budget)
        for family, members in zip(spec.families, np.split(drawing, starts), strict=False)
        if family.budget is not None
    )


def stage_of(spec: Spec, position: int, reached: Sequence[float]) -> Stage:
    """The stage of goal number `position`, given the values `reached` on the goals before it."""
    goals = goals_of(spec)
    earlier = [
        Budget.of(g.name, g.price, v) for g, v in zip(goals[:position], reached, strict=False)
    ]
    goal = goals[position]
    own = spec.without_objective() if goal.is_ranked else spec
    return Stage(position, own, goal.price, (*budgets_of(spec), *earlier))


def _spread(spec: Spec, by_family: Sequence[float]) -> Vector:
    conditions = spec.conditions
    return np.asarray(np.array(by_family, dtype=float)[conditions.family] * conditions.weight)


def is_better(new: Sequence[float], old: Sequence[float], rounding: float = 0.0) -> bool:
    """Whether the values `new` come first, goal by goal, by more than a tie and `rounding`."""
    for mine, theirs in zip(new, old, strict=False):
        if abs(mine - theirs) > max(TIE * abs(mine), TIE * abs(theirs), rounding):
            return mine < theirs
    return False
