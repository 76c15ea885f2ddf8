"""Which voxels are to get a dose, and which are to stay under one."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from cmp_pyomo.core.arrays import Indices, Mask, Vector
from cmp_pyomo.core.checks import number
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.instances.dose.case import DoseCase

_NAMED_DOSE = re.compile(r"(?P<name>.+)=(?P<dose>[^=]+?)(?P<unit>c?gy)?\s*", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Claim:
    """The voxels that count for one structure, and its dose in Gy."""

    name: str
    dose: float
    rows: Indices


@dataclass(frozen=True, eq=False)
class Prescription:
    """Each voxel counts once: for the target with the highest dose, or else the lowest limit."""

    targets: tuple[Claim, ...]
    spared: tuple[Claim, ...]

    @classmethod
    def of(cls, case: DoseCase, target: Any, spare: Any = None) -> "Prescription":
        """`target` and `spare` map names to Gy, or are texts of the form NAME=GY."""
        doses, limits = doses_by_name(case, "target", target), doses_by_name(case, "spare", spare)
        if not doses:
            raise InputError(
                f"There is no target. Give one as NAME=GY, from: {', '.join(case.structures)}."
            )
        for name, dose in doses.items():
            number(f"The dose of the target {name}", dose, above=0)
            if name in limits:
                raise InputError(
                    f"{name} is both a target and spared. To cap it, use the goal {name}:Dmax<=..."
                )
            if not case.matrix[case.rows(name)].count_nonzero():
                raise InputError(f"No beamlet reaches the target {name}. Check the beams.")
        taken = np.zeros(case.matrix.shape[0], dtype=bool)
        return cls(_claims(case, doses, -1, taken), _claims(case, limits, 1, taken))

    @property
    def doses(self) -> dict[str, float]:
        return {claim.name: claim.dose for claim in self.targets}

    @property
    def highest(self) -> float:
        return max(claim.dose for claim in self.targets)

    @property
    def limits(self) -> dict[str, float]:
        return {claim.name: claim.dose for claim in self.spared}


def stacked(claims: Iterable[Claim]) -> tuple[Indices, Vector]:
    """The rows of all the `claims`, one after the other, and each row's dose."""
    claims = list(claims)
    rows = np.concatenate([np.zeros(0, dtype=np.int64), *(claim.rows for claim in claims)])
    return rows, np.repeat([claim.dose for claim in claims], [len(c.rows) for c in claims])


def doses_by_name(case: DoseCase, what: str, given: Any) -> dict[str, float]:
    """Doses in Gy, under the names as the case spells them."""
    if not isinstance(given, Iterable | None):
        raise InputError(f'{what} is {given!r}. Give names with their doses, like {{"PTV": 70}}.')
    texts = [given] if isinstance(given, str) else given or ()
    pairs = given.items() if isinstance(given, Mapping) else [named_dose(what, t) for t in texts]
    doses: dict[str, float] = {}
    for name, dose in pairs:
        if case.find(name) in doses:
            raise InputError(f"{name} is given twice as {what}. Give it one dose.")
        doses[case.find(name)] = number(f"The dose of {name}", dose, least=0)
    return doses


def named_dose(what: str, text: Any) -> tuple[str, float]:
    found = _NAMED_DOSE.fullmatch(str(text))
    if found is not None:
        with suppress(ValueError):
            per_gray = 100 if (found["unit"] or "").lower() == "cgy" else 1
            return found["name"].strip(), float(found["dose"]) / per_gray
    raise InputError(f"The {what} {text!r} is not of the form NAME=GY. Write it like PTV=70.")


def _claims(case: DoseCase, doses: dict[str, float], sign: int, taken: Mask) -> tuple[Claim, ...]:
    rows = {}
    for name in sorted(doses, key=lambda name: sign * doses[name]):
        contour = case.rows(name)
        rows[name] = contour[~taken[contour]]
        taken[contour] = True
    return tuple(Claim(name, dose, rows[name]) for name, dose in doses.items())
