"""A Spec's logic read back as minimums, where all of it says "zero, or at least so large"."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from cmp_pyomo.core.arrays import Indices, Mask, Vector
from cmp_pyomo.core.spec import HARD, Spec
from cmp_pyomo.core.switches import ON, Switch

Interval = tuple[float, float]


@dataclass(frozen=True, eq=False)
class SemiContinuous:
    """The arrays are over the user's variables, which come before the hidden binaries."""

    lower: Vector
    upper: Vector
    minimum: Vector
    rows: Mask
    """The rows that these stand for."""
    column: Indices
    sign: Vector
    """Each hidden binary is 1 where the variable in its `column` has this `sign`."""

    @classmethod
    def of(cls, spec: Spec) -> "SemiContinuous | None":
        """None if the Spec has any other logic, or a curved row."""
        n, hidden, rows = len(spec.shown), spec.logic.hidden, spec.rows
        if hidden and hidden.start != n:
            return None
        lower, upper = spec.variables.lower[:n].copy(), spec.variables.upper[:n].copy()
        minimum, column, sign = np.zeros(n), np.full(len(hidden), -1), np.zeros(len(hidden))
        by_binary: dict[int, list[int]] = defaultdict(list)
        for row, curve in rows.curves.items():
            if not _limits_one_variable(spec, row, curve):
                return None
            by_binary[int(curve.columns[-1])].append(row)
        is_used, seen = np.zeros(len(rows), dtype=bool), set[int]()
        for binaries in spec.logic.choices:
            own = [row for y in binaries.tolist() for row in by_binary[y]]
            variables = {int(rows.curves[row].columns[0]) for row in own}
            if len(variables) != 1 or (j := variables.pop()) in seen:
                return None
            seen.add(j)
            options = _options(spec, binaries, own, (lower[j], upper[j]))
            found = _as_minimum(options)
            if found is None:
                return None
            (lower[j], upper[j], minimum[j]), is_used[own] = found, True
            column[binaries - n] = j
            sign[binaries - n] = [_sign(option) for option in options[: len(binaries)]]
        # All that is left on the binaries must be the rows that say "exactly one".
        linking = np.diff(rows.matrix[:, n:].indptr) > 0
        several = sum(len(binaries) > 1 for binaries in spec.logic.choices)
        if is_used.sum() < len(rows.curves) or linking.sum() != several or (column < 0).any():
            return None
        return cls(lower, upper, minimum, is_used | linking, column, sign)

    def whole(self, x: Vector) -> Vector:
        """The user's variables `x`, followed by the binaries that suit them."""
        return np.concatenate([x, np.sign(x[self.column]) == self.sign])


def _limits_one_variable(spec: Spec, row: int, curve: object) -> bool:
    return (
        isinstance(curve, Switch)
        and curve.inner is None
        and spec.conditions.of_row[row] == HARD
        and curve.slopes.tolist() == [1.0, 0.0]
        and curve.columns[0] < len(spec.shown) <= curve.columns[1]
        and curve.binaries.tolist() == [curve.columns[1]]
    )


def _options(spec: Spec, binaries: Indices, rows: list[int], bounds: Interval) -> list[Interval]:
    """The variable's range where each binary is the one that is 1; then, for a lone one, 0."""
    options = []
    for chosen in [*binaries.tolist(), *[-1] * (len(binaries) == 1)]:
        low, high = bounds
        for row in rows:
            switch = spec.rows.curves[row]
            assert isinstance(switch, Switch)
            if switch.constant + switch.signs[0] * (switch.binaries[0] == chosen) < ON:
                low, high = max(low, spec.rows.lower[row]), min(high, spec.rows.upper[row])
        options.append((low, high))
    return options


def _sign(option: Interval) -> float:
    """NaN for an empty range, which no variable is in."""
    return np.nan if option[0] > option[1] else float(option[0] > 0) - float(option[1] < 0)


def _as_minimum(options: list[Interval]) -> tuple[float, float, float] | None:
    """The bounds and the minimum, if the ranges are zero and one to either side of it."""
    real = [(low, high) for low, high in options if low <= high]
    if len(real) == 1 and _sign(real[0]):
        return *real[0], 0.0
    signs = [_sign(option) for option in real]
    sizes = {min(abs(low), abs(high)) for low, high in real if low or high}
    if (0.0, 0.0) not in real or len(set(signs)) < len(signs) or len(sizes) > 1 or 0 in sizes:
        return None
    return min(low for low, _ in real), max(high for _, high in real), max(sizes, default=0.0)
