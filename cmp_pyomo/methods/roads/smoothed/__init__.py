"""The road for dense quadratic problems: a smoothed continuation, and then an exact polish."""

from cmp_pyomo.kernels.interior.shape import most_columns, suits_condensed
from cmp_pyomo.methods.roads import Searcher
from cmp_pyomo.methods.stage_run import StageRun


def road(stage_run: StageRun) -> Searcher | None:
    spec = stage_run.spec
    if any(family.sparse for family in spec.families) or not suits_condensed(spec):
        return None
    rows, soft = spec.rows, spec.soft_rows
    if len(soft) != len(spec.conditions) or (rows.lower[soft] > rows.upper[soft]).any():
        return None  # A condition of several rows has no single excess to smooth.
    if len(spec.variables) > most_columns():
        return None  # The stepper refuses it, unless the user has named a sparse solver.
    from cmp_pyomo.methods.roads.smoothed.search import SmoothedSearch

    return SmoothedSearch(stage_run)
