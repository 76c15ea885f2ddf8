"""The MIP as arrays. models/big_m.py states the formulation, and a test holds the two equal.

    before   minimise f0 + Σ_c price_c · [some t_j of c is positive], within the budgets
    after    minimise f0 + Σ_c price_c z_c
             t_j <= M_j z_c,  z binary,  Σ_c budget_weight · z_c <= room

A side whose M is infinite becomes an indicator constraint.
"""

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Vector, scale_rows, selector, widen
from cmp_pyomo.core.derived import with_smooth_objective
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.core.terms import Smooth
from cmp_pyomo.solvers.program import Program


def big_m_program(
    stage: Stage, bounds: Vector, written: Indices | None = None
) -> tuple[Program, Indices]:
    """The Program, and its columns z. The stage's variables come first, and the z last.

    Its rows are the hard ones, the `written` sides (by default all), and the budgets.
    """
    spec = with_smooth_objective(stage.spec)
    variables, rows, sides, objective = spec.variables, spec.rows, spec.sides, spec.objective
    if written is not None:
        sides, bounds = sides.take(written), bounds[written]
    n, count, hard = len(variables), len(stage.price), rows.take(spec.hard_rows)
    bounds = np.minimum(bounds, spec.conditions.cap[sides.condition])
    finite = np.where(np.isinf(bounds), 0.0, np.maximum(bounds, 0.0))
    switches = scale_rows(selector(n + sides.condition, n + count), finite)
    budgets = [budget for budget in stage.budgets if budget.weight.any()]
    draws = np.reshape([budget.weight for budget in budgets], (len(budgets), count))
    blocks = [
        widen(hard.matrix, n + count),
        widen(sides.slopes(rows.matrix), n + count) - switches,
        sp.csr_array(draws) @ selector(n + np.arange(count), n + count),
    ]
    limits = np.concatenate([sides.sign * sides.limit, [budget.room for budget in budgets]])
    curved = np.flatnonzero(np.isin(sides.row, list(rows.curves))).tolist()
    curves = {len(hard) + j: rows.curves[sides.row[j]].scaled(sides.sign[j]) for j in curved}
    unbounded = np.flatnonzero(np.isinf(bounds)).tolist()
    program = Program(
        np.concatenate([objective.linear, stage.price]),
        np.concatenate([variables.lower, np.zeros(count)]),
        np.concatenate([variables.upper, np.ones(count)]),
        sp.vstack(blocks, format="csr"),
        np.concatenate([hard.lower, np.full(len(limits), -np.inf)]),
        np.concatenate([hard.upper, limits]),
        objective.constant,
        np.concatenate([variables.integer, np.ones(count, dtype=bool)]),
        tuple(term for term in objective.terms if isinstance(term, Smooth)),
        {**hard.curves, **curves},
        {len(hard) + j: n + int(sides.condition[j]) for j in unbounded},
    )
    return program, n + np.arange(count)
