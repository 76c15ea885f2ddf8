"""Switched rows in the form that files have: each with one binary, as an indicator constraint."""

from dataclasses import replace

import numpy as np

from cmp_pyomo.core.arrays import selector, widen
from cmp_pyomo.core.derived import with_hard_rows, with_variables
from cmp_pyomo.core.labels import Labels
from cmp_pyomo.core.logic import Literal
from cmp_pyomo.core.spec import Rows, Spec
from cmp_pyomo.core.switches import Switch, Switches


def indicators_of(rows: Rows) -> dict[int, Literal]:
    """By row, the value of a binary at which it applies."""
    found = {i: _literal(curve) for i, curve in rows.curves.items() if isinstance(curve, Switch)}
    return {i: literal for i, literal in found.items() if literal is not None}


def _literal(switch: Switch) -> Literal | None:
    is_literal = (switch.constant, *switch.signs) in ((0, 1), (1, -1))
    return Literal(int(switch.binaries[0]), int(switch.constant)) if is_literal else None


def with_indicators(spec: Spec) -> Spec:
    """Any other switch is replaced by a new binary that is at most the switch."""
    curves, n = dict(spec.rows.curves), len(spec.variables)
    others = {i: c for i, c in curves.items() if isinstance(c, Switch) and _literal(c) is None}
    if not others:
        return spec
    switches, count = Switches.of(others, n), len(others)
    new = n + np.arange(count)
    for (i, switch), j in zip(others.items(), new, strict=True):
        curves[i] = replace(switch, constant=0.0, binaries=np.array([j]), signs=np.ones(1))
    wide = with_variables(spec, "switch", np.zeros(count), np.ones(count))
    integer = np.pad(spec.variables.integer, (0, count), constant_values=True)
    wide = replace(
        wide,
        variables=replace(wide.variables, integer=integer),
        rows=replace(wide.rows, curves=curves),
    )
    links = selector(new, n + count) - widen(switches.matrix, n + count)
    ends = np.full(count, -np.inf), switches.constant
    return with_hard_rows(wide, Rows(links, *ends, Labels.numbered("switch_link", count)))
