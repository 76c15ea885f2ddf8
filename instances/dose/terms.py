"""The planning objectives beside the target error: overdose, underdose, mean dose and smoothness.

Each is a mean, as in matRad and PortPy. The target error is a sum over the targets' rows, so each
mean is multiplied by their number: a weight of 1 then makes a term count as much as the targets.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from cmp_pyomo.core.arrays import Indices, Vector, selector
from cmp_pyomo.core.checks import flag, number, one_or_several
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.spec import Objective
from cmp_pyomo.core.terms import LeastSquares, SquaredHinge, Term
from cmp_pyomo.instances.dose.case import DoseCase
from cmp_pyomo.instances.dose.conformity import normal_tissue
from cmp_pyomo.instances.dose.fluence import neighbours
from cmp_pyomo.instances.dose.prescription import Prescription, named_dose, stacked

Levels: TypeAlias = Mapping[str, float | tuple[float, float]] | Iterable[str] | None
"""Names with a dose, or with a dose and a weight; or texts of the form NAME=GY[:W]."""
Weights: TypeAlias = Mapping[str, float] | Iterable[str] | None
"""Names with a weight, or texts of the form NAME[:W]."""

CONFORM = "conform"
_COLUMNS = {"term": str, "structure": str, "level": float, "weight": float, "value": float}


@dataclass(frozen=True, eq=False)
class PlanTerm:
    """One term as the planner asked for it, and its part of the objective."""

    kind: str
    objective: Objective
    structure: str = ""
    level: float = np.nan
    weight: float = 1.0


def plan_terms(
    case: DoseCase,
    prescription: Prescription,
    notes: list[str],
    overdose: Levels = None,
    underdose: Levels = None,
    mean: Weights = None,
    conform: bool = False,
    smooth: float | None = None,
) -> list[PlanTerm]:
    """The terms that these keywords of `imrt` and `proton` ask for."""
    size, terms = len(stacked(prescription.targets)[0]), []
    for kind, sign, given in (("overdose", 1, overdose), ("underdose", -1, underdose)):
        for name, level, weight in _levels(case, kind, given):
            rows = _organ(case, prescription, name, level) if sign > 0 else case.rows(name)
            if not len(rows):
                notes.append(
                    f"The overdose term of {name} does nothing: all of it lies in a target that "
                    f"is to get more than {level:g} Gy. A goal would apply to its whole contour."
                )
            weights = weight * size * _shares(case, rows)
            part = _hinge(case, rows, np.full(len(rows), level), weights, sign)
            terms.append(PlanTerm(kind, part, name, level, weight))
    for name, weight in _weights(case, mean):
        rows = case.rows(name)
        part = Objective(weight * size * (case.influence(rows).T @ _shares(case, rows)))
        terms.append(PlanTerm("mean", part, name, weight=weight))
    if flag(CONFORM, conform):
        terms.append(PlanTerm(CONFORM, _hinge(case, *normal_tissue(case, prescription, notes))))
    if smooth is not None and (weight := number("smooth", smooth, least=0)):
        part = _roughness(case, prescription).scaled(weight * size)
        terms.append(PlanTerm("smooth", part, weight=weight))
    return terms


def with_terms(objective: Objective, terms: Sequence[PlanTerm]) -> Objective:
    parts = [objective, *(term.objective for term in terms)]
    linear = np.sum([part.linear for part in parts], axis=0)
    return Objective(linear, objective.constant, tuple(t for part in parts for t in part.terms))


def term_table(terms: Sequence[PlanTerm], x: Vector) -> pd.DataFrame:
    """`value` is what each term adds to the objective, with its weight."""
    lines = [(t.kind, t.structure, t.level, t.weight, t.objective.value(x)) for t in terms]
    return pd.DataFrame(lines, columns=list(_COLUMNS)).astype(_COLUMNS)


def _organ(case: DoseCase, prescription: Prescription, name: str, level: float) -> Indices:
    """A structure without the voxels that some other target asks to be above `level`."""
    if name in prescription.doses:
        return case.rows(name)
    hotter = stacked(claim for claim in prescription.targets if claim.dose > level)[0]
    return np.setdiff1d(case.rows(name), hotter)


def _shares(case: DoseCase, rows: Indices) -> Vector:
    return np.asarray(case.row_weight[rows] / case.row_weight[rows].sum())


def _hinge(
    case: DoseCase, rows: Indices, levels: Vector, weights: Vector, sign: int = 1
) -> Objective:
    matrix, n = case.influence(rows), case.beamlets
    matrix.data *= sign
    terms = (SquaredHinge(np.arange(n), matrix, sign * levels, weights),) if weights.any() else ()
    return Objective(np.zeros(n), terms=terms)


def _roughness(case: DoseCase, prescription: Prescription) -> Objective:
    """The mean squared step between neighbouring beamlets.

    A step is measured against the uniform weight that gives the targets their mean prescription,
    so that the file's units and the number of fractions do not matter.
    """
    (first, second), n = neighbours(case), case.beamlets
    rows, doses = stacked(prescription.targets)
    uniform = doses.sum() / case.dose(np.ones(n))[rows].sum()
    steps, count = selector(first, n) - selector(second, n), len(first)
    weights = np.full(count, 1 / (count * uniform**2))
    term: Term = LeastSquares(np.arange(n), steps, np.zeros(count), weights)
    return Objective(np.zeros(n), terms=(term,))


def _levels(case: DoseCase, kind: str, given: Any) -> Iterator[tuple[str, float, float]]:
    """A structure may have several terms of one kind, at different levels."""
    if isinstance(given, Mapping):
        entries = [(name, *one_or_several(value)) for name, value in given.items()]
    else:
        entries = [_named_level(kind, text) for text in one_or_several(given)]
    for name, *figures in entries:
        if len(figures) not in (1, 2):
            raise InputError(
                f"The {kind} of {name} is {given[name]!r}. Give a dose, or a dose and a weight."
            )
        level, weight = (*figures, 1.0)[:2]
        yield (
            case.find(name),
            number(f"The {kind} level of {name}", level, least=0),
            number(f"The {kind} weight of {name}", weight, least=0),
        )


def _named_level(kind: str, text: Any) -> tuple[str, float, float]:
    rest, weight = _split_weight(str(text))
    try:
        return (*named_dose(kind, rest), weight)
    except InputError:
        raise InputError(
            f"The {kind} {text!r} is not of the form NAME=GY or NAME=GY:W. "
            "Write it like Cord=30, or Cord=30:5 for a weight of 5."
        ) from None


def _weights(case: DoseCase, given: Any) -> Iterator[tuple[str, float]]:
    texts = [] if isinstance(given, Mapping) else map(str, one_or_several(given))
    entries = [(text, 1.0) if text in case.structures else _split_weight(text) for text in texts]
    for name, weight in given.items() if isinstance(given, Mapping) else entries:
        if "=" in str(name) and name not in case.structures:
            raise InputError(
                f"The mean term {name!r} takes no dose. Write NAME, or NAME:W with a weight. "
                "For a limit, use a goal such as Parotid:Dmean<=26."
            )
        yield case.find(name), number(f"The weight of the mean of {name}", weight, least=0)


def _split_weight(text: str) -> tuple[str, float]:
    """What stands before a final :W, and W; or the whole text, and 1."""
    rest, colon, last = text.rpartition(":")
    try:
        return (rest.strip(), float(last)) if colon else (text, 1.0)
    except ValueError:
        return text, 1.0
