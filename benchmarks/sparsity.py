"""Few nonzeros beside the usual ways: `python -m benchmarks.sparsity --data DIR [proton]`.

Every peer's support is refitted, so only the choice of the support is compared. abess is optional.
"""

import argparse
import time
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import cmp_pyomo as cmp
from benchmarks.pages import markdown
from benchmarks.traces import reaches
from cmp_pyomo.core.step import Step

PROTON_SECONDS, REGRESSION_SECONDS = 20.0, 2.0
BISECTIONS = 24


def references(data: Path, command: str) -> Iterator[tuple[Path, list[str], float]]:
    for line in pd.read_csv(data / "reference.csv").itertuples():
        if line.command.startswith(command):
            yield data / line.file, line.command.split(), float(line.value)


def given(words: list[str], flag: str) -> list[str]:
    return [words[k + 1] for k, word in enumerate(words) if word == flag]


def seconds_to(result: cmp.Result, target: float) -> str:
    lines = result.history
    reached = lines["seconds"][[reaches(value, target) for value in lines["base_objective"]]]
    return f"{reached.iloc[0]:.2f}" if len(reached) else "never"


def thinned_plans(problem: cmp.Problem, budget: int) -> tuple[float, float]:
    """The best refitted plan on the l1 path, and that of the heaviest spots or layers."""
    stepper = problem.stepper()
    spec = stepper.spec
    groups, owner = len(spec.conditions), spec.conditions.of_row

    def weights(price: float) -> Any:
        linear = np.full(len(owner), price)
        x = stepper.solve(Step(np.zeros(groups), spec.conditions.cap, linear=linear)).x
        return np.bincount(owner, x, groups)

    def refitted(sizes: Any) -> float:
        chosen = np.isin(np.arange(groups), np.argsort(-sizes)[:budget]) & (sizes > 0)
        return stepper.solve(Step.restricted(spec, ~chosen)).objective

    largest = refitted(weights(0.0))
    high = float(-spec.objective.gradient(np.zeros(len(owner))).min())
    low, best = 1e-8 * high, np.inf
    for _ in range(BISECTIONS):
        price = np.sqrt(low * high)
        sizes = weights(price)
        if np.count_nonzero(sizes) <= budget:
            high, best = price, min(best, refitted(sizes))
        else:
            low = price
    return best, largest


def proton_table(data: Path) -> str:
    lines = []
    for path, words, known in references(data, "proton"):
        count, budget = given(words, "--count")[0], int(given(words, "--at-most")[0])
        target, spare = given(words, "--target"), given(words, "--spare")
        problem = cmp.instances.proton(path, target, spare=spare, count=count, at_most=budget)
        result = problem.solve(time_limit=PROTON_SECONDS)
        ratios = [f"{value / result.objective:.2f}" for value in thinned_plans(problem, budget)]
        own = f"{result.objective:,.0f}", f"{known:,.0f}", seconds_to(result, known)
        lines.append([f"{budget} {count}", *own, *ratios])
    header = ["Budget", "Objective", "Reference", "Seconds to it", "l1 ÷ ours", "Largest ÷ ours"]
    return markdown(header, lines)


def wide_table() -> pd.DataFrame:
    """200 rows of 3,000 predictors, each correlated 0.9 with the next. Twenty of them matter."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(200, 3000))
    for j in range(1, values.shape[1]):
        values[:, j] = 0.9 * values[:, j - 1] + np.sqrt(1 - 0.9**2) * values[:, j]
    return (
        pd.DataFrame(values)
        .add_prefix("x")
        .assign(y=values[:, ::150].sum(axis=1) + rng.normal(size=200))
    )


def by_abess(problem: Any, budget: int) -> tuple[float, float]:
    """Its residual sum of squares, and its seconds."""
    from abess import LinearRegression

    values, y, start = (
        problem.predictors.to_numpy(),
        problem.response.to_numpy(),
        time.perf_counter(),
    )
    chosen = LinearRegression(support_size=[budget]).fit(values, y).coef_ != 0
    seconds, design = (
        time.perf_counter() - start,
        np.column_stack([np.ones(len(y)), values[:, chosen]]),
    )
    return float(np.sum((design @ np.linalg.lstsq(design, y)[0] - y) ** 2)), seconds


def regression_table(data: Path) -> str:
    cases: list[tuple[str, Any, str, int, float | None]] = [
        (path.stem, path, given(words, "--response")[0], int(given(words, "--at-most")[0]), known)
        for path, words, known in references(data, "regress")
    ]
    lines = []
    for name, table, response, budget, known in [
        *cases,
        ("generated", wide_table(), "y", 20, None),
    ]:
        problem = cmp.instances.regression(table, response, at_most=budget)
        result = problem.solve(time_limit=REGRESSION_SECONDS)
        peer = ["not installed", ""]
        if find_spec("abess"):
            value, seconds = by_abess(problem, budget)
            peer = [f"{value / result.objective:.4f}", f"{seconds:.3f}"]
        own = (
            f"{result.objective:,.0f}",
            f"{known:,.0f}" if known else "",
            seconds_to(result, known or result.objective),
        )
        lines.append([name, budget, *own, *peer])
    header = [
        "Table",
        "Predictors",
        "RSS",
        "Reference",
        "Seconds to it",
        "abess ÷ ours",
        "Its seconds",
    ]
    return markdown(header, lines)


def main() -> None:
    tables = {"proton": proton_table, "regression": regression_table}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the public instances")
    parser.add_argument("only", nargs="?", choices=list(tables))
    arguments = parser.parse_args()
    for name in [arguments.only] if arguments.only else tables:
        print(tables[name](arguments.data), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
