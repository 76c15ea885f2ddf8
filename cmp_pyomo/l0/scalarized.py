"""A Spec with several objectives, as a Spec with one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.derived import with_hard_rows, with_smooth_objective, with_variables
from cmp_pyomo.core.labels import Labels
from cmp_pyomo.core.spec import Objective, Rows, Spec
from cmp_pyomo.core.terms import Quadratic, Smooth, Term
from cmp_pyomo.l0.scalarizations import Scalarization, WeightedSum


def scalarized(spec: Spec, scalarization: Scalarization) -> Spec:
    """Minimise the scalarisation of `spec.objectives`. New variables and rows follow the old.

    A maximum of several pieces becomes: minimise s, with slopes_j @ f(x) − level_j <= s.
    """
    slopes, levels = _pieces(spec, scalarization)
    if len(levels) == 1:
        whole = _weighted(spec.objectives, slopes[0], len(spec.variables))
        return spec.with_objective(replace(whole, constant=whole.constant - levels[0]))
    smooth = []
    for objective in spec.objectives:
        padded = np.pad(objective.linear, (0, len(spec.variables) - len(objective.linear)))
        spec = with_smooth_objective(spec.with_objective(replace(objective, linear=padded)))
        smooth.append(spec.objective)
    spec = with_variables(spec, "scalarization", np.array([-np.inf]), np.array([np.inf]))
    level = (np.arange(len(spec.variables)) == len(spec.variables) - 1) * 1.0
    pieces = [_weighted(smooth, row, len(level)) for row in slopes]
    rows = Rows(
        sp.csr_array(np.array([piece.linear - level for piece in pieces])),
        np.full(len(pieces), -np.inf),
        levels - [piece.constant for piece in pieces],
        Labels.numbered("scalarization", len(pieces)),
        {j: _as_one(piece.terms, len(level)) for j, piece in enumerate(pieces) if piece.terms},
    )
    return with_hard_rows(spec, rows).with_objective(Objective(level))


def extended(spec: Spec, single: Spec, scalarization: Scalarization, x: Vector) -> Vector:
    """A point of `spec`, with the best values of the variables that `single` has besides."""
    added = len(single.variables) - len(x)
    if not added:
        return x
    residuals = single.rows.take(len(spec.rows) + np.arange(added - 1))
    sizes = residuals.values(np.pad(x, (0, added))) - residuals.upper
    slopes, levels = _pieces(spec, scalarization)
    level = np.max(slopes @ [objective.value(x) for objective in spec.objectives] - levels)
    return np.concatenate([x, np.where(np.isinf(residuals.lower), sizes.clip(0), sizes), [level]])


def _pieces(spec: Spec, scalarization: Scalarization) -> tuple[Vector, Vector]:
    signs = np.array([objective.sign for objective in spec.objectives])
    if isinstance(scalarization, WeightedSum):
        return scalarization.subgradient(signs)[None], np.zeros(1)
    return scalarization.pieces(signs)


def _weighted(objectives: Sequence[Objective], weights: Vector, width: int) -> Objective:
    parts = [o.scaled(weight) for o, weight in zip(objectives, weights.tolist(), strict=True)]
    return Objective(
        sum((np.pad(p.linear, (0, width - len(p.linear))) for p in parts), np.zeros(width)),
        sum(part.constant for part in parts),
        tuple(term for part in parts for term in part.terms),
    )


def _as_one(terms: Sequence[Term], width: int) -> Smooth:
    """A row has room for one curved term."""
    quadratics = [term.spread(width) for term in terms if isinstance(term, Quadratic)]
    if len(quadratics) < len(terms):
        from cmp_pyomo.l0.expressions import summed

        return summed(terms)
    columns = np.unique(np.concatenate([term.columns for term in terms]))
    return Quadratic(columns, sp.csr_array(sum(quadratics[1:], quadratics[0])[columns][:, columns]))
