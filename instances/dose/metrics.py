"""What planners read off a plan. Every figure is by volume, and over the whole contour."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cmp_pyomo.core.arrays import Indices, Vector
from cmp_pyomo.core.constants import BUDGET_SLACK, TOLERANCE
from cmp_pyomo.instances.dose.case import DoseCase

SHARES = (2, 5, 50, 95, 98)
"""The percentages p whose Dp is reported."""
COVERAGE = 0.95
"""Conformity is measured at this share of the prescription."""
HOT = 1.2
"""A voxel above this multiple of the highest prescription is a hot spot."""
VOLUME_ROUNDING = 2 * BUDGET_SLACK
"""The share of a structure that a sum of volumes may be off by, so that 19 of 20 voxels are 95%."""
_BY_GOAL = "The goal {name}:Dmax<={ceiling:g} would stop that."
_LEVELS = 200
"""The doses at which a histogram is sampled."""
_REACH, _MARGIN = 1.5, 1.02
"""A histogram shows up to so many prescriptions, and else ends just past the hottest voxel."""

COLUMNS = (
    *("name", "role", "prescribed", "voxels", "volume_cc", "mean", "min", "max"),
    *(f"D{share}" for share in SHARES),
    *("V_prescribed", "over", "worst_excess", "homogeneity", "conformity"),
)


class Histogram:
    """The cumulative dose-volume histogram of one structure. Volumes are in grid voxels."""

    def __init__(self, case: DoseCase, name: str, dose: Vector) -> None:
        rows = case.rows(name)
        order = rows[np.argsort(-dose[rows], kind="stable")]
        self._doses, self._reached = dose[order], np.cumsum(case.row_weight[order])
        self.volume = float(self._reached[-1])
        self.mean = float(case.row_weight[rows] @ dose[rows]) / self.volume
        self.max, self.min = float(self._doses[0]), float(self._doses[-1])

    def dose_to(self, volume: float) -> float:
        """D: the highest dose that this much of the structure reaches."""
        place = np.searchsorted(self._reached, volume - VOLUME_ROUNDING * self.volume)
        return float(self._doses[min(int(place), len(self._doses) - 1)])

    def volume_at(self, dose: float | Vector) -> Vector:
        """V: how much of the structure is at or above `dose`."""
        count = np.searchsorted(-self._doses, -np.asarray(dose), side="right")
        return np.asarray(np.append(0.0, self._reached)[count])


def paddick(case: DoseCase, rows: Indices, dose: Vector, level: float) -> float:
    """The share of these rows that reach `level`, times their share of all that does."""
    volume, treated = case.row_weight, dose >= level
    covered = volume[rows][treated[rows]].sum()
    return float(covered**2 / (volume[rows].sum() * volume[treated].sum())) if covered else 0.0


def structure_table(
    case: DoseCase, dose: Vector, targets: Mapping[str, float], limits: Mapping[str, float]
) -> pd.DataFrame:
    """A line for each structure that has voxels. Doses are in Gy, and V in percent.

    `prescribed` is a target's dose or a spared organ's limit. `over` counts the rows above that
    limit, `homogeneity` is (D2 − D98) / D50, and `conformity` is Paddick's index.
    """
    lines = []
    for name, rows in case.structures.items():
        if not len(rows):
            continue
        curve = Histogram(case, name, dose)
        line = {
            "name": name,
            "role": "target" if name in targets else "spared" if name in limits else "other",
            "voxels": len(rows),
            "volume_cc": curve.volume * (case.voxel_cc or np.nan),
            **{figure: getattr(curve, figure) for figure in ("mean", "min", "max")},
        }
        at = {share: curve.dose_to(share / 100 * curve.volume) for share in SHARES}
        line.update({f"D{share}": value for share, value in at.items()})
        level = targets.get(name, limits.get(name))
        if level is not None:
            line.update(prescribed=level, V_prescribed=100 * curve.volume_at(level) / curve.volume)
        if name in targets:
            line["conformity"] = paddick(case, rows, dose, COVERAGE * targets[name])
            line["homogeneity"] = (at[2] - at[98]) / at[50] if at[50] else np.nan
        elif level is not None:
            line["over"] = int((dose[rows] > level + TOLERANCE * max(1.0, level)).sum())
            line["worst_excess"] = max(0.0, curve.max - level)
        lines.append(line)
    kinds = {"name": str, "role": str, "voxels": int, "over": "Int64"}
    return pd.DataFrame(lines, columns=COLUMNS).astype({c: kinds.get(c, float) for c in COLUMNS})


def histogram_table(case: DoseCase, dose: Vector, highest: float) -> pd.DataFrame:
    """The percentage of each structure at or above each dose, which is the index.

    `highest` is the highest prescription.
    """
    levels = np.linspace(
        0.0, min(_REACH * highest, _MARGIN * max(highest, dose.max())), _LEVELS + 1
    )
    curves = {k: Histogram(case, k, dose) for k, rows in case.structures.items() if len(rows)}
    shares = {name: 100 * own.volume_at(levels) / own.volume for name, own in curves.items()}
    return pd.DataFrame(shares, index=pd.Index(levels, name="Gy"))


def hot_spot_warnings(
    structures: pd.DataFrame, highest: float, remedy: str = _BY_GOAL
) -> list[str]:
    """A warning for each line of a `structure_table` with a voxel far above the prescription."""
    ceiling = float(f"{HOT * highest:.6g}")
    return [
        f"The hottest voxel of {name} gets {hottest:.1f} Gy, {100 * hottest / highest:,.0f}% of "
        f"the prescription. {remedy.format(name=name, ceiling=ceiling)}"
        for name, hottest in zip(structures["name"], structures["max"], strict=True)
        if hottest > ceiling * (1 + TOLERANCE)
    ]
