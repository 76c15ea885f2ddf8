"""Slack columns, blocks and decision diagrams, against hand calculations and enumeration."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp

import cmp_pyomo as cmp
from cmp_pyomo.engines.integer.pricing.mixtures import PRICING
from cmp_pyomo.kernels.diagrams import diagram as diagrams
from cmp_pyomo.kernels.diagrams.diagram import Diagram
from cmp_pyomo.kernels.pricing.state import WIDEST_BEAM, Graphs, Scratch
from cmp_pyomo.reductions.blocks import NO_BLOCK, Blocks
from cmp_pyomo.reductions.slack_columns import ElasticRows

INF = np.inf


def test_slack_columns_take_up_the_excess():
    # x + y + 2 under - over = 7, where `under` is whole and `over` is at least 1.
    problem = cmp.Problem.from_arrays(
        [[1, 1, 2, -1], [1, -1, 0, 0]],
        [7, -INF],
        [7, 9],
        c=[0, 0, 6, 1],
        bounds=([0, 0, 0, 1], [9, 9, 3, INF]),
        integer=[True, True, True, False],
    )
    rows = ElasticRows.of(problem.spec())
    assert rows.is_rigid.tolist() == [False, True]
    assert rows.ends[:, 0].tolist() == [8, 8]
    assert rows.limits[:, 0].tolist() == [2, INF]
    assert rows.slope[:, 0].tolist() == [3, 1]
    assert rows.completed(np.array([3.0, 1, 9, 9])).tolist() == [3, 1, 2, 1]
    assert rows.completed(np.array([9.0, 2, 9, 9])).tolist() == [9, 2, 0, 4]


@pytest.mark.parametrize("cover_is_soft", [True, False])
def test_blocks_are_found_whether_the_linking_rows_are_soft_or_hard(cover_is_soft):
    people, days = 5, 4
    pairs = np.kron(np.eye(people), np.eye(days - 1, days) + np.eye(days - 1, days, 1))
    totals, cover = np.kron(np.eye(people), np.ones(days)), np.tile(np.eye(days), people)
    A = np.vstack([pairs, totals, cover])
    problem = cmp.Problem.from_arrays(A, 0, 1, bounds=(0, 1), integer=[True] * A.shape[1])
    problem.soften(problem.rows[-days:] if cover_is_soft else problem.rows[:1])
    blocks = Blocks.of(ElasticRows.of(problem.spec()), np.ones(A.shape[1], dtype=bool))
    assert blocks.are_apart
    assert blocks.of_column.tolist() == np.repeat(range(people), days).tolist()
    assert blocks.of_row[-days - people :].tolist() == [*range(people), *[NO_BLOCK] * days]


def random_block(seed):
    """Short and long rows of both signs, on binaries and a few wider ranges, and all its points."""
    rng, n = np.random.default_rng(seed), 9
    most, A = rng.choice([1.0, 1, 1, 1, 2], n), np.zeros((7, n))
    for row in A:
        first, length = rng.integers(n - 1), rng.choice([2, 3, 3, n])
        own = row[0 if length == n else first :][:length]
        own[:] = 1 if rng.random() < 0.4 else rng.choice([-2, -1, 0.5, 1, 3], len(own))
    inside = A @ (rng.random(n) < 0.3)
    ends = inside + np.array([-rng.choice([0, 2, INF], 7), rng.choice([0, 1, 1, INF], 7)])
    points = np.array(list(itertools.product(*(range(int(top) + 1) for top in most))))
    holds = ((points @ A.T >= ends[0]) & (points @ A.T <= ends[1])).all(axis=1)
    return sp.csr_array(A), ends, most, points[holds]


def points_of(diagram):
    """Those of its paths that keep within the resources."""
    paths = {0: [()]}
    for tail, head, choice in zip(diagram.tail, diagram.head, diagram.choice, strict=True):
        paths.setdefault(head, []).extend((*path, choice) for path in paths[tail])
    whole, settings = np.array(paths[diagram.head[-1]]), diagram.layers.settings.toarray()
    used = diagram.usage[whole].sum(axis=1)
    fits = ((used >= diagram.ends[0] - 1e-9) & (used <= diagram.ends[1] + 1e-9)).all(axis=1)
    return settings[whole[fits]].sum(axis=1)


@pytest.mark.parametrize("spans", [(10,), (3,), (1,)])
def test_a_diagram_holds_the_points_of_its_block_and_pricing_finds_the_cheapest(spans, monkeypatch):
    monkeypatch.setattr(diagrams, "_SPANS", spans)
    loops = PRICING.module
    for seed in range(40):
        A, ends, most, points = random_block(seed)
        diagram = Diagram.of(A, ends, most)
        assert sorted(points_of(diagram).tolist()) == points.tolist(), seed
        cost, graphs = np.random.default_rng(seed).normal(size=len(most)), Graphs.of([diagram])
        given = graphs, Scratch.of(graphs), 0, diagram.layers.settings @ cost
        path = np.zeros(len(diagram.layers), dtype=np.int32)
        value, is_open, _ = loops.relax(*given, INF, path)
        if is_open:
            value, _ = loops.beam(*given, value, path, WIDEST_BEAM)
        cheapest = points[(points @ cost).argmin()]
        assert value == pytest.approx(cheapest @ cost), seed
        assert diagram.layers.settings[path].sum(axis=0).tolist() == cheapest.tolist(), seed


def test_a_block_with_nothing_to_choose_has_one_path():
    diagram = Diagram.of(sp.csr_array([[1.0, 1]]), np.array([[-INF], [0]]), np.ones(2))
    assert points_of(diagram).tolist() == [[0, 0]]


def test_a_block_with_no_point_has_no_diagram():
    rows = sp.csr_array([[1.0, 1, 0], [0, 1, 1], [1, 0, 1]])
    assert Diagram.of(rows, np.ones((2, 3)), np.ones(3)) is None


def test_the_layers_are_the_days_in_whatever_order_the_columns_come():
    """One of three shifts a day, no early one after a late one, and at most three days in a row."""
    days, rng = 30, np.random.default_rng(0)
    late_then_early = np.eye(3 * days)[2:-1:3] + np.eye(3 * days)[3::3]
    runs = np.kron(sum(np.eye(days - 3, days, k) for k in range(4)), np.ones(3))
    A = np.vstack([np.kron(np.eye(days), np.ones(3)), late_then_early, runs])
    upper = np.repeat([1.0, 3.0], [2 * days - 1, days - 3])
    shuffled = rng.permutation(3 * days)
    ends = np.array([np.full(len(A), -INF), upper])
    diagram = Diagram.of(sp.csr_array(A[:, shuffled]), ends, np.ones(3 * days))
    assert len(diagram.layers) == days
    assert diagram.usage.shape[1] == 0
    # A day off, or a run of one or two days that ends on a late shift or not, or one of three.
    assert diagram.head[-1] <= 6 * days
