"""A stage in terms of its blocks' choices: their costs, and their parts in the linking rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Mask, Matrix, Vector, selector
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.core.scaling import largest_entries
from cmp_pyomo.core.spec import HARD
from cmp_pyomo.engines.shape import Shape
from cmp_pyomo.kernels.diagrams.diagram import Diagram
from cmp_pyomo.kernels.pricing.state import Graphs
from cmp_pyomo.reductions.blocks import NO_BLOCK
from cmp_pyomo.reductions.slack_columns import excess_beyond

_BREACH = 10.0
"""Breaking something hard by one step costs this many times the dearest cost in the model."""
_NOISE = 1e-9


def box_of(stage: Stage) -> tuple[Vector, Vector]:
    """The least value of each variable, and how far above it the greatest is."""
    own = stage.spec.variables
    least = np.where(own.integer, np.ceil(own.lower - _NOISE), own.lower)
    return least, np.where(own.integer, np.floor(own.upper + _NOISE), own.upper) - least


@dataclass(frozen=True, eq=False)
class Penalties:
    """What some rows cost, as a function of their activities."""

    ends: Vector
    limits: Vector
    slope: Vector
    unit: Vector
    """Each row's largest coefficient."""
    condition: Indices
    hard: float

    def take(self, rows: Indices) -> "Penalties":
        sides = self.ends[:, rows], self.limits[:, rows], self.slope[:, rows]
        return Penalties(*sides, self.unit[rows], self.condition[rows], self.hard)

    def with_hard_rows(self, unit: Vector) -> "Penalties":
        """With rows added whose ends are still open."""
        ends = np.tile([[-np.inf], [np.inf]], len(unit))
        return Penalties(
            np.hstack([self.ends, ends]),
            np.hstack([self.limits, ends]),
            np.hstack([self.slope, np.zeros_like(ends)]),
            np.append(self.unit, unit),
            np.append(self.condition, np.full(len(unit), HARD)),
            self.hard,
        )

    def is_violated(self, activity: Vector) -> Mask:
        return np.asarray(excess_beyond(self.ends, activity).sum(axis=0) > _NOISE * self.unit)

    def at(self, activity: Vector, charges: Vector) -> Vector:
        """`charges` has an entry for each condition, and a last one of 0 for the hard rows."""
        excess = excess_beyond(self.ends, activity)
        beyond = excess_beyond(self.limits, activity).sum(axis=0) / self.unit
        is_violated = excess.sum(axis=0) > _NOISE * self.unit
        soft = (self.slope * excess).sum(axis=0) + charges[self.condition] * is_violated
        return np.asarray(soft + self.hard * (beyond + (beyond > _NOISE)))

    def slopes(self, activity: Vector, charges: Vector) -> Vector:
        """Of a convex stand-in. A charge is spread over the excess at `activity`, so that a row
        that is far from holding pulls little."""
        spread = np.maximum(excess_beyond(self.ends, activity), self.unit)
        soft = self.slope + charges[self.condition] / spread
        return np.where(self.ends == self.limits, self.hard / self.unit, soft)


