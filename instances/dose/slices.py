"""Three planes through the target, and the dose and the structures on each."""

from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Mask, Matrix, Vector
from cmp_pyomo.instances.dose.case import DoseCase
from cmp_pyomo.instances.dose.fluence import spacing

_PLANES = (("axial", 2, 0, 1), ("coronal", 1, 0, 2), ("sagittal", 0, 1, 2))
"""A name, the axis that is cut, and those that run across and up the picture."""
_MOST_PIXELS = 140
"""Along one side. A finer grid is shown at every second or third voxel."""
_NEIGHBOURS = 12
_REACH = 1.2
"""A sampled row stands for the tissue within so many times the samples' mean distance."""


@dataclass(frozen=True, eq=False)
class Slice:
    """The pixels are in rows along `across`, at the centres `x` and `y`."""

    name: str
    cut: int
    at: float
    across: int
    up: int
    x: Vector
    y: Vector
    blend: Matrix
    """Takes the rows' dose to the pixels'."""
    row: Indices
    """The row whose structures a pixel belongs to, or -1 outside the patient."""
    is_interpolated: bool

    def dose(self, dose: Vector) -> Vector:
        values = np.where(self.row < 0, np.nan, self.blend @ dose)
        return values.reshape(len(self.y), len(self.x))

    def mask(self, rows: Indices) -> Mask:
        return np.isin(self.row, rows).reshape(len(self.y), len(self.x))


_KNOWN: WeakKeyDictionary[DoseCase, dict[str, list[Slice]]] = WeakKeyDictionary()
"""Every plan of a frontier is shown on the same planes."""


def slices(case: DoseCase, target: str) -> list[Slice]:
    """Those that have two dimensions. Each passes through the target's median voxel."""
    known = _KNOWN.setdefault(case, {})
    if target not in known:
        known[target] = [] if case.voxel_mm is None else _slices(case, case.voxel_mm, target)
    return known[target]


def _slices(case: DoseCase, places: Vector, target: str) -> list[Slice]:
    is_tissue = np.diff(case.matrix.indptr) > 0
    for rows in case.structures.values():
        is_tissue[rows] = True
    tissue = np.flatnonzero(is_tissue)
    low, high = places[tissue].min(axis=0), places[tissue].max(axis=0)
    step, stands_for = _grid(places, case.row_weight)
    centre = np.percentile(places[case.rows(target)], 50, axis=0, method="lower")
    reach = _REACH * np.cbrt(stands_for.max())
    found = []
    for name, cut, across, up in _PLANES:
        if min(high[k] - low[k] for k in (across, up)) < step.min() / 2:
            continue
        x, y = (_centres(low[k], high[k], step[k]) for k in (across, up))
        pixels = np.tile(centre, (len(x) * len(y), 1))
        pixels[:, across], pixels[:, up] = np.tile(x, len(y)), np.repeat(y, len(x))
        near = tissue[np.abs(places[tissue, cut] - centre[cut]) <= 2 * reach * step[cut]]
        shape = len(y), len(x)
        blend, row, filled = _blend(places[near] / step, stands_for[near], pixels / step, shape)
        blend = sp.csr_array(
            (blend.data, near[blend.indices], blend.indptr), (len(row), len(places))
        )
        own = np.where(row < 0, -1, near[row])
        found.append(Slice(name, cut, float(centre[cut]), across, up, x, y, blend, own, filled))
    return found


def _grid(places: Vector, row_weight: Vector) -> tuple[Vector, Vector]:
    """The grid's steps, and how many of its voxels each row stands for."""
    step = np.array([spacing(own) for own in places.T])
    step[step == 0] = step.max() or 1.0
    counts = (places - places[0]) / step
    if np.abs(counts - counts.round()).max() < 0.25:
        return step, np.maximum(row_weight, 1.0)
    from scipy.spatial import KDTree  # Scattered points are taken as a sample of a finer grid.

    apart = KDTree(places).query(places[:: 1 + len(places) // 1000], k=2)[0][:, 1]
    return np.full(3, np.percentile(apart, 75) / 2 or 1.0), 27 * row_weight / row_weight.min()


def _centres(low: float, high: float, step: float) -> Vector:
    count = round((high - low) / step) + 1
    return np.asarray(low + step * np.arange(0, count, -(-count // _MOST_PIXELS)))


def _blend(
    points: Vector, stands_for: Vector, pixels: Vector, shape: tuple[int, int]
) -> tuple[Matrix, Indices, bool]:
    """A pixel shows its own row. Between sampled rows, it shows a weighted mean of the nearest."""
    from scipy.ndimage import binary_fill_holes
    from scipy.spatial import KDTree

    def nearest(among: Vector, count: int) -> Any:
        return KDTree(among).query(pixels, k=range(1, min(count, len(among)) + 1))

    sampled = np.flatnonzero(stands_for > 1)
    distance, rows = nearest(points, _NEIGHBOURS if len(sampled) else 1)
    is_own = distance[:, 0] < 0.5
    row = np.where(is_own, rows[:, 0], -1)
    if len(sampled):
        # A structure that is not sampled has all its voxels, so a gap belongs to one that is.
        gap, closest = (part[:, 0] for part in nearest(points[sampled], 1))
        is_near = is_own | (gap <= _REACH * np.cbrt(stands_for[sampled][closest]))
        is_gap = binary_fill_holes(is_near.reshape(shape)).ravel() & ~is_own
        row[is_gap] = sampled[closest[is_gap]]
    weights = stands_for[rows] / np.maximum(distance, 0.5) ** 4
    weights[is_own, 1:] = 0.0
    weights /= weights.sum(axis=1, keepdims=True)
    starts = np.arange(0, rows.size + 1, rows.shape[1])
    blend = sp.csr_array((weights.ravel(), rows.ravel(), starts), (len(pixels), len(points)))
    return blend, row, bool(((row >= 0) & ~is_own).any())
