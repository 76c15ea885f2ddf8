"""The frame over a Spec: on a model built from it, or on a copy of the user's own."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import PyomoException
from pyomo.common.modeling import unique_component_name
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from cmp_pyomo.core.arrays import Matrix, Vector, finite_or_none
from cmp_pyomo.core.derived import with_smooth_objective
from cmp_pyomo.core.goals import Budget, Stage, goals_of
from cmp_pyomo.core.labels import unique
from cmp_pyomo.core.source import Reading
from cmp_pyomo.core.spec import Objective, Spec
from cmp_pyomo.core.terms import Smooth
from cmp_pyomo.frontends.pyomo_members import softened_with
from cmp_pyomo.frontends.pyomo_reader import active_constraints, read_model


@dataclass(frozen=True)
class Keys:
    """The members of the frame's Sets, in the Spec's order."""

    variables: Sequence[Any]
    conditions: Sequence[Any]
    sides: Sequence[Any]
    rows: Sequence[Any]

    @classmethod
    def by_position(cls, spec: Spec) -> "Keys":
        parts = spec.variables, spec.conditions, spec.sides, spec.rows
        return cls(*(range(len(part)) for part in parts))

    @classmethod
    def by_name(cls, spec: Spec) -> "Keys":
        rows = unique(spec.rows.labels.names())
        return cls(
            unique(spec.variables.labels.names()),
            unique([spec.condition_name(c) for c in range(len(spec.conditions))]),
            [f"{rows[i]}.{end}" for i, end in zip(spec.sides.row, _ends(spec), strict=True)],
            rows,
        )


def _ends(spec: Spec) -> list[str]:
    return ["upper" if sign > 0 else "lower" for sign in spec.sides.sign]


def penalties(stage: Stage) -> Vector:
    """Each condition's price for a unit of weight."""
    weight = stage.spec.conditions.weight
    return np.asarray(stage.price / np.where(weight > 0, weight, 1.0))


def named_budgets(stage: Stage) -> dict[str, Budget]:
    return dict(zip(unique([budget.name for budget in stage.budgets]), stage.budgets, strict=True))


def hard_model(spec: Spec, keys: Keys | None = None) -> Any:
    """A model with the variables `x`, the rows `hard` and the expression `f0` of a smooth Spec."""
    keys = keys or Keys.by_position(spec)
    model, variables, rows = pyo.ConcreteModel(), spec.variables, spec.rows
    model.VARIABLES = pyo.Set(initialize=keys.variables, dimen=1)
    model.x = pyo.Var(model.VARIABLES)
    x = list(model.x.values())
    for j, variable in enumerate(x):
        variable.domain = pyo.Integers if variables.integer[j] else pyo.Reals
        variable.bounds = finite_or_none(variables.lower[j]), finite_or_none(variables.upper[j])
    model.hard = pyo.Constraint(pyo.Any)
    for i in spec.hard_rows.tolist():
        lower, upper = finite_or_none(rows.lower[i]), finite_or_none(rows.upper[i])
        body = _row(rows.matrix, i, x, rows.curves.get(i))
        if lower is not None or upper is not None:
            model.hard[keys.rows[i]] = body == lower if lower == upper else (lower, body, upper)
    model.f0 = pyo.Expression(expr=_base_objective(spec.objective, x))
    return model


def framed_model(stage: Stage) -> Any:
    """A new model that is its own frame. Auxiliary variables follow the Spec's own in `x`."""
    spec = with_smooth_objective(stage.spec)
    keys = Keys.by_position(spec)
    model = hard_model(spec, keys)
    _add_conditions(model, stage, keys, list(model.x.values()), {})
    return model


def named_model(stage: Stage) -> Any:
    """A new model that is indexed by the user's names, with the frame on its block `cmp`."""
    spec = with_smooth_objective(stage.spec)
    keys = Keys.by_name(spec)
    model = hard_model(spec, keys)
    _add_block(model, stage, keys, list(model.x.values()), model.f0, {})
    return model


@contextmanager
def frame_in_place(model: Any, reading: Reading, stage: Stage) -> Iterator[Any]:
    """The frame, on a new block of `model`, which `reading` is of.

    If the body succeeds, the soft constraints and the objective are deactivated and soft bounds
    are lifted. If it fails, the model is as it was.
    """
    spec, x = stage.spec, list(reading.objects)
    by_id = defaultdict(list)
    for constraint in active_constraints(model):
        by_id[id(softened_with(constraint))].append(constraint)
    owners = reading.row_ids.tolist()
    whole, rows = (spec.holdout.whole, spec.holdout.rows) if spec.holdout else (spec, None)
    soft = {i: by_id[owners[i]] for i in whole.soft_rows.tolist() if i < len(owners)}
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    # The user's own expressions keep mutable Params and fixed variables alive.
    rows_of = Counter(owners)
    own = {i: found[0] for i, found in soft.items() if rows_of[owners[i]] == 1}
    if rows is not None:
        own = {new: own[old] for new, old in enumerate(rows.tolist()) if old in own}
    ranked = goals_of(spec)[stage.position].is_ranked
    f0 = 0.0 if ranked or not objectives else objectives[0].expr
    block = _add_block(model, stage, Keys.by_name(spec), x, f0, own)
    try:
        yield block
    except BaseException:
        model.del_component(block)
        raise
    for component in chain(*soft.values(), objectives):
        component.deactivate()
    before, after = reading.variables, spec.variables
    for j in np.flatnonzero((before.lower > after.lower) | (before.upper < after.upper)):
        if not reading.binary[j]:  # Clearing `lb` alone leaves the 0 of NonNegativeReals.
            x[j].domain = pyo.Integers if after.integer[j] else pyo.Reals
        x[j].bounds = finite_or_none(after.lower[j]), finite_or_none(after.upper[j])


