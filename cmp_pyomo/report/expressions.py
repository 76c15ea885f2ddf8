"""Rows as text, in the user's names."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import scipy.sparse as sp

from cmp_pyomo.core.labels import Labels
from cmp_pyomo.core.spec import Rows
from cmp_pyomo.core.switches import Switch, switched_on
from cmp_pyomo.core.terms import Quadratic, Smooth
from cmp_pyomo.report.text import figure

MOST_TERMS = 50
"""A longer expression is cut here: a voxel's row has thousands of terms."""
_WIDTH = 60
"""The characters of an expression that a table shows."""
_GRACE = 30
"""One that is only so much longer is shown whole."""
_CUT = " ..."
_MOST_PARAMS = 8


def expression(rows: Rows, row: int, variables: Labels) -> str:
    """The row's terms. Its constants and fixed variables have moved into its limits."""
    matrix, words = rows.matrix, []
    span = range(matrix.indptr[row], matrix.indptr[row + 1])
    curves = switched_on({row: rows.curves[row]} if row in rows.curves else {})
    terms = list(_curved(curves[row], variables)) if curves else []
    count = len(terms) + len(span)
    terms += [(matrix.data[k], variables[matrix.indices[k]].name) for k in span[:MOST_TERMS]]
    for factor, name in terms[:MOST_TERMS]:
        size = "" if (shown := figure(float(abs(factor)))) == "1" else f"{shown} "
        words.append(f"{'-' if factor < 0 else '+'} {size}{name}")
    if count > MOST_TERMS:
        words.append(f"+ ... ({count - MOST_TERMS:,} more terms)")
    return " ".join(words).removeprefix("+ ") or "0"


def switch_text(rows: Rows, row: int, variables: Labels) -> str:
    """The values of binaries at which a switched row applies; for any other row, nothing."""
    switch = rows.curves.get(row)
    if not isinstance(switch, Switch):
        return ""
    values = zip(switch.binaries.tolist(), switch.signs.tolist(), strict=True)
    return " and ".join(f"{variables[j].name} = {int(sign < 0)}" for j, sign in values)


def shortened(text: str) -> str:
    """An expression, cut after a whole term."""
    if len(text) <= _WIDTH + _GRACE:
        return text
    end = max(text.rfind(sign, 0, _WIDTH) for sign in (" + ", " - "))
    return text[: end + 2 if end > 0 else _WIDTH] + _CUT


def inequality(text: str, lower: float, upper: float) -> str:
    if lower == upper:
        return f"{text} = {figure(upper)}"
    if math.isfinite(lower) and math.isfinite(upper):
        return f"{figure(lower)} <= {text} <= {figure(upper)}"
    return f"{text} >= {figure(lower)}" if math.isfinite(lower) else f"{text} <= {figure(upper)}"


def settings(params: Mapping[str, Any]) -> list[str]:
    return [f"{name} = {figure(value)}" for name, value in params.items()]


def params_text(own: Sequence[str]) -> str:
    """The `settings` of one row, as a cell."""
    more = [f"... ({len(own) - _MOST_PARAMS:,} more)"] if len(own) > _MOST_PARAMS else []
    return ", ".join([*own[:_MOST_PARAMS], *more])


def _curved(curve: Smooth, variables: Labels) -> Iterator[tuple[float, str]]:
    names = [variables[j].name for j in curve.columns]
    if isinstance(curve, Quadratic):
        half = sp.coo_array(sp.triu(curve.matrix))
        for i, j, entry in zip(half.row, half.col, half.data, strict=True):
            yield (entry / 2, f"{names[i]}^2") if i == j else (entry, f"{names[i]}*{names[j]}")
        return
    import pyomo.environ as pyo  # Only a Pyomo model has such a row, so it is loaded already.

    named: dict[int, Any] = {}
    for j, name in zip(curve.columns.tolist(), names, strict=True):
        named[j] = pyo.Var(name=name)
        named[j].construct()
    yield 1.0, str(curve.build(named, pyo))
