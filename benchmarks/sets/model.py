"""A linear model with soft groups of rows. Its recount uses none of the package's code."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

import cmp_pyomo as cmp

HARD = -1
TOLERANCE = 1e-6
GUESSED_M = 1e4
"""Where no M can be proved, the plain MIP takes this one, as a user would have to."""


@dataclass(frozen=True)
class Model:
    """Minimise cost @ x over least <= x <= most, plus the weight of the violated groups.

    With a `budget`, that weight is limited and not charged.
    """

    matrix: sp.csr_array
    lower: np.ndarray
    upper: np.ndarray
    group: np.ndarray
    weight: np.ndarray
    cost: np.ndarray
    most: np.ndarray
    integer: np.ndarray
    budget: float | None = None
    big_m: np.ndarray | None = None
    """For each row, the M that a modeller sees at once, where the bounds give a worse one."""
    least: np.ndarray | float = 0.0

    @property
    def lowest(self) -> np.ndarray:
        return self.least + np.zeros(len(self.cost))

    def problem(self) -> cmp.Problem:
        problem = cmp.Problem.from_arrays(
            self.matrix,
            self.lower,
            self.upper,
            c=self.cost,
            bounds=(self.least, self.most),
            integer=self.integer,
        )
        soft = np.flatnonzero(self.group != HARD)
        terms = {"penalty": 1} if self.budget is None else {"at_most": self.budget}
        weights = dict(enumerate(self.weight.tolist()))
        problem.soften(problem.rows[soft], group_by=self.group[soft], weights=weights, **terms)
        return problem

    def value(self, point: Iterable[float] | None) -> float:
        """Infinite if there is no point, or if it breaks something hard."""
        if point is None:
            return np.inf
        x = np.array(point, dtype=float)[: len(self.cost)]
        broken = self.group[_is_outside(self.matrix @ x, self.lower, self.upper)]
        lost = self.weight[np.unique(broken[broken != HARD])].sum()
        if (
            (broken == HARD).any()
            or _is_outside(x, self.lowest, self.most).any()
            or np.abs(x - x.round())[self.integer].max(initial=0.0) > 10 * TOLERANCE
            or (self.budget is not None and lost > self.budget + 1e-9)
        ):
            return np.inf
        return float(self.cost @ x + (lost if self.budget is None else 0.0))

    def plain_mip(self) -> "Model":
        """The big-M model that a user would write. Nothing is soft in it, and the z come last."""
        count, hard = len(self.weight), self.group == HARD
        blocks = [[self.matrix[hard], sp.csr_array((hard.sum(), count))]]
        limits = [self.upper[hard]]
        for sign, end in ((1, self.upper), (-1, self.lower)):
            rows = np.flatnonzero(~hard & np.isfinite(end))
            sides, limit = sign * self.matrix[rows], sign * end[rows]
            m = self._reach(sides) - limit if self.big_m is None else self.big_m[rows]
            m[~np.isfinite(m)] = GUESSED_M
            places = np.arange(len(rows)), self.group[rows]
            blocks.append([sides, sp.csr_array((-m.clip(0), places), shape=(len(rows), count))])
            limits.append(limit)
        if self.budget is not None:
            blocks.append([None, sp.csr_array([self.weight])])
            limits.append([self.budget + 1e-9])
        upper = np.concatenate(limits)
        return Model(
            sp.block_array(blocks, format="csr"),
            np.concatenate([self.lower[hard], np.full(len(upper) - hard.sum(), -np.inf)]),
            upper,
            np.full(len(upper), HARD),
            np.zeros(0),
            np.concatenate([self.cost, self.weight * (self.budget is None)]),
            np.concatenate([self.most, np.ones(count)]),
            np.concatenate([self.integer, np.ones(count, dtype=bool)]),
            least=np.concatenate([self.lowest, np.zeros(count)]),
        )

    def _reach(self, rows: sp.csr_array) -> np.ndarray:
        """The most that each row can be, within the variables' bounds."""
        ends = np.where(rows.data > 0, self.most[rows.indices], self.lowest[rows.indices])
        terms = rows.data * np.where(rows.data == 0, 0.0, ends)
        return sp.csr_array((terms, rows.indices, rows.indptr), rows.shape).sum(axis=1)


def _is_outside(values: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    below, above = (TOLERANCE * np.nan_to_num(abs(e), posinf=1).clip(1) for e in (lower, upper))
    return (values < lower - below) | (values > upper + above)


class Builder:
    """An integer Model, a variable and a row at a time. A row with a `price` is soft."""

    def __init__(self) -> None:
        self._columns: list[tuple[float, float]] = []
        self._entries: list[tuple[int, int, float]] = []
        self._rows: list[tuple[float, float, int]] = []
        self._prices: list[float] = []

    def variables(self, *shape: int, cost: float = 0.0, most: float = 1.0) -> np.ndarray:
        first, count = len(self._columns), int(np.prod(shape))
        self._columns += [(cost, most)] * count
        return np.arange(first, first + count).reshape(shape)

    def row(
        self,
        terms: Mapping[int, float],
        lower: float = -np.inf,
        upper: float = np.inf,
        price: float | None = None,
    ) -> None:
        self._entries += [(len(self._rows), j, a) for j, a in terms.items()]
        self._rows.append((lower, upper, HARD if price is None else len(self._prices)))
        self._prices += [] if price is None else [price]

    def model(self) -> Model:
        (i, j, a), (cost, most) = np.array(self._entries).T, np.array(self._columns, float).T
        lower, upper, group = np.array(self._rows, dtype=float).T
        shape, weight = (len(lower), len(cost)), np.array(self._prices, dtype=float)
        matrix = sp.csr_array((a.astype(float), (i.astype(int), j.astype(int))), shape=shape)
        return Model(matrix, lower, upper, group.astype(int), weight, cost, most, most >= 0)


def total(columns: np.ndarray, coefficient: float | np.ndarray = 1.0) -> dict[int, float]:
    """The terms of a sum over an array of variables."""
    values = np.broadcast_to(coefficient, np.shape(columns))
    return dict(zip(np.ravel(columns).tolist(), values.ravel().tolist(), strict=True))
