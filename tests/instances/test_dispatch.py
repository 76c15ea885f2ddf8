"""MATPOWER cases and the DC dispatch."""

import csv
import gzip
import pickle
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linprog

import cmp_pyomo as cmp
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.instances import dispatch, example
from cmp_pyomo.instances.grid.matpower.case import read_tables

GRID = example("grid.m")
# Equal reactances: of what bus 1 sends to bus 7, two thirds take the direct line.
TRIANGLE = """function mpc = triangle
mpc.baseMVA = 100;
mpc.bus = [
  1 3   0 0 0;
  4 1   0 0 0;
  7 2 150 0 0;
];
mpc.gen = [
  1 0 0 0 0 1 100 1 200 0;
  7 0 0 0 0 1 100 1 200 0;
];
mpc.branch = [
  1 7 0 0.1 0 60 0 80 0 0 1 0 0;
  1 4 0 0.1 0 0 0 0 0 0 1 0 0;
  4 7 0 0.1 0 0 0 0 0 0 1 0 0;
];
mpc.gencost = [
  2 0 0 2 10 0;
  2 0 0 2 50 0;
];
"""
DIRECT = "1 7 0 0.1 0 60 0 80 0 0 1 0 0"


@pytest.fixture
def triangle(tmp_path):
    def write(old="", new=""):
        assert old in TRIANGLE
        (tmp_path / "case.m").write_text(TRIANGLE.replace(old, new, 1))
        return tmp_path / "case.m"

    return write


def cost_with(cheap):
    return 10 * cheap + 50 * (150 - cheap)


@pytest.mark.parametrize(
    ("options", "cheap"),
    [
        ({}, 90),
        ({"at_most": 1}, 120),
        ({"at_most": 1, "emergency": 1.1}, 99),
        ({"at_most": 1, "emergency": np.inf}, 150),
        ({"penalty": 1300}, 90),
        ({"outages": True}, 60),
        ({"outage": "1-7"}, 90),
        ({"outages": True, "at_most": 1}, 60),
        ({"outages": True, "at_most": 2}, 80),
    ],
)
def test_ratings_and_caps(options, cheap, triangle):
    assert dispatch(triangle(), **options).solve().objective == pytest.approx(cost_with(cheap))


@pytest.mark.parametrize(
    ("line", "model", "cheap"),
    [
        ("1 7 0 0.1 0 60 0 80 2 0 1 0 0", "matpower", 120),  # The tap doubles the reactance.
        ("1 7 0 0.1 0 60 0 80 2 0 1 0 0", "powermodels", 90),
        ("1 7 0.1 0.1 0 60 0 80 0 0 1 0 0", "matpower", 90),
        ("1 7 0.1 0.1 0 60 0 80 0 0 1 0 0", "powermodels", 120),
        ("1 7 0 0.1 0 60 0 80 0 1 1 0 0", "matpower", 90 + 500 * np.radians(1)),
        ("1 7 0 0.1 0 60 0 80 0 0 1 -2 2", "matpower", 1500 * np.radians(2)),
        ("7 1 0 0.1 0 60 0 80 0 0 1 -2 30", "matpower", 1500 * np.radians(2)),
        ("1 7 0.1 0 0 60 0 80 0 0 1 -2 2", "powermodels", 500 * np.radians(2)),
        ("1 7 0 0.1 0 60 0 80 0 0 0 0 0", "matpower", 150),
        ("1 7 0 0.1 0 0 0 0 0 0 1 -360 360", "matpower", 150),
    ],
)
def test_the_two_dc_models(line, model, cheap, triangle):
    result = dispatch(triangle(DIRECT, line), dc_model=model).solve()
    assert result.objective == pytest.approx(cost_with(cheap))


@pytest.mark.parametrize(
    ("old", "new", "cost"),
    [
        ("2 0 0 2 10 0", "2 0 0 3 0.25 10 7", 0.25 * 80**2 + 7 + cost_with(80)),
        ("2 0 0 2 10 0", "1 0 0 3 0 0 40 400 200 10000", cost_with(40)),
        ("2 0 0 2 50 0;", "2 0 0 2 50 0; 2 0 0 2 9 9; 2 0 0 2 9 9", cost_with(90)),
        ("1 100 1 200 0", "1 100 0 200 0", cost_with(0)),
        ("150 0 0", "150 0 10", cost_with(90) + 500),
        ("4 1   0", "4 4  99", cost_with(60)),
        (
            "mpc.gencost",
            "mpc.dcline = [1 7 1 0 0 0 0 1 1 0 20 0 0 0 0 1 0.1];\nmpc.gencost",
            1100 + 50 * 43,
        ),
    ],
)
def test_costs_statuses_shunts_and_dc_lines(old, new, cost, triangle):
    assert dispatch(triangle(old, new)).solve().objective == pytest.approx(cost, rel=1e-6)


