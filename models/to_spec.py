"""The way back: the problem behind an instance of a formulation, as a Spec."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from cmp_pyomo.core.assemble import assemble
from cmp_pyomo.core.labels import Label, Labels, unique
from cmp_pyomo.core.source import Reading
from cmp_pyomo.core.spec import HARD, Conditions, FamilySpec, Spec
from cmp_pyomo.frontends.pyomo_reader import Labeller, read_model


def spec_of(instance: Any, block: Any) -> Spec:
    """Every active row of `instance` is hard, and each side of the frame is a soft row.

    The formulation's own variables stay, because a row of the user's may speak of them.
    """
    reading, side_ids = _read_with_sides(instance, block)
    spec = assemble(reading, ())
    row_of = {key: i for i, key in enumerate(reading.row_ids.tolist())}
    number = {c: k for k, c in enumerate(block.CONDITIONS)}
    of_row, labels = np.full(len(spec.rows), HARD), list(spec.rows.labels.items)
    keys: list[Any] = list(block.CONDITIONS)
    label = _user_labels(instance)
    for j, key in zip(block.SIDES, side_ids, strict=True):
        c, name = block.condition[j], str(block.row[j])
        of_row[row_of[key]], labels[row_of[key]] = number[c], label.get(name, Label(name))
        if str(c) == name:
            keys[number[c]] = None
    families, conditions = _conditions(block, of_row, keys)
    own = {id(block.x[v]): str(v) for v in block.VARIABLES}
    pairs = zip(reading.objects, spec.variables.labels.names(), strict=True)
    names = unique([own.get(id(variable), name) for variable, name in pairs])
    return replace(
        spec,
        variables=replace(spec.variables, labels=Labels.named(names)),
        rows=replace(spec.rows, labels=Labels(labels)),
        conditions=conditions,
        families=families,
    )


def _read_with_sides(instance: Any, block: Any) -> tuple[Reading, list[int]]:
    """The instance with f0 as its objective, and with a row for each side. It is left as it was."""
    extra = pyo.Block(concrete=True)
    instance.add_component(unique_component_name(instance, "cmp_sides"), extra)
    block.objective.deactivate()
    try:
        extra.objective = pyo.Objective(expr=block.f0, sense=block.objective.sense)
        extra.rows = pyo.ConstraintList()
        # Written so that the row's value and limit come out with the user's own signs.
        sides = [
            extra.rows.add(block.t[j] <= 0 if block.side[j] == "upper" else -block.t[j] >= 0)
            for j in block.SIDES
        ]
        return read_model(instance), [id(side) for side in sides]
    finally:
        block.objective.activate()
        instance.del_component(extra)


def _user_labels(instance: Any) -> dict[str, Label]:
    label = Labeller(instance)
    found = map(label, instance.component_data_objects((pyo.Constraint, pyo.Var)))
    return {each.name: each for each in found}


def _conditions(
    block: Any, of_row: Any, keys: list[Any]
) -> tuple[tuple[FamilySpec, ...], Conditions]:
    penalty, weight, cap = (
        np.array([pyo.value(table[c]) for c in block.CONDITIONS], dtype=float)
        for table in (block.penalty, block.weight, block.max_excess)
    )
    names: dict[str, int] = {}
    owner = [names.setdefault(str(block.family[c]), len(names)) for c in block.CONDITIONS]
    family, families = np.array(owner, dtype=np.int64), []
    for name, k in names.items():
        own = penalty[family == k]
        if (own != own[0]).any():  # A family has one penalty, so the weights take these over.
            weight[family == k] *= own
            own = np.ones(1)
        families.append(FamilySpec(name, float(own[0])))
    # A condition with no finite end has no side, and nothing to count.
    used, number = np.unique(of_row[of_row != HARD], return_inverse=True)
    of_row[of_row != HARD] = number
    parts = family[used], weight[used], cap[used], [keys[c] for c in used]
    return tuple(families), Conditions(of_row, *parts)
