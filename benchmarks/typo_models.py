"""Four feasible planning models whose data are all mutable Params, for planting typos in.

Sizes vary as they do in practice: plants, products and units differ severalfold, demand follows a
season with noise, and each capacity has a little to spare.
"""

import numpy as np
import pyomo.environ as pyo


def table(values):
    """A mutable Param with this array's indices."""
    values = np.round(values, 2)
    entries = {k if len(k) > 1 else k[0]: float(v) for k, v in np.ndenumerate(values)}
    return pyo.Param(*map(range, values.shape), initialize=entries, mutable=True)


def seasonal(rng, sizes, periods, swing=0.3):
    season = 1 + swing * np.sin(2 * np.pi * np.arange(periods) / periods - np.pi / 2)
    return np.outer(sizes, season) * rng.lognormal(0, 0.1, (len(sizes), periods))


def distribution(rng, plants=8, depots=12, shops=132, weeks=13):
    """A network LP: plants supply depots, which hold stock and each serve some shops."""
    m, P, D, S, T = pyo.ConcreteModel(), range(plants), range(depots), range(shops), range(weeks)
    demand = seasonal(rng, rng.lognormal(4, 0.6, shops), weeks)
    arcs = [(s % depots, s) for s in S] + [((s + 1) % depots, s) for s in S]
    served = np.array([demand[d::depots].sum(axis=0) for d in D])
    share = rng.dirichlet(np.full(plants, 4.0))
    m.demand = table(demand)
    m.output = table(np.outer(share, demand.sum(axis=0)) * rng.uniform(1, 1.06, (plants, weeks)))
    m.handling = table(served.max(axis=1) * rng.uniform(1.0, 1.1, depots))
    m.storage = table(served.mean(axis=1) * rng.uniform(0.3, 0.6, depots))
    m.safety = table(served.mean(axis=1) * rng.uniform(0.1, 0.2, depots))
    m.opening = table(served.mean(axis=1) * rng.uniform(0.2, 0.3, depots))
    m.truck = table(demand.max(axis=1) * rng.uniform(1.0, 1.3, shops))
    m.freight = table(rng.uniform(1, 9, (plants, depots)))
    m.send = pyo.Var(P, D, T, bounds=(0, None))
    m.deliver = pyo.Var(arcs, T, bounds=lambda m, d, s, t: (0, m.truck[s]))
    m.stock = pyo.Var(D, T, bounds=lambda m, d, t: (m.safety[d], m.storage[d]))

    def leaving(d, t):
        return sum(m.deliver[own, s, t] for own, s in arcs if own == d)

    def balance(m, d, t):
        before = m.stock[d, t - 1] if t else m.opening[d]
        return m.stock[d, t] == before + sum(m.send[p, d, t] for p in P) - leaving(d, t)

    def serve(m, s, t):
        return sum(m.deliver[(s + k) % depots, s, t] for k in (0, 1)) == m.demand[s, t]

    m.make = pyo.Constraint(P, T, rule=lambda m, p, t: sum(m.send[p, :, t]) <= m.output[p, t])
    m.handle = pyo.Constraint(D, T, rule=lambda m, d, t: leaving(d, t) <= m.handling[d])
    m.balance, m.serve = pyo.Constraint(D, T, rule=balance), pyo.Constraint(S, T, rule=serve)
    m.cost = pyo.Objective(expr=sum(m.freight[p, d] * v for (p, d, _), v in m.send.items()))
    return m


def production(rng, products=60, machines=10, months=18):
    """An LP whose Params are coefficients too: hours for a piece, and yields."""
    m, P, R, T = pyo.ConcreteModel(), range(products), range(machines), range(months)
    orders = seasonal(rng, rng.lognormal(5, 0.7, products), months)
    good = rng.uniform(0.85, 0.98, products)
    hours = np.outer(rng.lognormal(0, 0.4, products), rng.uniform(0.6, 1.6, 3))
    hours *= rng.lognormal(0, 0.15, hours.shape)
    route = [rng.choice(machines, 3, replace=False) for _ in P]
    steps = [[(p, k) for p in P for k in range(3) if route[p][k] == r] for r in R]
    load = np.array([sum(hours[p, k] * orders[p] / good[p] for p, k in own) for own in steps])
    m.orders, m.good, m.hours = table(orders), table(good), table(hours)
    m.available = table(load * rng.uniform(1.02, 1.1, load.shape))
    m.line = table(orders.max(axis=1) / good * rng.uniform(1.02, 1.3, products))
    m.contract = table(orders.min(axis=1) * rng.uniform(0.3, 0.8, products))
    m.shelf = table(orders.mean(axis=1) * rng.uniform(0.2, 0.5, products))
    m.holding = table(rng.uniform(1, 3, products))
    m.make = pyo.Var(P, T, bounds=lambda m, p, t: (m.contract[p], None))
    m.stock = pyo.Var(P, T, bounds=lambda m, p, t: (0, m.shelf[p]))

    def balance(m, p, t):
        before = m.stock[p, t - 1] if t else 0
        return before + m.good[p] * m.make[p, t] - m.stock[p, t] == m.orders[p, t]

    def machine(m, r, t):
        return sum(m.hours[p, k] * m.make[p, t] for p, k in steps[r]) <= m.available[r, t]

    m.balance, m.machine = pyo.Constraint(P, T, rule=balance), pyo.Constraint(R, T, rule=machine)
    m.rate = pyo.Constraint(P, T, rule=lambda m, p, t: m.make[p, t] <= m.line[p])
    m.cost = pyo.Objective(expr=sum(m.holding[p] * v for (p, _), v in m.stock.items()))
    return m