def _add_block(
    model: Any, stage: Stage, keys: Keys, x: Sequence[Any], f0: Any, own: Mapping[int, Any]
) -> Any:
    spec, block = stage.spec, pyo.Block(concrete=True)
    model.add_component(unique_component_name(model, "cmp"), block)
    block.VARIABLES = pyo.Set(initialize=keys.variables, dimen=1)
    # Not a Reference: Pyomo's .mps writer fails on a variable that it meets twice.
    block.x = dict(zip(keys.variables, x, strict=True))
    block.f0 = pyo.Expression(expr=f0)
    _add_conditions(block, stage, keys, x, own)
    origins = (
        ("row", block.SIDES, [spec.rows.labels[i].name for i in spec.sides.row]),
        ("side", block.SIDES, _ends(spec)),
        ("family", block.CONDITIONS, [spec.families[k].name for k in spec.conditions.family]),
    )
    for name, index, values in origins:
        table = dict(zip(index, values, strict=True))
        block.add_component(name, pyo.Param(index, initialize=table, within=pyo.Any))
    return block


def copy_of(model: Any, reading: Reading) -> tuple[Any, Reading]:
    """A clone of the user's model, and the reading of it that matches `reading`."""
    memo: dict[Any, Any] = {}
    clone = model.clone(memo)
    return clone, read_model(clone, [memo.get(id(v), v) for v in reading.objects])


def _add_conditions(
    block: Any, stage: Stage, keys: Keys, x: Sequence[Any], own: Mapping[int, Any]
) -> None:
    """`own` has the user's constraint for the rows that are to be taken from one."""
    spec, sides = stage.spec, stage.spec.sides
    block.sense = pyo.Param(initialize=int(spec.objective.sign))
    block.CONDITIONS = pyo.Set(initialize=keys.conditions, dimen=1)
    tables = {
        "penalty": penalties(stage),
        "weight": spec.conditions.weight,
        "max_excess": spec.conditions.cap,
    }
    for name, values in tables.items():
        table = dict(zip(keys.conditions, values.tolist(), strict=True))
        block.add_component(name, pyo.Param(block.CONDITIONS, initialize=table, within=pyo.Any))

    block.SIDES = pyo.Set(initialize=keys.sides, dimen=1)
    owners = {j: keys.conditions[c] for j, c in zip(keys.sides, sides.condition, strict=True)}
    block.condition = pyo.Param(block.SIDES, initialize=owners, within=pyo.Any)
    slopes, t = sides.slopes(spec.rows.matrix), {}
    for k, j in enumerate(keys.sides):
        row, sign = int(sides.row[k]), float(sides.sign[k])
        if row in own:
            lower, body, upper = own[row].to_bounded_expression()
            t[j] = body - upper if sign > 0 else lower - body
        else:
            signed = spec.rows.curves[row].scaled(sign) if row in spec.rows.curves else None
            t[j] = _row(slopes, k, x, signed, -sign * float(sides.limit[k]))
    block.t = pyo.Expression(block.SIDES, initialize=t)

    budgets = named_budgets(stage)
    drawn = {
        (name, keys.conditions[c]): float(budget.weight[c])
        for name, budget in budgets.items()
        for c in np.flatnonzero(budget.weight).tolist()
    }
    block.BUDGETS = pyo.Set(initialize=list(budgets), dimen=1)
    block.budget_weight = pyo.Param(block.BUDGETS, block.CONDITIONS, initialize=drawn, default=0.0)
    block.budget_limit = pyo.Param(
        block.BUDGETS, initialize={k: b.room for k, b in budgets.items()}
    )


def _row(
    matrix: Matrix, row: int, x: Sequence[Any], curve: Smooth | None, constant: float = 0.0
) -> Any:
    span = slice(matrix.indptr[row], matrix.indptr[row + 1])
    entries = zip(matrix.data[span].tolist(), matrix.indices[span].tolist(), strict=True)
    terms = [MonomialTermExpression((a, x[j])) for a, j in entries]
    if not terms and not curve and len(x):
        terms = [MonomialTermExpression((0.0, x[0]))]  # Pyomo refuses a row with no variable.
    line = LinearExpression([constant, *terms] if constant else terms)
    return line + curve.build(x, pyo) if curve else line


def _base_objective(objective: Objective, x: Sequence[Any]) -> Any:
    """In the user's own sense."""
    own = objective if objective.sign > 0 else objective.scaled(-1.0)
    linear = pyo.quicksum(float(own.linear[j]) * x[j] for j in np.flatnonzero(own.linear).tolist())
    curved = (term.build(x, pyo) for term in own.terms if isinstance(term, Smooth))
    return sum(curved, linear + own.constant)


def curve_ranges(spec: Spec) -> dict[int, tuple[float, float]]:
    """Bounds on the curved part of each soft row, by interval arithmetic."""
    x = list(hard_model(spec.without_objective()).x.values())
    ranges = {}
    for row in set(spec.rows.curves) & set(spec.soft_rows.tolist()):
        try:
            low, high = compute_bounds_on_expr(spec.rows.curves[row].build(x, pyo))
        except (PyomoException, ValueError, ArithmeticError):
            low = high = None
        ranges[row] = -np.inf if low is None else low, np.inf if high is None else high
    return ranges
