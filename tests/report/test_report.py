"""The page, the plots, the notebook view, and the files that a command writes."""

import base64
import csv
import pickle
import re
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.figure import Figure

import cmp_pyomo as cmp
from cmp_pyomo.io import files
from cmp_pyomo.report.charts import Chart, Curve, Mark
from cmp_pyomo.report.presentation import Presentation, Section
from cmp_pyomo.report.text import column_figures

AWKWARD = ["</td><script>alert(1)</script>", "=1+1", "_$a_b^$ {{7*7}}", "\x1b[2Jred", "日本"]
RETURNS = cmp.instances.example("returns.csv")


class Parsed(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(page)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data

    def all(self, tag):
        return [attrs for name, attrs in self.tags if name == tag]


def ladder(names=AWKWARD):
    """Maximise x in [0, 9] under x <= 1, ..., x <= 5: each row given up gains 1, the last 4."""
    problem = cmp.Problem.from_arrays(
        np.ones((5, 1)),
        None,
        [1, 2, 3, 4, 5],
        c=[1],
        bounds=(0, 9),
        sense="maximize",
        names={"rows": names, "variables": ["@x"]},
    )
    problem.soften(problem.rows, penalty=0.1, name="<b>caps</b>")
    return problem


@pytest.fixture(scope="module")
def result():
    curves = [Curve(name, pd.date_range("2024", periods=3), [1, np.nan, 3]) for name in AWKWARD]
    chart = Chart("own", AWKWARD[0], AWKWARD[2], "y", curves, [Mark(AWKWARD[2], y=2)])
    table = pd.DataFrame({AWKWARD[0]: AWKWARD, "n": [1.5, None, 3, 4, 5]})
    sections = [Section(AWKWARD[0], [AWKWARD[3], table, chart]), Section("Page", ["only"], False)]
    own = Presentation(AWKWARD[0], "", {AWKWARD[0]: 1.5}, sections, notice="Take care.")
    return replace(ladder().solve(), presentation=own, warnings=[AWKWARD[0]])


def test_the_page_is_self_contained_and_names_stay_text(result):
    page = Parsed(result.report())
    assert "5 of 5 soft conditions are violated, with objective 8.5." in page.text
    assert all(name in page.text for name in AWKWARD if "\x1b" not in name)
    assert len(page.all("script")) == 1 and not page.all("b") and "\x1b" not in page.text
    links = [attrs[key] for _, attrs in page.tags for key in ("src", "href") if key in attrs]
    assert len(links) == 5 and all(link.startswith("data:image/svg+xml") for link in links)
    drawing = ElementTree.fromstring(base64.b64decode(links[0].partition(",")[2]))
    assert {*AWKWARD[:3], "日本"} <= set(drawing.itertext())


def test_the_summary_has_the_applications_sections(result):
    text = str(result)
    assert "\x1b" not in text and r"\x1b[2Jred" in text and "=1+1" in text
    assert "only" not in text and text.endswith("Take care.")


def test_a_result_reports_the_same_after_json_and_pickle(result):
    back = cmp.read_result(pickle.loads(pickle.dumps(result)).to_json())
    assert back.report() == result.report()
    assert (str(back), back.extra) == (str(result), {})


def test_a_damaged_presentation_is_refused(result):
    with pytest.raises(cmp.InputError, match="damaged"):
        cmp.Result.from_dict({**result.to_dict(), "presentation": {"sections": 3}})


def test_notebook_views(result):
    cell = Parsed(result._repr_html_())
    assert AWKWARD[0] in cell.text and len(cell.all("table")) == 2
    assert not cell.all("script") and not cell.all("style")
    page = result.report()
    assert Parsed(page._repr_html_()).all("iframe")[0]["srcdoc"] == page


def test_plots_draw_on_given_axes(result):
    left, right = Figure().subplots(1, 2)
    assert result.plot("violations", left) is left
    assert [bar.get_width() for bar in left.patches] == [8, 7, 6, 5, 4]
    assert result.plot(ax=right).lines[0].get_ydata()[-1] == 5
    with pytest.raises(cmp.InputError, match="Did you mean 'own'"):
        result.plot("owl")


def test_the_frontier_plots_and_reports(tmp_path):
    frontier = ladder().frontier()
    drawn = frontier.plot(Figure().subplots()).lines[0].get_xydata()
    np.testing.assert_allclose(drawn, [[0, 1], [1, 2], [2, 3], [3, 4], [4, 5], [5, 9]])
    page = Parsed(frontier.report())
    assert "from 1 at a count of 0 to 9 at a count of 5" in page.text
    assert len(page.all("details")) == 6 and not page.all("b")
    assert len(Parsed(frontier._repr_html_()).all("tr")) == 7
    frontier.to_excel(tmp_path / "f.xlsx")
    sheets = pd.read_excel(tmp_path / "f.xlsx", sheet_name=None, engine="openpyxl")
    assert sheets["x"].iloc[0].tolist() == ["@x", 1, 2, 3, 4, 5, 9]


def test_a_plain_result_lists_its_variables():
    assert re.search(r"Nonzero: 1 of 1\.\s.*@x9\s", Parsed(ladder().solve().report()).text, re.S)


def test_a_long_table_is_cut_and_says_so():
    problem = cmp.Problem.from_arrays(np.ones((5003, 1)), 1, None)
    problem.soften(problem.rows)
    page = problem.evaluate([0]).report()
    assert len(re.findall(r"<td>row\[", page)) == 5000 and "and 3 more" in page


def test_columns_line_up_without_hiding_a_small_number():
    column = pd.Series([12.5, 0.25, 3e-9, np.nan, 0.0])
    assert column_figures(column, 6) == ["12.50", "0.25", "3e-09", "-", "0.00"]


def test_names_stay_text_in_spreadsheets(result, tmp_path):
    result.to_csv(tmp_path / "v.csv", "violations")
    with open(tmp_path / "v.csv", encoding="utf-8", newline="") as file:
        lines = list(csv.DictReader(file))
    assert (lines[1]["name"], float(lines[1]["excess"])) == ("'=1+1", 7)
    result.to_excel(tmp_path / "r.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "r.xlsx")["violations"]
    assert (sheet["A3"].value, sheet["A3"].data_type, sheet["I3"].value) == ("=1+1", "s", 7)


@pytest.mark.parametrize("flags", [["--penalty=2"], ["--frontier"]])
def test_one_command_writes_every_file(cli, tmp_path, flags):
    names = {"--report": "r.html", "--json": "r.json", "--csv": "r.csv", "--excel": "r.xlsx"}
    outputs = [f"{flag}={tmp_path / name}" for flag, name in names.items()]
    done = cli("portfolio", RETURNS, "--floor=1.1", "--time-limit=1", *flags, *outputs)
    assert done.code == 0 and {p.name for p in tmp_path.iterdir()} == set(names.values())
    assert "Weights" in Parsed((tmp_path / "r.html").read_text("utf-8")).text


@pytest.mark.parametrize("flag", ["--report", "--json", "--csv", "--excel"])
def test_a_bad_output_path_is_found_before_the_solve(cli, tmp_path, monkeypatch, flag):
    monkeypatch.setattr(cmp.Problem, "solve", lambda *_, **__: pytest.fail("it solved"))
    own = tmp_path / "returns.csv"
    own.write_bytes(RETURNS.read_bytes())
    for path, cause in ((tmp_path / "no" / "r", "Cannot"), (tmp_path, "folder"), (own, "twice")):
        done = cli("portfolio", own, "--floor=1.1", flag, path)
        assert done.code == 2 and cause in done.err
    assert own.read_bytes() == RETURNS.read_bytes()


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "r.html"
    path.write_text("old")
    with pytest.raises(ZeroDivisionError), files.replacing(path) as draft:  # noqa: PT012
        draft.write_text("half of the new")
        raise ZeroDivisionError
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]
