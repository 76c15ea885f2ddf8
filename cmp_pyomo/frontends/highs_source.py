"""A `highspy.Highs`. Its members are numbered by position, as its own objects are."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Vector
from cmp_pyomo.core.errors import UnsupportedError
from cmp_pyomo.core.logic import Logic
from cmp_pyomo.core.source import Members, Reading
from cmp_pyomo.frontends.library_names import by_name
from cmp_pyomo.frontends.library_reading import Listing, objective_of, reading_of
from cmp_pyomo.frontends.library_source import LibrarySource

_TYPE = highspy.HighsVarType


class HighsSource(LibrarySource):
    library = "highspy"

    def listing(self, variables: bool) -> Listing:
        return _listing(self.model.getLp(), variables)

    def ids_of(self, target: Any) -> int | None:
        if not isinstance(target, highspy.highs_var | highspy.highs_cons):
            return None
        try:
            is_own = target.highs == self.model
        except ReferenceError:  # Its model is gone.
            is_own = False
        if not is_own:
            raise self.stranger(target)
        return -1 - int(target) if isinstance(target, highspy.highs_var) else int(target)

    def read(self, families: Sequence[Members]) -> Reading:
        if count := self.model.getNumLinearObjectives():
            raise UnsupportedError(
                f"The model has {count} objectives from addLinearObjective, which cannot be read. "
                "Call clearLinearObjectives and set one, or pass them to problem.pareto."
            )
        whole = self.model.getModel()
        lp, hessian = whole.lp_, whole.hessian_
        rows, columns = _listing(lp, variables=False), _listing(lp, variables=True)
        types = np.array([int(each) for each in lp.integrality_] or [0] * len(columns))
        integer = np.isin(types, [int(_TYPE.kInteger), int(_TYPE.kSemiInteger)])
        semi = np.isin(types, [int(_TYPE.kSemiContinuous), int(_TYPE.kSemiInteger)])
        by_column = lp.a_matrix_.format_ == highspy.MatrixFormat.kColwise
        matrix = _matrix(lp.a_matrix_, (len(rows), len(columns)), by_column)
        products = None
        if hessian.dim_:
            # HiGHS has ½ xᵀQx, and keeps the lower triangle of Q.
            lower = sp.tril(_matrix(hessian, (hessian.dim_,) * 2, by_column=True))
            products = lower - sp.diags_array(lower.diagonal() / 2)
        maximise = lp.sense_ == highspy.ObjSense.kMaximize
        objective = objective_of(lp.col_cost_, lp.offset_, maximise, products)
        ends, bounds = (lp.row_lower_, lp.row_upper_), (lp.col_lower_, lp.col_upper_)
        reading = reading_of(rows, columns, matrix, ends, bounds, integer, objective)
        return replace(reading, logic=Logic(semi_continuous=np.flatnonzero(semi).tolist()))

    def values(self, reading: Reading) -> Vector:
        solution, n = self.model.getSolution(), len(reading.variables)
        x = np.array(solution.col_value, dtype=float)
        return x if solution.value_valid and len(x) == n else np.full(n, np.nan)

    def load(self, reading: Reading, x: Vector) -> None:
        solution = highspy.HighsSolution()
        solution.col_value = x.tolist()
        # A soft bound may be passed, and HiGHS would print a warning for each.
        _, talks = self.model.getOptionValue("output_flag")
        self.model.setOptionValue("output_flag", False)
        try:
            self.model.setSolution(solution)
        finally:
            self.model.setOptionValue("output_flag", talks)

    def fix(self, reading: Reading, columns: Indices, values: Vector) -> None:
        for j, value in zip(columns.tolist(), values.tolist(), strict=True):
            self.model.changeColBounds(j, value, value)


def _listing(lp: Any, variables: bool) -> Listing:
    count, names = (lp.num_col_, lp.col_names_) if variables else (lp.num_row_, lp.row_names_)
    labels = by_name(names + [None] * (count - len(names)), "x" if variables else "row")
    return Listing(-1 - np.arange(count) if variables else np.arange(count), labels)


def _matrix(stored: Any, shape: tuple[int, int], by_column: bool) -> Any:
    index, start = (np.array(part, dtype=np.int64) for part in (stored.index_, stored.start_))
    form = sp.csc_array if by_column else sp.csr_array
    return form((np.array(stored.value_, dtype=float), index, start), shape=shape)
