"""A large table is read with its middle abridged, and gives just what the whole reader gives."""

import random

import pandas as pd
import pytest

from cmp_pyomo.core.errors import InputError
from cmp_pyomo.io.tables import abridging
from cmp_pyomo.io.tables.options import TableOptions
from cmp_pyomo.io.tables.reader import find_tables, read_table

ROWS = 420
ROUNDS = 60
DAYS = pd.date_range("2001-01-20", periods=ROWS)
LABELS = [
    lambda k: f"{DAYS[k]:%Y-%m-%d}",
    lambda k: f"{DAYS[k]:%d.%m.%Y}",
    lambda k: f"{DAYS[k]:%Y%m%d}",
    lambda k: f'"row {k}"',
    lambda k: str(k + 1),
    lambda k: ["NA", "True", " b"][k % 3],
]
ODD_CELLS = ["", "NA", "-", "n/a", "-999", "inf", "x", "1,5", "1.5", "1.234", "5%", " 7 ", "1_0"]
ODD_CELLS += ['"3"', '"a', "1e400", "0x10", "True", "1 000", ".5", "5.", "-nan", "1d3", "٣"]
ODD_LINES = ["", "# remark", "Total{0}1{0}2{0}3", "day{0}a{0}b{0}c", "{0}{0}{0}", "1{0}2", "Part 2"]


def table(rng):
    separator, mark = rng.choice([",.", ";,", "\t.", ";."])
    label, digits = rng.choice(LABELS), rng.choice([0, 3, 17])
    rows = [["day", "a", "b", "c"][rng.random() < 0.1 :]] * (rng.random() < 0.9)
    for k in range(ROWS):
        numbers = (rng.gauss(0, 1), rng.uniform(10, 20), rng.randrange(999))
        rows.append(
            [label(k), *(f"{round(v, digits or None)}".replace(".", mark) for v in numbers)]
        )
    for _ in range(rng.choice([0, 1, 1, 2])):
        row = rows[rng.randrange(1, ROWS)]
        row[rng.randrange(4)] = rng.choice(ODD_CELLS)
    lines = [separator.join(row) for row in rows]
    for _ in range(rng.choice([0, 0, 1, 2])):
        place = rng.choice([0, len(lines), rng.randrange(ROWS)])
        lines.insert(place, rng.choice(ODD_LINES).format(separator))
    return "\n".join(lines) + rng.choice(["", "\n", "\n\n"])


def outcome(path, options):
    try:
        found = read_table(path, options)
    except InputError as error:
        return str(error)
    return found.frame.to_csv(), found.text_columns, found.notes, found.lines, found.percent


def test_abridging_changes_no_value_note_or_error(tmp_path, monkeypatch):
    rng, path, abridged = random.Random(0), tmp_path / "table.csv", 0
    for _ in range(ROUNDS):
        path.write_text(table(rng), encoding="utf-8")
        options = TableOptions(**rng.choice([{}, {}, {}, {"na": ["7"]}, {"decimal": ","}]))
        monkeypatch.setattr(abridging, "FEWEST_CELLS", 10**9)
        whole = outcome(path, options)
        monkeypatch.setattr(abridging, "FEWEST_CELLS", 0)
        assert outcome(path, options) == whole
        if not isinstance(whole, str):
            abridged += find_tables(path, options, [])[0].block.gap is not None
    assert abridged > ROUNDS / 3


def test_a_fault_in_the_middle_is_given_with_its_line(tmp_path):
    lines = ["a,b", *["0.5,0.25"] * 30_000]
    lines[12_344] = "0.5,inf"
    (tmp_path / "t.csv").write_text("\n".join(lines))
    with pytest.raises(InputError, match="line 12345, column `b`, holds 'inf'"):
        read_table(tmp_path / "t.csv")
