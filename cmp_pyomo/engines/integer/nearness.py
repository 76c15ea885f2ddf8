"""The kinds of neighbourhood. Each ranks the columns, and a neighbourhood frees the first few."""

from collections.abc import Callable

import numpy as np

from cmp_pyomo.core.arrays import Vector, largest_by_group
from cmp_pyomo.engines.board import Board
from cmp_pyomo.reductions.blocks import NO_BLOCK

_SPREADS = 5
"""How many rows far a window reaches."""
_NOISE = 0.2
"""On the logarithm of a column's nearness, so that no two windows are the same."""
_DIFFERENT = 0.02
_ANYWHERE = 0.2
"""The share of the windows that start at any row, paid for or not."""

Ranking = Callable[[Vector], Vector]


class Rankings:
    """Given the present point, each gives a number for each column. The larger come first."""

    def __init__(self, board: Board, rng: np.random.Generator) -> None:
        self._board, self._rng, self._mip = board, rng, board.shape.search_mip
        mip, blocks = self._mip, board.shape.blocks
        self._links = mip.pattern[:, ~mip.follows]
        self._shortness = (1 / np.maximum(np.diff(self._links.indptr), 1) ** 2).astype(np.float32)
        spec = board.stage.spec
        owner = spec.conditions.of_row[spec.soft_rows]
        of_condition = largest_by_group(
            blocks.of_row[spec.soft_rows].astype(float), owner, len(spec.conditions), NO_BLOCK
        )
        self._block = np.append(blocks.of_column, of_condition.astype(int))
        self._has_blocks = blocks.are_apart and blocks.sizes.max() > 1

    def at_hand(self) -> dict[str, Ranking]:
        kinds: dict[str, Ranking] = {"window": self.window, "rows": self.rows}
        if self._has_blocks:
            kinds["blocks"] = self.blocks
        if self._board.fractional is not None:
            kinds["relaxation"] = self.relaxation
        if self._board.rivals:
            kinds["crossover"] = self.crossover
        return kinds

    def window(self, x: Vector) -> Vector:
        """The columns near a row that is being paid for, spreading mostly along short rows."""
        links, near = self._links, np.zeros(len(x))
        share = links[[self._paid_row(x)]].toarray()[0]
        for _ in range(_SPREADS):
            onward = (self._shortness * (links @ share)) @ links
            share = _summing_to_one(share) + _summing_to_one(onward) / 2
        near[~self._mip.follows] = share
        return np.asarray((near + 1e-30) * np.exp(_NOISE * self._rng.normal(size=len(x))))

    def rows(self, x: Vector) -> Vector:
        """The columns of rows drawn at random, with more chance for those that are paid for."""
        by_column, paid = self._mip.by_column, self._paid(x)
        draws = self._rng.exponential(size=len(paid)) / (paid + paid.mean() + 1e-30)
        first = np.minimum.reduceat(np.append(draws[by_column.indices], 0), by_column.indptr[:-1])
        return np.asarray(-first * (1 + 1e-6 * self._rng.random(len(x))))

    def blocks(self, x: Vector) -> Vector:
        """Whole blocks, first one of those in a row that is being paid for."""
        draws = self._rng.random(self._board.shape.blocks.count + 1)
        inside = self._block[self._mip.pattern[[self._paid_row(x)]].indices]
        if len(inside := inside[inside != NO_BLOCK]):
            draws[self._rng.choice(inside)] = 1.0
        return np.asarray(draws[self._block])

    def relaxation(self, x: Vector) -> Vector:
        """The columns that differ from the LP relaxation (RINS)."""
        assert self._board.fractional is not None
        return self._differing(x, self._board.fractional)

    def crossover(self, x: Vector) -> Vector:
        """The columns that differ from another good point."""
        rival = self._board.rivals[int(self._rng.integers(len(self._board.rivals)))]
        return self._differing(x, self._mip.lifted(rival))

    def _differing(self, x: Vector, other: Vector) -> Vector:
        """Where too many differ, those of some blocks or of a window come first."""
        has_blocks = self._has_blocks and self._rng.random() < 0.5
        order = (self.blocks if has_blocks else self.window)(x)
        rank = np.unique(order, return_inverse=True)[1] / len(x)
        return np.asarray(rank + (np.abs(x - other) > _DIFFERENT))

    def _paid(self, x: Vector) -> Vector:
        """What is paid for each row. Where a budget is spent on it, that counts too."""
        mip = self._mip
        cost = np.abs(mip.program.cost)
        paid = mip.pays * np.abs(x - mip.rest) * np.where(cost > 0, cost, 1.0)
        return np.asarray((mip.pattern @ paid) * (np.diff(self._links.indptr) > 0))

    def _paid_row(self, x: Vector) -> int:
        paid = self._paid(x)
        if not paid.any() or self._rng.random() < _ANYWHERE:
            return int(self._rng.integers(len(paid)))
        return int(self._rng.choice(len(paid), p=paid / paid.sum()))


def _summing_to_one(values: Vector) -> Vector:
    return values / (values.sum() or 1)
