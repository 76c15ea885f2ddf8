"""What passes between the tree and the relaxation that bounds its nodes."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

from cmp_pyomo.core.arrays import Indices, Mask, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.kernels.cuts.state import WHOLE

T = TypeVar("T")
Task: TypeAlias = Generator[None, Clock, T]
"""Work that can pause. `clock = yield` waits until the engine has a turn, and gives its clock."""


@dataclass(eq=False, slots=True)
class Node:
    """The points at which the `dropped` items fail, and only `droppable` ones do."""

    dropped: Mask
    droppable: Mask
    bound: float
    depth: int = 0
    warm: Any = None
    """Whatever lets the relaxation start where the parent ended."""


class Relaxed(NamedTuple):
    """The covering LP of a node, with the conflicts that were found for it."""

    bound: float
    """Checked by arithmetic, as the reduced costs are. The node's own may be rounded higher."""
    z: Vector
    reduced: Vector
    warm: Any = None


class Relaxation(Protocol):
    def solve(self, node: Node, cutoff: float) -> Task[Relaxed]:
        """Add conflicts while that pays, and raise `node.bound`, which need not pass `cutoff`."""

    def add(self, conflict: Indices) -> bool:
        """Take a conflict from elsewhere, and say whether the next `solve` will heed it."""


def fractional(z: Vector) -> Indices:
    return np.flatnonzero(np.abs(z - 0.5) < 0.5 - WHOLE)
