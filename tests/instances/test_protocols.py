"""Protocol files, as text, CSV and xlsx."""

import openpyxl
import pytest

import cmp_pyomo as cmp
from cmp_pyomo.instances import DoseCase, imrt
from tests.instances.test_imrt import LADDER

BOTH = ["PTV:D95%>=47.5", "Organ:V10Gy<=30%"]


def read(path, case=LADDER):
    plan = imrt(case, "PTV=50", protocol=path).evaluate([1])
    return plan.extra["goals"]["goal"].tolist(), [w for w in plan.warnings if path.name in w]


@pytest.fixture
def text_file(tmp_path):
    def write(text):
        (path := tmp_path / "goals.csv").write_text(text, encoding="utf-8")
        return path

    return write


@pytest.fixture
def workbook(tmp_path):
    """A pair in a row is a value and its number format."""

    def write(**sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for i, row in enumerate(rows, 1):
                for j, own in enumerate(row, 1):
                    value, shown = own if isinstance(own, tuple) else (own, "General")
                    sheet.cell(i, j, value).number_format = shown
        book.save(path := tmp_path / "goals.xlsx")
        return path

    return write


@pytest.mark.parametrize(
    "content",
    [
        b"# Head and neck\nPTV:D95%>=47.5\n\nOrgan:V10Gy<=30%  # if possible\n",
        "Protocol 7\r\nStructure;Metric;Sign;Limit;Unit\r\nPTV;D95%;≥;47,5;Gy\r\n"
        "Organ;V10Gy;≤;30;%\r\n;;;;\r\n".encode("utf-16"),
        b'\xef\xbb\xbfstructure,goal\n"PTV","D95 >= 47.5 Gy"\nOrgan,V10 < 30%\n',
    ],
)
def test_protocols_as_people_save_them(tmp_path, content):
    (tmp_path / "goals").write_bytes(content)
    plan = imrt(LADDER, "PTV=50", protocol=tmp_path / "goals", goal="PTV:Dmax<=60").evaluate([1])
    expected = ["PTV:D95%>=47.5", "Organ:V10Gy<=30%", "PTV:Dmax<=60"]
    assert plan.extra["goals"]["goal"].tolist() == expected


@pytest.mark.parametrize("text", ["Organ Dmax 45\nPTV:Dmin>=3", "PTV:Dmin>=3\nOrgan low"])
def test_a_protocol_never_loses_a_goal_in_silence(tmp_path, text):
    (tmp_path / "goals").write_text(text)
    with pytest.raises(cmp.InputError, match=r"line [12]: The goal 'Organ"):
        imrt(LADDER, "PTV=50", protocol=tmp_path / "goals")


@pytest.mark.parametrize(
    "text",
    [
        "Unit,Limit,Sign,Metric,Structure\nGy,47.5,>=,D95%,PTV\n%,30,<=,V10Gy,Organ\n",
        'Organ name,Metric,Sign (<= or >=),Limit\nPTV,D95%,>=,"47,5"\nOrgan,V10Gy,<=,30\n',
        "| ROI | Goal |\n|---|---|\n| PTV | D95 ⩾ 4.75E+01 |\n| Ｏｒｇａｎ | V10 ≦ ３０％ |\n",
        "Neck protocol v2.1 of 2024\nPTV D95 >= 47.5\n-----\nOrgan V10 <= 30\n",
        "Structure\tGoal\nPTV\tD95>=47.5\nStructure\tGoal\nOrgan\tV10<=30%\n",
    ],
)
def test_other_layouts(text_file, text):
    assert read(text_file(text)) == (BOTH, [])


def test_further_columns_are_named_as_unread(text_file):
    path = text_file(
        "No,Structure,Metric,Sign,Limit,Priority,Einheit,Comment\n"
        '1,PTV,D95%,>=,47.5,2,Gy,"see\nbelow"\n2,Organ,Dmax,<=,4 500,1,cGy,\n'
    )
    goals, (note,) = read(path)
    assert goals == ["PTV:D95%>=47.5", "Organ:Dmax<=4500cGy"]
    assert "order of its lines" in note and "Comment, No, Priority" in note


@pytest.mark.parametrize(
    ("top", "expected"),
    [
        ("Structure;Metric;Sign;Limit (cGy)", ["Organ:Dmax<=45cGy", "Organ:V10Gy<=3%"]),
        ("All doses in cGy", ["Organ:Dmax<=45cGy", "Organ:V10Gy<=3%"]),
        ("Structure;Metric;Sign;Limit [Gy or cc]", ["Organ:Dmax<=45", "Organ:V10Gy<=3cc"]),
        ("Structure;Metric;Sign;Limit (% or Gy)", ["Organ:Dmax<=45", "Organ:V10Gy<=3%"]),
    ],
)
def test_a_unit_above_the_limits(text_file, top, expected):
    assert read(text_file(f"{top}\nOrgan;Dmax;<=;45\nOrgan;V10Gy;<=;3\n"))[0] == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Organ;Dmax;<=;4.500;cGy", "line 1.*4.500 is ambiguous"),
        ("Organ,Dmax,<=,47,5", "line 1.*may part two columns"),
        ("Structure,Metric,Sign,Limit\nOrgan,Dmax,<=,47,5", "line 2"),
        ("Structure,Metric,Sign,Limit,Comment\nOrgan,Dmax,<=,47,5", "line 2"),
    ],
)
def test_a_number_is_never_guessed(text_file, text, message):
    with pytest.raises(cmp.InputError, match=message):
        read(text_file(text))


def test_a_title_that_may_be_a_goal_is_named(text_file):
    goals, (note,) = read(text_file("Organ 45\nPTV:D95%>=47.5\n"))
    assert goals == BOTH[:1] and "skipped line 1" in note


def test_accents_are_matched_however_they_are_composed(text_file):
    case = DoseCase([[1.0], [1.0]], {"PTV": [0], "R\u00fcckenmark": [1]})
    assert read(text_file("Ru\u0308ckenmark:Dmax<=45"), case)[0] == ["Rückenmark:Dmax<=45"]


def test_a_workbook_beside_its_remarks(workbook):
    goals = [
        ["Neck"],
        [],
        [None, "Structure", "Metric", "Sign", "Limit", "Unit"],
        [None, "PTV", "D95%", "≥", 47.5, "Gy"],
        [None, "Organ", "V10Gy", "≤", 30, "%"],
    ]
    assert read(workbook(remarks=[["For age < 70"]], goals=goals)) == (BOTH, [])


def test_a_cell_counts_as_it_is_shown(workbook):
    rows = [
        ["Organ", "V10Gy", "<=", (0.3, "0%"), "%"],
        ["PTV", "Dmax", "<=", (1.07, "0.0%")],
        ["Organ", "V20Gy", "<=", (5, '0" %"'), "%"],
    ]
    assert read(workbook(goals=rows))[0] == [
        "Organ:V10Gy<=30%",
        "PTV:Dmax<=107%",
        "Organ:V20Gy<=5%",
    ]


def test_bad_workbooks(workbook, tmp_path):
    with pytest.raises(cmp.InputError, match="goals on the sheets a, b"):
        read(workbook(a=[[BOTH[0]]], b=[[BOTH[1]]]))
    with pytest.raises(cmp.InputError, match="line 2: The goal 'Organ <= 45'"):
        read(workbook(a=[["Neck"], ["Organ", "<=", 45]]))
    (old := tmp_path / "goals.xls").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(600))
    with pytest.raises(cmp.InputError, match="old or encrypted Excel"):
        read(old)
