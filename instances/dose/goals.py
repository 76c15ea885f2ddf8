"""Goals as planners write them, such as Core:V10Gy<=10% and PTV:D95%>=50."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.constants import TOLERANCE
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.instances.dose.case import DoseCase
from cmp_pyomo.instances.dose.metrics import VOLUME_ROUNDING, Histogram

MARGIN = 2 * TOLERANCE
"""A goal's rows lie this far inside its dose, relatively. V counts the voxels *at* a dose too,
and the recount forgives a little, so a row exactly on the dose would not meet the goal."""

_NUMBER = r"(?:\d+(?:[.,]\d*)?|\.\d+)(?:e[-+]?\d\d?)?"
UNIT = r"c?gy|%|cc|ml|cm\^?3"
_GAP = r"[\s:;,|]"
METRIC = rf"D?_?(?P<named>max|min|mean|median)|(?P<kind>[DV])_? ?(?P<at>{_NUMBER}) ?(?P<of>{UNIT})?"
_GOAL = re.compile(
    rf"(?P<name>.+?){_GAP}+(?:{METRIC}){_GAP}*(?P<sign><=?|>=?|=<|=>|[≤≥⩽⩾≦≧]){_GAP}*"
    rf"(?P<limit>{_NUMBER}){_GAP}*(?P<unit>{UNIT})?{_GAP}*",
    re.IGNORECASE,
)
_SHARE_OF = {"max": 0.0, "median": 0.5, "min": 1.0}
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
"""5,000 is five thousand to some planners, and five to others. So is 5.000, in cGy."""


@dataclass(frozen=True)
class Goal:
    """D at `volume` against `dose`, V at `dose` against `volume`, or the mean against `dose`.

    Doses are in Gy, and volumes in grid voxels.
    """

    text: str
    structure: str
    kind: str
    """"D", "V" or "mean"."""
    sign: float
    """1 for an upper limit, and -1 for a lower one."""
    dose: float
    volume: float
    whole: float
    """The structure's volume."""
    unit: str
    per_unit: float
    """The Gy, or the voxels, in one of the units in which the limit was written."""

    @property
    def asked(self) -> float:
        return self.volume if self.kind == "V" else self.dose

    @property
    def row_limit(self) -> float:
        inside = self.dose - self.sign * MARGIN * max(1.0, self.dose)
        return max(inside, 0.0) if self.dose else 0.0

    @property
    def allowance(self) -> float:
        """The volume that may pass `row_limit`."""
        if self.kind == "mean":
            return 0.0
        # D is a dose that some voxel has, so that voxel must not be among those given up.
        a_little = 4 * VOLUME_ROUNDING * self.whole * (self.kind == "D")
        if self.sign > 0:
            return max(0.0, self.volume - a_little)
        return self.whole - max(self.volume, a_little)

    def achieved(self, case: DoseCase, dose: Vector) -> float:
        curve = Histogram(case, self.structure, dose)
        if self.kind == "V":
            return float(curve.volume_at(self.dose))
        return curve.mean if self.kind == "mean" else curve.dose_to(self.volume)

    def is_met(self, achieved: float) -> bool:
        rounding = VOLUME_ROUNDING * self.whole if self.kind == "V" else 0.0
        # No row can lie inside a limit of 0 Gy.
        rounding += TOLERANCE * (self.kind != "V" and self.dose == 0)
        return self.sign * (achieved - self.asked) <= rounding

    def eased_to(self, case: DoseCase, dose: Vector) -> "Goal":
        """The goal itself if `dose` satisfies its rows, and else the nearest one that it does."""
        slack = TOLERANCE / 2 * max(1.0, self.row_limit)
        if self.kind == "V":
            rows = case.rows(self.structure)
            over = float(
                case.row_weight[rows] @ (self.sign * (dose[rows] - self.row_limit) > slack)
            )
            eased = replace(self, volume=over if self.sign > 0 else self.whole - over)
            return eased if over > self.allowance else self
        reached = self.achieved(case, dose)
        if self.sign * (reached - self.row_limit) <= slack:
            return self
        # A little room beyond the margin leaves the later steps an interior to work in.
        return replace(self, dose=max(0.0, reached + self.sign * 3 * MARGIN * max(1.0, reached)))


