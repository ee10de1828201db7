"""One small seeded model of each integer family that the solver has a method or a kernel for."""

from itertools import combinations, product

import numpy as np
import pyomo.environ as pyo
from pyomo.environ import Binary, NonNegativeIntegers, NonNegativeReals

from tests.mutation.oracle import load_optimum
from tests.routing_models import Depot, routing


def _numbers(rng, low, high, *shape):
    return rng.integers(low, high, shape).tolist()


def assignment(rng, agents=5, jobs=14, resources=1):
    m, K, J, R = pyo.ConcreteModel(), range(agents), range(jobs), range(resources)
    need = rng.integers(5, 60, (resources, agents, jobs))
    cost = (70 - need.mean(axis=0) + rng.integers(-8, 9, (agents, jobs))).astype(int).tolist()
    room, need = (0.9 * need.sum(axis=2) / agents).astype(int).tolist(), need.tolist()
    m.x = pyo.Var(K, J, domain=Binary)
    m.once = pyo.Constraint(J, rule=lambda m, j: sum(m.x[:, j]) == 1)
    m.fits = pyo.Constraint(K, R, rule=lambda m, k, r: sum(need[r][k][j] * m.x[k, j] for j in J) <= room[r][k])
    m.cost = pyo.Objective(expr=sum(cost[k][j] * m.x[k, j] for k, j in m.x))
    return m


def long_assignment(rng):
    """This one takes long enough for branch-and-price to enumerate its columns."""
    return assignment(rng, agents=5, jobs=40)


def two_resources(rng):
    return assignment(rng, agents=3, jobs=9, resources=2)


def cutting_stock(rng):
    m, J, R = pyo.ConcreteModel(), range(4), range(7)
    width, ordered = _numbers(rng, 18, 48, len(J)), _numbers(rng, 1, 5, len(J))
    m.cut, m.used = pyo.Var(R, J, domain=NonNegativeIntegers), pyo.Var(R, domain=Binary)
    m.order = pyo.Constraint(J, rule=lambda m, j: sum(m.cut[:, j]) >= ordered[j])
    m.fits = pyo.Constraint(R, rule=lambda m, r: sum(width[j] * m.cut[r, j] for j in J) <= 100 * m.used[r])
    m.cost = pyo.Objective(expr=sum((10 + 3 * (r > 3)) * m.used[r] for r in R))
    return m


def colouring(rng):
    m, V, C = pyo.ConcreteModel(), range(9), range(5)
    edges = [edge for edge in combinations(V, 2) if rng.random() < 0.4]
    m.x, m.used = pyo.Var(C, V, domain=Binary), pyo.Var(C, domain=Binary)
    m.once = pyo.Constraint(V, rule=lambda m, v: sum(m.x[:, v]) == 1)
    m.apart = pyo.Constraint(C, edges, rule=lambda m, c, u, v: m.x[c, u] + m.x[c, v] <= m.used[c])
    m.cost = pyo.Objective(expr=sum(m.used.values()))
    return m


def lot_sizing(rng):
    m, P, T, has_backlog = pyo.ConcreteModel(), range(4), range(5), rng.random() < 0.4
    demand, holding, charge = _numbers(rng, 0, 40, len(P), len(T)), _numbers(rng, 1, 4, 4), _numbers(rng, 30, 150, 4)
    m.make, m.stock, m.late = (pyo.Var(P, T, domain=NonNegativeReals) for _ in range(3))
    m.setup, m.overtime = pyo.Var(P, T, domain=Binary), pyo.Var(T, domain=NonNegativeReals)
    late = {(p, t): m.late[p, t] if has_backlog and t < T[-1] else 0 for p in P for t in T}
    net = {(p, t): m.stock[p, t] - late[p, t] for p, t in late}
    m.balance = pyo.Constraint(
        P, T, rule=lambda m, p, t: net.get((p, t - 1), 0) + m.make[p, t] - net[p, t] == demand[p][t]
    )
    m.ready = pyo.Constraint(P, T, rule=lambda m, p, t: m.make[p, t] <= sum(demand[p]) * m.setup[p, t])
    m.hours = pyo.Constraint(T, rule=lambda m, t: sum(m.make[:, t]) + 5 * sum(m.setup[:, t]) <= 120 + m.overtime[t])
    running = sum(holding[p] * m.stock[p, t] + 6 * late[p, t] + charge[p] * m.setup[p, t] for p, t in late)
    m.cost = pyo.Objective(expr=running + 9 * sum(m.overtime.values()))
    return m


