"""The portfolio, from Python and from the command line."""

import itertools
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import cmp_pyomo as cmp
from cmp_pyomo.instances import portfolio, random_returns
from tests.support import ROOT

# With w in `risky`, the returns are 0.01 + w·(0.09, −0.06, 0.07, −0.11, 0.11).
RETURNS = """date,safe,risky
2024-01-31,0.01,0.10
2024-02-29,0.01,-0.05
2024-03-31,0.01,0.08
2024-04-30,0.01,-0.10
2024-05-31,0.01,0.12
"""
PRICES = """Date,A,B
2024-01-05,121,60
2024-01-04,110,50
2024-01-03,100,40
2024-01-02,125,
"""


@pytest.fixture
def saved(tmp_path):
    def save(text, name="returns.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return save


def test_a_value_at_risk_limit_by_hand(cli, saved):
    """April may fall below −0.02, so February holds w to 1/2."""
    done = cli("portfolio", saved(RETURNS), "--floor=-0.02", "--at-most", "20%", "--json", "-")
    assert (done.code, done.err, done.json["status"]) == (0, "", "optimal")
    assert done.json["x"] == pytest.approx({"safe": 0.5, "risky": 0.5})
    assert done.json["objective"] == pytest.approx(0.02)
    assert [line["name"] for line in done.json["violations"]] == ["scenario[2024-04-30]"]
    risk = done.json["risk"]
    assert (risk["level"], risk["var"], risk["cvar"]) == pytest.approx((0.2, -0.02, -0.045))


def test_the_summary_shows_weights_dates_and_risk(cli, saved):
    out = cli("portfolio", saved(RETURNS), "--floor=-2%", "--at-most", "1").out
    assert "under the floor of -0.02 in 1 of 5 scenarios" in out
    assert "risky     0.5" in out and "2024-04-30  -0.045" in out and "20% CVaR" in out


def test_cvar_counts_the_last_scenario_in_part(saved):
    risk = portfolio(saved(RETURNS), 0, at_most="30%").evaluate([0, 1]).extra["risk"]
    assert (risk["var"], risk["cvar"]) == pytest.approx((-0.05, (-0.10 - 0.05 / 2) / 1.5))


def test_the_holdout_is_the_latest_rows_in_either_order(saved):
    head, *rows = RETURNS.splitlines()
    newest_first = saved("\n".join([head, *reversed(rows)]))
    result = portfolio(newest_first, -0.02, at_most=0, holdout="40%").solve()
    assert result.x["risky"] == pytest.approx(0.5)
    later = result.extra["holdout"]
    assert (later["first"], later["scenarios"], later["under_floor"]) == ("2024-04-30", 2, 1)
    assert later["mean_return"] == pytest.approx(0.01)


def test_from_and_to_take_whole_periods(saved):
    problem = portfolio(saved(RETURNS), 0, from_="2024-02", to="202404")
    assert problem.returns["risky"].tolist() == [-0.05, 0.08, -0.10]
    assert len(portfolio(saved(RETURNS), 0, from_=2024, to=2024).returns) == 5


def test_prices_become_returns_and_gaps_are_asked_about(saved):
    path = saved(PRICES)
    with pytest.raises(cmp.InputError, match=r"(?s)`B` at 2024-01-03.*rows +keeps 2 of 3.*--from"):
        portfolio(path, 0, prices=True)
    for settled in ({"missing": "rows"}, {"from_": "2024-01-04"}):
        found = portfolio(path, 0, prices=True, **settled).returns
        np.testing.assert_allclose(found, [[0.1, 0.25], [0.1, 0.2]])
    found = portfolio(path, 0, prices=True, missing="assets").returns
    np.testing.assert_allclose(found, [[-0.2], [0.1], [0.1]])


def test_prices_are_recognised_and_holes_are_named():
    days = pd.bdate_range("2020-01-01", periods=200)
    gross = pd.DataFrame(np.random.default_rng(0).normal(1, 0.01, (200, 3)), index=days)
    assert portfolio(gross, 1).returns.shape == (200, 3)
    with pytest.raises(cmp.InputError, match="Pass --prices"):
        portfolio(gross.cumprod(), 0)
    assert len(portfolio(gross.cumprod(), 1, prices=False).returns) == 200
    holed = portfolio(gross.cumprod().drop(days[3:40]), 0, prices=True)
    assert "from 2020-01-03 to 2020-02-26" in holed.evaluate([1, 0, 0]).warnings[0]


def test_limits_on_weights_and_assets_equal_enumeration():
    returns, _ = random_returns(6, 5, seed=3)
    values, best = returns.to_numpy(), -np.inf
    for held, lost in itertools.product(itertools.combinations(range(5), 2), range(6)):
        kept, mean = np.delete(values, lost, axis=0)[:, held], values.mean(axis=0)[list(held)]
        found = linprog(-mean, -kept, -np.ones(5), [[1, 1]], [1], bounds=(0, 0.6))
        best = max(best, -found.fun) if found.success else best
    result = portfolio(returns, 1, at_most=1, max_weight="60%", max_assets=2).solve()
    assert result.objective == pytest.approx(best)
    assert list(result.x.index) == list(returns.columns)
    assert (result.x > 0).sum() == 2 and result.x.max() <= 0.6 + 1e-9


@pytest.mark.parametrize(
    "text",
    [
        "asset,cost\nrisky,1.5\nsafe,4\n",
        "risky,1.5\nsafe,4\n",
        "Fees\n\nName;Gebühr\n RISKY ;1,5\nSafe;4\nTotal;5,5\n",
        "cost,asset\n1.5,risky\n4,safe\n",
        "risky,safe\n1.5,4\n",
        ",risky,safe\ncost,1.5,4\n",
        "asset,sector,size,cost\nrisky,x,9,1.5\nother,y,8,7\nsafe,z,7,4\n",
    ],
)
def test_costs_are_matched_by_name(saved, text):
    problem = portfolio(saved(RETURNS), 0, asset_costs=saved(text, "costs.csv"))
    assert [problem.evaluate(x).base_objective for x in ([1, 0], [0, 1])] == [4, 1.5]


@pytest.mark.parametrize(
    "costs", [{"risky": 1.5, "safe": 4}, pd.Series({"risky": 1.5, "safe": 4}), [4, 1.5]]
)
def test_frames_and_costs_in_memory(saved, costs):
    path = saved(RETURNS)
    for frame in (pd.read_csv(path), pd.read_csv(path, index_col=0)):
        before = frame.copy()
        problem = portfolio(frame, 0, asset_costs=costs, to="2024-03")
        assert problem.returns.shape == (3, 2) and frame.equals(before)
        assert problem.evaluate([0, 1]).base_objective == 1.5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("asset,cost\nrisky,1\nsave,4\n", "no cost for safe.*save"),
        ("asset,cost\nrisky,n/a\nsafe,4\n", "no cost for risky"),
        ("asset,cost\nrisky,1\nsafe,4\nrisky,2\n", "`risky` more than once, on lines 2, 4"),
        ("asset,bid,ask\nrisky,1,2\nsafe,4,5\n", "bid, ask.*--cost-column"),
        ("cost\n1\n4\n", "no names"),
    ],
)
def test_bad_costs(saved, text, message):
    with pytest.raises(cmp.InputError, match=message):
        portfolio(saved(RETURNS), 0, asset_costs=saved(text, "costs.csv"))


