"""A nurse roster whose rules and requests cannot all be met: a MILP with indexed blocks."""

import numpy as np
import pyomo.environ as pyo

HOURS = {"early": 8, "late": 8, "night": 12}
SHIFTS = list(HOURS)  # Pyomo would take the keys of a dict in no fixed order.
TEAM = 16
"""The nurses of one ward. A quarter of them are seniors, whom the whole hospital shares."""
_COVER = {"early": 4, "late": 3, "night": 2}
_LONGEST_RUN = 5


def roster(wards=7, weeks=4, seed=0):
    """With the defaults: 9,408 binaries and over 10,000 soft rows. `need` is a mutable Param."""
    rng, days = np.random.default_rng(seed), range(7 * weeks)
    m = pyo.ConcreteModel()
    nurses = range(wards * TEAM)
    m.work = pyo.Var(nurses, days, SHIFTS, domain=pyo.Binary)
    m.one_shift = pyo.Constraint(nurses, days, rule=lambda m, n, d: _on(m, n, [d]) <= 1)
    m.need = pyo.Param(
        range(wards), days, SHIFTS, initialize=lambda m, w, d, s: _COVER[s], mutable=True
    )
    m.nurse = pyo.Block(nurses, rule=lambda b, n: _rules(b, m, n, weeks, rng))
    m.ward = pyo.Block(range(wards), rule=lambda b, w: _cover(b, m, w, days, rng))
    m.seniors = pyo.Constraint(
        days, SHIFTS, rule=lambda m, d, s: sum(m.work[n, d, s] for n in nurses[::4]) >= wards // 2
    )
    m.dislike = pyo.Objective(expr=sum(int(rng.integers(1, 6)) * v for v in m.work.values()))
    return m


def softened(model):
    """Cover comes first; then the fewest broken rules and requests."""
    import cmp_pyomo as cmp

    problem = cmp.Problem(model)
    problem.soften([model.ward[:].cover, model.seniors], priority=1, name="cover")
    problem.soften([model.nurse, model.ward[:].course], priority=0, name="wishes")
    return problem


def _on(m, n, days):
    return sum(m.work[n, d, s] for d in days for s in HOURS)


def _rules(b, m, n, weeks, rng):
    x, last = m.work, 7 * weeks

    def hours(week):
        return sum(HOURS[s] * x[n, d, s] for d in range(7 * week, 7 * week + 7) for s in HOURS)

    b.after_night = pyo.Constraint(
        range(last - 1),
        rule=lambda b, d: x[n, d, "night"] + x[n, d + 1, "early"] + x[n, d + 1, "late"] <= 1,
    )
    b.after_late = pyo.Constraint(
        range(last - 1), rule=lambda b, d: x[n, d, "late"] + x[n, d + 1, "early"] <= 1
    )
    b.run = pyo.Constraint(
        range(last - _LONGEST_RUN),
        rule=lambda b, d: _on(m, n, range(d, d + _LONGEST_RUN + 1)) <= _LONGEST_RUN,
    )
    # No sum of shifts comes to 29 to 31 hours, which only whole numbers show.
    low, high = (29, 31) if rng.random() < 0.02 else (24, 48)
    b.hours = pyo.Constraint(range(weeks), rule=lambda b, k: (low, hours(k), high))
    off = rng.choice(last, weeks, replace=False).tolist()
    b.day_off = pyo.Constraint(off, rule=lambda b, d: _on(m, n, [d]) <= 0)
    wanted = [
        (d, str(rng.choice(list(HOURS)))) for d in rng.choice(last, 3, replace=False).tolist()
    ]
    b.wants = pyo.Constraint(wanted, rule=lambda b, d, s: x[n, d, s] >= 1)


def _cover(b, m, w, days, rng):
    team = range(w * TEAM, (w + 1) * TEAM)
    b.cover = pyo.Constraint(
        days, SHIFTS, rule=lambda b, d, s: sum(m.work[n, d, s] for n in team) >= m.need[w, d, s]
    )
    day, away = int(rng.choice(days)), rng.choice(team, TEAM // 2, replace=False).tolist()
    b.course = pyo.Constraint(away, rule=lambda b, n: _on(m, n, [day]) <= 0)