def roster(rng):
    m, N, D, S = pyo.ConcreteModel(), range(5), range(6), range(2)
    dislike, wanted = _numbers(rng, 0, 9, len(N), len(D), len(S)), _numbers(rng, 1, 3, len(D), len(S))
    m.x, m.short = pyo.Var(N, D, S, domain=Binary), pyo.Var(D, S, domain=NonNegativeReals)
    m.one = pyo.Constraint(N, D, rule=lambda m, n, d: sum(m.x[n, d, :]) <= 1)
    m.rest = pyo.Constraint(N, D[1:], rule=lambda m, n, d: m.x[n, d - 1, 1] + m.x[n, d, 0] <= 1)
    m.run = pyo.Constraint(N, D[2:], rule=lambda m, n, d: sum(m.x[n, d - e, s] for e in range(3) for s in S) <= 2)
    m.days = pyo.Constraint(N, rule=lambda m, n: (2, sum(m.x[n, :, :]), 4))
    m.cover = pyo.Constraint(D, S, rule=lambda m, d, s: sum(m.x[:, d, s]) + m.short[d, s] >= wanted[d][s])
    m.cost = pyo.Objective(expr=sum(dislike[n][d][s] * m.x[n, d, s] for n, d, s in m.x) + 20 * sum(m.short.values()))
    return m


def _ring(rng, nodes, chords):
    arcs = {(i, (i + step) % nodes) for i in range(nodes) for step in (1, -1)}
    arcs |= {tuple(rng.choice(nodes, 2, replace=False).tolist()) for _ in range(chords)}
    return {arc: int(rng.integers(1, 20)) for arc in sorted(arcs)}


def _outflow(arcs, flow, node):
    return sum(flow(arc) for arc in arcs if arc[0] == node) - sum(flow(arc) for arc in arcs if arc[1] == node)


def unsplittable_flow(rng):
    m, V, K, length = pyo.ConcreteModel(), range(5), range(6), _ring(rng, 5, 5)
    A, ends, size = list(length), [rng.choice(5, 2, replace=False).tolist() for _ in K], _numbers(rng, 3, 9, len(K))
    m.x = pyo.Var(K, A, domain=Binary)
    supply = {(k, v): (v == ends[k][0]) - (v == ends[k][1]) for k in K for v in V}
    m.flow = pyo.Constraint(K, V, rule=lambda m, k, v: _outflow(A, lambda a: m.x[k, a], v) == supply[k, v])
    m.fits = pyo.Constraint(A, rule=lambda m, i, j: sum(size[k] * m.x[k, i, j] for k in K) <= 12)
    m.cost = pyo.Objective(expr=sum(size[k] * length[i, j] * m.x[k, i, j] for k, i, j in m.x))
    return m


def vehicle_routing(rng):
    data = Depot.random(int(rng.integers(2**31)), 13, width=int(rng.choice([40, 90])), capacity=60)
    return routing(data, indices=2, fixed_cost=int(rng.choice([0, 20])))


