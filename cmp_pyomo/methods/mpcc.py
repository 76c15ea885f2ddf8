"""The MPCC: locally, by a shrinking relaxation, or exactly, through its disjunctions."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Vector, largest_by_group
from cmp_pyomo.core.checks import one_of, whole_number
from cmp_pyomo.core.errors import UnsupportedError
from cmp_pyomo.core.status import Status
from cmp_pyomo.engines.mip.solve import Exact, is_trusted, solve_to_the_end
from cmp_pyomo.engines.tree import KeepOrDrop
from cmp_pyomo.methods.paper import PaperOptions, run_paper_method, starting_point
from cmp_pyomo.methods.registry import Method
from cmp_pyomo.methods.run import Run
from cmp_pyomo.methods.stage_run import StageRun, solve_by_stages
from cmp_pyomo.models.complementarity import add_mpcc
from cmp_pyomo.models.from_spec import framed_model
from cmp_pyomo.reductions.excess_bounds import excess_bounds, is_too_large, unbounded_side
from cmp_pyomo.solvers.factory import AUTO, find
from cmp_pyomo.solvers.pyomo_plugin import ReadModel

_EFFORT = 2.0
"""Building the MPCC and setting it up in a solver takes this many times as long as one model."""
_MOMENT = 0.3
"""Seconds of building that fit in the overrun that any time limit allows."""
_RELAXATIONS = (1.0, 0.1, 1e-2, 1e-4, 1e-6, 1e-8)
"""The bounds on η ξ, in turn. Starting at 0 leaves a local solver at a poor point."""


@dataclass(frozen=True, kw_only=True)
class MpccOptions(PaperOptions):
    complementarity: str = "auto"
    """Either "smooth" or "disjunctive"; by default smooth where Ipopt can take the problem."""
    max_iterations: int = len(_RELAXATIONS)
    """How many of the relaxations the smooth form goes through."""

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("complementarity", self.complementarity, ["auto", "smooth", "disjunctive"])
        whole_number("max_iterations", self.max_iterations, least=1)


def _mpcc(run: Run, options: MpccOptions) -> None:
    form = options.complementarity
    if form == "auto":
        name = run.settings.solver
        plugin = find("ipopt" if name == AUTO else name)
        local = "NLP" in plugin.classes and "MILP" not in plugin.classes and not plugin.missing()
        one_goal = sum(goal.is_ranked or goal.price.any() for goal in run.recount.goals) <= 1
        suits = name != AUTO or (one_goal and not run.spec.has_integers)
        form = "smooth" if local and suits else "disjunctive"
    run.used_options["complementarity"] = form
    if form == "smooth":
        run_paper_method(run, "mpcc", options, lambda s: _relax(s, options), takes_budgets=True)
    else:
        solve_by_stages(run, _disjoin)


def _is_too_late_to_build(stage_run: StageRun) -> bool:
    """Building a model in Pyomo cannot be interrupted, so it is not begun if it would overrun."""
    spec, run = stage_run.spec, stage_run.run
    terms = sum(term.matrix.nnz for term in spec.objective.terms if hasattr(term, "matrix"))
    size = spec.rows.matrix.nnz + terms, len(spec.sides) + len(spec.rows)
    needed = _EFFORT * work.PYOMO_MODEL(*size)
    if needed <= max(stage_run.clock.seconds_left, _MOMENT):
        return False
    run.stop_reason = stage_run.clock.reason
    run.warn(
        f"The formulation takes about {needed:.0f} s to build, more than the time left, "
        'so it was not solved. Give a longer time limit, or use method="auto".'
    )
    return True


def _model(stage_run: StageRun, form: str, largest: Vector | None = None) -> tuple[Any, ReadModel]:
    model = framed_model(stage_run.stage)
    add_mpcc(model, form, None if largest is None else dict(enumerate(largest.tolist())))
    return model, ReadModel(model)


def _relax(stage_run: StageRun, options: MpccOptions) -> None:
    run, n = stage_run.run, len(stage_run.spec.variables)
    if run.spec.has_integers:
        raise UnsupportedError(
            "The smooth MPCC is solved locally, and takes no integer variables. "
            'Use a MIP solver, with complementarity="disjunctive".'
        )
    if _is_too_late_to_build(stage_run):
        return
    model, read = _model(stage_run, "smooth")
    eta, xi = read.columns(model.eta.values()), read.columns(model.xi.values())
    products = read.rows(list(model.switch.values()))
    solver = run.choice.create(replace(read.program.needs, kind="NLP"))
    solver.load(read.program)
    point = np.zeros(len(read.program.cost))
    point[:n] = starting_point(stage_run)
    point[eta], point[xi] = np.maximum(stage_run.spec.signed_excess(point[:n]), 0.0), 0.5
    for bound in _RELAXATIONS[: int(options.max_iterations)]:
        solver.set_row_bounds(
            products, np.full(len(products), -np.inf), np.full(len(products), bound)
        )
        solution = solver.solve(stage_run.clock, point)
        if solution.x is None or solution.status is Status.UNBOUNDED:
            break
        point = solution.x
        run.record(run.adopt(point[:n]), solution.objective)
    if solution.status is Status.FAILED:
        stage_run.board.note_failure(solution.message)
    elif options.max_iterations < len(_RELAXATIONS):
        run.stop_reason = "work_limit"


def _disjoin(stage_run: StageRun) -> None:
    spec, clock = stage_run.spec, stage_run.clock
    bounds = excess_bounds(stage_run.stage, clock, stage_run.board.value)
    if clock.out_of_time or _is_too_late_to_build(stage_run):
        return
    if np.isinf(bounds).any():
        raise unbounded_side(spec, bounds, 'use method="auto", which needs none')
    if is_too_large(bounds) or not _is_stopped_in_solver(stage_run, bounds):
        # The same disjunctions, where no solver's word holds.
        KeepOrDrop(stage_run.stage, stage_run.board, stage_run.tools).advance(clock)


def _is_stopped_in_solver(stage_run: StageRun, bounds: Vector) -> bool:
    """Give the disjunctive form to a solver, if one takes it, and say whether it ran out."""
    spec, choice = stage_run.spec, stage_run.run.choice
    largest = largest_by_group(bounds, spec.sides.condition, len(spec.conditions))
    model, read = _model(stage_run, "disjunctive", largest)
    if choice.name == AUTO and not choice.offers(read.program.needs):
        return False
    z = read.columns(model.z.values())
    exact = Exact(read.program, z, is_trusted(stage_run.stage, bounds))
    return solve_to_the_end(stage_run.board, stage_run.tools, exact)


MPCC = Method(_mpcc, MpccOptions, 20.0)
