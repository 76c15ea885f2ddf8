"""What a MATPOWER file may hold beyond plain matrices, and the advice when no dispatch exists."""

import numpy as np
import pytest
import scipy.sparse as sp

from cmp_pyomo.core.errors import CmpError
from cmp_pyomo.instances import dispatch
from cmp_pyomo.instances.grid.matpower.case import read_tables

# Units at 10 and 30 a MW, at buses 1 and 2, feed 100 MW at bus 3. A line carries 1,000 MW a radian.
STAR = """function mpc = star
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0; 2 2 0 0 0 0 1 1 0; 3 1 100 0 0 0 1 1 0];
mpc.gen = [1 0 0 0 0 1 100 1 200 0; 2 0 0 0 0 1 100 1 200 0];
mpc.branch = [1 3 0 0.1 0 150 0 200 0 0 1 -360 360; 2 3 0 0.1 0 150 0 200 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 30 0];
"""
UNIT_1 = "mpc.A = [0 0 0 1 0]; "


@pytest.fixture
def star(tmp_path):
    def write(more):
        (tmp_path / "star.m").write_text(STAR + more, encoding="utf-8")
        return tmp_path / "star.m"

    return write


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[1 -2, 1 - 2, 1-2 +3 (4)]", [[1, -2, -1, -1, 3, 4]]),
        ("[50/4 -2^2 2^-1 2^3^2 12/sqrt(16) 1d2]", [[12.5, -4, 0.5, 64, 3, 100]]),
        ("[1 2; 3 4]' * [1; 1] ./ [2; 3]", [[2], [2]]),
        ("[1:3; 6:-2:1]", [[1, 2, 3], [6, 4, 2]]),
        ("[[1; 2] [3; 4]; zeros(1, 2)]", [[1, 3], [2, 4], [0, 0]]),
        ("m(end, [1 end])", [[4, 6]]),
        ("[m(:)' m(end) m(2)]", [[1, 4, 2, 5, 3, 6, 6, 4]]),
        ("m(m(:, 1) > 1 & ~isinf(m(:, 2)), :)", [[4, 5, 6]]),
        ("[m; 7 8 size(m, 2)]", [[1, 2, 3], [4, 5, 6], [7, 8, 3]]),
        ("full(sparse([1 2 2], [2 1 1], [5 1 1], 2, 3))", [[0, 5, 0], [2, 0, 0]]),
        ("m; mpc.zl(:, 2) = []", [[1, 3], [4, 6]]),
        ("m; mpc.zl(end + 1, 2:3) = [8 9]; mpc.zl(1, :) = []", [[4, 5, 6], [0, 8, 9]]),
        ("[1; 2]; mpc.zl(3) = 7", [[1], [2], [7]]),
    ],
)
def test_arithmetic_is_matlabs(text, expected, star):
    path = star(f"m = [1 2 3; 4 5 6];\nmpc.zl = {text};")
    assert read_tables(path, [])["zl"].values.tolist() == expected


@pytest.mark.parametrize(
    ("more", "cost"),
    [
        ("return;\nmpc.bus(3, 3) = 1; system('x');", 1000),
        ("end\nfunction mpc = other\nmpc.baseMVA = 0;", 1000),
        ("gencost = [2 0 0 2 1 0; 2 0 0 2 1 0]; A = 1; other.bus = 0;", 1000),
        ("when = datestr(now); mpc.bus_name{2} = 'x'; disp('read')", 1000),
        ("define_constants;\nmpc.bus(:, [PD, QD]) = mpc.bus(:, [PD QD]) / 1e3;", 1),
        ("[~, ~, ~, ~, ~, ~, P] = idx_bus; pf = .8; mpc.bus(:, P) = mpc.bus(:, P) * pf;", 800),
        ("on = 0;\nif on\n for k = 1:2\n  x(k)\n end\n mpc.bus(3, 3) = 1;\nend", 1000),
        ("if 0, mpc.bus(3, 3) = 1; elseif 2 > 1, mpc.bus(3, 3) = 2; else, return; end", 20),
        ("if 1\n return\nend\nmpc.bus(3, 3) = 1;", 1000),
        ("mpc.branch(1, 12:13) = [5 -5]; mpc.version = '1';", 1000),
    ],
)
def test_statements_are_followed(more, cost, star):
    assert dispatch(star(more)).solve().objective == pytest.approx(cost)


