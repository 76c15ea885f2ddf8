"""A stage as a master problem over the shared variables y, and a block for each scenario.

    lower_s <= T y + W x_s <= upper_s,   with bounds on x_s

Scenarios with the same T and W share a Template, and differ only in their limits.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Mask, Matrix, Vector
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.core.spec import HARD, Spec, Variables
from cmp_pyomo.reductions.private_variables import PrivateVariables


@dataclass(frozen=True, eq=False)
class Template:
    """Its tables have a line for each scenario. A soft row has one end."""

    shared: Matrix
    """T, over the master's variables."""
    own: Matrix
    """W."""
    is_soft: Mask
    conditions: Indices
    caps: Vector
    columns: Indices
    """Where each x_s stands among the stage's variables."""
    lower: Vector
    """The ends of the rows, and then the bounds of x_s."""
    upper: Vector
    can_rest: Mask

    @cached_property
    def varies(self) -> Mask:
        """The limits that are not the same in all the scenarios."""
        return np.asarray(((self.lower != self.lower[0]) | (self.upper != self.upper[0])).any(0))


@dataclass(frozen=True, eq=False)
class ScenarioBlocks:
    shared: Indices
    """The stage's variables that are the master's."""
    templates: tuple[Template, ...]
    template: Indices
    """For each condition, its template, or −1 if it has no block."""
    line: Indices
    """And its line there."""

    @classmethod
    def of(cls, spec: Spec, private: PrivateVariables) -> "ScenarioBlocks":
        count, own = len(spec.conditions), spec.variables
        by_owner = np.argsort(private.owner, kind="stable")
        column_starts = np.searchsorted(private.owner[by_owner], np.arange(count + 1))
        shared = _shared(spec, private)
        place = np.empty(len(own), dtype=np.int64)
        place[by_owner] = np.arange(len(own))
        place[shared] = np.arange(len(shared))
        is_private = private.owner != HARD
        place[is_private] += len(shared) - column_starts[private.owner[is_private]]

        rows, lower, upper = _block_rows(spec, private)
        row_starts = np.searchsorted(private.row_owner[rows], np.arange(count + 1))
        taken, is_soft = spec.rows.matrix[rows], spec.conditions.of_row[rows] != HARD
        local = sp.csr_array((taken.data, place[taken.indices], taken.indptr), shape=taken.shape)
        local.sort_indices()
        kinds = is_soft + 2 * np.isinf(lower) + 4 * np.isinf(upper)

        alike: dict[bytes, list[int]] = {}
        for c in np.flatnonzero(np.diff(column_starts)).tolist():
            starts = local.indptr[row_starts[c] : row_starts[c + 1] + 1]
            span = slice(starts[0], starts[-1])
            parts = (
                starts - starts[0],
                kinds[row_starts[c] : row_starts[c + 1]],
                local.indices[span],
            )
            key = b"".join(part.tobytes() for part in (*parts, local.data[span]))
            alike.setdefault(key, []).append(c)

        templates, template, line = [], np.full(count, -1), np.zeros(count, dtype=np.int64)
        for k, group in enumerate(map(np.array, alike.values())):
            template[group], line[group] = k, np.arange(len(group))
            at, columns = _spans(row_starts, group), by_owner[_spans(column_starts, group)]
            matrix = local[at[0]]
            templates.append(
                Template(
                    matrix[:, : len(shared)],
                    matrix[:, len(shared) : len(shared) + columns.shape[1]],
                    is_soft[at[0]],
                    group,
                    spec.conditions.cap[group],
                    columns,
                    np.hstack([lower[at], own.lower[columns]]),
                    np.hstack([upper[at], own.upper[columns]]),
                    np.asarray(private.can_rest[columns].all(axis=1)),
                )
            )
        return cls(shared, tuple(templates), template, line)

    def columns(self, conditions: Indices) -> Indices:
        """A line of variables for each of these conditions, which have one template."""
        template = self.templates[int(self.template[conditions[0]])]
        return template.columns[self.line[conditions]]


def master_stage(stage: Stage, private: PrivateVariables) -> Stage:
    """`stage` without its blocks. It is a relaxation, in which a condition may have no row."""
    spec, own = stage.spec, stage.spec.variables
    shared, kept = _shared(spec, private), np.flatnonzero(private.row_owner == HARD)
    labels, rows = own.labels.take(shared.tolist()), spec.rows.take(kept)
    master = replace(
        spec,
        variables=Variables(own.lower[shared], own.upper[shared], own.integer[shared], labels),
        rows=replace(rows, matrix=rows.matrix[:, shared]),
        objectives=(replace(spec.objective, linear=spec.objective.linear[shared]),),
        conditions=replace(spec.conditions, of_row=spec.conditions.of_row[kept]),
    )
    return replace(stage, spec=master)


def _shared(spec: Spec, private: PrivateVariables) -> Indices:
    """A fixed variable that nothing uses, as in a held-out scenario, need not burden the master."""
    own = spec.variables
    is_used = (own.lower != own.upper) | (spec.objective.linear != 0) | own.integer
    is_used[spec.rows.matrix.indices] = True
    return np.flatnonzero(is_used & (private.owner == HARD))


def _block_rows(spec: Spec, private: PrivateVariables) -> tuple[Indices, Vector, Vector]:
    """The blocks' rows, block by block, with their ends. A soft row comes once for each end."""
    sides, hard = spec.sides, spec.hard_rows
    rows = np.concatenate([hard, sides.row])
    lower = np.concatenate([spec.rows.lower[hard], np.where(sides.sign < 0, sides.limit, -np.inf)])
    upper = np.concatenate([spec.rows.upper[hard], np.where(sides.sign > 0, sides.limit, np.inf)])
    owner = private.row_owner[rows]
    order = np.argsort(owner, kind="stable")[np.count_nonzero(owner == HARD) :]
    return rows[order], lower[order], upper[order]


def _spans(starts: Indices, group: Indices) -> Indices:
    """A line of positions for each member of `group`, whose spans are equally long."""
    return np.asarray(starts[group, None] + np.arange(starts[group[0] + 1] - starts[group[0]]))
