"""`solve` and `repair` on model files, and the real instances."""

import bz2
import csv
import gzip
import subprocess
import sys

import highspy
import numpy as np
import pytest
import scipy.sparse as sp

import cmp_pyomo as cmp
from tests.support import ROOT, SHARED

PLANNING = cmp.instances.example("planning.lp")


def references(prefix):
    if not SHARED.is_dir():
        return [(None, None)]
    with (SHARED / "reference.csv").open() as file:
        lines = [line for line in csv.DictReader(file) if line["file"].startswith(prefix)]
    return [(line["file"], float(line["value"])) for line in lines]


def rows_broken(path, x):
    """By highspy's own reading of the file, with the bounds checked."""
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    lp = highs.getLp()
    stored = lp.a_matrix_
    values = sp.csc_array((stored.value_, stored.index_, stored.start_), (lp.num_row_, len(x))) @ x

    def outside(v, low, high):
        low, high = np.array(low), np.array(high)
        return (low - v > 1e-6 * np.maximum(1, abs(low))) | (
            v - high > 1e-6 * np.maximum(1, abs(high))
        )

    assert not outside(x, lp.col_lower_, lp.col_upper_).any()
    return int(outside(values, lp.row_lower_, lp.row_upper_).sum())


def test_the_summary_names_the_row_and_its_excess(cli):
    # 300 hours less 130 for the chairs leave 170, which make 56⅔ of the 80 tables.
    done = cli("repair", PLANNING, "--soft", "order_tables")
    assert done.code == 0
    [line] = [line.split() for line in done.out.splitlines() if "order_tables" in line]
    assert line[-4:-1] == ["lower", "80", "23.333333"]


def test_json_on_standard_output_is_alone_there(cli):
    answer = cli("solve", PLANNING, "--penalty", 1e5, "--hard", "order_*", "--json", "-").json
    assert (answer["status"], answer["count"], answer["schema_version"]) == ("optimal", 1, 1)
    assert list(answer["x"]) == ["chairs_north", "chairs_south", "tables_north", "tables_south"]
    assert answer["violations"][0]["name"].startswith("hours")


def test_hard_wins_and_no_point_is_exit_code_1(cli):
    done = cli(
        "repair", PLANNING, "--soft", "*", "--hard", "hours*", "--hard", "order*", "--json", "-"
    )
    assert (done.code, done.json["status"], done.json["x"]) == (1, "infeasible", None)


def test_soft_bounds(cli, tmp_path):
    path = tmp_path / "m.lp"
    path.write_text("Minimize\n o: x\nSubject To\n a: x >= 5\n b: x >= 6\nBounds\n x <= 1\nEnd\n")
    assert cli("repair", path, "--json", "-").json["count"] == 2
    [line] = cli("repair", path, "--soft-bounds", "--json", "-").json["violations"]
    assert (line["name"], line["side"], line["excess"]) == ("x", "upper", 5)


def test_a_stored_result_is_a_start(cli, tmp_path):
    stored = tmp_path / "yesterday.json"
    cli("repair", PLANNING, "--soft", "hours_north", "--json", stored)
    answer = cli("repair", PLANNING, "--start", stored, "--json", "-").json
    assert [line["name"] for line in answer["violations"]] == ["hours_north"]


@pytest.mark.parametrize(("suffix", "pack"), [(".gz", gzip.compress), (".bz2", bz2.compress)])
def test_compressed_files(cli, tmp_path, suffix, pack):
    path, packed = tmp_path / f"m.lp{suffix}", pack(PLANNING.read_bytes())
    path.write_bytes(packed)
    assert cli("repair", path, "--json", "-").json["count"] == 1
    path.write_bytes(packed[:-20])
    done = cli("repair", path)
    assert done.code == 2 and "truncated" in done.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere.mps"], "no file nowhere.mps"),
        ([PLANNING, "--soft", "ordr*"], "matches no constraint"),
        ([PLANNING, "--penalty", "-1"], "at least 0"),
        ([PLANNING, "--penalty", "nan"], "finite"),
        ([PLANNING, "--at-most", "0.05"], "5%"),
        ([PLANNING, "--solver", "cplexx"], "Unknown solver"),
        ([PLANNING, "--option", "epsilon"], "NAME=VALUE"),
        ([PLANNING, "--option", "epsilon=1"], "option of the method auto"),
        ([PLANNING, "--json", "no/such/folder.json"], "Cannot write"),
        ([PLANNING, "--json", PLANNING], "overwritten"),
        ([PLANNING, "--start", PLANNING], "not valid JSON"),
    ],
)
def test_bad_input_is_exit_code_2(cli, arguments, message):
    done = cli("solve", *arguments)
    assert (done.code, done.out) == (2, "")
    assert message in done.err and "Traceback" not in done.err


@pytest.mark.parametrize(
    ("arguments", "absent"),
    [
        (["--help"], {"pyomo", "numpy", "pandas"}),
        (["repair", str(PLANNING)], {"pyomo", "matplotlib"}),
    ],
)
def test_what_is_not_needed_is_not_loaded(arguments, absent):
    command = [sys.executable, "-X", "importtime", "-m", "cmp_pyomo", *arguments]
    log = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stderr
    loaded = {line.split("|")[-1].strip() for line in log.splitlines()}
    assert "click" in loaded and not loaded & absent


@pytest.mark.parametrize(("name", "count"), references("infeasible/netlib"))
def test_netlib_is_repaired_at_its_proved_minimum(data, cli, name, count):
    answer = cli("repair", data / name, "--json", "-").json
    # cplex2 is infeasible only by less than the tolerance, so a point may break no row at all.
    assert answer["count"] in ({0, count} if "cplex2" in name else {count})
    assert answer["status"] == "optimal"
    assert rows_broken(data / name, np.array(list(answer["x"].values()))) == answer["count"]


@pytest.mark.parametrize("method", ["mip", "search"])
@pytest.mark.parametrize(("name", "optimum"), references("portfolio/m50"))
def test_the_small_portfolios_reach_their_optima(data, cli, name, optimum, method):
    costs = data / name.replace("m50", "costs")
    flags = "--asset-costs", costs, "--floor", 1.1, "--penalty", 2, "--method", method
    answer = cli("portfolio", data / name, *flags, "--json", "-").json
    assert answer["objective"] == pytest.approx(optimum, abs=1e-6)
    assert answer["status"] == {"mip": "optimal", "search": "local"}[method]