@pytest.mark.parametrize(
    ("more", "cost"),
    [
        ("mpc.bus(2, 2) = 3;", 2000),
        ("mpc.bus(2, 2) = 3; mpc.bus(1:2, 9) = 30 + [0.02; 0] * 180 / pi;", 600 + 1200),
        (UNIT_1 + "mpc.l = 0; mpc.u = 0.4;", 400 + 1800),
        ("mpc.A = sparse(1, 7, 1, 1, 10); mpc.u = 0.4;", 400 + 1800),
        ("mpc.A = [1 0 -1 0 0]; mpc.l = -Inf; mpc.u = 0.07;", 700 + 900),
        ("mpc.bus(1, 9) = 180 / pi; mpc.A = [0 0 1 0 0]; mpc.l = 0.93;", 700 + 900),
        (
            "mpc.gen = mpc.gen([1 1 2], :); mpc.gen(1, 8) = 0; "
            "mpc.gencost = mpc.gencost([1 1 2], :); mpc.A = [0 0 0 9 1 0]; mpc.u = 0.4;",
            400 + 1800,
        ),
        ("mpc.N = [0 0 0 1 0]; mpc.Cw = 5000;", 3000),
        ("mpc.N = [0 0 0 1 0]; mpc.Cw = 100; mpc.fparm = [1 0.5 0 2];", 1000 + 100),
        ("mpc.N = [0 0 0 1 0]; mpc.Cw = 0; mpc.H = 4000;", 2000 + 500),
        (
            "mpc.A = [0 0 0 1 0 -1]; mpc.u = 0.4; mpc.zl = 0; mpc.zu = 0.5; "
            "mpc.N = [0 0 0 0 0 1]; mpc.Cw = 200;",
            900 + 300 + 100,
        ),
    ],
)
def test_reference_buses_and_the_cases_own_rows_and_costs(more, cost, star):
    assert dispatch(star(more)).solve().objective == pytest.approx(cost, rel=1e-6)


def test_a_mapping_takes_rows_as_pypower_holds_them(star):
    case = {name: table.values for name, table in read_tables(star(""), []).items()}
    case |= {"A": sp.csr_matrix(np.eye(5)[3:]), "l": np.zeros(2), "u": np.array([0.4, np.inf])}
    assert dispatch(case).solve().objective == pytest.approx(2200)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("mpc.bus(:, PD) = 0;", "Line 7 .* `PD`"),
        ("f = rand;\nmpc.bus(3, 3) = f;", "Line 7 .* `rand`"),
        ("s.f = 1; s = load('s');\nmpc.bus(3, 3) = s.f;", "Line 8 .* `s.f`"),
        ("mpc.bus(3, 3) += 1;", "Line 7 .* never run"),
        ("for k = 1:3\nmpc.bus(k, 3) = 1;\nend", "Line 7 .* 'for k"),
        ("if exist('x')\nmpc.bus(3, 3) = 1;\nend", "Line 7 .* `exist`"),
        ("if 1\n", "Line 7 .* no `end`"),
        ("x = evalc('mpc.bus(3, 3) = 1');", "Line 7 .* never run"),
        ("[mpc, ok] = runpf(mpc);", "Line 7 .* never run"),
        ("mpc.bus(:, 3) = [1 2];", "Line 7 .* differ in size"),
        ("mpc.bus(3, 3) = sqrt(-1);", "Line 7 .* cannot be worked out"),
        ("mpc.bus = zeros(1e6);", "Line 7 .* more than"),
        ("mpc.baseMVA = " + "(" * 999 + "1" + ")" * 999, "Line 7"),
        ("mpc.userfcn.formulation = @mine;", "mpc.userfcn"),
        ("mpc.A = [0 0 1];", "Line 7 .* mpc.A has 3 columns"),
        ("mpc.A = sparse(1, 4, 1, 1, 10); mpc.u = 1;", "mpc.A uses a voltage"),
        (UNIT_1 + "mpc.u = [1; 2];", "mpc.u has 2 numbers"),
        (UNIT_1 + "mpc.l = 2; mpc.u = 1;", "mpc.l is 2"),
        ("mpc.N = [0 0 0 1 0];", "no mpc.Cw"),
        ("mpc.N = [0 0 0 1 0; 0 0 0 0 1]; mpc.H = [1 2; 2 1];", "mpc.H is not convex"),
        ("mpc.N = [0 0 0 1 0]; mpc.Cw = 1; mpc.fparm = [1 0 0.1 1];", "mpc.fparm .* dead zone"),
    ],
    ids=lambda text: text[:30],
)
def test_what_could_change_the_answer_is_refused_by_name(more, message, star):
    with pytest.raises(CmpError, match=message):
        dispatch(star(more))