@pytest.mark.parametrize(("floor", "verb"), [(-3, "meets"), (1.1, "misses")])
def test_a_floor_in_the_wrong_units(cli, saved, floor, verb):
    err = cli("portfolio", saved(RETURNS), f"--floor={floor}").err
    assert f"Every portfolio {verb}" in err and "wrong units" in err


def test_percent_without_signs():
    frame = pd.DataFrame({"a": [2.5, -4.0], "b": [-3.0, 6.0]})
    with pytest.raises(cmp.InputError, match="--floor=-3"):
        portfolio(frame, "-3%")
    assert "--floor=-3" in portfolio(frame, -0.03).evaluate([1, 0]).warnings[0]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--max-weight 0.4", "Raise --max-weight to 0.5"),
        ("--max-weight 40", "as 0.1 or 10%"),
        ("--max-assets 0", "at least 1"),
        ("--holdout 100%", "one row to fit"),
        ("--holdout 0.2", "whole number"),
        ("--from 2025", "runs from 2024-01-31 to 2024-05-31"),
        ("--from 01/02/2024", "Give 2024, 2024-03"),
        ("--prices", "must be positive"),
        ("--exclude risk", "Did you mean 'risky'"),
        ("--encoding x --separator ab", "one character"),
    ],
)
def test_bad_flags_get_one_message(cli, saved, flags, message):
    done = cli("portfolio", saved(RETURNS), "--floor", "0", *flags.split())
    assert (done.code, done.out) == (2, "") and message in done.err


