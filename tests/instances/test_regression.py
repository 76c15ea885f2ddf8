"""Best-subset regression, from Python and from the command line."""

import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import cmp_pyomo as cmp
from cmp_pyomo.instances.regressions import regression


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(40, 5)).round(3), columns=list("abcde"))
    frame["soil"] = rng.choice(["sand", "clay", "loam"], 40)
    effect = frame["soil"].map({"clay": 0, "loam": 2, "sand": -1.5})
    frame["y"] = (7 + 3 * frame["a"] - frame["c"] + effect + rng.normal(0, 0.2, 40)).round(3)
    return frame


def rss(frame, columns):
    A = np.column_stack([np.ones(len(frame)), frame[list(columns)].to_numpy(dtype=float)])
    return float(np.sum((A @ np.linalg.lstsq(A, frame["y"])[0] - frame["y"]) ** 2))


def test_the_default_frontier_matches_enumeration(frame, cli, tmp_path):
    frame.loc[[3, 4], "b"], frame.loc[5, "soil"] = np.nan, None
    frame.set_axis([f"plot {k}" for k in range(40)]).to_csv(tmp_path / "t.csv")
    done = cli(
        "regress",
        tmp_path / "t.csv",
        "--response",
        "y",
        "--json",
        "-",
        "--report",
        tmp_path / "r.html",
    )
    assert done.code == 0 and "Left out 3 of 40 rows" in done.err
    wide = pd.get_dummies(frame.dropna(), prefix_sep="=", drop_first=True)
    names = wide.columns.drop("y")
    points = done.json["frontier"]
    assert [point["count"] for point in points] == list(range(8))
    for k, point in enumerate(points):
        best = min(rss(wide, chosen) for chosen in itertools.combinations(names, k))
        assert point["base_objective"] == pytest.approx(best)
        assert list(point["x"]) == ["intercept", *names]
    assert points[0]["x"]["intercept"] == pytest.approx(wide["y"].mean())
    assert "BIC is least with 4 predictors" in (tmp_path / "r.html").read_text("utf-8")


@pytest.mark.parametrize(("factor", "shift"), [(1e9, 0), (1e-9, 0), (1, 1.7e9), (1e8, 1e13)])
def test_units_and_origins_do_not_matter(frame, factor, shift):
    plain = regression(frame, "y", at_most=4).solve()
    problem = regression(frame.assign(a=frame["a"] * factor + shift), "y", at_most=4)
    result = problem.solve()
    assert result.base_objective == pytest.approx(plain.base_objective, rel=1e-5)
    assert result.extra["fit"]["rss"] == pytest.approx(plain.base_objective, rel=1e-5)
    assert result.x["a"] * factor == pytest.approx(plain.x["a"], rel=1e-5)
    assert problem.evaluate(result).objective == pytest.approx(result.objective, rel=1e-5)


@pytest.mark.parametrize(("factor", "shift"), [(1e-7, 0), (1e7, 0), (1, 1e9)])
def test_nor_do_those_of_the_response(frame, factor, shift):
    plain = regression(frame, "y", at_most=4).solve()
    problem = regression(frame.assign(y=frame["y"] * factor + shift), "y", at_most=4)
    result = problem.solve()
    assert result.base_objective / factor**2 == pytest.approx(plain.base_objective, rel=1e-5)
    assert (result.x["intercept"] - shift) / factor == pytest.approx(plain.x["intercept"], rel=1e-5)
    assert problem.evaluate(result).objective == pytest.approx(result.objective, rel=1e-5)


def test_a_further_row_is_in_the_users_units(frame):
    problem = regression(frame.assign(a=frame["a"] * 1e5), "y", at_most=2)
    problem.add_rows([0, 1e5, 0, 0, 0, 0, 0, 0], None, 2)
    assert problem.solve().x["a"] == pytest.approx(2e-5, rel=1e-5)


def test_levels_can_count_once_and_a_column_can_be_kept(frame):
    result = regression(frame, "Y", at_most=2, group_levels=True, keep="e").solve()
    assert list(result.x[result.x != 0].index) == ["intercept", "a", "e", "soil=loam", "soil=sand"]
    assert result.count == 2


def test_columns_that_explain_nothing_are_named(frame):
    more = frame.assign(one=1.0, who=[f"n{k}" for k in range(40)], gap=np.nan, twin=frame["a"])
    more["intercept"] = np.arange(40) % 3
    result = regression(more, "y", penalty=1, categorical=["intercept"]).solve()
    assert result.count == 4 and "intercept=2" in result.x
    for words in ("constant: one", "row labels: who", "empty: gap"):
        assert words in " ".join(result.warnings)


