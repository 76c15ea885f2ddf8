"""The corners of the LP and MPS formats, and what is said where tools disagree."""

import bz2
import lzma
import math
import subprocess
import sys
import zipfile

import pytest

import cmp_pyomo as cmp
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.io.model_files.content import Indicator, SemiContinuous, SpecialOrderedSet
from cmp_pyomo.io.model_files.reader import parse_model_file

INF = math.inf
LP = "Minimize\n cost: x + 2 y\nSubject To\n c: x + y >= 1\nBounds\n x <= 4\nEnd\n"
MPS = """NAME small
ROWS
 N cost
 G c
COLUMNS
 x cost 1 c 1
 y cost 2 c 1
RHS
 rhs c 1
BOUNDS
 UP bnd x 4
ENDATA
"""
FIXED = """NAME          TWO WORDS
OBJSENSE
    MAX
ROWS
 N  NET GAIN
 L  LIM 1
COLUMNS
    X ONE     NET GAIN             3   LIM 1                1
    Y         NET GAIN             2   $ a unit
    Y         LIM 1                1
RHS
              LIM 1                4
BOUNDS
 UP BND 1     X ONE                3
ENDATA
"""
SPECIAL_LP = """Minimize
 cost: x + y + [ 2 x ^ 2 + 6 x*y ]/2
Subject To
 disc: y - [ x^2 - 3 x * y ] >= -4
 switch: b = 0 -> x + y <= 2
Bounds
 2 <= y <= 5
Binaries
 b
Semi-Continuous
 y
SOS
 pair: S2:: x:1 y : 2.5
 one:S1::b:1 x:2
End
"""
SPECIAL_MPS = """NAME special
ROWS
 N cost
 G disc
 L switch
COLUMNS
 x cost 1 switch 1
 y cost 1 switch 1
 y disc 1
 b cost 0
RHS
 rhs disc -4 switch 2
BOUNDS
 LO bnd y 2
 SC bnd y 5
 BV bnd b
SOS
 S2 SOS pair 1
    x 1
    y 2.5
 S1 one
    one b:1
    one x:2
QMATRIX
 x x 2
 x y 3
 y x 3
QCMATRIX disc
 x x -1
 x y 1.5
 y x 1.5
INDICATORS
 IF switch b 0
ENDATA
"""


@pytest.fixture
def save(tmp_path):
    def saved(text):
        path = tmp_path / ("m.mps" if "ROWS" in text else "m.lp")
        path.write_text(text, encoding="utf-8")
        return path

    return saved


@pytest.fixture
def parse(save):
    return lambda text: parse_model_file(save(text))


def rows_of(model):
    rows = model.rows
    return list(zip(rows.lower, rows.matrix.toarray().tolist(), rows.upper, strict=True))


def bounds_of(model):
    return list(zip(model.variables.lower, model.variables.upper, strict=True))


@pytest.mark.parametrize(
    "text",
    [
        "min cost: x+2y st c:x+y>=1 bounds x<=4 end",
        "MINIMISE\ncost : +1x\n+\n2 y\nsuch that\nc :\nx\n+y\n=>\n1\nBOUND\n4>=x\nEND",
        "  Minimize:\n  x + 2 * y \\ st\n  Subject To:\n  c: x + y > 1;\n  Bounds\n  x < 4\n  End",
        "min\n x + 3 y - y /* two\nlines */\ns.t.\n c: 3 + x - -y >= 4\nbounds\n 0<=x<=.4e1\nend",
        "min\n x + 2 y\nst\n c: 1 <= x + y <= inf\nbounds\n x <= 4 y <= 1e30\nend",
        "min\n x + 2 y\nst\nLazy Constraints\n c: x + y >= 1\nbounds\n x <= 4\nend",
        MPS,
        MPS.replace("\n ", "\n").replace(" ", "\t"),
        MPS.replace(" G c", "LAZYCONS\n G c"),
        MPS.replace(" rhs c 1", " c 1D0 $ a day").replace("UP bnd x 4", "up x 4 $ room"),
        MPS.replace("ROWS\n", "OBJNAME\n cost\nROWS\n N other\n").replace("RHS", " y other 9\nRHS"),
        MPS.replace(" y cost 2 c 1", "*y cost 5\n y cost 2 $ c 7\n y c 1"),
    ],
)
def test_one_model_in_many_spellings(text, parse):
    model = parse(text)
    assert (model.variables.labels.names(), model.rows.labels.names()) == (["x", "y"], ["c"])
    assert (rows_of(model), bounds_of(model)) == ([(1, [1, 1], INF)], [(0, 4), (0, INF)])
    assert (model.objective.linear.tolist(), model.warnings) == ([1, 2], ())


