from itertools import combinations

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_decomp.plugin.reading import read_pyomo
from pyomo_decomp.search import beside
from pyomo_decomp.strategies import commitment
from pyomo_decomp.strategies.choice import integer as choice
from pyomo_decomp.structure.units import schedules_units
from tests.models import highs_optimum, solve
from tests.routing_models import Depot, routing


def colouring(seed=0, vertices=14, colours=6):
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    edges = [pair for pair in combinations(range(vertices), 2) if rng.random() < 0.45]
    m.x = pyo.Var(range(vertices), range(colours), domain=pyo.Binary)
    m.use = pyo.Var(range(colours), domain=pyo.Binary)
    m.once = pyo.Constraint(range(vertices), rule=lambda m, v: sum(m.x[v, :]) == 1)
    m.apart = pyo.Constraint(edges, range(colours), rule=lambda m, u, v, k: m.x[u, k] + m.x[v, k] <= m.use[k])
    m.cost = pyo.Objective(expr=sum(m.use.values()))
    return m


def units(count=15, hours=8, load=0.6):
    rng, m = np.random.default_rng(0), pyo.ConcreteModel()
    size, price, idling = rng.uniform(20, 100, count), rng.uniform(10, 40, count), rng.uniform(100, 400, count)
    index = [(unit, hour) for unit in range(count) for hour in range(hours)]
    m.on, m.start, m.stop = (pyo.Var(index, domain=pyo.Binary) for _ in range(3))
    m.power, m.rows = pyo.Var(index, bounds=(0, None)), pyo.ConstraintList()
    for g, t in index:
        m.rows.add(m.on[g, t] - (m.on[g, t - 1] if t else g % 2) == m.start[g, t] - m.stop[g, t])
        m.rows.add(sum(m.start[g, s] for s in range(max(t - 2, 0), t + 1)) <= m.on[g, t])
        m.rows.add(m.power[g, t] <= size[g] * m.on[g, t])
        m.rows.add(m.power[g, t] >= 0.4 * size[g] * m.on[g, t])
    for t in range(hours):
        m.rows.add(sum(m.power[:, t]) == size.sum() * (load + 0.1 * np.sin(t / 2)))
    m.cost = pyo.Objective(
        expr=sum(price[g] * m.power[g, t] + idling[g] * (m.on[g, t] + m.start[g, t]) for g, t in index)
    )
    return m


@pytest.fixture(autouse=True)
def small_models_count(monkeypatch):
    monkeypatch.setattr(choice, "SMALL_INTEGER", 0)
    monkeypatch.setattr(choice, "SMALL_COMMITMENT", 0)


def figures(report):
    return [(record.phase, record.objective, record.bound) for record in report.history]


def test_auto_prices_a_colouring_by_stable_sets():
    m = colouring()
    report = solve(m)
    assert (report.status, report.strategy, report.objective) == ("optimal", "price", pytest.approx(highs_optimum(m)))
    assert "whole" not in {record.phase for record in report.history}


def test_a_whole_search_beside_the_tree_shares_its_news_repeatably(monkeypatch):
    for name in ("HEAD_START", "HEAD_START_A_NONZERO"):
        monkeypatch.setattr(beside, name, 0.0)
    monkeypatch.setattr(beside, "ROOT_EFFORT", 1e-7)
    first, second = (solve(colouring(), threads=threads) for threads in (1, 2))
    assert (first.status, first.objective) == ("optimal", pytest.approx(highs_optimum(colouring())))
    assert any(record.phase == "whole" for record in first.history)
    assert figures(first) == figures(second)


def test_commitment_fixes_the_decided_units_first_whatever_the_threads(monkeypatch):
    monkeypatch.setattr(commitment, "FIRST_REPORTS", 0)
    first, second = (solve(units(), threads=threads, rel_gap=1e-3) for threads in (1, 2))
    optimum = highs_optimum(units())
    assert (first.status, first.objective) == ("optimal", pytest.approx(optimum, rel=1.1e-3))
    assert next(record.phase for record in first.history if record.objective is not None) == "fixing"
    assert all(record.bound is None or record.bound <= optimum * (1 + 1e-7) for record in first.history)
    assert figures(first) == figures(second)


def test_commitment_is_proven_where_nothing_can_be_fixed(monkeypatch):
    monkeypatch.setattr(commitment, "LEAST_FIXED", 2)
    report = solve(units(), rel_gap=1e-2)
    assert (report.status, report.history[-1].phase) == ("optimal", "whole")


def test_wider_neighbourhoods_improve_on_the_first(monkeypatch):
    for name, value in (("FIRST_REPORTS", 0), ("LEAST_FIXED", 0), ("WIDER_SHARES", (np.inf,))):
        monkeypatch.setattr(commitment, name, value)
    history = solve(units(load=0.5), rel_gap=1e-5).history
    found = [record.objective for record in history if record.phase == "fixing"]
    assert found[0] > found[-1] == pytest.approx(highs_optimum(units(load=0.5)))


def test_a_whole_search_that_ends_early_does_not_wait_for_the_wider_ones(monkeypatch):
    monkeypatch.setattr(commitment, "FIRST_REPORTS", 10**9)
    report = solve(units(), rel_gap=1e-5)
    phases = [record.phase for record in report.history]
    assert report.status == "optimal" and set(phases[phases.index("whole") :]) == {"whole"}


def test_too_much_load_is_infeasible():
    assert solve(units(load=1.2)).status == "infeasible"


def test_other_models_have_no_units():
    assert schedules_units(read_pyomo(units()).problem)
    for model in (colouring(), routing(Depot.random(0, 8)), units(count=4)):
        assert not schedules_units(read_pyomo(model).problem)


def test_branch_and_price_has_a_schedule_before_its_first_prices():
    m = units()
    optimum, report = highs_optimum(m), solve(m, strategy="price", callback=lambda record: record.phase == "price")
    phases = [record.phase for record in report.history]
    assert (phases[0], phases[-2], report.method) == ("relaxation", "fixing", "dantzig_wolfe")
    assert report.bound <= optimum * (1 + 1e-9) <= report.objective * (1 + 2e-9) <= 1.02 * optimum


@pytest.mark.parametrize("has_choices", [False, True])
def test_tied_copies_of_a_design_are_no_units_unless_they_leave_several_choices(has_choices):
    m = pyo.ConcreteModel()
    m.open, m.flow = pyo.Var(range(20), range(24), domain=pyo.Binary), pyo.Var(range(20), range(24), bounds=(0, None))
    m.limit = pyo.Constraint(m.open.index_set(), rule=lambda m, *key: m.flow[key] <= 5 * m.open[key])
    m.same = pyo.Constraint(range(20), range(2, 24), rule=lambda m, arc, k: m.open[arc, k] == m.open[arc, k - 2])
    m.halves = pyo.Constraint(
        range(20),
        rule=lambda m, arc: m.open[arc, 0] <= m.open[arc, 1] if has_choices else m.open[arc, 0] == m.open[arc, 1],
    )
    assert schedules_units(read_pyomo(m).problem) == has_choices
