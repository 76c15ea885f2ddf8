"""The calls into OR-Tools, which is loaded only when one of them is made.

They use the protocol buffers below its modelling layer, which fill several times faster.
"""

import json
import math
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.errors import SolverError
from cmp_pyomo.solvers.cpsat.whole import LARGEST_SUM
from cmp_pyomo.solvers.program import Program

_POLL = 0.01
"""Seconds between two looks at the deadline, and for Ctrl-C."""

Listener = Callable[[Vector | None, float], bool]
"""Is given each better point or bound, and returns True to stop the solve."""


def _library() -> Any:
    try:
        from ortools.sat.python import cp_model_helper
    except ImportError as error:
        raise SolverError(f"OR-Tools does not load: {error}. Upgrade ortools.") from error
    return cp_model_helper


def model_of(program: Program, costs: Vector, offset: float) -> Any:
    """`program` and `costs` are whole. An indicator becomes an enforcement literal."""
    model, matrix = _library().CpModelProto(), program.matrix
    for bounds in _pairs(program.lower, program.upper):
        model.variables.add().domain.extend(bounds)
    starts, columns, entries = matrix.indptr.tolist(), matrix.indices.tolist(), _ints(matrix.data)
    for row, ends in enumerate(_pairs(program.row_lower, program.row_upper)):
        constraint = model.constraints.add()
        linear = constraint.linear
        if ends[0] > ends[1]:
            linear.domain.extend([1, 1])  # An empty sum is never 1.
        else:
            linear.vars.extend(columns[starts[row] : starts[row + 1]])
            linear.coeffs.extend(entries[starts[row] : starts[row + 1]])
            linear.domain.extend(ends)
        if row in program.indicators:
            constraint.enforcement_literal.append(-1 - program.indicators[row])  # Its negation.
    model.objective.vars.extend(np.flatnonzero(costs).tolist())
    model.objective.coeffs.extend(_ints(costs[costs != 0]))
    model.objective.offset = offset
    return model


def set_hint(model: Any, point: Vector | None) -> None:
    model.clear_solution_hint()
    if point is not None:
        model.solution_hint.vars.extend(list(range(len(point))))
        model.solution_hint.values.extend(_ints(point))


def parameters_of(options: Mapping[str, Any]) -> Any:
    """Raises a KeyError with the name of one that CP-SAT does not take."""
    parameters = _library().SatParameters()
    for name, value in options.items():
        default = getattr(parameters, name, None)
        is_text = isinstance(default, str) or hasattr(default, "extend")
        text = json.dumps(value) if is_text else str(value)
        if default is None or not parameters.merge_text_format(f"{name}: {text}"):
            raise KeyError(name)
    return parameters


def solve(model: Any, parameters: Any, clock: Clock, listener: Listener) -> Any:
    """CP-SAT's response. It runs in a thread, while this one hears Ctrl-C and calls `listener`."""
    library = _library()
    news: SimpleQueue[tuple[Vector | None, float] | None] = SimpleQueue()

    class Points(library.SolutionCallback):  # type: ignore[name-defined, misc]
        def OnSolutionCallback(self) -> None:
            news.put((point_of(self.Response()), -math.inf))

    solver, points = library.SolveWrapper(), Points()
    solver.set_parameters(parameters)
    solver.add_solution_callback(points)
    solver.add_best_bound_callback(lambda bound: news.put((None, bound)))
    with ThreadPoolExecutor(1, "CP-SAT") as thread:
        running = thread.submit(solver.solve, model)
        running.add_done_callback(lambda _: news.put(None))
        try:
            while True:
                with suppress(Empty):
                    if (item := news.get(timeout=_POLL)) is None:
                        return running.result()
                    if listener(*item):
                        solver.stop_search()
                if clock.out_of_time:
                    solver.stop_search()
        finally:
            solver.stop_search()


def point_of(response: Any) -> Vector:
    return np.array(list(response.solution), dtype=float)


def _ints(values: Vector) -> Any:
    return np.clip(values, -1.5 * LARGEST_SUM, 1.5 * LARGEST_SUM).astype(np.int64).tolist()


def _pairs(lower: Vector, upper: Vector) -> Any:
    return _ints(np.column_stack([lower, upper]))
