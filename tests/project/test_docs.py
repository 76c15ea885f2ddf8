"""Every code block of the manual runs and prints what its page shows, and the links hold.

A page's blocks run in order, in one namespace, in a folder that holds only instances/data/.
A `text` block straight after one is its output, in which `...` stands for anything.
"""

import configparser
import importlib.util
import re
import shlex
import shutil
from pathlib import Path

import pytest

from tests.interface import record
from tests.support import ROOT, library

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(
    r"^(<!-- not run: [^\n]+ -->\n+)?```(python|sh)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?",
    re.DOTALL | re.MULTILINE,
)


def matches(shown, printed):
    pattern = ".*".join(re.escape("".join(part.split())) for part in shown.split("..."))
    return re.fullmatch(pattern, "".join(printed.split())) is not None


def check_without_running(words):
    """A line that installs, tests or measures must at least name something that exists."""
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    match words:
        case ["make", target, *_]:
            assert f"\n{target}:" in (ROOT / "Makefile").read_text("utf-8")
        case ["python", "-m", module, *_]:
            assert importlib.util.find_spec(module)
        case ["python", script, *_]:
            assert (ROOT / script).is_file()
        case ["pip", "install", wanted]:
            assert set(re.findall(r"\[(\w+)\]", wanted)) <= set(setup["options.extras_require"])
        case _:
            assert words[0] in ("apt", "conda"), f"The tests do not know how to run {words}"


def run_shell(code, cli):
    printed = ""
    for line in code.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] == ["cmp-pyomo"]:
            run = cli(*words[1:])
            assert run.code == (1 if line.endswith("# exits with 1") else 0), f"{line}\n{run.err}"
            printed += run.out
        elif words:
            check_without_running(words)
    return printed


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
def test_the_code_runs_and_prints_what_the_page_shows(page, tmp_path, monkeypatch, capsys, cli):
    shutil.copytree(ROOT / "instances" / "data", tmp_path / "instances" / "data")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for excuse, language, code, shown in BLOCK.findall(page.read_text("utf-8")):
        if excuse:
            continue
        if language == "sh":
            printed = run_shell(code, cli)
        else:
            for name in re.findall(r"^import (gurobipy|pulp|pypsa)\b", code, re.MULTILINE):
                library(name)
            exec(compile(code, str(page), "exec"), names)
            printed = capsys.readouterr().out
        assert not shown or matches(shown, printed), f"{code}\nprints\n\n{printed}"


def test_a_wrong_output_and_a_wrong_command_are_noticed(cli):
    assert matches("a  1\n...\nc", "a 1\nb 2\nc") and not matches("a 1\n...\nc", "a 2\nb 2\nc")
    for line in ("cmp-pyomo solvers --no-such-flag", "make nothing", "pip install '.[nothing]'"):
        with pytest.raises(AssertionError):
            run_shell(line, cli)


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    return re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", re.sub(r"`[^`]*`", "", prose(page)))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in links(page):
        target = page.parent / path if path else page
        assert target.exists() and (not anchor or anchor in anchors(target)), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    listed = {Path(path).name for path, _ in links(ROOT / "README.md")}
    assert {page.name for page in PAGES} - listed == {"README.md"}


def undocumented(pinned, pages):
    """The entries of the interface's record that the page for their kind does not name."""
    homes = dict.fromkeys(("module", "class", "call"), "api.md") | {
        "flags": "commands.md",
        "arguments": "commands.md",
        "json": "commands.md",
        "method": "formulations.md",
        "formulation": "formulations.md",
        "AbstractModel": "formulations.md",
    }
    missing = []
    for subject, entries in pinned.items():
        kind, _, name = subject.partition(" ")
        if kind not in homes or ".presentation" in name:
            continue
        text = pages[homes[kind]]
        *owner, own = name.split(".")
        if kind == "class" or (kind == "call" and owner[-1][0].isupper()):
            text = section(text, f"### {own if kind == 'class' else owner[-1]}")
        if kind == "call":
            text = " ".join(re.findall(rf"`{own}\(.*\)`", text))
        elif kind in ("flags", "arguments") and name != "cmp-pyomo":
            text = section(text, f"## {name}") + section(text, "## Shared flags")
        words = set(re.findall(r"[\w-]+", text))
        for entry in entries:
            if not entry.startswith(("*", "extends ")):
                word = entry.partition("=")[0].split()[kind == "AbstractModel"]
                missing += [f"{subject}: {word}"] * (word not in words)
        missing += [subject] * (not text)
    return missing


def section(text, heading):
    return text.partition(f"\n{heading}\n")[2].partition("\n#")[0]


def test_the_reference_names_all_of_the_interface():
    pages = {page.name: page.read_text("utf-8") for page in PAGES}
    assert undocumented(record.read(), pages) == [], "`make interface` writes two of the pages"
    planted = {"call cmp.Problem.solve": ["explain=False"], "flags solve": ["--floor text"]}
    assert undocumented(planted, pages) == [
        "call cmp.Problem.solve: explain",
        "flags solve: --floor",
    ]
