"""How likely a repair is: by how much it misses each row, as a share of the row's own size.

A row's size is that of its limit or, where the limit is 0, of its largest coefficient. A datum's is
its value. But a datum that stands out from the rest of its Param is the likeliest to be mistyped,
so a change that brings it nearer to them counts for much less.
"""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.data import Data, with_constants
from cmp_pyomo.core.recount import Tally
from cmp_pyomo.core.scaling import row_sizes
from cmp_pyomo.core.spec import Spec

_LEAST_PEERS = 8
"""Among fewer members than this, only a lone negative one stands out."""
_LEAST_LINE = 3
"""An index value has an effect of its own only with so many members."""
_ORDINARY, _LEAST_FACTOR = 3.0, 2.0
"""An outlier is more than so many deviations, and more than this factor, from what is expected."""
_LEAST_DEVIATION, _DEVIATION_PER_MAD = 0.1, 1.4826
"""In logarithms. The second makes a median absolute deviation estimate a normal one."""
_BETTER = 0.6
"""Another Param predicts one if their ratio varies less than this share of the Param itself."""
_RARE_SIGN = 0.1
"""A sign stands out if at most this share of the members have it, or only one."""
_MOST_DISCOUNT = 1e3
_INDEX = re.compile(r"\[[^\]]*\]")

Index = tuple[tuple[object, ...], ...]
"""That of each member of a Param."""


@dataclass(frozen=True, eq=False)
class Misses:
    spec: Spec
    sizes: Vector
    """For each side of a soft row, the excess that counts as a miss of 1."""
    outliers: Mask
    """For each datum."""

    @classmethod
    def of(cls, spec: Spec) -> "Misses":
        data, sides, rows = Data.of(spec), spec.sides, spec.rows
        if len(data):
            rows = with_constants(spec, data.unchanged(np.zeros(len(spec.variables)))).rows
        limit = np.abs(np.where(sides.sign > 0, rows.upper[sides.row], rows.lower[sides.row]))
        fallback, pull = row_sizes(rows.switched_on()), np.zeros(len(rows))
        params, alike = _params(spec), defaultdict(list)
        for members, indices in params:
            alike[indices].append(data.was[members])
        for members, indices in params:
            values = data.was[members]
            if values.any():
                fallback[data.own_rows[members]] = np.median(np.abs(values[values != 0]))
            if len(members) >= _LEAST_PEERS:
                pull[data.own_rows[members]] = _pulls(values, indices, alike[indices])
            elif (values < 0).sum() == 1 < (values > 0).sum():
                pull[data.own_rows[members]] = _MOST_DISCOUNT * (values < 0)
        sizes = np.where(limit > 0, limit, fallback[sides.row])
        discount = np.maximum(1.0, sides.sign * pull[sides.row])
        return cls(spec, sizes * discount, pull[data.own_rows] != 0)

    def total(self, tally: Tally) -> float:
        """Over the rows that the point violates."""
        sides = self.spec.sides
        shares = np.maximum(np.nan_to_num(sides.values(tally.row_values), nan=np.inf), 0.0)
        return float((shares / self.sizes)[tally.row_violated[sides.row]].sum())

    def by_row(self) -> Vector:
        """The smaller size of each row's sides, which has no discount. Infinite for a hard row."""
        sizes = np.full(len(self.spec.rows), np.inf)
        np.minimum.at(sizes, self.spec.sides.row, self.sizes)
        return sizes


def _params(spec: Spec) -> list[tuple[list[int], Index]]:
    """The data of each Param, with their indices. One Param in many blocks is one Param."""
    labels = spec.variables.labels.take(Data.of(spec).columns.tolist()).items
    stems = {name: _INDEX.sub("", name) for name in {label.component for label in labels}}
    groups: dict[tuple[str, int], list[int]] = defaultdict(list)
    for k, label in enumerate(labels):
        groups[stems[label.component], len(label.full)].append(k)
    return [(own, tuple(labels[k].full for k in own)) for own in groups.values()]


def _pulls(values: Vector, indices: Index, params: list[Vector]) -> Vector:
    """The discount of each outlier, signed by the way back to its peers; 0 for the others.

    `params` are all that have the same indices.
    """
    pulls, signs = np.zeros(len(values)), np.sign(values)
    usual = 1.0 if signs.sum() >= 0 else -1.0
    alike = signs == usual
    if alike.sum() >= _LEAST_PEERS - 1:
        logs = np.log(np.abs(values[alike]))
        residuals = _residuals(logs, pd.DataFrame(indices)[alike])
        # A unit's least output, say, is better told from its greatest than from other units'.
        others = (p[alike] for p in params if p[alike].all() and not np.array_equal(p, values))
        ratios = [ratio - np.median(ratio) for ratio in (logs - np.log(abs(p)) for p in others)]
        if better := [r for r in ratios if _deviation(r) < _BETTER * _deviation(residuals)]:
            residuals = np.median(better, axis=0)
        deviation = _deviation(residuals)
        # How much rarer than an ordinary one such a residual is, if they are normal.
        rarity = ((residuals / deviation) ** 2 - _ORDINARY**2) / 2
        discount = np.exp(np.minimum(rarity, np.log(_MOST_DISCOUNT)))
        is_far = (rarity > 0) & (abs(residuals) > np.log(_LEAST_FACTOR))
        pulls[alike] = np.where(is_far, -usual * np.sign(residuals) * discount, 0.0)
        for odd in (signs == -usual, signs == 0):
            if odd.sum() <= max(1, _RARE_SIGN * alike.sum()):
                pulls[odd] = usual * _MOST_DISCOUNT
    return pulls


def _deviation(residuals: Vector) -> float:
    return max(_DEVIATION_PER_MAD * float(np.median(abs(residuals))), _LEAST_DEVIATION)


def _residuals(logs: Vector, indices: pd.DataFrame) -> Vector:
    """What is left once each index value has taken its effect (Tukey's median polish)."""
    left = pd.Series(logs - np.median(logs))
    codes = [pd.factorize(column)[0] + 1 for _, column in indices.items()]
    for code in codes * 2 if len(codes) > 1 else ():
        effect = left.groupby(code).transform("median")
        left -= np.where(np.bincount(code)[code] >= _LEAST_LINE, effect, 0.0)
    return np.asarray(left - left.median())
