"""The table reader: each way of saving a table gives the clean table, or a message."""

import bz2
import gzip
import io
import random
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from cmp_pyomo.core.errors import InputError
from cmp_pyomo.io.tables import options as table_options
from cmp_pyomo.io.tables import reader
from cmp_pyomo.io.tables.options import TableOptions

NAMES = ["Nestlé", "B Corp", "C"]
DATES = pd.to_datetime(["2024-01-31", "2024-02-07", "2024-02-14", "2024-02-21"])
VALUES = [[0.011, -0.02, 0.5], [0.0, 0.125, -0.07], [-0.3, 0.04, 0.01], [0.02, 0.03, -0.001]]
HEAD = "date,Nestlé,B Corp,C\n"
BODY = "".join(
    f"{day:%Y-%m-%d},{','.join(map(str, row))}\n" for day, row in zip(DATES, VALUES, strict=True)
)
CLEAN = HEAD + BODY
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def run(content, **options):
        path = tmp_path / "table"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return reader.read_table(path, TableOptions(**options))

    return run


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def archive(**files):
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as zipped:
        for name, text in files.items():
            zipped.writestr(name, text)
    return saved.getvalue()


def each_line(text, change):
    return "".join(change(line) + "\n" for line in text.splitlines())


SHEET = [["date", *NAMES], *([day, *row] for day, row in zip(DATES, VALUES, strict=True))]
SAVED = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace("B Corp", '"B Corp"').replace(",", "   "),
    "markdown": each_line(HEAD + "---,---,---,---\n" + BODY, lambda s: f",{s},").replace(",", "|"),
    "decimal commas": GERMAN,
    "quoted decimal commas": each_line(GERMAN, lambda s: '"' + s.replace(";", '","') + '"'),
    "declared separator": "sep=;\n" + GERMAN,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")},
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "zip": archive(one=CLEAN),
    "titles": "Weekly returns, net of fees\n\nSource: us\n" + CLEAN,
    "padded titles": "Weekly returns,,,\n,,,\n" + CLEAN,
    "titles with values": "Exported,2024-03-01\nRows,4\n" + CLEAN,
    "comments": "# made by us\n" + HEAD + BODY.replace("\n", "\n# checked\n", 1),
    "numpy header": "# " + CLEAN,
    "units": HEAD + "-,net,net,net\n" + BODY,
    "yfinance": "Price,Close,Close,Close\n" + HEAD.replace("date", "Ticker") + "Date,,,\n" + BODY,
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "repeated header": HEAD + BODY.replace("\n", "\n" + HEAD, 1),
    "footer": CLEAN + "Average,0.1,0.2,0.3\n\nCopyright 2024\n",
    "margins": each_line(CLEAN, lambda line: f",{line},,"),
    "padding": CLEAN.replace(",", " ,  "),
    "no name above the dates": CLEAN.removeprefix("date"),
    "as R writes": CLEAN.removeprefix("date,"),
    "pandas index": f",{HEAD}" + "".join(f"{k},{s}\n" for k, s in enumerate(BODY.splitlines())),
    "dates last": each_line(CLEAN, lambda s: ",".join([*s.split(",")[1:], s.split(",")[0]])),
    "split dates": "year,month,day"
    + CLEAN[4:].replace("2024-0", "2024,").replace(",1-", ",1,").replace(",2-", ",2,"),
    "date and time": each_line(CLEAN, lambda s: s.replace(",", ",0:00,", 1)).replace(
        "0:00", "time", 1
    ),
    "typeset minus": CLEAN.replace(",-", ",−"),
    "xlsx": workbook(data=SHEET),
    "gzipped xlsx": gzip.compress(workbook(data=SHEET)),
    "xlsx with notes": workbook(about=[["Read me"]], data=[["Title"], [], *SHEET], empty=[]),
}


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_clean_table(read, way):
    frame = read(SAVED[way]).frame
    assert list(frame.columns) == NAMES
    assert list(frame.index) == list(DATES)
    assert frame.to_numpy().tolist() == VALUES


def test_only_what_is_set_aside_is_noted(read):
    assert read(CLEAN).notes == []
    assert "lines 1, 3" in read(SAVED["titles"]).notes[0]
    assert "line 6" in read(SAVED["footer"]).notes[0]
    assert "--encoding" in read(SAVED["cp1252"]).notes[0]


@pytest.mark.parametrize(
    "form",
    [
        *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d.%m.%y", "%m/%d/%y", "%Y/%m/%d", "%Y%m%d"),
        *("%d-%b-%y", "%d %B %Y", "%b %d, %Y", "%A, %B %d, %Y", "%Y年%m月%d日", "%Y.%m.%d"),
        *("%Y-%m-%d 00:00:00", "%Y-%m-%dT00:00:00Z", "%Y-%m-%d 00:00:00-05:00", "%d%b%Y"),
        "%m/%d/%Y 12:00:00 AM",
    ],
)
def test_spellings_of_dates(read, form):
    text = "when,a\n" + "".join(f'"{day.strftime(form)}",0.5\n' for day in DATES)
    assert list(read(text).frame.index) == list(DATES)


