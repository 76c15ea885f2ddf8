"""Programs written for an earlier version keep working."""

import subprocess
import sys

import pytest

import cmp_pyomo as cmp
from cmp_pyomo.cli.main import cli
from tests.interface import record, survey
from tests.support import ROOT


@pytest.fixture(scope="module")
def today():
    return survey.survey()


def test_nothing_in_the_record_is_broken(today):
    broken = record.breaks(record.read(), today)
    assert not broken, "\n".join(["This would break users. Keep the old form too:", *broken])


def test_the_record_has_all_that_is_public(today):
    new = record.additions(record.read(), today)
    assert not new, "\n".join(["Run `make interface` to record these, or make them private:", *new])


def test_a_changed_function_and_a_lost_flag_are_noticed(monkeypatch):
    monkeypatch.setattr(cmp.Problem, "export", lambda self, path, formulation="mpcc", **more: None)
    repair = cli.commands["repair"]
    monkeypatch.setattr(repair, "params", [p for p in repair.params if p.name != "explain"])
    changed = dict([*survey.python(), *survey.commands()])
    assert record.breaks(record.read(), record.read() | changed) == [
        "call cmp.Problem.export: `formulation` was 'mip', and is now 'mpcc'",
        "flags repair: `--explain` is gone",
    ]


@pytest.mark.parametrize(
    ("subject", "old", "new", "fault"),
    [
        ("class A", "x y", "x", "`y` is gone"),
        ("call f", "a b=1", "a c=1", "`b` is gone"),
        ("call f", "a b=1", "a b", "`b` was 1, and is now without a default"),
        ("call f", "a", "a * b", "the new `b` must be given"),
        ("call f", "a b=1", "a c=2 b=1", "the order was (a, b), and is now (a, c, b)"),
        ("call f", "a b=1", "a * b=1", "the order was (a, b), and is now (a)"),
        ("arguments c", "A", "A B", "the new `B` must be given"),
        ("columns t", "a b", "b a", "the order was (a, b), and is now (b, a)"),
        ("json r", "a=number", "a=text", "`a` was number, and is now text"),
        ("call f", "a b * c=1", "a b=0 d=2 * e=3 c=1 **keywords", None),
        ("call f", "a * b=1", "a b=1", None),
        ("json r", "a=number b", "c=text a b=list", None),
    ],
)
def test_what_counts_as_a_break(subject, old, new, fault):
    found = record.breaks({subject: old.split()}, {subject: new.split()})
    assert found == ([f"{subject}: {fault}"] if fault else [])


def test_an_update_adds_and_never_drops(tmp_path):
    path = tmp_path / "record.txt"
    record.update({"class A": ["x"], "call f": []}, path)
    grown = {"class A": ["x", "extends B"], "call f": [], "call g": ["a='one two'"]}
    assert record.update(grown, path) == ["call g", "class A: extends B"]
    with pytest.raises(SystemExit, match="call g: it is gone"):
        record.update({"class A": ["x", "extends B", "y"], "call f": []}, path)
    assert record.read(path) == grown


@pytest.mark.parametrize("command", [name for name, _ in survey.subcommands()])
def test_help_loads_nothing_heavy(command):
    line = [sys.executable, "-X", "importtime", "-m", "cmp_pyomo", *command.split(), "--help"]
    run = subprocess.run(line, cwd=ROOT, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in run.stderr.splitlines()}
    assert f"Usage: cmp-pyomo {command}" in run.stdout and "click" in loaded
    assert not loaded & {"pyomo", "numpy", "scipy", "pandas", "matplotlib"}
