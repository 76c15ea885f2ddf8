"""A gurobipy model's quadratic constraints, general constraints and special ordered sets."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import gurobipy as gp
import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.errors import UnsupportedError
from cmp_pyomo.core.logic import Indicator, Literal, Proposition, all_of, any_of, equivalence
from cmp_pyomo.core.source import open_ends
from cmp_pyomo.frontends.library_logic import Constructs, Line
from cmp_pyomo.frontends.library_reading import Listing, ends_of, quadratic_of

_KINDS = {
    getattr(gp.GRB, name): name.removeprefix("GENCONSTR_")
    for name in dir(gp.GRB)
    if name.startswith("GENCONSTR_")
}
_READERS = {k.upper(): f"getGenConstr{k}" for k in ("And", "Or", "Max", "Min", "Abs", "PWL")}


class OtherConstraints:
    """Reads the members of `rows` that follow the linear constraints."""

    def __init__(self, model: Any, rows: Listing, columns: Listing) -> None:
        self._model, self._rows, self._columns = model, rows, columns
        self.found = Constructs(len(rows))
        self.binaries: list[int] = []
        """Gurobi makes these columns binary, however they were declared."""
        for row in range(model.NumConstrs, len(rows)):
            member = rows.objects[row]
            if isinstance(member, gp.QConstr):
                self._quadratic(row, member)
            elif isinstance(member, gp.SOS):
                order, variables, weights = model.getSOS(member)
                self.found.add_sos(row, order, self._places(row, variables), weights)
            else:
                self._general(row, member)

    def _quadratic(self, row: int, member: Any) -> None:
        body, n = self._model.getQCRow(member), len(self._columns)
        self.found.fill(row, self._line(row, body.getLinExpr(), member.QCSense, member.QCRHS))
        terms = range(body.size())
        places = [self._places(row, map(factor, terms)) for factor in (body.getVar1, body.getVar2)]
        products = sp.coo_array((list(map(body.getCoeff, terms)), places), shape=(n, n))
        if curve := quadratic_of(products):
            self.found.curves[row] = curve

    def _general(self, row: int, member: Any) -> None:
        model, found = self._model, self.found
        kind = _KINDS[member.GenConstrType]
        if kind == "INDICATOR":
            switch, value, body, sense, limit = model.getGenConstrIndicator(member)
            found.fill(row, self._line(row, body, sense, limit))
            found.indicators.append(Indicator(row, self._binary(row, [switch])[0], int(value)))
            return
        if kind not in _READERS:
            raise UnsupportedError(
                f"`{self._rows.labels[row].name}` is a general constraint of the type {kind}, "
                "which cannot be read. State it with linear or quadratic constraints, or use Pyomo."
            )
        result, given, *data = getattr(model, _READERS[kind])(member)
        if kind == "PWL":
            result, given = given, result
        operands = given if isinstance(given, list) else [given]
        y, *x = self._places(row, [result, *operands])
        shown = [self._columns.labels[j].name for j in x]
        if kind == "PWL":
            found.add_alternatives(row, _pieces(x[0], y, *data))
        elif kind in ("AND", "OR"):
            one, *others = map(Literal, self._binary(row, [result, *operands]))
            joined = all_of(*others) if kind == "AND" else any_of(*others)
            found.propositions.append(Proposition(row, equivalence(one, joined)))
        else:
            sign = -1.0 if kind == "MIN" else 1.0
            # Each says that y is at least an operand, or for a minimum at most.
            lines = [Line([y, j], [sign, -sign], 0.0) for j in x]
            if kind == "ABS":
                lines.append(Line([y, x[0]], [1.0, 1.0], 0.0))
            elif np.isfinite(open_ends(sign * data[0], 0.0)[0]):
                lines.append(Line([y], [sign], sign * data[0]))
                shown.append(f"{data[0]:.8g}")
            for line in lines:
                found.add_line(row, line)
            found.add_alternatives(row, ([Line(*k[:2], upper=k.lower)] for k in lines))
        name = self._columns.labels[y].name
        found.statements[row] = f"{name} = {kind.lower()}({', '.join(shown)})"

    def _line(self, row: int, body: Any, sense: str, limit: float) -> Line:
        terms = range(body.size())
        lower, upper = map(float, ends_of(sense, limit - body.getConstant()))
        columns = self._places(row, map(body.getVar, terms))
        return Line(columns, list(map(body.getCoeff, terms)), lower, upper)

    def _binary(self, row: int, variables: Iterable[Any]) -> list[int]:
        columns = self._places(row, variables)
        self.binaries += columns
        return columns

    def _places(self, row: int, variables: Iterable[Any]) -> list[int]:
        found: list[int] = self._columns.find(-np.fromiter(map(id, variables), np.int64)).tolist()
        if -1 in found:
            raise UnsupportedError(
                f"`{self._rows.labels[row].name}` uses the slack variable of a range. "
                "Give that variable a name that does not begin with Rg."
            )
        return found


def _pieces(x: int, y: int, xs: Sequence[float], ys: Sequence[float]) -> list[list[Line]]:
    """The segments of a piecewise-linear graph. Gurobi extends the two outer ones."""
    segments, pieces = list(pairwise(zip(xs, ys, strict=True))), []
    for k, ((x0, y0), (x1, y1)) in enumerate(segments):
        if x0 == x1:  # A jump.
            pieces.append([Line([x], [1.0], x0, x0), Line([y], [1.0], min(y0, y1), max(y0, y1))])
            continue
        slope = (y1 - y0) / (x1 - x0)
        ends = x0 if k else -np.inf, x1 if k < len(segments) - 1 else np.inf
        level = y0 - slope * x0
        pieces.append([Line([x], [1.0], *ends), Line([y, x], [1.0, -slope], level, level)])
    return pieces
