"""A product of a binary y and a datum, or of an adjusted binary and a variable, made linear.

    before    v · y
    after     c · y + up_y − down_y,  where  v = c + up − down  and  up, down >= 0
              up_y <= up,  up_y <= U · y,  up_y >= up − U · (1 − y),  and the same for down

A datum's c is its present value, and its own row becomes up + down <= 0. So where it is kept, even
the relaxation is that of the user's model, however large U is.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Mask, Matrix, Vector, selector
from cmp_pyomo.core.data import Data
from cmp_pyomo.core.derived import with_hard_rows, with_variables
from cmp_pyomo.core.labels import Labels
from cmp_pyomo.core.spec import Rows, Spec


@dataclass(frozen=True, eq=False)
class BinaryProducts:
    spec: Spec
    """With the new columns and rows last. Any other product is still a curved term."""
    guessed: Indices
    """The columns of the data that had no bound, so that their U is a guess."""
    _factors: Indices
    _centres: Vector
    _pairs: tuple[Indices, Indices]
    """For each product: its factor's place among the `_factors`, and its binary's column."""

    @classmethod
    def of(cls, spec: Spec, reach: Vector) -> "BinaryProducts":
        """`reach` is, for each datum, how far it may move if nothing else bounds it."""
        data, own = Data.of(spec), spec.variables
        centre = np.clip(0.0, own.lower, own.upper)
        centre[data.columns] = data.was
        room = np.maximum([own.upper - centre, centre - own.lower], 0.0)
        room[:, data.columns] = np.minimum(
            room[:, data.columns], spec.conditions.cap[data.conditions]
        )
        is_open = np.isinf(room.max(axis=0))
        room[:, data.columns] = np.where(
            np.isinf(room[:, data.columns]), reach, room[:, data.columns]
        )
        binary = own.integer & (own.lower >= 0) & (own.upper <= 1)
        every = data.products.swapped(binary[data.products.first] & ~binary[data.products.second])
        every = every.swapped(binary[every.first] & data.is_datum[every.second])
        fits = binary[every.second] & np.isfinite(room.max(axis=0))[every.first]
        taken, n = every.take(fits), len(own)
        keys, pair = np.unique(taken.first * n + taken.second, return_inverse=True)
        factors, place = np.unique(keys // n, return_inverse=True)
        made = cls(spec, factors[is_open[factors]], factors, centre[factors], (place, keys % n))
        if not len(taken):
            return made
        ends = np.concatenate([room[:, factors].ravel(), room[:, keys // n].ravel()])
        wide = with_variables(spec, "product", np.zeros(len(ends)), ends)
        up, down, up_y, down_y, y = made._selectors()
        products = sp.diags_array(centre[keys // n]) @ y + up_y - down_y
        places = sp.csr_array((taken.factor, (taken.row, pair)), shape=(len(spec.rows), len(keys)))
        curves = {i: c for i, c in spec.rows.curves.items() if i not in data.curves}
        curves |= {**data.others, **every.take(~fits).curves()}
        rows = replace(
            wide.rows, matrix=sp.csr_array(wide.rows.matrix + places @ products), curves=curves
        )
        rows = _with_new_own_rows(rows, data, factors, up + down)
        plain = tuple(replace(family, adjusts=False) for family in spec.families)
        wide = replace(wide, rows=rows, families=plain)
        return replace(made, spec=with_hard_rows(wide, made._links(room[:, keys // n])))

    def point(self, x: Vector) -> Vector:
        """A point of the Spec before, as one of this."""
        moves = np.maximum(np.outer([1, -1], x[self._factors] - self._centres), 0.0)
        place, binary = self._pairs
        return np.concatenate([x, moves.ravel(), (moves[:, place] * x[binary]).ravel()])

    def _selectors(self) -> tuple[Matrix, ...]:
        """The matrices that pick up, down, up_y, down_y and y. `spec` is still the one before."""
        counts = [len(self._factors)] * 2 + [len(self._pairs[0])] * 2
        ends = len(self.spec.variables) + np.cumsum([0, *counts])
        columns = [*map(np.arange, ends[:-1], ends[1:]), self._pairs[1]]
        return tuple(selector(own, ends[-1]) for own in columns)

    def _links(self, room: Vector) -> Rows:
        up, down, up_y, down_y, y = self._selectors()
        place, centres = self._pairs[0], self._centres
        lines, upper = [selector(self._factors, y.shape[1]) - up + down], [centres]
        for move, product, most in ((up[place], up_y, room[0]), (down[place], down_y, room[1])):
            switched = sp.diags_array(most) @ y
            lines += [product - move, product - switched, move - product + switched]
            upper += [0 * most, 0 * most, most]
        matrix = sp.vstack(lines, format="csr")
        matrix.eliminate_zeros()
        lower = np.append(centres, np.full(6 * len(place), -np.inf))
        return Rows(matrix, lower, np.concatenate(upper), Labels.numbered("product", len(lower)))


def _with_new_own_rows(rows: Rows, data: Data, factors: Indices, moves: Matrix) -> Rows:
    row_of = np.full(rows.matrix.shape[1], -1)
    row_of[data.columns] = data.own_rows
    is_datum = row_of[factors] >= 0
    own = row_of[factors[is_datum]]
    replaced: Mask = np.isin(np.arange(len(rows)), own)
    matrix = sp.diags_array(1.0 * ~replaced) @ rows.matrix
    matrix = sp.csr_array(matrix + selector(own, len(rows)).T @ moves[np.flatnonzero(is_datum)])
    matrix.eliminate_zeros()
    lower, upper = np.where(replaced, -np.inf, rows.lower), np.where(replaced, 0.0, rows.upper)
    return replace(rows, matrix=matrix, lower=lower, upper=upper)
