"""What other tools write is read as they meant it, and they read what we write as we mean it."""

import importlib.util
import os
import re
import shutil
from functools import partial

import highspy
import numpy as np
import pytest
import scipy.sparse as sp

from cmp_pyomo.core.labels import Labels
from cmp_pyomo.core.spec import Objective, Rows, Spec, Variables
from cmp_pyomo.core.terms import Quadratic
from cmp_pyomo.io.model_files import lp_bulk
from cmp_pyomo.io.model_files.reader import parse_model_file
from cmp_pyomo.io.model_files.writer import write_model_file
from tests import model_writers as tools
from tests.model_writers import BRACKETS, INF, KEYWORDS, PLAIN, Model, random_model
from tests.support import skip_or_fail

SEEDS = range(int(os.environ.get("CMP_PYOMO_ROUND_TRIPS", "8")))
WORDS, ALL = PLAIN + KEYWORDS, [*PLAIN, *KEYWORDS, "t[2030-01-01T00:00]", *BRACKETS]
# For each file: the package or program, its writer, and the names and parts that it keeps.
WRITERS = {
    "gurobi.lp": ("gurobipy", tools.by_gurobi, [*WORDS, *BRACKETS, "inf"], "constant quadratic"),
    "gurobi.mps": ("gurobipy", tools.by_gurobi, [*WORDS, *BRACKETS, "inf"], "constant quadratic"),
    "pulp.lp": ("pulp", tools.by_pulp, [*WORDS, "Bin", "2nd"], ""),
    "pulp.mps": ("pulp", tools.by_pulp, [*WORDS, "2nd"], ""),
    "scip.lp": ("pyscipopt", tools.by_scip, ALL, "constant"),
    "scip.mps": ("pyscipopt", tools.by_scip, ALL, "constant ranges"),
    "glpk.lp": ("glpsol", tools.by_glpsol, WORDS, "constant"),
    "glpk.mps": ("glpsol", tools.by_glpsol, ALL[:-1], "constant ranges"),
    "glpk-fixed.mps": ("glpsol", partial(tools.by_glpsol, option="--wmps"), WORDS, "ranges"),
    "pyomo.lp": ("pyomo", tools.by_pyomo, WORDS, "quadratic"),
    "pyomo.mps": ("pyomo", tools.by_pyomo, WORDS, "quadratic"),
}


def need_tool(name):
    if not (shutil.which(name) or importlib.util.find_spec(name)):
        skip_or_fail(f"{name} is not installed")


def model_of(variables, rows, objective):
    names, sign = variables.labels.names(), objective.sign

    def terms(values):
        return {names[j]: values[j] for j in np.flatnonzero(values)}

    square = sign * sum(term.spread(len(names)).toarray() for term in objective.terms)
    return Model(
        dict(
            zip(
                names,
                zip(variables.lower, variables.upper, variables.integer, strict=True),
                strict=True,
            )
        ),
        {
            name: (terms(line), rows.lower[i], rows.upper[i])
            for i, (name, line) in enumerate(
                zip(rows.labels.names(), rows.matrix.toarray(), strict=True)
            )
        },
        terms(sign * objective.linear),
        sign * objective.constant,
        sign < 0,
        {
            (names[i], names[j]): square[i, j] / (1 + (i == j))
            for i, j in np.argwhere(np.atleast_2d(square))
            if names[i] <= names[j]
        },
    )


def read_by_us(path):
    parsed = parse_model_file(path)
    assert parsed.warnings == ()
    return model_of(parsed.variables, parsed.rows, parsed.objective)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("name", WRITERS)
def test_a_tool_s_file_is_read_as_the_model_that_it_wrote(name, tmp_path):
    needed, write, names, parts = WRITERS[name]
    need_tool(needed)
    for seed in SEEDS:
        model = random_model(seed, names, **dict.fromkeys(parts.split(), True))
        write(model, tmp_path / name)
        found = read_by_us(tmp_path / name)
        if needed == "pyomo":
            found.rows = {row[5:-1]: content for row, content in found.rows.items()}
        if needed == "glpsol" and name.endswith(".mps"):  # It does not write the sense.
            model.maximise = False
        assert found == model, seed


@pytest.mark.parametrize("name", [name for name in WRITERS if name.endswith(".lp")])
def test_runs_are_read_in_bulk_as_they_are_token_by_token(name, tmp_path, monkeypatch):
    needed, write, names, parts = WRITERS[name]
    need_tool(needed)
    write(random_model(1, names, **dict.fromkeys(parts.split(), True)), tmp_path / name)
    found = []
    for shortest in (1, 10**9):
        monkeypatch.setattr(lp_bulk, "SHORTEST_RUN", shortest)
        model = read_by_us(tmp_path / name)
        found.append((model, list(model.columns), list(model.rows)))
    assert found[0] == found[1]


def spec_of(model):
    names = list(model.columns)
    lower, upper, integer = map(np.array, zip(*model.columns.values(), strict=True))
    terms, *ends = zip(*model.rows.values(), strict=True)
    matrix = sp.csr_array([[float(row.get(name, 0)) for name in names] for row in terms])
    half = np.array([[float(model.products.get((i, j), 0)) for j in names] for i in names])
    sign = -1.0 if model.maximise else 1.0
    square = Quadratic(np.arange(len(names)), sp.csr_array(sign * (half + half.T)))
    costs = sign * np.array([model.costs.get(name, 0) for name in names])
    return Spec.plain(
        Variables(1.0 * lower, 1.0 * upper, integer, Labels.named(names)),
        Rows(matrix, *map(np.array, ends), Labels.named(model.rows)),
        Objective(costs, sign * model.constant, (square,) if half.any() else (), sign),
    )


