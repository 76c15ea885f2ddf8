"""The public sets of sparse portfolios: index tracking, least variance, and minimum positions."""

import gzip
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import cmp_pyomo as cmp
from cmp_pyomo.core.arrays import Vector

SOURCES = """\
sparse/indtrack*      OR-Library's index tracking (Beasley, Meade and Chang)
sparse/port*          OR-Library's portfolios (Chang, Meade, Beasley and Sharaiha)
sparse/pard*          Frangioni and Gentile's portfolios with minimum positions
optima.csv            a line for each file: file, value, standing"""
TRACKED_WEEKS, TRACKING_ASSETS, VARIANCE_ASSETS = 145, 10, 5
_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Portfolio:
    """The least ‖factors @ x − target‖², over weights that sum to 1."""

    factors: Vector
    target: Vector
    assets: int
    """At most so many are held."""
    least: Vector
    most: Vector
    """A position that is held lies between the two."""
    means: Vector | None = None
    required: float = 0.0
    """The least of means @ x."""

    def problem(self) -> cmp.Problem:
        fit, ones = (self.factors, self.target), np.ones((1, len(self.most)))
        problem = cmp.Problem.from_arrays(ones, 1, 1, least_squares=fit, bounds=(0, self.most))
        if self.means is not None:
            problem.add_rows(self.means, self.required, None)
        problem.sparsify(problem.variables, at_most=self.assets, minimum=self.least)
        return problem

    def value(self, x: Vector) -> float:
        """Infinite unless the weights meet every requirement."""
        held = np.abs(x) > _TOLERANCE
        misses = [abs(x.sum() - 1), (self.least - x)[held].max(), (x - self.most).max()]
        misses += [] if self.means is None else [self.required - self.means @ x]
        if held.sum() > self.assets or max(misses) > _TOLERANCE:
            return np.inf
        return float(np.sum((self.factors @ x - self.target) ** 2))


def read(path: Path) -> Portfolio:
    """Returns are in percent."""
    if path.name.startswith("pard"):
        return _with_minimums(path)
    numbers = _numbers(path)
    n = int(numbers[0])
    limits = np.zeros(n), np.ones(n)
    if path.name.startswith("indtrack"):
        prices = numbers[2:].reshape(n + 1, -1)[:, : TRACKED_WEEKS + 1]
        index, *stocks = 100 * np.diff(prices) / prices[:, :-1] / np.sqrt(TRACKED_WEEKS)
        return Portfolio(np.transpose(stocks), index, TRACKING_ASSETS, *limits)
    deviations = 100 * numbers[2 : 2 * n + 1 : 2]
    first, second, values = numbers[2 * n + 1 :].reshape(-1, 3).T
    correlation, pairs = np.zeros((n, n)), (first.astype(int) - 1, second.astype(int) - 1)
    correlation[pairs] = correlation[pairs[::-1]] = values
    factors = np.linalg.cholesky(correlation).T * deviations
    return Portfolio(factors, np.zeros(n), VARIANCE_ASSETS, *limits)


def _with_minimums(path: Path) -> Portfolio:
    def part(kind: str) -> Vector:
        return _numbers(path.with_name(path.name.replace(".txt", f".{kind}")))

    least, most = part("bds").reshape(-1, 2).T
    n = len(least)
    factors = np.linalg.cholesky(part("mat")[1:].reshape(n, n)).T
    means = 100 * part("txt")[1 : 2 * n : 2]
    return Portfolio(factors, np.zeros(n), n, least, most, means, 100 * float(part("rho")[0]))


def _numbers(path: Path) -> Vector:
    with gzip.open(path, "rt") as file:
        return np.array([word for line in file for word in line.split("//")[0].split()], float)
