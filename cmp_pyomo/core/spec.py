"""The frozen description of a problem, on which everything below the API works."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Mask, Matrix, Vector, largest_by_group, scale_rows
from cmp_pyomo.core.constants import HUGE
from cmp_pyomo.core.labels import Label, Labels, ParamLabel
from cmp_pyomo.core.switches import Switch, has_switches, switched_on
from cmp_pyomo.core.terms import (
    Curvature,
    LeastSquares,
    Quadratic,
    Smooth,
    SquaredHinge,
    Term,
    curve_slopes,
)

HARD = -1
"""The condition of a row that belongs to none."""


@dataclass(frozen=True, eq=False)
class Variables:
    """The columns. Their bounds are hard: a soft bound has become a row."""

    lower: Vector
    upper: Vector
    integer: Mask
    labels: Labels

    def __len__(self) -> int:
        return len(self.lower)


@dataclass(frozen=True, eq=False)
class Rows:
    """lower <= matrix @ x + curves[row](x) <= upper."""

    matrix: Matrix
    lower: Vector
    upper: Vector
    labels: Labels
    curves: Mapping[int, Smooth] = field(default_factory=dict)
    big_m: Mapping[int, float] = field(default_factory=dict)
    """The user's own bounds on the excess of rows, from a `BigM` suffix."""

    def __len__(self) -> int:
        return len(self.lower)

    def values(self, x: Vector) -> Vector:
        values: Vector = self.matrix @ x
        for row, curve in self.curves.items():
            values[row] += curve.value(x)
        return values

    def jacobian(self, x: Vector) -> Matrix:
        if not self.curves:
            return self.matrix
        return self.matrix + curve_slopes(self.curves, x, self.matrix.shape)

    def switched_on(self) -> "Rows":
        """As if every switched row applied."""
        return replace(self, curves=switched_on(self.curves))

    def take(self, rows: Indices) -> "Rows":
        """These rows, in this order. A row may be taken twice."""
        moves = list(enumerate(rows.tolist())) if self.curves or self.big_m else []
        return Rows(
            self.matrix[rows],
            self.lower[rows],
            self.upper[rows],
            self.labels.take(rows.tolist()),
            {new: self.curves[old] for new, old in moves if old in self.curves},
            {new: self.big_m[old] for new, old in moves if old in self.big_m},
        )

    def __add__(self, other: "Rows") -> "Rows":
        shift = len(self)
        return Rows(
            sp.vstack([self.matrix, other.matrix], format="csr"),
            np.concatenate([self.lower, other.lower]),
            np.concatenate([self.upper, other.upper]),
            self.labels + other.labels,
            {**self.curves, **{row + shift: c for row, c in other.curves.items()}},
            {**self.big_m, **{row + shift: m for row, m in other.big_m.items()}},
        )


@dataclass(frozen=True, eq=False)
class Objective:
    """linear @ x + constant + Σ terms, to be minimised. The user's own is `sign` times it."""

    linear: Vector
    constant: float = 0.0
    terms: tuple[Term, ...] = ()
    sign: float = 1.0

    @cached_property
    def is_constant(self) -> bool:
        return not self.terms and not self.linear.any()

    @property
    def is_quadratic(self) -> bool:
        """Whether it is one polynomial of at most the second degree, with no hinge."""
        return all(
            isinstance(term, Quadratic | LeastSquares) and not isinstance(term, SquaredHinge)
            for term in self.terms
        )

    @property
    def is_piecewise_quadratic(self) -> bool:
        """Whether it is curved, and made of convex quadratics, sums of squares and hinges."""
        return bool(self.terms) and all(
            isinstance(term, Quadratic | LeastSquares)
            and term.curvature == Curvature.CONVEX
            and (isinstance(term, Quadratic) or bool((term.weight >= 0).all()))
            for term in self.terms
        )

    def value(self, x: Vector) -> float:
        return float(self.linear @ x) + self.constant + sum(term.value(x) for term in self.terms)

    def gradient(self, x: Vector) -> Vector:
        gradient = self.linear.copy()
        for term in self.terms:
            gradient[term.columns] += term.gradient(x)
        return gradient

    def scaled(self, factor: float) -> "Objective":
        terms = tuple(term.scaled(factor) for term in self.terms) if factor else ()
        return Objective(self.linear * factor, self.constant * factor, terms, self.sign)


