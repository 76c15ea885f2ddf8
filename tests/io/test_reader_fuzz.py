"""Damaged model and grid files end in a model or in one clear error, which gives the line."""

import gzip
import os
import random
import re
import warnings

import pytest

import cmp_pyomo as cmp
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.io.model_files import lp_bulk
from cmp_pyomo.io.model_files.reader import parse_model_file
from tests.io.test_model_dialects import FIXED, SPECIAL_LP, SPECIAL_MPS

ROUNDS = int(os.environ.get("CMP_PYOMO_FUZZ_ROUNDS", "300"))
MPS = """NAME fuzz
OBJSENSE
    MAX
ROWS
 N  cost
 E  blend
 L  room
 G  order
COLUMNS
    MARKER    'MARKER'  'INTORG'
    n         cost      1.5            room      2
    MARKER    'MARKER'  'INTEND'
    x         cost      1              blend     1
    x         order     1
    y         blend     -1e-1          order     3
RHS
    rhs       blend     5              cost      -7
    rhs       room      9              order     2
RANGES
    range     blend     -3
BOUNDS
 UP bound     x         10
 MI bound     y
 UI bound     n         4
QUADOBJ
    x         x         -2
ENDATA
"""
LONG = "".join(f" r{i}: 2 x{i} - y\n + 1.5 x{i + 1} <= {i}\n" for i in range(20))
TEXTS = {
    "model.mps": MPS,
    "fixed.mps": FIXED,
    "special.mps": SPECIAL_MPS,
    "special.lp": SPECIAL_LP,
    "long.lp": f"Maximize\n y\nSubject To\n{LONG}Bounds\n" + " -1 <= x3 <= 2\n" * 20 + "End\n",
}
EXTRAS = """mpc.dcline = [1 6 1 0 0 0 0 1 1 0 50 0 0 0 0 1 0.01];
mpc.dclinecost = [1 0 0 3 0 0 20 10 50 90];
mpc.A = sparse([1 1], [7 8], [1 -1/2], 1, 11); mpc.l = -Inf; mpc.u = 9; mpc.zl = 0;
define_constants;
if size(mpc.bus, 1) > 2
    mpc.bus(2:end, [PD QD]) = mpc.bus(2:end, [PD QD]) * sin(acos(0.1));
end
mpc.bus_name = {'North; 100%'; 'It''s ]'};
"""
NUMBERS = "nan inf -inf 1e999 1e-320 1e30 -1 0 2 4 0.5 1,5 1_0 99999999999999999999 ٣"
SIGNS = "[ ] { } ( ) ; , ' \" % %{ ... = * : <= ^ \\ é mpc RHS ENDATA end"
WORDS = [*NUMBERS.split(), *SIGNS.split(), "", *"\n\x00\x0c", *(c * 3001 for c in "xé['1 ")]
WHOLE_FILE = r"has no mpc\.|has no variables|^(?!Line).*`|constant is NaN|reactances"
"""These faults have no one line, or are told by the name of their row or variable."""


def damaged(text, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        unit = rng.choice([r"(\s+)", r"(\s+)", r"(\n)", r"()"])
        parts = re.split(unit, text)
        k, j = rng.randrange(len(parts)), rng.randrange(len(parts))
        change = rng.choice(
            [[], [rng.choice(WORDS)], [rng.choice(WORDS)], [parts[j]], parts[k : k + 2] * 2]
        )
        parts[k : len(parts) if rng.random() < 0.03 else k + 1] = change
        text = "".join(parts)
    return text


def read_grid(path):
    return cmp.instances.dispatch(path, outages=True, emergency=1.3)


@pytest.mark.parametrize("name", [*TEXTS, "planning.lp", "grid.m"])
def test_damage_ends_in_a_model_or_in_a_placed_error(name, tmp_path):
    clean = TEXTS.get(name) or cmp.instances.example(name).read_text()
    read, clean = (read_grid, clean + EXTRAS) if name == "grid.m" else (cmp.read, clean)
    path, rng, refused = tmp_path / name, random.Random(name), []
    for _ in range(ROUNDS):
        path.write_text(damaged(clean, rng), encoding="utf-8")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                warnings.simplefilter("ignore", UserWarning)
                parse_model_file(path) if name.startswith("special") else read(path).spec()
        except InputError as error:
            refused.append(str(error))
    assert 0.2 * ROUNDS < len(refused) < 0.95 * ROUNDS
    assert [m for m in refused if not re.search(rf"[Ll]ine \d+|{WHOLE_FILE}", m)] == []
    assert max(map(len, refused)) < 4000


def outcome(path):
    try:
        model = parse_model_file(path)
    except InputError as error:
        return str(error)
    return [
        (part.labels.names(), part.lower.tolist(), part.upper.tolist())
        for part in (model.variables, model.rows)
    ] + [model.rows.matrix.toarray().tolist(), model.objective.linear.tolist(), model.warnings]


def test_a_damaged_file_reads_the_same_in_bulk_as_token_by_token(tmp_path, monkeypatch):
    path, rng = tmp_path / "long.lp", random.Random(0)
    for _ in range(ROUNDS // 3):
        path.write_text(damaged(TEXTS["long.lp"], rng), encoding="utf-8")
        monkeypatch.setattr(lp_bulk, "SHORTEST_RUN", 2)
        in_bulk = outcome(path)
        monkeypatch.setattr(lp_bulk, "SHORTEST_RUN", 10**9)
        assert in_bulk == outcome(path)


@pytest.mark.parametrize("name", ["model.mps.gz", "model.lp", "grid.m", "grid.m.gz"])
def test_bytes_that_are_no_text_are_refused(name, tmp_path, cli):
    rng, path = random.Random(name), tmp_path / name
    for content in (b"", rng.randbytes(5000), gzip.compress(MPS.encode())[:-20], b"\xff\xfe\x00"):
        path.write_bytes(content)
        done = cli("dispatch" if name.startswith("grid") else "repair", path)
        assert done.code == 2 and done.err.startswith("Error: ") and name in done.err
