"""The DCA: replace the concave part by its tangent, solve the convex step, and repeat."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.checks import flag, number, whole_number
from cmp_pyomo.methods.certificates import better_tangent, epsilon_for_box
from cmp_pyomo.methods.paper import PaperOptions, run_paper_method, starting_point, take
from cmp_pyomo.methods.registry import Method
from cmp_pyomo.methods.run import Run
from cmp_pyomo.methods.stage_run import StageRun
from cmp_pyomo.methods.walks import DirectWalk, PenaltyWalk, Walk
from cmp_pyomo.models.defaults import EPSILON, gamma_above

_STALL = 1e-9
"""The DCA has converged when a step lowers its objective by less than this share."""
MAX_ITERATIONS = 100


@dataclass(frozen=True, kw_only=True)
class DcaOptions(PaperOptions):
    max_iterations: int = MAX_ITERATIONS

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number("max_iterations", self.max_iterations, least=1)


@dataclass(frozen=True, kw_only=True)
class DirectOptions(DcaOptions):
    epsilon: float | str = EPSILON
    """The width of the band, or "auto" for the rule of Proposition 2.10 on a box."""
    d_stationary: bool = False
    """At a tie, try every tangent, and go on if one of them descends."""

    def __post_init__(self) -> None:
        super().__post_init__()
        flag("d_stationary", self.d_stationary)
        if self.epsilon != "auto":
            number("epsilon", self.epsilon, above=0)


@dataclass(frozen=True, kw_only=True)
class PenaltyOptions(DcaOptions):
    gamma: float | None = None
    """More than λ; by default ten times the largest."""


def descend(
    run: Run,
    x: Vector,
    value: float,
    advance: Callable[[Vector], tuple[Vector, float] | None],
    max_iterations: int,
    escape: Callable[[Vector], tuple[Vector, float] | None] = lambda _: None,
) -> None:
    """The DCA loop. `advance` gives the next point and the DC objective there, or None."""
    start = run.adopt(x)
    if start.breach is None:
        run.record(start, value)
    else:
        value = math.inf  # Descent is promised only from a point that satisfies all that is hard.
    for _ in range(int(max_iterations)):
        moved = advance(x)
        if moved is None:
            return
        stalled = value - moved[1] <= _STALL * max(1.0, abs(moved[1]))
        if stalled and (escaped := escape(moved[0])):
            moved, stalled = escaped, False
        x, value = moved
        run.record(run.adopt(x), value)
        if stalled:
            run.stop_reason = "converged"
            return
    run.stop_reason = "work_limit"


def _walk(stage_run: StageRun, walk: Walk, options: DcaOptions) -> None:
    def arrive(x: Vector | None) -> tuple[Vector, float] | None:
        return None if x is None else (x, walk.value(x))

    def advance(x: Vector) -> tuple[Vector, float] | None:
        return arrive(take(stage_run, stage_run.solve(walk.step(x))))

    def escape(x: Vector) -> tuple[Vector, float] | None:
        wanted = isinstance(options, DirectOptions) and options.d_stationary
        return arrive(better_tangent(stage_run, walk, x)) if wanted else None  # type: ignore[arg-type]

    x = starting_point(stage_run)
    descend(stage_run.run, x, walk.value(x), advance, options.max_iterations, escape)


def _direct_dc(run: Run, options: DirectOptions) -> None:
    def solve(stage_run: StageRun) -> None:
        given = options.epsilon
        epsilon = epsilon_for_box(stage_run.stage) if given == "auto" else float(given)
        run.used_options["epsilon"] = epsilon
        _walk(stage_run, DirectWalk(stage_run.stage, epsilon), options)

    run_paper_method(run, "direct_dc", options, solve)


def _penalty_dc(run: Run, options: PenaltyOptions) -> None:
    largest = max(
        (f.penalty if f.penalty is not None else 1.0 for f in run.spec.families), default=0
    )
    gamma = gamma_above(largest, None if options.gamma is None else number("gamma", options.gamma))
    run.used_options["gamma"] = gamma
    run_paper_method(
        run, "penalty_dc", options, lambda s: _walk(s, PenaltyWalk(s.stage, gamma), options)
    )


DIRECT_DC = Method(_direct_dc, DirectOptions, math.inf)
PENALTY_DC = Method(_penalty_dc, PenaltyOptions, math.inf)
