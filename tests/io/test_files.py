"""Odd names of files and of rows, and places that cannot be written."""

import gzip
import os
import re
import subprocess
import sys
from pathlib import Path

import openpyxl
import pytest

import cmp_pyomo as cmp
from cmp_pyomo.instances import example

NOT_IN_XML = "".join(map(chr, [*range(9), 11, 12, *range(14, 32), 0xDFFF, 0xD800, 0xFFFE, 0xFFFF]))
WRITERS = ["to_json", "to_csv", "to_excel", "report"]


@pytest.fixture(scope="module")
def problem():
    names = {"rows": [f"a{NOT_IN_XML}", "b"], "variables": [f"x{NOT_IN_XML}"]}
    problem = cmp.Problem.from_arrays([[1], [1]], [2, None], [None, 1], c=[1], names=names)
    problem.soften(problem.rows, weights=[1, 9], max_excess=5, name=f"f{NOT_IN_XML}")
    return problem


@pytest.mark.parametrize("kind", ["solve", "repair", "frontier"])
def test_characters_that_xml_forbids_reach_no_sheet_or_page(kind, problem, tmp_path):
    answer = getattr(problem, kind)()
    for writer in WRITERS:
        getattr(answer, writer)(tmp_path / writer)
    with (tmp_path / "to_excel").open("rb") as file:
        cells = {cell for s in openpyxl.load_workbook(file) for row in s.values for cell in row}
    assert "x" + "\ufffd" * len(NOT_IN_XML) in cells or kind == "frontier"
    assert not re.search(f"[{NOT_IN_XML}]", (tmp_path / "report").read_text("utf-8"))


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("n" * 300, "shorter name"),
        ("/dev/full", "Make room"),
        ("no/folder", "folder that exists"),
        ("loop", "link"),
        ("a\0b", "null character"),
    ],
    ids=["long", "full", "folder", "loop", "null"],
)
def test_a_place_that_cannot_be_written(writer, name, message, problem, tmp_path):
    if name == "/dev/full" and not Path(name).exists():
        pytest.skip("This system has no /dev/full.")
    (tmp_path / "loop").symlink_to("loop")
    with pytest.raises(cmp.InputError, match=message):
        getattr(problem.solve(), writer)(tmp_path / name)
    assert os.listdir(tmp_path) == ["loop"]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="This system has no /dev/full.")
def test_a_full_standard_output_is_an_error_without_a_traceback():
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "cmp_pyomo", "--version"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert done.returncode == 2 and len(done.stderr.splitlines()) == 1
    assert "Make room" in done.stderr


@pytest.mark.parametrize(("name", "pack"), [("W.DAT", bytes), ("w.Dat.GZ", gzip.compress)])
def test_suffixes_in_any_case(name, pack, tmp_path):
    (tmp_path / "W.PY").write_bytes(example("workshop.py").read_bytes())
    (tmp_path / name).write_bytes(pack(example("workshop.dat").read_bytes()))
    clean = cmp.read(example("workshop.py"), example("workshop.dat"))
    found = cmp.read(tmp_path / "W.PY", tmp_path / name)
    assert found.spec().rows.upper.tolist() == clean.spec().rows.upper.tolist()
