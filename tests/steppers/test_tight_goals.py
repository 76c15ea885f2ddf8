"""Goals that leave a tall case no room, and the huge forces that they put on `condensed`."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

import cmp_pyomo as cmp
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.instances import imrt, phantom
from cmp_pyomo.solvers import Status, Step
from cmp_pyomo.steppers.fallback import innermost


def organs(case, *names):
    return [case.influence(case.rows(name)).toarray() for name in names]


def least_maximum(organ, rows, limits):
    """By SciPy: the least maximum dose in `organ`, where rows @ x <= limits."""
    moved = np.r_[np.zeros(len(rows)), -np.ones(len(organ))]
    return linprog(
        np.eye(organ.shape[1] + 1)[-1],
        np.c_[np.vstack([rows, organ]), moved],
        np.r_[limits, np.zeros(len(organ))],
    ).fun


def covered(seed):
    """A case, and the rows and limits that keep its target above 68 Gy and all of it under 80."""
    case = phantom(1500, 80, seed=seed)
    ptv, body = organs(case, "PTV", "Body")
    return case, np.vstack([-ptv, body]), np.r_[np.full(len(ptv), -68), np.full(len(body), 80)]


def priced_maximum(case, organ, rows, limits, price):
    """The target's error, plus `price` for each Gy of the organ's maximum, the last variable."""
    (ptv,) = organs(case, "PTV")
    moved = np.r_[np.zeros(len(rows)), -np.ones(len(organ))]
    return cmp.Problem.from_arrays(
        sp.csr_array(np.c_[np.vstack([rows, organ]), moved]),
        None,
        np.r_[limits, np.zeros(len(organ))],
        c=price * np.eye(case.beamlets + 1)[-1],
        least_squares=(np.c_[ptv, np.zeros(len(ptv))], np.full(len(ptv), 70.0)),
        bounds=(0, None),
    )


def solved(problem):
    return problem.stepper("condensed").solve(Step(np.zeros(0), np.zeros(0)))


@pytest.mark.parametrize("price", [1e8, 1e11])
@pytest.mark.parametrize("seed", range(3))
def test_a_huge_cost_on_one_variable(seed, price):
    case, rows, limits = covered(seed)
    (cord,) = organs(case, "SpinalCord")
    found = solved(priced_maximum(case, cord, rows, limits, price))
    assert found.status is Status.OPTIMAL
    assert found.x[-1] == pytest.approx(least_maximum(cord, rows, limits), rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_rows_that_leave_almost_no_room(seed):
    case, rows, limits = covered(seed)
    cord, parotid = organs(case, "SpinalCord", "LeftParotid")
    tight = least_maximum(cord, rows, limits) * (1 + 1e-5)
    rows, limits = np.vstack([rows, cord]), np.r_[limits, np.full(len(cord), tight)]
    found = solved(priced_maximum(case, parotid, rows, limits, 1e9))
    assert found.status is Status.OPTIMAL
    assert found.x[-1] == pytest.approx(least_maximum(parotid, rows, limits), rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_rows_of_a_ray_cannot_hold_on_their_own(seed):
    case, rows, limits = covered(seed)
    ptv, cord = organs(case, "PTV", "SpinalCord")
    too_low = 0.9 * least_maximum(cord, rows, limits)
    rows, limits = np.vstack([rows, cord]), np.r_[limits, np.full(len(cord), too_low)]
    fit = ptv, np.full(len(ptv), 70.0)
    problem = cmp.Problem.from_arrays(rows, None, limits, least_squares=fit, bounds=(0, None))
    problem.soften(problem.rows, penalty=1)
    found = problem.stepper("condensed").solve(Step(np.zeros(len(rows)), np.zeros(len(rows))))
    assert found.status is Status.INFEASIBLE
    # Farkas: this mixture of the rows has no negative entry, and yet a negative limit.
    assert (found.pressure @ rows).min() >= -1e-9 * found.pressure.sum()
    assert found.pressure @ limits < 0


def test_a_guess_with_far_too_small_multipliers():
    case, rows, limits = covered(0)
    (cord,) = organs(case, "SpinalCord")
    mean = cord.mean(axis=0, keepdims=True)
    problem = priced_maximum(case, mean, rows, limits, 1e8)
    stepper, step = innermost(problem.stepper("condensed")), Step(np.zeros(0), np.zeros(0))
    layout = stepper.layout(step, Clock())
    loose = innermost(priced_maximum(case, mean, rows, limits, 1.0).stepper("condensed"))
    x = loose.solve(step).x
    stepper.suggest(layout, np.append(x[:-1], 0.0), loose._z[layout.lines])
    found = stepper.solve(step)
    assert found.x[-1] == pytest.approx(least_maximum(mean, rows, limits), rel=1e-4)


def test_goals_after_a_missed_one_respect_it():
    case, rows, limits = covered(0)
    goals = ["PTV:Dmin>=68", "Body:Dmax<=80", "SpinalCord:Dmax<=5", "LeftParotid:Dmax<=1"]
    result = imrt(case, "PTV=70", goal=goals).solve()
    cord, parotid = organs(case, "SpinalCord", "LeftParotid")
    reached = [(organ @ result.x.to_numpy()).max() for organ in (cord, parotid)]
    assert reached[0] == pytest.approx(least_maximum(cord, rows, limits), rel=1e-3)
    rows, limits = np.vstack([rows, cord]), np.r_[limits, np.full(len(cord), reached[0])]
    assert reached[1] == pytest.approx(least_maximum(parotid, rows, limits), rel=2e-2)
    assert result.solver == "condensed"


def test_budgets_in_conflict_are_recounted_by_volume():
    case = phantom(1500, 80)
    goals = ["PTV:D95%>=69", "Body:Dmax<=78", "SpinalCord:D10%<=3", "LeftParotid:V1Gy<=5%"]
    result = imrt(case, "PTV=70", goal=goals).solve()
    ptv, body, cord, parotid = organs(case, "PTV", "Body", "SpinalCord", "LeftParotid")
    x, achieved = result.x.to_numpy(), result.extra["goals"]["achieved"]
    assert result.extra["goals"]["met"].tolist() == [True, True, False, False]
    assert np.mean(ptv @ x >= 69) >= 0.95 and (body @ x).max() <= 78
    assert achieved[3] == pytest.approx(100 * np.mean(parotid @ x >= 1))
    # A plan with no voxel given up bounds the miss, and the budgets must be put to use.
    limits = np.r_[np.full(len(ptv), -69), np.full(len(body), 78)]
    assert achieved[2] < 0.9 * least_maximum(cord, np.vstack([-ptv, body]), limits)
    assert result.solver == "condensed"


def test_a_miss_under_a_time_limit_is_not_presented_as_the_least():
    goals = ["PTV:D95%>=69", "Body:Dmax<=78", "SpinalCord:D10%<=3"]
    result = imrt(phantom(1500, 80), "PTV=70", goal=goals).solve(time_limit=1e-6)
    assert not result.extra["goals"]["met"].all()
    assert any("with more time" in warning for warning in result.warnings)
