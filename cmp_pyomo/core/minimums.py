"""`sparsify`'s minimum, as logic: x = 0, or x >= minimum, or x <= −minimum. It is always hard."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cmp_pyomo.core.arrays import selector
from cmp_pyomo.core.families import Resolved
from cmp_pyomo.core.labels import Label, Labels
from cmp_pyomo.core.logic import Alternatives
from cmp_pyomo.core.lowering import NO_MEMBER
from cmp_pyomo.core.source import Reading
from cmp_pyomo.core.spec import Rows


def with_minimums(reading: Reading, families: Sequence[Resolved]) -> Reading:
    """The Reading, with alternatives for each variable whose bounds leave it room to be small."""
    minimums = {
        number: size
        for family in families
        if family.minimum is not None
        for number, size in zip(family.members.ids.tolist(), family.minimum.tolist(), strict=True)
        if size
    }
    if not minimums:
        return reading
    soft = {k for family in families if not family.spec.sparse for k in family.members.ids.tolist()}
    variables, first, logic = reading.variables, len(reading.rows), reading.logic
    alternatives, statements = list(logic.alternatives), dict(logic.statements)
    columns, ends, labels = list[int](), list[tuple[float, float]](), list[Label]()
    for j, number in enumerate(reading.column_ids.tolist()):
        if (size := minimums.get(number)) is None:
            continue
        lower, upper = variables.lower[j], variables.upper[j]
        if number in soft or j in logic.semi_continuous:  # Its bounds are not the last word.
            lower, upper = -np.inf, np.inf
        if lower >= size or upper <= -size:
            continue
        ranges = [(-np.inf, np.inf), (0.0, 0.0)]  # The first row only bears the name.
        ranges += [(size, np.inf)] if upper >= size or lower > -size else []
        ranges += [(-np.inf, -size)] if lower <= -size else []
        row, label = first + len(ends), variables.labels[j]
        alternatives.append(Alternatives(row, [[row + k] for k in range(1, len(ranges))]))
        statements[row] = f"{label.name} = 0 or abs({label.name}) >= {size:.8g}"
        columns += [j] * len(ranges)
        ends += ranges
        labels += [Label(f"minimum({label.name})", (), ())] * len(ranges)
    if not ends:
        return reading
    low, high = np.array(ends).T
    rows = Rows(selector(np.array(columns), len(variables)), low, high, Labels(labels))
    return replace(
        reading,
        rows=reading.rows + rows,
        row_ids=np.append(reading.row_ids, np.full(len(rows), NO_MEMBER)),
        logic=replace(logic, alternatives=alternatives, statements=statements),
    )
