"""Few nonzeros beside the usual ways, on proton plans and regressions.

Every peer's support is refitted, so only the choice of the support is compared. abess is optional.
"""

import resource
import time
from collections.abc import Iterator
from importlib.util import find_spec
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import cmp_pyomo as cmp
from benchmarks import pages
from benchmarks.pages import markdown
from benchmarks.traces import reaches
from cmp_pyomo.core.step import Step

PROTON_SECONDS, REGRESSION_SECONDS = 5.0, 2.0
BISECTIONS = 16
WIDE, CORRELATIONS = (500, 20_000, 15), (0.5, 0.8, 0.95)
"""The rows, the predictors and the true ones of the wide tables."""
SOURCES = """\
  dose/        the TG-119 phantom with protons, computed with pyRadPlan
  regression/  Hitters (ISLR), and diabetes with its squares and products (lars)
  reference.csv, with the best known values"""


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
    start = time.perf_counter()
    frontier = cmp.instances.proton(path, target, spare=spare).frontier()
    words = f"The default frontier has {len(frontier)} plans, and takes"
    return f"{markdown(header, lines)}\n\n{words} {time.perf_counter() - start:.1f} s."


def wide_table(rows: int, width: int, true: int, correlation: float) -> tuple[pd.DataFrame, Any]:
    """Each predictor is correlated with the next. `y` is the sum of a few, which come second."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(width + 1, rows))
    for j in range(1, width):
        values[j] = correlation * values[j - 1] + np.sqrt(1 - correlation**2) * values[j]
    planted = np.sort(rng.choice(width, true, replace=False))
    values[width] += values[planted].sum(axis=0)
    names = [*(f"x{j}" for j in range(width)), "y"]
    return pd.DataFrame(values.T, columns=names, copy=False), planted


def wide_run(name: str, correlation: float) -> tuple[float, str, int]:
    """In a process of its own: the seconds, the true predictors found, and the peak in MB."""
    table, planted = wide_table(*WIDE, correlation)
    if name == "abess":
        from abess import LinearRegression

        def fit(frame: pd.DataFrame) -> Any:
            values = frame.to_numpy()
            peer = LinearRegression(support_size=[len(planted)])
            return peer.fit(values[:, :-1], values[:, -1]).coef_
    else:

        def fit(frame: pd.DataFrame) -> Any:
            problem = cmp.instances.regression(frame, "y", at_most=len(planted))
            return problem.solve().x.to_numpy()[1:]

    fit(table.iloc[:, -len(planted) - 1 :])  # Loading the modules is not timed.
    start = time.perf_counter()
    found = np.count_nonzero(fit(table)[planted])
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, f"{found} of {len(planted)}", peak // 1000


def wide_tables() -> str:
    lines = []
    for correlation in CORRELATIONS:
        line: list[object] = [correlation]
        for name in ("cmp-pyomo", "abess"):
            if name == "abess" and not find_spec(name):
                line += ["not installed", "", ""]
                continue
            with get_context("forkserver").Pool(1) as pool:
                seconds, found, peak = pool.apply(wide_run, (name, correlation))
            line += [found, f"{seconds:.2f}", peak]
        lines.append(line)
    return markdown(["Correlation", "Found", "Seconds", "MB", "abess", "Seconds", "MB"], lines)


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
        ("generated", wide_table(200, 3000, 20, 0.9)[0], "y", 20, None),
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
    parser = pages.parser("sparsity", __doc__, SOURCES, needs_data=True)
    parser.add_argument("only", nargs="?", choices=["proton", "regression", "wide"])
    given = parser.parse_args()
    if given.only in (None, "regression", "wide"):
        pages.publish("wide", wide_tables(), given.write, "regression.md")
    if given.only in (None, "regression"):
        pages.publish("subsets", regression_table(given.data), given.write, "regression.md")
    if given.only in (None, "proton"):
        pages.publish("plans", proton_table(given.data), given.write, "proton.md")


if __name__ == "__main__":
    main()
