"""The three methods that serve every problem: `search`, `mip`, and `auto`, which uses both."""

import sys
from dataclasses import replace

import numpy as np

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.methods.branch import KeepOrDrop
from cmp_pyomo.methods.excess_bounds import excess_bounds, unbounded_side
from cmp_pyomo.methods.hitting_set import HittingSet
from cmp_pyomo.methods.registry import Method
from cmp_pyomo.methods.roads import searcher
from cmp_pyomo.methods.run import Run
from cmp_pyomo.methods.stage_run import StageRun, solve_by_stages
from cmp_pyomo.solvers.factory import AUTO as ANY_SOLVER
from cmp_pyomo.solvers.program import Needs

_ALWAYS_PROVED = 15
"""Up to this many conditions the tree is finished, whatever the work limit."""
_PYOMO_IMPORT = 3.0
"""The seconds that must be left for the MIP to be worth loading Pyomo."""


def _search(run: Run, _: object) -> None:
    solve_by_stages(run, lambda stage_run: searcher(stage_run).work(stage_run.clock))


def _mip(run: Run, _: object) -> None:
    solve_by_stages(run, _mip_stage)


def _auto(run: Run, _: object) -> None:
    solve_by_stages(run, _auto_stage)


def _mip_stage(stage_run: StageRun) -> None:
    from cmp_pyomo.methods.mip import solve_mip

    run, spec, clock = stage_run.run, stage_run.spec, stage_run.clock
    needs = Needs.of_spec(spec, binaries=True)
    if run.settings.solver != ANY_SOLVER:
        run.choice.create(needs)
    searcher(stage_run).work(clock.share(0.02, at_most=0.02 * max(10.0, clock.left) ** 0.5 * 4))
    if stage_run.is_settled:
        return
    if run.choice.offers(needs):
        bounds = excess_bounds(stage_run.stage, clock, stage_run.value)
        if not clock.out_of_time and not _has_solver(stage_run, bounds):
            raise unbounded_side(spec, bounds, 'use method="auto", which needs none')
        if not clock.out_of_time:
            solve_mip(stage_run, bounds, clock)
    else:
        run.warn(
            f"No installed solver takes this {needs.kind}, so the conditions were branched on."
        )
    if not stage_run.is_settled:
        KeepOrDrop(stage_run).work(clock)


def _has_solver(stage_run: StageRun, bounds: Vector) -> bool:
    needs = Needs.of_spec(stage_run.spec, binaries=True, indicators=bool(np.isinf(bounds).any()))
    return stage_run.run.choice.offers(needs)


def _auto_stage(stage_run: StageRun) -> None:
    clock = stage_run.clock
    search = searcher(stage_run)
    search.work(clock.share(0.1))
    small = int(stage_run.droppable.sum()) <= _ALWAYS_PROVED
    prover = (
        HittingSet(stage_run)
        if stage_run.stage.counts_only and not small
        else KeepOrDrop(stage_run)
    )
    prover.work(replace(clock, work_limit=np.inf) if small else clock.share(0.2))
    if not stage_run.is_settled and (
        "pyomo.environ" in sys.modules or clock.seconds_left > _PYOMO_IMPORT
    ):
        from cmp_pyomo.methods.mip import solve_mip

        bounds = excess_bounds(stage_run.stage, clock, stage_run.value)
        if _has_solver(stage_run, bounds):
            solve_mip(stage_run, bounds, clock)


AUTO = Method(_auto)
SEARCH = Method(_search)
MIP = Method(_mip, effort=20.0)
