"""The three convex baselines, each a single step: l1, the QP (20) and the one-sided QP (21)."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cmp_pyomo.core.arrays import Indices, selector
from cmp_pyomo.core.checks import number
from cmp_pyomo.core.derived import with_excess_variables
from cmp_pyomo.core.errors import UnsupportedError
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.core.step import Step, StepResult
from cmp_pyomo.core.terms import LeastSquares, SquaredHinge
from cmp_pyomo.methods.paper import PaperOptions, run_paper_method, take
from cmp_pyomo.methods.registry import Method
from cmp_pyomo.methods.run import Run
from cmp_pyomo.methods.stage_run import StageRun
from cmp_pyomo.models.defaults import ALPHA, HINGE_PENALTY


@dataclass(frozen=True, kw_only=True)
class QpOptions(PaperOptions):
    alpha: float = ALPHA

    def __post_init__(self) -> None:
        super().__post_init__()
        number("alpha", self.alpha, above=0, below=1)


@dataclass(frozen=True, kw_only=True)
class OneSidedOptions(PaperOptions):
    hinge_penalty: float = HINGE_PENALTY
    """λ̄ in (21)."""

    def __post_init__(self) -> None:
        super().__post_init__()
        number("hinge_penalty", self.hinge_penalty, above=0)


def _l1(run: Run, options: PaperOptions) -> None:
    def solve(stage_run: StageRun) -> None:
        _answer(stage_run, stage_run.solve(Step.elastic(stage_run.spec, stage_run.stage.price)))

    run_paper_method(run, "l1", options, solve)


def _qp(run: Run, options: QpOptions) -> None:
    sides = _squared_sides(run.spec)

    def solve(stage_run: StageRun) -> None:
        spec = stage_run.spec.with_objective(stage_run.spec.objective.scaled(options.alpha))
        _solve_with(stage_run, spec, _squares(LeastSquares, spec, sides, 1 - options.alpha))

    run_paper_method(run, "qp", options, solve)


def _one_sided_qp(run: Run, options: OneSidedOptions) -> None:
    def solve(stage_run: StageRun) -> None:
        spec, factor = stage_run.spec, options.hinge_penalty
        # At most one side of a lone affine row is passed, so its hinges can simply be added.
        lone = _is_lone(spec)[spec.sides.condition]
        others, owner = np.unique(spec.sides.condition[~lone], return_inverse=True)
        first, count = len(spec.variables), len(others)
        wide = with_excess_variables(spec, np.flatnonzero(~lone), owner, count) if count else spec
        weight = factor * spec.conditions.weight[others]
        parts = selector(np.arange(count), count), np.zeros(count), weight
        shared = LeastSquares(first + np.arange(count), *parts)
        _solve_with(
            stage_run, wide, _squares(SquaredHinge, spec, np.flatnonzero(lone), factor), shared
        )

    run_paper_method(run, "one_sided_qp", options, solve)


def _is_lone(spec: Spec) -> Indices:
    """Whether each condition is one affine row."""
    weight = np.ones(len(spec.rows))
    weight[list(spec.rows.curves)] = 2
    weight[spec.rows.lower > spec.rows.upper] = 2
    soft = spec.soft_rows
    return np.bincount(spec.conditions.of_row[soft], weight[soft], len(spec.conditions)) == 1  # type: ignore[no-any-return]


def _squared_sides(spec: Spec) -> Indices:
    """One side of each condition. The two sides of an equality have the same square."""
    lower, upper = spec.rows.lower[spec.first_row], spec.rows.upper[spec.first_row]
    is_range = np.isfinite(lower) & np.isfinite(upper) & (lower != upper)
    for c in np.flatnonzero(is_range | ~_is_lone(spec))[:1]:
        raise UnsupportedError(
            f"qp squares a signed row, and `{spec.condition_name(c)}` is a range, a group or a "
            'nonlinear row. Use method="one_sided_qp".'
        )
    return np.unique(spec.sides.condition, return_index=True)[1]


def _squares(kind: type[LeastSquares], spec: Spec, chosen: Indices, factor: float) -> LeastSquares:
    sides = spec.sides
    weight = factor * spec.conditions.weight[sides.condition[chosen]]
    slopes, target = sides.slopes(spec.rows.matrix)[chosen], (sides.sign * sides.limit)[chosen]
    return kind(np.arange(len(spec.variables)), slopes, target, weight)


def _solve_with(stage_run: StageRun, spec: Spec, *terms: LeastSquares) -> None:
    added = tuple(term for term in terms if len(term.target))
    spec = spec.with_objective(replace(spec.objective, terms=spec.objective.terms + added))
    step = Step.restricted(spec, stage_run.stage.nothing)
    _answer(stage_run, stage_run.run.stepper(spec).solve(step, stage_run.clock))


def _answer(stage_run: StageRun, result: StepResult) -> None:
    if (x := take(stage_run, result)) is not None:
        run = stage_run.run
        run.record(run.adopt(x[: len(run.spec.variables)]), result.objective)


L1 = Method(_l1, PaperOptions, math.inf)
QP = Method(_qp, QpOptions, math.inf)
ONE_SIDED_QP = Method(_one_sided_qp, OneSidedOptions, math.inf)