class Decomposition:
    """A plan is an array with the choice that is made in each layer."""

    def __init__(self, stage: Stage, shape: Shape, diagrams: Sequence[Diagram]) -> None:
        rows, blocks, n = shape.elastic_rows, shape.blocks, shape.variables
        self._rows, self._origin = rows, np.where(rows.is_slack, 0.0, box_of(stage)[0])
        self.graphs = graphs = Graphs.of(diagrams)
        pairs = zip(diagrams, blocks.columns, strict=True)
        spread = [d.layers.settings @ selector(columns, n) for d, columns in pairs]
        self._settings = sp.vstack(spread, format="csr")
        self.block_choices: Indices = graphs.layer_choices[graphs.block_layers]
        self.layer_of = _owners(graphs.layer_choices)
        """The layer of each choice."""
        self.block_of = _owners(graphs.block_layers)
        """The block of each layer."""
        self._cost = self._settings @ stage.spec.objective.linear
        self._stage = stage
        self._split(*self._outside(np.flatnonzero(~rows.is_rigid | (blocks.of_row == NO_BLOCK))))

    def _outside(self, outside: Indices) -> tuple[Matrix, Penalties]:
        """The rows that the diagrams do not settle: each choice's effect, and their costs."""
        rows, stage, matrix = self._rows, self._stage, self._rows.matrix[outside]
        unit, start = largest_entries(matrix), matrix @ self._origin
        sizes = np.concatenate([(rows.slope[:, outside] * unit).ravel(), stage.price, self._cost])
        sizes = np.abs(sizes[sizes != 0]) if sizes.any() else np.ones(1)
        self.typical_cost = float(np.exp(np.log(sizes).mean()))
        return sp.csr_array(matrix @ self._settings.T), Penalties(
            rows.ends[:, outside] - start,
            rows.limits[:, outside] - start,
            rows.slope[:, outside],
            unit,
            stage.spec.conditions.of_row[outside],
            _BREACH * float(sizes.max()),
        )

    def _split(self, effect: Matrix, penalties: Penalties) -> None:
        """A row within one layer, such as a request for a day off, is just a cost on its choices.
        The others are linking rows, and so is each budget on conditions of that first kind."""
        stage, members = self._stage, selector(self.layer_of, len(self.block_of))
        touched = (effect.astype(bool).astype(float) @ members).astype(bool).astype(float)
        spans = np.diff(touched.indptr)
        linking, lone = np.flatnonzero(spans > 1), np.flatnonzero(spans == 1)
        within = (touched[lone] @ members.T).tocoo()
        own, choices = penalties.take(lone[within.row]), within.col
        self._lone = own, choices
        self._lone_activity = effect[lone[within.row], choices] if within.nnz else np.zeros(0)

        size = np.bincount(stage.spec.conditions.of_row[stage.spec.soft_rows])
        is_lone = np.isin(np.arange(len(stage.price)), own.condition) & (size == 1)
        self.counted = is_lone & stage.budgeted & stage.droppable
        """The conditions that a budget's linking row counts."""
        self._budgets = [budget for budget in stage.budgets if budget.weight @ self.counted]
        fails = own.is_violated(self._lone_activity)
        drawn = [
            np.append(b.weight * self.counted, 0)[own.condition] * fails for b in self._budgets
        ]
        lines = [np.bincount(choices, each, len(self._cost)) for each in drawn]
        draws = sp.csr_array(np.reshape(lines, (len(lines), len(self._cost))))
        self.links = sp.csr_array(sp.vstack([effect[linking], draws]).T)
        self.penalties = penalties.take(linking).with_hard_rows(largest_entries(draws))
        self.layer_rows = sp.csr_array(touched[linking].T)
        """Which linking rows each layer has a part in, budgets aside."""

    def leave_room(self, dropped: Mask) -> None:
        """Give each budget's row what these other conditions leave of it."""
        for row, budget in enumerate(self._budgets, self.layer_rows.shape[1]):
            room = budget.room - budget.weight @ (dropped & ~self.counted)
            self.penalties.ends[1, row] = self.penalties.limits[1, row] = room

    def costs(self, charges: Vector) -> Vector:
        """Of each choice, with the rows that lie within its layer."""
        penalties, choices = self._lone
        paid = penalties.at(self._lone_activity, charges)
        return np.asarray(self._cost + np.bincount(choices, paid, len(self._cost)))

    def marked(self, plan: Indices) -> Vector:
        """1 for each of the plan's choices, and else 0."""
        return np.bincount(plan, minlength=len(self._cost)).astype(float)

    def point(self, plan: Indices) -> Vector:
        return self._rows.completed(self._origin + self.marked(plan) @ self._settings)

    def plan(self, x: Vector) -> Indices:
        """Of a feasible point."""
        entries, plan = self._settings.tocoo(), self.graphs.layer_choices[:-1].copy()
        made = entries.row[entries.data == np.round(x - self._origin)[entries.col]]
        plan[self.layer_of[made]] = made
        return plan


def _owners(starts: Indices) -> Indices:
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))
