"""A Reading's logic, written as switched rows over binaries that the user never sees.

    semi-continuous x    y = 0 ⇒ x = 0,  y = 1 ⇒ lower <= x <= upper
    SOS                  Σ y_k = 1,  x_j = 0 unless the window k of a chosen y_k holds j
    alternatives         Σ y_k = 1,  y_k = 1 ⇒ the rows of group k
    a part of a formula  y = 1 ⇒ it is true,  y = 0 ⇒ it is false

The rows that limit the user's variables take the construct's number, so a soft construct is one
condition. Those that only define the new binaries can always be met, and stay hard.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import widen
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.labels import Label, Labels
from cmp_pyomo.core.logic import Alternatives, AtLeast, Formula, Literal, Logic, Proposition, Sos
from cmp_pyomo.core.source import Reading
from cmp_pyomo.core.spec import Constructs, Rows, Variables
from cmp_pyomo.core.switches import Switch

NO_MEMBER = np.iinfo(np.int64).min
"""The number of a row or a column that no target can name."""
_MOST_NAMES = 12
"""A statement lists no more of an SOS's variables."""

Terms = list[tuple[int, float]]
"""Columns with their coefficients. The column ONE holds a constant."""
ONE = -1


def lowered(reading: Reading) -> tuple[Reading, Constructs]:
    """The new rows and columns follow the Reading's own."""
    if not reading.logic:
        return reading, Constructs()
    logic, writer = reading.logic, _Writer(reading)
    for row, column, value in logic.indicators:
        writer.switch[row] += _false(writer.checked(Literal(column, value), row))
    for column in logic.semi_continuous:
        writer.add_semi_continuous(int(column))
    for sos in logic.sos:
        writer.add_sos(sos)
    for alternatives in logic.alternatives:
        writer.add_alternatives(alternatives)
    for proposition in logic.propositions:
        writer.add_proposition(proposition)
    return writer.finished()


def _false(literal: Literal) -> Terms:
    """1 where the literal is false, and else 0."""
    return [(ONE, 1.0), (literal.column, -1.0)] if literal.value else [(literal.column, 1.0)]


def _summed(terms: Terms) -> tuple[float, dict[int, float]]:
    sums: dict[int, float] = defaultdict(float)
    for column, coefficient in terms:
        sums[column] += coefficient
    return sums.pop(ONE, 0.0), {j: a for j, a in sums.items() if a}


