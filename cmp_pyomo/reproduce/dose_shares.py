"""The figures by which the first paper judges a plan. They count voxels, as the objective does."""

import math

import numpy as np

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.constants import TOLERANCE
from cmp_pyomo.instances.dose.prescription import Prescription, stacked

SHARES = ["over", "far_over", "mean_excess", "worst_excess", "under", "mean_shortfall"]
_FAR = 1.1
"""The paper calls a voxel severely overdosed above this multiple of its limit."""


def shares(prescription: Prescription, dose: Vector) -> dict[str, float]:
    """All in percent: of the healthy or the target's voxels, or of a voxel's own limit or dose.

    A mean is over the voxels that miss. One with a limit of 0 has no relative excess.
    """
    (healthy, limits), (aimed, wanted) = stacked(prescription.spared), stacked(prescription.targets)
    slack = TOLERANCE * np.maximum(1.0, limits)
    over = dose[healthy] - limits > slack
    excess = dose[healthy][over & (limits > 0)] / limits[over & (limits > 0)] - 1
    under = wanted - dose[aimed] > TOLERANCE * np.maximum(1.0, wanted)
    figures = (
        over.mean(),
        (dose[healthy] - _FAR * limits > slack).mean(),
        _mean(excess),
        excess.max(initial=0.0),
        under.mean(),
        _mean(1 - dose[aimed][under] / wanted[under]),
    )
    return {name: 100 * float(value) for name, value in zip(SHARES, figures, strict=True)}


def _mean(values: Vector) -> float:
    return float(values.mean()) if len(values) else math.nan
