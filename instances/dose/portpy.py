"""PortPy's clinical criteria, a JSON file, as goals: all its limits, and then its goals."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from cmp_pyomo.core.checks import number, one_of
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.words import listing
from cmp_pyomo.instances.dose.case import DoseCase
from cmp_pyomo.instances.dose.goals import Goal, parse_goal
from cmp_pyomo.instances.dose.regions import Unavailable, defined_rows

_RANKS = ("limit", "goal")
_METRICS = {"max_dose": "Dmax", "mean_dose": "Dmean", "dose_volume_V": "V", "dose_volume_D": "D"}
_DOSES, _VOLUMES = ("dose_gy", "dose_perc"), ("volume_perc", "volume_cc")
_SIDES = ("constraint_type", "bound_type")
_MULTIPLE = re.compile(r"\s*(?:(\d*\.?\d+)\s*\*\s*)?prescription_gy\s*")
_START = re.compile(r'\s*(\[\s*)?\{\s*["\'}]')


def is_json(text: str) -> bool:
    """Also if it is damaged, so that the error can say where."""
    return _START.match(text) is not None or '"structure_name":' in text


def read_criteria(
    text: str, where: str, case: DoseCase, targets: Mapping[str, float], notes: list[str]
) -> tuple[DoseCase, list[Goal]]:
    """The case, with any structures that the file defines, and the goals in their order.

    PortPy's files list every organ that a site may have, so those that the case lacks are skipped.
    """
    document = _document(text, where)
    prescribed = _prescription(document, where, targets, notes)
    ranked: dict[str, list[Goal]] = {rank: [] for rank in _RANKS}
    skipped: dict[str, None] = {}
    for place, entry in enumerate(document["criteria"], start=1):
        try:
            parameters = _field(entry, "parameters", dict)
            name = _field(parameters, "structure_name", str)
            stated = list(_stated(entry, prescribed))
            try:
                case = _with_structure(case, name, parameters.get("structure_def"))
            except Unavailable as lack:
                skipped[name if str(lack) == name else f"{name} (which needs {lack})"] = None
                continue
            for rank, words in stated:
                ranked[rank].append(parse_goal(f"{case.find(name)}:{words}", case, targets))
        except InputError as error:
            raise InputError(f"{where}, criterion {place}: {error}") from None
    if not (goals := [goal for rank in _RANKS for goal in ranked[rank]]):
        raise InputError(
            f"No criterion of {where} applies: it names {listing(skipped) or 'no structure'}, and "
            f"the case has {', '.join(case.structures)}. Use the case's names in the file."
        )
    if skipped:
        notes.append(
            f"{where}: the case has no voxels for {', '.join(skipped)}, so those criteria were "
            "not applied. If a structure has another name in the case, change it in the file."
        )
    return case, goals


def _document(text: str, where: str) -> dict[str, Any]:
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{where} is not valid JSON ({error}). Correct it there.") from None
    document = {"criteria": document} if isinstance(document, list) else document
    if not isinstance(document.get("criteria"), list):
        raise InputError(f"{where} has no list `criteria`. Give PortPy's clinical criteria file.")
    return dict(document)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """JSON would keep the last of two limits in silence."""
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found and found[key] != value:
            raise ValueError(f"`{key}` stands twice in one object")
        found[key] = value
    return found


def _prescription(
    document: dict[str, Any], where: str, targets: Mapping[str, float], notes: list[str]
) -> float:
    """What the file's percentages are of: its own prescription, or else the highest target's."""
    highest, keys = max(targets.values()), ("pres_per_fraction_gy", "num_of_fractions")
    if any(document.get(key) is None for key in keys):
        return highest
    own = math.prod(_figure(f"{where}: {key}", document[key]) for key in keys)
    if not any(math.isclose(own, dose, rel_tol=1e-3) for dose in targets.values()):
        notes.append(
            f"{where} is for a prescription of {own:g} Gy, and the highest target gets "
            f"{highest:g} Gy. Its doses, also those in percent, were not scaled to that."
        )
    return own


def _stated(entry: dict[str, Any], prescribed: float) -> Iterator[tuple[str, str]]:
    """The rank of each of a criterion's constraints, and its text, such as V20Gy<=37%."""
    kind = _field(entry, "type" if "type" in entry or "name" not in entry else "name", str)
    metric = _METRICS[one_of("type", kind, _METRICS)]
    parameters, constraints = entry["parameters"], _field(entry, "constraints", dict)
    limited, fixed = (_VOLUMES, _DOSES) if metric == "V" else (_DOSES, _VOLUMES)
    if metric in ("V", "D"):
        given = [key for key in fixed if parameters.get(key) is not None]
        if len(given) != 1:
            raise InputError(f"{kind} needs either {' or '.join(fixed)} among its parameters.")
        metric += _quantity(given[0], parameters[given[0]], prescribed)
    sides = [own[key] for own in (constraints, parameters) for key in _SIDES if key in own]
    side = one_of("constraint_type", sides[0] if sides else "upper", ("upper", "lower"))
    known = [f"{rank}_{unit}" for rank in _RANKS for unit in limited]
    limits = {k: v for k, v in constraints.items() if k not in _SIDES}
    if not limits:
        raise InputError(f"it has no constraint. Give one of {', '.join(known)}.")
    for key, value in limits.items():
        rank = one_of(f"constraint of {kind}:", key, known).partition("_")[0]
        yield (
            rank,
            f"{metric}{'<=' if side == 'upper' else '>='}{_quantity(key, value, prescribed)}",
        )


def _quantity(key: str, value: Any, prescribed: float) -> str:
    """A dose in Gy, or a volume in % or cc."""
    if key.endswith("dose_gy") and isinstance(value, str) and (times := _MULTIPLE.fullmatch(value)):
        value = float(times[1] or 1) * prescribed
    figure = _figure(key, value) * (prescribed / 100 if key.endswith("dose_perc") else 1)
    return f"{figure:.10g}{'Gy' if 'dose' in key else 'cc' if key.endswith('cc') else '%'}"


def _figure(name: str, value: Any) -> float:
    is_quoted = isinstance(value, str) and re.fullmatch(r"\s*\d+(\.\d+)?\s*", value)
    return number(name, float(value) if is_quoted else value, least=0)


def _field(entry: Any, key: str, kind: type) -> Any:
    if not isinstance(entry, dict) or not isinstance(entry.get(key), kind):
        form = "an object" if kind is dict else "text"
        raise InputError(f"it has no `{key}`. Give that as {form}, as PortPy's files do.")
    return entry[key]


def _with_structure(case: DoseCase, name: str, definition: Any) -> DoseCase:
    """The case's own contour of that name goes before the file's definition."""
    if definition is None or case.has(name):
        if not case.has(name) or not len(case.structures[case.find(name)]):
            raise Unavailable(name)
        return case
    expression = definition.get("expression") if isinstance(definition, dict) else definition
    if not len(rows := defined_rows(case, str(expression))):
        raise Unavailable(name)
    return case.replace(structures={**case.structures, name: rows})
