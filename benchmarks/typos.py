"""Does `adjust` name a planted typo? `python -m benchmarks.typos [MODEL]... [--typos N] [--write]`.

Each trial spoils one Param of the constraints: a factor of 10, a sign, or two members swapped. A
solve by SciPy says whether that makes the model infeasible. If so, all the Params are adjusted,
and the typo is looked for among the first three repairs. Times are CPU seconds, reading included.
"""

import argparse
import time
from contextlib import contextmanager

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import milp

import cmp_pyomo as cmp
from benchmarks.pages import markdown, publish
from benchmarks.typo_models import MODELS

SECONDS = 10.0
KINDS = "factor", "sign", "swap"
COSTS = "freight", "holding", "price", "dislike"
"""No typo in these can make a model infeasible, so none is planted. They are adjusted too."""
HEADER = (
    "Model",
    "Rows",
    "Params",
    "Infeasible",
    "First",
    "In the first three",
    "Median s",
    "Most s",
)


@contextmanager
def typo(model, kind, rng):
    """The names of the spoilt members."""
    params = [p for p in model.component_objects(pyo.Param) if p.name not in COSTS]
    members = list(params[rng.integers(len(params))].values())
    chosen = [members[k] for k in rng.choice(len(members), 1 + (kind == "swap"), replace=False)]
    right = [member.value for member in chosen]
    factor = {"factor": rng.choice([0.1, 10.0]), "sign": -1.0, "swap": 1.0}[kind]
    for member, value in zip(chosen, reversed(right), strict=True):
        member.value = float(factor * value)
    yield {member.name for member in chosen}
    for member, value in zip(chosen, right, strict=True):
        member.value = value


def is_feasible(model):
    """Or not shown infeasible within a few seconds."""
    spec = cmp.Problem(model).spec()
    own, rows = spec.variables, spec.rows
    if (own.lower > own.upper).any() or (rows.lower > rows.upper).any():
        return False
    limits = {
        "bounds": (own.lower, own.upper),
        "constraints": (rows.matrix, rows.lower, rows.upper),
    }
    found = milp(np.zeros(len(own)), integrality=own.integer, options={"time_limit": 5}, **limits)
    return found.status != 2


def diagnosis(model, wrong, limit):
    """The place of the first repair that changes a spoilt member alone, its CPU time, and all."""
    before = time.process_time()
    problem = cmp.Problem(model)
    problem.adjust(model)
    options = {"alternatives": 2, "stop_after": "excess", "time_limit": limit}
    result = problem.repair(**options, load_solutions=False)
    seconds = time.process_time() - before
    answers = [set(answer.changes["name"]) for answer in (result, *result.alternatives)]
    places = [k for k, names in enumerate(answers, start=1) if names and names <= wrong]
    return places[0] if places and seconds <= SECONDS else np.inf, seconds, answers


def trials(name, count, seed, limit):
    rng = np.random.default_rng([seed, *name.encode()])
    model = MODELS[name](rng)
    found = []
    if not is_feasible(model):
        raise SystemExit(f"With seed {seed}, {name} is infeasible before any typo. Try another.")
    for k in range(count):
        with typo(model, kind := KINDS[k % len(KINDS)], rng) as wrong:
            if not is_feasible(model):
                place, seconds, answers = diagnosis(model, wrong, limit)
                found.append((place, seconds))
                print(
                    name,
                    kind,
                    sorted(wrong),
                    f"place {place}, {seconds:.1f} s",
                    *map(sorted, answers),
                    flush=True,
                )
    sizes = [sum(map(len, model.component_objects(kind))) for kind in (pyo.Constraint, pyo.Param)]
    return sizes, found


def line(name, sizes, count, found):
    places, seconds = np.reshape(found, (-1, 2)).T
    shares = [
        f"{(places <= k).sum()} ({(places <= k).mean():.0%})" if found else "" for k in (1, 3)
    ]
    times = [f"{of(seconds):.1f}" if found else "" for of in (np.median, np.max)]
    return name, *sizes, f"{len(found)} of {count}", *shares, *times


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", metavar="MODEL", help=", ".join(MODELS))
    parser.add_argument("--typos", type=int, default=25, help="for each model")
    parser.add_argument("--time-limit", type=float, default=9.0, help="for each repair; or inf")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--write", action="store_true", help="put the table into docs/")
    given = parser.parse_args()
    lines, every = [], []
    for name in given.models or MODELS:
        sizes, found = trials(name, given.typos, given.seed, given.time_limit)
        lines.append(line(name, [f"{size:,}" for size in sizes], given.typos, found))
        every += found
    lines.append(line("all", ["", ""], given.typos * len(lines), every))
    publish("typos", markdown(HEADER, lines), given.write)


if __name__ == "__main__":
    main()
