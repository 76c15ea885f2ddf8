"""The ways to prove a stage: a tree, hitting sets of conflicts, and the MIP."""

from cmp_pyomo.methods.proofs.branch import KeepOrDrop
from cmp_pyomo.methods.proofs.hitting_set import HittingSet
from cmp_pyomo.methods.stage_run import StageRun

ALWAYS_PROVED = 15
"""Up to this many open conditions the tree is finished, whatever the work limit."""


def is_small(stage_run: StageRun) -> bool:
    return int((stage_run.droppable & ~stage_run.stage.free).sum()) <= ALWAYS_PROVED


def prover_for(stage_run: StageRun) -> HittingSet | KeepOrDrop:
    """A proof that needs no M."""
    counting = stage_run.stage.counts_only and not is_small(stage_run)
    return HittingSet(stage_run) if counting else KeepOrDrop(stage_run)