class _Writer:
    def __init__(self, reading: Reading) -> None:
        self._reading, own = reading, reading.variables
        self._lower, self._upper = own.lower.copy(), own.upper.copy()
        self._labels, self._ids = list(reading.rows.labels.items), reading.row_ids.tolist()
        self._new_rows: list[tuple[Mapping[int, float], float, float]] = []
        self._new_columns: list[Label] = []
        self._choices = [np.array(c, dtype=np.int64) for c in reading.logic.disjunctions]
        self._statements = {self._labels[i]: text for i, text in reading.logic.statements.items()}
        self._made, self._literals = Counter[Label](), dict[tuple[int, int], int]()
        self.switch: dict[int, Terms] = defaultdict(list)

    def checked(self, literal: Literal, row: int) -> Literal:
        if not self._reading.binary[literal.column]:
            raise InputError(
                f"`{self._labels[row].name}` depends on whether "
                f"`{self._reading.variables.labels[literal.column].name}` is 0 or 1, and that "
                "variable is not binary. Declare it binary."
            )
        return literal

    def add_semi_continuous(self, j: int) -> None:
        lower, upper = float(self._lower[j]), float(self._upper[j])
        if lower <= 0 <= upper:
            return
        # Equal to the variable's label, and not the same object, which would mark a plain bound.
        label, number = Label(*self._reading.variables.labels[j]), self._reading.column_ids[j]
        (y,) = self._choice(label, 1)
        self._add(label, number, [(j, 1.0)], 0.0, 0.0, _false(Literal(y, 0)))
        self._add(label, number, [(j, 1.0)], lower, upper, _false(Literal(y, 1)))
        self._lower[j], self._upper[j] = min(lower, 0.0), max(upper, 0.0)
        name = label.name
        self._statements[label] = f"{name} = 0 or {lower:.8g} <= {name} <= {upper:.8g}"

    def add_sos(self, sos: Sos) -> None:
        label, number, outer = self._labels[sos.row], self._ids[sos.row], self.switch[sos.row]
        columns, names = [int(j) for j in sos.columns], self._reading.variables.labels
        listed = [names[j].name for j in columns[:_MOST_NAMES]]
        listed += ["..."] * (len(columns) > _MOST_NAMES)
        self._statements.setdefault(label, f"SOS{sos.order}({', '.join(listed)})")
        if len(columns) <= sos.order:
            return
        windows = self._options(label, len(columns) - sos.order + 1)
        for place, j in enumerate(columns):
            holding = windows[max(0, place - sos.order + 1) : place + 1]
            if len(holding) < len(windows):
                chosen = [t for y, value in holding for t in _false(Literal(y, 1 - value))]
                self._add(label, number, [(j, 1.0)], 0.0, 0.0, chosen + outer)

    def add_alternatives(self, alternatives: Alternatives) -> None:
        anchor, groups = alternatives
        label, number = self._labels[anchor], self._ids[anchor]
        self._statements.setdefault(label, f"one of {len(groups):,} alternatives")
        for option, group in zip(self._options(label, len(groups)), groups, strict=True):
            for row in group:
                self._labels[row], self._ids[row] = label, number
                self.switch[row] += _false(option) + self.switch[anchor]

    def add_proposition(self, proposition: Proposition) -> None:
        row, pending = proposition.row, [proposition.formula]
        self._statements.setdefault(self._labels[row], "a logical constraint")
        while pending:
            part = pending.pop()
            part = AtLeast(1, [part]) if isinstance(part, Literal) else part
            if not part.negated and part.count == len(part.parts) > 1:
                pending += reversed(part.parts)  # Each is required, and needs no binary.
                continue
            low, high = (-np.inf, part.count - 1) if part.negated else (part.count, np.inf)
            terms = self._true_parts(part, row)
            self._add(self._labels[row], self._ids[row], terms, low, high, self.switch[row])

    def _true_parts(self, formula: AtLeast, row: int) -> Terms:
        literals = [self._literal(part, row) for part in formula.parts]
        return [term for y, value in literals for term in _false(Literal(y, 1 - value))]

    def _literal(self, formula: Formula, row: int) -> Literal:
        if isinstance(formula, Literal):
            return self.checked(formula, row)
        key = id(formula.parts), formula.count  # A formula and its negation share the binary.
        if key not in self._literals:
            label, terms = self._labels[row], self._true_parts(formula, row)
            (y,) = self._choice(label, 1)
            self._add(label, NO_MEMBER, terms, formula.count, np.inf, _false(Literal(y, 1)))
            self._add(label, NO_MEMBER, terms, -np.inf, formula.count - 1, _false(Literal(y, 0)))
            self._literals[key] = y
        return Literal(self._literals[key], int(not formula.negated))

    def _options(self, label: Label, count: int) -> list[Literal]:
        """Literals of which exactly one is true."""
        if count == 2:
            (y,) = self._choice(label, 1)
            return [Literal(y, 0), Literal(y, 1)]
        columns = self._choice(label, count)
        self._add(label, NO_MEMBER, [(y, 1.0) for y in columns], 1.0, 1.0, [])
        return [Literal(y) for y in columns]

    def _choice(self, label: Label, count: int) -> list[int]:
        first, made = len(self._lower) + len(self._new_columns), self._made[label]
        component = f"{label.name}.choice"
        self._new_columns += [Label(component, (k,), (k,)) for k in range(made, made + count)]
        self._made[label] += count
        self._choices.append(np.arange(first, first + count))
        return list(range(first, first + count))

    def _add(
        self, label: Label, number: int, terms: Terms, lower: float, upper: float, switch: Terms
    ) -> None:
        constant, sums = _summed(terms)
        self.switch[len(self._labels)] += switch
        self._new_rows.append((sums, lower - constant, upper - constant))
        self._labels.append(label)
        self._ids.append(number)

    def finished(self) -> tuple[Reading, Constructs]:
        old, n, count = self._reading, len(self._lower), len(self._new_columns)
        variables = Variables(
            np.pad(self._lower, (0, count)),
            np.pad(self._upper, (0, count), constant_values=1.0),
            np.pad(old.variables.integer, (0, count), constant_values=True),
            old.variables.labels + Labels(self._new_columns),
        )
        rows = self._switched(self._rows(n + count))
        reading = replace(
            old,
            variables=variables,
            rows=rows,
            objective=replace(old.objective, linear=np.pad(old.objective.linear, (0, count))),
            row_ids=np.array(self._ids, dtype=np.int64),
            column_ids=np.pad(old.column_ids, (0, count), constant_values=NO_MEMBER),
            binary=np.pad(old.binary, (0, count), constant_values=True),
            fixed=np.pad(old.fixed, (0, count), constant_values=np.nan),
            logic=Logic(),
        )
        inner = {j: self._labels[i] for j, i in old.logic.inner_columns.items()}
        hidden = range(n, n + count)
        return reading, Constructs(hidden, tuple(self._choices), self._statements, inner)

    def _rows(self, width: int) -> Rows:
        old, lines = self._reading.rows, [line for line, _, _ in self._new_rows]
        parts = (
            np.array([a for line in lines for a in line.values()], dtype=float),
            np.array([j for line in lines for j in line], dtype=np.int64),
            np.cumsum([0, *map(len, lines)]),
        )
        new = sp.csr_array(parts, shape=(len(lines), width))
        rows = replace(
            old,
            matrix=sp.vstack([widen(old.matrix, width), new], format="csr"),
            lower=np.append(old.lower, [lower for _, lower, _ in self._new_rows]),
            upper=np.append(old.upper, [upper for _, _, upper in self._new_rows]),
            labels=Labels(list(self._labels)),
        )
        # No value lies within crossed ends, so each gets a row of its own to rest at.
        crossed = [i for i in np.flatnonzero(rows.lower > rows.upper).tolist() if self.switch[i]]
        if crossed:
            rows += replace(rows.take(np.array(crossed)), lower=np.full(len(crossed), -np.inf))
            rows.upper[crossed] = np.inf
        for i in crossed:
            self.switch[len(self._ids)] = self.switch[i]
            self._ids.append(self._ids[i])
        return rows

    def _switched(self, rows: Rows) -> Rows:
        curves, matrix = dict(rows.curves), rows.matrix
        rest = np.clip(0.0, rows.lower, rows.upper).tolist()
        has_end = np.isfinite(rows.lower) | np.isfinite(rows.upper)
        for i in sorted(i for i, terms in self.switch.items() if terms and has_end[i]):
            constant, signs = _summed(self.switch[i])
            span, inner = slice(*matrix.indptr[i : i + 2]), curves.get(i)
            line = zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True)
            slopes = _summed(list(line))[1]
            columns = sorted({*slopes, *signs, *(() if inner is None else inner.columns.tolist())})
            curves[i] = Switch(
                np.array(columns, dtype=np.int64),
                np.array([slopes.get(j, 0.0) for j in columns]),
                rest[i],
                constant,
                np.array(list(signs), dtype=np.int64),
                np.array(list(signs.values())),
                inner,
            )
        return replace(rows, curves=curves)
