"""The MIP with no M: a soft row holds unless its condition's binary is set.

before   minimise f0 + Σ_c price_c · [some t_j of c is positive], within the budgets
after    minimise f0 + Σ_c price_c z_c
         z_c = 0 ⇒ t_j <= 0,  t_j <= cap_c,  z binary,  Σ_c budget_weight · z_c <= room
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import widen
from cmp_pyomo.core.errors import UnsupportedError
from cmp_pyomo.core.goals import Stage, goals_of, stage_of
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.core.switches import Switch
from cmp_pyomo.reductions.big_m import big_m_program
from cmp_pyomo.solvers.cpsat import whole
from cmp_pyomo.solvers.cpsat.grains import NoGrainError, grains
from cmp_pyomo.solvers.program import Program


def literal_program(stage: Stage) -> Program:
    """Its rows are the hard ones, the sides, the budgets and the caps. The binaries come last."""
    spec, sides, conditions = stage.spec, stage.spec.sides, stage.spec.conditions
    uncapped = replace(spec, conditions=replace(conditions, cap=np.full(len(conditions), np.inf)))
    program, _ = big_m_program(replace(stage, spec=uncapped), np.full(len(sides), np.inf))
    cap = conditions.cap[sides.condition]
    capped = np.flatnonzero(np.isfinite(cap))
    slopes = widen(sides.slopes(spec.rows.matrix)[capped], len(program.cost))
    return replace(
        program,
        matrix=sp.vstack([program.matrix, slopes], format="csr"),
        row_lower=np.append(program.row_lower, np.full(len(capped), -np.inf)),
        row_upper=np.append(program.row_upper, (sides.sign * sides.limit + cap)[capped]),
    )


def check_whole(spec: Spec) -> None:
    """Refuse, by its name, whatever keeps `spec` from being written in whole numbers."""
    variables, last = spec.variables, len(goals_of(spec)) - 1
    for row in (row for row, curve in spec.rows.curves.items() if isinstance(curve, Switch)):
        raise UnsupportedError(
            f"cpsat needs a big M for the logic, such as `{spec.rows.labels[row].name}`, and none "
            'is proved. Bound its variables, or use solver="auto".'
        )
    curved = [f"`{spec.rows.labels[row].name}`" for row in spec.rows.curves]
    for name in curved[:1] or ["the objective"] * bool(spec.objective.terms):
        raise UnsupportedError(whole.refusal(whole.CURVED, name))
    try:
        for j in np.flatnonzero(~variables.integer & (variables.lower < variables.upper))[:1]:
            raise whole.NotWholeError(whole.CONTINUOUS, "column", int(j))
        program = literal_program(stage_of(spec, last, [len(spec.conditions)] * last))
        form = whole.Whole.of(program)
        for j in np.flatnonzero(form.open_below | form.open_above)[:1]:
            raise whole.NotWholeError(whole.UNBOUNDED, "column", int(j))
        grains(program.cost, np.zeros(len(program.cost), dtype=np.int64), 1)
    except NoGrainError:
        name = "the objective and the penalties"
        raise UnsupportedError(whole.refusal(whole.UNSCALABLE, name)) from None
    except whole.NotWholeError as error:
        rows = np.concatenate([spec.hard_rows, spec.sides.row])
        if error.kind == "column":
            name = f"`{variables.labels[error.place].name}`"
        elif error.place < len(rows):
            name = f"`{spec.rows.labels[rows[error.place]].name}`"
        else:
            name = "a family's weighted count"
        raise UnsupportedError(whole.refusal(error.fault, name)) from None
