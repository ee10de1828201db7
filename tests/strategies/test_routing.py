import math
from functools import cache
from itertools import permutations

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_decomp.blocks.kernels.routing.fleet import read_fleet
from pyomo_decomp.blocks.kernels.routing.graph import Memory
from pyomo_decomp.blocks.kernels.routing.rows import NearMissError
from pyomo_decomp.plugin.reading import read_pyomo
from pyomo_decomp.search.routing import capacity_cuts, method, pricing
from pyomo_decomp.search.routing.rows import SubsetRow
from tests.models import highs_optimum, solve
from tests.routing_models import Depot, routing

FORMS = [
    {},
    {"is_split": False, "shuffle": 1},
    {"big_m": 1e9, "prunes": False},
    {"indices": 2},
    {"indices": 2, "is_split": False, "big_m": 1e4, "loads": "lifted", "shuffle": 2},
    {"loads": "mtz", "shares_levels": True},
    {"has_visit_variables": True, "shuffle": 3},
]


def best_by_brute_force(data, has_times=True):
    """The cheapest route for each set of customers, then the cheapest partition into few enough sets."""
    count, single = len(data.demand) - 2, {}

    def extend(served, last, time, load, cost):
        single[served] = min(single.get(served, math.inf), cost + data.distance[last, 0])
        for stop in range(1, count + 1):
            arrival = max(time + data.distance[last, stop] + data.service * (last > 0), data.opens[stop])
            is_late = has_times and arrival > data.closes[stop] + 1e-9
            if not served >> stop & 1 and not is_late and load + data.demand[stop] <= data.capacity:
                extend(served | 1 << stop, stop, arrival, load + data.demand[stop], cost + data.distance[last, stop])

    @cache
    def rest(left, vehicles):
        if not left or not vehicles:
            return math.inf if left else 0.0
        own = [served for served in single if served & left & -left and not served & ~left]
        return min((single[served] + rest(left ^ served, vehicles - 1) for served in own), default=math.inf)

    extend(0, 0, 0.0, 0, 0.0)
    return rest(2 ** (count + 1) - 2, data.vehicles)


def assert_routes(model, optimum, **options):
    report = solve(model, rel_gap=1e-7, **options)
    assert (report.status, report.strategy, report.objective) == ("optimal", "price", pytest.approx(optimum))
    assert "branch-cut-and-price" in report.reason
    assert pyo.value(model.cost) == pytest.approx(optimum)
    assert all(min(row.lslack(), row.uslack()) > -1e-6 for row in model.rows.values())
    assert all(record.bound is None or record.bound <= optimum + 1e-6 for record in report.history)
    return report


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_auto_finds_the_routes_however_they_are_written(form, favourites_win):
    data = Depot.random(5, 8, width=120, capacity=45)
    model = routing(data, **form)
    assert len(read_fleet(read_pyomo(model).problem).kinds) == 1
    assert_routes(model, best_by_brute_force(data))


@pytest.mark.parametrize("without", ["nothing", "cuts and heuristics"])
def test_fractional_roots_agree_with_brute_force(without, monkeypatch):
    if without != "nothing":
        monkeypatch.setattr(capacity_cuts, "CUTS_A_ROUND", 0)
        monkeypatch.setattr(method, "HEAVY_WORK", -1)
        monkeypatch.setattr(pricing, "FIRST_NEIGHBOURS", 2)
        monkeypatch.setattr(method.BranchCutAndPrice, "_look_for_incumbents", lambda *_: iter(()))
    nodes = 0
    for seed in range(4):
        data, has_times = Depot.random(seed, 10, width=150, capacity=50), seed % 2 == 0
        model = routing(data, indices=2, is_split=False, has_times=has_times)
        report = assert_routes(model, best_by_brute_force(data, has_times), strategy="price")
        nodes += sum(record.phase == "tree" for record in report.history)
    assert without == "nothing" or nodes > 8


@pytest.mark.parametrize("form", [{"fixed_cost": 40}, {"penalty": 25}, {"penalty": 30, "indices": 2}], ids=str)
def test_side_costs_agree_with_highs(form):
    model = routing(Depot.random(1, 6, width=40, vehicles=3), **form)
    assert_routes(model, highs_optimum(model), strategy="price")


def test_unlike_vehicles_and_a_row_between_them_agree_with_highs():
    data = Depot.random(2, 6, width=40, vehicles=3)
    model = routing(data)
    model.small = pyo.Constraint(expr=sum(data.demand[i] * model.x[i, j, k] for i, j, k in model.x if not k) <= 25)
    model.fuel = pyo.Constraint(expr=sum(model.x[i, j, k] * (1 + i) for i, j, k in model.x if k and 0 < i < j) <= 12)
    assert [len(kind) for kind in read_fleet(read_pyomo(model).problem).kinds] == [1, 2]
    assert_routes(model, highs_optimum(model), strategy="price")


