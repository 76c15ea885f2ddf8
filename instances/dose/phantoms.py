"""A seeded synthetic neck, with a pencil-beam dose. It is for tests and examples only."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Mask, Matrix, Vector
from cmp_pyomo.core.checks import number, whole_number
from cmp_pyomo.instances.dose.case import DoseCase

_RADIUS, _HALF_LENGTH = 70.0, 45.0
"""The body is a cylinder of these sizes, in mm."""
_FIELD = 46.0, 38.0
"""Half the width and half the height of each beam, which covers the target with a margin."""
_ATTENUATION, _BUILD_UP = 0.005, 6.0
"""Per mm and in mm, as for 6 MV photons in water."""
_PENUMBRA, _SCATTER, _SCATTER_SHARE = 0.6, 2.0, 0.02
"""The widths of a beamlet's core and of its tail, in beamlets, and the tail's height."""
_PROTON_GY = 1e-3
"""The height of a Bragg peak, which is of this order for a million protons."""


def phantom(
    voxels: int = 3000,
    beamlets: int = 200,
    *,
    beams: int = 5,
    layers: int = 0,
    reach: float = 2.5,
    seed: int = 0,
) -> DoseCase:
    """A case of about this size, with the structures PTV, SpinalCord, two parotids and Body.

    The target curves round the cord, and Body contains all the others. With `layers`, the beams
    are protons with so many energy layers each. A beamlet's dose is cut off `reach` beamlets
    from its axis, so the nonzeros grow with its square.
    """
    voxels = whole_number("voxels", voxels, least=300)
    beams, layers = whole_number("beams", beams, least=1), whole_number("layers", layers)
    fields = beams * max(1, layers)
    each = whole_number("beamlets", beamlets, least=fields) / fields
    reach = number("reach", reach, least=1)
    rng = np.random.default_rng(whole_number("seed", seed))
    spacing = (2 * np.pi * _RADIUS**2 * _HALF_LENGTH / voxels) ** (1 / 3)
    points = _grid(spacing)
    structures = _anatomy(points, spacing, rng)
    across = max(1, round(np.sqrt(each * _FIELD[0] / _FIELD[1])))
    shape = across, max(1, round(each / across))
    angles = 2 * np.pi * (np.arange(beams) + rng.uniform()) / beams
    blocks, ranges = [], []
    for angle in angles:
        lateral, depth = _beam(points, angle, shape, reach)
        for profile, peak in _depth_doses(depth, depth[structures["PTV"]], layers):
            blocks.append(sp.diags_array(profile.astype(np.float32)) @ lateral)
            ranges.append(peak)
    field = np.repeat(np.arange(fields), shape[0] * shape[1])
    # The Bragg-Kleeman rule for protons in water: range in mm = 0.022 · MeV^1.77.
    energy = (np.array(ranges)[field] / 0.022) ** (1 / 1.77)
    return DoseCase(
        sp.hstack(blocks, format="csr"),
        structures,
        voxel_cc=spacing**3 / 1000,
        beam=field // max(1, layers),
        energy_layer=field if layers else None,
        energy_MeV=energy if layers else None,
        # The patient lies on their back: y runs from front to back, and a gantry at 0° is above.
        voxel_mm=points.T * (1, -1, 1),
        beamlet_xz_mm=np.tile(_beamlet_centres(shape), (fields, 1)),
        gantry_deg=(np.degrees(angles) + 180) % 360,
    )


def _beamlet_centres(shape: tuple[int, int]) -> Vector:
    places = (np.indices(shape).reshape(2, -1).T + 0.5) / shape
    return np.asarray((2 * places - 1) * _FIELD * (-1, 1))


def _grid(spacing: float) -> Vector:
    def axis(half: float) -> Vector:
        count = round(2 * half / spacing)
        return np.asarray(spacing * (np.arange(count) - (count - 1) / 2))

    z, y, x = np.meshgrid(axis(_HALF_LENGTH), axis(_RADIUS), axis(_RADIUS), indexing="ij")
    inside = np.hypot(x, y) < _RADIUS
    return np.array([x[inside], y[inside], z[inside]])


def _anatomy(points: Vector, spacing: float, rng: np.random.Generator) -> dict[str, Mask]:
    def ellipsoid(centre: tuple[float, ...], radii: tuple[float, ...]) -> Mask:
        middle = np.array(centre) + rng.uniform(-2, 2, 3)
        sizes = np.maximum(np.array(radii) * rng.uniform(0.92, 1.08, 3), spacing)
        return np.asarray((((points.T - middle) / sizes) ** 2).sum(axis=1) <= 1)

    gap = np.hypot(points[0], points[1] + 22) < 20
    return {
        "PTV": ellipsoid((0, 2, 0), (38, 32, 32)) & ~gap,
        "SpinalCord": ellipsoid((0, -22, 0), (10, 10, 400)),
        "LeftParotid": ellipsoid((48, 0, 8), (13, 18, 20)),
        "RightParotid": ellipsoid((-48, 0, 8), (13, 18, 20)),
        "Body": np.ones(points.shape[1], dtype=bool),
    }


def _beam(
    points: Vector, angle: float, shape: tuple[int, int], reach: float
) -> tuple[Matrix, Vector]:
    """Each beamlet's profile across the beam, and each voxel's depth along it."""
    x, y, z = points
    side, along = x * np.cos(angle) - y * np.sin(angle), x * np.sin(angle) + y * np.cos(angle)
    u = (side / _FIELD[0] + 1) * shape[0] / 2 - 0.5
    v = (z / _FIELD[1] + 1) * shape[1] / 2 - 0.5
    offsets = np.arange(-int(reach) - 1, int(reach) + 2, dtype=np.int32)
    i = np.round(u).astype(np.int32)[:, None, None] + offsets[:, None]
    j = np.round(v).astype(np.int32)[:, None, None] + offsets
    distance = np.hypot(i - u[:, None, None], j - v[:, None, None], dtype=np.float32)
    hit = (distance <= reach) & (i >= 0) & (i < shape[0]) & (j >= 0) & (j < shape[1])
    r = distance[hit]
    profile = np.exp(-0.5 * (r / _PENUMBRA) ** 2) / 2 + _SCATTER_SHARE * np.exp(-r / _SCATTER)
    starts = np.append(0, np.cumsum(hit.sum(axis=(1, 2)))).astype(np.int32)
    parts = profile, (i * shape[1] + j)[hit], starts
    lateral = sp.csr_array(parts, shape=(len(u), shape[0] * shape[1]))
    return lateral, along + np.sqrt(_RADIUS**2 - side**2)


def _depth_doses(depth: Vector, in_target: Vector, layers: int) -> Iterator[tuple[Vector, float]]:
    """The dose along the beam for each energy, with the depth of its peak."""
    if not layers:
        yield np.exp(-_ATTENUATION * depth) * (1 - 0.7 * np.exp(-depth / _BUILD_UP)), 0.0
        return
    faces = np.linspace(in_target.min() - 2, in_target.max() + 2, layers + 1)
    width = 0.6 * (faces[1] - faces[0])
    for peak in (faces[1:] + faces[:-1]) / 2:
        bragg = np.exp(-0.5 * ((depth - peak) / width) ** 2)
        profile = np.where(depth < peak, 0.3 + 0.7 * bragg, bragg)
        yield _PROTON_GY * profile * (depth < peak + 3 * width), float(peak)