@pytest.mark.parametrize(
    ("cells", "first"),
    [
        ("192607 192608 192609", "1926-07-01"),
        ("1999 2000 2001", "1999-01-01"),
        ("2020Q2 2020Q3 2020Q4", "2020-04-01"),
        ("2020-W02 2020-W03 2020-W04", "2020-01-06"),
        ("2020M02 2020M03 2020M04", "2020-02-01"),
        ("Nov-65 Dec-65 Jan-66", "1965-11-01"),
        ("3.Okt.2020 3.Dez.2020 3.März.2021", "2020-10-03"),
        ("45322 45329 45336", "2024-01-31"),
        ("1706659200 1706745600 1706832000", "2024-01-31"),
        ("01/11/2020 01/12/2020 01/01/2021 01/02/2021", "2020-11-01"),
    ],
)
def test_periods_and_numbered_dates(read, cells, first):
    frame = read(",a\n" + "".join(f"{cell},0.5\n" for cell in cells.split())).frame
    assert frame.index[0] == pd.Timestamp(first)
    assert list(frame.columns) == ["a"]


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1.1%", 0.011),
        ("-2.5 %", -0.025),
        ("(1.5%)", -0.015),
        ("$1,234.50", 1234.5),
        ("1.234,5 €", 1234.5),
        ("1 234,5", 1234.5),
        ("1'234.5", 1234.5),
        ("1,23,456.5", 123456.5),
        ("(12.5)", -12.5),
        ("12.5-", -12.5),
        ("1,5E-03", 0.0015),
        ("+.5", 0.5),
    ],
)
def test_spellings_of_numbers(read, cell, value):
    assert read(f"name\tx\nfirst\t{cell}\nsecond\t0\n").frame["x"].tolist() == [value, 0]


@pytest.mark.parametrize("code", ["", "NA", "n/a", "#N/A", "NaN", "-", ".", "-99.99", "-999"])
def test_missing_codes(read, code):
    values = read(CLEAN.replace("0.125", code)).frame.to_numpy()
    assert np.argwhere(np.isnan(values)).tolist() == [[1, 1]]


def test_a_code_among_like_numbers_is_a_number(read):
    assert read("a,b\n-999,1\n-1500,2\n").frame["a"].tolist() == [-999, -1500]
    assert read("a,b\n-999,1\n3,2\n", na="NA").frame["a"].tolist() == [-999, 3]


@pytest.mark.parametrize(
    ("text", "asks", "option", "column"),
    [
        ('a,b\n"1,250",1\n"2,500",2\n', "--decimal", {"decimal": ","}, [1.25, 2.5]),
        ('a,b\n"1,250",1\n"2,500",2\n', "--decimal", {"decimal": "."}, [1250, 2500]),
        ("a;b\n987;5\n1.012;7\n", "--decimal", {"decimal": ","}, [987, 1012]),
        ("a,b\n5%,1%\n3,2%\n", "--percent", {"percent": "points"}, [5, 3]),
        ("a,b\n5%,1%\n0.03,2%\n", "--percent", {"percent": "fraction"}, [0.05, 0.03]),
        ("a,b\n1,2\n\nNext\na,b\n3,4\n", "--table 2  Next", {"table": 2}, [3]),
        ("One\na,b\n1,2\n\nNext\na,b\n3,4\n", "--table 1  One", {"table": "next"}, [3]),
        (workbook(p=[["a"], [1]], q=[["a"], [2]]), "--sheet q", {"sheet": "q"}, [2]),
        ("a,b\n1,2\nx,3\n4,5\n", "line 3, column `a`.*--na", {"na": ["x"]}, [1, np.nan, 4]),
        ("a,b,b\n1,2,3\n", "more than one column named b", {"exclude": ["b"]}, [1]),
    ],
    ids=lambda value: "xlsx" if isinstance(value, bytes) else None,
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(read, text, asks, option, column):
    with pytest.raises(InputError, match=asks):
        read(text)
    np.testing.assert_array_equal(read(text, **option).frame["a"], column)


def test_day_or_month_is_asked(read):
    text = "date,a\n01/02/2024,1\n01/03/2024,2\n01/04/2024,3\n"
    with pytest.raises(InputError, match="--date-order dmy or --date-order mdy"):
        read(text)
    assert read(text, date_order="dmy").frame.index[0] == pd.Timestamp("2024-02-01")
    assert read(text, date_order="mdy").frame.index[0] == pd.Timestamp("2024-01-02")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEAD, "no row with a number"),
        (CLEAN.replace("0.125", "0.125,7"), "line 3, has more cells"),
        (CLEAN.replace("0.125", "inf"), "line 3, column `B Corp`.*not a finite"),
        (CLEAN.replace("0.125", "1_0"), "line 3, column `B Corp`"),
        (CLEAN.replace("0.125", '"0,125"'), "one decimal mark"),
        (CLEAN.replace("0.125", '"0.125'), "line 3.*quotation mark"),
        (CLEAN.replace("02-07", "02-31"), "line 3, column `date`.*not a date"),
        (gzip.compress(CLEAN.encode())[:-9], "truncated"),
        (workbook(data=SHEET)[:900], "damaged"),
        (archive(one=CLEAN, two=CLEAN), "archive of one, two"),
        ("asset,202401,202402,202403\nA,1,2,3\n", "Transpose"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "old or encrypted"),
        (bytes(range(256)) * 9, "not a table"),
        ("<!DOCTYPE html><p>404</p>", "not a table"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "bytes",
)
def test_bad_files_are_refused_with_the_place(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("text", "names", "rows"),
    [
        ("0.1,0.2\n0.3,0.4\n", ["column1", "column2"], 2),
        ("0,0\n0.3,0.4\n", ["column1", "column2"], 2),
        ("50,20\n50.5,20.25\n", ["column1", "column2"], 2),
        ("0,1\n0.3,0.4\n", ["0", "1"], 1),
        ("7203,6758\n0.3,0.4\n", ["7203", "6758"], 1),
        ("date,7203,X\n2024-01-31,0.3,0.4\n", ["7203", "X"], 1),
        ("NA,T\n0.3,0.4\n0.1,0.2\n", ["NA", "T"], 2),
        ("T,X\n0.3,0.4\n0.1,0.2\n", ["T", "X"], 2),
        ("DAY,X\n0.3,0.4\n0.1,0.2\n", ["DAY", "X"], 2),
        ("scenario,X\n7,0.4\n3,0.2\n", ["X"], 2),
        ("area,X\n1800,1\n1850,2\n1910,3\n", ["area", "X"], 3),
        ("a\n0,5\n1,25\n", ["a"], 2),
    ],
)
def test_headers_and_labels_are_told_from_values(read, text, names, rows):
    frame = read(text).frame
    assert (list(frame.columns), len(frame)) == (names, rows)