def commitment(rng, units=20, hours=24):
    """A unit commitment MIP, in which each unit's limits multiply its binaries."""
    m, G, T = pyo.ConcreteModel(), range(units), range(hours)
    most = rng.lognormal(5, 0.5, units)
    load = seasonal(rng, [1.0], hours, 0.2)[0]
    load *= 0.93 * most.sum() / load.max()
    m.most, m.least = table(most), table(most * rng.uniform(0.2, 0.4, units))
    m.ramp = table(most * rng.uniform(0.4, 0.6, units))
    m.demand, m.reserve = table(load), table(0.05 * load)
    m.fuel = table(most * hours * rng.uniform(0.78, 0.9, units) * load.mean() / (0.8 * most.sum()))
    m.price = table(rng.uniform(15, 60, units))
    m.on, m.start = pyo.Var(G, T, within=pyo.Binary), pyo.Var(G, T, bounds=(0, 1))
    m.power = pyo.Var(G, T, bounds=(0, None))
    later = range(1, hours)

    def started(m, g, t):
        return m.start[g, t] >= m.on[g, t] - m.on[g, t - 1]

    def stays_on(m, g, t):
        return sum(m.start[g, s] for s in range(max(1, t - 2), t + 1)) <= m.on[g, t]

    def spinning(m, t):
        return sum(m.most[g] * m.on[g, t] for g in G) >= m.demand[t] + m.reserve[t]

    def ramping(m, g, t):
        return -m.ramp[g], m.power[g, t] - m.power[g, t - 1], m.ramp[g]

    m.upper = pyo.Constraint(G, T, rule=lambda m, g, t: m.power[g, t] <= m.most[g] * m.on[g, t])
    m.lower = pyo.Constraint(G, T, rule=lambda m, g, t: m.power[g, t] >= m.least[g] * m.on[g, t])
    m.ramping, m.spinning = pyo.Constraint(G, later, rule=ramping), pyo.Constraint(T, rule=spinning)
    m.started = pyo.Constraint(G, later, rule=started)
    m.stays_on = pyo.Constraint(G, later, rule=stays_on)
    m.energy = pyo.Constraint(G, rule=lambda m, g: sum(m.power[g, :]) <= m.fuel[g])
    m.balance = pyo.Constraint(T, rule=lambda m, t: sum(m.power[:, t]) == m.demand[t])
    m.cost = pyo.Objective(expr=sum(m.price[g] * v for (g, _), v in m.power.items()))
    return m


def roster(rng, people=36, days=28, shifts=3):
    """A MIP of binaries alone, around a plan that is known to fit."""
    m, P, D, S = pyo.ConcreteModel(), range(people), range(days), range(shifts)
    length, cover = np.array([8.0, 8.0, 10.0]), np.zeros((days, shifts))
    worked = np.zeros((people, days))
    for p in P:
        week, shift = rng.permutation(7) < rng.integers(3, 6), p % shifts
        own = np.resize(week, days)
        cover[own, shift] += 1
        worked[p] = own * length[shift]
    m.length, m.cover = table(length), table(cover - (rng.random(cover.shape) < 0.3))
    m.room = table(cover + rng.integers(1, 4, cover.shape))
    m.least = table(worked.sum(axis=1) - rng.integers(8, 25, people))
    m.most = table(worked.sum(axis=1) + rng.integers(0, 9, people))
    m.weekly = table((worked[:, :7] > 0).sum(axis=1) + 0.0)
    m.dislike = table(rng.uniform(1, 5, (people, shifts)))
    m.work = pyo.Var(P, D, S, within=pyo.Binary)

    def hours(m, p):
        return m.least[p], sum(m.length[s] * m.work[p, d, s] for d in D for s in S), m.most[p]

    def week(m, p, w):
        return sum(m.work[p, d, s] for d in D[7 * w : 7 * w + 7] for s in S) <= m.weekly[p]

    def staffed(m, d, s):
        return m.cover[d, s], sum(m.work[p, d, s] for p in P), m.room[d, s]

    def rest(m, p, d):
        return m.work[p, d, 2] + m.work[p, d + 1, 0] + m.work[p, d + 1, 1] <= 1

    m.one = pyo.Constraint(P, D, rule=lambda m, p, d: sum(m.work[p, d, s] for s in S) <= 1)
    m.rest, m.hours = pyo.Constraint(P, D[:-1], rule=rest), pyo.Constraint(P, rule=hours)
    m.week = pyo.Constraint(P, range(days // 7), rule=week)
    m.staffed = pyo.Constraint(D, S, rule=staffed)
    m.cost = pyo.Objective(expr=sum(m.dislike[p, s] * v for (p, _, s), v in m.work.items()))
    return m


MODELS = {make.__name__: make for make in (distribution, production, commitment, roster)}
