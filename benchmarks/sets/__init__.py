"""The public integer and scenario sets, as plain arrays that the peers can take too."""

import csv
import gzip
from pathlib import Path

from benchmarks.sets import clauses, rosters, scenarios
from benchmarks.sets.model import Model

SOURCES = """\
maxsat/               the MaxSAT Evaluations
rosters/              Curtois and Qu's nurse rostering instances
scenarios/network     Wouda, Romeijnders and Ursavas (github.com/N-Wouda/CC-NDP)
scenarios/transport   Luedtke, Ahmed and Nemhauser
scenarios/knapsack    Jiang and Xie (github.com/INFORMSJoC/2023.0299)
optima.csv            a line for each file: file, value, standing"""

_READERS = {
    "maxsat": clauses.read,
    "rosters": rosters.read,
    "network": scenarios.read_network,
    "transport": scenarios.read_transport,
    "knapsack": scenarios.read_knapsack,
}


def read(path: Path) -> Model:
    """A gzipped file, in the format of the set in whose folder it lies."""
    with gzip.open(path, "rt") as file:
        return _READERS[path.parent.name](file.read())


def known_values(data: Path) -> dict[Path, float]:
    """The optimum or the best known value of each file that has one."""
    with (data / "optima.csv").open() as file:
        lines = list(csv.DictReader(file))
    return {data / line["file"]: float(line["value"]) for line in lines if line["value"]}
