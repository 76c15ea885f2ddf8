"""A Program's switched rows, written as plain ones.

    before   t_j(x) <= 0 wherever the switch s_j(y) is 0
    after    t_j(x) <= M_j s_j(y)

M_j is the most that t_j can be within proved bounds. A side with no usable M is *open*: it is left
out, which relaxes the Program, or it becomes an indicator constraint.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import (
    Indices,
    Mask,
    Matrix,
    Vector,
    largest_activity,
    scale_rows,
    selector,
    widen,
)
from cmp_pyomo.core.constants import TOLERANCE
from cmp_pyomo.core.scaling import largest_entries
from cmp_pyomo.core.switches import ON, Switches, switched_on
from cmp_pyomo.solvers.implied_bounds import propagated, with_difference_bounds
from cmp_pyomo.solvers.program import Program

_LARGEST_M = 1e6
"""For a unit of the row's size. Beyond it, a solver's tolerance on a binary opens the row."""
_LEAST_M = 1e-3
"""A smaller one is raised to this, since a solver may take a tiny coefficient for noise."""


@dataclass(frozen=True, eq=False)
class SwitchedRows:
    """Side j is sign_j · (its row − limit_j), and applies where constant_j + switch_j @ x is 0."""

    whole: Program
    """As if every row applied."""
    row: Indices
    sign: Vector
    limit: Vector
    constant: Vector
    switch: Matrix

    @classmethod
    def of(cls, program: Program) -> "SwitchedRows":
        """An indicator constraint is a switched row too."""
        (m, n), own = program.matrix.shape, Switches.of(program.curves, len(program.cost))
        rows, binaries = np.array(list(program.indicators.items()), dtype=np.int64).reshape(-1, 2).T
        switch = selector(own.rows, m).T @ own.matrix + selector(rows, m).T @ selector(binaries, n)
        switched = np.union1d(own.rows, rows)
        ends = np.column_stack([program.row_lower[switched], program.row_upper[switched]])
        which, is_upper = np.nonzero(np.isfinite(ends))
        row, constant = switched[which], np.bincount(own.rows, own.constant, m).astype(float)
        whole = replace(program, curves=switched_on(program.curves), indicators={})
        sign, limit = np.where(is_upper, 1.0, -1.0), ends[which, is_upper]
        return cls(whole, row, sign, limit, constant[row], sp.csr_array(switch)[row])

    @property
    def sizes(self) -> Vector:
        return largest_entries(self.whole.matrix)[self.row]

    @property
    def largest_m(self) -> Vector:
        return _LARGEST_M * self.sizes

    @property
    def is_curved(self) -> Mask:
        return np.isin(self.row, list(self.whole.curves))

    def within(self, lower: Vector, upper: Vector) -> "SwitchedRows":
        return replace(self, whole=replace(self.whole, lower=lower, upper=upper))

    def decided(self) -> tuple[Mask, Mask]:
        """The sides that the binaries' bounds switch on for certain, and those switched off."""
        box = self.whole.lower, self.whole.upper
        on = self.constant + largest_activity(self.switch, *box) < ON
        return on, self.constant - largest_activity(-self.switch, *box) > ON

    def big_m(
        self, hard: Mask | None = None, cutoff: float = math.inf, any_optimum: bool = False
    ) -> Vector:
        """M for each side, or infinity. It holds where the `hard` rows do, by default all of them,
        and the objective is at most `cutoff`. With `any_optimum` it may hold at just one optimum.
        """
        whole, (on, off) = self.whole, self.decided()
        usable = np.ones(len(whole.row_lower), dtype=bool) if hard is None else hard.copy()
        usable[self.row[~on]] = usable[list(whole.curves)] = False
        matrix = whole.matrix[np.flatnonzero(usable)]
        lines, limits = [matrix, -matrix], [whole.row_upper[usable], -whole.row_lower[usable]]
        if cutoff < math.inf and not whole.terms:
            lines.append(sp.csr_array(whole.cost[None]))
            limits.append(np.array([cutoff - whole.offset]))
        bounds = propagated(sp.vstack(lines), np.concatenate(limits), whole.lower, whole.upper)
        if any_optimum:
            bounds = with_difference_bounds(whole, bounds)
        slopes = scale_rows(whole.matrix[self.row], self.sign)
        largest = np.maximum(largest_activity(slopes, *bounds) - self.sign * self.limit, 0.0)
        return np.where(on | off, 0.0, np.where(self.is_curved, np.inf, largest))

    def usable(self, big_m: Vector) -> Vector:
        """`big_m`, with infinity for each that is too large to trust a solver with."""
        return np.where(big_m <= self.largest_m, big_m, np.inf)

    def written(self, big_m: Vector, indicators: bool = False) -> tuple[Program, Indices]:
        """The plain Program, and the row that each of its rows came from.

        With `indicators`, each open linear side gets a new binary, which is at most its switch.
        """
        whole, (m, n) = self.whole, self.whole.matrix.shape
        is_native = np.isinf(big_m) & ~self.is_curved & indicators
        sides = np.flatnonzero((np.isfinite(big_m) | is_native) & ~self.decided()[1])
        plain, sign = np.setdiff1d(np.arange(m), self.row), self.sign[sides]
        least = np.where(big_m > 0, _LEAST_M * self.sizes, 0.0)
        factor = sign * np.where(is_native, 0.0, np.maximum(big_m, least))[sides]
        opened = whole.matrix[self.row[sides]] - scale_rows(self.switch[sides], factor)
        limit, source = self.limit[sides] + factor * self.constant[sides], self.row[sides]
        source = np.concatenate([plain, source])
        moved = enumerate(source.tolist()) if whole.curves else ()
        program = replace(
            whole,
            matrix=sp.vstack([whole.matrix[plain], opened], format="csr"),
            row_lower=np.append(whole.row_lower[plain], np.where(sign < 0, limit, -np.inf)),
            row_upper=np.append(whole.row_upper[plain], np.where(sign > 0, limit, np.inf)),
            curves={new: whole.curves[old] for new, old in moved if old in whole.curves},
        )
        if not is_native.any():
            return program, source
        native = np.flatnonzero(is_native[sides])
        count, new = len(native), n + np.arange(len(native))
        links = selector(new, n + count) - widen(self.switch[sides[native]], n + count)
        return replace(
            program,
            cost=np.pad(program.cost, (0, count)),
            lower=np.pad(program.lower, (0, count)),
            upper=np.pad(program.upper, (0, count), constant_values=1.0),
            integer=np.pad(np.asarray(program.integer), (0, count), constant_values=True),
            matrix=sp.vstack([widen(program.matrix, n + count), links], format="csr"),
            row_lower=np.pad(program.row_lower, (0, count), constant_values=-np.inf),
            row_upper=np.append(program.row_upper, self.constant[sides[native]]),
            indicators=dict(zip((len(plain) + native).tolist(), new.tolist(), strict=True)),
        ), np.append(source, self.row[sides[native]])

    def switching_off(self, program: Program, sides: Mask, x: Vector) -> Program:
        """A MIP over the binaries of the `written` linear `program`, with all else as in `x`.

        It switches off the most of those `sides` that `x` would break, at no higher cost.
        """
        broken = sides & (self.sign * ((self.whole.matrix @ x)[self.row] - self.limit) > TOLERANCE)
        is_free = np.isin(np.arange(len(x)), self.switch.indices)
        own_cost = program.cost * is_free
        return Program(
            -(broken @ self.switch),
            np.where(is_free, program.lower, x),
            np.where(is_free, program.upper, x),
            sp.vstack([program.matrix, sp.csr_array(own_cost[None])], format="csr"),
            np.append(program.row_lower, -np.inf),
            np.append(program.row_upper, own_cost @ x),
            integer=is_free,
        )
