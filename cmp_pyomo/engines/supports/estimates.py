"""What each swap of two choices would change, from one factorisation of the support.

The model lets the support move freely, and keeps the multipliers of those of its variables that
stand at an end. The rows are in its Hessian, so it follows them. Taking a choice out is a low-rank
update of the factorisation. The estimate is exact while no further end is reached or left.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from cmp_pyomo.core.arrays import Indices, Vector
from cmp_pyomo.core.work import CALL, ENTRY, FLOP
from cmp_pyomo.engines.supports.fits import Fits, Support

_SHORTLIST = 8
"""A group that enters is judged by so many of its variables, the most promising ones."""
_DEPENDENT = 1e-13
"""A column has at least this share of its square outside the span of the support."""


class Estimates:
    def __init__(self, fits: Fits) -> None:
        self._fits, choices = fits, fits.choices
        self._diagonal = fits.hessian.diagonal()[choices.column]
        self._sizes = np.bincount(choices.choice)
        self.has_groups = len(choices.column) > len(choices)

    def of(self, support: Support, leaving: Indices) -> Vector:
        """A line for each choice in `leaving`, and a column for each that may enter.

        The last line takes nothing out, and the last column puts nothing in.
        """
        fits, choices, point = self._fits, self._fits.choices, support.point
        rest = np.minimum(np.maximum(point, choices.rest_lower), choices.rest_upper)
        way_out = rest - point
        moves = way_out != 0
        moves[support.inside] = True
        own, held = moves.nonzero()[0], point.nonzero()[0]
        gradient = point[held] @ fits.hessian[held] + fits.cost
        lines = fits.hessian[own]
        inverse = _inverse_factor(lines[:, own])
        spanned = inverse @ lines.take(choices.column, 1)
        outside = self._diagonal - np.einsum("ij,ij->j", spanned, spanned)
        outside = np.maximum(outside, _DEPENDENT * self._diagonal)
        slope, base = gradient[choices.column], rest[choices.column]
        ends = choices.lower - base, choices.upper - base
        table = np.zeros((len(leaving) + 1, len(choices) + 1))
        fits.clock.charge(40 * CALL + spanned.size * (4 * ENTRY + 2 * FLOP * len(own)))

        if not self.has_groups:
            columns = choices.column[leaving]
            directions = inverse[:, own.searchsorted(columns)]
            lengths = np.sqrt(np.einsum("ij,ij->j", directions, directions))
            shift, coupling = way_out[columns] / lengths, (directions / lengths).T @ spanned
            table[:-1] = (gradient[columns] * way_out[columns] + shift**2 / 2)[:, None]
            table[:-1, :-1] += _best(
                slope + shift[:, None] * coupling, outside + coupling**2, *ends
            )
            table[-1, :-1] = _best(slope, outside, *ends)
            fits.clock.charge(25 * CALL + 8 * ENTRY * table.size)
            return table

        for line, choice in zip(table, [*leaving.tolist(), -1], strict=True):
            columns = choices.column[choices.choice == choice]
            columns = columns[moves[columns]]
            directions = inverse[:, own.searchsorted(columns)]
            whitening = _inverse_factor(directions.T @ directions)
            shift, coupling = whitening @ way_out[columns], whitening @ directions.T @ spanned
            line[:] = gradient[columns] @ way_out[columns] + shift @ shift / 2
            curvature = outside + np.einsum("ij,ij->j", coupling, coupling)
            line[:-1] += self._of_groups(
                slope + shift @ coupling, curvature, ends, spanned, coupling
            )
        return table

    def _of_groups(
        self,
        slope: Vector,
        curvature: Vector,
        ends: tuple[Vector, Vector],
        spanned: Vector,
        coupling: Vector,
    ) -> Vector:
        """Two sweeps of coordinate descent within each choice, all of them side by side."""
        choices, hessian = self._fits.choices, self._fits.hessian
        order = np.lexsort((_best(slope, curvature, *ends), choices.choice))
        places = np.arange(min(_SHORTLIST, self._sizes.max()))
        is_real = places < self._sizes[:, None]
        entries = order[choices.first[:, None] + places * is_real]
        columns, own, coupled = choices.column[entries], spanned.T[entries], coupling.T[entries]
        blocks = hessian[columns[:, :, None], columns[:, None, :]] - own @ own.transpose(0, 2, 1)
        blocks += coupled @ coupled.transpose(0, 2, 1)
        blocks[:, places, places] = curvature[entries]
        lower, upper = (np.where(is_real, end[entries], 0.0) for end in ends)
        first, step = slope[entries], np.zeros(entries.shape)
        now = first.copy()
        for k in [*places, *places]:
            new = (step[:, k] - now[:, k] / blocks[:, k, k]).clip(lower[:, k], upper[:, k])
            now += blocks[:, k] * (new - step[:, k])[:, None]
            step[:, k] = new
        self._fits.clock.charge(
            CALL * (60 + 24 * len(places)) + ENTRY * (4 * own.size + 20 * blocks.size)
        )
        return np.asarray(np.einsum("ij,ij->i", step, first + now) / 2)


def _best(slope: Vector, curvature: Vector, lower: Vector, upper: Vector) -> Vector:
    """The least of slope · t + ½ curvature · t² for t between the ends."""
    step = np.minimum(np.maximum(-slope / curvature, lower), upper)
    return np.asarray(step * (slope + 0.5 * curvature * step))


def _inverse_factor(square: Vector) -> Vector:
    """The inverse of Cholesky's lower factor, with more ridge if rounding calls for it."""
    if not len(square):
        return square
    for ridge in (0.0, 1e-12, 1e-8):
        damped = square + np.diag(ridge * square.diagonal()) if ridge else square
        factor, failed = dpotrf(damped, lower=True)
        if not failed:
            return np.asarray(dtrtri(factor, lower=True)[0])
    return np.diag(square.diagonal() ** -0.5)
