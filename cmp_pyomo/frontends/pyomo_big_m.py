"""The user's own bounds on the excess of rows, from `BigM` suffixes."""

import math
from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo


def given_big_m(model: Any, constraints: Sequence[Any]) -> dict[int, float]:
    """By position. In a model with disjunctions, the default `BigM[None]` is theirs alone."""
    suffixes = model.component_objects(pyo.Suffix, active=True)
    if not any(suffix.local_name == "BigM" for suffix in suffixes):
        return {}
    takes_default = not _has_disjunctions(model.model())
    given = (_find(constraint, takes_default) for constraint in constraints)
    return {row: _largest(m) for row, m in enumerate(given) if m is not None}


def _has_disjunctions(model: Any) -> bool:
    """Transformed ones are deactivated, and may have been deleted since."""
    if any(kind.__name__ == "Disjunct" for kind in model.collect_ctypes()):
        return True
    return any(b.local_name.startswith("_pyomo_gdp_") for b in model.component_objects(pyo.Block))


def _find(constraint: Any, takes_default: bool) -> Any:
    """In Pyomo's order: the member and then its component, outermost first; the nearest default."""
    suffixes, block = [], constraint.parent_block()
    while block is not None:
        suffix = block.component("BigM")
        if suffix is not None and suffix.ctype is pyo.Suffix and suffix.active:
            suffixes.append(suffix)
        block = block.parent_block()
    keys = constraint, constraint.parent_component()
    places = [(suffix, key) for key in keys for suffix in reversed(suffixes)]
    places += [(suffix, None) for suffix in suffixes if takes_default]
    return next((suffix[key] for suffix, key in places if key in suffix), None)


def _largest(given: Any) -> float:
    """Pyomo's GDP also takes a pair, with a negative M for the lower end."""
    ends = given if isinstance(given, tuple | list) else [given]
    return max((abs(float(pyo.value(m))) for m in ends if m is not None), default=math.inf)