def test_an_extension_that_is_left_out_is_named(star):
    result = dispatch(star("mpc.if.map = [1 1]; mpc.if.lims = [1 0 9]; mpc.storage = [];")).solve()
    (warning,) = result.warnings
    assert "mpc.if" in warning and result.objective == pytest.approx(1000)


MUST_RUN = "mpc.gen(1, 10) = 80; "
TIGHT_ANGLE = "mpc.branch(1, 12:13) = [-3 3]; "
TIGHT_RATING = "mpc.branch(1, [6 8]) = [60 70]; "
REMEDIES = {"--emergency", "--at-most", "--load-scale", "ANGMAX", "mpc.u", "island"}


@pytest.mark.parametrize(
    ("more", "options", "remedies"),
    [
        (MUST_RUN + TIGHT_ANGLE, {"emergency": np.inf}, {"ANGMAX"}),
        (MUST_RUN + TIGHT_ANGLE, {}, {"ANGMAX"}),
        (MUST_RUN + TIGHT_RATING + "mpc.branch(2, 12:13) = [-30 30];", {}, {"--emergency"}),
        (MUST_RUN + TIGHT_RATING, {"emergency": 2, "at_most": 0}, {"--at-most"}),
        (MUST_RUN + TIGHT_RATING + TIGHT_ANGLE, {}, {"--emergency", "ANGMAX"}),
        (MUST_RUN + UNIT_1 + "mpc.u = 0.4;", {}, {"mpc.u"}),
        (MUST_RUN + "mpc.bus(2, 2) = 3;", {}, {"island"}),
        ("mpc.branch(:, 11) = 0;", {}, {"island"}),
        (
            "mpc.branch(3, :) = mpc.branch(1, :); mpc.branch(:, [6 8]) = 60; "
            + MUST_RUN
            + TIGHT_ANGLE,
            {"outages": True},
            {"--emergency"},
        ),
        ("", {"load_scale": 5}, {"--load-scale"}),
    ],
)
def test_advice_names_the_limit_that_is_in_the_way(more, options, remedies, star):
    result = dispatch(star(more), **options).solve()
    assert result.status == "infeasible"
    assert {word for word in REMEDIES if word in result.presentation.headline} == remedies


def test_a_frontier_and_a_hardened_line_get_advice_too(star):
    assert "ANGMAX" in dispatch(star(MUST_RUN + TIGHT_ANGLE)).frontier().summary()
    problem = dispatch(star(MUST_RUN + TIGHT_RATING), emergency=2)
    problem.harden(problem.rows["line[1-3]"])
    assert "hardened" in problem.solve().summary()
