"""A download of quotes gives the portfolio its closing prices."""

import numpy as np
import pandas as pd
import pytest

from cmp_pyomo.core.errors import InputError
from cmp_pyomo.instances import portfolio, regression

TICKERS = ["KLM", "LOW", "OPEN"]
FIELDS = ["Adj Close", "Close", "High", "Low", "Open", "Volume"]


def download(fields=FIELDS, tickers=TICKERS, days=6):
    rng, dates = np.random.default_rng(0), pd.bdate_range("2001-03-01", periods=days, name="Date")
    columns = pd.MultiIndex.from_product([fields, tickers], names=["Price", "Ticker"])
    return pd.DataFrame(rng.uniform(40, 50, (days, len(columns))), dates, columns)


def read(source, **options):
    return portfolio(source, floor=-1, prices=True, **options)


def assert_returns(problem, prices):
    assert list(problem.returns) == list(prices)
    assert list(problem.returns.index) == list(prices.index[1:])
    np.testing.assert_allclose(problem.returns, prices.pct_change()[1:], atol=1e-12)


SAVERS = {
    "memory": None,
    "csv": lambda frame, path: frame.to_csv(path),
    "german": lambda frame, path: frame.to_csv(path, sep=";", decimal=","),
    "flat": lambda frame, path: frame.reset_index().to_csv(path, index=False),
    "words": lambda frame, path: frame.to_csv(path, date_format="%d %b %Y"),
    "dates last": lambda frame, path: (
        frame.reset_index().iloc[:, [*range(1, frame.shape[1] + 1), 0]].to_csv(path, index=False)
    ),
    "xlsx": lambda frame, path: frame.to_excel(path, engine="openpyxl"),
}


@pytest.mark.parametrize("form", SAVERS)
@pytest.mark.parametrize("tickers_first", [False, True])
@pytest.mark.parametrize(
    ("fields", "tickers"), [(FIELDS, TICKERS), (FIELDS[1:], TICKERS), (FIELDS, ["KLM"])]
)
def test_the_best_close_is_taken_and_named(fields, tickers, tickers_first, form, tmp_path):
    source = quotes = download(fields, tickers)
    if tickers_first:
        source = quotes.swaplevel(axis=1).sort_index(axis=1)
    if SAVERS[form]:
        SAVERS[form](source, source := tmp_path / "quotes.xlsx")
    problem = read(source)
    assert_returns(problem, quotes[fields[0]])
    (warning,) = [text for text in problem.solve().warnings if "quotes" in text]
    assert f"took `{fields[0]}`" in warning and "Volume" in warning


def test_a_long_download_with_one_adjusted_close_missing(tmp_path):
    quotes = download(days=3200)
    quotes["Adj Close", "LOW"] = np.nan
    quotes.to_csv(tmp_path / "quotes.csv")
    expected = quotes["Adj Close"].assign(LOW=quotes["Close", "LOW"])
    assert_returns(read(tmp_path / "quotes.csv", exclude="KLM"), expected[["LOW", "OPEN"]])


def test_quotes_without_a_close_are_refused():
    with pytest.raises(InputError, match="no Adj Close or Close for KLM"):
        read(download(["Open", "Volume"]))


def test_other_uses_of_the_joined_names_keep_working(tmp_path):
    download(["Close", "Open"], ["A", "B"]).to_csv(path := tmp_path / "quotes.csv")
    assert list(read(path, exclude=["Close A", "Close B"]).returns) == ["Open A", "Open B"]
    assert list(regression(path, "Close A").predictors) == ["Close B", "Open A", "Open B"]