@dataclass(frozen=True)
class FamilySpec:
    """The terms on which the conditions of one `soften` or `sparsify` call are counted."""

    name: str
    penalty: float | None = None
    priority: float | None = None
    budget: float | None = None
    sparse: bool = False
    """Whether it counts nonzeros. Such a family's rows each hold one variable."""
    adjusts: bool = False
    """Whether its members are data. Such a family's rows each hold one datum at its value."""

    @property
    def kind(self) -> str:
        terms = {"priced": self.penalty, "ranked": self.priority, "budgeted": self.budget}
        return "+".join(kind for kind, value in terms.items() if value is not None)


@dataclass(frozen=True, eq=False)
class Conditions:
    """The units that are counted."""

    of_row: Indices
    """The condition of each row, or HARD."""
    family: Indices
    weight: Vector
    cap: Vector
    keys: Sequence[Any]
    """A group's key, or None for a condition that is named after its row."""

    @classmethod
    def none(cls, row_count: int) -> "Conditions":
        nothing = np.zeros(0)
        return cls(np.full(row_count, HARD), nothing.astype(np.int64), nothing, nothing, ())

    def __len__(self) -> int:
        return len(self.weight)


@dataclass(frozen=True, eq=False)
class Sides:
    """The signed one-sided expressions t_j = sign · (row − limit) of the soft rows."""

    row: Indices
    sign: Vector
    limit: Vector
    condition: Indices

    def __len__(self) -> int:
        return len(self.row)

    def take(self, sides: Indices) -> "Sides":
        return Sides(self.row[sides], self.sign[sides], self.limit[sides], self.condition[sides])

    def values(self, row_values: Vector) -> Vector:
        return self.sign * (row_values[self.row] - self.limit)

    def slopes(self, jacobian: Matrix) -> Matrix:
        return scale_rows(jacobian[self.row], self.sign)


@dataclass(frozen=True, eq=False)
class HeldOut:
    """What `holdout` has taken out of a Spec."""

    whole: "Spec"
    """With every condition."""
    conditions: Mask
    """Those of `whole` that are held out."""
    rows: Indices
    """Those of `whole` that are left."""


@dataclass(frozen=True, eq=False)
class Constructs:
    """What is left of a model's logic beside its switched rows."""

    hidden: range = range(0)
    """The columns of the binaries that were added for it. No user sees them."""
    choices: tuple[Indices, ...] = ()
    """The binaries that select among each construct's alternatives, inner constructs first."""
    statements: Mapping[Label, str] = field(default_factory=dict)
    """What each construct says, under the label that all its rows have."""
    inner_columns: Mapping[int, Label] = field(default_factory=dict)
    """The variables that the modelling library made for a construct, with its label."""