def location(rng):
    m, F, C = pyo.ConcreteModel(), range(7), range(12)
    demand, charge, far = _numbers(rng, 5, 30, len(C)), _numbers(rng, 150, 500, len(F)), _numbers(rng, 1, 20, 7, 12)
    capacity = _numbers(rng, 50, 110, len(F))
    m.open, m.x = pyo.Var(F, domain=Binary), pyo.Var(F, C, bounds=(0, 1))
    m.serve = pyo.Constraint(C, rule=lambda m, c: sum(m.x[:, c]) == 1)
    m.fits = pyo.Constraint(F, rule=lambda m, f: sum(demand[c] * m.x[f, c] for c in C) <= capacity[f] * m.open[f])
    transport = sum(demand[c] * far[f][c] * m.x[f, c] for f, c in m.x)
    m.cost = pyo.Objective(expr=sum(charge[f] * m.open[f] for f in F) + transport)
    return m


def network_design(rng):
    m, V, S, length = pyo.ConcreteModel(), range(6), range(5), _ring(rng, 6, 5)
    A, demand = list(length), _numbers(rng, 2, 12, len(S), 2)
    capacity = {a: int(rng.integers(10, 30)) for a in A}
    supply = [{0: first + second, 2: -first, 3: -second} for first, second in demand]
    m.open, m.x = pyo.Var(A, domain=Binary), pyo.Var(S, A, domain=NonNegativeReals)
    m.flow = pyo.Constraint(S, V, rule=lambda m, s, v: _outflow(A, lambda a: m.x[s, a], v) == supply[s].get(v, 0))
    m.fits = pyo.Constraint(S, A, rule=lambda m, s, i, j: m.x[s, i, j] <= capacity[i, j] * m.open[i, j])
    flows = sum(length[i, j] * m.x[s, i, j] for s, i, j in m.x) / len(S)
    m.cost = pyo.Objective(expr=sum(int(rng.integers(30, 90)) * m.open[a] for a in A) + flows)
    return m


def server_location(rng, sites=3, clients=6, scenarios=4, copies=1, is_disaggregated=False):
    m, F, C, S = pyo.ConcreteModel(), range(sites), range(clients), range(copies * scenarios)
    charge, load = _numbers(rng, 8, 16, sites), rng.integers(1, 26, (sites, clients))
    capacity, load = int(load.mean() * clients * 0.5 / 2.6), load.tolist()
    is_present = (rng.random((scenarios, clients)) < 0.5).tolist() * copies
    m.open, m.x = pyo.Var(F, domain=Binary), pyo.Var(S, F, C, domain=Binary)
    m.over = pyo.Var(S, F, domain=NonNegativeReals)
    loads = {(s, f): sum(load[f][c] * m.x[s, f, c] for c in C) for s in S for f in F}
    m.fits = pyo.Constraint(S, F, rule=lambda m, s, f: loads[s, f] <= capacity * m.open[f] + m.over[s, f])
    m.serve = pyo.Constraint(S, C, rule=lambda m, s, c: sum(m.x[s, :, c]) == int(is_present[s][c]))
    if is_disaggregated:
        m.opened = pyo.Constraint(S, F, C, rule=lambda m, s, f, c: m.x[s, f, c] <= m.open[f])
    recourse = (100 * sum(m.over.values()) - sum(loads.values())) / len(S)
    m.cost = pyo.Objective(expr=sum(clients / 5 * charge[f] * m.open[f] for f in F) + recourse)
    return m


def large_server_location(rng):
    """Return a model that is large enough for the compiled search of its scenarios, with its optimum loaded.

    HiGHS would take a minute over it. So it repeats four scenarios, and HiGHS solves the model that has each once.
    """
    seed, sizes = rng.integers(2**31), {"sites": 4, "clients": 14, "scenarios": 4, "is_disaggregated": True}
    small, m = (server_location(np.random.default_rng(seed), copies=copies, **sizes) for copies in (1, 10))
    load_optimum(small)
    m.open.set_values(small.open.get_values())
    for own, known in ((m.x, small.x), (m.over, small.over)):
        own.set_values({(s, *rest): known[s % 4, *rest].value for s, *rest in own})
    m.holds_optimum = True
    return m