@pytest.mark.parametrize("name", ["name", "objsense", "RHS", "end", "st", "gen", "free", "Bounds"])
@pytest.mark.parametrize("text", [LP.replace("End", "General\n x\nEnd"), MPS])
def test_a_variable_may_be_called_like_a_keyword(text, name, parse):
    model = parse(text.replace(" x", f" {name}"))
    assert model.variables.labels.names() == [name, "y"]
    assert (rows_of(model), bounds_of(model)) == ([(1, [1, 1], INF)], [(0, 4), (0, INF)])


@pytest.mark.parametrize("name", ["x[0]", "x[a,-1]", "p(2030-01-01T00:00,1)#7", "x[b[1]]", "größe"])
def test_a_name_may_hold_anything_in_its_brackets(name, parse):
    model = parse(f"min\n {name}\nst\n {name}:2{name}+y>=1\nend")
    assert (model.variables.labels.names(), model.rows.labels.names()) == ([name, "y"], [name])
    assert rows_of(model) == [(1, [2, 1], INF)]


def test_ranges_and_rows_with_no_terms(parse):
    model = parse("max\nst\n -2 <= x + 1 <= 5\n 9 >= -x >= 3\n 0 >= -1\n x = 2\n none: <= 3\nend")
    expected = [(-3, [1], 4), (3, [-1], 9), (-1, [0], INF), (2, [1], 2), (-INF, [0], 3)]
    assert rows_of(model) == expected
    assert model.rows.labels.names() == ["row[0]", "row[1]", "row[2]", "row[3]", "none"]


def test_the_fixed_format_with_spaces_and_a_sense(save):
    assert cmp.read(save(FIXED)).solve().x.to_dict() == {"X ONE": 3, "Y": 1}


def test_a_fault_in_the_fixed_format_is_given_with_its_own_line(parse):
    with pytest.raises(InputError, match=r"Line 14 .* is no bound"):
        parse(FIXED.replace(" UP", " UB"))


def test_a_marked_column_is_binary_only_with_no_bound(parse):
    marked = MPS.replace("COLUMNS", "COLUMNS\n m 'MARKER' 'INTORG'").replace(
        "UP bnd x 4", "LO b x 2"
    )
    model = parse(marked)
    assert bounds_of(model) == [(2, INF), (0, 1)] and model.variables.integer.all()


@pytest.mark.parametrize(
    ("text", "bounds", "message"),
    [
        (MPS.replace("x 4", "x -3"), (-INF, -3), "Line 11 .* negative upper bound"),
        (LP.replace("<= 4", "<= -3"), (0, -3), "Line 6 .* negative upper bound"),
        (LP.replace("End", "Binary\n x\nEnd"), (0, 1), "Line 6 .* binary `x`"),
        (MPS.replace("ENDATA", " BV bnd x\nENDATA"), (0, 1), "Line 11 .* binary `x`"),
        (MPS.replace("ENDATA", " LO other x 1\nENDATA"), (1, 4), "Line 12 .* second set"),
        (MPS.replace("RHS", " y c 5\nRHS"), (0, 4), "Line 7 .* duplicate"),
        (MPS.replace("RHS", " y d 5\nRHS"), (0, 4), "Line 8 .* `d`, which is not in ROWS"),
        (LP.replace("Bounds", "User Cuts\n x <= 9\nBounds"), (0, 4), "Line 5 .* user cuts"),
        (LP.replace("Bounds", " c: x <= 9\nBounds"), (0, 4), "Line 5 .* called `c#2`"),
        (LP + "General\n x\n", (0, 4), "Line 8 .* after End"),
    ],
)
def test_a_doubtful_meaning_is_warned_of(text, bounds, message, save, cli):
    with pytest.warns(UserWarning, match=message) as caught:
        variables = cmp.read(save(text)).spec().variables
    assert [warning.filename for warning in caught] == [__file__]
    assert (variables.lower[0], variables.upper[0]) == bounds
    assert f"Warning: {caught[0].message}" in " ".join(cli("repair", save(text)).err.split())


