"""The conflicts that a run has found, for every engine and every later goal to use."""

from collections.abc import Sequence

import numpy as np

from cmp_pyomo.core.arrays import Indices


class ConflictPool:
    """Each is a set of conditions that cannot all hold together with the hard rows and the caps.

    No budget and no objective has a part in one, so it is true of every stage.
    """

    def __init__(self) -> None:
        self._conflicts: list[Indices] = []
        self._known: set[bytes] = set()

    def __len__(self) -> int:
        return len(self._conflicts)

    def add(self, members: Indices) -> bool:
        """Keep a conflict that has been checked, and say whether it is new."""
        members = np.unique(members).astype(np.int64)
        if members.tobytes() in self._known:
            return False
        self._known.add(members.tobytes())
        self._conflicts.append(members)
        return True

    def after(self, count: int) -> Sequence[Indices]:
        """Those that came after the first `count`."""
        return self._conflicts[count:]
