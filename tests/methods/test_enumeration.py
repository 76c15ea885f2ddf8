"""Every method against enumeration of the dropped sets, and against an independent recount."""

import math

import pytest

import cmp_pyomo as cmp
from cmp_pyomo.engines import shape as engines_shape
from tests.oracle import draw


def near(value):
    return pytest.approx(value, rel=2e-6, abs=2e-6)


def check_honest(drawn, result, optimum):
    """Its figures are those of its point, and it claims nothing that is false."""
    if result.x is None:
        unbounded = optimum is not None and optimum[-1] == -math.inf
        truth = "infeasible" if optimum is None else "unbounded" if unbounded else "unknown"
        assert result.status in (truth, "unknown")
        return None
    x = result.x.to_numpy()
    violated = drawn.recount(x)
    goals = drawn.goals(violated, drawn.base(x))
    assert result.count == sum(violated) == result.families["count"].sum()
    assert result.objective == near(drawn.sign * goals[-1])
    assert result.base_objective == near(drawn.sign * drawn.base(x))
    assert result.stages["value"].tolist() == near([*goals[:-1], result.objective])
    signs = [1] * (len(goals) - 1) + [drawn.sign]
    for stage, sign, value, best in zip(
        result.stages.itertuples(), signs, goals, optimum, strict=True
    ):
        assert not sign * stage.bound > best + 2e-6 * max(1, abs(best))
        if value != near(best):
            assert not stage.proved and result.status != "optimal"
            break
    if result.status == "local":
        assert drawn.least_base(violated) == near(drawn.base(x))
    return goals


def check_exact(drawn, method):
    result, optimum = drawn.problem().solve(method), drawn.optimum()
    goals = check_honest(drawn, result, optimum)
    if optimum is None:
        assert result.status == "infeasible"
    elif optimum[-1] == -math.inf:
        assert result.status == ("unbounded" if len(optimum) == 1 else "feasible")
        assert goals is None or goals[:-1] == near(optimum[:-1])
    else:
        assert (result.status, goals) == ("optimal", near(optimum))


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.parametrize("method", ["auto", "mip"])
def test_exact_methods_equal_enumeration(method, seed):
    check_exact(draw(seed), method)


@pytest.mark.parametrize("seed", range(100, 140))
def test_auto_needs_no_bounds(seed):
    check_exact(draw(seed, shape="open"), "auto")


@pytest.mark.parametrize("seed", range(200, 240))
def test_the_road_of_large_problems_is_exact_too(seed, monkeypatch):
    monkeypatch.setattr(engines_shape, "FEW_CONDITIONS", 0)
    check_exact(draw(seed), "auto")


@pytest.mark.parametrize("seed", range(300, 330))
def test_search_is_honest(seed):
    drawn = draw(seed)
    check_honest(drawn, drawn.problem().solve("search"), drawn.optimum())


@pytest.mark.parametrize("seed", range(400, 412))
@pytest.mark.parametrize("method", ["mpcc", "penalty_dc", "direct_dc", "one_sided_qp", "qp", "l1"])
def test_the_papers_methods_are_honest_or_refuse(method, seed):
    drawn = draw(seed, kinds=["priced", "ranked"], families=1, conditions=4)
    try:
        result = drawn.problem().solve(method, polish=seed % 2 == 0)
    except cmp.UnsupportedError as error:
        ranges_or_integers = method == "qp" or (drawn.integer.any() and "qp" in method)
        assert ranges_or_integers, error  # noqa: PT017
    else:
        check_honest(drawn, result, drawn.optimum())


@pytest.mark.parametrize("seed", range(500, 520))
def test_a_repair_has_the_fewest_violations(seed):
    drawn = draw(seed, kinds=["ranked"])
    result, optimum = drawn.problem().repair(), drawn.optimum()
    if optimum is None:
        assert result.status == "infeasible"
    else:
        counts = drawn.goals(drawn.recount(result.x.to_numpy()), 0.0)[:-1]
        assert (result.status, counts) == ("optimal", near(optimum[:-1]))


@pytest.mark.parametrize("seed", range(600, 612))
def test_the_frontier_equals_enumeration(seed):
    drawn = draw(seed, kinds=["priced"], families=1, conditions=5, shape="linear")
    frontier, [group] = drawn.problem().frontier(), drawn.groups
    group.penalty, expected = None, []
    for halves in range(int(2 * sum(group.weights)) + 1):
        group.at_most = halves / 2
        best = drawn.optimum()
        if best and (not expected or best[0] < expected[-1] - 1e-7):
            expected += [group.at_most, best[0]]
    points = [r for r in frontier if r.x is not None]
    pairs = [(r.families["weighted_count"][0], drawn.sign * r.base_objective) for r in points]
    assert [figure for pair in pairs for figure in pair] == near(expected)