def capacity_acquisition(rng):
    """Continuous capacities come first, and in each scenario whole tasks are assigned to them."""
    m, R, J, S = pyo.ConcreteModel(), range(2), range(3), range(20)
    size, cost = rng.uniform(0.5, 1.5, (len(S), len(J))).round(2).tolist(), _numbers(rng, 1, 9, len(S), len(R), len(J))
    m.bought, m.capacity = pyo.Var(R, domain=Binary), pyo.Var(R, bounds=(0, 3))
    m.x, m.lost = pyo.Var(S, R, J, domain=Binary), pyo.Var(S, J, domain=Binary)
    m.buy = pyo.Constraint(R, rule=lambda m, r: m.capacity[r] <= 3 * m.bought[r])
    m.fits = pyo.Constraint(S, R, rule=lambda m, s, r: sum(size[s][j] * m.x[s, r, j] for j in J) <= m.capacity[r])
    m.once = pyo.Constraint(S, J, rule=lambda m, s, j: sum(m.x[s, :, j]) + m.lost[s, j] == 1)
    recourse = (sum(cost[s][r][j] * m.x[s, r, j] for s, r, j in m.x) + 60 * sum(m.lost.values())) / len(S)
    m.cost = pyo.Objective(expr=sum(int(rng.integers(3, 9)) * (m.capacity[r] + m.bought[r]) for r in R) + recourse)
    return m


def unit_commitment(rng):
    m, G, T = pyo.ConcreteModel(), range(4), range(6)
    most, price, start = _numbers(rng, 30, 90, len(G)), _numbers(rng, 2, 9, len(G)), _numbers(rng, 20, 150, len(G))
    demand = (sum(most) * rng.uniform(0.25, 0.8, len(T))).round().tolist()
    m.on, m.up, m.down = (pyo.Var(G, T, domain=Binary) for _ in range(3))
    m.power, m.rules = pyo.Var(G, T, domain=NonNegativeReals), pyo.ConstraintList()
    for g, t in product(G, T):
        m.rules.add(m.on[g, t] - (m.on[g, t - 1] if t else 0) == m.up[g, t] - m.down[g, t])
        m.rules.add(sum(m.up[g, s] for s in T[max(0, t - 1) : t + 1]) <= m.on[g, t])
        m.rules.add(m.power[g, t] <= most[g] * m.on[g, t])
        m.rules.add(m.power[g, t] >= 0.4 * most[g] * m.on[g, t])
    m.supply = pyo.Constraint(T, rule=lambda m, t: sum(m.power[:, t]) == demand[t])
    m.cost = pyo.Objective(
        expr=sum(price[g] * m.power[g, t] + 25 * m.on[g, t] + start[g] * m.up[g, t] for g, t in m.on)
    )
    return m


def expansion(rng):
    """A few whole plants serve the demand of many hours."""
    m, G, T = pyo.ConcreteModel(), range(3), range(12)
    size, price, demand = _numbers(rng, 8, 30, len(G)), _numbers(rng, 1, 12, len(G)), _numbers(rng, 20, 90, len(T))
    weather = rng.uniform(0.3, 1, (len(G), len(T))).round(2).tolist()
    m.plants = pyo.Var(G, domain=NonNegativeIntegers, bounds=(0, 6))
    m.power, m.lost = pyo.Var(G, T, domain=NonNegativeReals), pyo.Var(T, domain=NonNegativeReals)
    m.limit = pyo.Constraint(G, T, rule=lambda m, g, t: m.power[g, t] <= weather[g][t] * size[g] * m.plants[g])
    m.supply = pyo.Constraint(T, rule=lambda m, t: sum(m.power[:, t]) + m.lost[t] == demand[t])
    running = sum(price[g] * m.power[g, t] for g, t in m.power) + 60 * sum(m.lost.values())
    m.cost = pyo.Objective(expr=sum(5 * size[g] * (14 - price[g]) * m.plants[g] for g in G) + running)
    return m
