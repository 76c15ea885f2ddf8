"""The three methods that serve every problem: `search`, `mip`, and `auto`, which uses both."""

from collections.abc import Sequence
from functools import partial

from cmp_pyomo.engines.cpsat import ClauseLearning
from cmp_pyomo.engines.interface import Engine
from cmp_pyomo.engines.mip.engine import Mip, takes_mip
from cmp_pyomo.engines.mip.solve import Exact, solve_to_the_end
from cmp_pyomo.engines.registry import all_engines
from cmp_pyomo.engines.schedule import Schedule
from cmp_pyomo.engines.table import PROVERS, SEARCHES
from cmp_pyomo.engines.team import Team
from cmp_pyomo.methods.registry import Method
from cmp_pyomo.methods.run import Run
from cmp_pyomo.methods.stage_run import StageRun, take_goals_in_order
from cmp_pyomo.reductions.budget_bounds import budget_bounds
from cmp_pyomo.reductions.excess_bounds import (
    excess_bounds,
    is_too_large,
    plain_bounds,
    unbounded_side,
)
from cmp_pyomo.solvers.cpsat.plugin import CpSat
from cmp_pyomo.solvers.factory import AUTO as ANY_SOLVER
from cmp_pyomo.solvers.program import Needs

_START_SHARE, _LONGEST_START, _GLANCE = 0.04, 2.0, 0.02
"""Before `mip`, a search gets this share, up to so many seconds; with few conditions, a glance."""


def _auto(run: Run, _: object) -> None:
    # With integer variables the relaxation is a MIP as well, and would hold up the real one.
    take_goals_in_order(run, partial(_run_engines, all_engines()), relax=not run.spec.has_integers)


def _search(run: Run, _: object) -> None:
    take_goals_in_order(run, partial(_run_engines, SEARCHES), relax=True)


def _mip(run: Run, _: object) -> None:
    take_goals_in_order(run, _mip_stage, relax=not run.spec.has_integers)


def _run_engines(kinds: Sequence[type[Engine]], stage_run: StageRun) -> None:
    board, tools, pool = stage_run.board, stage_run.tools, stage_run.run.pool
    schedule = Schedule(board, tools, kinds)
    if pool is None or not pool.size:
        schedule.run(board.clock)
        return
    team = Team(board, schedule, pool, tools.rng)
    schedule.run(board.clock, team.between_turns)
    team.finish()


def _mip_stage(stage_run: StageRun) -> None:
    """The search's point is the start, and tightens M. A tree steps in where the MIP misleads."""
    board, tools, spec, clock = stage_run.board, stage_run.tools, stage_run.spec, stage_run.clock
    needs = Needs.of_spec(spec, binaries=True)
    if tools.choice.name != ANY_SOLVER and not tools.choice.offers(needs):
        tools.choice.create(needs)  # It raises the refusal.
    if tools.choice.name == CpSat.name:  # It needs no M.
        Schedule(board, tools, [ClauseLearning]).run(clock)
        return
    if not spec.has_integers:  # Else each of its steps would be a MIP as well.
        length = _GLANCE if board.shape.has_few_conditions else _LONGEST_START
        Schedule(board, tools, SEARCHES).run(clock.share(_START_SHARE, length))
    if board.is_settled:
        return
    if not takes_mip(tools.choice, spec):
        board.warn(
            f"No installed solver takes this {needs.kind}, so the conditions were branched on."
        )
    elif _runs_out_in_mip(stage_run):
        return
    Schedule(board, tools, PROVERS).run(clock, patient=True)


def _runs_out_in_mip(stage_run: StageRun) -> bool:
    board, tools, stage = stage_run.board, stage_run.tools.separate(), stage_run.stage
    with board.standings.ledger.crediting(Mip.name, tools.choice.used):
        spare = board.clock.share(_START_SHARE, _LONGEST_START)
        bounds = budget_bounds(stage, plain_bounds(stage), board.shape.same_sides, spare)
        bounds = excess_bounds(stage, board.clock, board.value, bounds)
        if board.clock.out_of_time:
            return True
        if takes_mip(tools.choice, stage.spec, bounds):
            return not is_too_large(bounds) and solve_to_the_end(
                board, tools, Exact.big_m(stage, bounds)
            )
    stage_run.relax()  # It may show that the hard rows alone are infeasible, or settle the goal.
    if board.is_settled:
        return False
    raise unbounded_side(stage.spec, bounds, 'use method="auto", which needs none')


AUTO = Method(_auto, runs_engines=True)
SEARCH = Method(_search, runs_engines=True)
MIP = Method(_mip, effort=20.0, runs_engines=True)