def test_too_few_vehicles_are_infeasible():
    report = solve(routing(Depot.random(0, 12, vehicles=2)))
    assert (report.status, report.strategy) == ("infeasible", "price")


def waiting_costs(model):
    model.cost.expr += model.time[1, 0]


def with_a_limit_on_duration(model):
    model.shift = pyo.Constraint(expr=model.time[7, 0] - model.time[0, 0] <= 100)


def without_some_times(model):
    for row in model.rows.values():
        if "time[1," in str(row.expr) and "time[2," in str(row.expr):
            row.deactivate()


def with_two_departures(model):
    model.both = pyo.Constraint(expr=sum(model.x[0, j, 0] for j in range(1, 7)) >= 2)


def with_repeated_visits(model):
    model.rows[0].set_value(model.rows[0].body >= 1)


@pytest.mark.parametrize(
    ("change", "form", "cause"),
    [
        (waiting_costs, {}, "has a cost"),
        (with_a_limit_on_duration, {}, "another kind"),
        (without_some_times, {}, "subtours"),
        (with_repeated_visits, {}, "more than once|overlap"),
        (with_two_departures, {}, "allow no route"),
        (lambda _: None, {"big_m": 150}, "too small"),
    ],
)
def test_a_near_miss_is_not_taken_for_routing(change, form, cause):
    model = routing(Depot.random(3, 6, width=400, vehicles=2), **form)
    change(model)
    with pytest.raises(NearMissError, match=cause):
        read_fleet(read_pyomo(model).problem)


def test_a_job_shop_has_big_ms_but_no_routes():
    m, pairs = pyo.ConcreteModel(), list(permutations(range(4), 2))
    m.start, m.first = pyo.Var(range(4), bounds=(0, 50)), pyo.Var(pairs, domain=pyo.Binary)
    m.order = pyo.Constraint(pairs, rule=lambda m, i, j: m.first[i, j] + m.first[j, i] == 1)
    m.apart = pyo.Constraint(pairs, rule=lambda m, i, j: m.start[i] + 5 <= m.start[j] + 99 * (1 - m.first[i, j]))
    with pytest.raises(NearMissError):
        read_fleet(read_pyomo(m).problem)


def test_routes_too_long_to_price_go_to_highs(monkeypatch, favourites_win):
    monkeypatch.setattr(pricing, "EXACT_WORK", 1)
    data = Depot.random(4, 9, width=20)
    report = solve(routing(data, big_m=500))
    assert (report.strategy, report.objective) == ("direct", pytest.approx(best_by_brute_force(data)))
    assert "too long to price" in report.reason


@pytest.mark.parametrize("seed", range(2))
def test_labelling_agrees_with_all_routes_under_cuts_and_closed_arcs(seed):
    rng, count = np.random.default_rng(seed), 6
    graph = read_fleet(read_pyomo(routing(Depot.random(seed, count, width=200, capacity=70))).problem).graphs[0]
    cost = np.where(rng.random(len(graph.tail)) < 0.15, np.inf, rng.normal(-1, 3, len(graph.tail)))
    members = np.array([np.isin(np.arange(count + 1), rng.choice(count, 3, replace=False)) for _ in range(5)])
    memories, penalties = members | np.pad(rng.random((5, count)) < 0.5, ((0, 0), (0, 1))), rng.uniform(0, 3, 5)
    cuts = [SubsetRow(*masks, 1.0, np.append(graph.head, count)) for masks in zip(members, memories, strict=True)]
    number, own = {ends: arc for arc, ends in enumerate(zip(graph.tail, graph.head, strict=True))}, graph.resources

    def priced(arcs):
        return cost[arcs[arcs >= 0]].sum() + penalties @ [cut.entries(arcs[None])[0] for cut in cuts]

    through = np.full(len(cost), np.inf)
    for stops in (each for length in range(1, count + 1) for each in permutations(range(count), length)):
        arcs, level = [number.get(ends) for ends in zip((count, *stops), (*stops, count), strict=True)], -np.inf
        for arc in arcs:
            if arc is None or (level > own.limit[arc]).any():
                break
            level = np.maximum(level + own.duration[arc], own.release[arc])
        else:
            through[arcs] = np.minimum(through[arcs], priced(np.array(arcs)))
    kept = np.hstack([np.ones((count, count), dtype=bool), memories.T[:-1]])
    marked = np.hstack([np.eye(count, dtype=bool), members.T[:-1]])
    memory = Memory.of(kept, marked, np.append(np.full(count, np.inf), penalties))
    assert graph.search(cost, memory, 1e9, None, True, 1e9).cost == pytest.approx(through)
    for middle in np.linspace(*graph.span, 4):
        paths = graph.search(cost, memory, 1e9, middle, True, 1e9)
        assert [paths.cost.min(), priced(paths.cheapest(3)[0])] == pytest.approx([through.min()] * 2)
