"""The members that `auto` runs on integer models."""

from itertools import combinations

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_decomp.plugin.reading import read_pyomo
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


def knapsacks(parts, is_switched_off=False, offset=0):
    """Knapsacks that share nothing, or only a row that a fixed variable makes redundant."""
    m, rng = pyo.ConcreteModel(), np.random.default_rng(0)
    use, gain = rng.integers(5, 60, (parts, 2, 14)).tolist(), rng.integers(20, 70, (parts, 14)).tolist()
    m.x, m.off, m.rows = (
        pyo.Var(range(parts), range(14), domain=pyo.Binary),
        pyo.Var(domain=pyo.Binary),
        pyo.ConstraintList(),
    )
    for part, rows in enumerate(use):
        for row in rows:
            m.rows.add(sum(weight * m.x[part, item] for item, weight in enumerate(row)) <= sum(row) // 2)
    if is_switched_off:
        m.rows.add(sum(m.x.values()) <= 3 + 14 * parts * m.off)
        m.rows.add(2 * m.off >= 1)
    m.gain = pyo.Objective(
        expr=offset + sum(gain[part][item] * m.x[part, item] for part, item in m.x), sense=pyo.maximize
    )
    return m


def test_auto_prices_a_colouring_by_stable_sets(favourites_win):
    m = colouring()
    report = solve(m)
    assert (report.status, report.strategy, report.objective) == ("optimal", "price", pytest.approx(highs_optimum(m)))
    assert [each.name for each in report.members] == ["direct", "price (dantzig_wolfe)"]


def test_a_small_model_that_highs_solves_at_once_starts_nothing_else():
    report = solve(units(count=3, hours=3))
    assert [each.name for each in report.members] == ["direct"]


def test_a_commitment_model_gets_its_first_schedule_from_the_relaxation(tune, favourites_win):
    tune(min_commitment_nonzeros=0)
    report, optimum = solve(units(), rel_gap=2e-2), highs_optimum(units())
    assert (report.status, report.objective) == ("optimal", pytest.approx(optimum, rel=2.1e-2))
    assert [record.phase for record in report.history][:2] == ["relaxation", "fixing"]
    assert report.bound <= optimum * (1 + 1e-7) and "schedules many units" in report.reason


def test_too_much_load_is_infeasible(tune):
    tune(min_nonzeros=0, min_commitment_nonzeros=0)
    assert solve(units(load=1.2)).status == "infeasible"


@pytest.mark.parametrize("is_switched_off", [False, True])
def test_independent_components_are_solved_separately(favourites_win, is_switched_off):
    report = solve(knapsacks(4, is_switched_off))
    assert (report.status, report.history[-1].phase) == ("optimal", "components")
    assert report.objective == pytest.approx(highs_optimum(knapsacks(4, is_switched_off)))


def test_components_whose_objectives_cancel_still_close_the_gap(favourites_win):
    offset = 1 - highs_optimum(knapsacks(3))
    report = solve(knapsacks(3, offset=offset), rel_gap=0.3)
    assert (report.status, report.history[-1].phase, report.objective) == ("optimal", "components", pytest.approx(1))


def test_an_infeasible_component_leaves_the_verdict_to_the_full_model(favourites_win):
    m = knapsacks(3)
    m.rows.add(2 * sum(m.x[1, :]) == 7)
    assert solve(m).status == "infeasible"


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