def read_by_highs(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    lp, stored, sign = highs.getLp(), highs.getModel().hessian_, int(highs.getLp().sense_)
    n, a, terms = lp.num_col_, lp.a_matrix_, ()
    if stored.dim_:
        half = sp.csc_array((stored.value_, stored.index_, stored.start_), shape=(n, n))
        terms = (Quadratic(np.arange(n), sign * (half + sp.tril(half, -1).T)),)
    matrix = sp.csc_array((a.value_, a.index_, a.start_), shape=(lp.num_row_, n))
    integer = [bool(int(kind)) for kind in lp.integrality_] or [False] * n
    return model_of(
        Variables(lp.col_lower_, lp.col_upper_, integer, Labels.named(lp.col_names_)),
        Rows(matrix, lp.row_lower_, lp.row_upper_, Labels.named(lp.row_names_)),
        Objective(sign * np.array(lp.col_cost_), sign * lp.offset_, terms, sign),
    )


def read_by_gurobi(path):
    import gurobipy

    with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.read(str(path), env) as own:
        columns = {v.VarName: (v.LB, v.UB, v.VType != "C") for v in own.getVars()}
        rows, products = {}, {}
        for row in own.getConstrs():
            line = own.getRow(row)
            terms = {line.getVar(k).VarName: line.getCoeff(k) for k in range(line.size())}
            ends = -INF if row.Sense == "<" else row.RHS, INF if row.Sense == ">" else row.RHS
            for slack in [name for name in terms if re.match("(MPS_)?Rg", name)]:  # Of a range.
                factor, (*limits, _) = terms.pop(slack), columns.pop(slack)
                ends = sorted(row.RHS - factor * limit for limit in limits)
            rows[row.ConstrName] = terms, *ends
        goal = own.getObjective()
        for k in range(goal.size() if own.NumQNZs else 0):
            pair = sorted([goal.getVar1(k).VarName, goal.getVar2(k).VarName])
            products[tuple(pair)] = goal.getCoeff(k)
        costs = {v.VarName: v.Obj for v in own.getVars() if v.Obj}
        return Model(columns, rows, costs, own.ObjCon, own.ModelSense < 0, products)


def read_by_scip(path):
    import pyscipopt

    def end(value):
        return value if abs(value) < 1e20 else value * INF

    own = pyscipopt.Model()
    own.hideOutput()
    own.readProblem(str(path))
    return Model(
        {
            v.name: (end(v.getLbOriginal()), end(v.getUbOriginal()), v.vtype() != "CONTINUOUS")
            for v in own.getVars()
        },
        {
            row.name: (own.getValsLinear(row), end(own.getLhs(row)), end(own.getRhs(row)))
            for row in own.getConss()
        },
        {v.name: v.getObj() for v in own.getVars() if v.getObj()},
        own.getObjoffset(),
        own.getObjectiveSense() == "maximize",
    )


READERS = {
    "cmp_pyomo": read_by_us,
    "highspy": read_by_highs,
    "gurobipy": read_by_gurobi,
    "pyscipopt": read_by_scip,
}


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize("reader", READERS)
def test_our_file_is_read_as_the_model_that_we_wrote(reader, suffix, tmp_path):
    need_tool(reader)
    path = tmp_path / f"model{suffix}"
    names = ["x", "flow_in", "y.z", "n(1,2)", "obj"]
    if suffix == ".mps":
        names += [*BRACKETS[:-1], "e1", "end", "RHS", "RHS1", "BND"]
    for seed in SEEDS:
        # SCIP moves a quadratic objective into a row, so its value is compared below.
        model = random_model(
            seed, names, ranges=True, constant=True, quadratic=reader != "pyscipopt"
        )
        model.rows["empty"] = {}, -1, INF
        write_model_file(spec_of(model), path)
        found = READERS[reader](path)
        if found.columns.pop("Constant", None) == (1, 1, False):
            found.constant += found.costs.pop("Constant")
        for low in [name for name in found.rows if name.endswith("lo")]:  # A range, in two rows.
            found.rows[low[:-2]] = *found.rows.pop(low)[:2], found.rows.pop(f"{low[:-2]}up")[2]
        assert found == model, seed


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize("reader", READERS)
def test_names_that_a_reader_would_mistake_are_changed(reader, suffix, tmp_path):
    need_tool(reader)
    names = [*ALL, "Constant", "a b", "a_b", "$x", "*", "1", "OBJSENSE", "'MARKER'", "x" * 300]
    columns = {name: (-j, j + 1, j % 2 == 0) for j, name in enumerate(names)}
    rows = {name: ({name: j + 2}, -INF, j) for j, name in enumerate(names)}
    write_model_file(spec_of(Model(columns, rows, {})), tmp_path / f"m{suffix}")
    found = READERS[reader](tmp_path / f"m{suffix}")
    seen = [
        (found.columns[name], value, upper)
        for terms, _, upper in found.rows.values()
        for name, value in terms.items()
    ]
    assert seen == [(bounds, j + 2, j) for j, bounds in enumerate(columns.values())]


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_scip_finds_the_least_of_our_quadratic_objective(suffix, tmp_path):
    need_tool("pyscipopt")
    import pyscipopt

    # x² − xy + y² − 3x + 5 is least at (2, 1).
    products = {("x", "x"): 1, ("x", "y"): -1, ("y", "y"): 1}
    columns = dict.fromkeys("xy", (-9, 9, False))
    model = Model(columns, {"c": ({"x": 1}, -INF, 8)}, {"x": -3}, 5, False, products)
    write_model_file(spec_of(model), tmp_path / f"m{suffix}")
    own = pyscipopt.Model()
    own.hideOutput()
    own.readProblem(str(tmp_path / f"m{suffix}"))
    own.optimize()
    assert own.getObjVal() == pytest.approx(2, abs=1e-4)
