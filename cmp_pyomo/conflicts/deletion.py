"""The deletion filter: thin a conflict until no member can be spared."""

from collections.abc import Callable

import numpy as np

from cmp_pyomo.core.arrays import Indices
from cmp_pyomo.core.clock import Clock


def deletion_filter(
    members: Indices,
    test: Callable[[Indices], Indices | bool | None],
    clock: Clock,
    first_length: int | None = None,
) -> tuple[Indices, bool]:
    """A conflict among the distinct `members`, and whether it is surely irreducible.

    The `members` cannot all hold. `test(rest)` gives True if `rest` can hold, None if it cannot
    tell, and else False, or a part of `rest` that is known to be a conflict too.

    Runs of `first_length` members are taken out (half of them, by default), then runs of half
    that length, down to single ones. So k members among n are found in about k log n tests.
    Members that come first are the first to go, and the result keeps their order. It is a
    conflict even if the clock ends the work early.
    """
    length = max(1, len(members) // 2 if first_length is None else first_length)
    active = np.ones(len(members), dtype=bool)
    while True:
        positions, sure = np.flatnonzero(active), True
        for first in range(0, len(positions), length):
            run = positions[first : first + length]
            if not active[run].any():
                continue
            if clock.expired:
                return members[active], False
            rest = active.copy()
            rest[run] = False
            answer = test(members[rest])
            if isinstance(answer, np.ndarray):
                active = rest & np.isin(members, answer)
            elif answer is None:
                sure = False
            elif not answer:
                active = rest
        if length == 1:
            return members[active], sure
        length //= 2
