"""Random models, and the files that other tools write of them."""

import math
import random
import subprocess
from dataclasses import dataclass, field

INF = math.inf
PLAIN = ["x", "flow_in", "e1", "E", "y.z", "n(1,2)", "q_2"]
KEYWORDS = ["end", "free", "st", "bounds", "gen", "bin", "max", "min", "name", "RHS", "sos", "int"]
BRACKETS = ["x[0]", "x[a,b]", "y[-1]", "z[(1,2)]", "a-b", "inflow", "é"]
BOUNDS = [(0, INF), (-INF, INF), (0, 4), (-3, INF), (-INF, -2), (-5, -1), (2, 2), (-INF, 7), (1, 9)]


@dataclass
class Model:
    """Everything is by name, so that the order of a file's rows and columns does not matter."""

    columns: dict  # name: (lower, upper, is integer)
    rows: dict  # name: (terms, lower, upper)
    costs: dict
    constant: float = 0.0
    maximise: bool = False
    products: dict = field(default_factory=dict)  # (name, name) in order: coefficient


def random_model(seed, names, *, ranges=False, constant=False, quadratic=False):
    """Its numbers have few digits, since some tools write no more."""
    rng = random.Random(seed)

    def number():
        return rng.choice(
            [1, -1, rng.choice([-1, 1]) * float(f"{rng.uniform(1, 9):.3f}e{rng.randint(-5, 5)}")]
        )

    own = rng.sample(names, rng.randint(3, len(names))) + [
        f"v{j}" for j in range(rng.choice([0, 60]))
    ]
    columns = {
        name: (0, 1, True) if rng.random() < 0.2 else (*rng.choice(BOUNDS), rng.random() < 0.3)
        for name in own
    }
    rows = {}
    for name in rng.sample(names, 3) + [f"r{i}" for i in range(rng.choice([1, 30]))]:
        end = rng.randint(-40, 40) / 4
        ends = rng.choice([(-INF, end), (end, INF), (end, end)] + [(end, end + 2.5)] * ranges)
        rows[name] = {v: number() for v in rng.sample(own, rng.randint(1, len(own)))}, *ends
    rows["all"] = dict.fromkeys(own, 1), -INF, 1000  # Some tools leave out an unused variable.
    pairs = [tuple(sorted(rng.choices(own, k=2))) for _ in range(4 * quadratic)]
    return Model(
        columns,
        rows,
        {name: number() for name in rng.sample(own, rng.randint(1, len(own)))},
        rng.choice([0, 1, number()]) if constant else 0,
        rng.random() < 0.5,
        {pair: number() for pair in pairs},
    )


def total(terms, variables):
    return sum(value * variables[name] for name, value in terms.items())


def objective(model, x):
    squares = sum(value * x[i] * x[j] for (i, j), value in model.products.items())
    return total(model.costs, x) + model.constant + squares


def compared(body, lower, upper):
    return body == lower if lower == upper else body <= upper if lower == -INF else body >= lower


def finite(end):
    return end if math.isfinite(end) else None


def by_gurobi(model, path):
    import gurobipy

    with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.Model(env=env) as own:
        x = {
            name: own.addVar(
                *ends, vtype=("B" if ends == [0, 1] else "I") if whole else "C", name=name
            )
            for name, (*ends, whole) in model.columns.items()
        }
        for k, (name, (terms, *ends)) in enumerate(model.rows.items()):
            own.addConstr(compared(total(terms, x), *ends), name).Lazy = k % 7 if k % 7 < 4 else 0
        own.setObjective(objective(model, x), -1 if model.maximise else 1)
        own.write(str(path))


def by_pulp(model, path):
    import pulp

    own = pulp.LpProblem("model", pulp.LpMaximize if model.maximise else pulp.LpMinimize)
    add = getattr(own, "add_variable", pulp.LpVariable)
    x = {
        name: add(name, finite(lower), finite(upper), "Integer" if whole else "Continuous")
        for name, (lower, upper, whole) in model.columns.items()
    }
    own += objective(model, x)
    for name, (terms, *ends) in model.rows.items():
        own += compared(total(terms, x), *ends), name
    (own.writeLP if path.suffix == ".lp" else own.writeMPS)(str(path))


def by_scip(model, path):
    import pyscipopt

    own = pyscipopt.Model()
    x = {
        name: own.addVar(name, "I" if whole else "C", finite(lower), finite(upper))
        for name, (lower, upper, whole) in model.columns.items()
    }
    for name, (terms, lower, upper) in model.rows.items():
        own.addCons(pyscipopt.ExprCons(total(terms, x), finite(lower), finite(upper)), name)
    own.setObjective(objective(model, x), "maximize" if model.maximise else "minimize")
    own.writeProblem(str(path), verbose=False)


def by_pyomo(model, path):
    """Pyomo marks the name of a row by its kind, as in c_u_rNAME_."""
    import pyomo.environ as pyo

    own = pyo.ConcreteModel()
    own.x, own.c = pyo.Var(list(model.columns)), pyo.Constraint(list(model.rows))
    for name, (lower, upper, whole) in model.columns.items():
        own.x[name].bounds = finite(lower), finite(upper)
        own.x[name].domain = pyo.Integers if whole else pyo.Reals
    for name, (terms, *ends) in model.rows.items():
        own.c[name] = compared(total(terms, own.x), *ends)
    own.goal = pyo.Objective(expr=objective(model, own.x), sense=-1 if model.maximise else 1)

    def label(part):
        return f"r{part.index()}" if part.ctype is pyo.Constraint else part.index() or part.name

    own.write(str(path), io_options={"labeler": label})


def by_glpsol(model, path, option=None):
    """It is given the model in GLPK's own plain format."""
    numbers = {name: j for j, name in enumerate(model.columns, start=1)}

    def ends(lower, upper):
        if lower == upper:
            return f"s {lower}"
        given = [end for end in (lower, upper) if math.isfinite(end)]
        return " ".join(map(str, ["flud"[(lower > -INF) + 2 * (upper < INF)], *given]))

    count = sum(len(terms) for terms, *_ in model.rows.values())
    lines = [f"p mip {'max' if model.maximise else 'min'} {len(model.rows)} {len(numbers)} {count}"]
    for name, (lower, upper, whole) in model.columns.items():
        lines += [
            f"j {numbers[name]} {'ci'[whole]} {ends(lower, upper)}",
            f"n j {numbers[name]} {name}",
        ]
    lines += [f"a 0 {numbers[name]} {value}" for name, value in model.costs.items()]
    lines += [f"a 0 0 {model.constant}"]
    for i, (name, (terms, lower, upper)) in enumerate(model.rows.items(), start=1):
        lines += [f"i {i} {ends(lower, upper)}", f"n i {i} {name}"]
        lines += [f"a {i} {numbers[column]} {value}" for column, value in terms.items()]
    source = path.with_suffix(".glp")
    source.write_text("\n".join([*lines, "e o f", ""]))
    option = option or ("--wlp" if path.suffix == ".lp" else "--wfreemps")
    subprocess.run(
        ["glpsol", "--glp", source, "--check", option, path], check=True, capture_output=True
    )
