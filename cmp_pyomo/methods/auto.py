"""The three methods that serve every problem: `search`, `mip`, and `auto`, which uses both."""

import math
from dataclasses import replace

from cmp_pyomo.methods.proofs import is_small, prover_for
from cmp_pyomo.methods.proofs.mip_attempt import is_too_late_to_build, takes_mip, try_mip
from cmp_pyomo.methods.registry import Method
from cmp_pyomo.methods.roads import Searcher, searcher
from cmp_pyomo.methods.run import Run
from cmp_pyomo.methods.stage_run import StageRun, solve_by_stages
from cmp_pyomo.methods.team import searching
from cmp_pyomo.reductions.excess_bounds import excess_bounds, unbounded_side
from cmp_pyomo.solvers.factory import AUTO as ANY_SOLVER
from cmp_pyomo.solvers.program import Needs

_GLANCE, _GLANCE_SHARE = 0.02, 0.2
"""Seconds, or work, of search before a proof that is sure to end; and at most this share."""
_SLICE, _LONGEST_SLICE = 0.04, 2.0
"""The search and the proof take turns of this share of the allowance, or of so many seconds."""
_PROBE = 0.1
"""The share that the MIP gets to show whether it is closing the gap."""
_INTEGER_MIP = 0.7
"""The share that the MIP gets at the outset, where the model has integer variables."""
_FEW = 2
"""A count this near its bound is within reach of a proof in any case."""
_WITHIN_REACH = 0.5
"""A proof that has closed this share of the first gap gets most of the time."""
_FIRST_TURNS, _SELDOM = 2, 8
"""Any proof gets this many turns to show progress, and without it one turn in so many."""


def _search(run: Run, _: object) -> None:
    solve_by_stages(run, _search_stage)


def _mip(run: Run, _: object) -> None:
    solve_by_stages(run, _mip_stage)


def _auto(run: Run, _: object) -> None:
    solve_by_stages(run, _auto_stage)


def _search_stage(stage_run: StageRun) -> None:
    """A time limit asks for all of the time to be used. Without one, confidence is enough."""
    with searching(stage_run) as search:
        length = _slice(stage_run)
        while not (stage_run.is_settled or stage_run.clock.expired):
            went_on = _take_turn(stage_run, search, length)
            if search.is_confident and not (went_on and stage_run.clock.is_timed):
                break


def _mip_stage(stage_run: StageRun) -> None:
    """The search's point is the start, and tightens M. A tree steps in where the MIP misleads."""
    from cmp_pyomo.methods.proofs.mip import solve_mip

    run, spec, clock = stage_run.run, stage_run.spec, stage_run.clock
    needs = Needs.of_spec(spec, binaries=True)
    if run.settings.solver != ANY_SOLVER:
        run.choice.create(needs)
    if not spec.has_integers:  # Else each of its steps would be a MIP as well.
        length = _GLANCE if is_small(stage_run) else _LONGEST_SLICE
        searcher(stage_run).work(clock.share(_SLICE, length))
    if stage_run.is_settled:
        return
    if is_too_late_to_build(stage_run):
        _search_stage(stage_run)
    elif takes_mip(stage_run):
        bounds = excess_bounds(stage_run.stage, clock, stage_run.value)
        if clock.out_of_time or is_too_late_to_build(stage_run):
            return
        if not takes_mip(stage_run, bounds):
            raise unbounded_side(spec, bounds, 'use method="auto", which needs none')
        if solve_mip(stage_run, bounds, clock):
            run.stop_reason = clock.reason
            return
    else:
        run.warn(
            f"No installed solver takes this {needs.kind}, so the conditions were branched on."
        )
    prover_for(stage_run).work(clock)


def _auto_stage(stage_run: StageRun) -> None:
    clock, spec = stage_run.clock, stage_run.spec
    if is_small(stage_run) and not spec.has_integers:
        # Without convexity the tree proves nothing, but it still looks at every likely choice.
        searcher(stage_run).work(clock.share(_GLANCE_SHARE, _GLANCE))
        prover_for(stage_run).work(replace(clock, work_limit=math.inf) if spec.is_convex else clock)
    elif not spec.is_convex or stage_run.is_dear:
        _search_stage(stage_run)
    else:
        with searching(stage_run) as search:
            _search_and_prove(stage_run, search)


def _search_and_prove(stage_run: StageRun, search: Searcher) -> None:
    """Take turns. The proof gets little until the search is confident and the gap is closing."""
    clock, length, whole = stage_run.clock, _slice(stage_run), stage_run.clock.left
    prover, first_bound = prover_for(stage_run), stage_run.bound

    def is_over() -> bool:
        return stage_run.is_settled or clock.expired

    def is_within_reach() -> bool:
        closed, gap = stage_run.bound - first_bound, stage_run.value - first_bound
        near = gap - closed <= _FEW * stage_run.stage.grain
        return near or not math.isfinite(gap) or closed >= _WITHIN_REACH * gap

    if stage_run.spec.has_integers:  # Every step is a MIP anyway, so the whole MIP comes first.
        try_mip(stage_run, clock.share(_INTEGER_MIP))
    elif stage_run.stage.counts_only:  # A few conflicts are often all that is wrong.
        prover.work(clock.share(at_most=length / 2))
    mip_is_due, turns = not stage_run.spec.has_integers, 0
    while not is_over():
        went_on, turns = _take_turn(stage_run, search, length), turns + 1
        confident = search.is_confident
        has_a_chance = turns <= _FIRST_TURNS or is_within_reach() or not went_on
        hopeful = has_a_chance and not prover.is_finished
        if not is_over() and (hopeful or turns % _SELDOM == 0):
            worth = (1 + confident) if hopeful and is_within_reach() else 0.5
            prover.work(clock.share(at_most=length * worth))
        if not is_over() and mip_is_due and (confident or clock.left < whole / 2):
            mip_is_due, before = False, stage_run.bound
            tried = try_mip(stage_run, clock.share(at_most=_PROBE * whole))
            if tried and not is_over() and stage_run.bound > before and is_within_reach():
                try_mip(stage_run, clock.share(0.9 if confident else 0.5))
        if confident and not hopeful and not (went_on and stage_run.clock.is_timed):
            return
    if not stage_run.clock.is_timed and stage_run.value <= (_FEW + 1) * stage_run.stage.grain:
        prover.work(clock.extended(0.0))  # So few causes are nearly always found with more work.


def _slice(stage_run: StageRun) -> float:
    return min(_SLICE * stage_run.clock.left, _LONGEST_SLICE)


def _take_turn(stage_run: StageRun, search: Searcher, length: float) -> bool:
    """Let the search work, and say whether it had anything left to try."""
    before = stage_run.clock.meter.work
    search.work(stage_run.clock.share(at_most=length))
    return stage_run.clock.meter.work > before


AUTO = Method(_auto)
SEARCH = Method(_search)
MIP = Method(_mip, effort=20.0)
