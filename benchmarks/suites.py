"""The sets of instances: the public ones under `--data`, or generated ones of the same kinds."""

import csv
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fnmatch import fnmatch
from functools import partial
from pathlib import Path

import numpy as np

import cmp_pyomo as cmp
from benchmarks import sets
from benchmarks.sets.model import HARD, Model
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.goals import stage_of
from cmp_pyomo.reductions.excess_bounds import excess_bounds

SOURCES = f"""\
portfolio/probportfolio*  MIPLIB 2017 (probportfolio)
portfolio/m*              generated: 20 assets, returns uniform on [0.8, 1.5]
returns/                  Bruni, Cesarone, Scozzari and Tardella, 2016 (weekly returns)
infeasible/netlib         Netlib's infeasible LPs, collected by J. W. Chinneck
infeasible/chinneck       github.com/JChinneck/InfeasibleLPs
infeasible/maxfs, random  github.com/MaxFeasibleSubsystem/instances (Politecnico di Milano; Pfetsch)
infeasible/large          the largest files of those two
infeasible/integer/uc_*   unit commitment from pglib-uc and Egret, with planted errors
infeasible/energy         PyPSA's SciGRID example, with a planted error
reference.csv             a line for each file: file, command, field, value, standing
{sets.SOURCES}"""


@dataclass(frozen=True)
class Case:
    """One instance twice: as the toolkit takes it, and as arrays for the recount and the peers."""

    problem: cmp.Problem
    model: Model


@dataclass(frozen=True)
class Instance:
    name: str
    load: Callable[[], Case]
    reference: float | None = None
    """The optimum or the best known value, as a quantity to minimise."""


@dataclass(frozen=True)
class Suite:
    name: str
    kind: str
    """`scenarios`, `count` or `integer`. It decides which peers apply."""
    instances: list[Instance]


def matches(title: str, patterns: list[str] | None) -> bool:
    """A title is "set/file". With no pattern, every one matches."""
    return not patterns or any(fnmatch(title, pattern) for pattern in patterns)


def from_file(path: Path) -> Case:
    model = sets.read(path)
    return Case(model.problem(), model)


def from_problem(problem: cmp.Problem) -> Case:
    """For a linear problem of one family. M is the tightest over the hard rows."""
    spec = problem.spec()
    rows, own, [family] = spec.rows, spec.variables, spec.families
    price = family.penalty or 1.0
    model = Model(
        rows.matrix,
        rows.lower,
        rows.upper,
        spec.conditions.of_row,
        price * spec.conditions.weight,
        spec.objective.linear,
        own.upper,
        own.integer,
        family.budget,
        least=own.lower,
    )
    if (model.group == HARD).any():
        unbudgeted = replace(spec, families=(replace(family, budget=None, penalty=price),))
        big_m = np.zeros(len(rows))
        by_side = excess_bounds(stage_of(unbudgeted, 0, ()), Clock.start(5))
        np.maximum.at(big_m, spec.sides.row, by_side)
        model = replace(model, big_m=big_m)
    return Case(problem, model)


def all_soft(path: Path) -> cmp.Problem:
    """Every row is soft, and the objective is left out, so that only the count is worked on."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        spec = cmp.read(path).spec()
    rows, own = spec.rows, spec.variables
    problem = cmp.Problem.from_arrays(
        rows.matrix, rows.lower, rows.upper, bounds=(own.lower, own.upper), integer=own.integer
    )
    problem.soften(problem.rows)
    return problem


def _counted(path: Path) -> Case:
    return from_problem(all_soft(path))


def _priced(path: Path) -> Case:
    costs = path.with_name("costs_" + path.name.split("_")[1])
    return from_problem(cmp.instances.portfolio(path, 1.1, asset_costs=costs, penalty=2))


def _budgeted(path: Path) -> Case:
    costs = path.with_name("probportfolio_costs.csv")
    return from_problem(cmp.instances.portfolio(path, 1.1, asset_costs=costs, at_most=30))


def _at_risk(floor: float, path: Path) -> Case:
    return from_problem(cmp.instances.portfolio(path, floor, at_most="5%"))


def public(data: Path) -> dict[str, Suite]:
    with (data / "reference.csv").open() as file:
        known = {data / line["file"]: float(line["value"]) for line in csv.DictReader(file)}
    known |= sets.known_values(data)

    def found(pattern: str, load: Callable[[Path], Case], sign: int | None = 1) -> list[Instance]:
        """The values on file are multiplied by `sign`; with None they are about something else."""
        return [
            Instance(
                Path(path.name.removesuffix(".gz")).stem,
                partial(load, path),
                sign * known[path] if sign and path in known else None,
            )
            for path in sorted(data.glob(pattern))
        ]

    weekly = found("returns/DowJones.csv", partial(_at_risk, -0.03), -1)
    weekly += found("returns/NASDAQ100.csv", partial(_at_risk, -0.025), -1)
    networks = found("scenarios/network/*", from_file)
    planted = found("infeasible/integer/uc_*", _counted, None)
    planted += found("infeasible/energy/scigrid.*", _counted, None)
    suites = [
        Suite("50 scenarios", "scenarios", found("portfolio/m50_*", _priced)),
        Suite("200 scenarios", "scenarios", found("portfolio/m200_*", _priced)),
        Suite("probportfolio", "scenarios", found("portfolio/probportfolio.csv", _budgeted)),
        Suite("weekly returns", "scenarios", weekly),
        Suite("knapsacks", "scenarios", found("scenarios/knapsack/*", from_file)),
        Suite("transport", "scenarios", found("scenarios/transport/*", from_file)),
        Suite("networks", "scenarios", [each for each in networks if each.reference]),
        *(
            Suite(name, "count", found(f"infeasible/{name}/*", _counted))
            for name in ("maxfs", "chinneck", "random", "netlib", "large")
        ),
        Suite("power systems", "count", planted),
        Suite("maxsat", "integer", found("maxsat/*", from_file)),
        Suite("rosters", "integer", found("rosters/*", from_file)),
    ]
    return {suite.name: suite for suite in suites}


def generated() -> dict[str, Suite]:
    def drawn(build: Callable[..., cmp.Problem], **options: object) -> Iterator[Instance]:
        for seed in range(3):
            yield Instance(f"seed {seed}", lambda s=seed: from_problem(build(seed=s, **options)))

    portfolio = cmp.instances.random_portfolio
    suites = [
        Suite("50 scenarios", "scenarios", [*drawn(portfolio, scenarios=50, penalty=2)]),
        Suite("200 scenarios", "scenarios", [*drawn(portfolio, scenarios=200, penalty=2)]),
        Suite("300, with a budget", "scenarios", [*drawn(portfolio, scenarios=300, at_most=30)]),
        Suite("classification", "count", [*drawn(_overlapping_classes)]),
    ]
    return {suite.name: suite for suite in suites}


def _overlapping_classes(seed: int, points: int = 400, features: int = 10) -> cmp.Problem:
    """A plane that misclassifies the fewest points of two overlapping clouds."""
    rng = np.random.default_rng(seed)
    label = rng.choice([-1.0, 1.0], (points, 1))
    cloud = np.column_stack([rng.normal(size=(points, features)) + 0.4 * label, np.ones(points)])
    problem = cmp.Problem.from_arrays(label * cloud, 1, None, bounds=(-100, 100))
    problem.soften(problem.rows)
    return problem
