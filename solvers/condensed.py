"""`condensed`: our own interior-point method, as a plugin."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from cmp_pyomo.core.arrays import Vector, scale_rows
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.status import Status
from cmp_pyomo.kernels.interior.options import Options
from cmp_pyomo.solvers.plugin import Solution, Solver


class Condensed(Solver):
    name = "condensed"
    classes = frozenset({"LP", "QP"})
    install = "it is a part of cmp-pyomo"
    gives_rays = True

    def __init__(self, options: Mapping[str, Any] | None = None, tee: bool = False) -> None:
        super().__init__(options, tee)
        known = [declared.name for declared in fields(Options)]
        for name in self.options.keys() - known:
            raise self.bad_option(name, f"its options are {', '.join(known)}")
        self.checked_options = Options(**self.options)

    @classmethod
    def limits(cls) -> str | None:
        return "for many more rows than variables; it holds dense n × n matrices"

    def optimize(self, clock: Clock, start: Vector | None, gap: float) -> Solution:
        from cmp_pyomo.kernels.interior.dense import threads_for
        from cmp_pyomo.kernels.interior.form import Form
        from cmp_pyomo.kernels.interior.objective import expanded
        from cmp_pyomo.kernels.interior.path import Guess
        from cmp_pyomo.kernels.interior.presolve import solve_form

        if clock.out_of_time:
            return Solution(Status.STOPPED)
        program = self.program
        spec, asked = program.as_spec(), self.checked_options.matrix_free
        objective = expanded(spec.objective, clock, bool(asked))
        equal = program.row_lower == program.row_upper
        ends = np.column_stack([np.where(equal, -np.inf, program.row_lower), program.row_upper])
        row, is_upper = np.nonzero(np.isfinite(ends))
        sign, zeros = 2.0 * is_upper - 1, np.zeros(len(row))
        form = Form(
            objective.gram,
            objective.cost,
            objective.offset,
            program.lower,
            program.upper,
            scale_rows(program.matrix[row], sign),
            sign * ends[row, is_upper],
            price=zeros,
            curvature=zeros,
            cap=zeros,
            equal=equal[row],
        )
        guess = Guess(np.zeros(len(program.cost)) if start is None else np.nan_to_num(start), zeros)
        with threads_for():
            answer = solve_form(form, guess, clock, self.checked_options, self.tee)
        status, quality = answer.status, answer.quality
        if status in (Status.FAILED, Status.INFEASIBLE_OR_UNBOUNDED):
            return Solution(status, message="the condensed method made no progress")
        if status is Status.STOPPED:
            return Solution(status, answer.x, quality.objective)
        duals = -np.bincount(row, sign * answer.z, len(equal)).astype(float)
        if status is Status.INFEASIBLE:
            return Solution(status, ray=duals)
        bound = quality.objective - quality.gap if status is Status.OPTIMAL else -np.inf
        return Solution(status, answer.x, quality.objective, bound, duals)
