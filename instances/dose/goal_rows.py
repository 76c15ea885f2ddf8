"""Goals as parts of a Spec: budgets by volume, and hard rows."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Vector, selector, widen
from cmp_pyomo.core.collector import collector_paused
from cmp_pyomo.core.constants import BUDGET_SLACK
from cmp_pyomo.core.derived import with_hard_rows, with_variables
from cmp_pyomo.core.labels import Label, Labels
from cmp_pyomo.core.spec import Conditions, FamilySpec, Rows, Spec
from cmp_pyomo.instances.dose.case import DoseCase
from cmp_pyomo.instances.dose.goals import Goal
from cmp_pyomo.kernels.interior.shape import suits_condensed

_PRECEDENCE = 1e3
"""Missing a goal altogether costs this many times the target error of no dose at all. The target
error stays in the objective so that the problem is still a tall quadratic one."""
_TALL_PRECEDENCE = 1.0
"""The same on a tall case, where the smoothed descent cannot carry larger forces. A plan that is
of any use has a hundredth of that error."""
_LOW_DOSE = 5.0
"""In Gy. A lower limit would put a price on each Gy that only slows the search."""


@collector_paused()
def voxel_labels(component: str, rows: Indices) -> Labels:
    return Labels([Label(component, (row,), (row,)) for row in rows.tolist()])


def with_goals(spec: Spec, case: DoseCase, goals: Iterable[Goal]) -> Spec:
    for place, goal in enumerate(goals):
        spec = with_goal(spec, case, goal, place)
    return spec


def with_goal(spec: Spec, case: DoseCase, goal: Goal, place: int) -> Spec:
    return _with_rows(spec, case, goal, _rows(spec, case, goal, place))


def is_priced(spec: Spec) -> bool:
    return any(family.penalty or family.priority is not None for family in spec.families)


def unpriced(spec: Spec) -> Spec:
    """`spec` with only its budgets left to hold the conditions."""
    free = tuple(replace(family, penalty=0.0, priority=None) for family in spec.families)
    return replace(spec, families=free)


def with_least_miss(spec: Spec, case: DoseCase, goal: Goal, place: int) -> Spec:
    """`spec`, whose aim becomes to miss `goal` by as little as can be, in the goal's own unit.

    A volume is a priced count. A dose is a further variable, the last, which moves the rows.
    """
    precedence = _TALL_PRECEDENCE if suits_condensed(spec) else _PRECEDENCE
    stake = precedence * max(1.0, spec.objective.value(np.zeros(len(spec.variables))))
    spec = unpriced(spec)
    if goal.kind == "V":
        family = FamilySpec(goal.text, penalty=stake / goal.whole)
        volumes = case.row_weight[case.rows(goal.structure)]
        return _with_family(spec, _rows(spec, case, goal, place), family, volumes)
    n = len(spec.variables)
    spec = with_variables(spec, "miss", np.zeros(1), np.full(1, np.inf))
    linear = np.append(spec.objective.linear[:n], stake / max(_LOW_DOSE, goal.dose))
    spec = spec.with_objective(replace(spec.objective, linear=linear))
    rows = _rows(spec, case, goal, place)
    moved = rows.matrix - goal.sign * selector(np.full(len(rows), n), n + 1)
    return _with_rows(spec, case, goal, replace(rows, matrix=moved))


def _rows(spec: Spec, case: DoseCase, goal: Goal, place: int) -> Rows:
    voxels, name = case.rows(goal.structure), f"goal{place + 1}"
    matrix, labels = case.influence(voxels), voxel_labels(name, voxels)
    if goal.kind == "mean":
        matrix = sp.csr_array([matrix.T @ case.row_weight[voxels] / goal.whole])
        labels = Labels.named([name])
    limit, absent = np.full(len(labels), goal.row_limit), np.full(len(labels), np.inf)
    ends = (-absent, limit) if goal.sign > 0 else (limit, absent)
    return Rows(widen(matrix, len(spec.variables)), *ends, labels)


def _with_rows(spec: Spec, case: DoseCase, goal: Goal, rows: Rows) -> Spec:
    volumes = case.row_weight[case.rows(goal.structure)]
    if goal.allowance >= goal.whole:
        return spec
    if goal.allowance < volumes.min() * (1 - BUDGET_SLACK):
        return with_hard_rows(spec, rows)
    return _with_family(spec, rows, FamilySpec(goal.text, budget=goal.allowance), volumes)


def _with_family(spec: Spec, rows: Rows, family: FamilySpec, weight: Vector) -> Spec:
    old, count = spec.conditions, len(rows)
    conditions = Conditions(
        np.concatenate([old.of_row, len(old) + np.arange(count)]),
        np.concatenate([old.family, np.full(count, len(spec.families))]),
        np.concatenate([old.weight, weight]),
        np.concatenate([old.cap, np.full(count, np.inf)]),
        [*old.keys, *[None] * count],
    )
    families = (*spec.families, family)
    return replace(spec, rows=spec.rows + rows, conditions=conditions, families=families)
