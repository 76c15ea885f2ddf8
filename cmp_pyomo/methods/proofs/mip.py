"""Solving a stage through an exact formulation, and checking what the solver says of it."""

import math
from dataclasses import replace

import numpy as np

from cmp_pyomo.core.arrays import Indices, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.constants import TIE
from cmp_pyomo.core.scaling import row_sizes
from cmp_pyomo.core.status import Status
from cmp_pyomo.methods.stage_run import StageRun, grace
from cmp_pyomo.models.big_m import add_mip
from cmp_pyomo.models.from_spec import framed_model
from cmp_pyomo.reductions.excess_bounds import is_too_large
from cmp_pyomo.solvers.highs import Highs
from cmp_pyomo.solvers.plugin import Solution
from cmp_pyomo.solvers.program import Program
from cmp_pyomo.solvers.pyomo_plugin import ReadModel
from cmp_pyomo.solvers.units import with_rows_scaled_up

_OVERSHOOT = 1e-5
"""A bound further than this above a recounted point shows that the solver went wrong."""
_TRUSTED_M = 1e5
"""Beyond this M, for a unit of the row's size, a binary's tolerance opens the row so far that
solvers also cut off good points. Their point is still recounted, but their bound is not used."""


def solve_mip(stage_run: StageRun, bounds: Vector, clock: Clock) -> bool:
    """The big-M formulation, with indicator constraints on the sides whose bound is infinite.

    Returns whether the solver was stopped before its end.
    """
    if is_too_large(bounds):
        return False
    model = framed_model(stage_run.stage)
    add_mip(model, dict(enumerate(bounds.tolist())), indicators=True)
    read = ReadModel(model)
    z, open_sides = read.columns(model.z.values()), np.flatnonzero(np.isinf(bounds))
    rows = read.rows([model.link[j] for j in open_sides.tolist()])
    switches = z[stage_run.spec.sides.condition[open_sides]]
    program = replace(
        read.program, indicators=dict(zip(rows.tolist(), switches.tolist(), strict=True))
    )
    start = None
    if stage_run.best is not None and len(model.x) == len(stage_run.best.x):
        start = np.zeros(len(program.cost))
        start[: len(model.x)], start[z] = stage_run.best.x, stage_run.best.violated
    solution = solve_exact(stage_run, program, bounds, z, clock, start)
    return solution.status is Status.STOPPED and not stage_run.is_settled


def solve_exact(
    stage_run: StageRun,
    program: Program,
    bounds: Vector,
    binaries: Indices,
    clock: Clock,
    start: Vector | None = None,
) -> Solution:
    """Solve `program`, whose first columns are the variables, and record what holds up.

    `binaries` has the column that is 1 where each condition is dropped.
    """
    run, spec = stage_run.run, stage_run.spec
    solver = run.choice.create(program.needs)
    if isinstance(solver, Highs) and start is not None and not spec.has_integers:
        solver.trust_start()
    unit = stage_run.unit
    solver.load(_scaled_up(program, unit))
    solution = solver.solve(clock, start, run.settings.rel_gap / 4)
    solution = replace(solution, objective=unit * solution.objective, bound=unit * solution.bound)
    if solution.status is Status.UNBOUNDED:
        stage_run.declare_unbounded()
        return solution
    if solution.x is not None:
        run.offer(solution.x[: len(spec.variables)])
        if not spec.has_integers or stage_run.value > solution.objective + TIE * unit:
            stage_run.polish(solution.x[binaries] > 0.5, grace(run))
    scaled = bounds / row_sizes(spec.rows)[spec.sides.row]
    if scaled[np.isfinite(scaled)].max(initial=0.0) <= _TRUSTED_M:
        _take_bound(stage_run, solution)
    return solution


def _take_bound(stage_run: StageRun, solution: Solution) -> None:
    """Unless a recounted point shows that the solver went wrong."""
    value = stage_run.value
    bound = math.inf if solution.status is Status.INFEASIBLE else solution.bound
    if bound <= value + _OVERSHOOT * max(stage_run.unit, abs(value)):
        stage_run.prove(min(bound, value))


def _scaled_up(program: Program, unit: float) -> Program:
    """A solver's tolerances are absolute, and would swallow a goal of tiny numbers."""
    return replace(
        with_rows_scaled_up(program),
        cost=program.cost / unit,
        offset=program.offset / unit,
        terms=tuple(term.scaled(1 / unit) for term in program.terms),
    )