def test_remarks_are_left_out_but_a_stacked_table_is_refused(saved):
    noted = RETURNS.replace("\n", ",ok\n").replace("risky,ok", "risky,remarks")
    assert list(portfolio(saved(noted), 0).returns) == ["safe", "risky"]
    with pytest.raises(cmp.InputError, match="`ticker` holds text"):
        portfolio(saved("date,ticker,r\n2024-01-31,A,0.1\n2024-01-31,B,0.2\n"), 0)


def test_probabilities_are_not_taken_for_an_asset(saved):
    with pytest.raises(cmp.InputError, match="--exclude probability"):
        portfolio(saved("probability,a\n0.5,0.1\n0.5,0.2\n"), 0)


def test_an_impossible_floor_says_what_to_do(cli, saved, tmp_path):
    report = tmp_path / "report.html"
    done = cli("portfolio", saved(RETURNS), "--floor=0.02", "--at-most=0", "--report", report)
    assert done.code == 1 and "Lower the floor" in done.out
    assert "Lower the floor" in report.read_text("utf-8")


def test_it_takes_further_rows_and_families(saved):
    problem = pickle.loads(pickle.dumps(portfolio(saved(RETURNS), -0.02)))
    problem.soften(problem.add_rows([0, 1], None, 0.1, names="cautious"), penalty=1)
    assert problem.solve().x["risky"] == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("name", "floor", "asked", "shape"),
    [
        ("DowJones.csv", -0.03, [], (1363, 28)),
        ("NASDAQ100.csv", -0.025, [], (596, 82)),
        ("DowJones.xlsx", -0.03, ["--sheet Assets_Returns"], (1363, 28)),
        ("10_Industry_Portfolios.trimmed.CSV", -5, [], (1142, 10)),
        ("49_Industry_Portfolios.CSV", -5, ["--table 1", "--missing rows"], (558, 49)),
        ("pyportfolioopt_stock_prices.csv", -0.02, ["--prices", "--missing rows"], (895, 20)),
    ],
)
def test_public_files_need_only_the_flags_they_ask_for(cli, data, name, floor, asked, shape):
    command = ["portfolio", data / "returns" / name, f"--floor={floor}", "--method=l1", "--json=-"]
    for flag in asked:
        assert flag in cli(*command).err
        command += flag.split()
    found = cli(*command).json
    assert (found["risk"]["scenarios"], len(found["x"])) == shape
    assert sum(found["x"].values()) == pytest.approx(1)


def test_the_workbook_holds_what_the_csv_holds(data):
    book = portfolio(data / "returns" / "DowJones.xlsx", -0.03, sheet="Assets_Returns")
    expected = np.loadtxt(data / "returns" / "DowJones.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(book.returns, expected, rtol=1e-13)


def test_a_clean_csv_loads_no_heavy_library(saved):
    script = (
        "import sys, cmp_pyomo.instances as i; str(i.portfolio(sys.argv[1], 0).solve()); "
        "print({'jinja2', 'matplotlib', 'openpyxl'} & set(sys.modules))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, saved(RETURNS)], cwd=ROOT, capture_output=True, text=True
    )
    assert done.stdout == "set()\n", done.stderr