def test_the_writer_s_meaning_is_taken_with_no_warning(parse):
    model = parse("*SENSE:Maximize\n" + MPS.replace("x 4", "x -3"))
    assert (bounds_of(model)[0], model.objective.sign, model.warnings) == ((0, -3), -1, ())


@pytest.mark.parametrize("cost", ["2.000000000000e+00", "-2.000000000000e0"])
def test_a_maximisation_by_pulp_3_or_4(parse, cost):
    model = parse(f"*SENSE:Maximize\nNAME a\nROWS\n N OBJ\nCOLUMNS\n x OBJ {cost}\nENDATA\n")
    assert (model.objective.sign, model.objective.linear.tolist()) == (-1, [-2])


def test_a_sum_typed_into_gurobi_s_file_without_spaces_is_warned_of(parse):
    model = parse("\\ LP format - for model browsing.\n" + LP.replace("x + y >= 1", "x+y >= 1"))
    assert "Line 5" in model.warnings[0] and "`x+y`" in model.warnings[0]


@pytest.mark.parametrize(
    ("text", "lines"), [(SPECIAL_LP, (13, 14, 5, 11, 4)), (SPECIAL_MPS, (18, 21, 33, 15, 4))]
)
def test_special_constraints_are_parsed_and_become_members(text, lines, parse, save):
    model = parse(text)
    assert rows_of(model) == [(-4, [0, 1, 0], INF), (-INF, [1, 1, 0], 2)]
    assert bounds_of(model) == [(0, INF), (2, 5), (0, 1)]
    assert model.sos == (
        SpecialOrderedSet("pair", lines[0], 2, (0, 1), (1, 2.5)),
        SpecialOrderedSet("one", lines[1], 1, (2, 0), (1, 2)),
    )
    assert model.indicators == (Indicator("switch", lines[2], 1, 2, 0),)
    assert model.semi_continuous == (SemiContinuous("y", lines[3], 1),)
    (disc,) = model.quadratic_rows
    assert (disc.name, disc.line, disc.row) == ("disc", lines[4], 0)
    assert disc.term.spread(3).toarray().tolist() == [[-2, 3, 0], [3, 0, 0], [0, 0, 0]]
    assert model.objective.terms[0].matrix.toarray().tolist() == [[2, 3], [3, 0]]
    assert cmp.read(save(text)).rows.names == ["disc", "switch", "pair", "one"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("/* plan */\nmax: 3x + 2y;\nc1: x + y <= 4;\nint x;\n", "Line 2 .* lp_solve"),
        (LP.replace("Minimize", "Minimize multi-objectives"), "Line 1 .* several objectives"),
        (MPS.replace("N cost", "N cost 2 1 0 0"), "Line 3 .* several objectives"),
        (LP.replace("End", "General Constraints\n y = ABS ( x )\nEnd"), "Line 7 .* general const"),
        (MPS.replace("ENDATA", "GENCONS\nENDATA"), "Line 12 .* GENCONS"),
        (LP.replace(">= 1", ">= 1 + y\n - x <= 3"), "Line 4 .* variables on the left"),
        (LP.replace(">= 1", ">= y"), "Line 4 .* variables on the left"),
        (LP.replace("x + y", "x y"), "Line 4 .* `y` where"),
        (LP.replace("x + y", "2 (x + y)"), "Line 4 "),
        (LP.replace("x + y", "x * y"), "Line 4 "),
        (LP.replace("x + y", "x + 1e999 y"), "Line 4 .* finite"),
        (LP.replace("x + y", "x + 1,5 y"), "Line 4 "),
        (LP.replace("Subject To\n", ""), "Line 3 .* Subject To"),
        (LP.replace("x <= 4", "2 x <= 4"), "Line 6 "),
        ("NAME a\nOBJNAME gain\n" + MPS.partition("\n")[2], "Line 2 .* `gain`"),
        (MPS.replace(" G c", " G c\n L c"), "Line 5 .* repeats the name"),
    ],
)
def test_what_cannot_be_read_is_named_with_its_line(text, message, parse):
    with pytest.raises(InputError, match=message):
        parse(text)


