"""The sets of instances: the public ones under `--data`, or generated ones of the same kinds."""

import csv
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

import cmp_pyomo as cmp

SOURCES = """\
portfolio/probportfolio*  MIPLIB 2017 (probportfolio)
portfolio/m*              generated: 20 assets, returns uniform on [0.8, 1.5]
returns/                  Bruni, Cesarone, Scozzari and Tardella, 2016 (weekly returns)
infeasible/netlib         Netlib's infeasible LPs, collected by J. W. Chinneck
infeasible/chinneck       github.com/JChinneck/InfeasibleLPs
infeasible/maxfs          github.com/MaxFeasibleSubsystem/instances (Politecnico di Milano)
infeasible/large          the largest files of those two
reference.csv             a line for each file: file, command, field, value, standing"""


@dataclass(frozen=True)
class Instance:
    name: str
    build: Callable[[], cmp.Problem]
    reference: float | None = None
    """The optimum or the best known value, as a quantity to minimise."""


@dataclass(frozen=True)
class Suite:
    name: str
    instances: list[Instance]
    seconds: float
    """The time limit at which a miss is a miss."""
    seeds: int = 1
    proof: bool = False
    """Whether a run must also prove its value."""


def value_of(result: cmp.Result, problem: cmp.Problem) -> float:
    """The first goal, as a quantity to minimise; infinite without a feasible point."""
    if result.status not in ("optimal", "local", "feasible"):
        return np.inf
    return sign_of(problem) * float(result.stages["value"][0])


def sign_of(problem: cmp.Problem) -> float:
    return 1.0 if is_repair(problem) else problem.spec().objective.sign


def is_repair(problem: cmp.Problem) -> bool:
    return problem.families[0].is_implicit


def public(data: Path) -> Iterator[Suite]:
    with (data / "reference.csv").open() as file:
        known = {line["file"]: float(line["value"]) for line in csv.DictReader(file)}

    def found(pattern: str, build: Callable[[Path], cmp.Problem], sign: int = 1) -> list[Instance]:
        paths = sorted(data.glob(pattern))
        values = (known.get(path.relative_to(data).as_posix()) for path in paths)
        return [
            Instance(path.name.split(".")[0], partial(build, path), value and sign * value)
            for path, value in zip(paths, values, strict=True)
        ]

    def priced(path: Path) -> cmp.Problem:
        costs = path.with_name("costs_" + path.name.split("_")[1])
        return cmp.instances.portfolio(path, 1.1, asset_costs=costs, penalty=2)

    def budgeted(path: Path) -> cmp.Problem:
        costs = path.with_name("probportfolio_costs.csv")
        return cmp.instances.portfolio(path, 1.1, asset_costs=costs, at_most=30)

    def at_risk(floor: float) -> Callable[[Path], cmp.Problem]:
        return partial(cmp.instances.portfolio, floor=floor, at_most="5%")

    yield Suite("50 scenarios", found("portfolio/m50_*", priced), 1)
    yield Suite("200 scenarios", found("portfolio/m200_*", priced), 10)
    yield Suite("probportfolio", found("portfolio/probportfolio.csv", budgeted), 30, seeds=5)
    weekly = found("returns/DowJones.csv", at_risk(-0.03), -1)
    yield Suite("weekly returns", weekly + found("returns/NASDAQ100.csv", at_risk(-0.025), -1), 20)
    yield Suite("maxfs", found("infeasible/maxfs/*", _all_soft), 2)
    yield Suite("chinneck", found("infeasible/chinneck/*", _all_soft), 2)
    yield Suite("netlib", found("infeasible/netlib/*", _all_soft), 20, proof=True)
    yield Suite("large", found("infeasible/large/*", _all_soft), 20)


def generated() -> Iterator[Suite]:
    def drawn(build: Callable[..., cmp.Problem], **options: object) -> list[Instance]:
        return [Instance(f"seed {seed}", partial(build, seed=seed, **options)) for seed in range(3)]

    portfolio = cmp.instances.random_portfolio
    yield Suite("50 scenarios", drawn(portfolio, scenarios=50, penalty=2), 1)
    yield Suite("200 scenarios", drawn(portfolio, scenarios=200, penalty=2), 2)
    yield Suite("300 scenarios, budget", drawn(portfolio, scenarios=300, at_most=30), 2)
    yield Suite("classification", drawn(_overlapping_classes), 2)


def _all_soft(path: Path) -> cmp.Problem:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem = cmp.read(path)
    problem.soften(problem.rows)
    return problem


def _overlapping_classes(seed: int, points: int = 400, features: int = 10) -> cmp.Problem:
    """A plane that misclassifies the fewest points of two overlapping clouds."""
    rng = np.random.default_rng(seed)
    label = rng.choice([-1.0, 1.0], (points, 1))
    cloud = np.column_stack([rng.normal(size=(points, features)) + 0.4 * label, np.ones(points)])
    problem = cmp.Problem.from_arrays(label * cloud, 1, None, bounds=(-100, 100))
    problem.soften(problem.rows)
    return problem
