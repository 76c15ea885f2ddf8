"""The conformance suite. Each check is a small problem whose answer was worked out by hand."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.errors import CmpError, SolverError
from cmp_pyomo.core.terms import Quadratic
from cmp_pyomo.solvers.factory import usable
from cmp_pyomo.solvers.plugin import Solution, Solver, Status
from cmp_pyomo.solvers.program import Program

INF = math.inf
_VALUE, _POINT = 1e-6, 2e-3
"""The accuracy asked of an objective, and of a point: a curved objective is flat at its minimum."""
_DEADLINE, _OVERRUN = 0.2, 10.0
"""Seconds. The overrun is wide, so that only a solver that ignores its deadline fails."""

Make = Callable[..., Solver]
"""Gives a new solver with a Program loaded, and with any further options."""
_CHECKS: dict[str, tuple[Callable[[Make], None], str, str | None]] = {}


def check_solver(
    plugin: str | type[Solver], options: Mapping[str, Any] | None = None
) -> dict[str, str]:
    """Run every check that the plugin's declarations call for.

    Returns "passed" or "skipped" by check. Raises an AssertionError that lists all failures.
    """
    kind = usable(plugin) if isinstance(plugin, str) else plugin
    if reason := kind.missing():
        raise SolverError(f"The solver {kind.name} cannot be checked: {reason}. Install it.")

    def make(program: Program, **further: Any) -> Solver:
        solver = kind({**(options or {}), **further})
        solver.load(program)
        return solver

    report, failures = dict.fromkeys(_CHECKS, "skipped"), []
    for name, (check, needed, feature) in _CHECKS.items():
        if needed in kind.classes and (feature is None or getattr(kind, feature)):
            try:
                check(make)
                report[name] = "passed"
            except Exception as error:
                failures.append(f"{name}: {type(error).__name__}: {error}")
    if failures:
        raise AssertionError("\n  ".join([f"{kind.name} fails these checks:", *failures]))
    return report


def _check(
    name: str, needed: str = "LP", feature: str | None = None
) -> Callable[[Callable[[Make], None]], None]:
    return lambda check: _CHECKS.update({name: (check, needed, feature)})


def _program(cost: Any, bounds: Any, rows: Any, ends: Any, **rest: Any) -> Program:
    matrix = sp.csr_array(np.array(rows, dtype=float).reshape(len(ends), len(cost)))
    pairs = (np.array(pair, dtype=float).reshape(-1, 2).T for pair in (bounds, ends))
    lower, upper, row_lower, row_upper = (end for pair in pairs for end in pair)
    return Program(np.array(cost, dtype=float), lower, upper, matrix, row_lower, row_upper, **rest)


def _corner() -> Program:
    """Minimise 1 − 3x − 2y with x + y <= 4 and x + 3y <= 7, for x in [0, 3] and y >= 0."""
    ends = [(-INF, 4), (-INF, 7)]
    return _program([-3, -2], [(0, 3), (0, INF)], [[1, 1], [1, 3]], ends, offset=1.0)


def _knapsack() -> Program:
    """Maximise 5x + 4y with 6x + 4y <= 24 and x + 2y <= 6. The relaxation has (3, 1.5)."""
    rows, ends = [[6, 4], [1, 2]], [(-INF, 24), (-INF, 6)]
    return _program([-5, -4], [(0, 10)] * 2, rows, ends, integer=np.ones(2, dtype=bool))


def _square(matrix: Any) -> Quadratic:
    return Quadratic(np.arange(len(matrix)), sp.csr_array(np.array(matrix, dtype=float)))


def _require(holds: Any, complaint: str) -> None:
    if not holds:
        raise AssertionError(complaint)


def _ended(solution: Solution, status: Status) -> Solution:
    found = f"{solution.status.value} {solution.message}".strip()
    _require(solution.status is status, f"the status is {found}, not {status.value}")
    return solution


def _close(what: str, found: Any, expected: Any, within: float) -> None:
    same = found is not None and np.shape(found) == np.shape(expected)
    _require(
        same and np.allclose(found, expected, within, within), f"{what} is {found}, not {expected}"
    )


def _solved(solution: Solution, x: Any, objective: float) -> Solution:
    _ended(solution, Status.OPTIMAL)
    _close("x", solution.x, x, _POINT)
    _close("the objective", solution.objective, objective, _VALUE)
    _close("the bound", solution.bound, objective, _VALUE)
    return solution


@_check("LP")
def _linear(make: Make) -> None:
    _solved(make(_corner()).solve(), [3, 1], -10)


@_check("rows of every kind")
def _row_kinds(make: Make) -> None:
    """An equality, a range, a free row and an empty one; a free, a fixed and a negative column."""
    rows = [[1, 1, 0], [0, 1, 1], [1, 0, 1], [0, 0, 0]]
    ends = [(-3, -3), (1, 1.5), (-INF, INF), (-1, 1)]
    program = _program([1, 0, 0], [(-INF, INF), (-INF, 0), (2, 2)], rows, ends)
    _solved(make(program).solve(), [-2.5, -0.5, 2], -2.5)


@_check("no rows, no cost")
def _bare(make: Make) -> None:
    _solved(make(_program([1, -1], [(2, 5)] * 2, [], [])).solve(), [2, 5], -3)
    idle = _program([0, 0], [(2, 5), (-INF, -1)], [], [], offset=3.0)
    x = _ended(make(idle).solve(), Status.OPTIMAL).x
    inside = x is not None and np.allclose(np.clip(x, idle.lower, idle.upper), x, atol=_VALUE)
    _require(inside, f"{x} is outside its bounds")


@_check("more equalities than variables")
def _overdetermined(make: Make) -> None:
    rows, free = [[1, 1], [1, -1], [2, 0]], [(-INF, INF)] * 2
    _solved(make(_program([1, 1], free, rows, [(3, 3), (1, 1), (4, 4)])).solve(), [2, 1], 3)
    _ended(make(_program([1, 1], free, rows, [(3, 3), (1, 1), (5, 5)])).solve(), Status.INFEASIBLE)


@_check("large numbers")
def _large(make: Make) -> None:
    program = _program([-1, 2e6], [(0, 3e6), (0, INF)], [[1, -1]], [(-INF, 2e6)])
    _solved(make(program).solve(), [2e6, 0], -2e6)


@_check("QP", "QP")
def _quadratic(make: Make) -> None:
    """x² + xy + y² − 3x − 3y is least at (1, 1), and on x + y <= 1 at (½, ½)."""
    terms = (_square([[2, 1], [1, 2]]),)
    solver = make(_program([-3, -3], [(-INF, INF)] * 2, [[1, 1]], [(-INF, 1)], terms=terms))
    _solved(solver.solve(), [0.5, 0.5], -2.25)
    solver.set_costs(np.arange(2), np.array([3.0, 3.0]))
    _solved(solver.solve(), [-1, -1], -3)


def _disc(sign: float) -> Program:
    """Maximise x + y on x² + y² <= 2, or on the same row multiplied by −1."""
    ends, curves = [(-INF, 2) if sign > 0 else (-2, INF)], {0: _square(2 * sign * np.eye(2))}
    return _program([-1, -1], [(-5, 5)] * 2, [[0, 0]], ends, curves=curves)


@_check("QCP", "QCP")
def _quadratic_rows(make: Make) -> None:
    for sign in (1, -1):
        solver = make(_disc(sign))
        solution = _solved(solver.solve(), [1, 1], -2)
        if solver.gives_duals and solution.duals is not None:
            _close("the dual", solution.duals, [-0.5 * sign], _POINT)


@_check("NLP", "NLP")
def _nonlinear(make: Make) -> None:
    import pyomo.environ as pyo

    from cmp_pyomo.core.nonlinear import Nonlinear

    y = pyo.Var()
    y.construct()
    curves = {0: Nonlinear.of(pyo.exp(y), [y], np.array([0]))}
    program = _program([-1], [(0, 3)], [[0]], [(-INF, 2)], curves=curves)
    _solved(make(program).solve(), [math.log(2)], -math.log(2))


@_check("MIP", "MILP")
def _integer(make: Make) -> None:
    _solved(make(_knapsack()).solve(), [4, 0], -20)
    between = _program([1], [(0, 5)], [[1]], [(1.2, 1.8)], integer=np.ones(1, dtype=bool))
    _ended(make(between).solve(), Status.INFEASIBLE)
    _ended(
        make(
            replace(_knapsack(), lower=np.full(2, -INF), upper=np.full(2, INF), cost=np.ones(2))
        ).solve(),
        Status.UNBOUNDED,
    )


@_check("MIQP", "MIQP")
def _integer_quadratic(make: Make) -> None:
    """(x − 1.4)², less its constant."""
    parts = {"integer": np.ones(1, dtype=bool), "terms": (_square([[2]]),)}
    _solved(make(_program([-2.8], [(0, 5)], [], [], **parts)).solve(), [1], -1.8)


@_check("indicators", "MILP", "takes_indicators")
def _indicators(make: Make) -> None:
    """Maximise x on [0, 10]. The row x <= 4 holds unless z is bought."""
    for price, x, value in ((3, [10, 1], -7), (7, [4, 0], -4)):
        parts = {"integer": np.array([False, True]), "indicators": {0: 1}}
        program = _program([-1, price], [(0, 10), (0, 1)], [[1, 0]], [(-INF, 4)], **parts)
        _solved(make(program).solve(), x, value)


def _conflict() -> Program:
    """x + y >= 3 and x + y <= 1, beside a row that plays no part. The cost has a ray too."""
    ends = [(3, INF), (-INF, 1), (-INF, 100)]
    return _program([1, 0], [(-INF, INF)] * 2, [[1, 1], [1, 1], [1, -1]], ends)


@_check("infeasible")
def _infeasible(make: Make) -> None:
    _ended(make(_conflict()).solve(), Status.INFEASIBLE)
    _ended(make(_program([1], [(0, 1)], [[0]], [(1, 2)])).solve(), Status.INFEASIBLE)


@_check("ray", feature="gives_rays")
def _ray(make: Make) -> None:
    ray = _ended(make(replace(_conflict(), cost=np.zeros(2))).solve(), Status.INFEASIBLE).ray
    _require(ray is not None, "there is no ray")
    assert ray is not None
    _close("the ray, scaled", ray / ray[0], [1, -1, 0], _POINT)


@_check("unbounded")
def _unbounded(make: Make) -> None:
    program = _program([-1, 0], [(0, INF)] * 2, [[1, -1]], [(-INF, 1)])
    _ended(make(program).solve(), Status.UNBOUNDED)


@_check("duals", feature="gives_duals")
def _duals(make: Make) -> None:
    """Each of x <= 1, y >= 2, z = 3 and the two ends of a range binds alone. The last is slack."""
    ends = [(-INF, 1), (2, INF), (3, 3), (4, 5), (4, 5), (-INF, 9)]
    rows = np.vstack([np.eye(5), np.eye(5)[0]])
    solution = make(_program([-1, 2, -3, 4, -5], [(-INF, INF)] * 5, rows, ends)).solve()
    _solved(solution, [1, 2, 3, 4, 5], -15)
    _close("the vector of duals", solution.duals, [-1, 2, -3, 4, -5, 0], _POINT)


@_check("re-solve")
def _changes(make: Make) -> None:
    program, first = _corner(), np.array([0])
    solver = make(program)
    _solved(solver.solve(), [3, 1], -10)
    solver.set_costs(first, np.array([-1.0]))
    _solved(solver.solve(), [2.5, 1.5], -4.5)
    solver.set_bounds(first, np.array([0.0]), np.array([1.0]))
    _solved(solver.solve(), [1, 2], -4)
    solver.add_rows(sp.csr_array([[0.0, 1.0]]), np.array([-INF]), np.array([1.5]))
    _solved(solver.solve(), [1, 1.5], -3)
    solver.set_row_bounds(first, np.array([6.0]), np.array([INF]))
    _ended(solver.solve(), Status.INFEASIBLE)
    solver.set_row_bounds(first, np.array([2.0]), np.array([2.0]))
    _solved(solver.solve(), [0.5, 1.5], -2.5)
    solver.load(program)  # The changes must not have reached the caller's arrays.
    _solved(solver.solve(), [3, 1], -10)


@_check("start")
def _start(make: Make) -> None:
    """A start is a hint, be it optimal, poor or infeasible."""
    for start in ([3.0, 1.0], [0.0, 0.0], [9.0, 9.0]):
        solver = make(_corner())
        _solved(solver.solve(start=np.array(start)), [3, 1], -10)
        if "MILP" in solver.classes:
            _solved(make(_knapsack()).solve(start=np.array(start)), [4, 0], -20)


@_check("deadline")
def _deadline(make: Make) -> None:
    """A solve that runs out of time claims nothing false, and does not spoil the next."""
    solver = make(_corner())
    hurried = solver.optimize(Clock.start(1e-9), None, _VALUE / 10)
    if hurried.status is Status.OPTIMAL:
        _solved(hurried, [3, 1], -10)
    else:
        _require(_ended(hurried, Status.STOPPED).bound <= -10 + _VALUE, "the bound is too high")
    _solved(solver.solve(Clock.start(60)), [3, 1], -10)


@_check("deadline in a MIP", "MILP")
def _deadline_in_tree(make: Make) -> None:
    """A market split problem, which keeps branch and bound busy for far longer than this."""
    m, n = 5, 44
    shares = np.random.default_rng(0).integers(0, 100, (m, n))
    rows, half = np.hstack([shares, np.eye(m), -np.eye(m)]), shares.sum(axis=1) // 2
    binary = np.arange(n + 2 * m) < n
    bounds = [(0, 1 if whole else INF) for whole in binary]
    solver = make(_program(~binary, bounds, rows, np.column_stack([half, half]), integer=binary))
    clock = Clock.start(_DEADLINE)
    solution = _ended(solver.solve(clock), Status.STOPPED)
    _require(clock.elapsed < _DEADLINE + _OVERRUN, f"it ran for {clock.elapsed:.0f} seconds")
    if solution.x is not None:
        _close("the rows at the point", rows @ solution.x, half, _POINT)
        _close("the binaries", solution.x[binary], np.round(solution.x[binary]), _POINT)
        _require(solution.bound <= solution.objective, "the bound is above the objective")


@_check("bad option")
def _bad_option(make: Make) -> None:
    try:
        make(_corner(), no_such_option=1).solve()
    except CmpError as error:
        _require("no_such_option" in str(error), f"the error does not name the option: {error}")
    else:
        raise AssertionError("an unknown option was taken in silence")