@pytest.mark.parametrize("slip", ["Sand", "sand.", "ｓａｎｄ"])
def test_two_spellings_of_a_level_get_a_warning(frame, slip):
    frame.loc[0, "soil"] = slip
    (warning,) = regression(frame, "y", at_most=0).solve().warnings
    assert repr(slip) in warning and "'sand'" in warning


def test_more_columns_than_rows_fit_exactly():
    frontier = regression(np.random.default_rng(0).normal(size=(5, 9)), "column9").frontier()
    assert frontier[-1].count == 4 and frontier[-1].base_objective < 1e-12


@pytest.mark.parametrize(
    ("change", "response", "words"),
    [
        (lambda f: f, "yy", "Did you mean 'y'"),
        (lambda f: f, "soil", "holds text"),
        (lambda f: f[["y"]], "y", "no predictor"),
        (lambda f: f.assign(y=np.nan), "y", "empty"),
        (lambda f: f.assign(b=[1.0, *[np.nan] * 39]), "y", "1 complete row.*b: 39"),
    ],
)
def test_bad_input_is_named(frame, change, response, words):
    with pytest.raises(cmp.InputError, match=words):
        regression(change(frame), response)


@pytest.mark.parametrize(
    ("name", "response", "count", "value"),
    [
        ("hitters", "Salary", 6, 26194904),
        ("hitters", "Salary", 10, 24500402),
        ("hitters", "Salary", 11, 24387345),
        ("diabetes64", "y", 15, 1137260),
        ("diabetes64", "y", 20, 1116395),
    ],
)
def test_public_tables_reach_their_known_values(data, name, response, count, value):
    result = regression(data / "regression" / f"{name}.csv", response, at_most=count).solve(
        "search"
    )
    assert result.base_objective <= value + 0.5 and result.count == count


@pytest.mark.parametrize("zeros", [False, True])
def test_a_wide_table_needs_no_square_matrix(zeros):
    """Two equal rows with different responses keep even the fit on all columns from being exact."""
    rng, n = np.random.default_rng(0), 3000
    values = rng.normal(size=(60, n)) * (rng.random((60, n)) < (0.7 if zeros else 1))
    values[1] = values[0]
    frame = pd.DataFrame(values).add_prefix("x")
    frame["y"] = values[:, [5, 900, 2500]].sum(axis=1) + rng.normal(0, 0.05, 60)
    regression(frame.iloc[:, -3:], "y", at_most=1).solve()  # Loads the modules.
    tracemalloc.start()
    try:
        result = regression(frame, "y", at_most=3).solve()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.x[result.x != 0].index.tolist() == ["intercept", "x5", "x900", "x2500"]
    assert result.base_objective == pytest.approx(rss(frame, ["x5", "x900", "x2500"]))
    assert result.stop_reason == "converged"
    assert peak < 8 * n * n / 2


def test_cross_validation_matches_enumeration(frame, cli, tmp_path):
    """With a fold for each row, the folds do not depend on the seed."""
    frame = frame[["a", "b", "c", "d", "y"]].iloc[:9]
    A, y = np.column_stack([np.ones(9), frame[list("abcd")]]), frame["y"].to_numpy()
    errors = np.zeros((9, 5))
    for row, k in itertools.product(range(9), range(5)):
        rest = frame.drop(index=row)
        best = min(itertools.combinations("abcd", k), key=lambda columns: rss(rest, columns))
        own = A[:, [0, *(1 + "abcd".index(name) for name in best)]]
        errors[row, k] = (own[row] @ np.linalg.lstsq(own[rest.index], rest["y"])[0] - y[row]) ** 2
    frame.to_csv(tmp_path / "t.csv", index=False)
    done = cli("regress", tmp_path / "t.csv", "--response", "y", "--cv", "9", "--json", "-")
    table = pd.DataFrame(done.json["cv"])
    assert table["error"].tolist() == pytest.approx(errors.mean(axis=0))
    assert table["standard_error"].tolist() == pytest.approx(errors.std(axis=0, ddof=1) / 3)
    assert done.json["count"] == done.json["cv_size"] == errors.mean(axis=0).argmin()
    assert cmp.Result.from_dict(done.json).charts["cv"].marks[0].x == done.json["count"]


def test_cross_validation_keeps_to_at_most_and_leaves_the_problem_as_it_was(frame):
    problem = regression(frame, "y", cv=3, at_most=2)
    assert problem.solve().extra["cv"]["size"].tolist() == [0, 1, 2]
    assert problem.families[0].at_most == 2
    assert problem.frontier().table["CV error"].is_monotonic_decreasing
    for keywords in ({"cv": 1}, {"cv": 41}, {"cv": 3, "penalty": 1}):
        with pytest.raises(cmp.CmpError, match="cv"):
            regression(frame, "y", **keywords)
