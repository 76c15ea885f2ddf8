"""Reading a large model from each library, beside that library's own writing of it as a file."""

import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

import cmp_pyomo as cmp
from benchmarks.pages import markdown, parser, publish
from benchmarks.reading import quiet_highs, seconds

SHAPES = {"3 a row": 3, "100 a row": 100}
Built = tuple[Any, Callable[[str], Any]]
"""A model, and its library's way to write it."""


def random_matrix(nonzeros: int, in_row: int) -> sp.csr_array:
    """It has as many columns as rows, or nearly."""
    rng, m = np.random.default_rng(0), nonzeros // in_row
    spread = max(m // in_row, 1)
    columns = (spread * np.arange(in_row) + rng.integers(spread, size=(m, in_row))).ravel()
    values = rng.uniform(1, 100, len(columns)).round(4)
    return sp.csr_array((values, columns, in_row * np.arange(m + 1)), shape=(m, spread * in_row))


def in_gurobipy(matrix: sp.csr_array) -> Built:
    import gurobipy

    model = gurobipy.Model(env=gurobipy.Env(params={"OutputFlag": 0}))
    x = model.addMVar(matrix.shape[1], ub=10, obj=1, name="x")
    model.addConstr(matrix @ x >= 1, name="cover")
    model.update()
    return model, model.write


def in_pulp(matrix: sp.csr_array) -> Built:
    import pulp

    model, m = pulp.LpProblem(), matrix.shape[0]
    x = [pulp.LpVariable(f"x_{j}", 0, 10) for j in range(matrix.shape[1])]
    model += pulp.lpSum(x)
    columns, values = (part.reshape(m, -1).tolist() for part in (matrix.indices, matrix.data))
    for own, factors in zip(columns, values, strict=True):
        model += pulp.LpAffineExpression(zip((x[j] for j in own), factors, strict=True)) >= 1
    return model, model.writeLP


def in_linopy(matrix: sp.csr_array) -> Built:
    import linopy
    import pandas as pd
    import xarray as xr

    model, (m, n) = linopy.Model(), matrix.shape
    x = model.add_variables(0, 10, coords=[pd.RangeIndex(n, name="column")], name="x")
    model.add_objective(x.sum())
    parts = {"vars": matrix.indices, "coeffs": matrix.data}
    terms = {name: (("row", "_term"), part.reshape(m, -1)) for name, part in parts.items()}
    left = linopy.LinearExpression(xr.Dataset(terms, {"row": np.arange(m)}), model)
    model.add_constraints(left >= 1, name="cover")
    return model, partial(model.to_file, progress=False)


def in_highspy(matrix: sp.csr_array) -> Built:
    model, (m, n), none = quiet_highs(), matrix.shape, np.zeros(0)
    model.addCols(n, np.ones(n), np.zeros(n), np.full(n, 10.0), 0, *[none] * 3)
    ends = np.ones(m), np.full(m, np.inf)
    model.addRows(m, *ends, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    return model, model.writeModel


LIBRARIES = {"gurobipy": in_gurobipy, "PuLP": in_pulp, "linopy": in_linopy, "highspy": in_highspy}


def read(model: Any) -> Any:
    """All that precedes a solve with every row soft."""
    problem = cmp.Problem(model)
    problem.soften(model)
    return problem.spec()


def measure(build: Callable[[sp.csr_array], Built], matrix: sp.csr_array, repeats: int) -> str:
    model, write = build(matrix)
    found = read(model).rows.matrix
    # PuLP sorts its columns by name, so the rows' sums are compared.
    assert found.nnz == matrix.nnz and np.allclose(found.sum(axis=1), matrix.sum(axis=1))
    with tempfile.TemporaryDirectory() as folder:
        peer = seconds(partial(write, str(Path(folder) / "model.lp")), repeats)
    own = seconds(partial(read, model), repeats)
    return f"{own:.2f} s, {own / peer:.1f}×"


def main() -> None:
    flags = parser("libraries", __doc__, "(none)")
    flags.add_argument("--nonzeros", type=int, default=1_000_000)
    flags.add_argument("--repeats", type=int, default=2)
    flags.add_argument("--only", nargs="+", choices=LIBRARIES, default=list(LIBRARIES))
    given = flags.parse_args()
    warnings.simplefilter("ignore", DeprecationWarning)
    matrices = [random_matrix(given.nonzeros, in_row) for in_row in SHAPES.values()]
    lines = [
        [name, *(measure(LIBRARIES[name], matrix, given.repeats) for matrix in matrices)]
        for name in given.only
    ]
    publish("libraries", markdown(["Library", *SHAPES], lines), given.write)


if __name__ == "__main__":
    main()
