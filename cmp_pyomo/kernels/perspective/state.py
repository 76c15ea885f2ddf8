"""The arrays that Python and the compiled tree share."""

from typing import NamedTuple

import numpy as np

from cmp_pyomo.core.arrays import Indices, Vector
from cmp_pyomo.kernels.perspective.problem import Augmented, SparseQp

OFF, OPEN, ON = -1.0, 0.0, 1.0
"""The states of a group."""
FINISHED, PAUSED, POINT = range(3)
"""Why the tree returns: its stack is empty; its work or its stack is used up; the node on top has
a point below the cutoff."""
DEPTH, NODES, OPERATIONS, OFFERED = range(4)
"""Places in `Stack.counts`. The last says that the node on top has shown its point."""
PIECES = 5
"""Of a variable's envelope: curved, straight, curved within the threshold, straight, curved."""
LONGEST = 300_000_000
"""A solve stops after so many operations, about a tenth of a second. Its bound is still valid."""
_DEEPEST = 200


class Split(NamedTuple):
    """The square as diag(diagonal) + R, where R + Σ stiffening_i · a_i a_iᵀ is semidefinite."""

    diagonal: Vector
    stiffening: Vector
    """Zero but for equations, along which the objective need not be convex."""
    hessian: Vector
    """That of the augmented Lagrangian, without the diagonal."""
    penalty: Vector
    ridge: Vector
    roots: Vector
    """The square roots of the augmented diagonal, to which its gradient's rounding is due."""
    lengths: Vector
    """The square roots of the objective's own diagonal."""
    starts: Indices
    members: Indices
    """The variables of group g are members[starts[g] : starts[g + 1]]."""

    @classmethod
    def of(cls, qp: SparseQp, augmented: Augmented, stiffening: Vector) -> "Split":
        """With nothing in the diagonal yet."""
        members = np.argsort(qp.group, kind="stable")
        return cls(
            np.zeros(len(qp.lower)),
            stiffening,
            augmented.hessian.copy(),
            augmented.penalty,
            augmented.ridge,
            np.sqrt(augmented.hessian.diagonal() + augmented.sizes),
            np.sqrt(np.abs(qp.square.diagonal())),
            np.searchsorted(qp.group[members], np.arange(len(qp.price) + 1)),
            members,
        )

    def set_diagonal(self, diagonal: Vector, augmented: Augmented) -> None:
        self.diagonal[: len(diagonal)] = diagonal
        np.fill_diagonal(self.hessian, augmented.hessian.diagonal() - self.diagonal)


class Node(NamedTuple):
    """Views of one line of the stack. The line's first entry is the node's bound."""

    lower: Vector
    upper: Vector
    point: Vector
    state: Vector
    duals: Vector
    """The multipliers of the rows."""
    charges: Vector
    """The multipliers of the budgets."""


def root_line(qp: SparseQp) -> Vector:
    state = np.append(np.full(len(qp.price) - 1, OPEN), ON)
    box = qp.lower, qp.upper, np.clip(0.0, qp.lower, qp.upper)
    return np.concatenate([[-np.inf], *box, state, np.zeros(len(qp.rows) + len(qp.room))])


class Envelope(NamedTuple):
    """For each variable, the convex envelope of its part of the diagonal with its price."""

    ends: Vector
    slopes: Vector
    """At zero, of each piece."""
    live: Indices
    """First comes a list of those that the node does not fix."""


class ActiveSet(NamedTuple):
    factor: Vector
    """Cholesky's, on the variables that lie inside a piece."""
    free: Indices
    piece: Indices
    """Of each variable, or -1 if it stands at the end of one."""
    linear: Vector
    gradient: Vector
    scratch: Vector


class Reading(NamedTuple):
    """What a node's relaxation says."""

    slope: Vector
    """Of the Lagrangian, in each variable."""
    terms: Vector
    """The sum of the sizes of the terms of each slope."""
    margin: Vector
    """What the bound is higher with each group on than with it off."""
    share: Vector
    """How far each group is on, from 0 to 1."""
    worth: Vector
    """The sum, over the nodes, of what a larger diagonal would have added to their bounds."""


class Stack(NamedTuple):
    lines: Vector
    counts: Indices
    closed: Vector
    """One number: the least bound of all that has been closed."""


class Workspace(NamedTuple):
    envelope: Envelope
    active: ActiveSet
    reading: Reading
    stack: Stack

    @classmethod
    def of(cls, qp: SparseQp) -> "Workspace":
        n, size, groups = len(qp.cost), len(qp.lower), len(qp.price)
        live, free, piece = np.zeros((3, size), dtype=np.int64)
        linear, gradient = np.zeros((2, size))
        lines = np.zeros((_DEEPEST, len(root_line(qp))))
        return cls(
            Envelope(np.zeros((size, PIECES + 1)), np.zeros((size, PIECES)), live),
            ActiveSet(np.zeros((size, size)), free, piece, linear, gradient, np.zeros((4, size))),
            Reading(np.zeros(n), np.zeros(n), np.zeros(groups), np.zeros(groups), np.zeros(n)),
            Stack(lines, np.zeros(4, dtype=np.int64), np.array([np.inf])),
        )
