"""The checks. Each is a small problem whose answer was worked out by hand."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.errors import CmpError
from cmp_pyomo.core.status import Status
from cmp_pyomo.solvers.conformance.helpers import (
    POINT,
    VALUE,
    close,
    ended,
    require,
    small_program,
    solved,
    square,
)
from cmp_pyomo.solvers.plugin import Solver
from cmp_pyomo.solvers.program import Program

INF = math.inf
_DEADLINE, _OVERRUN = 0.2, 10.0
"""Seconds. The overrun is wide, so that only a solver that ignores its deadline fails."""

Make = Callable[..., Solver]
"""Gives a new solver with a Program loaded, and with any further options."""
CHECKS: dict[str, tuple[Callable[[Make], None], str, str | None]] = {}
"""By name: the check, and the problem class and the declared feature that it needs."""


def _check(
    name: str, needed: str = "LP", feature: str | None = None
) -> Callable[[Callable[[Make], None]], None]:
    return lambda check: CHECKS.update({name: (check, needed, feature)})


def _corner() -> Program:
    """Minimise 1 − 3x − 2y with x + y <= 4 and x + 3y <= 7, for x in [0, 3] and y >= 0."""
    ends = [(-INF, 4), (-INF, 7)]
    return small_program([-3, -2], [(0, 3), (0, INF)], [[1, 1], [1, 3]], ends, offset=1.0)


def _knapsack() -> Program:
    """Maximise 5x + 4y with 6x + 4y <= 24 and x + 2y <= 6. The relaxation has (3, 1.5)."""
    rows, ends = [[6, 4], [1, 2]], [(-INF, 24), (-INF, 6)]
    return small_program([-5, -4], [(0, 10)] * 2, rows, ends, integer=np.ones(2, dtype=bool))


@_check("LP")
def _linear(make: Make) -> None:
    solved(make(_corner()).solve(), [3, 1], -10)


@_check("rows of every kind")
def _row_kinds(make: Make) -> None:
    """An equality, a range, a free row and an empty one; a free, a fixed and a negative column."""
    rows = [[1, 1, 0], [0, 1, 1], [1, 0, 1], [0, 0, 0]]
    ends = [(-3, -3), (1, 1.5), (-INF, INF), (-1, 1)]
    program = small_program([1, 0, 0], [(-INF, INF), (-INF, 0), (2, 2)], rows, ends)
    solved(make(program).solve(), [-2.5, -0.5, 2], -2.5)


@_check("no rows, no cost")
def _bare(make: Make) -> None:
    solved(make(small_program([1, -1], [(2, 5)] * 2, [], [])).solve(), [2, 5], -3)
    idle = small_program([0, 0], [(2, 5), (-INF, -1)], [], [], offset=3.0)
    x = ended(make(idle).solve(), Status.OPTIMAL).x
    inside = x is not None and np.allclose(np.clip(x, idle.lower, idle.upper), x, atol=VALUE)
    require(inside, f"{x} is outside its bounds")


@_check("more equalities than variables")
def _overdetermined(make: Make) -> None:
    rows, free = [[1, 1], [1, -1], [2, 0]], [(-INF, INF)] * 2
    solved(make(small_program([1, 1], free, rows, [(3, 3), (1, 1), (4, 4)])).solve(), [2, 1], 3)
    ended(
        make(small_program([1, 1], free, rows, [(3, 3), (1, 1), (5, 5)])).solve(), Status.INFEASIBLE
    )


@_check("large numbers")
def _large(make: Make) -> None:
    program = small_program([-1, 2e6], [(0, 3e6), (0, INF)], [[1, -1]], [(-INF, 2e6)])
    solved(make(program).solve(), [2e6, 0], -2e6)


@_check("QP", "QP")
def _quadratic(make: Make) -> None:
    """x² + xy + y² − 3x − 3y is least at (1, 1), and on x + y <= 1 at (½, ½)."""
    terms = (square([[2, 1], [1, 2]]),)
    solver = make(small_program([-3, -3], [(-INF, INF)] * 2, [[1, 1]], [(-INF, 1)], terms=terms))
    solved(solver.solve(), [0.5, 0.5], -2.25)
    solver.set_costs(np.arange(2), np.array([3.0, 3.0]))
    solved(solver.solve(), [-1, -1], -3)


def _disc(sign: float) -> Program:
    """Maximise x + y on x² + y² <= 2, or on the same row multiplied by −1."""
    ends, curves = [(-INF, 2) if sign > 0 else (-2, INF)], {0: square(2 * sign * np.eye(2))}
    return small_program([-1, -1], [(-5, 5)] * 2, [[0, 0]], ends, curves=curves)


@_check("QCP", "QCP")
def _quadratic_rows(make: Make) -> None:
    for sign in (1, -1):
        solver = make(_disc(sign))
        solution = solved(solver.solve(), [1, 1], -2)
        if solver.gives_duals and solution.duals is not None:
            close("the dual", solution.duals, [-0.5 * sign], POINT)


@_check("NLP", "NLP")
def _nonlinear(make: Make) -> None:
    import pyomo.environ as pyo

    from cmp_pyomo.core.nonlinear import Nonlinear

    y = pyo.Var()
    y.construct()
    curves = {0: Nonlinear.of(pyo.exp(y), [y], np.array([0]))}
    program = small_program([-1], [(0, 3)], [[0]], [(-INF, 2)], curves=curves)
    solved(make(program).solve(), [math.log(2)], -math.log(2))


@_check("MIP", "MILP")
def _integer(make: Make) -> None:
    solved(make(_knapsack()).solve(), [4, 0], -20)
    between = small_program([1], [(0, 5)], [[1]], [(1.2, 1.8)], integer=np.ones(1, dtype=bool))
    ended(make(between).solve(), Status.INFEASIBLE)
    endless = replace(_knapsack(), lower=np.full(2, -INF), upper=np.full(2, INF), cost=np.ones(2))
    ended(make(endless).solve(), Status.UNBOUNDED)


@_check("MIQP", "MIQP")
def _integer_quadratic(make: Make) -> None:
    """(x − 1.4)², less its constant."""
    parts = {"integer": np.ones(1, dtype=bool), "terms": (square([[2]]),)}
    solved(make(small_program([-2.8], [(0, 5)], [], [], **parts)).solve(), [1], -1.8)


@_check("indicators", "MILP", "takes_indicators")
def _indicators(make: Make) -> None:
    """Maximise x on [0, 10]. The row x <= 4 holds unless z is bought."""
    for price, x, value in ((3, [10, 1], -7), (7, [4, 0], -4)):
        parts = {"integer": np.array([False, True]), "indicators": {0: 1}}
        program = small_program([-1, price], [(0, 10), (0, 1)], [[1, 0]], [(-INF, 4)], **parts)
        solved(make(program).solve(), x, value)


def _conflict() -> Program:
    """x + y >= 3 and x + y <= 1, beside a row that plays no part. The cost has a ray too."""
    ends = [(3, INF), (-INF, 1), (-INF, 100)]
    return small_program([1, 0], [(-INF, INF)] * 2, [[1, 1], [1, 1], [1, -1]], ends)


@_check("infeasible")
def _infeasible(make: Make) -> None:
    ended(make(_conflict()).solve(), Status.INFEASIBLE)
    ended(make(small_program([1], [(0, 1)], [[0]], [(1, 2)])).solve(), Status.INFEASIBLE)


@_check("ray", feature="gives_rays")
def _ray(make: Make) -> None:
    ray = ended(make(replace(_conflict(), cost=np.zeros(2))).solve(), Status.INFEASIBLE).ray
    if ray is None:
        raise AssertionError("there is no ray")
    close("the ray, scaled", ray / ray[0], [1, -1, 0], POINT)


@_check("unbounded")
def _unbounded(make: Make) -> None:
    program = small_program([-1, 0], [(0, INF)] * 2, [[1, -1]], [(-INF, 1)])
    ended(Solver.solve(make(program)), Status.UNBOUNDED)


@_check("duals", feature="gives_duals")
def _duals(make: Make) -> None:
    """Each of x <= 1, y >= 2, z = 3 and the two ends of a range binds alone. The last is slack."""
    ends = [(-INF, 1), (2, INF), (3, 3), (4, 5), (4, 5), (-INF, 9)]
    rows = np.vstack([np.eye(5), np.eye(5)[0]])
    solution = make(small_program([-1, 2, -3, 4, -5], [(-INF, INF)] * 5, rows, ends)).solve()
    solved(solution, [1, 2, 3, 4, 5], -15)
    close("the vector of duals", solution.duals, [-1, 2, -3, 4, -5, 0], POINT)


@_check("re-solve")
def _changes(make: Make) -> None:
    program, first = _corner(), np.array([0])
    solver = make(program)
    solved(solver.solve(), [3, 1], -10)
    solver.set_costs(first, np.array([-1.0]))
    solved(solver.solve(), [2.5, 1.5], -4.5)
    solver.set_bounds(first, np.array([0.0]), np.array([1.0]))
    solved(solver.solve(), [1, 2], -4)
    solver.add_rows(sp.csr_array([[0.0, 1.0]]), np.array([-INF]), np.array([1.5]))
    solved(solver.solve(), [1, 1.5], -3)
    solver.set_row_bounds(first, np.array([6.0]), np.array([INF]))
    ended(solver.solve(), Status.INFEASIBLE)
    solver.set_row_bounds(first, np.array([2.0]), np.array([2.0]))
    solved(solver.solve(), [0.5, 1.5], -2.5)
    solver.load(program)  # The changes must not have reached the caller's arrays.
    solved(solver.solve(), [3, 1], -10)


@_check("start")
def _start(make: Make) -> None:
    """A start is a hint, be it optimal, poor or infeasible."""
    for start in ([3.0, 1.0], [0.0, 0.0], [9.0, 9.0]):
        solver = make(_corner())
        solved(solver.solve(start=np.array(start)), [3, 1], -10)
        if "MILP" in solver.classes:
            solved(make(_knapsack()).solve(start=np.array(start)), [4, 0], -20)


@_check("deadline")
def _deadline(make: Make) -> None:
    """A solve that runs out of time claims nothing false, and does not spoil the next."""
    solver = make(_corner())
    hurried = solver.optimize(Clock.start(1e-9), None, VALUE / 10)
    if hurried.status is Status.OPTIMAL:
        solved(hurried, [3, 1], -10)
    else:
        require(ended(hurried, Status.STOPPED).bound <= -10 + VALUE, "the bound is too high")
    solved(solver.solve(Clock.start(60)), [3, 1], -10)


@_check("deadline in a MIP", "MILP")
def _deadline_in_tree(make: Make) -> None:
    """A market split problem, which keeps branch and bound busy for far longer than this."""
    m, n = 5, 44
    shares = np.random.default_rng(0).integers(0, 100, (m, n))
    rows, half = np.hstack([shares, np.eye(m), -np.eye(m)]), shares.sum(axis=1) // 2
    binary = np.arange(n + 2 * m) < n
    bounds = [(0, 1 if whole else INF) for whole in binary]
    solver = make(
        small_program(~binary, bounds, rows, np.column_stack([half, half]), integer=binary)
    )
    clock = Clock.start(_DEADLINE)
    solution = ended(solver.solve(clock), Status.STOPPED)
    require(clock.elapsed < _DEADLINE + _OVERRUN, f"it ran for {clock.elapsed:.0f} seconds")
    if solution.x is not None:
        close("the rows at the point", rows @ solution.x, half, POINT)
        close("the binaries", solution.x[binary], np.round(solution.x[binary]), POINT)
        require(solution.bound <= solution.objective, "the bound is above the objective")


@_check("bad option")
def _bad_option(make: Make) -> None:
    try:
        make(_corner(), no_such_option=1).solve()
    except CmpError as error:
        require("no_such_option" in str(error), f"the error does not name the option: {error}")
    else:
        raise AssertionError("an unknown option was taken in silence")