def test_an_overload_is_shown_by_its_buses_with_what_it_saves(cli, triangle, tmp_path):
    page = tmp_path / "page.html"
    done = cli("dispatch", triangle(), "--at-most", 1, "--json", "-", "--report", page)
    assert done.json["overloads"] == [
        pytest.approx(
            {"line": "1-7", "from_bus": 1, "to_bus": 7, "outage": None, "flow": 80, "rating": 60}
            | {"loading": 4 / 3, "saves": 1200, "needed": False}
        )
    ]
    assert "Overloaded lines" in page.read_text()
    assert "133.33" in cli("dispatch", triangle(), "--at-most", 1).out


def test_a_needed_overload_and_its_conflict(cli, triangle):
    done = cli("dispatch", triangle(), "--load-scale", 2, "--explain", "--json", "-").json
    assert [(own["needed"], own["saves"]) for own in done["overloads"]] == [(True, None)]
    assert {"line[1-7]", "gen[2]"} <= {line["name"] for line in done["explanation"][0]["members"]}


@pytest.mark.parametrize(("scale", "words"), [(3, "450.0 MW"), (2.5, "emergency rating")])
def test_no_dispatch_says_why(scale, words, cli, triangle):
    done = cli("dispatch", triangle(), "--load-scale", scale)
    assert done.code == 1 and words in done.out


def shift_factors(case, lost=None):
    """Dense, and from scratch: the flow on each line for a MW at each bus."""
    branch, count = case["branch"], len(case["bus"])
    ends = np.eye(count)[branch[:, 0].astype(int) - 1] - np.eye(count)[branch[:, 1].astype(int) - 1]
    flows = ends * ((np.arange(len(branch)) != lost) / branch[:, 3])[:, None]
    return flows @ np.linalg.pinv(ends.T @ flows)


def matrices():
    return {name: table.values for name, table in read_tables(GRID, []).items()}


def test_the_frontier_is_that_of_enumeration():
    case = matrices()
    factors, load = shift_factors(case), case["bus"][:, 2]
    by_unit, base = factors[:, case["gen"][:, 0].astype(int) - 1], -factors @ load

    def least(lines):
        limit = np.where(np.isin(np.arange(9), lines), case["branch"][:, 7], case["branch"][:, 5])
        rows = np.vstack([by_unit, -by_unit]), np.concatenate([limit - base, limit + base])
        bounds = case["gen"][:, [9, 8]]
        return linprog(case["gencost"][:, 4], *rows, np.ones((1, 4)), [load.sum()], bounds).fun

    expected = [min(map(least, combinations(range(9), k))) for k in range(4)]
    frontier = dispatch(case).frontier(counts=range(4))
    assert [point.base_objective for point in frontier] == pytest.approx(expected)
    assert "What each step saves" in frontier.summary()


def test_flows_after_an_outage_are_those_of_a_new_power_flow():
    case = matrices()
    result = dispatch(GRID, outages=True, emergency=np.inf, at_most="100%").solve()
    injection = -case["bus"][:, 2]
    injection[case["gen"][:, 0].astype(int) - 1] += result.x.to_numpy()[:4]
    names, expected = [f"{a:g}-{b:g}" for a, b in case["branch"][:, :2]], {}
    for lost in (None, *range(9)):
        flows = shift_factors(case, lost) @ injection
        for k in np.flatnonzero(np.abs(flows) > case["branch"][:, 5] + 1e-3):
            expected[names[k], None if lost is None else names[lost]] = flows[k]
    found = {(own["line"], own["outage"]): own["flow"] for own in result.extra["overloads"]}
    assert found == pytest.approx(expected) and result.count == len(expected) > 9
    assert result.families["size"][0] == 9 + 9 * 8