def is_goal(text: str) -> bool:
    return _match(text) is not None


def unit_named(written: str) -> str:
    """The usual spelling of something that matches UNIT."""
    return {"gy": "Gy", "cgy": "cGy", "%": "%"}.get(written.lower(), "cc")


def _match(text: Any) -> re.Match[str] | None:
    """Full-width and no-break characters count as their plain forms."""
    if not isinstance(text, str):
        return None
    return _GOAL.fullmatch(unicodedata.normalize("NFKC", text).strip())


def parse_goal(
    text: str, case: DoseCase, targets: Mapping[str, float], units: Collection[str] = ()
) -> Goal:
    """A dose in % is of the structure's own prescription, or else of the highest.

    A limit with no unit takes the one of `units` that fits, or else Gy or %.
    """
    found = _match(text)
    if found is None:
        raise InputError(
            f"The goal {text!r} is not understood. Write it like Core:V10Gy<=10%, PTV:D95%>=50, "
            "Parotid:Dmean<=26, Cord:Dmax<=45 or Cord:D0.03cc<=45, in quotes on a command line."
        )
    name = case.find(found["name"])
    whole = float(case.row_weight[case.rows(name)].sum())
    voxel = case.voxel_cc or np.nan
    doses = {"Gy": 1.0, "cGy": 0.01, "%": targets.get(name, max(targets.values())) / 100}
    volumes = {"%": whole / 100, "cc": 1 / voxel}
    sign = 1.0 if set(found["sign"]) & set("<≤⩽≦") else -1.0
    named = (found["named"] or "").lower()
    kind = "mean" if named == "mean" else (found["kind"] or "D").upper()
    own, other = (volumes, doses) if kind == "V" else (doses, volumes)
    stated = found["unit"] or next((unit for unit in own if unit in units), None)
    limit, unit = _quantity(text, found["limit"], stated, own)
    if named:
        metric, place = f"D{named}", _SHARE_OF.get(named, 0.0) * whole
    else:
        at, of = _quantity(text, found["at"], found["of"], other)
        metric, place = f"{kind}{at:g}{of}", at * other[of]
    if kind == "V" and not stated and 0 < limit <= 1:
        raise InputError(f"In the goal {text!r}, {limit:g} may be a share. Add its unit: % or cc.")
    dose, volume = (place, limit * own[unit]) if kind == "V" else (limit * own[unit], place)
    if kind == "V" and not dose:
        raise InputError(f"The goal {text!r} counts every voxel. Give V a dose above 0.")
    if volume > whole * (1 + VOLUME_ROUNDING) and not (kind == "V" and sign > 0 and unit == "cc"):
        size = f", which has {whole * voxel:.4g} cc" if case.voxel_cc else ""
        raise InputError(f"The goal {text!r} names more than all of {name}{size}. Give less.")
    written = f"{name}:{metric}{'<=' if sign > 0 else '>='}{limit:.10g}{unit * (unit != 'Gy')}"
    return Goal(written, name, kind, sign, dose, volume, whole, unit, own[unit])


def _quantity(
    text: str, digits: str, written: str | None, units: Mapping[str, float]
) -> tuple[float, str]:
    """A number, and its unit: by default the first of `units`."""
    unit = unit_named(written) if written else next(iter(units))
    if unit not in units:
        raise InputError(
            f"In the goal {text!r}, {digits} cannot be in {written}. Use {' or '.join(units)}."
        )
    if np.isnan(units[unit]):
        raise InputError(
            f"The goal {text!r} is in cc, and the case does not say how large a voxel is. "
            "Give --voxel-cc, or write the volume in %."
        )
    if (grouped := _GROUPED.fullmatch(digits)) and (grouped[1] == "," or unit == "cGy"):
        raise InputError(
            f"In the goal {text!r}, {digits} is ambiguous. "
            "Write thousands with no mark, and fewer than three decimals."
        )
    return float(digits.replace(",", ".")), unit