@pytest.mark.parametrize(
    ("name", "encoding"), [("Сбербанк России", "cp1251"), ("トヨタ自動車", "cp932")]
)
def test_other_code_pages(read, name, encoding):
    assert list(read(f"{name},b\n1,2\n".encode(encoding)).frame) == [name, "b"]


def test_text_columns_row_labels_and_gaps(data):
    table = reader.read_table(data / "regression" / "hitters.csv")
    expected = pd.read_csv(data / "regression" / "hitters.csv", index_col=0)
    assert table.text_columns == ["League", "Division", "NewLeague"]
    pd.testing.assert_frame_equal(table.frame, expected, check_dtype=False, check_index_type=False)


def test_limits_are_enforced(read, monkeypatch):
    with pytest.raises(InputError, match="more than 50,000 columns"):
        read("1," * 50_001)
    with pytest.raises(InputError, match="more than 2,000,000 rows"):
        read(gzip.compress(b"1\n" * 2_000_001))
    monkeypatch.setattr(table_options, "MAX_CELLS", 15)
    for content in (CLEAN, SAVED["xlsx"]):
        with pytest.raises(InputError, match="more than 15 cells"):
            read(content)
    monkeypatch.setattr(reader, "MAX_TABLE_BYTES", 1000)
    monkeypatch.setattr("cmp_pyomo.io.tables.workbook.MAX_TABLE_BYTES", 1000)
    for content in (b"1" * 1001, gzip.compress(b"1" * 1001), archive(one="1" * 1001)):
        with pytest.raises(InputError, match="more than 1,000 bytes"):
            read(content)


def test_random_tables_come_back_exactly(read):
    rng = np.random.default_rng(0)
    for _ in range(60):
        shape = rng.integers(3, 30), rng.integers(2, 6)
        frame = pd.DataFrame(rng.normal(size=shape) * 10.0 ** rng.integers(-6, 6)).add_prefix("s")
        frame = frame.abs().add(1).round(2) if rng.random() < 0.5 else frame
        dated, header = rng.random(2) < 0.5
        frame.index = pd.date_range("1999-12-25", periods=len(frame))
        sep, decimal = [",.", ";,", ";.", "\t,", "\t.", "|.", " ."][rng.integers(7)]
        text = frame.to_csv(sep=sep, decimal=decimal, index=dated, header=header)
        np.testing.assert_array_equal(read(text).frame, frame)


def test_damaged_text_never_ends_in_a_traceback(read):
    rng, refused = random.Random(0), 0
    texts = [text for text in SAVED.values() if isinstance(text, str)]
    for _ in range(400):
        text = list(rng.choice(texts))
        for _ in range(rng.randint(1, 6)):
            at = rng.randrange(len(text) + 1)
            text[at : at + rng.choice([0, 1, 9, 40])] = rng.choice(',;\n"%-.e9 \t#/:x²')
        try:
            assert read("".join(text)).frame.size
        except InputError:
            refused += 1
    assert 0 < refused < 400
