"""Reading .mps and .lp files as people save them."""

import gzip

import pytest

import cmp_pyomo as cmp
from cmp_pyomo.core.errors import InputError

MPS = """NAME conventions
OBJSENSE MAX
ROWS
 N gain
 E blend
COLUMNS
 x gain 1 blend 1
RHS
 rhs blend 5 gain -7
RANGES
 range blend -3
BOUNDS
 UP bound x 10
ENDATA
"""
SAVED = {
    "plain": str.encode,
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "bom": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf16": lambda text: text.encode("utf-16"),
    "unended": lambda text: text.rstrip().encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


def priced(path):
    problem = cmp.read(path)
    problem.soften(problem.rows, penalty=100)
    return problem


@pytest.mark.parametrize(
    "sense", ["OBJSENSE MAX", "OBJSENSE\n    MAX", "OBJSENSE MAXIMIZE", "objsense\nmaximise"]
)
@pytest.mark.parametrize("save", SAVED)
def test_mps_conventions(sense, save, tmp_path):
    path = tmp_path / "model.mps"
    path.write_bytes(SAVED[save](MPS.replace("OBJSENSE MAX", sense)))
    problem = priced(path)
    rows = problem.spec().rows
    assert (rows.lower.tolist(), rows.upper.tolist()) == ([2], [5])
    assert problem.solve().objective == pytest.approx(12)


@pytest.mark.parametrize("save", SAVED)
def test_an_lp_file_reads_the_same_however_it_is_saved(save, tmp_path):
    path = tmp_path / "model.lp"
    path.write_bytes(SAVED[save]("\\ café\nMax\n gain: x\nst\n room: 2 x <= 9\nEnd\n"))
    assert priced(path).spec().rows.upper.tolist() == [9]


def test_fixed_columns_may_hold_names_with_spaces(tmp_path):
    path = tmp_path / "model.mps"
    path.write_text(
        "NAME          SPACED\nROWS\n N  COST\n G  MY ROW\nCOLUMNS\n"
        "    MY COL    COST                1.   MY ROW              2.\n"
        "RHS\n    RHS       MY ROW              6.\nENDATA\n"
    )
    assert cmp.read(path).solve().x.to_dict() == {"MY COL": 3}


def test_a_file_that_is_cut_anywhere_is_refused(tmp_path):
    lp = cmp.instances.example("planning.lp").read_text()
    for name, text in (("model.mps", MPS), ("model.lp", lp)):
        for length in range(len(text.rstrip())):
            (tmp_path / name).write_text(text[:length])
            with pytest.raises(InputError, match=r"stops at line \d+.*truncated"):
                cmp.read(tmp_path / name)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("MAX", "MOST", "Line 2 .* has no sense"),
        (" E blend", " Q blend", "Line 5 .* is no row"),
        ("blend 1", "blend 1,5", "Line 7 .* lacks a number"),
        ("blend 1", "blend inf", "Line 7 .* infinite coefficient"),
        ("RHS\n", "ENDATA\nRHS\n", "Line 9 .* after ENDATA"),
        ("RANGES", "RANGE", "Line 10 .* known section"),
        (" UP", " UB", "Line 13 .* is no bound"),
    ],
)
def test_a_fault_is_given_with_its_line(old, new, message, tmp_path):
    (tmp_path / "model.mps").write_text(MPS.replace(old, new))
    with pytest.raises(InputError, match=message):
        cmp.read(tmp_path / "model.mps")


def test_a_constant_on_the_left_is_not_dropped(tmp_path):
    (tmp_path / "model.lp").write_text("min\n x\nst\n a: x + 3 >= 1\nend\n")
    assert priced(tmp_path / "model.lp").spec().rows.lower.tolist() == [-2]


def test_repeated_entries_give_one_warning(tmp_path):
    (tmp_path / "model.mps").write_text(MPS.replace("ENDATA", " UP bound x 3\n" * 30 + "ENDATA"))
    with pytest.warns(UserWarning, match="Line 14 .* In all, 30 ") as caught:
        cmp.read(tmp_path / "model.mps")
    assert len(caught) == 1


def test_greenbea_gives_one_warning(data):
    with pytest.warns(UserWarning, match="duplicate") as caught:
        cmp.read(data / "infeasible/netlib/greenbea.mps.gz")
    assert len(caught) == 1