def test_an_outage_that_islands_is_left_out(triangle):
    path = triangle("4 7 0 0.1", "1 7 0 0.1")
    assert dispatch(path, outages=True).select("line*").names == [
        "line[1-7]",
        "line[1-7].without[1-7#2]",
    ]
    with pytest.raises(InputError, match="split the grid"):
        dispatch(path, outage="1-4")


def test_a_line_can_be_hardened(triangle):
    problem = dispatch(triangle(), outages=True, at_most=9)
    problem.harden(problem.rows["line[1-7].without[1-4]"])
    assert problem.solve().objective == pytest.approx(cost_with(60))


def test_a_dispatch_takes_further_rows_and_its_result_travels():
    problem = dispatch(GRID, at_most=2)
    problem.add_rows(np.eye(len(problem.variables))[0], None, 100, names="emissions")
    result = problem.solve()
    assert result.x["gen[1]"] == pytest.approx(100)
    assert (
        cmp.read_result(result.to_json()).summary() == pickle.loads(pickle.dumps(result)).summary()
    )


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: gzip.compress(text.encode()),
        lambda text: ("% Réseau ] ';\n" + text).encode("cp1252"),
        lambda text: text.replace("mpc", "grid").encode(),
        lambda text: text.replace("mpc.", "").replace("mpc =", "[baseMVA, bus] =").encode(),
        lambda text: text.replace(";\n  ", "\n  ").replace("0.1 0 ", "1d-1, 0, ").encode(),
        lambda text: text.replace("60 0 80", "60 ... rate A\n 0 80").replace("200", "Inf").encode(),
        lambda text: (
            text + "%{\nmpc.baseMVA = x;\n%}\nmpc.name = {'a;%'; 'it''s ]'};\nend"
        ).encode(),
    ],
)
def test_a_case_reads_the_same_however_it_is_written(save, tmp_path):
    (tmp_path / "case.m").write_bytes(save(TRIANGLE))
    assert dispatch(tmp_path / "case.m").solve().objective == pytest.approx(cost_with(90))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mpc.gen =", "system('touch ran');\nmpc.gen =", "Line 8 .* never run"),
        ("mpc.gen =", "mpc = scale_load(2, mpc);\nmpc.gen =", "Line 8 .* never run"),
        ("= 100", "= 50x", "Line 2 .* '50x'"),
        ("= 100", "= 0", "Line 2 .* positive"),
        ("150 0 0", "150 0", "Line 6 .* 4 numbers"),
        ("150 0 0", "NaN 0 0", "Line 6 .* PD is nan"),
        ("4 1   0", "1 1   0", "Line 5 .* twice"),
        ("1 4 0 0.1", "1 5 0 0.1", "Line 14 .* no bus 5"),
        ("1 4 0 0.1", "1 4 0 0", "Line 14 .* reactance"),
        ("200 0", "200 300", "Line 9 .* PMIN"),
        ("2 0 0 2 10 0", "2 0 0 4 1 0 10 0", "Line 18 .* degree"),
        ("2 0 0 2 10 0", "2 0 0 3 10 0", "Line 18 .* NCOST"),
        ("2 0 0 2 10 0", "1 0 0 3 0 0 40 4000 200 5000", "Line 18 .* not convex"),
        ("50 0;\n];", "50", "Line 17 .* truncated"),
        ("mpc.gencost", "mpc.other", "no mpc.gencost"),
    ],
)
def test_a_fault_is_given_with_its_line(old, new, message, triangle):
    with pytest.raises(InputError, match=message):
        dispatch(triangle(old, new))


@pytest.mark.parametrize(
    "options", [{"emergency": 0.9}, {"load_scale": -1}, {"dc_model": "ac"}, {"outage": "1-9"}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(InputError):
        dispatch(GRID, **options)


def test_the_published_costs_and_the_proved_budgets(data, cli):
    with (data / "reference.csv").open() as table:
        checks = [line for line in csv.reader(table) if line[0].startswith("grid/")]
    assert len(checks) >= 24
    for path, command, field, value, standing in checks:
        name, *flags = command.split()
        found = cli(name, data / path, *flags, "--json", "-").json[field]
        if standing == "published":
            assert f"{found:.4e}" == value, path
        else:
            assert found == pytest.approx(float(value), abs=0.02), path
