"""Variance, tracking, positions, shorting and sectors, against enumeration with SciPy."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint, minimize

import cmp_pyomo as cmp
from cmp_pyomo.api.request import Request
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.instances import portfolio
from cmp_pyomo.methods import frontier

ASSETS = list("ABCDE")


@pytest.fixture
def frame():
    """Returns in percent, on one market factor."""
    rng = np.random.default_rng(3)
    market = rng.normal(0.2, 2, (24, 1))
    values = market * [0.5, 0.9, 1.1, 1.5, 2.2] + rng.normal(0.1, 0.8, (24, 5))
    dates = pd.date_range("2022-01-31", periods=24, freq="ME", name="date")
    return pd.DataFrame(values, dates, ASSETS).assign(Market=market).round(3)


def least(loss, boxes, rows):
    """The least of `loss` over each of the boxes, under a sum of 1 and the `rows`."""
    rows, values = [(np.ones(5), 1, 1), *rows], []
    for box in boxes:
        constraints = [LinearConstraint(*row) for row in rows]
        start = np.mean(box, axis=1)
        found = minimize(
            loss, start, method="SLSQP", bounds=box, constraints=constraints, tol=1e-12
        )
        if all(lower - 1e-7 <= a @ found.x <= upper + 1e-7 for a, lower, upper in rows):
            values.append(loss(found.x))
    return min(values)


def boxes(most, *held):
    """Each way to put up to `most` assets into one of the intervals `held`."""
    ways = itertools.product([(0, 0), *held], repeat=5)
    return [box for box in ways if 0 < 5 - box.count((0, 0)) <= most]


def test_two_assets_by_hand(cli, tmp_path):
    """They are uncorrelated, with variances 4/3 and 16/3, so the weights are as 4 to 1."""
    (tmp_path / "r.csv").write_text("a,b\n1,2\n-1,2\n1,-2\n-1,-2\n")
    done = cli("portfolio", tmp_path / "r.csv", "--minimise", "variance", "--json", "-")
    assert (done.code, done.err, done.json["status"]) == (0, "", "optimal")
    assert done.json["x"] == pytest.approx({"a": 0.8, "b": 0.2}, abs=1e-6)
    assert done.json["objective"] == pytest.approx(16 / 15)
    assert done.json["risk"]["volatility"] ** 2 == pytest.approx(16 / 15)


@pytest.mark.parametrize(
    ("keywords", "held"),
    [
        ({}, [(0, 1)]),
        ({"min_position": "30%", "max_weight": 0.6}, [(0.3, 0.6)]),
        ({"max_short": 0.2}, [(-0.2, 9)]),
        ({"max_short": 0.3, "min_position": 0.25}, [(0.25, 9), (-0.3, -0.25)]),
    ],
)
@pytest.mark.parametrize("aim", ["variance", "tracking"])
def test_the_limits_combine(frame, aim, keywords, held):
    fitted, index = frame[ASSETS].to_numpy()[:20], frame["Market"].to_numpy()
    wanted, sector = np.median(fitted.mean(axis=0)) * 0.9, np.array([1, 1, 0, 0, 0])
    result = portfolio(
        frame,
        minimise=aim,
        index="market",
        max_assets=3,
        holdout=4,
        min_return=wanted,
        limits={"calm": (["A", "B"], 0.1, 0.7)},
        **keywords,
    ).solve()
    loss = {
        "variance": lambda w: np.var(fitted @ w, ddof=1),
        "tracking": lambda w: np.mean((fitted @ w - index[:20]) ** 2),
    }[aim]
    rows = [(fitted.mean(axis=0), wanted, np.inf), (sector, 0.1, 0.7)]
    assert result.objective == pytest.approx(least(loss, boxes(3, *held), rows), rel=1e-5)
    assert result.status == "optimal" and result.x.index.tolist() == ASSETS
    lead = frame[ASSETS].to_numpy()[20:] @ result.x.to_numpy() - index[20:]
    assert result.extra["holdout"]["tracking_error"] == pytest.approx(np.sqrt(np.mean(lead**2)))
    again = cmp.Result.from_dict(result.to_dict())
    assert again.extra["sectors"][0]["weight"] == pytest.approx(sector @ result.x)


def test_tracking_under_a_floor(frame):
    frame = frame.iloc[:8]
    values, index = frame[ASSETS].to_numpy(), frame["Market"].to_numpy()
    floor = np.sort(index)[1] + 0.4
    problem = portfolio(frame, floor, minimise="tracking", index="Market", max_assets=2, at_most=1)
    pairs = [box for box in boxes(2, (0, 1)) if box.count((0, 0)) == 3]
    rows = [(values[t], floor, np.inf) for t in np.argsort(index)[1:]]
    expected = least(lambda w: np.mean((values @ w - index) ** 2), pairs, rows)
    result = problem.solve()
    assert result.objective == pytest.approx(expected, rel=1e-5)
    assert result.extra["risk"]["under_floor"] == 1


def test_the_report_has_the_frontier_and_the_path(frame, cli, tmp_path):
    frame.to_csv(tmp_path / "r.csv")
    flags = "--minimise", "tracking", "--index", "Market", "--max-assets", "3", "--json", "-"
    one = cli("portfolio", tmp_path / "r.csv", *flags, "--report", tmp_path / "r.html")
    all_ = cli("portfolio", tmp_path / "r.csv", *flags, "--frontier")
    values, index = frame[ASSETS].to_numpy(), frame["Market"].to_numpy()
    expected = [
        least(lambda w: np.mean((values @ w - index) ** 2), boxes(k, (0, 1)), []) for k in (1, 2, 3)
    ]
    assert [p["objective"] for p in all_.json["frontier"]] == pytest.approx(expected, rel=1e-5)
    result = cmp.Result.from_dict(one.json)
    assert result.charts["assets"].curves[0].y ** 2 == pytest.approx(expected, rel=1e-5)
    own, market = result.charts["path"].curves
    assert own.y[-1] == pytest.approx(np.prod(1 + values @ result.x.to_numpy() / 100))
    assert market.y[-1] == pytest.approx(np.prod(1 + index / 100))
    assert "against the number of assets" in (tmp_path / "r.html").read_text("utf-8")


@pytest.mark.parametrize(
    "text",
    [
        "sector,min,max,assets\nLow,,40%,A B\nHigh,10%,50%,D;e\nTotal,10%,90%,\n",
        "Sector;Min (%);Max (%);Members\nLow;;40;A;B\nHigh;10;50,0;D, E\n",
        "ticker,sector,min,max\nA,Low,,0.4\nB,low.,,\nC,,,\nD,High,0.1,0.5\nE,High,0.1,0.5\n",
        "sector,asset,lower,upper\nLow,A,,0.4\n,B,,\nHigh,D,0.1,0.5\n,E,,\n",
        "Limits\n\n,min,max,A,B,C,D,E\nLow,n/a,0.4,1,x,0,,\nHigh,0.1,0.5,0,0,0,1,1\n",
        "asset,sector\nA,Low\nB,Low\nD,High\nE,High\n\nsector,min,max\nLow,,0.4\nHigh,0.1,0.5\n",
    ],
)
def test_the_layouts_of_limits_agree(frame, tmp_path, text):
    (tmp_path / "l.csv").write_text(text)
    rows = portfolio(frame[ASSETS], minimise="variance", limits=tmp_path / "l.csv").spec().rows
    assert rows.labels.names()[1:3] == ["sector[Low]", "sector[High]"]
    assert rows.matrix.toarray()[1:3].tolist() == [[1, 1, 0, 0, 0], [0, 0, 0, 1, 1]]
    assert (rows.lower[1:3].tolist(), rows.upper[1:3].tolist()) == ([-np.inf, 0.1], [0.4, 0.5])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Low,0,0.4,A B\n", "names no sector"),
        ("sector,max,assets\nLow,40,A B\n", "line 2, column `max`, holds '40'"),
        ("sector,max,assets\nLow,#REF!,A\n", "#REF!"),
        ("sector,max,assets\nLow,lots,A B\n", "holds 'lots'"),
        ("sector,min,max,assets\nLow,0.5,0.4,A\n", "least weight 0.5"),
        ("sector,max,assets\nLow,0.4,Z\n", "match no asset: Z"),
        ("asset,sector,max\nA,Low,0.4\nB,Low,0.3\n", "give it once"),
        ("asset,sector\nA,Low\n", "no least or greatest"),
        ("sector,max,A,B\nLow,0.4,2,1\n", "Write 1 if"),
    ],
)
def test_faulty_limits_are_named(frame, tmp_path, text, words):
    (tmp_path / "l.csv").write_text(text)
    with pytest.raises(cmp.CmpError, match=words):
        portfolio(frame, minimise="variance", limits=tmp_path / "l.csv")


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"minimise": None}, "Give --floor"),
        ({"minimise": "tracking"}, "needs an index"),
        ({"index": "Markte"}, "Market"),
        ({"at_most": "5%"}, "Give --floor"),
        ({"asset_costs": [1] * 6}, "each set the objective"),
        ({"min_return": "1%"}, "--min-return=1"),
        ({"max_short": -0.1}, "share of the whole"),
        ({"min_position": 0.4, "max_weight": 0.45}, "No weights from"),
    ],
)
def test_faulty_keywords_are_named(frame, keywords, words):
    with pytest.raises(cmp.CmpError, match=words):
        portfolio(frame, **{"minimise": "variance", **keywords})


def test_a_return_out_of_reach_names_the_highest(frame):
    result = portfolio(frame, minimise="variance", min_return=8, max_assets=2).solve()
    assert result.status == "infeasible" and f"{frame.mean().max():.6g}" in result.summary()


def test_a_frontier_lengthens_shares_that_the_relaxation_uses_up(frame, monkeypatch):
    monkeypatch.setattr(frontier, "_LEAST_VISIT", 1e-9)
    spec = portfolio(frame, minimise="tracking", index="Market", max_assets=3).spec()
    plan = Request.of("search", "auto", {}).plan
    points = frontier.trace_frontier(plan, spec, 0, [1, 2, 3], Clock.start(work=1e-8))
    assert points[-1][1].tally is not None
