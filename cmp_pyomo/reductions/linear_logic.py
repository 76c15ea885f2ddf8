"""Logic as linear rows with a proved M, so that every engine for integer models takes it."""

from dataclasses import replace

import numpy as np

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.core.spec import HARD, Rows, Spec
from cmp_pyomo.core.switches import switched_on
from cmp_pyomo.solvers.program import Program
from cmp_pyomo.solvers.switched_rows import SwitchedRows


def switched_sides(spec: Spec) -> tuple[SwitchedRows, Vector]:
    """With an M for each, or infinity. It holds at every point that meets all that is hard."""
    sides = SwitchedRows.of(Program.of_spec(spec.without_objective()))
    return sides, sides.big_m(hard=spec.conditions.of_row == HARD)


def with_big_m(spec: Spec, sides: SwitchedRows, big_m: Vector) -> Spec:
    """`spec` with no switch left. Each row that applies has the excess that it had."""
    program, source = sides.written(big_m)
    # A condition whose rows can never apply still needs one.
    idle = np.setdiff1d(spec.soft_rows, source)
    old, free = spec.rows.take(source), np.full(len(idle), np.inf)
    ends = program.row_lower, program.row_upper
    rows = Rows(program.matrix, *ends, old.labels, program.curves, old.big_m)
    rows += replace(spec.rows.take(idle), lower=-free, upper=free, curves={})
    conditions = replace(spec.conditions, of_row=spec.conditions.of_row[np.append(source, idle)])
    return replace(spec, rows=rows, conditions=conditions)


def as_linear(spec: Spec) -> Spec:
    """`spec` with no switch, if every side has a usable M; or else `spec` itself."""
    if not spec.has_switches:
        return spec
    sides, big_m = switched_sides(spec)
    return spec if np.isinf(sides.usable(big_m)).any() else with_big_m(spec, sides, big_m)


class LinearLogic:
    """A curved model keeps its switches, since there may be no solver for it with integers."""

    def apply(self, stage: Stage) -> Stage:
        spec = stage.spec
        if not spec.has_switches or spec.objective.terms or switched_on(spec.rows.curves):
            return stage
        linear = as_linear(spec)
        return stage if linear is spec else replace(stage, spec=linear)
