"""How the readers scale: `python -m benchmarks.reading [tables] [models] [--data DIR]`.

`tables` reads the Dow Jones returns, or a generated table of their size, and ten times their rows.
Then it reads a very wide and a very long table. The peer is pandas, which is told the format and
checks nothing.

`models` reads random LPs as .lp and .mps files. The peer is HiGHS, which also writes them.
"""

import argparse
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import highspy
import numpy as np
import pandas as pd
import scipy.sparse as sp

import cmp_pyomo as cmp
from cmp_pyomo.io.model_files.reader import parse_model_file
from cmp_pyomo.io.tables.reader import read_table

SHAPE = 1363, 28
SCALES = 1, 10
EXTREMES = {"wide CSV": (30, 20_000), "long CSV": (500_000, 5)}
REPEATS = 3
MODEL_SHAPES = {"dense": (1000, 1, 0), "long rows": (500, 40, 4), "short rows": (3, 300_000, 4)}
"""The nonzeros in a row, the columns for each of them, and the decimals of a coefficient."""

Reader = Callable[[], Any]


def returns(data: Path | None) -> pd.DataFrame:
    if data is not None:
        return pd.read_csv(data / "returns" / "DowJones.csv")
    return pd.DataFrame(np.random.default_rng(0).normal(0, 0.04, SHAPE)).add_prefix("S")


def saved(frame: pd.DataFrame, folder: Path) -> Iterator[tuple[str, Path, Reader]]:
    """Each form's name, its file, and the peer's way to read it."""
    peer = pd.read_csv
    frame.to_csv(path := folder / "clean.csv", index=False)
    yield "clean CSV", path, partial(peer, path)
    dated = frame.set_axis(pd.date_range("1980", periods=len(frame), name="Datum"))
    form = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y"}
    dated.to_csv(path := folder / "german.csv", **form)
    yield "dates, decimal commas", path, partial(peer, path, index_col=0, parse_dates=True, **form)
    frame.to_excel(path := folder / "book.xlsx", index=False, engine="openpyxl")
    yield "xlsx", path, partial(pd.read_excel, path, engine="openpyxl")


def seconds(read: Reader, repeats: int = REPEATS) -> float:
    """The least CPU time of a few runs."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        read()
        times.append(time.process_time() - start)
    return min(times)


def peak_megabytes(read: Reader) -> float:
    tracemalloc.start()
    read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def measure(base: pd.DataFrame) -> pd.DataFrame:
    lines = []
    for scale in SCALES:
        frame = pd.concat([base] * scale, ignore_index=True)
        with tempfile.TemporaryDirectory() as folder:
            for form, path, peer in saved(frame, Path(folder)):
                ours = partial(read_table, path)
                np.testing.assert_allclose(ours().frame, frame, rtol=1e-13)
                own = seconds(ours)
                lines.append((form, len(frame), own, own / seconds(peer), peak_megabytes(ours)))
    table = pd.DataFrame(lines, columns=["form", "rows", "seconds", "to pandas", "MB"])
    first = table.groupby("form")[["seconds", "MB"]].transform("first")
    growth = (table[["seconds", "MB"]] / first).add_suffix(" growth")
    return table.join(growth).sort_values(["form", "rows"])


def quiet_highs() -> Any:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    return highs


def write_random_lp(path: Path, nonzeros: int, shape: str) -> sp.csr_array:
    """Returns the matrix. Every variable has a cost and an upper bound."""
    in_row, spread, decimals = MODEL_SHAPES[shape]
    rng, m, n = np.random.default_rng(0), nonzeros // in_row, in_row * spread
    columns = (spread * np.arange(in_row) + rng.integers(spread, size=(m, in_row))).ravel()
    values = rng.uniform(1, 100, len(columns)).round(decimals)
    matrix = sp.csr_array((values, columns, in_row * np.arange(m + 1)), shape=(m, n))
    highs, none = quiet_highs(), np.zeros(0)
    highs.addCols(n, rng.uniform(1, 9, n).round(2), np.zeros(n), np.full(n, 10.0), 0, *[none] * 3)
    ends = rng.uniform(1, 9, m).round(2), np.full(m, np.inf)
    highs.addRows(m, *ends, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    highs.writeModel(str(path))
    return matrix


def measure_model(path: Path, nonzeros: int, shape: str, repeats: int) -> str:
    matrix, problems = write_random_lp(path, nonzeros, shape), []
    own = seconds(lambda: problems.append(cmp.read(path)), repeats)
    assert len(problems.pop().rows) == matrix.shape[0]
    problems.clear()
    peer = seconds(lambda: quiet_highs().readModel(str(path)), repeats)
    return f"{path.suffix:4} {shape:10} {own:5.1f} s, {own / peer:.1f} times HiGHS's"


def measure_extremes() -> pd.DataFrame:
    lines = []
    for form, shape in EXTREMES.items():
        frame = pd.DataFrame(np.random.default_rng(0).normal(0, 0.04, shape).round(4))
        with tempfile.TemporaryDirectory() as folder:
            frame.add_prefix("S").to_csv(path := Path(folder) / "table.csv", index=False)
            own, peer = (seconds(partial(read, path)) for read in (read_table, pd.read_csv))
            lines.append((form, *shape, own, own / peer))
    return pd.DataFrame(lines, columns=["form", "rows", "columns", "seconds", "to pandas"])


def measure_models(nonzeros: int, repeats: int) -> Iterator[str]:
    """The times, and then the memory at two smaller sizes, since tracing it is slow."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / name for name in ("model.lp", "model.mps")]
        for path, shape in product(paths, MODEL_SHAPES):
            yield measure_model(path, nonzeros, shape, repeats)
        for path, size in product(paths, (nonzeros // 25, nonzeros // 5)):
            matrix = write_random_lp(path, size, "long rows")
            assert abs(parse_model_file(path).rows.matrix - matrix).max() < 1e-12
            peak = peak_megabytes(partial(cmp.read, path))
            yield f"{path.suffix:4} {size:,} nonzeros: {peak:.0f} MB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="tables (the default), models, or both")
    parser.add_argument("--data", type=Path, help="the folder that holds returns/DowJones.csv")
    parser.add_argument("--nonzeros", type=int, default=5_000_000, help="of each model")
    parser.add_argument("--repeats", type=int, default=1, help="of each reading of a model")
    given = parser.parse_args()
    if unknown := set(given.parts) - {"tables", "models"}:
        parser.error(f"there is no part {min(unknown)!r}")
    if "tables" in (given.parts or ["tables"]):
        for table in (measure(returns(given.data)), measure_extremes()):
            print(table.to_string(index=False, float_format="{:.3g}".format))
    if "models" in given.parts:
        for line in measure_models(given.nonzeros, given.repeats):
            print(line, flush=True)


if __name__ == "__main__":
    main()
