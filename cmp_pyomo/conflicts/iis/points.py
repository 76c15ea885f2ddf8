"""The points that tests have found, each with the members that arithmetic says it breaks.

A point that breaks just one member of a conflict is that member's witness: it shows that the
others can hold. Any point also answers every later test of members that it meets.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from cmp_pyomo.conflicts.iis.subsystem import ALWAYS, Subsystem
from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Indices, Mask, Vector
from cmp_pyomo.core.clock import Clock

_MOST_POINTS = 3000
"""Older ones are forgotten, so that looking through them stays cheaper than a test."""


@dataclass(frozen=True, eq=False)
class Point:
    columns: Indices
    values: Vector
    """Any other column is at its value nearest to 0."""
    breaks: int
    """A bit for each member."""

    def over(self, part: Subsystem) -> Vector:
        x = part.origin.copy()
        _, theirs, ours = np.intersect1d(part.columns, self.columns, True, True)
        x[theirs] = self.values[ours]
        return x


def as_bits(members: Mask) -> int:
    return int.from_bytes(np.packbits(members, bitorder="little").tobytes(), "little")


def as_mask(bits: int, count: int) -> Mask:
    packed = np.frombuffer(bits.to_bytes(count // 8 + 1, "little"), dtype=np.uint8)
    return np.unpackbits(packed, count=count, bitorder="little").astype(bool)


class Points:
    def __init__(self, scope: Subsystem) -> None:
        """Every later set of members must lie within `scope`."""
        self.scope = scope
        self._known: deque[Point] = deque(maxlen=_MOST_POINTS)

    def add(self, part: Subsystem, values: Vector, clock: Clock) -> Point | None:
        """`values` are over the columns of `part`. None if they break what always holds."""
        scope = self.scope
        clock.charge(work.CONFLICT_SCAN(scope.pattern.nnz, len(scope.owner)))
        x = scope.origin.copy()
        x[np.searchsorted(scope.columns, part.columns)] = values
        broken = ~(scope.excess(x) <= scope.allowance(x))
        if (scope.owner[broken] == ALWAYS).any():
            return None
        self._known.append(Point(part.columns, values, as_bits(scope.owners(broken))))
        return self._known[-1]

    def meeting(self, members: Mask, clock: Clock) -> Point | None:
        bits = as_bits(members)
        clock.charge(work.CALL * (5 + len(self._known) / 30))
        return next((point for point in reversed(self._known) if not point.breaks & bits), None)
