"""Small random scenario models, in the form that tests/oracle.py enumerates."""

import itertools
import math
from dataclasses import replace
from functools import cache

import numpy as np
import scipy.linalg

from tests.oracle import Drawn, Group

BOX = 6.0


def family(rng, conditions):
    """Mostly a budget; also weights, caps, prices and ranks."""
    count, kind = len(conditions), rng.choice(["budget", "budget", "price", "both", "rank"])
    weights = rng.choice([1.0, 2.0, 0.5], count) if rng.random() < 0.5 else np.ones(count)
    return Group(
        conditions,
        weights.tolist(),
        rng.choice([np.inf] * 7 + [4.0], count).tolist(),
        float(rng.choice([1.5, 4])) if kind in ("price", "both") else None,
        0 if kind == "rank" else None,
        float(rng.choice([2, 2.5])) if kind in ("budget", "both") else None,
    )


def same_left_sides(seed, scenarios=6):
    """Two left sides, scaled and turned at random, with ties, ranges, twins and one odd row."""
    rng = np.random.default_rng(seed)
    left = rng.choice([-2.0, -1.0, 1.0, 3.0], (2, 3))
    kinds = np.append(np.tile([0, 1], scenarios), rng.integers(2))
    owner = np.append(np.repeat(np.arange(scenarios), 2), rng.integers(scenarios))
    least = rng.integers(-4, 7, len(kinds)).astype(float)
    most = np.where(rng.random(len(kinds)) < 0.1, least + 7, np.inf)
    scale = rng.choice([1.0, 1.0, 0.1, -3.0], len(kinds))
    A = left[kinds] * scale[:, None]
    A[rng.integers(len(A)), 0] += rng.choice([0, 0.5])
    lower, upper = np.sort([least * scale, most * scale], axis=0)
    conditions = [np.flatnonzero(owner == s).tolist() for s in range(scenarios)]
    integer = (rng.random(3) < 0.6) & (seed % 3 == 0)
    cost = rng.uniform(0.3, 1.5, 2) @ left
    return Drawn(A, lower, upper, cost, None, BOX, integer, 1, [family(rng, conditions)])


def different_rows(seed, scenarios=7):
    rng = np.random.default_rng(seed)
    A = rng.integers(-1, 5, (scenarios + 1, 3)).astype(float)
    conditions = [[s] for s in range(scenarios - 1)] + [[scenarios - 1, scenarios]]
    group = replace(family(rng, conditions), penalty=None, priority=None, at_most=2.0)
    ends = np.full(len(A), -np.inf), rng.uniform(1, 8, len(A))
    return Drawn(A, *ends, -np.ones(3), None, BOX, np.zeros(3, bool), 1, [group])


def recourse(seed, scenarios=5):
    """Three plants of sizes y, and in each scenario four flows to two customers.

    By turns y is binary, integer or continuous. Some models have yields that differ by scenario,
    a least delivery that is hard, or a soft row on y alone.
    """
    rng = np.random.default_rng(seed)
    used = np.array([[1, 0, 0, 0], [0, 1, 1, 0], [0, 0, 0, 1.0]])
    delivered = np.array([[1, 1, 0, 0], [0, 0, 1, 1.0]])
    W = np.vstack([used, delivered, np.eye(4), np.ones(4)])
    most_y, size = (1, 3, 3)[seed % 3], rng.uniform(2, 5, 3) * (1, 0.5, 0.5)[seed % 3]
    yields = rng.uniform(0.8, 1.2, (scenarios, 3)) ** (seed % 4 == 0)
    T = np.vstack([np.vstack([-np.diag(size * own), np.zeros((7, 3))]) for own in yields])
    lower = np.tile([-np.inf] * 3 + [0.0] * 7, (scenarios, 1))
    lower[:, 3:5] = rng.uniform(0.2, 4.5, (scenarios, 2))
    lower[:, 9] = rng.uniform(0, 3, scenarios) * (seed % 5 == 0)
    upper = np.tile([0.0] * 3 + [np.inf] * 7, (scenarios, 1))
    upper[:, 3] = lower[:, 3] if seed % 2 else np.inf
    blocks = np.hstack([T, scipy.linalg.block_diag(*[W] * scenarios)])
    own = np.pad(np.vstack([np.eye(3), np.ones(3)]), ((0, 0), (0, 4 * scenarios)))
    conditions = [[10 * s + 3, 10 * s + 4] for s in range(scenarios)]
    conditions[0] += [10 * scenarios + 3] * (seed % 7 == 0)
    return Drawn(
        np.vstack([blocks, own]),
        np.append(lower, [0, 0, 0, 2.0 * (seed % 7 == 0)]),
        np.append(upper, [most_y] * 3 + [np.inf]),
        np.pad(rng.uniform(1, 3, 3), (0, 4 * scenarios)),
        None,
        BOX,
        np.pad(np.full(3, seed % 3 < 2), (0, 4 * scenarios)),
        1,
        [family(rng, conditions)],
    )


@cache
def solved(draw, seed):
    """The model, and its goals by enumeration or None."""
    drawn = draw(seed)
    return drawn, drawn.optimum()


def with_a_point(draw, seed):
    """The first such problem from this seed on, and its first goal."""
    for attempt in itertools.count(seed):
        drawn, optimum = solved(draw, attempt)
        if optimum is not None and math.isfinite(optimum[0]):
            return drawn.problem(), optimum[0]
    raise AssertionError
