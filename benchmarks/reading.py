"""How the table reader scales: `python -m benchmarks.reading [--data DIR]`.

It reads the Dow Jones returns, or a generated table of their size, and ten times their rows.
The peer is pandas, which is told the format and checks nothing.
"""

import argparse
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cmp_pyomo.io.tables.reader import read_table

SHAPE = 1363, 28
SCALES = 1, 10
REPEATS = 3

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


def seconds(read: Reader) -> float:
    """The least CPU time of a few runs."""
    times = []
    for _ in range(REPEATS):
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder that holds returns/DowJones.csv")
    table = measure(returns(parser.parse_args().data))
    print(table.to_string(index=False, float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
