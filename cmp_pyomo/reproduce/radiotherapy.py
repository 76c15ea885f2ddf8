"""Figures 4 to 6 of the first paper: radiotherapy plans by each method and each parameter."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from cmp_pyomo.core.checks import flag, number, one_or_several
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.instances.dose import planning
from cmp_pyomo.instances.dose.case import DoseCase
from cmp_pyomo.instances.dose.metrics import histogram_table
from cmp_pyomo.instances.dose.phantoms import phantom
from cmp_pyomo.instances.dose.prescription import Prescription, stacked
from cmp_pyomo.instances.dose.readers import PHANTOM, read_case
from cmp_pyomo.io.files import PathLike
from cmp_pyomo.models.defaults import ALPHA, EPSILON, HINGE_PENALTY
from cmp_pyomo.reproduce.dose_shares import SHARES, shares
from cmp_pyomo.reproduce.dose_views import presented
from cmp_pyomo.reproduce.solves import TIMED, Contest, solve_table
from cmp_pyomo.reproduce.study import Reproduction, Study
from cmp_pyomo.reproduce.tasks import digest

_Case: TypeAlias = DoseCase | PathLike
_Doses: TypeAlias = Mapping[str, float] | Iterable[str] | None

_METHODS = "qp", "one_sided_qp", "direct_dc", "auto", *TIMED
_PARAMETERS = {
    "qp": ("alpha", ALPHA),
    "one_sided_qp": ("hinge_penalty", HINGE_PENALTY),
    "direct_dc": ("epsilon", EPSILON),
}
"""Each swept method's parameter, with the value at which the paper compares the methods."""
_EPSILONS = 1e-6, 1e-4, 0.01, 1.0, 10.0
"""Those of the paper's Figure 4."""
_QUICK_SWEEPS = {
    "qp": [0.1, *(1 - 10.0**-k for k in (1, 2, 4, 6, 8))],
    "one_sided_qp": [1e-4, 0.01, 1.0, 100.0],
    "direct_dc": list(_EPSILONS),
}
_FULL_SWEEPS = {
    "qp": [0.01, 0.1, 0.5, *(1 - 10.0**-k for k in range(1, 9))],
    "one_sided_qp": [float(f"1e{k}") for k in range(-5, 4)],
    "direct_dc": sorted([*_EPSILONS, 1e-3, 0.1, 0.3, 3.0, 30.0]),
}
_QUICK_LIMIT, _FULL_LIMIT = 5.0, 600.0
_FULL_PHANTOMS, _FULL_SIZE = 5, (10_000, 600)
"""As many cases as the paper has, and their voxels and beamlets."""
_PHANTOM_TARGET = {"PTV": 70.0}
_PHANTOM_SPARE = {"SpinalCord": 45.0, "LeftParotid": 28.0, "RightParotid": 28.0, "Body": 70.0}
"""The paper's limits. It gives none for other tissue, which here may get the target's dose."""


@dataclass(frozen=True, eq=False)
class _Subject:
    name: str
    case: DoseCase
    prescription: Prescription
    spec: Spec
    digest: str


