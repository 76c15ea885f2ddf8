"""A Program: an optimisation problem as a plugin sees it, with nothing soft in it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from cmp_pyomo.core.arrays import Mask, Matrix, Vector
from cmp_pyomo.core.derived import with_smooth_objective
from cmp_pyomo.core.labels import Labels
from cmp_pyomo.core.spec import Objective, Rows, Spec, Variables, is_convex_row
from cmp_pyomo.core.switches import has_switches, switched_on
from cmp_pyomo.core.terms import Curvature, LeastSquares, Quadratic, Smooth, Term

CLASSES = {
    "LP": "a linear program",
    "QP": "a convex quadratic objective",
    "QCP": "convex quadratic rows",
    "NLP": "nonlinear or nonconvex parts",
    "MILP": "integer variables",
    "MIQP": "integer variables with a quadratic objective",
    "MIQCP": "integer variables with quadratic rows",
    "MINLP": "integer variables with nonlinear parts",
}


@dataclass(frozen=True)
class Needs:
    """What a problem asks of a solver."""

    kind: str
    """One of CLASSES."""
    columns: int
    rows: int
    indicators: bool = False
    switches: bool = False
    """Whether it has switched rows. No plugin sees those: the factory puts a tree around it."""

    @classmethod
    def of_spec(cls, spec: Spec, *, binaries: bool = False, indicators: bool = False) -> "Needs":
        """Of a step on `spec` or, with `binaries`, of its MIP."""
        rows = spec.rows
        curves = [(c, rows.lower[i], rows.upper[i]) for i, c in switched_on(rows.curves).items()]
        integer = binaries or spec.has_integers or spec.has_switches
        kind = _kind(spec.objective.terms, curves, integer)
        columns = len(spec.variables) + len(spec.sides)
        return cls(
            kind, columns, len(spec.hard_rows) + len(spec.sides), indicators, spec.has_switches
        )


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise cost @ x + offset + Σ terms over the bounds and the rows.

    Row i is row_lower <= matrix @ x + curves[i](x) <= row_upper.
    """

    cost: Vector
    lower: Vector
    upper: Vector
    matrix: Matrix
    row_lower: Vector
    row_upper: Vector
    offset: float = 0.0
    integer: Mask | None = None
    terms: tuple[Smooth, ...] = ()
    curves: Mapping[int, Smooth] = field(default_factory=dict)
    indicators: Mapping[int, int] = field(default_factory=dict)
    """For a one-sided linear row that holds only while a binary is 0, that binary's column."""

    @classmethod
    def of_spec(cls, spec: Spec) -> "Program":
        """`spec` with all of its rows hard. Any auxiliary columns and rows come last."""
        spec = with_smooth_objective(spec)
        variables, rows, objective = spec.variables, spec.rows, spec.objective
        terms = tuple(term for term in objective.terms if isinstance(term, Smooth))
        return cls(
            objective.linear,
            variables.lower,
            variables.upper,
            rows.matrix,
            rows.lower,
            rows.upper,
            objective.constant,
            variables.integer,
            terms,
            rows.curves,
        )

    def as_spec(self) -> Spec:
        """The same problem as a Spec in which everything is hard."""
        m, n = self.matrix.shape
        integer = np.zeros(n, dtype=bool) if self.integer is None else self.integer
        ends = self.row_lower, self.row_upper
        return Spec.plain(
            Variables(self.lower, self.upper, integer, Labels.numbered("x", n)),
            Rows(self.matrix, *ends, Labels.numbered("row", m), self.curves),
            Objective(self.cost.copy(), self.offset, self.terms),
        )

    @property
    def has_integers(self) -> bool:
        return self.integer is not None and bool(self.integer.any())

    @property
    def is_polyhedral(self) -> bool:
        """Whether plain linear rows are all that there is, under a convex quadratic at most."""
        return is_conic(self) and not self.curves

    @property
    def needs(self) -> Needs:
        own, switches = switched_on(self.curves), has_switches(self.curves)
        curves = [(c, self.row_lower[i], self.row_upper[i]) for i, c in own.items()]
        kind = _kind(self.terms, curves, self.has_integers or switches)
        return Needs(kind, len(self.cost), len(self.row_lower), bool(self.indicators), switches)

    def hessian(self) -> Matrix:
        """H in ½ xᵀHx, for an objective whose terms are all quadratic."""
        n = len(self.cost)
        parts = (term.spread(n) for term in self.terms if isinstance(term, Quadratic))
        return sum(parts, sp.csr_array((n, n)))

    def value(self, x: Vector) -> float:
        """The objective at `x`."""
        return float(self.cost @ x) + self.offset + sum(term.value(x) for term in self.terms)

    def inner_point(self, guess: Vector | None = None) -> Vector:
        """A start for a local solver: `guess`, or a point inside the bounds and off zero."""
        if guess is None:
            margin = np.minimum(1.0, (self.upper - self.lower) / 2)
            guess = np.clip(np.ones(len(self.cost)), self.lower + margin, self.upper - margin)
        return np.asarray(np.clip(guess, self.lower, self.upper))


def variable_kinds(program: Program) -> NDArray[np.str_]:
    """C, I or B for each column, as Gurobi and SCIP write them. Only a switch must be binary."""
    kinds = np.full(len(program.cost), "C")
    if program.integer is not None:
        kinds[program.integer] = "I"
    kinds[list(program.indicators.values())] = "B"
    return kinds


def _kind(terms: Iterable[Term], curves: list[tuple[Smooth, float, float]], integer: bool) -> str:
    terms = list(terms)
    convex_cost = all(
        isinstance(term, Quadratic | LeastSquares) and term.curvature == Curvature.CONVEX
        for term in terms
    )
    if convex_cost and all(isinstance(c[0], Quadratic) and is_convex_row(*c) for c in curves):
        kind = "QCP" if curves else "QP" if terms else "LP"
    else:
        kind = "NLP"
    return f"MI{kind}" if integer else kind


def is_conic(program: Program) -> bool:
    """Whether all that is curved is a convex quadratic, and no row has an indicator or a switch."""
    is_curved = bool(program.terms or program.curves)
    is_logical = bool(program.indicators) or has_switches(program.curves)
    return not (is_logical or (is_curved and program.needs.kind.endswith("NLP")))


def without_objective(program: Program) -> Program:
    return replace(program, cost=np.zeros(len(program.cost)), offset=0.0, terms=())


def measured_from(program: Program, origin: Vector) -> Program:
    """The same problem in x − origin. It must be `is_conic`."""
    objective, rows = program.as_spec().objective, program.as_spec().rows
    values, terms, cost = rows.values(origin), list[Any](), program.cost.copy()
    offset = float(program.cost @ origin) + program.offset
    for term in objective.terms:
        if isinstance(term, LeastSquares):
            terms.append(replace(term, target=term.target - term.matrix @ origin[term.columns]))
        else:
            terms.append(term)
            cost[term.columns] += term.gradient(origin)
            offset += term.value(origin)
    return replace(
        program,
        cost=cost,
        offset=offset,
        terms=tuple(terms),
        lower=program.lower - origin,
        upper=program.upper - origin,
        matrix=rows.jacobian(origin),
        row_lower=program.row_lower - values,
        row_upper=program.row_upper - values,
    )
