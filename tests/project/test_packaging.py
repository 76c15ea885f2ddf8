"""setup.cfg lists the packages by hand, and a checkout would hide one that is left out."""

import shutil
import subprocess
import sys
import zipfile

import cmp_pyomo
from tests.support import ROOT

FOLDERS = {
    "cmp_pyomo": "",
    "models": "cmp_pyomo/",
    "solvers": "cmp_pyomo/",
    "instances": "cmp_pyomo/",
}


def test_the_wheel_holds_every_source_file_and_nothing_else(tmp_path):
    copy = tmp_path / "copy"
    for folder in FOLDERS:
        shutil.copytree(
            ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__", ".*")
        )
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    expected = {
        prefix + path.relative_to(copy).as_posix()
        for folder, prefix in FOLDERS.items()
        for path in (copy / folder).rglob("*")
        if path.is_file()
    }
    command = [sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, copy]
    built = subprocess.run(command, capture_output=True, text=True, check=False)
    assert built.returncode == 0, built.stderr
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected


def test_the_citation_names_this_version():
    assert f"\nversion: {cmp_pyomo.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