def imrt(
    cases: Mapping[str, _Case] | Iterable[_Case] | _Case | None = None,
    *,
    target: _Doses = None,
    spare: _Doses = None,
    penalty: float = 1.0,
    min_weight: float = 0.0,
    max_weight: float | None = None,
    fractions: int | None = None,
    out: PathLike | None = None,
    full: bool = False,
    method: Iterable[str] | str | None = None,
    mip_solver: str = "auto",
    time_limit: float | None = None,
    seed: int = 0,
    workers: int = 1,
    scheduler: str | None = None,
    fresh: bool = False,
    progress: bool | None = None,
) -> Reproduction:
    """Plan each of the `cases`, or phantoms, by every method, and write the folder `out`.

    `target` to `fractions` are those of `cmp.instances.imrt`, and hold for all the cases.
    """
    study = Study("imrt", out, workers, scheduler, fresh, progress)
    sweeps, limit = (
        (_FULL_SWEEPS, _FULL_LIMIT) if flag("full", full) else (_QUICK_SWEEPS, _QUICK_LIMIT)
    )
    limit = limit if time_limit is None else time_limit
    contest = Contest.of(_METHODS, method, seed, limit, mip_solver)
    named = _named(cases) or _phantoms(full, contest.seed)
    target, spare = (d if isinstance(d, Mapping) else one_or_several(d) for d in (target, spare))
    if not _named(cases) or list(named.values()) == [PHANTOM]:
        target, spare = target or _PHANTOM_TARGET, spare or _PHANTOM_SPARE
    terms = {"penalty": number("penalty", penalty, above=0), "fractions": fractions}
    terms.update(min_weight=min_weight, max_weight=max_weight)
    subjects = [_subject(name, case, target, spare, terms) for name, case in named.items()]

    tasks, lines = [], []
    for name in contest.methods:  # The slow ones come last, so Ctrl-C costs the least.
        parameter, usual = _PARAMETERS.get(name, (None, None))
        for place, subject in enumerate(subjects):
            for value in sweeps.get(name, [None]):
                options = {parameter: value} if parameter else {}
                where = subject.name + (f", {parameter} {value:.9g}" if parameter else "")
                tasks.append(contest.solve(where, place, subject.digest, name, **options))
                lines.append((subject.name, name, parameter, value, value == usual))
    founds = study.run(tasks, [subject.spec for subject in subjects])

    solves = pd.DataFrame(lines, columns=["case", "method", "parameter", "value", "compared"])
    figures, histograms = [], list[pd.DataFrame]()
    for task, found, line in zip(tasks, founds, lines, strict=True):
        subject = subjects[task.place]
        dose = subject.case.dose(found["x"]) if "x" in found else None
        figures.append({} if dose is None else shares(subject.prescription, dose))
        if dose is not None and line[1] == "direct_dc" and line[3] in _EPSILONS:
            histograms += _histograms(subject, dose, line[3])
    solves = solves.astype({"value": float}).join(
        pd.DataFrame(figures, columns=SHARES, dtype=float)
    )
    words = (
        "The paper's own five cases are not at hand, so these are other cases, and the figures "
        f"are not the paper's. It gives no λ; here each voxel over its limit costs {penalty:g} Gy²."
    )
    listed = pd.DataFrame([line for subject in subjects for line in _structures(subject)])
    shown = presented(
        solves.join(solve_table(founds)), listed, histograms, [words, contest.words()]
    )
    return study.write(*shown)


def _named(cases: Any) -> dict[str, _Case]:
    """Each case under its file's name or, where those are alike, under its whole path."""
    if isinstance(cases, Mapping):
        return {str(name): case for name, case in cases.items()}
    given = one_or_several(cases)
    paths = [c if isinstance(c, str | os.PathLike) else f"case {k}" for k, c in enumerate(given, 1)]
    stems = [Path(path).stem or str(path) for path in paths]
    names = stems if len(set(stems)) == len(stems) else map(str, paths)
    return dict(zip(names, given, strict=True))


def _phantoms(full: bool, seed: int) -> dict[str, _Case]:
    if not full:
        return {PHANTOM: phantom(seed=seed)}
    return {
        f"{PHANTOM} {k + 1}": phantom(*_FULL_SIZE, seed=seed + k) for k in range(_FULL_PHANTOMS)
    }


def _subject(
    name: str, source: _Case, target: Any, spare: Any, terms: Mapping[str, Any]
) -> _Subject:
    case = read_case(source, fractions=terms["fractions"])
    try:
        problem = planning.imrt(case, target, spare=spare, **terms)
    except InputError as error:
        raise InputError(f"In {name}: {error}") from None
    if not problem.families:
        raise InputError(
            f"In {name}: no healthy voxel has a limit, so there is nothing to count. "
            f"Give --spare NAME=GY, from: {', '.join(case.structures)}."
        )
    spec = problem.spec()
    # The plan's own table says which limits were taken where none was given.
    table = problem.evaluate(spec.variables.lower).extra["structures"].set_index("name")
    levels = (table["prescribed"][table["role"] == role].to_dict() for role in ("target", "spared"))
    prescription, matrix = Prescription.of(case, *levels), case.matrix
    arrays = matrix.data, matrix.indices, matrix.indptr, spec.variables.lower, spec.variables.upper
    claims = *stacked(prescription.targets), *stacked(prescription.spared)
    data = digest(*arrays, *claims, case.fractions, terms["penalty"])
    return _Subject(name, case, prescription, spec, data)


def _structures(subject: _Subject) -> Iterator[dict[str, Any]]:
    for role, claims in (
        ("target", subject.prescription.targets),
        ("spared", subject.prescription.spared),
    ):
        for claim in claims:
            sizes = {"voxels": len(claim.rows), "beamlets": subject.case.beamlets}
            yield {
                "case": subject.name,
                "structure": claim.name,
                "role": role,
                "Gy": claim.dose,
                **sizes,
            }


def _histograms(subject: _Subject, dose: Any, epsilon: float) -> Iterator[pd.DataFrame]:
    doses, limits = subject.prescription.doses, subject.prescription.limits
    table = histogram_table(subject.case, dose, max(doses.values()))
    for name in (*doses, *limits):
        curve = {"Gy": table.index.to_numpy(), "volume": np.round(table[name].to_numpy(), 4)}
        yield pd.DataFrame({"case": subject.name, "structure": name, "epsilon": epsilon, **curve})
