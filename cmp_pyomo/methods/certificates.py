"""What can be certified of a point: criticality, d-stationarity and local minimality."""

from dataclasses import dataclass

import numpy as np

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.derived import with_upper_envelope
from cmp_pyomo.core.errors import UnsupportedError
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.core.recount import Tally
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.step import Step
from cmp_pyomo.core.terms import LeastSquares, Quadratic
from cmp_pyomo.engines.local_minimum import make_local
from cmp_pyomo.methods.run import Run
from cmp_pyomo.methods.stage_run import StageRun
from cmp_pyomo.methods.walks import MOST_CHOICES, DirectWalk

_DESCENT = 1e-7
"""A step that gains less than this share does not count as a descent."""
_MARGIN = 0.5
"""Proposition 2.10 needs ε κ < λ strictly, so ε is this share of λ/κ."""


@dataclass(frozen=True)
class Certificate:
    """Each answer is True, False, or None where it could not be settled; `notes` says why."""

    feasible: bool
    critical: bool | None
    """For (8): some tangent at the point gives a step that the point solves."""
    d_stationary: bool | None
    """For (8): every tangent does."""
    local_minimizer: bool | None
    """For the problem itself: the point solves its restricted problem."""
    band: list[str]
    """The violated conditions whose excess is below ε, which (8) counts only in part."""
    epsilon: float
    notes: list[str]


def certify(run: Run, tally: Tally, epsilon: float | str) -> Certificate:
    """The DC answers speak of the first goal, and local minimality of all the goals."""
    first = StageRun(run, run.stage(0), run.clock)
    width = epsilon_for_box(first.stage) if epsilon == "auto" else float(epsilon)
    inside = np.flatnonzero(tally.violated & (tally.excess < width * (1 - _DESCENT)))
    band = [run.spec.condition_name(c) for c in inside.tolist()]
    if tally.breach is not None:
        return Certificate(False, False, False, False, band, width, [f"{tally.breach}."])
    if run.spec.has_integers or not run.spec.is_convex:
        note = "Certificates need a continuous model that is known to be convex."
        return Certificate(True, None, None, None, band, width, [note])
    notes: list[str] = []
    if first.stage.budgets:
        notes.append("The DC formulation holds no budget, so only local minimality is tested.")
        critical = stationary = None
    else:
        critical, stationary = _stationarity(first, DirectWalk(first.stage, width), tally.x, notes)
    run.best = tally
    last = StageRun(run, run.stage(len(run.goals) - 1), run.clock)
    make_local(last.board, last.tools, run.clock, improve=False)
    return Certificate(True, critical, stationary, run.local is tally, band, width, notes)


def better_tangent(stage_run: StageRun, walk: DirectWalk, x: Vector) -> Vector | None:
    """The point of a step from `x` that descends, if there is a tie at `x` and it has one."""
    count, steps = walk.choices(x)
    for step in steps if count > 1 else ():
        descends, point = _descends(stage_run, step, x)
        if descends and point is not None and walk.value(point) < walk.value(x):
            return point
    if count > MOST_CHOICES:
        stage_run.run.warn(f"Only {MOST_CHOICES} of the {count} tangents at a tie were tried.")
    return None


def _descends(stage_run: StageRun, step: Step, x: Vector) -> tuple[bool | None, Vector | None]:
    result = stage_run.solve(step)
    if result.status is not Status.OPTIMAL:
        return (True if result.status is Status.UNBOUNDED else None), None
    charged = float(step.weight @ np.maximum(stage_run.spec.signed_excess(x), 0.0))
    base = stage_run.spec.objective.value(x)
    here = base + charged + (0.0 if step.linear is None else float(step.linear @ x))
    return result.objective < here - _DESCENT * max(1.0, abs(base), charged), result.x


def _stationarity(
    stage_run: StageRun, walk: DirectWalk, x: Vector, notes: list[str]
) -> tuple[bool | None, bool | None]:
    count, steps = walk.choices(x)
    descents = {_descends(stage_run, step, x)[0] for step in steps}
    complete = count <= MOST_CHOICES and None not in descents
    if not complete:
        notes.append(f"Not all of the {count} tangents at the point could be tested.")
    stationary = False if True in descents else (True if complete else None)
    if False in descents:
        return True, stationary
    if count == 1:
        return (False if complete else None), stationary
    return _critical_at_tie(stage_run, walk, x), stationary


def _critical_at_tie(stage_run: StageRun, walk: DirectWalk, x: Vector) -> bool | None:
    """A mixture of the tangents may hold the point where no single one does.

    By the minimax theorem one does exactly when x also minimises g less the *smallest* of the
    tangents, which is a convex problem. Its tied part is the largest of the linear terms.
    """
    count, choices = walk.choices(x)
    if count > MOST_CHOICES:
        return None
    steps = list(choices)
    slopes = np.array([step.linear for step in steps])
    spec = with_upper_envelope(stage_run.spec, slopes, x)
    result = stage_run.run.stepper(spec).solve(Step.elastic(spec, steps[0].weight), stage_run.clock)
    if result.status is not Status.OPTIMAL:
        return False if result.status is Status.UNBOUNDED else None
    charged = float(steps[0].weight @ np.maximum(stage_run.spec.signed_excess(x), 0.0))
    here = stage_run.spec.objective.value(x) + charged
    return result.objective >= here - _DESCENT * max(1.0, abs(here), charged)


def epsilon_for_box(stage: Stage) -> float:
    """An ε with ε κ < λ, κ being the largest ‖∇f0‖∞ on the box (Proposition 2.10)."""
    spec = stage.spec
    lower, upper = spec.variables.lower, spec.variables.upper
    on_box = not len(spec.hard_rows) and all(family.sparse for family in spec.families)
    lone, quadratic = len(spec.soft_rows) == len(spec.conditions), spec.objective.is_quadratic
    if not (on_box and quadratic and lone and np.isfinite([lower, upper]).all()):
        raise UnsupportedError(
            'epsilon="auto" needs ungrouped sparsified variables, finite bounds, no other rows, '
            "and a linear or quadratic objective. Give epsilon a number."
        )
    steepest = np.abs(spec.objective.gradient((lower + upper) / 2))
    for term in spec.objective.terms:
        square = term.expanded()[0] if isinstance(term, LeastSquares) else term
        assert isinstance(square, Quadratic)
        steepest += abs(square.spread(len(lower))) @ ((upper - lower) / 2)
    prices = stage.price[stage.price > 0]
    return _MARGIN * prices.min() / steepest.max() if len(prices) and steepest.any() else 1.0
