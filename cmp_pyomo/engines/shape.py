"""What engines ask about a stage before they take it. Each answer is worked out once."""

from functools import cached_property

import numpy as np

from cmp_pyomo.core.goals import Stage
from cmp_pyomo.core.spec import HARD
from cmp_pyomo.core.terms import LeastSquares
from cmp_pyomo.kernels.interior.shape import has_slow_steps, suits_condensed
from cmp_pyomo.reductions.blocks import Blocks
from cmp_pyomo.reductions.neighbourhood import SearchMip
from cmp_pyomo.reductions.private_variables import PrivateVariables
from cmp_pyomo.reductions.same_sides import SameSides
from cmp_pyomo.reductions.scenario_blocks import ScenarioBlocks
from cmp_pyomo.reductions.slack_columns import ElasticRows
from cmp_pyomo.reductions.sparse_qp import SparseStage
from cmp_pyomo.steppers.box import suits_box

FEW_CONDITIONS = 15
"""Up to this many open conditions, a tree over all the choices is always finished."""
FEW_INTEGERS = 60
"""With no more integer variables than this, a MIP solver needs no help with the points."""
WIDE_COLUMNS = 500
"""With fewer columns, a tree can still prove a very small subset of them by trying all."""
TREE_COLUMNS = 1000
"""With more, a dense factorisation at each node of a tree takes too long."""
LEVELS = 4
"""A staircase pays from this mean number of sides to a left side."""


class Shape:
    """The sizes of a stage, and the structure that is found in its matrix."""

    def __init__(self, stage: Stage) -> None:
        self._stage, spec = stage, stage.spec
        self.variables, self.rows = len(spec.variables), len(spec.rows)
        self.nonzeros = int(spec.rows.matrix.nnz)
        self.open_conditions = int(stage.open.sum())

    @property
    def has_few_conditions(self) -> bool:
        return self.open_conditions <= FEW_CONDITIONS

    @cached_property
    def is_dense_quadratic(self) -> bool:
        """Whether it is a convex QP whose linear systems would be dense for any solver."""
        return suits_condensed(self._stage.spec)

    @cached_property
    def sparse_qp(self) -> SparseStage | None:
        """The stage as a convex QP with counted variables and few rows, if it is one."""
        return SparseStage.of(self._stage)

    @cached_property
    def has_slow_steps(self) -> bool:
        """Whether an exact step takes seconds, so that a run can afford only a few."""
        spec = self._stage.spec
        counts_rows = not any(family.sparse for family in spec.families)
        return counts_rows and self.open_conditions > 0 and has_slow_steps(spec)

    @cached_property
    def is_wide_fit(self) -> bool:
        """Whether it is least squares with far more columns than rows, and few hard rows or none.

        Its relaxation fits as well as anything can, so it bounds nothing and branching is futile.
        """
        spec = self._stage.spec
        sums = [term for term in spec.objective.terms if type(term) is LeastSquares]
        if self.has_few_conditions or not sums or len(sums) < len(spec.objective.terms):
            return False
        rows = sum(len(term.target) for term in sums)
        if not suits_box(spec):
            return len(spec.shown) > max(TREE_COLUMNS, 2 * rows) and self.sparse_qp is not None
        free = np.count_nonzero(np.isinf(spec.variables.lower) & np.isinf(spec.variables.upper))
        return bool(free > max(WIDE_COLUMNS, rows))

    @cached_property
    def is_large_milp(self) -> bool:
        """Whether it is linear, with enough integer variables for searches of their own."""
        spec = self._stage.spec
        is_linear = not (spec.objective.terms or spec.rows.curves)
        return is_linear and self.nonzeros > 0 and int(spec.variables.integer.sum()) > FEW_INTEGERS

    @cached_property
    def search_mip(self) -> SearchMip:
        return SearchMip(self._stage, self.elastic_rows)

    @cached_property
    def elastic_rows(self) -> ElasticRows:
        return ElasticRows.of(self._stage.spec)

    @cached_property
    def blocks(self) -> Blocks:
        """What the model falls into without its linking rows."""
        own = self._stage.spec.variables
        return Blocks.of(self.elastic_rows, own.lower < own.upper)

    @cached_property
    def same_sides(self) -> SameSides:
        """The soft rows, in groups that have the same left side."""
        return SameSides.of(self._stage.spec)

    @cached_property
    def has_staircases(self) -> bool:
        """Whether most soft rows share their left side with several others."""
        if self.has_few_conditions or self._stage.spec.has_switches:
            return False
        return len(self.same_sides.side) >= LEVELS * max(1, len(self.same_sides.first))

    @cached_property
    def private_variables(self) -> PrivateVariables:
        return PrivateVariables.of(self._stage.spec)

    @cached_property
    def has_scenario_blocks(self) -> bool:
        """Whether it is linear, and most of it lies in blocks that each serve one condition."""
        spec = self._stage.spec
        if spec.objective.terms or spec.rows.curves or self.open_conditions < 2:
            return False
        owner = np.repeat(self.private_variables.row_owner, np.diff(spec.rows.matrix.indptr))
        if 2 * np.count_nonzero(owner != HARD) <= self.nonzeros:
            return False
        # Integers of a block's own, such as a piecewise function's, would all be in the master.
        columns = spec.rows.matrix.indices
        chosen = (owner != HARD) & spec.variables.integer[columns]
        pairs = np.unique(columns[chosen] * np.int64(len(spec.conditions)) + owner[chosen])
        blocks_of_column = np.bincount(pairs // len(spec.conditions))
        return bool(np.count_nonzero(blocks_of_column == 1) < self.open_conditions)

    @cached_property
    def scenario_blocks(self) -> ScenarioBlocks:
        return ScenarioBlocks.of(self._stage.spec, self.private_variables)

    @property
    def has_scenarios(self) -> bool:
        """Whether an engine takes it apart by scenario, far sooner than a step on all of it."""
        return self.has_staircases or (self.has_scenario_blocks and not self.has_few_conditions)
