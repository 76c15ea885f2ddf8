"""Files that an earlier version wrote load whole, and serve as a start."""

import json

import numpy as np
import pytest
import scipy.sparse as sp

import cmp_pyomo as cmp
from tests.interface.runs import RUNS, STORED, arguments


def stored(pattern):
    paths = sorted(STORED.glob(f"*/{pattern}"))
    assert paths
    return pytest.mark.parametrize("path", paths, ids=lambda p: f"{p.parent.name}/{p.name}")


def results_in(path):
    document = json.loads(path.read_text("utf-8"))
    return document.get("frontier", [document])


def lost(old, new, where=""):
    """Where `new` does not have what `old` had. It may have more."""
    if isinstance(old, dict) and isinstance(new, dict):
        kept = old.keys() - {"schema_version"}
        return [p for key in kept for p in lost(old[key], new.get(key, ...), f"{where}.{key}")]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return [p for k, entry in enumerate(old) for p in lost(entry, new[k], f"{where}[{k}]")]
    return [] if old == new else [where]


def test_a_loss_is_noticed():
    assert lost({"a": [{"b": 1, "c": None}]}, {"a": [{"b": 1}], "d": 2}) == [".a[0].c"]


@stored("*.json")
def test_a_result_loads_whole_and_can_be_shown(path):
    answer = cmp.read_result(path)
    assert str(answer) and "</html>" in answer.report()
    results = answer if isinstance(answer, cmp.Frontier) else [answer]
    for document, result in zip(results_in(path), results, strict=True):
        assert lost(document, result.to_dict()) == []
        assert (result.status, result.count) == (document["status"], document["count"])


@stored("*.json")
def test_a_result_serves_as_a_start(path, cli):
    old = results_in(path)[0]
    run = cli(*arguments(RUNS[path.stem]), "--start", path, "--json", "-")
    if old["x"] is None:
        assert run.code == 2 and "no point" in run.err
        return
    new = run.json.get("frontier", [run.json])[0]
    assert list(new["x"]) == list(old["x"])
    assert new["objective"] == pytest.approx(old["objective"], rel=1e-4)


@stored("imrt.json")
def test_a_plan_recounts_to_its_stored_figures(path):
    old = cmp.read_result(path)
    problem = cmp.instances.imrt(
        STORED / "0.1.0" / "case.npz", {"PTV": 70}, spare={"SpinalCord": 45}, goal="Body:Dmax<=90"
    )
    new = problem.evaluate(old)
    assert (new.count, new.objective) == (old.count, pytest.approx(old.objective))


@stored("*.npz")
def test_a_dose_case_loads_whole(path):
    case, old = cmp.instances.read_case(path), dict(np.load(path))
    parts = tuple(old.pop(name) for name in ("data", "indices", "indptr"))
    assert (case.matrix != sp.csr_array(parts, shape=old.pop("shape"))).nnz == 0
    for name, values in old.items():
        structure = name.removeprefix("structure_")
        found = getattr(case, name) if structure == name else case.structures[structure]
        np.testing.assert_array_equal(found, values)
