"""Whether the MIP is within reach, decided without loading Pyomo."""

import sys

import numpy as np

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.methods.stage_run import StageRun
from cmp_pyomo.reductions.excess_bounds import excess_bounds
from cmp_pyomo.solvers.program import Needs

_MOMENT = 0.3
"""Seconds of building that fit in the overrun that any time limit allows."""
_PYOMO_IMPORT = 3.0
"""The seconds that must be left for the MIP to be worth loading Pyomo."""


def building_work(stage_run: StageRun) -> float:
    """What it takes to write the MIP in Pyomo and to read it back."""
    spec = stage_run.spec
    terms = sum(term.matrix.nnz for term in spec.objective.terms if hasattr(term, "matrix"))
    return work.PYOMO_MODEL(spec.rows.matrix.nnz + terms, len(spec.sides) + len(spec.rows))


def is_too_late_to_build(stage_run: StageRun, effort: float = 1.0) -> bool:
    """Building a model in Pyomo cannot be interrupted, so it is not begun if it would overrun."""
    needed = effort * building_work(stage_run)
    if needed <= max(stage_run.clock.seconds_left, _MOMENT):
        return False
    stage_run.run.stop_reason = stage_run.clock.reason
    stage_run.run.warn(
        f"The formulation takes about {needed:.0f} s to build, more than the time left, "
        'so it was not solved. Give a longer time limit, or use method="auto".'
    )
    return True


def takes_mip(stage_run: StageRun, bounds: Vector | None = None) -> bool:
    """Whether the chosen solver takes the MIP, with indicators where `bounds` is infinite."""
    spec = stage_run.spec
    open_rows = spec.sides.row[:0] if bounds is None else spec.sides.row[np.isinf(bounds)]
    if np.isin(open_rows, list(spec.rows.curves)).any():
        return False  # An indicator constraint must be linear.
    needs = Needs.of_spec(spec, binaries=True, indicators=bool(len(open_rows)))
    return stage_run.run.choice.offers(needs)


def try_mip(stage_run: StageRun, clock: Clock) -> bool:
    """Solve the MIP by `clock`, if that is within reach at all, and say whether it was tried."""
    loaded = "pyomo.environ" in sys.modules or stage_run.clock.seconds_left > _PYOMO_IMPORT
    if not loaded or 2 * building_work(stage_run) > clock.left or not takes_mip(stage_run):
        return False
    bounds = excess_bounds(stage_run.stage, clock, stage_run.value)
    if clock.out_of_time or not takes_mip(stage_run, bounds):
        return False
    allowance = clock.left
    from cmp_pyomo.methods.proofs.mip import solve_mip

    clock.charge(building_work(stage_run))
    solve_mip(stage_run, bounds, stage_run.clock.share(at_most=allowance))
    return True
