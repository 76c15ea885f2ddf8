"""Each logical construct, hard and soft, against enumeration of its alternatives."""

import math
import os

import numpy as np
import pytest

from tests.logic_models import BINARIES, FROM_FILES, FROM_PYOMO, NAMES, PENALTY, REALS, draw

SEEDS = range(int(os.environ.get("CMP_PYOMO_LOGIC_SEEDS", "2")))
each_kind = pytest.mark.parametrize("kind", [*FROM_FILES, *FROM_PYOMO])


@each_kind
@pytest.mark.parametrize("soft", [False, True])
@pytest.mark.parametrize("bounded", [True, False])
def test_the_count_and_the_priced_optimum(kind, soft, bounded, tmp_path):
    for seed in SEEDS:
        drawn = draw(kind, [seed, soft, bounded, *kind.encode()], bounded, tmp_path)
        problem, (count, value) = drawn.problem, drawn.least(soft)
        solver = "auto" if seed % 2 else "highs"
        family = problem.soften([drawn.wishes, drawn.construct][: 1 + soft], penalty=PENALTY)
        priced = problem.solve(solver=solver)
        expected = {math.inf: "infeasible", -math.inf: "unbounded"}.get(value, "optimal")
        assert priced.status == expected, seed
        if expected == "optimal":
            assert priced.objective == pytest.approx(value, rel=2e-4, abs=1e-5), seed
        family.penalty = None
        repair = problem.repair(solver=solver)
        if count == math.inf:
            assert repair.status == "infeasible", seed
            continue
        fails, broken = drawn.breaks(repair.x[NAMES].to_numpy())
        assert (repair.status, repair.count, fails + broken) == ("optimal", count, count), seed
        assert soft or not fails, seed


@each_kind
def test_the_recount_of_a_point_that_gives_only_the_users_variables(kind, tmp_path):
    seen = set()
    for seed in range(4):
        drawn, rng = draw(kind, seed, True, tmp_path), np.random.default_rng(seed)
        drawn.problem.soften([drawn.wishes, drawn.construct])
        for _ in range(5):
            reals = rng.integers(0, 5, REALS) * (rng.random(REALS) < 0.6)
            x = np.append(reals, rng.integers(2, size=BINARIES))
            result = drawn.problem.evaluate(dict(zip(NAMES, x, strict=True)))
            fails, broken = drawn.breaks(x)
            assert (result.status, result.count) == ("feasible", fails + broken), (seed, x)
            seen.add(fails)
    assert seen == {False, True}
