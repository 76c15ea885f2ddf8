"""The beamlets as each beam sees them: on a grid, with neighbours."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cmp_pyomo.core.arrays import Indices, Vector
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.instances.dose.case import DoseCase

_DECIMALS = 2
"""Positions that agree to a hundredth of a mm are the same."""


class Beam(NamedTuple):
    number: int
    gantry_deg: float | None
    columns: Indices


def beams(case: DoseCase) -> Iterator[Beam]:
    """A case that does not number its beams has one."""
    numbers = np.zeros(case.beamlets, dtype=np.int64) if case.beam is None else case.beam
    for k, own in enumerate(np.unique(numbers).tolist()):
        angle = None if case.gantry_deg is None else float(case.gantry_deg[k])
        yield Beam(own, angle, np.flatnonzero(numbers == own))


def spacing(positions: Vector) -> float:
    """The usual step between the distinct values of one coordinate, or 0 if there is one value."""
    steps = np.diff(np.unique(positions.round(_DECIMALS)))
    steps = steps[steps > 1.5 * 10.0**-_DECIMALS]  # Rounding can split a value in two.
    if not len(steps):
        return 0.0
    # The mean of the single steps, since each of them is rounded.
    return float(steps[steps < 1.5 * np.percentile(steps, 25, method="lower")].mean())


def neighbours(case: DoseCase) -> tuple[Indices, Indices]:
    """The pairs of beamlets that share an edge, within a beam."""
    if case.beamlet_xz_mm is None:
        raise InputError(
            "smooth needs each beamlet's position in its beam, and the case has none. "
            "Give the case beam and beamlet_xz_mm, or leave out --smooth."
        )
    pairs = [np.zeros((0, 2), dtype=np.int64)]
    for beam in beams(case):
        x, z = case.beamlet_xz_mm[beam.columns].T
        if len(np.unique((x + 1j * z).round(_DECIMALS))) < len(x):
            raise InputError(
                f"smooth needs one beamlet at each position, and beam {beam.number} has several. "
                "Give the case each beamlet's beam, or leave out --smooth."
            )
        for along, across in ((x, z), (z, x)):
            line = np.round((across - across.min()) / (spacing(across) or 1.0))
            order = np.lexsort((along, line))
            touch = (np.diff(line[order]) == 0) & (np.diff(along[order]) < 1.5 * spacing(along))
            pairs.append(beam.columns[np.column_stack([order[:-1], order[1:]])[touch]])
    first, second = np.concatenate(pairs).T
    if not len(first):
        raise InputError(
            "smooth finds no two beamlets side by side in a beam. Check beam and beamlet_xz_mm."
        )
    return first, second
