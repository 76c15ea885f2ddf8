"""Few nonzeros under a piecewise quadratic loss on a box, as single variables or in groups."""

from cmp_pyomo.core.status import Status
from cmp_pyomo.methods.roads import Searcher
from cmp_pyomo.methods.stage_run import StageRun


def road(stage_run: StageRun) -> Searcher | None:
    spec, relaxed = stage_run.spec, stage_run.relaxed
    if not all(family.sparse for family in spec.families) or not spec.objective.terms:
        return None
    if relaxed is None or relaxed.x is None or relaxed.status is Status.UNBOUNDED:
        return None
    from cmp_pyomo.methods.roads.few_nonzeros.search import SubsetSearch
    from cmp_pyomo.steppers.box import suits_box

    return SubsetSearch(stage_run, relaxed.x) if suits_box(spec) else None
