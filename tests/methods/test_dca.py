"""The DCA, on a Problem and on an instance, and the paper's theorems about where it stops."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog, lsq_linear

import cmp_pyomo as cmp
from tests.small_models import (
    disc,
    exponential,
    one_row,
    random_arrays,
    random_problem,
    text_of,
    workshop,
)
from tests.support import need

DC = ("direct_dc", "penalty_dc")


def excess_at(seed, x, m=12):
    A, lower, upper, _ = random_arrays(seed, m)
    return np.maximum(np.maximum(lower - A @ x, A @ x - upper), 0)


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("method", DC)
def test_the_dc_objective_never_rises(method, quadratic):
    for seed in range(12):
        points, options = [], {"epsilon": 0.4} if method == "direct_dc" else {"gamma": 4}
        problem = random_problem(seed, m=12, quadratic=quadratic)
        result = problem.solve(method, seed=seed, callback=points.append, **options)
        values = result.history["surrogate"].to_numpy()
        assert len(values) > 1 and (np.diff(values) <= 1e-6).all()
        assert result.stop_reason in ("converged", "proved")
        if method == "direct_dc":  # (8), written out.
            own = [
                p.base_objective + 1.5 * np.minimum(excess_at(seed, p.x) / 0.4, 1).sum()
                for p in points[-len(values) :]
            ]
            assert values == pytest.approx(own, abs=1e-5)


def test_theorem_2_5_outside_the_band_penalty_dc_ends_at_a_local_minimiser():
    met = 0
    for seed in range(40):
        problem = random_problem(seed, one_sided=True)
        result = problem.solve("penalty_dc", seed=seed)
        A, lower, upper, c = random_arrays(seed, one_sided=True)
        eta = np.maximum(np.maximum(lower - A @ result.x, A @ result.x - upper), 0)
        if ((eta < 1e-7) | (eta > 1)).all():
            met += 1
            limits = np.concatenate([upper, -lower])
            kept = np.tile(eta < 1e-7, 2) & np.isfinite(limits)
            restricted = linprog(c, np.vstack([A, -A])[kept], limits[kept], bounds=(-3, 3))
            assert result.base_objective == pytest.approx(restricted.fun, abs=1e-6)
            assert problem.certify(result).local_minimizer
    assert met >= 10


def sparse_fit(seed, threshold):
    rng = np.random.default_rng(seed)
    B, d = rng.normal(size=(8, 5)), 3 * rng.normal(size=8)
    problem = cmp.Problem.from_arrays(
        np.zeros((0, 5)), [], [], least_squares=(B, d), bounds=(-4, 4)
    )
    problem.sparsify(problem.variables, penalty=2, threshold=threshold)
    return problem, B, d


@pytest.mark.parametrize("threshold", [0, 0.5])
def test_proposition_2_10_and_theorem_2_13(threshold):
    for seed in range(8):
        problem, B, d = sparse_fit(seed, threshold)
        start = np.random.default_rng(seed).uniform(-1, 1, 5) * [1, 0, 1, 0, 1]
        result = problem.solve("direct_dc", epsilon="auto", d_stationary=True, start=start)
        epsilon, size = result.options["epsilon"], result.x.abs().to_numpy()
        corners = np.array(list(itertools.product([-4, 4], repeat=5)))
        assert 0 < epsilon * np.abs(2 * (corners @ B.T - d) @ B).max() < 2
        assert ((size <= threshold + 1e-7) | (size >= threshold + epsilon - 1e-7)).all()
        reach = np.where(size <= threshold + 1e-7, threshold + 1e-12, 4)
        restricted = 2 * lsq_linear(B, d, (-reach, reach), method="bvls").cost
        assert result.base_objective == pytest.approx(restricted, abs=1e-5)
        found = problem.certify(result, epsilon="auto")
        assert (found.d_stationary, found.local_minimizer, found.band) == (True, True, [])


def test_proposition_2_8_fails_a_d_stationary_point_need_not_be_global():
    problem = one_row([(-5, 5)], lambda x: (x - 2) ** 2, lambda x: x <= 0, penalty=1)
    found = problem.certify([0], epsilon=0.1)
    assert (found.critical, found.d_stationary, found.local_minimizer) == (True, True, True)
    stuck = problem.solve("direct_dc", epsilon=0.1, start=[0], d_stationary=True)
    assert stuck.objective == pytest.approx(4, abs=1e-5) and stuck.status != "optimal"
    assert stuck.bound <= problem.evaluate([2]).objective == 1


def test_a_tie_is_critical_and_direct_dc_can_go_past_it():
    # With ε = 1, (8) is (x − 2)² + 2 min(x⁺, 1). It is flat just left of 1, and falls to the right.
    problem = one_row([(-5, 5)], lambda x: (x - 2) ** 2, lambda x: x <= 0, penalty=2)
    found = problem.certify([1])
    assert (found.critical, found.d_stationary, found.local_minimizer) == (True, False, False)
    assert problem.solve("direct_dc", "highs", start=[1]).x.iloc[0] == pytest.approx(1, abs=1e-3)
    past = problem.solve("direct_dc", "highs", start=[1], d_stationary=True)
    assert past.x.iloc[0] == pytest.approx(2)
    driven = cmp.dca(problem.formulate("direct_dc", at=[1]), "highs", d_stationary=True)
    assert driven.x.iloc[0] == pytest.approx(2)


def test_a_mixture_of_tangents_can_make_a_point_critical():
    # At 1, f0 + g has the slope 1, and ∂h is [0, 3]. Neither of its two ends holds the point.
    problem = one_row([(-5, 5)], lambda x: (x - 2) ** 2, lambda x: x <= 0, penalty=3)
    found = problem.certify([1])
    assert (found.critical, found.d_stationary) == (True, False)
    inside = problem.certify([0.5])
    assert (inside.d_stationary, inside.local_minimizer, inside.band) == (True, False, ["wish"])
    assert problem.certify([3]).critical is False
    assert not problem.certify([9]).feasible


def test_certificates_are_withheld_where_they_would_not_hold():
    assert exponential(5).certify([0.5]).critical is None
    spare = one_row([(0, 10)], lambda x: -x, lambda x: x <= 1, at_most=1)
    assert (spare.certify([1]).local_minimizer, spare.certify([10]).local_minimizer) == (
        False,
        True,
    )


@pytest.mark.parametrize("sense", ["minimize", "maximize"])
@pytest.mark.parametrize("name", DC)
def test_an_instance_walks_as_the_method_does(name, sense):
    for seed in range(3):
        problem = random_problem(seed, m=12, quadratic=True, sense=sense)
        start = np.random.default_rng(seed).uniform(-2, 2, 3)
        expected = problem.solve(name, start=start)
        abstract = getattr(cmp.models, name)().create_instance(problem.data())
        for instance in (problem.formulate(name), abstract):
            found = cmp.dca(instance, start=dict(zip(expected.x.index, start, strict=True)))
            assert found.x.to_dict() == pytest.approx(expected.x.to_dict(), abs=1e-4)
            walked = found.history["surrogate"][:2].tolist()
            assert walked == pytest.approx(expected.history["surrogate"][:2].tolist(), abs=1e-5)
            assert problem.evaluate(instance).objective == pytest.approx(found.objective)
            for column in ("name", "side", "limit"):
                assert found.violations[column].tolist() == expected.violations[column].tolist()


POINT = {"make[chairs]": 30, "make[tables]": 10, "make[shelves]": 0}


@pytest.mark.parametrize("solver", ["highs", "clarabel", "cbc"])
def test_rows_that_the_user_adds_count(solver):
    need(solver)
    instance = workshop(penalty=200).formulate("penalty_dc", at=POINT)
    result = cmp.dca(instance, solver=solver)
    assert (result.objective, result.method) == (pytest.approx(440), "penalty_dc")
    line = result.violations.iloc[0]
    assert [line[k] for k in ("name", "component", "index", "limit")] == [
        "order[shelves]",
        "order",
        "shelves",
        30,
    ]
    instance.spare = pyo.Var(bounds=(2, 3))
    instance.some = pyo.Constraint(expr=instance.make["shelves"] >= instance.spare)
    assert cmp.dca(instance, solver).x["spare"] == instance.spare.value == pytest.approx(2)
    instance.close = pyo.Constraint(expr=instance.cmp.eta["order[shelves]"] <= 20)
    assert cmp.dca(instance, solver).objective == pytest.approx(470)
    instance.too_many = pyo.Constraint(expr=instance.make["tables"] >= 30)
    assert cmp.dca(instance, solver).status == "infeasible"
    assert instance.make["shelves"].value == pytest.approx(10)


def test_a_dat_file_is_driven_from_a_seeded_point():
    def instance():
        return cmp.models.direct_dc().create_instance(str(cmp.instances.example("orders.dat")))

    first, second = (cmp.dca(instance(), epsilon=5, seed=3, polish=True) for _ in range(2))
    assert first.x.equals(second.x) and first.options["epsilon"] == 5
    # Polished, each order is made in full or not at all.
    kept = first.x.to_numpy() > 1e-6
    assert first.objective == pytest.approx(np.where(kept, [120, 120, 90], [200, 300, 150]).sum())


def test_nonlinear_instances():
    assert cmp.dca(disc(5).formulate("direct_dc", at=[0, 0])).objective == pytest.approx(-(2**0.5))
    far = cmp.dca(disc(2).formulate("direct_dc", at=[1.5, 1.5]))
    assert far.objective == pytest.approx(-2, abs=1e-5)
    need("ipopt")
    for name in DC:
        result = cmp.dca(exponential(5).formulate(name, at=[0]), "ipopt")
        assert (result.status, result.objective) == ("feasible", pytest.approx(np.log(2)))


def test_dca_refuses_clearly_and_changes_nothing():
    problem = workshop(penalty=200)
    with pytest.raises(cmp.InputError, match="not an instance of direct_dc or penalty_dc"):
        cmp.dca(problem.formulate("mip"))
    instance = problem.formulate("penalty_dc", at=POINT)
    before = text_of(instance)
    for options, words in (({"gamma": 5}, "more than the penalty"), ({"epsilon": 1}, "Unknown")):
        with pytest.raises(cmp.InputError, match=words):
            cmp.dca(instance, **options)
    assert text_of(instance) == before


def test_limits_and_refusals_of_the_papers_methods():
    problem = random_problem(0, m=12)
    assert problem.solve("direct_dc", max_iterations=1).stop_reason == "work_limit"
    assert problem.solve("direct_dc", callback=lambda line: True).stop_reason == "interrupted"
    with pytest.raises(cmp.UnsupportedError, match="budget"):
        random_problem(0, at_most=2).solve("penalty_dc")
    with pytest.raises(cmp.UnsupportedError, match="Give epsilon a number"):
        problem.solve("direct_dc", epsilon="auto")


@pytest.mark.parametrize("name", DC)
def test_constant_rows_soft_bounds_and_integers_in_an_instance(name):
    m = pyo.ConcreteModel()
    m.n, m.k = pyo.Var(within=pyo.Integers, bounds=(0, 9)), pyo.Var(initialize=7)
    m.y, m.z = pyo.Var(bounds=(1, 2)), pyo.Var(bounds=(-5, 5))
    m.k.fix()
    m.never, m.enough = pyo.Constraint(expr=m.k <= 1), pyo.Constraint(expr=m.n >= 2.5)
    m.far = pyo.Constraint(expr=pyo.inequality(4, m.y, 6))
    m.cost = pyo.Objective(expr=m.n + m.y + m.z)
    problem = cmp.Problem(m)
    problem.soften([m.never, m.enough, m.y], penalty=10)
    problem.sparsify(m.z, penalty=20)
    start = {"n": 9, "y": 5, "z": 0}
    for result in (
        cmp.dca(problem.formulate(name, at=start)),
        problem.solve(name, start=start),
    ):
        assert result.objective == pytest.approx(3 + 4 + 2 * 10)
        assert sorted(result.violations["name"]) == ["never", "y"]