@dataclass(frozen=True, eq=False)
class Spec:
    """A whole problem. It refers to no user's model, and it pickles."""

    variables: Variables
    rows: Rows
    objectives: tuple[Objective, ...]
    conditions: Conditions
    families: tuple[FamilySpec, ...] = ()
    assume_convex: bool = False
    holdout: HeldOut | None = None
    logic: Constructs = field(default_factory=Constructs)

    @classmethod
    def plain(cls, variables: Variables, rows: Rows, objective: Objective) -> "Spec":
        """A problem in which everything is hard."""
        return cls(variables, rows, (objective,), Conditions.none(len(rows)))

    @property
    def objective(self) -> Objective:
        return self.objectives[0]

    @cached_property
    def soft_rows(self) -> Indices:
        return np.flatnonzero(self.conditions.of_row != HARD)

    @cached_property
    def hard_rows(self) -> Indices:
        return np.flatnonzero(self.conditions.of_row == HARD)

    @cached_property
    def sparse_rows(self) -> Indices:
        """The rows that only count a nonzero. Each holds one variable."""
        return self._rows_of([family.sparse for family in self.families])

    @cached_property
    def data_rows(self) -> Indices:
        """The rows that hold the data which may be adjusted."""
        return self._rows_of([family.adjusts for family in self.families])

    def _rows_of(self, families: Sequence[bool]) -> Indices:
        soft, conditions, chosen = self.soft_rows, self.conditions, np.array(families, dtype=bool)
        return np.compress(chosen[conditions.family[conditions.of_row[soft]]], soft)

    @cached_property
    def first_row(self) -> Indices:
        """The first row of each condition."""
        soft = self.soft_rows
        return soft[np.unique(self.conditions.of_row[soft], return_index=True)[1]]

    @cached_property
    def sides(self) -> Sides:
        soft = self.soft_rows
        ends = np.column_stack([self.rows.lower[soft], self.rows.upper[soft]])
        which, is_upper = np.nonzero(np.isfinite(ends))
        row = soft[which]
        return Sides(row, 2.0 * is_upper - 1, ends[which, is_upper], self.conditions.of_row[row])

    @cached_property
    def has_integers(self) -> bool:
        return bool(self.variables.integer.any())

    @cached_property
    def has_switches(self) -> bool:
        return has_switches(self.rows.curves)

    @cached_property
    def shown(self) -> Indices:
        """The columns that are the user's to see."""
        matrix, labels = self.rows.matrix, self.variables.labels
        data = matrix.indices[matrix.indptr[self.data_rows]].tolist()
        params = [j for j in data if type(labels[j]) is ParamLabel]
        return np.delete(np.arange(len(labels)), [*self.logic.hidden, *params])

    @cached_property
    def has_convex_rows(self) -> bool:
        rows = self.rows
        return all(
            is_convex_row(curve, rows.lower[row], rows.upper[row])
            for row, curve in rows.curves.items()
        )

    @cached_property
    def is_convex(self) -> bool:
        """Whether the problem is known to be convex, integrality and the count aside."""
        convex_cost = all(term.curvature == Curvature.CONVEX for term in self.objective.terms)
        return self.assume_convex or (convex_cost and self.has_convex_rows)

    @cached_property
    def has_nonconvex_quadratic_cost(self) -> bool:
        terms = self.objective.terms
        only_quadratic = bool(terms) and all(isinstance(term, Quadratic) for term in terms)
        return only_quadratic and any(term.curvature != Curvature.CONVEX for term in terms)

    def side_values(self, x: Vector) -> Vector:
        """Every t_j at `x`. It is HUGE where a row is not defined."""
        t = self.sides.values(self.rows.values(x))
        return np.nan_to_num(t, nan=HUGE, posinf=HUGE, neginf=-HUGE) if self.rows.curves else t

    def by_condition(self, by_side: Vector) -> Vector:
        """The largest value among each condition's sides."""
        if self._has_one_side_each:
            return by_side
        return largest_by_group(by_side, self.sides.condition, len(self.conditions), -HUGE)

    def signed_excess(self, x: Vector) -> Vector:
        """Each condition's largest t_j at `x`: negative where it holds with room to spare."""
        return self.by_condition(self.side_values(x))

    @cached_property
    def _has_one_side_each(self) -> bool:
        return np.array_equal(self.sides.condition, np.arange(len(self.conditions)))

    def condition_name(self, condition: int) -> str:
        key = self.conditions.keys[condition]
        if key is None:
            return self.rows.labels[self.first_row[condition]].name
        return f"{self.families[self.conditions.family[condition]].name}[{key}]"

    def with_objective(self, objective: Objective) -> "Spec":
        return replace(self, objectives=(objective,))

    def without_objective(self) -> "Spec":
        return self.with_objective(Objective(np.zeros(len(self.variables))))


def is_convex_row(curve: Smooth, lower: float, upper: float) -> bool:
    """Whether the set lower <= affine + curve <= upper is known to be convex, binaries aside."""
    if isinstance(curve, Switch) and curve.inner is None:
        return True
    return bool(
        (upper == np.inf or curve.curvature == Curvature.CONVEX)
        and (lower == -np.inf or curve.curvature == Curvature.CONCAVE)
    )