def test_a_fault_far_into_a_large_file_has_its_line(parse):
    rows = [f" r{i}: + 2 x{i}\n - y >= {i}\n" for i in range(9000)]
    text = f"min\n y\nst\n{''.join(rows)}bounds\n" + " y <= 3\n" * 200 + "end"
    assert parse(text).rows.lower.tolist() == list(range(9000))
    with pytest.raises(InputError, match=f"Line {4 + 2 * 8765} "):
        parse(text.replace("2 x8765", "2 2 x8765"))
    assert parse(text.replace("r8765:", "r1:")).warnings[0].startswith(f"Line {4 + 2 * 8765} ")


@pytest.mark.parametrize(("start", "value"), [("x", 1), ("- x", -1), ("3 x", 3), ("-3 x", -3)])
def test_many_rows_with_no_label(start, value, parse):
    model = parse("min\n x + y\nst\n" + f"{start} + y >= -7\n" * 99 + "end")
    assert rows_of(model) == [(-7, [value, 1], INF)] * 99


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return path


def test_suffixes_and_packings(tmp_path):
    files = {
        "A.ILP": LP.encode(),
        "b.Lp.XZ": lzma.compress(LP.encode()),
        "c.MPS.bz2": bz2.compress(MPS.encode()),
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    zipped(tmp_path / "d.ZIP", {"in/m.mps": MPS, "__MACOSX/in/._m.mps": "", "README": "A model"})
    zipped(tmp_path / "e.lp.zip", {"model": LP})
    for path in tmp_path.iterdir():
        assert rows_of(parse_model_file(path)) == [(1, [1, 1], INF)], path.name


def test_a_bad_archive_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"holds 2 .*a\.lp, b\.mps"):
        cmp.read(zipped(tmp_path / "two.zip", {"a.lp": LP, "b.mps": MPS}))
    whole = zipped(tmp_path / "one.zip", {"a.lp": LP}).read_bytes()
    for name, content in (("cut.zip", whole), ("cut.lp.xz", lzma.compress(LP.encode()))):
        (tmp_path / name).write_bytes(content[:-30])
        with pytest.raises(InputError, match="Cannot unpack"):
            cmp.read(tmp_path / name)


@pytest.mark.parametrize("name", ["m.lp", "m.mps", "m.mps.gz", "m.lp.xz"])
def test_a_full_disk_leaves_the_old_file(name, save, tmp_path):
    resource = pytest.importorskip("resource")
    result, path = cmp.read(save(MPS)).solve(), tmp_path / f"relaxed-{name}"
    result.write_relaxed(path)
    whole, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    assert rows_of(parse_model_file(path)) == [(1, [1, 1], INF)]
    resource.setrlimit(resource.RLIMIT_FSIZE, (50, limits[1]))
    try:
        with pytest.raises(InputError, match="Cannot write"):
            result.write_relaxed(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_bytes() == whole


def test_reading_loads_neither_numba_nor_pyomo(save):
    code = "import sys, cmp_pyomo; cmp_pyomo.read(sys.argv[1]); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code, save(LP)], capture_output=True, check=True)
    assert not {b"numba", b"pyomo"} & set(done.stdout.split())


def test_linopy_s_file_is_the_same_model_with_and_without_names(data):
    plain, named = (
        parse_model_file(data / f"infeasible/energy/{name}.lp.gz")
        for name in ("scigrid", "scigrid_named")
    )
    assert (plain.rows.matrix != named.rows.matrix).nnz == 0 and bounds_of(plain) == bounds_of(
        named
    )
    assert (plain.rows.lower == named.rows.lower).all() and (
        plain.rows.upper == named.rows.upper
    ).all()
    assert named.variables.labels[0].name == "Generator_p(2011-01-0100:00:00,1Gas)#0"
