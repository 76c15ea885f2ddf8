"""The logical and quadratic parts of a library's model, collected for a Reading."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.logic import Alternatives, Indicator, Logic, Proposition, Sos
from cmp_pyomo.core.source import Reading, open_ends
from cmp_pyomo.core.terms import Smooth


class Line(NamedTuple):
    """lower <= Σ factors · x[columns] <= upper."""

    columns: Sequence[int]
    factors: Sequence[float]
    lower: float = -np.inf
    upper: float = np.inf


class Constructs:
    """What a model has beyond linear rows. Each construct is given an empty row, for its name."""

    def __init__(self, row_count: int) -> None:
        self.indicators: list[Indicator] = []
        self.propositions: list[Proposition] = []
        self.semi_continuous: list[int] = []
        self.curves: dict[int, Smooth] = {}
        self.statements: dict[int, str] = {}
        self._sos: list[Sos] = []
        self._alternatives: list[Alternatives] = []
        self._lines: dict[int, Line] = {}
        self._row_count = row_count
        self._owners: list[int] = []
        """For each further row, the row whose name and number it shares."""

    def fill(self, row: int, line: Line) -> None:
        self._lines[row] = line

    def add_line(self, row: int, line: Line) -> int:
        """One more row of the construct in `row`. Returns its position."""
        position = self._row_count + len(self._owners)
        self._owners.append(row)
        self.fill(position, line)
        return position

    def add_sos(
        self, row: int, order: int, columns: Sequence[int], weights: Iterable[float]
    ) -> None:
        ranked = np.argsort(list(weights), kind="stable")
        self._sos.append(Sos(row, order, [int(columns[k]) for k in ranked]))

    def add_alternatives(self, row: int, groups: Iterable[Iterable[Line]]) -> None:
        rows = [[self.add_line(row, line) for line in group] for group in groups]
        self._alternatives.append(Alternatives(row, rows))

    def added_to(self, reading: Reading) -> Reading:
        logic = Logic(
            self.indicators,
            self._sos,
            self.semi_continuous,
            self._alternatives,
            self.propositions,
            statements=self.statements,
        )
        if not self._lines:
            return replace(reading, logic=logic) if logic else reading
        source = np.append(np.arange(self._row_count), self._owners).astype(np.int64)
        rows, places, lines = reading.rows.take(source), list(self._lines), self._lines.values()
        entries = (
            np.array([factor for line in lines for factor in line.factors], dtype=float),
            (
                np.repeat(places, [len(line.columns) for line in lines]),
                np.array([column for line in lines for column in line.columns], dtype=np.int64),
            ),
        )
        ends = open_ends([line.lower for line in lines], [line.upper for line in lines])
        rows.lower[places], rows.upper[places] = ends
        matrix = rows.matrix + sp.csr_array(entries, shape=rows.matrix.shape)
        rows = replace(rows, matrix=matrix, curves=self.curves)
        return replace(reading, rows=rows, row_ids=reading.row_ids[source], logic=logic)
