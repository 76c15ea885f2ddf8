"""Structures made from others, as PortPy writes them: (LUNG_L | LUNG_R) - (PTV + 3)."""

import re

import numpy as np

from cmp_pyomo.core.arrays import Indices, Mask, Vector
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.instances.dose.case import DoseCase

_SIGNS = "|&+-()"
_MARGIN = re.compile(r"\d*\.?\d+")
_ROUNDING_MM = 1e-3
_MOST_BRACKETS = 50


class Unavailable(Exception):
    """The case lacks what is named, so the structure cannot be made."""


def defined_rows(case: DoseCase, expression: str) -> Indices:
    """`|` is union, `&` intersection, `-` difference, and `+ 3` or `- 3` a margin in mm."""
    # A hyphen within one of the case's own names is no minus sign.
    names = sorted((name for name in case.structures if "-" in name), key=len, reverse=True)
    kept = "".join(rf"(?<!\w){re.escape(name)}(?!\w)|" for name in names)
    parts = re.split(f"({kept}[{re.escape(_SIGNS)}])", expression, flags=re.IGNORECASE)
    tokens = [part.strip() for part in reversed(parts) if part.strip()]
    try:
        if tokens.count("(") <= _MOST_BRACKETS:
            mask = _sum(case, tokens)
            if not tokens:
                return np.flatnonzero(mask)
    except (IndexError, SyntaxError):
        pass
    raise InputError(
        f"the structure_def {expression!r} is not understood. Write it like (A | B) - (PTV + 3), "
        "with brackets wherever two kinds of sign meet."
    )


def _sum(case: DoseCase, tokens: list[str]) -> Mask:
    """From left to right. `tokens` is a stack, with the next one last."""
    mask, signs = _operand(case, tokens), set[str]()
    while tokens and tokens[-1] != ")":
        signs.add(sign := tokens.pop())
        if len(signs) > 1:
            raise SyntaxError
        if sign in ("+", "-") and _MARGIN.fullmatch(tokens[-1]):
            mm = float(tokens.pop())
            mask = _grown(case, mask, mm) if sign == "+" else ~_grown(case, ~mask, mm)
        elif sign in ("|", "&", "-"):
            other = _operand(case, tokens)
            mask = mask | other if sign == "|" else mask & (other if sign == "&" else ~other)
        else:
            raise SyntaxError
    return mask


def _operand(case: DoseCase, tokens: list[str]) -> Mask:
    token = tokens.pop()
    if token == "(":
        mask = _sum(case, tokens)
        tokens.pop()
        return mask
    if token in _SIGNS:
        raise SyntaxError
    if not case.has(token):
        raise Unavailable(token)
    mask = np.zeros(case.matrix.shape[0], dtype=bool)
    mask[case.structures[case.find(token)]] = True
    return mask


def _grown(case: DoseCase, mask: Mask, mm: float) -> Mask:
    if case.voxel_mm is None:
        raise Unavailable("voxel coordinates")
    from scipy.spatial import KDTree

    tree = KDTree(case.voxel_mm[mask])
    distance: Vector = tree.query(case.voxel_mm, distance_upper_bound=mm + _ROUNDING_MM)[0]
    return np.isfinite(distance)
