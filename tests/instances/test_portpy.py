"""PortPy's clinical criteria as a protocol."""

import json

import numpy as np
import pytest

import cmp_pyomo as cmp
from cmp_pyomo.instances import DoseCase, imrt
from cmp_pyomo.instances.dose.regions import defined_rows
from tests.instances.test_imrt import LADDER

ROW = DoseCase(
    np.ones((8, 1)),
    {"PTV": [2, 3, 4], "LUNG_L": [0, 1, 2], "LUNG-R": [4, 5, 6, 7]},
    voxel_mm=np.arange(8)[:, None] * [3, 0, 0],
)


def criterion(kind, name, constraints, **parameters):
    parameters = {"structure_name": name, **parameters}
    return {"type": kind, "parameters": parameters, "constraints": constraints}


@pytest.fixture
def plan(tmp_path):
    def of(*criteria, case=LADDER, goal=None, encoding="utf-8", **head):
        path = tmp_path / "criteria.json"
        path.write_text(json.dumps({**head, "criteria": criteria}, indent=1), encoding)
        return imrt(case, "PTV=50", protocol=path, goal=goal)

    return of


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_limits_come_before_goals(plan, encoding):
    problem = plan(
        criterion("max_dose", "ORGAN", {"goal_dose_gy": 30, "limit_dose_gy": 45.5}),
        criterion("mean_dose", "Organ", {"goal_dose_perc": 50}),
        criterion("dose_volume_V", "Organ", {"limit_volume_cc": 0.5}, dose_gy=20),
        criterion("dose_volume_V", "PTV", {"goal_volume_perc": 1}, dose_gy="1.1*prescription_gy"),
        criterion(
            "dose_volume_D", "PTV", {"limit_dose_gy": 9, "constraint_type": "lower"}, volume_perc=95
        ),
        goal="PTV:Dmin>=1",
        encoding=encoding,
    )
    assert problem.evaluate([20]).extra["goals"]["goal"].tolist() == [
        *("Organ:Dmax<=45.5", "Organ:V20Gy<=0.5cc", "PTV:D95%>=9"),
        *("Organ:Dmax<=30", "Organ:Dmean<=25", "PTV:V55Gy<=1%"),
        "PTV:Dmin>=1",
    ]


def test_a_goal_gives_way_to_a_later_limit(plan):
    result = plan(
        criterion("max_dose", "Organ", {"goal_dose_gy": 16}),
        criterion("mean_dose", "PTV", {"limit_dose_gy": 40, "constraint_type": "lower"}),
    ).solve()
    assert result.extra["goals"]["met"].tolist() == [True, False]
    assert result.x.iloc[0] == pytest.approx(40, rel=1e-3)


def test_percentages_are_of_the_files_prescription(plan):
    old = criterion("max_dose", "Organ", {"limit_dose_perc": 110})
    old["name"] = old.pop("type")  # As PortPy's earlier files have it.
    result = plan(old, pres_per_fraction_gy=2, num_of_fractions=30).evaluate([1])
    assert result.extra["goals"]["asked"].tolist() == [66]
    assert any("prescription of 60 Gy" in words for words in result.warnings)


def test_absent_structures_are_skipped_aloud_and_defined_ones_made(plan):
    limit = {"limit_dose_gy": 60}
    problem = plan(
        criterion("max_dose", "HEART", limit),
        criterion("max_dose", "RING", limit, structure_def="(GTV + 5) - GTV"),
        criterion("mean_dose", "REST", limit, structure_def={"expression": "LUNG_L - PTV"}),
        case=ROW,
    )
    result = problem.evaluate([50])
    assert problem.case.rows("REST").tolist() == [0, 1] and "REST" not in ROW.structures
    assert result.extra["goals"]["goal"].tolist() == ["REST:Dmean<=60"]
    assert any("HEART, RING (which needs GTV)" in words for words in result.warnings)


@pytest.mark.parametrize(
    ("expression", "rows"),
    [
        ("(LUNG_L | LUNG-R) - PTV", [0, 1, 5, 6, 7]),
        ("lung-r&ptv", [4]),
        ("LUNG-R-PTV", [5, 6, 7]),
        ("LUNG-R - (PTV + 3)", [6, 7]),
        ("PTV + 2.9", [2, 3, 4]),
        ("PTV - 3", [3]),
    ],
)
def test_defined_structures(expression, rows):
    assert defined_rows(ROW, expression).tolist() == rows


@pytest.mark.parametrize("text", ["", "(PTV", "PTV)", "PTV -", "PTV + PTV", "PTV | LUNG_L - PTV"])
def test_a_definition_that_is_broken_or_ambiguous_is_refused(text):
    with pytest.raises(cmp.InputError, match="structure_def"):
        defined_rows(ROW, text)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (criterion("gEUD", "Organ", {"limit_dose_gy": 1}), "criterion 1: .*gEUD"),
        (criterion("max_dose", "Organ", {"limit_volume_perc": 1}), "limit_volume_perc"),
        (criterion("max_dose", "Organ", {"limit_dose_gy": None, "goal_dose_gy": 1}), "is None"),
        (criterion("max_dose", "Organ", {"limit_dose_gy": np.nan}), "is nan"),
        (criterion("max_dose", "Organ", {}), "no constraint"),
        (criterion("max_dose", "Organ", {"limit_dose_gy": "4,500"}), "Give a number"),
        (criterion("max_dose", "Organ", {"limit_dose_gy": -1}), "at least 0"),
        (criterion("dose_volume_V", "Organ", {"limit_volume_perc": 1}), "needs either dose_gy"),
        (criterion("max_dose", "Liver", {"limit_dose_gy": 1}), "No criterion .* Liver"),
        ("Organ:Dmax<=45", "no `parameters`"),
    ],
)
def test_bad_criteria_are_refused(plan, entry, message):
    with pytest.raises(cmp.InputError, match=message):
        plan(entry)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"criteria": [}', "line 1 column 15"),
        ('// Lung\n{"criteria": [{"parameters": {"structure_name": "A"}}]}', "not valid JSON"),
        ('{"objective_functions": []}', "no list `criteria`"),
        ('{"criteria": [{"constraints": {"limit_dose_gy": 1, "limit_dose_gy": 2}}]}', "twice"),
    ],
)
def test_other_json_is_refused(tmp_path, text, message):
    (path := tmp_path / "other.json").write_text(text)
    with pytest.raises(cmp.InputError, match=message):
        imrt(LADDER, "PTV=50", protocol=path)
