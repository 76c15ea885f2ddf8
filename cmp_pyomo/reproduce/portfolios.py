"""Figure 3 of the first paper: every method on portfolios of growing size."""

from collections.abc import Iterable

import pandas as pd

from cmp_pyomo.core.checks import flag, number, one_or_several, whole_number
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.instances import generators, portfolios
from cmp_pyomo.io.files import PathLike
from cmp_pyomo.reproduce.portfolio_views import presented
from cmp_pyomo.reproduce.solves import TIMED, Contest, solve_table
from cmp_pyomo.reproduce.study import Reproduction, Study
from cmp_pyomo.reproduce.tasks import digest

_METHODS = *TIMED, "penalty_dc", "direct_dc", "auto"
_QUICK, _FULL = (3, (50, 100), 3.0), (10, (50, 100, 150, 200), 60.0)
"""The instances, their numbers of scenarios, and the time limit."""
_SAMPLE = 200
"""The scenarios drawn for an instance. As in the paper, its sizes share one sample."""


def portfolio(
    *,
    out: PathLike | None = None,
    full: bool = False,
    instances: int | None = None,
    scenarios: Iterable[int] | int | None = None,
    penalty: float = 2.0,
    epsilon: float = 0.1,
    method: Iterable[str] | str | None = None,
    mip_solver: str = "auto",
    time_limit: float | None = None,
    seed: int = 0,
    workers: int = 1,
    scheduler: str | None = None,
    fresh: bool = False,
    progress: bool | None = None,
) -> Reproduction:
    """Compare the methods' objectives and times, and write the comparison to the folder `out`.

    Instance k is `random_returns(200, seed=seed + k)`, cut to each number of `scenarios`.
    Penalty DC has γ = penalty / epsilon, so that both DC methods minimise the same function.
    """
    study = Study("portfolio", out, workers, scheduler, fresh, progress)
    count, sizes, limit = _FULL if flag("full", full) else _QUICK
    count = count if instances is None else whole_number("instances", instances, least=1)
    chosen = sorted(
        {whole_number("scenarios", m, least=1) for m in one_or_several(scenarios)} or sizes
    )
    limit = limit if time_limit is None else time_limit
    contest = Contest.of(_METHODS, method, seed, limit, mip_solver)
    penalty = number("penalty", penalty, above=0)
    epsilon = number("epsilon", epsilon, above=0, below=1)
    options = {"direct_dc": {"epsilon": epsilon}, "penalty_dc": {"gamma": penalty / epsilon}}

    specs, tasks, lines = list[Spec](), [], []
    for size in chosen:
        for k in range(1, count + 1):
            spec, data = _instance(size, max(_SAMPLE, chosen[-1]), contest.seed + k, penalty)
            for name in contest.methods:
                where = f"instance {k}, {size} scenarios"
                tasks.append(contest.solve(where, len(specs), data, name, **options.get(name, {})))
                lines.append({"scenarios": size, "instance": k, "method": name})
            specs.append(spec)
    solves = pd.DataFrame(lines).join(solve_table(study.run(tasks, specs)))
    terms = (
        "The paper's own data is not at hand. These instances are generated: 20 assets, gross "
        f"returns uniform on [0.8, 1.5], costs from 1 to 100, and a floor of {generators.FLOOR}. "
        f"The paper gives no parameters; here λ = {penalty:g}, ε = {epsilon:g} and "
        f"γ = {penalty / epsilon:g}."
    )
    return study.write(*presented(solves, [terms, contest.words()]))


def _instance(size: int, sample: int, seed: int, penalty: float) -> tuple[Spec, str]:
    returns, costs = generators.random_returns(sample, seed=seed)
    returns = returns.head(size)
    problem = portfolios.portfolio(returns, generators.FLOOR, asset_costs=costs, penalty=penalty)
    return problem.spec(), digest(returns.to_numpy(), costs.to_numpy(), penalty)
